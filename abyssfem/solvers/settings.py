"""The solver that each equation gets unless the user asks for another."""

from collections.abc import Mapping
from typing import Any

from abyssfem.domains.grid import Grid
from abyssfem.physics.equations import Equation
from abyssfem.solvers.newton import Newton
from abyssfem.solvers.system import System
import os


def make_newton(grid: Grid, equation: Equation, petsc: Mapping[str, Any] | None) -> Newton:
    system = System(grid, equation, petsc)
    if grid.lattice.kind == "basin":
        return Newton(
            system,
            tolerance=float(os.environ.get("NTOL", 1e-5)),
            patience=int(os.environ.get("PAT", 30)),
            attempts=6,
        )
    return Newton(system, tolerance=1e-7, patience=6, attempts=20)
