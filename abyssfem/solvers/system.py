"""An equation as arrays: its residual, and an approximate inverse of its Jacobian.

A vector holds this rank's values of each field in turn, and last the scalar unknown if there is one.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sparse

from abyssfem._firedrake import fd
from abyssfem.domains.grid import Grid
from abyssfem.physics.equations import Equation
from abyssfem.solvers.assembly import Assembled, constant_matrix
from abyssfem.solvers.elimination import Blocks
from abyssfem.solvers.linear import LinearSolver, Structure
from abyssfem.solvers.matrices import multiply, start_of, to_petsc


def _present(form: Any) -> bool:
    return isinstance(form, fd.Form) and not form.empty()


class System:
    """The equation at one time level: mass · (rate · x + history) + the rest = 0."""

    def __init__(self, grid: Grid, equation: Equation, choices: Sequence[Mapping[str, Any]]) -> None:
        self.grid, self.equation, self.comm = grid, equation, grid.mesh.comm
        state, balances = equation.state, equation.balances
        self.parts = state.subfunctions
        ends = np.cumsum([0, *(part.dat.data_ro.size for part in self.parts)])
        self.fields = [slice(start, end) for start, end in pairwise(ends)]
        self.scalar, self.size = self.fields[0], int(ends[-1])
        self._first = start_of(self.size, self.comm)
        self._basin = "pressure" in equation.names

        self._residual = Assembled(balances.residual, self.comm)
        self._jacobian = Assembled(fd.derivative(balances.residual, state), self.comm)
        self._mass_rows = constant_matrix(equation.mass)
        self._linear_rows = (
            constant_matrix(balances.linear) if _present(balances.linear) else 0 * self._mass_rows
        )
        if self._basin:
            # The continuity equations sum to zero, so this sets p = 0 at one node and changes nothing else.
            pinned = np.zeros(self.size)
            pinned[self.fields[1]] = 1e5 * (grid.layout().position == len(grid.lattice.levels) - 1)
            self._linear_rows = self._linear_rows + self._diagonal(pinned)
        self._mass, self._linear = (
            to_petsc(m, self.size, self.comm) for m in (self._mass_rows, self._linear_rows)
        )
        # In a basin the scalar's linear term is its stabilisation, which the solver is given apart.
        apart = (np.arange(self.size) < self.scalar.stop) & (grid.lattice.kind == "basin")
        self.wide = sparse.diags_array(1.0 * apart) @ self._linear_rows
        self._linear_rows = self._linear_rows - self.wide

        self._fixed = np.zeros(self.size, bool)
        for index, side in balances.fixed:
            part = self.parts[index]
            level = grid.layout(part.function_space()).points[:, -1]
            held = np.isclose(level, 0 if side == "bottom" else grid.lattice.layers, rtol=0, atol=1e-9)
            self._fixed[self.fields[index]] |= np.repeat(held, part.dat.cdim)

        self._gain = self._sink = None
        if _present(equation.gain):
            self._gain = Assembled(equation.gain, self.comm)
            through_walls = equation.gain.integrals_by_type("exterior_facet_vert")
            if equation.scalar.sponges or equation.scalar.restoring or through_walls:
                self._sink = Assembled(fd.derivative(-equation.gain, state), self.comm)
        if equation.unknown is not None:
            self._constraint = Assembled(balances.constraint, self.comm)
            self._constraint_gradient = Assembled(fd.derivative(balances.constraint, state), self.comm)
        self.linear = LinearSolver(self.comm, choices, self._structure())

    def _structure(self) -> Structure | None:
        if self.grid.lattice.kind != "basin":
            return None
        levels = len(self.grid.lattice.levels)
        order = np.arange(self.scalar.stop).reshape(-1, levels)
        if self._basin:
            order = np.column_stack([order, self.fields[1].start + order[:, 0]])
        points = self.grid.layout().points[::levels, :2]
        return Structure(self._eliminations(), order.ravel(), points, self._mass_rows, self.wide)

    def _diagonal(self, values: np.ndarray) -> sparse.csr_array:
        rows = np.flatnonzero(values)
        return sparse.csr_array((values[rows], (rows, rows + self._first)), shape=self._mass_rows.shape)

    def _eliminations(self) -> list[Blocks]:
        """In a basin: u from momentum, p from hydrostatic balance, and Ω from continuity."""
        if not self._basin:
            return []
        levels = len(self.grid.lattice.levels)
        masks = np.zeros((len(self.fields), self.size), bool)
        for mask, part in zip(masks, self.fields, strict=True):
            mask[part] = True
        _, above_floor, omega, *velocity = masks
        above_floor[self.fields[1]] = self.grid.layout().position % levels > 0
        first = [Blocks(u, u, 2 * levels) for u in velocity]
        return [*first, Blocks(omega, above_floor, levels - 1), Blocks(above_floor, omega, levels - 1)]

    def get(self) -> np.ndarray:
        unknown = [] if self.equation.unknown is None else [[float(self.equation.unknown)]]
        return np.concatenate([*(part.dat.data_ro.ravel() for part in self.parts), *unknown])

    def set(self, x: np.ndarray) -> None:
        for part, values in zip(self.parts, self.fields, strict=True):
            part.dat.data_wo.reshape(-1)[:] = x[values]
        if self.equation.unknown is not None:
            self.equation.unknown.assign(x[-1])

    def measure(self, x: np.ndarray) -> np.ndarray:
        """The part of `x` on which errors are judged, in the scalar's units."""
        return np.concatenate(
            [weight * x[self.fields[index]] for index, weight in self.equation.measured.items()]
        )

    def mass(self, x: np.ndarray) -> np.ndarray:
        return np.append(multiply(self._mass, x[: self.size]), 0 * x[self.size :])

    def residual(self, x: np.ndarray, rate: float, history: np.ndarray) -> np.ndarray:
        self.set(x)
        residual = self.mass(rate * x + history)
        fields = x[: self.size]
        residual[: self.size] += self._residual() + multiply(self._linear, fields)
        residual[: self.size][self._fixed] = fields[self._fixed]
        if self.equation.unknown is not None:
            residual[-1] = self._constraint()
        return residual

    def jacobian(self, x: np.ndarray, rate: float) -> sparse.csr_array:
        """All of the Jacobian but `wide`."""
        self.set(x)
        matrix = self._jacobian() + (rate * self._mass_rows + self._linear_rows)
        if self.equation.balances.fixed:
            matrix = sparse.diags_array(1.0 * ~self._fixed) @ matrix + self._diagonal(1.0 * self._fixed)
            matrix.sort_indices()
        return matrix

    def linearise(self, x: np.ndarray, rate: float) -> None:
        self.linear.factor(self.jacobian(x, rate))
        if self.equation.unknown is not None:
            # The unknown borders the matrix. Everything is affine in it, so a difference is exact.
            self._row = self._constraint_gradient()
            step = np.append(np.zeros(self.size), 1e-3)
            column = (self.residual(x + step, 0, 0 * x) - self.residual(x, 0, 0 * x)) / step[-1]
            self._response = self.linear.solve(column[:-1])
            self._pivot = column[-1] - self.comm.allreduce(self._row @ self._response)

    def correction(self, residual: np.ndarray) -> np.ndarray:
        """The inverse of the last Jacobian, applied to `residual`."""
        fields = self.linear.solve(residual[: self.size])
        if self.equation.unknown is None:
            return fields
        unknown = (residual[-1] - self.comm.allreduce(self._row @ fields)) / self._pivot
        return np.append(fields - unknown * self._response, unknown)

    def conserve(self, x: np.ndarray, residual: np.ndarray, step: np.ndarray, rate: float) -> np.ndarray:
        """`x + step`, with the constant added to the scalar that solves the sum of its equations exactly.

        This keeps what an unfinished iteration leaves out of the budget. `residual` is that of `x`.
        """
        total = residual[self.scalar].sum()
        if self._basin:
            # The split advection sums to this multiple of continuity, which is itself not yet zero.
            total -= (self.equation.c.profile.dat.data_ro + x[self.scalar] / 2) @ residual[self.fields[1]]
        slope = rate * self.grid.weights + (0 if self._sink is None else self._sink()[self.scalar])
        excess, stiffness = self.comm.allreduce(np.array([total + slope @ step[self.scalar], slope.sum()]))
        x = x + step
        x[self.scalar] -= excess / stiffness
        return x

    def gain(self) -> float:
        """The rate at which the domain gains the scalar, in the present state."""
        return 0.0 if self._gain is None else self._gain()
