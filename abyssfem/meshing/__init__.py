"""Triangle meshes of basins and sections: made from formulas or charts, or read from files.

Lengths are in metres and depths are positive down. Nothing here needs Firedrake.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abyssfem.meshing.meshes import PlanMesh, SectionMesh

if TYPE_CHECKING:
    from abyssfem.meshing.charts import from_chart
    from abyssfem.meshing.formats import is_mesh
    from abyssfem.meshing.formulas import disc, rectangle
    from abyssfem.meshing.plans import read_plan
    from abyssfem.meshing.sections import read_section
    from abyssfem.meshing.summary import describe
    from abyssfem.meshing.writing import write_mesh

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
    "describe": "summary",
    "disc": "formulas",
    "from_chart": "charts",
    "is_mesh": "formats",
    "read_plan": "plans",
    "read_section": "sections",
    "rectangle": "formulas",
    "write_mesh": "writing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
