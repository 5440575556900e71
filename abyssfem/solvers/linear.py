"""Linear solves with PETSc, after eliminating the unknowns that belong to one column or cell."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse

from abyssfem._firedrake import PETSc
from abyssfem.errors import InputError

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


def to_petsc(rows: sparse.csr_array, owned_columns: int, comm: Any, block: int = 1) -> Any:
    size = ((rows.shape[0], None), (owned_columns, rows.shape[1]))
    index = (rows.indptr.astype(PETSc.IntType, copy=False), rows.indices.astype(PETSc.IntType, copy=False))
    return PETSc.Mat().createAIJ(size, block, csr=(*index, rows.data), comm=comm)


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
    """Solves with one matrix until it is given the next.

    `choices` are sets of PETSc options: when a solve fails, the next set takes over for that matrix.
    `columns` counts this rank's columns in a basin.
    """

    def __init__(
        self,
        comm: Any,
        eliminations: Sequence[Blocks],
        choices: Sequence[Mapping[str, Any]],
        columns: int | None,
    ) -> None:
        self._comm, self._blocks, self._choices, self._columns = comm, eliminations, choices, columns
        self._stages: list[_Elimination] = []
        self._ksp: Any = None
        self._choice = 0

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
        self._choice = 0
        self._set_up(self._prepared(matrix))

    def _prepared(self, matrix: sparse.csr_array) -> Any:
        """The matrix for PETSc, scaled to a unit diagonal and, in a basin, ordered by column."""
        count, comm = matrix.shape[0], self._comm
        first = comm.scan(count) - count
        self._order, self._block = np.arange(count), 1
        if (columns := self._columns) is not None:
            self._block = comm.allreduce(count) // comm.allreduce(columns)
            scalar, floor = np.split(self._order, [count - columns * bool(self._stages)])
            self._order = np.hstack([scalar.reshape(columns, -1), floor.reshape(columns, -1)]).ravel()

        diagonal = matrix.diagonal(first)
        self._right = 1 / np.maximum(np.sqrt(np.abs(diagonal)), 1e-150)
        self._left = np.copysign(self._right, diagonal)
        if self._stages:
            # Weigh the floor's pressure against buoyancy so that their coupling is skew.
            is_floor = np.arange(count) >= len(scalar)
            weights, flags = (np.concatenate(comm.allgather(part)) for part in (self._right, is_floor))
            size = abs(matrix)
            onto_scalar = self._right[~is_floor] @ (size @ (weights * flags))[~is_floor]
            onto_floor = self._right[is_floor] @ (size @ (weights * ~flags))[is_floor]
            sums = comm.allreduce(np.array([onto_scalar, onto_floor])) + 1e-300
            balance = np.clip(np.sqrt(sums[1] / sums[0]), 1e-6, 1e6)
            self._right[is_floor] *= balance
            self._left[is_floor] /= balance

        weights = np.concatenate(comm.allgather(self._right))
        place = np.concatenate(comm.allgather(first + np.argsort(self._order)))
        values = matrix.data * np.repeat(self._left, np.diff(matrix.indptr)) * weights[matrix.indices]
        scaled = sparse.csr_array((values, place[matrix.indices], matrix.indptr), matrix.shape)[self._order]
        scaled.sort_indices()
        return to_petsc(scaled, count, comm, self._block)

    def _set_up(self, operator: Any) -> None:
        options, prefix = self._choices[self._choice], f"abyssfem_{next(_prefixes)}_"
        database = PETSc.Options(prefix)
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(operator)
        try:
            for name, value in options.items():
                database[name] = value
            self._ksp.setFromOptions()
            self._ksp.setUp()
        except PETSc.Error as error:
            raise InputError(f"petsc: PETSc refuses the options {dict(options)}: {error}") from None
        self._options = [(database, name) for name in options]

    def solve(self, right: np.ndarray) -> np.ndarray:
        parts = []
        for stage in self._stages:
            right, part = stage.reduce(right)
            parts.append(part)
        values = np.empty(len(right))
        values[self._order] = self._solve_scaled((right * self._left)[self._order])
        values *= self._right
        for stage, part in zip(self._stages[::-1], parts[::-1], strict=True):
            values = stage.expand(values, part)
        return values

    def _solve_scaled(self, right: np.ndarray) -> np.ndarray:
        operator = self._ksp.getOperators()[0]
        solution, vector = operator.createVecs()
        vector.array[:] = right
        self._ksp.solve(vector, solution)
        values = solution.array.copy()
        solution.destroy(), vector.destroy()
        if self._ksp.getConvergedReason() > 0:
            return values
        if self._choice == len(self._choices) - 1 or not np.isfinite(self._comm.allreduce(right.sum())):
            raise LinearFailure
        self._choice += 1
        self._ksp.destroy()
        self._set_up(operator)
        return self._solve_scaled(right)

    def _release(self) -> None:
        for stage in self._stages:
            stage.destroy()
        self._stages = []
        if self._ksp is not None:
            self._ksp.destroy()
            self._ksp = None
            for database, name in self._options:
                database.delValue(name)
        if self._comm.size > 1:
            # Parallel objects that Python has dropped wait for this.
            PETSc.garbage_cleanup(self._comm)
