"""Triangle meshes of basins and sections: made from formulas or charts, or read from files.

Lengths are in metres and depths are positive down. Nothing here needs Firedrake.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abyssfem.meshing.meshes import PlanMesh, SectionMesh

if TYPE_CHECKING:
    from abyssfem.meshing.formulas import disc, rectangle

__all__ = ["PlanMesh", "SectionMesh", "disc", "rectangle"]

# Loaded on first use, because SciPy, shapely, pyproj and meshio take a second to import.
_HOMES = {
    "disc": "formulas",
    "rectangle": "formulas",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
