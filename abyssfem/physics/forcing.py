"""What drives a scalar: its surface condition and its sponges. Every value may vary in space and time."""

from dataclasses import dataclass
from typing import Any

from abyssfem.errors import InputError


@dataclass(frozen=True)
class Surface:
    """The surface condition of buoyancy or of a tracer.

    Args:
        flux: The flux into the ocean, κ ∂c/∂z. For buoyancy it is in m²/s³.
        value: The value held at the surface. The initial buoyancy is zero there.
        piston_velocity: With `value`, restore towards it at this speed (m/s) in place of holding it.
    """

    flux: Any = None
    value: Any = None
    piston_velocity: Any = None

    def __post_init__(self) -> None:
        if self.flux is None and self.value is None:
            raise InputError("surface needs a flux or a value. Give one of them.")
        if self.value is None and self.piston_velocity is not None:
            raise InputError("surface: piston_velocity restores towards a value. Give value too.")
        if self.flux is not None and self.value is not None and self.piston_velocity is None:
            raise InputError(
                "surface: a held value leaves no room for a flux. Remove one, or give piston_velocity."
            )


@dataclass(frozen=True)
class Sponge:
    """Restores buoyancy or a tracer at `rate` (1/s) towards `target`, by default its initial profile."""

    rate: Any
    target: Any = None
