"""Meshes of discs, rectangles and channels whose depth is a formula."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy import ndimage

from abyssfem.errors import InputError
from abyssfem.meshing import topology
from abyssfem.meshing.coast import Shape, find_water
from abyssfem.meshing.depths import Depth, choose_min_depth, evaluate, join_ends
from abyssfem.meshing.meshes import PlanMesh
from abyssfem.meshing.raster import Raster, count_nodes, graded
from abyssfem.meshing.topology import Check
from abyssfem.meshing.triangulate import triangulate
from abyssfem.units import format_length

# The nodes of a default mesh, leaving room for the error of the estimate.
FEWEST, MOST = 680, 2150


def disc(
    radius: float,
    depth: Depth,
    *,
    resolution: float | None = None,
    min_depth: float | None = None,
    smoothing: float | None = None,
    check: Check | None = None,
) -> PlanMesh:
    """A round basin centred on the origin."""

    def inside(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        # A formula such as sqrt(1 - r²/R²) need not hold beyond the rim.
        shrink = np.minimum(1, (1 - 1e-14) * radius / np.maximum(np.hypot(x, y), radius / 2))
        return depth(x * shrink, y * shrink)

    outline = shapely.Point(0, 0).buffer(radius, quad_segs=512)
    sides = {"coast": shapely.LineString(outline.exterior)}
    return _mesh(outline, sides, inside, False, resolution, min_depth, smoothing, check)


def rectangle(
    size: Sequence[float],
    depth: Depth,
    *,
    periodic: bool = False,
    resolution: float | None = None,
    min_depth: float | None = None,
    smoothing: float | None = None,
    check: Check | None = None,
) -> PlanMesh:
    """A basin of `size` = (Lx, Ly) centred on the origin, or a channel that is periodic in x."""
    a, b = size[0] / 2, size[1] / 2
    ends = {
        "west": [(-a, -b), (-a, b)],
        "east": [(a, -b), (a, b)],
        "south": [(-a, -b), (a, -b)],
        "north": [(-a, b), (a, b)],
    }
    sides = {name: shapely.LineString(line) for name, line in ends.items()}
    return _mesh(shapely.box(-a, -b, a, b), sides, depth, periodic, resolution, min_depth, smoothing, check)


def _mesh(
    outline: Shape,
    sides: dict[str, Shape],
    depth: Depth,
    periodic: bool,
    resolution: float | None,
    min_depth: float | None,
    smoothing: float | None,
    check: Check | None,
) -> PlanMesh:
    smoothing = smoothing or 0.0
    west, south, east, north = outline.bounds
    aspect = np.clip(np.sqrt((east - west) / (north - south)), 0.1, 10)
    x = np.linspace(west, east, 2 * int(200 * aspect) + 1)
    y = np.linspace(south, north, 2 * int(200 / aspect) + 1)
    nodes = np.meshgrid(x, y)
    floor = Raster(x, y, evaluate(depth, *nodes), bool(periodic))
    level, notes = choose_min_depth(floor.values, min_depth)
    if periodic:
        index = np.arange(floor.values.size).reshape(floor.values.shape)
        wet_ends = floor.values[:, [0, -1]].max(axis=1) >= level
        if wet_ends.any():
            notes += join_ends(floor.values.reshape(-1), index[wet_ends, 0], index[wet_ends, -1])
    wet = (floor.values >= level) & shapely.intersects_xy(outline, *nodes)
    if not wet.any():
        raise InputError(f"`depth` leaves no water deeper than {level:g} m. Give a smaller `min_depth`.")
    smooth = floor.smoothed(smoothing, wet) if smoothing else floor

    if resolution is None:
        size = _default_size(smooth, wet)
    else:
        size = floor.holding(np.full(wet.shape, resolution))
        narrow, wide = sorted([east - west, north - south])
        if resolution > min(wide, 4 * narrow):
            raise InputError(
                f"resolution = {format_length(resolution)} is wider than the basin. "
                "Give a smaller `resolution`, or leave it out."
            )
    topology.allow(count_nodes(size, wet), check)

    water = outline
    if level:
        shore = wet & ndimage.binary_dilation(floor.values < level)
        cell = float(np.median(size.values[shore if shore.any() else wet]))
        water, changes = find_water(floor, level, outline, cell)
        notes += changes
    points, triangles, boundaries = triangulate(water, sides, size)
    depths = smooth.at(points) if smoothing else evaluate(depth, *points.T)
    if smoothing:
        notes.append(f"The depths were smoothed over {format_length(smoothing)}.")
    if not level and depths.min() <= 0:
        raise InputError("`depth` falls to zero in a spot too small to give a coast. Set `min_depth`.")
    if raised := np.count_nonzero(depths < 0.98 * level):
        notes.append(f"{raised} node(s) were deepened to min_depth = {level:g} m.")
    mesh = PlanMesh(points, triangles, np.maximum(depths, level), boundaries, notes=notes)
    mesh.resolution = resolution or float(np.median(topology.lengths(points, topology.sides(triangles))))
    mesh.min_depth, mesh.smoothing = level or float(depths.min()), smoothing
    if periodic:
        mesh.period = east - west
        mesh.twin = topology.match_ends(points, boundaries["west"], boundaries["east"], ("west", "east"))
        mesh.depth = mesh.depth[mesh.twin]
    return mesh


def _default_size(floor: Raster, wet: np.ndarray) -> Raster:
    """Cells that follow the floor's own length scales: a sixth of σ on the flanks of a Gaussian."""
    width = np.sqrt(wet.sum() * np.prod(floor.steps))
    # Relief of under a per cent of the depth is not worth cells.
    relief = max(np.ptp(floor.values[wet]), 0.01 * floor.values[wet].max())
    along_x, along_y = floor.gradient()
    curvature = np.hypot(along_x.slope(), along_y.slope())
    density = np.maximum(10 * floor.slope() / relief, 5 * np.sqrt(curvature / relief))
    # Differences that reach past the rim of a disc see a kink that is not in the floor.
    inner = wet.copy()
    for shift in (-2, 2):
        inner &= np.roll(wet, shift, axis=0) & np.roll(wet, shift, axis=1)
    wanted = 1 / np.clip(np.where(inner, density, 0), 18 / width, 400 / width)
    size = graded(floor.holding(wanted))
    for _ in range(12):
        nodes = count_nodes(size, wet)
        excess = nodes / np.clip(nodes, FEWEST, MOST)
        if abs(excess - 1) < 0.02:
            break
        size = graded(size.holding(size.values * np.sqrt(excess)))
    return size
