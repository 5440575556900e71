"""Averages and derivatives of nodal values on a triangle mesh in plan."""

from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from scipy.spatial import KDTree


class Triangulation:
    """Linear elements on anticlockwise triangles. Nodes that are `twin`s act as one."""

    def __init__(self, points: np.ndarray, triangles: np.ndarray, twin: np.ndarray | None = None) -> None:
        self.points, self.triangles = points, triangles
        nodes, cells = len(points), len(triangles)
        self.twin = np.arange(nodes) if twin is None else twin
        corners = points[triangles]
        opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
        self.area = 0.5 * (opposite[:, 0, 0] * opposite[:, 1, 1] - opposite[:, 0, 1] * opposite[:, 1, 0])

        def by_corner(values: np.ndarray, corner: np.ndarray) -> sparse.csr_array:
            rows = np.repeat(np.arange(cells), 3)
            return sparse.csr_array((values.ravel(), (rows, corner.ravel())), shape=(cells, nodes))

        # From nodes to cells.
        self.mean = by_corner(np.full((cells, 3), 1 / 3), triangles)
        self.d_dx = by_corner(-opposite[..., 1] / (2 * self.area[:, None]), triangles)
        self.d_dy = by_corner(opposite[..., 0] / (2 * self.area[:, None]), triangles)
        shares = by_corner(np.repeat(self.area / 3, 3), self.twin[triangles]).T.tocsr()[self.twin]
        self.node_area = np.asarray(shares.sum(axis=1)).ravel()
        # From cells to nodes.
        self.average = sparse.diags_array(1 / self.node_area) @ shares

    @cached_property
    def outline(self) -> np.ndarray:
        """The edges that have water on one side only."""
        edges = np.stack([self.triangles, np.roll(self.triangles, 1, axis=1)], axis=-1).reshape(-1, 2)
        _, first, uses = np.unique(
            np.sort(self.twin[edges], axis=1), axis=0, return_index=True, return_counts=True
        )
        return edges[first[uses == 1]]

    def wall_distance(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._walls.query(np.stack([x, y], axis=-1))[0]

    @cached_property
    def _walls(self) -> KDTree:
        start, end = self.points[self.outline.T]
        return KDTree(np.linspace(start, end, 17).reshape(-1, 2))

    def gradient(self, values: np.ndarray) -> np.ndarray:
        """The x and y derivatives at the nodes, stacked in front."""
        return np.stack([self.average @ (d @ values) for d in (self.d_dx, self.d_dy)])

    def divergence(self, vector: np.ndarray) -> np.ndarray:
        return self.average @ (self.d_dx @ vector[0] + self.d_dy @ vector[1])

    def sharpen(self, values: np.ndarray) -> np.ndarray:
        """Undo the blur, of h²/8 times the Laplacian, that `average` gives a gradient. Walls keep theirs."""
        change = 0.75 * (values - self.average @ (self.mean @ values))
        change[np.isin(self.twin, self.twin[self.outline])] = 0
        return values + change

    def smooth(self, values: np.ndarray, free: np.ndarray | bool = True) -> np.ndarray:
        """Damp noise of one cell at the `free` nodes, with a filter of fourth order."""

        def roughness(field: np.ndarray) -> np.ndarray:
            return free * (field - self.average @ (self.mean @ field))

        return values - roughness(roughness(values))
