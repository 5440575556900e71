"""Elimination of the unknowns that belong to one column or cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse

from abyssfem.solvers.matrices import (
    LinearFailure,
    multiply,
    placing,
    product,
    product_rows,
    start_of,
    to_petsc,
)


@dataclass(frozen=True)
class Blocks:
    """Equations that give some unknowns from the rest, in independent blocks of `size` in a row.

    `rows` and `columns` are masks over this rank's part of the whole system.
    """

    rows: np.ndarray
    columns: np.ndarray
    size: int


class Elimination:
    """A Schur complement: with e the eliminated part and k the kept, S = A_kk − A_ke A_ee⁻¹ A_ek.

    `kept` has the rows and the columns of S, as places in `matrix`.
    """

    def __init__(
        self, matrix: sparse.csr_array, blocks: Blocks, kept: tuple[np.ndarray, np.ndarray], comm: Any
    ) -> None:
        self._rows, self._columns, self._kept = blocks.rows, blocks.columns, kept[0]
        owned, left, size = matrix.shape[0], len(kept[1]), blocks.size
        upper, gone = matrix[blocks.rows], np.flatnonzero(blocks.columns)

        diagonal = upper[:, start_of(owned, comm) + gone].tocoo()
        inside = diagonal.row // size == diagonal.col // size
        row, column = diagonal.row[inside], diagonal.col[inside]
        dense = np.zeros((len(gone) // size, size, size))
        dense[row // size, row % size, column % size] = diagonal.data[inside]
        _refuse_coupling(upper, blocks.columns, np.abs(dense).sum(axis=2).ravel(), comm)
        if comm.allreduce(int(not np.isfinite(dense).all() or not np.linalg.slogdet(dense)[0].all())):
            raise LinearFailure
        index = np.arange(len(dense) + 1)
        inverse = sparse.bsr_array((np.linalg.inv(dense), index[:-1], index), shape=(len(gone),) * 2).tocsr()
        self._inverse = sparse.eye_array(owned, format="csr")[:, gone] @ inverse

        # Every unknown, from the kept ones.
        select = placing(kept[1], owned, comm)
        self._response = to_petsc(select - self._inverse @ product(upper, select, left, comm), left, comm)
        self._coupling = to_petsc(matrix[self._kept], owned, comm)

    def complement(self) -> sparse.csr_array:
        return product_rows(self._coupling, self._response)

    def reduce(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        part = self._inverse @ right[self._rows]
        return right[self._kept] - multiply(self._coupling, part), part

    def expand(self, kept: np.ndarray, part: np.ndarray) -> np.ndarray:
        return part + multiply(self._response, kept)

    def destroy(self) -> None:
        self._response.destroy(), self._coupling.destroy()


def _refuse_coupling(rows: sparse.csr_array, gone: np.ndarray, within: np.ndarray, comm: Any) -> None:
    """`within` is the size of each row within its own block, which must be all of it, on any rank."""
    sizes = to_petsc(abs(rows), len(gone), comm)
    coupled = multiply(sizes, 1.0 * gone) > (1 + 1e-9) * within
    sizes.destroy()
    if comm.allreduce(int(coupled.any())):
        raise ValueError("These unknowns cannot be eliminated by column: their equations couple the columns.")
