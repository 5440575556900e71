"""Horizontal coordinates: degrees or lengths, their projection, and paths across them."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from abyssfem.data.conventions import Metadata
from abyssfem.data.text import length_unit, words
from abyssfem.errors import InputError

Point = tuple[float, float]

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


@dataclass
class CoordinateSystem:
    """Degrees, or metres in the projection `crs` if it is known. The source's own unit is `unit` metres."""

    geographic: bool
    crs: str | None = None
    unit: float = 1.0

    @cached_property
    def _projection(self) -> Any:
        from pyproj import CRS, Transformer

        crs = CRS(self.crs)
        return Transformer.from_crs("EPSG:4326", crs, always_xy=True), crs.axis_info[0].unit_conversion_factor

    def from_lonlat(self, lon: Any, lat: Any) -> tuple[Any, Any]:
        if self.geographic:
            return lon, lat
        transformer, unit = self._projection
        x, y = transformer.transform(lon, lat)
        return x * unit, y * unit

    def to_lonlat(self, x: Any, y: Any) -> tuple[Any, Any]:
        if self.geographic:
            return x, y
        transformer, unit = self._projection
        return transformer.transform(x / unit, y / unit, direction="INVERSE")


def _parse(crs: Any, where: str) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_cf(crs) if isinstance(crs, dict) else CRS.from_user_input(crs)
    except (CRSError, KeyError, ValueError):
        raise InputError(f"{where}: the coordinate system {str(crs)[:60]!r} is not known. {_CURE}") from None


def _fits_globe(x: np.ndarray, y: np.ndarray) -> bool:
    return bool(np.abs(y).max() <= 90.5 and np.abs(x).max() <= 720 and np.ptp(x) <= 400)


def choose_system(
    x: np.ndarray, y: np.ndarray, meta: Metadata, unit: str | None, own: Any, crs: Any
) -> CoordinateSystem:
    """The system from the axes' `unit` ("degrees" or a length), the file's `own` CRS and the option."""
    where, notes = meta.where, meta.notes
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
            meta.context += " feet"  # The heights may then be in feet too.
        return CoordinateSystem(False, system.to_string() if system.is_projected else None, size)
    if length:
        notes.append(f"The coordinates are lengths in {length[0]}.")
        return CoordinateSystem(False, None, length[1])
    if _fits_globe(x, y):
        if system is None and unit is None:
            notes.append(
                'The coordinates are taken as longitude and latitude; if not, set crs = "m" or "km".'
            )
        return CoordinateSystem(True, "EPSG:4326")
    if system is not None or unit:
        raise InputError(
            f"{where}: longitudes {x.min():g} to {x.max():g} and latitudes {y.min():g} to {y.max():g} are "
            f"not on the globe. Check that they are not swapped. {_CURE}"
        )
    if max(np.ptp(x), np.ptp(y)) < 10_000 and max(np.abs(x).max(), np.abs(y).max()) < 20_000:
        raise InputError(f"{where}: its coordinates have no unit, and may be metres or kilometres. {_CURE}")
    notes.append("The coordinates have no unit and are taken as metres.")
    return CoordinateSystem(False)


def line(start: Point, end: Point, count: int, geographic: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evenly spaced x, y and distance in metres. Equal latitudes are joined along their parallel."""
    (x0, y0), (x1, y1) = start, end
    t = np.linspace(0, 1, count)
    if not geographic:
        return x0 + t * (x1 - x0), y0 + t * (y1 - y0), t * np.hypot(x1 - x0, y1 - y0)
    earth = geodesic()
    if y0 == y1:
        turn = x1 - x0
        if abs(turn) not in (180, 360):  # The shorter way round, unless the whole circle is asked for.
            turn = (turn + 180) % 360 - 180
        latitude = np.radians(y0)
        radius = earth.a * np.cos(latitude) / np.sqrt(1 - earth.es * np.sin(latitude) ** 2)
        return x0 + t * turn, np.full(count, y0), t * radius * abs(np.radians(turn))
    azimuth, _, length = earth.inv(x0, y0, x1, y1)
    x, y, _ = earth.fwd(np.full(count, x0), np.full(count, y0), np.full(count, azimuth), t * length)
    x = np.unwrap(x, period=360)
    return x + 360 * np.round((x0 - x[0]) / 360), y, t * length


def rings(centre: Point, radii: np.ndarray, count: int, geographic: bool) -> tuple[np.ndarray, np.ndarray]:
    """x and y as `[ring, azimuth]`."""
    azimuth, radius = np.meshgrid(np.arange(count) * 360 / count, radii)
    if not geographic:
        angle = np.radians(azimuth)
        return centre[0] + radius * np.sin(angle), centre[1] + radius * np.cos(angle)
    x, y, _ = geodesic().fwd(*np.broadcast_arrays(*centre, azimuth, radius))
    return centre[0] + (x - centre[0] + 180) % 360 - 180, y


def travelled(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The distance in metres along a track."""
    return np.append(0.0, np.cumsum(geodesic().line_lengths(lon, lat)))
