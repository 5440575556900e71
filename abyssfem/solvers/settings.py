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
# Block ILU over whole columns, with a direct solve on a ninth of them. Newton's iteration does the rest.
ITERATIVE = {
    "ksp_type": "fgmres",
    "ksp_rtol": 0.03,
    "ksp_max_it": 200,
    "ksp_gmres_restart": 100,
    "pc_type": "mg",
    "pc_mg_galerkin": "none",
    "mg_levels_ksp_type": "gmres",
    "mg_levels_ksp_max_it": 3,
    "mg_levels_ksp_pc_side": "right",
    "mg_levels_pc_type": "asm",
    "mg_levels_pc_asm_overlap": 2,
    "mg_levels_sub_pc_type": "ilu",
    "mg_levels_sub_pc_factor_levels": 4,
    **{f"mg_coarse_{name}": value for name, value in DIRECT.items()},
}


def make_newton(grid: Grid, equation: Equation, petsc: Mapping[str, Any] | None) -> Newton:
    wanted = dict(petsc or {})
    if grid.lattice.kind != "basin":
        choices = [DIRECT | wanted]
        if len(equation.names) == 1 and grid.mesh.comm.size == 1 and not wanted:
            # One scalar seldom needs pivoting, and PETSc's own small solves are several times quicker.
            choices.insert(0, DIRECT | {"pc_factor_mat_solver_type": "petsc"})
        return Newton(System(grid, equation, choices), 1e-7, patience=6, attempts=20)
    # The direct solve has been the quicker on every mesh tried, so the iterative one is by request.
    choices = [ITERATIVE | wanted, DIRECT] if wanted.get("pc_type") == "mg" else [DIRECT | wanted]
    return Newton(System(grid, equation, choices), 1e-5, patience=30, attempts=6)
