"""The solver that each equation gets unless the user asks for another."""

from collections.abc import Mapping
from typing import Any

from abyssfem.domains.grid import Grid
from abyssfem.physics.equations import Equation
from abyssfem.solvers.newton import Newton
from abyssfem.solvers.system import System

DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 60,
}


def make_newton(grid: Grid, equation: Equation, petsc: Mapping[str, Any] | None) -> Newton:
    wanted = dict(petsc or {})
    if grid.lattice.kind != "basin":
        choices = [DIRECT | wanted]
        if len(equation.names) == 1 and grid.mesh.comm.size == 1 and not wanted:
            # One scalar seldom needs pivoting, and PETSc's own small solves are several times quicker.
            choices.insert(0, DIRECT | {"pc_factor_mat_solver_type": "petsc"})
        return Newton(System(grid, equation, choices), 1e-7, patience=6, attempts=20)
    return Newton(System(grid, equation, [DIRECT | wanted]), 1e-5, patience=30, attempts=6)
