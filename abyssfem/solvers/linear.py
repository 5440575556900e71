"""Linear solves with PETSc, after eliminating the unknowns that belong to one column or cell."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse

from abyssfem._firedrake import PETSc
from abyssfem.errors import InputError

DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 60,
}
_prefixes = itertools.count()


class LinearFailure(Exception):
    """A matrix was singular, or an iteration did not converge."""


@dataclass(frozen=True)
class Blocks:
    """Equations that give some unknowns from the rest, in independent blocks of `size` in a row.

    `rows` and `columns` are masks over this rank's part of the whole system.
    """

    rows: np.ndarray
    columns: np.ndarray
    size: int


def local_rows(matrix: Any) -> sparse.csr_array:
    """This rank's rows of a PETSc matrix, without its stored zeros."""
    start, column, value = matrix.getValuesCSR()
    rows = sparse.csr_array((value, column, start), shape=(len(start) - 1, matrix.getSize()[1]))
    rows.eliminate_zeros()
    return rows


def to_petsc(rows: sparse.csr_array, owned_columns: int, comm: Any) -> Any:
    size = ((rows.shape[0], None), (owned_columns, rows.shape[1]))
    index = (rows.indptr.astype(PETSc.IntType, copy=False), rows.indices.astype(PETSc.IntType, copy=False))
    return PETSc.Mat().createAIJ(size, csr=(*index, rows.data), comm=comm)


def multiply(matrix: Any, values: np.ndarray) -> np.ndarray:
    right, left = matrix.createVecs()
    right.array[:] = values
    matrix.mult(right, left)
    product = left.array.copy()
    right.destroy(), left.destroy()
    return product


class _Elimination:
    """A Schur complement: with e the eliminated part and k the kept, S = A_kk − A_ke A_ee⁻¹ A_ek."""

    def __init__(self, matrix: sparse.csr_array, blocks: Blocks, comm: Any) -> None:
        self.rows, self.columns, size = blocks.rows, blocks.columns, blocks.size
        masks = comm.allgather(self.columns)
        gone, first = np.concatenate(masks), sum(int(mask.sum()) for mask in masks[: comm.rank])
        count, kept = int(self.rows.sum()), int((~self.columns).sum())
        upper, lower = matrix[self.rows], matrix[~self.rows]

        diagonal = upper[:, gone].tocoo()
        dense = np.zeros((count // size, size, size))
        dense[diagonal.row // size, diagonal.row % size, (diagonal.col - first) % size] = diagonal.data
        if comm.allreduce(int(not np.isfinite(dense).all() or not np.linalg.slogdet(dense)[0].all())):
            raise LinearFailure
        self._inverse = np.linalg.inv(dense)
        index = np.arange(len(dense) + 1)
        inverse = sparse.bsr_array((self._inverse, index[:-1], index), shape=(count, count)).tocsr()

        self._response = to_petsc((inverse @ upper[:, ~gone]).sorted_indices(), kept, comm)
        self._coupling = to_petsc(lower[:, gone], count, comm)
        product = self._coupling.matMult(self._response)
        self.complement = lower[:, ~gone] - local_rows(product)
        product.destroy()

    def reduce(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        part = (self._inverse @ right[self.rows].reshape(*self._inverse.shape[:2], 1)).ravel()
        return right[~self.rows] - multiply(self._coupling, part), part

    def expand(self, kept: np.ndarray, part: np.ndarray) -> np.ndarray:
        whole = np.empty(len(self.columns))
        whole[~self.columns], whole[self.columns] = kept, part - multiply(self._response, kept)
        return whole

    def destroy(self) -> None:
        self._response.destroy(), self._coupling.destroy()


class LinearSolver:
    """Solves with one matrix until it is given the next. `iterations` counts the KSP's in each solve."""

    def __init__(self, comm: Any, eliminations: Sequence[Blocks], options: Mapping[str, Any]) -> None:
        self._comm, self._blocks, self.options = comm, eliminations, dict(options)
        self._stages: list[_Elimination] = []
        self._ksp: Any = None
        self._prefix = f"abyssfem_{next(_prefixes)}_"
        self.iterations: list[int] = []

    def factor(self, matrix: sparse.csr_array) -> None:
        self._release()
        rows = columns = np.arange(matrix.shape[0])
        for blocks in self._blocks:
            stage = _Elimination(
                matrix, Blocks(blocks.rows[rows], blocks.columns[columns], blocks.size), self._comm
            )
            matrix, rows, columns = stage.complement, rows[~stage.rows], columns[~stage.columns]
            del stage.complement
            self._stages.append(stage)

        # The fields and their equations differ in size by twenty orders of magnitude.
        operator = to_petsc(matrix, matrix.shape[0], self._comm)
        self._scale = 1 / np.maximum(np.sqrt(np.abs(operator.getDiagonal().array)), 1e-150)
        scale = operator.createVecRight()
        scale.array[:] = self._scale
        operator.diagonalScale(scale, scale)

        database = PETSc.Options(self._prefix)
        for name, value in self.options.items():
            database[name] = value
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix(self._prefix)
        self._ksp.setOperators(operator)
        operator.destroy()
        try:
            self._ksp.setFromOptions()
            self._ksp.setUp()
            self._ksp.setUpOnBlocks() if hasattr(self._ksp, "setUpOnBlocks") else None
        except PETSc.Error as error:
            raise InputError(f"petsc: PETSc refuses the options {self.options}: {error}") from None

    def solve(self, right: np.ndarray) -> np.ndarray:
        parts = []
        for stage in self._stages:
            right, part = stage.reduce(right)
            parts.append(part)
        solution, vector = self._ksp.getOperators()[0].createVecs()
        vector.array[:] = right * self._scale
        self._ksp.solve(vector, solution)
        if self._ksp.getConvergedReason() < 0:
            raise LinearFailure
        self.iterations.append(self._ksp.getIterationNumber())
        values = solution.array * self._scale
        solution.destroy(), vector.destroy()
        for stage, part in zip(self._stages[::-1], parts[::-1], strict=True):
            values = stage.expand(values, part)
        return values

    def _release(self) -> None:
        for stage in self._stages:
            stage.destroy()
        self._stages = []
        if self._ksp is not None:
            self._ksp.destroy()
            self._ksp = None
