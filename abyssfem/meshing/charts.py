"""Meshes of a region of real bathymetry."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import shapely

from abyssfem.errors import InputError
from abyssfem.meshing import topology
from abyssfem.meshing.chart_depths import AVERAGE, Floor, lay_flat, smoothing_note
from abyssfem.meshing.coast import find_water
from abyssfem.meshing.depths import COAST_DEPTH
from abyssfem.meshing.meshes import PlanMesh
from abyssfem.meshing.projection import Projection
from abyssfem.meshing.raster import Raster, count_nodes, graded
from abyssfem.meshing.topology import Check
from abyssfem.meshing.triangulate import triangulate
from abyssfem.units import format_length

if TYPE_CHECKING:
    from abyssfem.data import Bathymetry

DEFAULT_NODES = 1000
# Cells on the steepest slopes, as a share of the resolution.
FINEST = 0.6
# Nodes for each square of the resolution's size, refinement and coast included.
DENSITY = 1.55


def from_chart(
    chart: "Bathymetry",
    region: Sequence[float],
    *,
    resolution: float | None = None,
    min_depth: float | None = None,
    smoothing: float | None = None,
    check: Check | None = None,
) -> PlanMesh:
    """The largest body of water deeper than `min_depth` in region = (west, east, south, north)."""
    level = COAST_DEPTH if min_depth is None else min_depth
    box = _box(chart, region)
    sides = _sides(box)
    projection = None
    if chart.geographic:
        projection = Projection.about(np.vstack(list(sides.values())))
        sides = {name: projection.to_plane(side) for name, side in sides.items()}
    # A side along a pole is a point.
    longest = max(np.ptp(side, axis=0).max() for side in sides.values())
    sides = {name: side for name, side in sides.items() if np.ptp(side, axis=0).max() > 1e-6 * longest}
    outline = shapely.Polygon(np.vstack([side[:-1] for side in sides.values()]))

    def flat(cell: float) -> Floor:
        return lay_flat(chart, box, projection.to_lonlat if projection else np.asarray, outline, cell, level)

    first_look = flat(np.sqrt(outline.area) / 30)
    deep = first_look.within(outline) & (first_look.relief.values >= level)
    if not deep.any():
        raise InputError(
            f"The region has no water deeper than min_depth = {level:g} m: it is land or shelf. "
            "Choose another `region`, or a smaller `min_depth`."
        )
    area = float(deep.sum() * np.prod(first_look.sea.steps))
    if resolution is None:
        cell = _rounded(np.sqrt(DENSITY * area / DEFAULT_NODES))
    else:
        cell = resolution
        topology.allow(area / cell / cell, None)
        if area < 4 * cell**2:
            raise InputError(
                f"resolution = {format_length(cell)} is too coarse for the water in this region. "
                "Give a smaller `resolution`, or leave it out."
            )

    for last in (False, False, True):
        floor = flat(cell)
        water, notes = find_water(floor.relief, level, outline, 0.8 * cell)
        inside = floor.within(water)
        size = _sizes(floor.smoothed(cell / 2, inside), inside, cell)
        nodes = count_nodes(size, inside)
        # Dropped water and long coasts are known only now.
        if last or resolution is not None or abs(nodes / DEFAULT_NODES - 1) < 0.12:
            break
        cell = _rounded(cell * np.sqrt(nodes / DEFAULT_NODES))
    topology.allow(nodes, check)

    lines = {name: shapely.LineString(side) for name, side in sides.items()}
    points, triangles, boundaries = triangulate(water, lines, size)
    # Bilinear data have kinks, which a mesh finer than the chart would take for real.
    sigma = max(cell, chart.spacing / 2) if smoothing is None else smoothing
    depth = floor.smoothed(max(sigma, AVERAGE * cell), inside).at(points)
    notes = [*floor.notes, *notes, smoothing_note(sigma, level)]
    if cell < chart.spacing / 2:
        notes.append(f"The mesh is finer than the data, which are {format_length(chart.spacing)} apart.")
    mesh = PlanMesh(
        points, triangles, np.maximum(depth, level), boundaries, notes=notes, source=chart.digest(box)
    )
    mesh.resolution, mesh.min_depth, mesh.smoothing = cell, level, sigma
    if projection is None and chart.crs:
        centre = Projection(chart.crs, 0).to_lonlat(points.mean(axis=0, keepdims=True))
        projection = Projection(chart.crs, float(centre[0, 0]))
    if projection is not None:
        mesh.crs, mesh.lonlat = projection.crs, projection.to_lonlat(points)
        mesh.north = projection.north(mesh.lonlat)
    return mesh


def _rounded(length: float) -> float:
    return float(f"{length:.2g}")


def _box(chart: "Bathymetry", region: Sequence[float]) -> tuple[float, float, float, float]:
    west, east, south, north = region
    if chart.geographic and east < west:
        east += 360 * np.ceil((west - east) / 360)
    if not (west < east and south < north) or (chart.geographic and max(-south, north) > 90):
        raise InputError(
            f"region = {list(region)} is empty or off the globe. Give [west, east, south, north]."
        )
    left, right, bottom, top = chart.extent
    if not chart.geographic and (east < left or west > right or north < bottom or south > top):
        # The chart either refuses this region or knows it for longitudes and latitudes.
        grid = chart.window(region, (right - left) / 1000)
        return grid.x[0], grid.x[-1], grid.y[0], grid.y[-1]
    return west, east, south, north


def _sides(box: Sequence[float]) -> dict[str, np.ndarray]:
    """Points along each side, anticlockwise; enough of them to follow its curve once projected."""
    west, east, south, north = box
    corners = np.array([(west, south), (east, south), (east, north), (west, north), (west, south)])
    names = ("south", "east", "north", "west")
    return {name: np.linspace(corners[k], corners[k + 1], 200) for k, name in enumerate(names)}


def _sizes(floor: Raster, inside: np.ndarray, cell: float) -> Raster:
    """Small cells where the depth changes most across one, as a share of itself."""
    change = floor.slope() * cell / floor.values
    low = max(np.percentile(change[inside], 75), 0.02)
    high = max(np.percentile(change[inside], 95), 2 * low)
    return graded(floor.holding(cell * np.interp(np.where(inside, change, 0), [low, high], [1, FINEST])))
