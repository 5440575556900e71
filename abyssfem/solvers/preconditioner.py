"""A preconditioner for unknowns that come in whole columns.

It takes three steps: a solve on coarse columns, solves on overlapping patches of the map, and a
solve for the columns' ends alone. Only the patches need work of the mesh's full size, and each is small.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sparse

from abyssfem._firedrake import PETSc
from abyssfem.solvers.matrices import placing, product, start_of, to_petsc

PATCH_COLUMNS = 800
# Between what a wide term does to the shortest waves and to long ones.
_DIFFUSION = 0.5


class ColumnBlocks:
    """This rank's columns: their `points`, their `block` of unknowns each, and which of them touch.

    `mass` is the scalar's mass matrix. A block `ends` in one unknown of another field, if any
    is left, such as a pressure on the floor.
    """

    def __init__(self, points: np.ndarray, mass: sparse.csr_array, ends: bool, comm: Any) -> None:
        self.points, self.ends, self.comm = points, ends, comm
        self.block = mass.shape[0] // len(points)
        self.first = start_of(len(points), comm)
        entries = mass.tocoo()
        index = (entries.row // self.block, entries.col // self.block)
        shape = (len(points), mass.shape[1] // self.block)
        self._touching = 1.0 * (sparse.csr_array((np.ones(entries.nnz), index), shape=shape) > 0)

    def narrowed(self, wide: sparse.csr_array) -> sparse.csr_array:
        """A diffusion between touching columns, to stand for `wide`, which reaches twice as far."""
        entries, block = wide.tocoo(), self.block
        if not entries.nnz:
            return wide
        near = self._touching[entries.row // block, entries.col // block] > 0
        own = (self.first + entries.row // block) * block + entries.col % block
        index = (entries.row, np.where(near, entries.col, own))
        return sparse.csr_array((_DIFFUSION * entries.data, index), shape=entries.shape)

    def interpolation(self) -> tuple[sparse.csr_array, int]:
        """From coarse unknowns, by smoothed aggregation of columns, and how many this rank has."""
        count, comm = len(self.points), self.comm
        near = self._touching[:, self.first : self.first + count]
        group, groups = np.full(count, -1), 0
        for members in np.split(near.indices, near.indptr[1:-1]):
            if (group[members] < 0).all():
                group[members], groups = groups, groups + 1
        # A column that is left over was passed by because it touches a group.
        group = np.where(group < 0, np.maximum.reduceat(group[near.indices], near.indptr[:-1]), group)
        index = (np.arange(count), start_of(groups, comm) + group)
        member = sparse.csr_array((np.ones(count), index), shape=(count, comm.allreduce(groups)))
        mean = sparse.diags_array(1 / self._touching.sum(axis=1)) @ self._touching
        weights = product(mean, member, groups, comm)
        return sparse.kron(weights, sparse.eye_array(self.block), format="csr"), groups * self.block

    def patches(self) -> list[np.ndarray]:
        """This rank's columns in compact sets, numbered among everyone's."""

        def cut(columns: np.ndarray, pieces: int) -> list[np.ndarray]:
            if pieces == 1:
                return [self.first + np.sort(columns)]
            points, half = self.points[columns], pieces // 2
            order = columns[np.argsort(points[:, np.ptp(points, axis=0).argmax()])]
            middle = len(order) * half // pieces
            return cut(order[:middle], half) + cut(order[middle:], pieces - half)

        return cut(np.arange(len(self.points)), math.ceil(len(self.points) / PATCH_COLUMNS))


class _Step:
    """A correction by `solver`, on the unknowns that `restriction` and `interpolation` lead to and from.

    `rows` is the restricted matrix, which a first step can do without.
    """

    def __init__(self, solver: Any, rows: Any, restriction: Any = None, interpolation: Any = None) -> None:
        solver.setUp()
        self._parts = solver, rows, restriction, interpolation, *solver.getOperators()[0].createVecs()

    def correct(self, right: Any, solution: Any) -> None:
        solver, rows, restriction, interpolation, change, residual = self._parts
        if restriction is None:
            right.copy(residual)
        else:
            restriction.mult(right, residual)
        if rows is not None:
            rows.mult(solution, change)
            residual.axpy(-1, change)
        solver.solve(residual, change)
        if interpolation is None:
            solution.axpy(1, change)
        else:
            interpolation.multAdd(change, solution, solution)

    def release(self) -> None:
        for part in self._parts:
            if part is not None:
                part.destroy()


class ColumnPreconditioner:
    """A PETSc preconditioner for `matrix`, in which only touching columns are coupled.

    `make` returns a KSP for a matrix, with the options of a given prefix.
    """

    def __init__(
        self, columns: ColumnBlocks, matrix: Any, scales: Any, make: Callable[[str, Any], Any]
    ) -> None:
        comm, block, size = columns.comm, columns.block, matrix.getLocalSize()[0]
        blocked = matrix.convert("baij", PETSc.Mat())

        rows, count = columns.interpolation()
        interpolation = to_petsc(rows, count, comm, block)
        restriction = interpolation.copy()
        # The coarse equations are sums of the equations as they were before they were scaled.
        restriction.diagonalScale(L=scales)
        restriction.transpose()
        coarse = restriction.matMatMult(matrix, interpolation)
        self._steps = [_Step(make("coarse_", coarse), None, restriction, interpolation)]

        patches = make("patch_", blocked)
        sets = [
            PETSc.IS().createBlock(block, each.astype(PETSc.IntType), PETSc.COMM_SELF)
            for each in columns.patches()
        ]
        overlap = PETSc.Options(patches.getOptionsPrefix()).getInt("pc_asm_overlap")
        patches.pc.setASMLocalSubdomains(len(sets), sets)
        patches.pc.setASMOverlap(overlap)
        self._steps.append(_Step(patches, blocked))

        if columns.ends:
            floor = np.arange(block - 1, size, block)
            place = to_petsc(placing(floor, size, comm), len(floor), comm)
            pick = place.transpose(PETSc.Mat())
            rows = pick.matMult(matrix)
            self._steps.append(_Step(make("floor_", rows.matMult(place)), rows, pick, place))

    def apply(self, _: Any, right: Any, solution: Any) -> None:
        solution.zeroEntries()
        for step in self._steps:
            step.correct(right, solution)

    def release(self) -> None:
        for step in self._steps:
            step.release()
