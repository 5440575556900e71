"""A coarse level for a basin's iterative solver: a thinned set of whole columns."""

from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.spatial import Delaunay, KDTree

# Each coarse column stands for about half as many as this.
_NEIGHBOURS = 19


def coarse_columns(points: np.ndarray, comm: Any) -> tuple[sparse.csr_array, int]:
    """Linear interpolation from everyone's coarse columns to this rank's `points`, and its count of them."""
    taken, chosen = np.zeros(len(points), bool), []
    for column, near in enumerate(KDTree(points).query(points, min(_NEIGHBOURS, len(points)))[1]):
        if not taken[column]:
            taken[near] = True
            chosen.append(column)
    coarse = np.concatenate(comm.allgather(points[chosen]))
    cells = Delaunay(coarse)
    cell = cells.find_simplex(points)
    local = np.einsum("nij,nj->ni", cells.transform[cell, :2], points - cells.transform[cell, 2])
    weights, corners = np.column_stack([local, 1 - local.sum(axis=1)]), cells.simplices[cell]
    outside = (cell < 0) | ~np.isfinite(weights).all(axis=1)
    weights[outside], corners[outside] = 1 / 3, KDTree(coarse).query(points[outside])[1][:, None]
    rows = np.repeat(np.arange(len(points)), 3)
    return sparse.csr_array((weights.ravel(), (rows, corners.ravel())), (len(points), len(coarse))), len(
        chosen
    )
