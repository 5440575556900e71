"""The solver that each equation gets unless the user asks for another."""

from collections.abc import Mapping
from typing import Any

from abyssfem.domains.grid import Grid
from abyssfem.domains.inertial_grid import InertialGrid
from abyssfem.errors import InputError
from abyssfem.physics.equations import Equation
from abyssfem.solvers.linear import BY_COLUMNS
from abyssfem.solvers.newton import Newton
from abyssfem.solvers.system import System

DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 60,
}
ITERATIVE = {
    "ksp_type": "gmres",
    # Newton's iteration finds the other digits.
    "ksp_rtol": 0.25,
    "ksp_max_it": 100,
    "ksp_gmres_restart": 50,
    "pc_type": BY_COLUMNS,
    "patch_ksp_type": "preonly",
    "patch_pc_type": "asm",
    "patch_pc_asm_overlap": 2,
    "patch_sub_pc_type": "lu",
    "patch_sub_pc_factor_mat_ordering_type": "nd",
    **{f"{part}_{name}": value for part in ("coarse", "floor") for name, value in DIRECT.items()},
}
# Up to this many columns the direct solve is the quicker on one rank. It gains less from further ranks.
DIRECT_COLUMNS = 8000


def make_newton(
    grid: Grid, equation: Equation, petsc: Mapping[str, Any] | None, tolerance: float, sharp: bool
) -> Newton:
    """`tolerance` is that of a step. A `sharp` equation has a closure that switches on and off."""
    wanted = dict(petsc or {})
    if grid.lattice.kind == "basin":
        large = len(grid.lattice.edges) * grid.mesh.comm.size > DIRECT_COLUMNS
        iterative = wanted.get("pc_type", BY_COLUMNS if large else "lu") == BY_COLUMNS
        choices = [ITERATIVE | wanted, DIRECT] if iterative else [DIRECT | wanted]
        return Newton(System(grid, equation, choices), 1e-5, patience=30, attempts=6)

    if wanted.get("pc_type") == BY_COLUMNS:
        raise InputError(f'petsc: pc_type = "{BY_COLUMNS}" is for basins. Remove it.')
    inertial = isinstance(grid, InertialGrid)
    # Minimum degree orders an inertial section's matrix for half the work of the default.
    choices = [DIRECT | ({"mat_mumps_icntl_7": 0} if inertial else {}) | wanted]
    if len(equation.names) == 1 and grid.mesh.comm.size == 1 and not wanted:
        # One scalar seldom needs pivoting, and PETSc's own small solves are several times quicker.
        choices.insert(0, DIRECT | {"pc_factor_mat_solver_type": "petsc"})
    # Where cells at the edge of turbulence switch, each further digit would cost a Jacobian.
    goal = tolerance / (3 if inertial else 100) if sharp else 1e-7
    return Newton(System(grid, equation, choices), goal, patience=6, attempts=20)
