"""An order for the values of a field that does not depend on how the mesh is shared among ranks."""

from typing import Any

import numpy as np

from abyssfem._firedrake import fd


def node_coordinates(space: Any) -> np.ndarray:
    """The mesh coordinates of the nodes of `space` that this rank owns."""
    mesh, element = space.mesh(), space.ufl_element()
    scalar = element.sub_elements[0] if space.value_shape else element
    vectors = fd.VectorFunctionSpace(mesh, scalar)
    return np.array(fd.Function(vectors).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro)


class Layout:
    """Sorts nodes by x, then y, then level. `points` holds this rank's, and `sorted` everyone's."""

    def __init__(self, space: Any, seam: tuple[float, float] | None) -> None:
        self._comm = space.mesh().comm
        self.points = node_coordinates(space)
        if seam is not None:
            west, east = seam
            self.points[self.points[:, 0] > east - 1e-9 * (east - west), 0] = west
        parts = self._comm.allgather(self.points)
        everyone = np.concatenate(parts)
        self._order = np.lexsort([_ranks(axis) for axis in everyone.T[::-1]])
        self.sorted = everyone[self._order]
        first = sum(len(part) for part in parts[: self._comm.rank])
        self.position = np.argsort(self._order)[first : first + len(self.points)]

    def gather(self, local: np.ndarray) -> np.ndarray | None:
        """All ranks' values in order, on rank 0."""
        parts = self._comm.gather(np.asarray(local))
        return None if parts is None else np.concatenate(parts)[self._order]


def _ranks(values: np.ndarray) -> np.ndarray:
    """Integers in the order of `values`, equal where those differ only by round-off."""
    order = np.argsort(values)
    ranks = np.empty(len(values), int)
    ranks[order] = np.append(0, np.cumsum(np.diff(values[order]) > 1e-11 * np.abs(values).max()))
    return ranks
