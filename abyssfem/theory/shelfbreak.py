"""Scalings for the jet at a shelfbreak: Benthuysen (2010), chapter 4."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Shelfbreak:
    """A `current` over a shelf of the given `depth` and linear `drag` (m/s), beside a `slope`.

    `slip` is the speed on the floor over the current's, and `richardson` that of the mixed layer.
    """

    f: float
    N2: float
    slope: float
    current: float
    depth: float
    drag: float
    slip: float = math.sqrt(0.4)
    richardson: float = 0.25

    @property
    def burger(self) -> float:
        return self.N2 * (self.slope / self.f) ** 2

    @property
    def arrested_height(self) -> float:
        gamma = (1 + math.sqrt(1 + 4 * self.richardson * self.burger)) / 2
        return gamma * self.current * self.f / (self.N2 * self.slope)

    @property
    def transport(self) -> float:
        """The size of the shelf's Ekman transport."""
        return self.drag * self.slip * self.current / self.f

    @property
    def upwelling_width(self) -> float:
        return self.arrested_height / self.slope

    @property
    def upwelling(self) -> float:
        return self.transport / self.upwelling_width

    @property
    def arrest_time(self) -> float:
        return (1 + self.burger) * self.arrested_height / (2 * self.slip * self.drag * self.burger)

    @property
    def vorticity_time(self) -> float:
        """How long the upwelling takes to make a vorticity of −0.1 f."""
        return 0.1 * self.depth / self.upwelling

    def jet_time(self, width: float) -> float:
        """T_j, for a jet of the given `width`."""
        return self.depth * self.current / (self.f * width * self.upwelling)
