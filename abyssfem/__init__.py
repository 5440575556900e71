"""A finite-element model of the abyssal ocean's circulation, with effective boundary layers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abyssfem._version import __version__
from abyssfem.errors import InputError, SolveError

if TYPE_CHECKING:
    from abyssfem.diagnostics.profile import profile
    from abyssfem.domains.basin import Basin
    from abyssfem.domains.column import Column
    from abyssfem.domains.section import Axisymmetric, Section
    from abyssfem.model import Model
    from abyssfem.physics.forcing import Sponge, Surface
    from abyssfem.physics.mixing import BottomIntensified, Closure, Gridded
    from abyssfem.physics.tracers import Tracer, dye, ideal_age

__all__ = [
    "Axisymmetric",
    "Basin",
    "BottomIntensified",
    "Closure",
    "Column",
    "Gridded",
    "InputError",
    "Model",
    "Section",
    "SolveError",
    "Sponge",
    "Surface",
    "Tracer",
    "__version__",
    "dye",
    "ideal_age",
    "profile",
]

# Each name is loaded on first use, so that the command line starts at once.
_HOMES = {
    "diagnostics.profile": "profile",
    "domains.basin": "Basin",
    "domains.column": "Column",
    "domains.section": "Axisymmetric Section",
    "model": "Model",
    "physics.forcing": "Sponge Surface",
    "physics.mixing": "BottomIntensified Closure Gridded",
    "physics.tracers": "Tracer dye ideal_age",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
