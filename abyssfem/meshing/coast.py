"""From a raster of depths to a polygon of water that cells of a given size can fill."""

from typing import Any

import contourpy
import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely.affinity import translate

from abyssfem.errors import InputError
from abyssfem.meshing.raster import Raster
from abyssfem.units import format_length

# All in cells. An island smaller than SPECK would have to grow several times over to be meshed.
SPECK = 0.08
ISLAND_RADIUS = 0.42
STRAIT = 1.2
SPIT = 0.25

Shape = Any


def polygons(shape: Shape) -> list[Shape]:
    """The polygons in any geometry, largest first."""
    parts = [p for p in shapely.get_parts(shapely.get_parts(shape)) if p.geom_type == "Polygon" and p.area]
    return sorted(parts, key=lambda p: -p.area)


def find_water(depth: Raster, level: float, outline: Shape, cell: float) -> tuple[Shape, list[str]]:
    """The one body of water within `outline` that is deeper than `level`, and notes on what changed."""
    land = _land(depth, level)
    if not land.intersects(outline):
        return outline, []
    natural = outline.difference(land)
    period = float(np.ptp(depth.x)) if depth.periodic else None
    # A channel is tidied together with its neighbours, so that both ends come out alike.
    frame = outline if period is None else shapely.box(-1.5 * period, depth.y[0], 1.5 * period, depth.y[-1])
    pieces = polygons(land.intersection(frame))
    specks = [p for p in pieces if p.area < SPECK * cell**2]
    kept = [p for p in pieces if p.area >= SPECK * cell**2]
    grown = [_thickened(p, frame, cell) for p in kept]
    water = frame.difference(shapely.union_all(grown))
    water = _without_straits(water, cell)
    if period is not None:
        water = _without_straits(_squared_at_ends(water, frame, period, cell), cell)
    water = _largest_body(water.intersection(outline), period)
    if water.area < 3 * cell**2:
        raise InputError(
            f"The water deeper than {level:g} m is too narrow for cells of {format_length(cell)}. "
            "Give a smaller `resolution` or `min_depth`, or a domain with more open water."
        )

    islands = sum(len(p.interiors) for p in polygons(water))
    notes = [
        f"The coast follows the {level:g} m contour" + (f", with {islands} island(s)." if islands else ".")
    ]
    if sunk := sum(water.intersects(p) for p in specks):
        notes.append(f"{sunk} islet(s) or shoal(s) far smaller than a cell became sea floor.")
    cut_off = sum(p.area for p in polygons(natural) if p.intersection(water).area < 1e-3 * p.area)
    narrow = natural.difference(water).area - cut_off
    if cut_off > 0:
        notes.append(f"Dropped disconnected water: {_share(cut_off, natural)}.")
    if narrow > 0.1 * cell**2:
        notes.append(
            "Dropped water in or behind straits and bays too narrow for the mesh, "
            f"or round islands widened to a cell: {_share(narrow, natural)}."
        )
    return water, notes


def _share(area: float, whole: Shape) -> str:
    return f"{area / 1e6:,.{0 if area > 1e7 else 3}f} km², {100 * area / whole.area:.2g}% of the water"


def _land(depth: Raster, level: float) -> Shape:
    x, values = depth.x, depth.values
    if depth.periodic:
        x = np.concatenate([x[:-1] - np.ptp(x), x[:-1], x + np.ptp(x)])
        values = np.hstack([values[:, :-1], values[:, :-1], values])
    contours = contourpy.contour_generator(x, depth.y, values, fill_type="OuterOffset")
    # A floor that lies exactly at the level is water.
    filled: Any = contours.filled(min(values.min(), level) - 1, level * (1 - 1e-9))
    found = []
    for points, offsets in zip(*filled, strict=True):
        shell, *holes = np.split(points, offsets[1:-1])
        if len(shell) > 3:
            found += polygons(shapely.make_valid(shapely.Polygon(shell, [h for h in holes if len(h) > 3])))
    return shapely.union_all(found)


def _thickened(land: Shape, frame: Shape, cell: float) -> Shape:
    """Land wide enough everywhere that its two shores cannot cross once they are straight edges."""
    if not land.intersects(frame.exterior.buffer(1e-6 * cell)):
        land = shapely.Polygon(land.exterior)
        for _ in range(12):
            if not land.buffer(-ISLAND_RADIUS * cell).is_empty:
                break
            land = land.buffer(0.04 * cell)
    radius = SPIT * cell / 2
    thin = land.difference(land.buffer(-radius).buffer(1.5 * radius))
    spits = [p.buffer(radius) for p in polygons(thin) if p.length > cell]
    return shapely.union_all([land, *spits])


def _squared_at_ends(water: Shape, frame: Shape, period: float, cell: float) -> Shape:
    """Make land near the ends of a channel cross them squarely, so that the cut leaves no slivers."""
    half = 0.7 * cell
    _, south, _, north = frame.bounds
    blocks = []
    for end in (-period / 2, period / 2):
        for land in polygons(shapely.box(end - half, south, end + half, north).difference(water)):
            left, low, right, high = land.bounds
            pad = max(0, half - (high - low) / 2) if south < low and high < north else 0
            block = shapely.box(end - half, low - pad, end + half, high + pad)
            if pad or right - left < 1.99 * half or block.area - land.area > cell * half:
                blocks.append(block)
    return water.difference(shapely.union_all(blocks))


def _without_straits(water: Shape, cell: float) -> Shape:
    radius = STRAIT * cell / 2
    for _ in range(6):
        # Mitred joins give back the square corners of the outline.
        opened = water.buffer(-radius).buffer(radius * (1 + 1e-6), join_style="mitre", mitre_limit=1.6)
        water = shapely.MultiPolygon(polygons(opened.intersection(water)))
        dams = _dams(water, cell)
        if not dams:
            break
        water = water.difference(shapely.union_all(dams))
    return water


def _dams(water: Shape, cell: float) -> list[Shape]:
    """Land to close the short straits, as between two capes, that survive shrinking and regrowing."""
    dams = []
    for part in polygons(water):
        rings = [part.exterior, *part.interiors]
        stations = [np.arange(0, ring.length, cell / 6) for ring in rings]
        which = np.repeat(np.arange(len(rings)), [len(s) for s in stations])
        along = np.concatenate(stations)
        points = np.vstack([walk(ring, s) for ring, s in zip(rings, stations, strict=True)])
        i, j = KDTree(points).query_pairs(0.9 * STRAIT * cell, output_type="ndarray").T
        apart = np.abs(along[i] - along[j])
        apart = np.minimum(apart, np.array([ring.length for ring in rings])[which[i]] - apart)
        far = (which[i] != which[j]) | (apart > 2.5 * STRAIT * cell)
        ends = np.stack([points[i[far]], points[j[far]]], axis=1)
        inner = ends.mean(axis=1, keepdims=True) * 0.2 + ends * 0.8
        shapely.prepare(part)
        wet = shapely.contains(part, shapely.linestrings(inner)) if len(inner) else np.zeros(0, bool)
        dams += [shapely.LineString(pair).buffer(SPIT * cell / 2, quad_segs=3) for pair in ends[wet]]
    return dams


def walk(line: Shape, distances: np.ndarray) -> np.ndarray:
    """The points at these distances along a line."""
    points = shapely.get_coordinates(line)
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))])
    return np.column_stack([np.interp(distances, along, column) for column in points.T])


def _largest_body(water: Shape, period: float | None) -> Shape:
    parts = polygons(water)
    body = parts[:1]
    if period is not None:
        for part in body:  # grows as pieces are found to join across the ends
            images = shapely.MultiPolygon([translate(part, period), translate(part, -period)])
            body += [p for p in parts if p not in body and p.distance(images) < 1e-9 * period]
    return shapely.MultiPolygon(body)
