"""Linear solves with PETSc, after eliminating the unknowns that belong to one column or cell."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse

from abyssfem._firedrake import PETSc
from abyssfem.errors import InputError, SolveError
from abyssfem.solvers.elimination import Blocks, Elimination
from abyssfem.solvers.matrices import LinearFailure, placing, product, to_petsc
from abyssfem.solvers.preconditioner import ColumnBlocks, ColumnPreconditioner

BY_COLUMNS = "columns"
_prefixes = itertools.count()
# MUMPS's INFOG(1) when it cannot get memory, and when it outgrows its own estimate plus a margin.
_NO_MEMORY, _NO_MARGIN = (-5, -7, -13, -19), (-8, -9, -11, -12, -14, -15, -17, -20)
_MARGIN = "mat_mumps_icntl_14"
_PETSC_NO_MEMORY = 55


@dataclass(frozen=True)
class Structure:
    """What equations whose unknowns come in columns offer a solver.

    `order` lists the unknowns that outlast the `eliminations`, column by column, and `scales` their sizes.
    `wide` is the constant part of the matrix, among those, that couples columns which do not touch.
    If it is `slight`, a narrow stand-in will do for it, which makes the factors several times cheaper.
    """

    eliminations: Sequence[Blocks]
    order: np.ndarray
    scales: np.ndarray
    points: np.ndarray
    mass: sparse.csr_array
    wide: sparse.csr_array
    slight: bool


class LinearSolver:
    """Solves with one matrix until it is given the next.

    `choices` are sets of PETSc options: when a solve fails, the next set takes over for that matrix.
    `used` names the options that PETSc has read.
    """

    def __init__(self, comm: Any, choices: Sequence[Mapping[str, Any]], structure: Structure | None) -> None:
        self._comm, self._choices, self._structure = comm, [dict(each) for each in choices], structure
        self._used: set[str] = set()
        self._options: list[tuple[Any, str]] = []
        self._stages: list[Elimination] = []
        self._ksp: Any = None
        self._parts: list[Any] = []
        self._preconditioner: ColumnPreconditioner | None = None
        self.solves = self.iterations = self.fallbacks = 0
        if structure is not None:
            order = structure.order
            select = placing(order, structure.mass.shape[0], comm)
            mass, self._wide = (
                product(m[order], select, len(order), comm) for m in (structure.mass, structure.wide)
            )
            self._columns = ColumnBlocks(structure.points, mass, bool(structure.eliminations), comm)
            self._narrow = self._columns.narrowed(self._wide)
            if structure.slight:
                self._wide = self._narrow

    @property
    def used(self) -> set[str]:
        return self._used | {name for database, name in self._options if database.used(name)}

    def factor(self, matrix: sparse.csr_array) -> None:
        """Take `matrix`, to which the structure's wide part is still to be added."""
        self._release()
        if self._structure is None:
            diagonal = matrix.diagonal(self._comm.scan(matrix.shape[0]) - matrix.shape[0])
            operator = to_petsc(matrix, matrix.shape[0], self._comm)
            self._right = 1 / np.maximum(np.sqrt(np.abs(diagonal)), 1e-150)
            self._left = np.copysign(self._right, diagonal)
        else:
            matrix, columns = self._eliminated(matrix, self._structure), self._columns
            operator = to_petsc(matrix + self._wide, matrix.shape[0], self._comm, columns.block)
            self._right = self._structure.scales
            diagonal = operator.getDiagonal().array
            self._left = 1 / (self._right * np.where(diagonal == 0, 1, diagonal))
        self._choice = 0
        self._set_up(self._scaled(operator), matrix)

    def _eliminated(self, matrix: sparse.csr_array, structure: Structure) -> sparse.csr_array:
        rows = columns = np.arange(matrix.shape[0])
        for whole in structure.eliminations:
            blocks = Blocks(whole.rows[rows], whole.columns[columns], whole.size)
            kept = np.flatnonzero(~blocks.rows), np.flatnonzero(~blocks.columns)
            if whole is structure.eliminations[-1]:
                kept = np.searchsorted(rows, structure.order), np.searchsorted(columns, structure.order)
            self._stages.append(Elimination(matrix, blocks, kept, self._comm))
            matrix, rows, columns = self._stages[-1].complement(), rows[kept[0]], columns[kept[1]]
        return matrix

    def _scaled(self, operator: Any) -> Any:
        """`operator`, with a unit diagonal."""
        right, left = operator.createVecs()
        right.array[:], left.array[:] = self._right, self._left
        operator.diagonalScale(left, right)
        right.destroy(), left.destroy()
        return operator

    def _set_up(self, operator: Any, matrix: sparse.csr_array | None = None) -> None:
        options, prefix = self._choices[self._choice], f"abyssfem_{next(_prefixes)}_"
        database, by_columns = PETSc.Options(prefix), options["pc_type"] == BY_COLUMNS
        self._options, self._parts = [(database, name) for name in options], []

        def make(part: str, operator: Any) -> Any:
            ksp = PETSc.KSP().create(self._comm)
            ksp.setOptionsPrefix(prefix + part)
            ksp.setOperators(operator)
            ksp.setFromOptions()
            self._parts.append(ksp)
            return ksp

        with self._explained():
            for name, value in options.items():
                database[name] = "python" if by_columns and name == "pc_type" else value
            self._ksp = make("", operator)
            if by_columns:
                narrow = to_petsc(matrix + self._narrow, len(self._left), self._comm, self._columns.block)
                scales = narrow.createVecLeft()
                scales.array[:] = 1 / self._left
                self._preconditioner = ColumnPreconditioner(self._columns, self._scaled(narrow), scales, make)
                self._ksp.pc.setPythonContext(self._preconditioner)
                narrow.destroy(), scales.destroy()
            self._ksp.setUp()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except PETSc.Error as error:
            cause = str(error).splitlines()[-1].removeprefix(f"[{self._comm.rank}] ")
            if error.ierr == _PETSC_NO_MEMORY:
                raise MemoryError(f"PETSc says: {cause}") from None
            if found := re.search(r"INFOG\(1\)=(-\d+)", str(error)):
                _check_memory(int(found[1]))
            raise InputError(f"petsc: PETSc refuses these options. {cause}") from None

    def _mumps_status(self) -> int:
        failed = [k.pc for k in self._parts if k.pc.getType() == "lu" and k.pc.getFailedReason()]
        factors = [pc.getFactorMatrix() for pc in failed if pc.getFactorSolverType() == "mumps"]
        codes = [factor.getMumpsInfog(1) for factor in factors]
        return min(self._comm.allgather(min(codes, default=0)))

    def solve(self, right: np.ndarray) -> np.ndarray:
        parts = []
        for stage in self._stages:
            right, part = stage.reduce(right)
            parts.append(part)
        values = self._right * self._solve_scaled(right * self._left)
        for stage, part in zip(self._stages[::-1], parts[::-1], strict=True):
            values = stage.expand(values, part)
        return values

    def _solve_scaled(self, right: np.ndarray) -> np.ndarray:
        operator = self._ksp.getOperators()[0]
        solution, vector = operator.createVecs()
        vector.array[:] = right
        with self._explained():
            self._ksp.solve(vector, solution)
        values = solution.array.copy()
        solution.destroy(), vector.destroy()
        self.solves, self.iterations = self.solves + 1, self.iterations + self._ksp.getIterationNumber()
        if self._ksp.getConvergedReason() > 0:
            return values
        status, options = self._mumps_status(), self._choices[self._choice]
        last = self._choice == len(self._choices) - 1
        if status in _NO_MARGIN and options["pc_type"] == "lu" and options.get(_MARGIN) in (60, 240):
            # Pivoting has filled the default margin, which is no shortage of memory.
            options[_MARGIN] *= 4
        else:
            if last or status in _NO_MEMORY:
                _check_memory(status)
            if last or not np.isfinite(self._comm.allreduce(right.sum())):
                raise LinearFailure
            self._choice, self.fallbacks = self._choice + 1, self.fallbacks + 1
        self._release_solver()
        self._set_up(operator)
        return self._solve_scaled(right)

    def _release_solver(self) -> None:
        if self._preconditioner is not None:
            self._preconditioner.release()
        if self._ksp is not None:
            self._ksp.destroy()
        self._used = self.used
        while self._options:
            database, name = self._options.pop()
            database.delValue(name)
        self._ksp = self._preconditioner = None

    def _release(self) -> None:
        for stage in self._stages:
            stage.destroy()
        self._stages = []
        self._release_solver()
        if self._comm.size > 1:
            # Parallel objects that Python has dropped wait for this.
            PETSc.garbage_cleanup(self._comm)


def _check_memory(status: int) -> None:
    """Stop at once if that is what MUMPS lacks, since no shorter step would help."""
    if status in _NO_MARGIN:
        cure = f"Raise the petsc option {_MARGIN}, its margin in percent, and remove mat_mumps_icntl_23."
    elif status == -19:
        cure = "Raise or remove the petsc option mat_mumps_icntl_23, its limit in MB."
    elif status in _NO_MEMORY:
        cure = (
            "Use more memory, more machines or a coarser mesh. "
            f'In a basin, the petsc option pc_type = "{BY_COLUMNS}" needs less.'
        )
    else:
        return
    raise SolveError(f"The direct solver MUMPS ran out of memory (INFOG(1) = {status}). {cure}")
