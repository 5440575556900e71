"""Water that enters a basin through one of its boundaries."""

from collections.abc import Sequence
from typing import Any

from abyssfem import units
from abyssfem.config.formula import Formula
from abyssfem.errors import InputError
from abyssfem.physics.mixing import SPACE
from abyssfem.units import Quantity


class Inflow:
    """A steady flow into a basin through the boundary named `boundary`, and as much out again.

    Args:
        boundary: "west", "east", "south" or "north", or a name in the mesh.
        velocity: A field of the speed into the basin, in m/s. With `transport`, only its shape counts.
        transport: The whole inflow, in m³/s or as in "4 Sv".
        b: A field of the entering water's buoyancy. By default it has the initial profile, as tracers do.
        outflow: The boundary by which water leaves, by default `boundary` itself. It leaves at one
            speed, wherever next to none enters.
    """

    def __init__(
        self,
        boundary: str,
        velocity: Any = None,
        transport: Quantity | None = None,
        b: Any = None,
        outflow: str | None = None,
    ) -> None:
        if velocity is None and transport is None:
            raise InputError("inflow needs a velocity or a transport. Give one, or both.")
        self._names: Sequence[str] = (str(boundary), str(outflow or boundary))
        self._velocity = Formula(
            1 if velocity is None else velocity, key="inflow.velocity", unit="m/s", variables=SPACE
        )
        self._transport = (
            None if transport is None else units.positive(transport, "m^3/s", "inflow.transport")
        )
        self._b = None if b is None else Formula(b, key="inflow.b", unit="m/s^2", variables=SPACE)

    def __repr__(self) -> str:
        return (
            f"Inflow({self._names[0]!r}, velocity={self._velocity.text!r}, transport={self._transport}, "
            f"b={self._b and self._b.text!r}, outflow={self._names[1]!r})"
        )
