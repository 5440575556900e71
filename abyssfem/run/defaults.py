"""The defaults that depend on the case and its mesh. A checkpoint keeps them, so they may change."""

import numpy as np

from abyssfem.config.settings import Settings
from abyssfem.domains.grid import Grid

CONVECTION = 0.1
STABILISATION = 2e-3


def choose(settings: Settings, grid: Grid) -> dict[str, float]:
    """Values for what `settings` leave open."""
    basin, forcing, given = grid.plan is not None, settings.forcing, settings.lateral.stabilisation
    stabilised = basin or (grid.kind == "section" and bool(settings.dynamics.inertia))
    gamma = STABILISATION * stabilised if given is None else given
    chosen = {
        "convection": CONVECTION * bool(basin or forcing.surface or forcing.wind or forcing.sponges),
        "stabilisation": gamma * _share_for_mesh(settings, grid),
        "tolerance": 2e-3 if basin else 3e-4 if settings.dynamics.has_velocity else 1e-3,
    }
    left_out = {key: value for key, value in chosen.items() if settings[key] is None}
    return left_out | {"wave_damping": 0.02 * gamma / STABILISATION}


def _share_for_mesh(settings: Settings, grid: Grid) -> float:
    plan, forcing = grid.plan, settings.forcing
    if plan is None:
        return 1
    if np.ptp(settings.rotation.coriolis(grid.columns.places(0.0))):
        # With more cells across a basin, its western current is faster, and short waves grow in it.
        return min(max(round(len(plan.points) / 5000), 1), 4)
    # Little makes noise on an f-plane, over a floor that needs no smoothing.
    return 1 if plan.smoothing or forcing.wind or forcing.inflow else min(1.0, plan.resolution / 100e3) ** 2
