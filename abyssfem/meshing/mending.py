"""Checks and repairs for the triangles of a user's mesh."""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from abyssfem.errors import InputError
from abyssfem.meshing import topology


def oriented(path: Path, points: np.ndarray, triangles: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Anticlockwise triangles. Faulty ones are named by their place in the coordinates `shown`."""

    def refuse(faulty: np.ndarray, fault: str) -> None:
        if len(faulty):
            places = ", ".join(
                "number {} near ({:.6g}, {:.6g})".format(k + 1, *shown[triangles[k]].mean(axis=0))
                for k in faulty[:3]
            )
            raise InputError(f"{path} has {len(faulty)} {fault}: {places}. Mend the mesh there.")

    # Sections are a thousand times wider than deep, so shapes are judged within a unit square.
    square = points / np.maximum(np.ptp(points, axis=0), 1e-300)
    longest = topology.lengths(square, topology.sides(triangles)).reshape(-1, 3).max(axis=1)
    flat = np.abs(topology.areas(square, triangles)) <= 1e-9 * longest**2
    refuse(np.flatnonzero(flat), "degenerate triangle(s), of no area")
    triangles = topology.anticlockwise(points, triangles)
    edges = topology.sides(triangles)
    _, which, count = np.unique((edges[:, 0] << 32) + edges[:, 1], return_inverse=True, return_counts=True)
    refuse(np.unique(np.flatnonzero(count[which] > 1) // 3), "triangles that overlap or fold over")
    return triangles


def orientation_notes(before: np.ndarray, after: np.ndarray) -> list[str]:
    """A note if some of the triangles, but not all, were turned."""
    turned = int((before != after).any(axis=1).sum())
    mixed = min(turned, len(before) - turned)
    return [f"Turned {mixed} triangle(s) to face the same way as the rest."] if mixed else []


def bodies(triangles: np.ndarray) -> np.ndarray:
    """A label for each triangle, shared by those that are joined through edges."""
    _, edge = np.unique(topology.keys(topology.sides(triangles)), return_inverse=True)
    touches = sparse.csr_array((np.ones(len(edge)), (np.arange(len(edge)) // 3, edge)))
    return connected_components(touches @ touches.T, directed=False)[1]
