"""The boundary nodes of a mesh, placed along a polygon of water."""

import numpy as np
import shapely

from abyssfem.errors import InputError
from abyssfem.meshing.coast import Shape, polygons, walk
from abyssfem.meshing.raster import Raster

# In cells: no edge is shorter than SHORTEST, and a point within NEAR of a side is on it.
SHORTEST = 0.5
NEAR = 0.02

Loops = list[list[np.ndarray]]
"""For each piece of water, the nodes of its outer ring and then those of its islands."""


def place_nodes(water: Shape, sides: dict[str, Shape], size: Raster) -> Loops:
    """Nodes about `size` apart, which include the corners where the coast and the `sides` meet."""
    cell = float(size.values.min())
    frame = shapely.union_all(list(sides.values())).buffer(2 * NEAR * cell)
    for retreat in (0, 0.1, 0.2, 0.35, 0.5):
        # If straight edges cut across thin land, widen the land and try again.
        shrunk = (
            water.difference(water.boundary.difference(frame).buffer(retreat * cell)) if retreat else water
        )
        parts = polygons(shrunk)[: len(polygons(water))]
        loops = [[_ring(ring, sides, size) for ring in (p.exterior, *p.interiors)] for p in parts]
        if size.periodic:
            _align_ends(loops, size)
        if loops and shapely.MultiPolygon([(rings[0], rings[1:]) for rings in loops]).is_valid:
            return loops
    raise InputError("The coast is too intricate for cells of this size. Give a smaller `resolution`.")


def on_side(points: np.ndarray, side: Shape, tolerance: float) -> np.ndarray:
    """Which of the points lie on a side."""
    shapely.prepare(side)
    return shapely.dwithin(side, shapely.points(points), tolerance)


def _ring(ring: Shape, sides: dict[str, Shape], size: Raster) -> np.ndarray:
    cell = min(float(size.values.min()), ring.length / 8)
    points = shapely.get_coordinates(shapely.segmentize(ring, cell / 4))
    middles = (points[1:] + points[:-1]) / 2
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    along = np.concatenate([[0], np.cumsum(steps)])
    cells = np.concatenate([[0], np.cumsum(steps / size.at(middles))])
    cells *= max(1, 5 / cells[-1])

    # A point ranks by how many sides it is on. Of two that are too close, the lower rank goes.
    near = np.array([on_side(points[:-1], side, NEAR * cell) for side in sides.values()])
    breaks = np.flatnonzero((near & ~(np.roll(near, 1, axis=1) & np.roll(near, -1, axis=1))).any(axis=0))
    corners = shapely.multipoints([side.coords[k] for side in sides.values() for k in (0, -1)])
    is_corner = shapely.dwithin(corners, shapely.points(points[breaks]), 1e-3 * cell)
    if len(sides) > 1:
        at_corners = np.flatnonzero(shapely.dwithin(corners, shapely.points(points[:-1]), 1e-3 * cell))
        breaks = np.union1d(breaks, at_corners)
        is_corner = np.isin(breaks, at_corners)
    rank = 1 + 2 * is_corner
    if size.periodic:
        rank += np.abs(points[breaks, 0]) >= size.x[-1] - 1.5 * NEAR * cell
    stay = _thinned(points[breaks], rank, size, cell, 1)
    breaks, rank = (breaks[stay], rank[stay]) if len(breaks) else (np.array([0]), np.array([0]))

    marks = np.append(cells[breaks], cells[breaks[0]] + cells[-1])
    stations, ranks = [], []
    for start, stop, first in zip(marks[:-1], marks[1:], rank, strict=True):
        count = max(1, int(stop - start + 0.618))  # no tie at a half, where two like sides could differ
        stations += list(np.linspace(start, stop, count, endpoint=False) % cells[-1])
        ranks += [first] + [0] * (count - 1)
    nodes = walk(shapely.LineString(points), np.interp(stations, cells, along))
    return nodes[_thinned(nodes, np.array(ranks), size, cell, 4)]


def _thinned(points: np.ndarray, rank: np.ndarray, size: Raster, cell: float, fewest: int) -> np.ndarray:
    """The indices of the points on a ring that are left when none is too close to the next."""
    stay = np.arange(len(points))
    wanted = size.at(points) * cell / size.values.min()
    while len(stay) > fewest:
        after = np.roll(stay, -1)
        gaps = np.linalg.norm(points[after] - points[stay], axis=1) / wanted[stay]
        gaps[(rank[stay] >= 3) & (rank[after] >= 3) & (gaps > 0.01)] = np.inf
        k = int(gaps.argmin())
        if gaps[k] >= SHORTEST:
            break
        stay = stay[stay != (stay[k] if rank[stay[k]] < rank[after[k]] else after[k])]
    return stay


def _align_ends(loops: Loops, size: Raster) -> None:
    """Give the east end of a channel exactly the nodes of the west end."""
    half, tolerance = size.x[-1], NEAR * size.values.min()
    west, east = (
        sorted(
            (node for rings in loops for node in rings[0] if abs(node[0] - x) <= 1.5 * tolerance),
            key=lambda node: node[1],
        )
        for x in (-half, half)
    )
    if not west or len(west) != len(east):
        raise InputError(
            "The channel cannot be periodic: the water at its two ends does not join up. "
            "Move the land in `depth` away from the ends, or leave out `periodic`."
        )
    for a, b in zip(west, east, strict=True):
        a[0], b[0], b[1] = -half, half, a[1]
