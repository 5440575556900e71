"""Horizontal coordinates: degrees or lengths, their projection, and paths across them."""

import re
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from abyssfem.data.conventions import Metadata
from abyssfem.data.text import length_unit, words
from abyssfem.errors import InputError

Point = tuple[float, float]

METRES_PER_DEGREE = 111_195.0

ANGLES = {"degrees": 1.0, "radians": 180 / np.pi}

CURE = 'Set crs to a code such as "EPSG:4326" or "EPSG:32724", or to "m" or "km" for plain lengths.'
_NAMES = {
    "lon": r"(?:geo|[xnt])?long?|longitude?|lon[sh]|lng|glamt",
    "lat": r"(?:geo|[xynt])?lat|latitude?|lat[sh]|gphit",
    "x": r"x(?:[cht]|cell)?|east(?:ings?)?",
    "y": r"y(?:[cht]|cell)?|north(?:ings?)?",
}


def axis_named(name: str) -> str | None:
    """Which of "lon", "lat", "x" and "y" a name stands for, if any."""
    found = {word.rstrip("0123456789") for word in words(name)}
    return next((axis for axis, names in _NAMES.items() if any(re.fullmatch(names, w) for w in found)), None)


@cache
def geodesic() -> Any:
    """The WGS 84 ellipsoid."""
    from pyproj import Geod

    return Geod(ellps="WGS84")


@dataclass
class CoordinateSystem:
    """Degrees, or metres in the projection `crs` if it is known.

    `unit` is the size of the source's own unit in those, and `centre` is the middle of the source.
    """

    geographic: bool
    crs: str | None = None
    unit: float = 1.0
    centre: Point = (0.0, 0.0)

    @cached_property
    def _projection(self) -> tuple[Any, float]:
        from pyproj import CRS, Transformer

        crs = CRS(self.crs).to_2d()
        transformer = Transformer.from_crs("EPSG:4326", crs, always_xy=True, force_over=True)
        return transformer, crs.axis_info[0].unit_conversion_factor

    def from_lonlat(self, lon: Any, lat: Any) -> tuple[Any, Any]:
        """Places in this system. They are infinite where the projection does not reach."""
        if self.geographic:
            return lon, lat
        transformer, unit = self._projection
        # A Mercator grid may run on past the date line.
        meridian = np.nan_to_num(self.to_lonlat(*self.centre)[0], posinf=0, neginf=0)
        x, y = transformer.transform(lon - 360 * np.round((lon - meridian) / 360), lat)
        return x * unit, y * unit

    def to_lonlat(self, x: Any, y: Any) -> tuple[Any, Any]:
        if self.geographic:
            return x, y
        transformer, unit = self._projection
        return transformer.transform(x / unit, y / unit, direction="INVERSE")

    def scale(self, x: float, y: float) -> float:
        """Projected over true length at a place, along whichever axis it is the less."""
        if self.geographic or not self.crs:
            return 1.0
        lon, lat = self.to_lonlat(x + np.array([100.0, 0, 0]), y + np.array([0, 0, 100.0]))
        longest = np.max(geodesic().line_lengths(lon, lat))
        return float(100 / longest) if longest > 0 else 1.0


def parse_crs(crs: Any, where: str) -> Any:
    """A pyproj CRS, from anything that it reads or from the attributes of a CF grid mapping."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    if isinstance(crs, str):
        crs = re.sub(r"^\+init=(\S+)$", r"\1", crs.strip())
    try:
        return CRS.from_cf(crs) if isinstance(crs, dict) else CRS.from_user_input(crs)
    except (CRSError, KeyError, ValueError, TypeError):
        raise InputError(f"{where}: the coordinate system {str(crs)[:60]!r} is not known. {CURE}") from None


def fits_globe(x: Any, y: Any) -> bool:
    """Whether these could be longitudes and latitudes."""
    return bool(np.abs(y).max() <= 90.5 and np.abs(x).max() <= 720 and np.ptp(x) <= 400)


def fits_radians(x: Any, y: Any) -> bool:
    """Whether these could be longitudes and latitudes in radians."""
    return bool(np.abs(y).max() <= 1.571 and np.abs(x).max() <= 6.284)


def choose_system(
    x: np.ndarray, y: np.ndarray, meta: Metadata, unit: str | None, own: Any, crs: Any
) -> CoordinateSystem:
    """The system from the axes' `unit` (an angle or a length), the file's `own` CRS and the option."""
    where, notes = meta.where, meta.notes
    if not (x.size and np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError(f"{where} has missing coordinates. Give every point a position.")
    if isinstance(crs, str) and (length_unit(crs) or crs in ANGLES):
        projected = own is not None and length_unit(crs) and parse_crs(own, where).is_projected
        unit, own, crs = crs, own if projected else None, None
    length, angle = length_unit(unit or ""), ANGLES.get(unit or "")
    if unit and not (angle or length):
        raise InputError(f'{where}: its coordinates are in "{unit}", not in degrees or a length. {CURE}')
    system = None
    if crs is not None or (own is not None and not angle):
        system = parse_crs(own if crs is None else crs, where)
    if system is not None and unit and system.is_geographic != bool(angle):
        raise InputError(f"{where}: its coordinates are in {unit}, which {system.name} does not use. {CURE}")
    if system is not None and system.is_geographic and (system.is_derived or system.prime_meridian.longitude):
        raise InputError(f"{where} is on a rotated globe. Warp it to EPSG:4326, for example with gdalwarp.")
    if system is not None and not system.is_geographic:
        size = length[1] if length else system.axis_info[0].unit_conversion_factor
        centre = (size * (x.min() + x.max()) / 2, size * (y.min() + y.max()) / 2)
        method = system.coordinate_operation.method_name if system.coordinate_operation else system.name
        name = method if system.name in ("unknown", "undefined") else system.name
        notes.append(f"The coordinates are projected ({name}), and are used in metres.")
        if not length and 0.3 < size < 0.31:
            meta.context += " feet"  # The heights may then be in feet too.
        return CoordinateSystem(False, system.to_string() if system.is_projected else None, size, centre)
    if length:
        notes.append(f"The coordinates are lengths in {length[0]}.")
        return CoordinateSystem(False, None, length[1])
    if fits_globe(x * (angle or 1), y * (angle or 1)):
        if system is None and unit is None:
            notes.append(
                'The coordinates are taken as longitude and latitude; if not, set crs = "m" or "km".'
            )
        if unit == "radians":
            notes.append("The coordinates are in radians.")
        return CoordinateSystem(True, "EPSG:4326", angle or 1.0)
    if system is not None or unit:
        raise InputError(
            f"{where}: longitudes {x.min():g} to {x.max():g} and latitudes {y.min():g} to {y.max():g} are "
            f"not on the globe. Check that they are not swapped. {CURE}"
        )
    refuse_if_kilometres(x, y, where)
    notes.append("The coordinates have no unit and are taken as metres.")
    return CoordinateSystem(False)


def refuse_if_kilometres(x: np.ndarray, y: np.ndarray, where: str) -> None:
    """Refuse lengths with no unit that are small enough to be kilometres."""
    if max(np.ptp(x), np.ptp(y)) < 10_000 and max(np.abs(x).max(), np.abs(y).max()) < 20_000:
        raise InputError(f"{where}: its coordinates have no unit, and may be metres or kilometres. {CURE}")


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
