"""Water that enters a basin through one of its boundaries."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Inflow:
    """A flow into a basin through the boundary named `boundary`.

    Args:
        boundary: "west", "east", "south" or "north", or a name in the mesh.
        velocity: A field of the speed into the basin, in m/s. With `transport`, only its shape counts.
        transport: The whole inflow, in m³/s or as in "4 Sv".
        b: A field of the entering water's buoyancy. By default it has the initial profile, as tracers do.
        outflow: The boundary by which water leaves, as the flow there will. By default it
            goes back through `boundary`, evenly wherever none enters.
    """

    boundary: str
    velocity: Any = 1.0
    transport: Any = None
    b: Any = None
    outflow: str | None = None

    @property
    def text(self) -> str:
        return repr(self)
