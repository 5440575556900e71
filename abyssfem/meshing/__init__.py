"""Triangle meshes of basins and sections: made from formulas or charts, or read from files.

Lengths are in metres and depths are positive down. Nothing here needs Firedrake.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abyssfem.meshing.meshes import PlanMesh, SectionMesh

if TYPE_CHECKING:
    from abyssfem.meshing.generate.basins import disc, from_chart, rectangle
    from abyssfem.meshing.read.formats import is_mesh
    from abyssfem.meshing.read.msh import write_mesh
    from abyssfem.meshing.read.plans import read_plan
    from abyssfem.meshing.read.sections import read_section
    from abyssfem.meshing.read.summary import describe

__all__ = [
    "PlanMesh",
    "SectionMesh",
    "describe",
    "disc",
    "from_chart",
    "is_mesh",
    "read_plan",
    "read_section",
    "rectangle",
    "write_mesh",
]

# Loaded on first use, because SciPy, shapely, pyproj and meshio take a second to import.
_HOMES = {
    "describe": "read.summary",
    "disc": "generate.basins",
    "from_chart": "generate.basins",
    "is_mesh": "read.formats",
    "read_plan": "read.plans",
    "read_section": "read.sections",
    "rectangle": "generate.basins",
    "write_mesh": "read.msh",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
