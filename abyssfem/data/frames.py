"""Whether horizontal coordinates are degrees or lengths, and in which projection."""

from functools import cache
from typing import Any

import numpy as np

from abyssfem.data.raw import Frame, Label
from abyssfem.data.text import length_unit, words
from abyssfem.errors import InputError

METRES_PER_DEGREE = 111_195.0

_CURE = 'Set crs to a code such as "EPSG:4326" or "EPSG:32724", or to "m" or "km" for plain lengths.'
_NAMES = {
    "lon": {"lon", "long", "longitude", "lons", "lng", "geolon", "xlon", "nlon", "glamt", "longitud"},
    "lat": {"lat", "latitude", "lats", "geolat", "ylat", "nlat", "gphit", "latitud"},
    "x": {"x", "easting", "eastings", "east", "xc", "xh", "xt"},
    "y": {"y", "northing", "northings", "north", "yc", "yh", "yt"},
}


def axis_named(name: str) -> str | None:
    """Which of "lon", "lat", "x" and "y" a name stands for, if any."""
    found = {word.rstrip("0123456789") for word in words(name)}
    return next((axis for axis, names in _NAMES.items() if found & names), None)


@cache
def geodesic() -> Any:
    """The WGS 84 ellipsoid."""
    from pyproj import Geod

    return Geod(ellps="WGS84")


def transformer(frame: Frame) -> Any:
    """From longitude and latitude to a projected frame, in metres."""
    from pyproj import Transformer

    crs = _parse(frame.crs, "bathymetry")
    forward = Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    unit = crs.axis_info[0].unit_conversion_factor

    def convert(x: Any, y: Any, inverse: bool = False) -> tuple[Any, Any]:
        if inverse:
            return forward.transform(x / unit, y / unit, direction="INVERSE")
        x, y = forward.transform(x, y)
        return x * unit, y * unit

    return convert


def _parse(crs: Any, where: str) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_cf(crs) if isinstance(crs, dict) else CRS.from_user_input(crs)
    except (CRSError, KeyError, ValueError):
        raise InputError(f"{where}: the coordinate system {str(crs)[:60]!r} is not known. {_CURE}") from None


def _fits_globe(x: np.ndarray, y: np.ndarray) -> bool:
    return bool(np.abs(y).max() <= 90.5 and np.abs(x).max() <= 720 and np.ptp(x) <= 400)


def choose_frame(x: np.ndarray, y: np.ndarray, label: Label, unit: str | None, own: Any, crs: Any) -> Frame:
    """The frame from the axes' `unit` ("degrees" or a length), the file's `own` CRS and the option."""
    where, notes = label.where, label.notes
    if not (x.size and np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError(f"{where} has missing coordinates. Give every point a position.")
    if isinstance(crs, str) and length_unit(crs):
        unit, own, crs = crs, None, None
    length = length_unit(unit or "")
    if unit and unit != "degrees" and not length:
        raise InputError(f'{where}: its coordinates are in "{unit}", not in degrees or a length. {_CURE}')
    system = None
    if crs is not None or (own is not None and unit != "degrees"):
        system = _parse(own if crs is None else crs, where)
    if system is not None and unit and system.is_geographic != (unit == "degrees"):
        raise InputError(f"{where}: its coordinates are in {unit}, which {system.name} does not use. {_CURE}")
    if system is not None and not system.is_geographic:
        size = length[1] if length else system.axis_info[0].unit_conversion_factor
        notes.append(f"The coordinates are projected ({system.name}), and are used in metres.")
        if not length and size != 1:
            label.context += " feet"  # The heights may then be in feet too.
        return Frame(False, system.to_string() if system.is_projected else None, size)
    if length:
        notes.append(f"The coordinates are lengths in {length[0]}.")
        return Frame(False, None, length[1])
    if _fits_globe(x, y):
        if system is None and unit is None:
            notes.append(
                'The coordinates are taken as longitude and latitude; if not, set crs = "m" or "km".'
            )
        return Frame(True, "EPSG:4326")
    if system is not None or unit:
        raise InputError(
            f"{where}: longitudes {x.min():g} to {x.max():g} and latitudes {y.min():g} to {y.max():g} are "
            f"not on the globe. Check that they are not swapped. {_CURE}"
        )
    if max(np.ptp(x), np.ptp(y)) < 10_000 and max(np.abs(x).max(), np.abs(y).max()) < 20_000:
        raise InputError(f"{where}: its coordinates have no unit, and may be metres or kilometres. {_CURE}")
    notes.append("The coordinates have no unit and are taken as metres.")
    return Frame(False)
