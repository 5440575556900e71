"""A chart's depths, brought to the plane of a mesh and averaged to its cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely
from scipy import ndimage

from abyssfem.errors import InputError
from abyssfem.meshing import topology
from abyssfem.meshing.coast import Shape
from abyssfem.meshing.meshes import PlanMesh
from abyssfem.meshing.projection import Projection
from abyssfem.meshing.raster import Raster
from abyssfem.units import format_length

if TYPE_CHECKING:
    from abyssfem.data import Bathymetry

ToChart = Callable[[np.ndarray], np.ndarray]

# The Gaussian of this many cells has the variance of a plain average over one cell.
AVERAGE = 0.29
DEGREE = 111.2e3


@dataclass
class Floor:
    """A chart on a raster in metres."""

    relief: Raster
    """Depths with the land in them, for finding the coast."""
    sea: Raster
    """Depths of the sea alone, and no less than min_depth."""
    share: np.ndarray
    """How much of each raster cell is sea."""
    notes: list[str]

    def within(self, shape: Shape) -> np.ndarray:
        """Which raster points lie in `shape`."""
        shapely.prepare(shape)
        return shapely.intersects_xy(shape, *np.meshgrid(self.sea.x, self.sea.y))

    def smoothed(self, sigma: float, inside: np.ndarray) -> Raster:
        """The Gaussian mean of the sea within the mask `inside`."""
        return self.sea.smoothed(sigma, self.share * inside)


def lay_flat(
    chart: "Bathymetry", region: Sequence[float], to_chart: ToChart, outline: Shape, cell: float, level: float
) -> Floor:
    """The chart over `outline`, finely enough for a mesh of cells this size."""
    west, south, east, north = outline.bounds
    side = np.sqrt((east - west) * (north - south))
    step = float(np.clip(cell / 6, side / 2000, side / 50))
    grid = chart.window(region, max(step / 4, side / 1000))
    x, y = (np.arange(low - 2 * step, high + 3 * step, step) for low, high in ((west, east), (south, north)))
    places = to_chart(np.column_stack([a.ravel() for a in np.meshgrid(x, y)]))
    rows, columns = (
        np.interp(np.nan_to_num(places[:, k]), axis, np.arange(len(axis)))
        for k, axis in ((1, grid.y), (0, _turned(grid.x, region) if grid.geographic else grid.x))
    )
    unit = DEGREE if grid.geographic else 1.0
    shrink = np.cos(np.radians(grid.y)).clip(0.01) if grid.geographic else np.ones(len(grid.y))
    dx, dy = unit * shrink * np.diff(grid.x).mean(), unit * np.diff(grid.y).mean()

    def resampled(values: np.ndarray) -> np.ndarray:
        # Data finer than the raster are averaged first, or it would see only some of them.
        def blurred(field: np.ndarray, spacing: float) -> np.ndarray:
            if spacing > 0.99 * step:
                return field
            sigma = 0.5 * np.sqrt((step / spacing) ** 2 - 1)
            return ndimage.gaussian_filter1d(field, sigma, axis=0, mode="nearest")

        values = np.array([blurred(row, d) for row, d in zip(blurred(values, dy), dx, strict=True)])
        return ndimage.map_coordinates(values, [rows, columns], order=1, mode="nearest").reshape(len(y), -1)

    depth = np.asarray(grid.depth, dtype=float)
    share = resampled(1.0 * (depth > 0))
    total = resampled(np.where(depth > 0, np.maximum(depth, level), 0))
    sea = np.where(share > 1e-9, total / np.maximum(share, 1e-9), level)
    return Floor(Raster(x, y, resampled(depth)), Raster(x, y, sea), share, list(grid.notes))


def _turned(lon: np.ndarray, region: Sequence[float]) -> np.ndarray:
    """A window's longitudes, moved by whole turns to those of the region."""
    return lon + 360 * np.round((region[0] + region[1] - lon[0] - lon[-1]) / 720)


def depths_on_mesh(mesh: PlanMesh, chart: "Bathymetry", level: float, smoothing: float | None) -> None:
    """Give a user's mesh the chart's depths, smoothed by default over the cells round each node."""
    to_chart = _to_chart(mesh, chart)
    edges = topology.sides(mesh.triangles)
    local = np.bincount(edges[:, 0], topology.lengths(mesh.points, edges)) / np.bincount(edges[:, 0])
    rings = shapely.linestrings(mesh.points[topology.boundary_edges(mesh.triangles)])
    outline = shapely.build_area(shapely.multilinestrings(rings))
    places = to_chart(mesh.points)
    (west, south), (east, north) = places.min(axis=0), places.max(axis=0)
    floor = lay_flat(chart, (west, east, south, north), to_chart, outline, float(local.min()), level)
    mesh.source += chart.digest((west, east, south, north))

    relief = floor.relief.at(mesh.points)
    inside = floor.within(outline)
    if not (floor.relief.values[inside] >= level).any():
        raise InputError(
            f"The bathymetry has no water deeper than {level:g} m under the mesh. "
            "Check that the two cover the same place, or give a smaller `min_depth`."
        )
    # Cells differ in size, so each node takes its depth from between two smoothings of the whole.
    wanted = np.log2(local if smoothing is None else np.maximum(smoothing, AVERAGE * local))
    scales = np.linspace(wanted.min(), wanted.max(), int(np.ceil(np.ptp(wanted))) + 1)
    mesh.depth = np.zeros(len(mesh.points))
    for scale, hat in zip(scales, np.eye(len(scales)), strict=True):
        mesh.depth += np.interp(wanted, scales, hat) * floor.smoothed(2**scale, inside).at(mesh.points)
    mesh.depth = np.maximum(mesh.depth, level)
    mesh.min_depth, mesh.smoothing = level, float(np.median(local)) if smoothing is None else smoothing
    mesh.notes += [*floor.notes, smoothing_note(mesh.smoothing, level)]
    if land := np.count_nonzero(relief <= 0):
        mesh.notes.append(f"{land} of {len(relief)} nodes are on land, and took the depth of the sea nearby.")


def smoothing_note(smoothing: float, level: float) -> str:
    """What was done to a chart's depths."""
    smoothed = f" and smoothed over {format_length(smoothing)}" if smoothing else ""
    return f"Depths were averaged to the mesh{smoothed}, without land, and are at least {level:g} m."


def _to_chart(mesh: PlanMesh, chart: "Bathymetry") -> ToChart:
    if mesh.lonlat is None or mesh.crs is None:
        if chart.geographic:
            raise InputError(
                "The mesh is in metres and the bathymetry in degrees, so there is no telling where the mesh "
                "lies. Give a mesh in longitude and latitude, or bathymetry in the mesh's own x and y."
            )
        return np.asarray
    ours = Projection(mesh.crs, float(mesh.lonlat[:, 0].min() + mesh.lonlat[:, 0].max()) / 2)
    if chart.geographic:
        return ours.to_lonlat
    if not chart.crs:
        raise InputError("The mesh is in degrees and the bathymetry in metres. Give the bathymetry's `crs`.")
    theirs = Projection(chart.crs, 0)
    return lambda points: theirs.to_plane(ours.to_lonlat(points))
