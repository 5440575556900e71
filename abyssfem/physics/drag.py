"""Laws for the stress at the floor, other than no slip."""

from dataclasses import dataclass
from typing import Any

from abyssfem import units
from abyssfem.units import Quantity


@dataclass(init=False)
class LinearDrag:
    """ν ∂u/∂z = coefficient · u at the floor, with the coefficient in m/s."""

    coefficient: Any

    def __init__(self, coefficient: Quantity) -> None:
        self.coefficient = units.positive(coefficient, "m/s", "floor.coefficient")


@dataclass(init=False)
class RoughFloor:
    """A turbulent layer with ν = 0.4 u* height, over a floor of the given `roughness` height.

    This is the law of Cushman-Roisin and Malačič (1997). `background` is the speed of unresolved flow
    such as tides, which adds to the current's in quadrature. A resolved column holds the log layer
    itself, up to the height at which ν reaches the model's viscosity.
    """

    roughness: Any
    background: Any

    def __init__(self, roughness: Quantity, background: Quantity = 1e-3) -> None:
        self.roughness = units.positive(roughness, "m", "floor.roughness")
        self.background = units.positive(background, "m/s", "floor.background")


FloorLaw = LinearDrag | RoughFloor | None
