"""A finite-element model of the abyssal ocean's circulation, with effective boundary layers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abyssfem._version import __version__
from abyssfem.errors import InputError, SolveError

if TYPE_CHECKING:
    from abyssfem import theory
    from abyssfem.analysis.budgets import energy_budget, transformation
    from abyssfem.analysis.profile import profile
    from abyssfem.analysis.results import period_mean, shutdown_time
    from abyssfem.analysis.transports import overturning, transport
    from abyssfem.analysis.vtk import write_vtk
    from abyssfem.domains.basin import Basin
    from abyssfem.domains.column import Column
    from abyssfem.domains.section import Axisymmetric, Section
    from abyssfem.model import Model
    from abyssfem.physics.drag import LinearDrag, RoughFloor
    from abyssfem.physics.forcing import Sponge, Surface
    from abyssfem.physics.inflow import Inflow
    from abyssfem.physics.mixing import BottomIntensified, Closure, Gridded
    from abyssfem.physics.tracers import Tracer, dye, ideal_age
    from abyssfem.physics.turbulence import MixingLength, Richardson
    from abyssfem.plots import plot

__all__ = [
    "Axisymmetric",
    "Basin",
    "BottomIntensified",
    "Closure",
    "Column",
    "Gridded",
    "Inflow",
    "InputError",
    "LinearDrag",
    "MixingLength",
    "Model",
    "Richardson",
    "RoughFloor",
    "Section",
    "SolveError",
    "Sponge",
    "Surface",
    "Tracer",
    "__version__",
    "dye",
    "energy_budget",
    "ideal_age",
    "overturning",
    "period_mean",
    "plot",
    "profile",
    "shutdown_time",
    "theory",
    "transformation",
    "transport",
    "write_vtk",
]

# Each name is loaded on first use, so that the command line starts at once.
_HOMES = {
    "analysis.budgets": "energy_budget transformation",
    "analysis.results": "period_mean shutdown_time",
    "analysis.transports": "overturning transport",
    "analysis.profile": "profile",
    "domains.basin": "Basin",
    "domains.column": "Column",
    "domains.section": "Axisymmetric Section",
    "model": "Model",
    "plots": "plot",
    "analysis.vtk": "write_vtk",
    "physics.drag": "LinearDrag RoughFloor",
    "physics.inflow": "Inflow",
    "physics.forcing": "Sponge Surface",
    "physics.mixing": "BottomIntensified Closure Gridded",
    "physics.tracers": "Tracer dye ideal_age",
    "physics.turbulence": "MixingLength Richardson",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module(f"{__name__}.theory")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
