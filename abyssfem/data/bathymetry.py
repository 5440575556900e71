"""Gridded depths, which stay on disk until a part of them is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abyssfem.data import conventions, coordinates, holes
from abyssfem.data.grids import Axis, SourceGrid, beyond, close_circle, interpolate, nearest_turn
from abyssfem.data.sources import read_source
from abyssfem.data.transects import SourceLine, Transect, to_transect
from abyssfem.digest import digest
from abyssfem.errors import InputError
from abyssfem.units import Quantity, format_length, non_negative, to_si
from abyssfem.units import positive as above_zero

MAX_WINDOW = 9_000_000
MAX_READ = 4_000_000_000

# A region may reach the outer edge of the last cell, and a little more for rounded coordinates.
_EDGE = 0.55


def numbers(value: Any, count: int, key: str) -> list[float]:
    """`value` as so many coordinates."""
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != count:
        form = "[west, east, south, north]" if count == 4 else "[x, y] or [longitude, latitude]"
        raise InputError(f"{key} = {value!r} must be {count} numbers: {form}.")
    return [to_si(item, "m", key) for item in value]


@dataclass(eq=False)
class DepthGrid:
    """`depth[y, x]` (metres, positive down, land <= 0) on ascending axes, in degrees or metres."""

    x: np.ndarray
    y: np.ndarray
    depth: np.ndarray
    geographic: bool
    notes: list[str]

    def sample(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Bilinear depths. A point outside takes the value at the edge."""
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        axis, depth = self.x, self.depth
        if self.geographic:
            axis, depth = close_circle(axis, depth)
            x = nearest_turn(x, axis)
        return interpolate((self.y, axis), depth, (y, x))


class Bathymetry:
    """Gridded bathymetry. Coordinates are degrees if `geographic`, and otherwise metres.

    `extent` is (west, east, south, north) of the outermost points, and `spacing` their distance in metres.
    """

    def __init__(
        self, cells: SourceGrid, positive: str | None, units: str | None, missing: str | None
    ) -> None:
        self.cells, self.system = cells, cells.system
        self.convention = conventions.choose(cells.meta, lambda: cells.overview, positive, units)
        self.notes = cells.meta.notes
        self.geographic, self.crs = cells.system.geographic, cells.system.crs
        x, y = cells.x.values, cells.y.values
        self.extent = (float(x[0]), float(x[-1]), float(y[0]), float(y[-1]))
        self.spacing = max(cells.steps((y[0] + y[-1]) / 2))
        self._where, self._missing = cells.meta.where, missing
        if self._stretch is not None:
            self.notes.append(f"The projection stretches lengths here by a factor of {self._stretch:.2f}.")

    def window(self, region: Sequence[float] | None = None, spacing: Quantity | None = None) -> DepthGrid:
        """The depths over (west, east, south, north), averaged to cells of at most `spacing` metres."""
        target = 0.0 if spacing is None else non_negative(spacing, "m", "resolution")
        box = self.extent if region is None else self._region(region)
        grid = self._read(box, target, whole=region is None)
        self._refuse_holes(grid.depth, grid.x, grid.y[:, None], "region")
        inside = np.ix_(*(_within(a, *ends) for a, ends in ((grid.y, box[2:]), (grid.x, box[:2]))))
        self._refuse_land(grid.depth[inside], "region")
        return grid

    def transect(self, start: Sequence[float], end: Sequence[float]) -> Transect:
        """The depths along the geodesic from `start` to `end`, or along the parallel that they share."""
        a, b = self._point(start, "start"), self._point(end, "end")
        x, y, distance = coordinates.line(a, b, 65, self.geographic)
        if distance[-1] < 1e-3:
            raise InputError("start and end are the same place. Give the two ends of the section.")
        cells = np.hypot(np.diff(x) / self.cells.x.step, np.diff(y) / self.cells.y.step).sum()
        x, y, distance = coordinates.line(a, b, max(2, round(cells)) + 1, self.geographic)
        self._refuse_outside(x, y, "the line from start to end")
        # Short pieces keep a diagonal line from reading the whole rectangle around it.
        pieces = [self._along(x[i : i + 256], y[i : i + 256], 16) for i in range(0, len(x), 256)]
        depth, land, filled = np.concatenate(pieces, axis=1)
        self._refuse_holes(depth, x, y, "section")
        self._refuse_land(depth, "section")
        lon, lat = self.system.to_lonlat(x, y) if self.crs else (None, None)
        if self._stretch is not None and lon is not None and lat is not None:
            distance = coordinates.travelled(lon, lat)
        way = "a straight line" if not self.geographic else "the parallel" if a[1] == b[1] else "the geodesic"
        notes = [*self.notes, f"The section follows {way} for {format_length(distance[-1])}."]
        return Transect(distance, depth, lon, lat, notes + holes.notes_on(int(land.sum()), int(filled.sum())))

    def radial(self, centre: Sequence[float], radius: Quantity) -> Transect:
        """The mean depth round circles about `centre`, with land counted as zero depth."""
        middle, reach = self._point(centre, "centre"), above_zero(radius, "m", "radius")
        step = max(min(self.cells.steps(middle[1])), reach / 500)
        distance = np.linspace(0, reach, max(2, int(np.ceil(reach / step))) + 1)
        x, y = coordinates.rings(middle, distance, max(64, 4 * len(distance)), self.geographic)
        self._refuse_outside(x, y, f"radius = {format_length(reach)}")
        grid = self._read((x.min(), x.max(), y.min(), y.max()), step)
        depth = grid.sample(x, y)
        self._refuse_holes(depth, x, y, "circle")
        self._refuse_land(depth, "circle")
        note = f"Depths are averaged round circles about ({middle[0]:g}, {middle[1]:g})."
        return Transect(distance, np.maximum(depth, 0).mean(axis=1), notes=[*grid.notes, note])

    def depth_at(self, x: float, y: float) -> float:
        """The bilinear depth at a point; zero or less on land."""
        px, py = (np.array([value]) for value in self._point((x, y), "at"))
        # A missing value is land or a hole according to the water around it, which may be far off.
        for margin in (16, 128, 1024):
            depth = self._along(px, py, margin)[0]
            if np.isfinite(depth[0]):
                break
        self._refuse_holes(depth, px, py, "point")
        return float(depth[0])

    def digest(self, region: Sequence[float]) -> str:
        """A name for the depths over `region`. They are not mended or smoothed first."""
        x, y = self._axes(self._region(region), (0, 0))
        blocks = (len(x) // 500 + 1, len(y) // 500 + 1)
        *axes, depth, _ = self.cells.average(x, y, blocks, self.convention.depth)
        return digest(*axes, depth)

    def mend(self, depth: np.ndarray, block: tuple[int, int] = (1, 1)) -> holes.Mended:
        """Depths from this grid, with masked land and small holes sorted out."""
        deep = self._deep if np.isnan(depth).any() else 0.0
        # Within a continent there is no coast to judge by, so the rest of the grid decides.
        missing = "land" if np.isnan(depth).all() and self._masks_land else self._missing
        return holes.mend(depth, self.spacing * block[1], block[0] * block[1], deep, missing)

    @cached_property
    def _deep(self) -> float:
        """The depth of the open sea; or zero if land has heights, as missing values do not then mark it."""
        depth = self.convention.depth(self.cells.overview)
        if (depth < -20).any():
            return 0.0
        return float(np.percentile(depth[depth > 0], 90)) if (depth > 0).any() else 0.0

    @cached_property
    def _stretch(self) -> float | None:
        """Projected over true length at the centre, if they differ by more than 1%, as in Mercator's."""
        if self.geographic or not self.crs:
            return None
        x, y = np.mean(self.extent[:2]), np.mean(self.extent[2:])
        ends = self.system.to_lonlat(x + np.array([0, 600]), y + np.array([0, 800]))
        ratio = 1e3 / coordinates.travelled(*ends)[1]
        return float(ratio) if abs(ratio - 1) > 0.01 else None

    def _outside(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        axis = self.cells.x.values
        outside = beyond(self.cells.y.values, y, _EDGE)
        if self.geographic:
            outside, x = outside | (np.abs(y) > 90), nearest_turn(x, axis)
        return outside if self.cells.periodic else outside | beyond(axis, x, _EDGE)

    def _placed(self, x: np.ndarray, y: np.ndarray, what: str) -> tuple[np.ndarray, np.ndarray]:
        """Points on the grid. On a known projection they may also be given as longitude and latitude."""
        if self.crs and not self.geographic and self._outside(x, y).all() and np.abs(y).max() <= 90:
            x, y = self.system.from_lonlat(x, y)
        self._refuse_outside(x, y, what)
        return x, y

    def _point(self, point: Sequence[float], key: str) -> coordinates.Point:
        a, b = numbers(point, 2, key)
        x, y = self._placed(np.array([a]), np.array([b]), f"{key} = [{a:g}, {b:g}]")
        return float(x[0]), float(y[0])

    def _region(self, region: Sequence[float]) -> tuple[float, float, float, float]:
        west, east, south, north = numbers(region, 4, "region")
        what = f"region = [{west:g}, {east:g}, {south:g}, {north:g}]"
        if self.geographic and east < west:
            east += 360 * (np.floor((west - east) / 360) + 1)
        if not (west < east and south < north) or (self.geographic and east - west > 360.001):
            raise InputError(f"{what} is empty or overlaps itself. Give [west, east, south, north].")
        x, y = self._placed(*np.meshgrid(np.linspace(west, east, 721), np.linspace(south, north, 9)), what)
        return x.min(), x.max(), y.min(), y.max()

    def _axes(self, box: Sequence[float], margin: tuple[int, int]) -> tuple[Axis, Axis]:
        columns = self.cells.columns((box[0] + box[1]) / 2)
        return columns.around(box[0], box[1], margin[0]), self.cells.y.around(box[2], box[3], margin[1])

    def _read(self, box: Sequence[float], spacing: float, whole: bool = False) -> DepthGrid:
        x, y = (self.cells.x, self.cells.y) if whole else self._axes(box, (0, 0))
        # Cells are widest nearest the equator.
        dx, dy = self.cells.steps(float(np.clip(0, box[2], box[3])))
        bx, by = (max(1, int(min(spacing / d + 1e-3, len(a) // 2))) for d, a in ((dx, x), (dy, y)))
        if not whole:
            x, y = self._axes(box, (bx // 2, by // 2))
        cells = len(x) * len(y)
        if cells > MAX_READ or cells / (bx * by) > MAX_WINDOW:
            raise InputError(
                f"{self._where}: the region holds {cells:,} points, or {cells // (bx * by):,} after "
                f"averaging; the limits are {MAX_READ:,} and {MAX_WINDOW:,}. "
                "Give a smaller region or a coarser resolution."
            )
        xs, ys, depth, skipped = self.cells.average(x, y, (bx, by), self.convention.depth)
        mended = self.mend(depth, (bx, by))
        notes = self.notes + mended.notes
        if bx * by > 1:
            notes.append(f"The depths are averaged over blocks of {bx} by {by} points.")
        if skipped:
            notes.append(f"{skipped} missing point(s), in holes or on coasts, are filled by that average.")
        return DepthGrid(xs, ys, mended.depth, self.geographic, notes)

    def _along(self, px: np.ndarray, py: np.ndarray, margin: int) -> np.ndarray:
        """At each point: the depth, whether it is masked land, and whether it was filled."""
        x, y = self._axes((px.min(), px.max(), py.min(), py.max()), (margin, margin))
        mended = self.mend(self.convention.depth(self.cells.read(y.index, x.index)))
        fields = (np.nan_to_num(mended.depth), np.isnan(mended.depth), mended.land, mended.filled)
        depth, hole, land, filled = (interpolate((y.values, x.values), 1.0 * f, (py, px)) for f in fields)
        return np.array(
            [np.where(hole > 1e-6, np.nan, np.where(land > 0.5, 0, depth)), land > 0.5, filled > 1e-6]
        )

    @cached_property
    def _masks_land(self) -> bool:
        """Whether missing values are known to be this grid's way of showing land."""
        if not self.cells.complete or np.isnan(self.cells.overview).all():
            return False
        mended = self.mend(self.convention.depth(self.cells.overview))
        return bool(mended.land.any() and np.isfinite(mended.depth).all())

    def _refuse_outside(self, x: np.ndarray, y: np.ndarray, what: str) -> None:
        if self._outside(x, y).any():
            west, east, south, north = self.extent
            names = ("longitudes", "latitudes") if self.geographic else ("x (metres)", "y")
            cure = "" if self.crs else " To use longitude and latitude, set crs."
            raise InputError(
                f"{self._where} covers {names[0]} {west:.7g} to {east:.7g} and {names[1]} {south:.7g} to "
                f"{north:.7g}, and {what} goes outside that. Stay within it, or give a larger file.{cure}"
            )

    def _refuse_holes(self, depth: np.ndarray, x: np.ndarray, y: np.ndarray, what: str) -> None:
        hole = np.isnan(depth)
        if hole.any():
            x, y = (np.broadcast_to(a, hole.shape)[hole] for a in (x, y))
            raise InputError(
                f"{self._where} has missing values in the {what}, from ({x.min():g}, {y.min():g}) to "
                f"({x.max():g}, {y.max():g}): a hole too large to fill, with no coast around it. "
                'Avoid it, fill it from another data set or, if it is land, set missing = "land".'
            )

    def _refuse_land(self, depth: np.ndarray, what: str) -> None:
        if not (depth > 0).any():
            other = "down" if self.convention.positive == "up" else "up"
            raise InputError(
                f"{self._where}: the {what} is all land. Choose one with sea in it or, if the sign was "
                f'misread, set positive = "{other}".'
            )


def _within(axis: np.ndarray, low: float, high: float) -> np.ndarray:
    """The points in an interval, or all of them if it falls between two."""
    inside = (axis >= low) & (axis <= high)
    return inside if inside.any() else ~inside


def open_bathymetry(
    source: Any,
    *,
    variable: str | None = None,
    positive: str | None = None,
    units: str | None = None,
    crs: Any = None,
    missing: str | None = None,
) -> Transect | Bathymetry:
    """Read a file, an xarray object, or arrays as (distance, depth) or (x, y, values).

    The options override the metadata: `variable` names the variable, column or band; `positive` is "up"
    or "down"; `units` is the unit of depth; `crs` is a coordinate system, or "m" or "km" for plain
    lengths; `missing="land"` takes every missing value as land.
    """
    if missing not in (None, "land"):
        raise InputError(f'missing = {missing!r} is not known. Set missing = "land", or leave it out.')
    [raw] = read_source(source, "bathymetry", variable, crs)
    if isinstance(raw, SourceLine):
        return to_transect(raw, positive, units, missing)
    return Bathymetry(raw, positive, units, missing)
