"""The floor of a tetrahedral mesh of a basin."""

from pathlib import Path

import numpy as np
import shapely

from abyssfem.errors import InputError
from abyssfem.meshing import topology


def floor_of(path: Path, points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The triangles of the floor, each node's depth below the level top, and notes."""
    faces = cells[:, [1, 2, 3, 0, 3, 2, 0, 1, 3, 0, 2, 1]].reshape(-1, 3)
    _, first, count = np.unique(np.sort(faces, axis=1), axis=0, return_index=True, return_counts=True)
    outer = np.sort(first[count == 1])
    # A face is the underside of the mesh if the fourth node of its cell is above it.
    faces, apex = faces[outer], cells.ravel()[outer]
    plan, z = points[:, :2], points[:, 2]
    normal = np.cross(*(points[faces[:, k]] - points[faces[:, 0]] for k in (1, 2)))
    under = normal[:, 2] * np.einsum("ij,ij->i", normal, points[apex] - points[faces[:, 0]]) > 0
    area = np.abs(normal[:, 2]) / 2

    notes = [
        f"The mesh has {len(cells):,} tetrahedra. Only its floor is used, as the surface mesh and depths."
    ]
    tolerance = 1e-6 * np.ptp(z)
    top, bottom = ((np.abs(z[faces] - level) <= tolerance).all(axis=1) for level in (z.max(), z.min()))
    depth = z.max() - z
    if area[top].sum() < 0.9 * area[bottom].sum() and abs(z.min()) <= tolerance:
        top, under, depth = bottom, ~under, z - z.min()
        notes.append("z was read as depth, positive down.")
    elif abs(z.max()) > tolerance:
        notes.append(f"The top of the mesh, at z = {z.max():.6g}, is the sea surface.")
    if not top.any():
        raise InputError(f"{path} has no level top. Give a basin with z vertical and a level sea surface.")

    # Facets of a curved wall lean a little either way, but from above they are slivers on the shore.
    shore = topology.boundary_edges(faces[top])
    distance, nearest = np.empty(len(points)), np.zeros(len(points), int)
    nodes = np.unique(faces)
    (_, nearest[nodes]), distance[nodes] = shapely.STRtree(shapely.linestrings(plan[shore])).query_nearest(
        shapely.points(plan[nodes]), return_distance=True, all_matches=False
    )
    ashore = (distance[faces] <= 0.15 * topology.lengths(plan, shore)[nearest[faces]]).all(axis=1)
    longest = topology.lengths(plan, topology.sides(faces)).reshape(-1, 3).max(axis=1)
    steep = np.abs(normal[:, 2]) < 0.7 * np.linalg.norm(normal, axis=1)
    wall = ashore & steep & (area <= 0.1 * longest**2)

    floor = under & ~top & ~wall
    overhang = area[~under & ~top & ~wall].sum()
    if overhang > 1e-3 * area[top].sum() or abs(area[floor].sum() / area[top].sum() - 1) > 0.1:
        raise InputError(
            f"The floor of {path} overhangs, or its top is not level. "
            "Give a basin with a level sea surface and one depth at each place."
        )
    if leaning := np.count_nonzero(wall & (area > 1e-6 * longest**2)):
        notes.append(f"{leaning} steep faces on the shore were taken as a vertical wall.")
    return faces[floor], depth, notes
