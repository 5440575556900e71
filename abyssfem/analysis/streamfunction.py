"""The barotropic streamfunction of a basin, islands included."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from abyssfem.domains.surface import Triangulation


class Streamfunction:
    """Fits ψ to transports by cell, with U = −ψ_y and V = ψ_x.

    ψ is zero on the southernmost coast, and a constant of its own on every other.
    It varies along `open_edges`.
    """

    def __init__(self, surface: Triangulation, open_edges: np.ndarray | None = None) -> None:
        nodes, cells = len(surface.points), surface.twin[surface.triangles]
        edges = np.sort(np.stack([cells, np.roll(cells, 1, axis=1)], axis=-1).reshape(-1, 2), axis=1)
        edges, uses = np.unique(edges, axis=0, return_counts=True)
        self._surface, self._inland = surface, ~np.isin(surface.twin, edges[uses == 1])
        if open_edges is not None:
            uses[np.isin(edges @ [nodes, 1], np.sort(surface.twin[open_edges], axis=1) @ [nodes, 1])] = 0
        ties = np.vstack([edges[uses == 1], np.column_stack([np.arange(nodes), surface.twin])])
        graph = sparse.coo_array((np.ones(len(ties)), tuple(ties.T)), shape=(nodes, nodes))
        count, group = connected_components(graph, directed=False)
        free = np.arange(count) != group[surface.points[:, 1].argmin()]
        self._spread = sparse.csr_array((np.ones(nodes), (np.arange(nodes), group)))[:, free]
        self._curl = sparse.vstack([-surface.d_dy, surface.d_dx]) @ self._spread
        self._area = np.tile(surface.area, 2)
        self._solver = splu((self._curl.T @ sparse.diags_array(self._area) @ self._curl).tocsc())

    def __call__(self, transport: np.ndarray) -> np.ndarray:
        """`transport` has the shape (2, cells), in m²/s. Noise of one cell is damped away from coasts."""
        psi = self._spread @ self._solver.solve(self._curl.T @ (self._area * transport.ravel()))
        return self._surface.smooth(psi, self._inland)
