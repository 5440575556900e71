"""Ready-made closures, in which shear and stratification set the mixing. They take UFL and NumPy alike."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from abyssfem import units
from abyssfem.errors import InputError
from abyssfem.units import Quantity

KARMAN = 0.4


def positive_part(value: Any) -> Any:
    return (value + abs(value)) / 2


class Turbulence(ABC):
    """Mixing that falls to `background` where the shear is too weak to overturn the water."""

    background: Any

    @abstractmethod
    def __call__(self, state: Any) -> Any:
        """The mixing, in m²/s, for a `State`."""

    @property
    def floor_scale(self) -> float:
        """The height, in metres, below which layers need get no thinner."""
        return 10.0


@dataclass(init=False)
class Richardson(Turbulence):
    """The closure of MacCready and Rhines (1993), in m²/s.

    It is `turbulent` where Ri = N²/S² is below `lower`, `background` above `upper`, and linear between.
    """

    turbulent: Any
    background: Any
    lower: Any
    upper: Any

    def __init__(
        self, turbulent: Quantity = 1e-2, background: Quantity = 1e-4, lower: float = 0.2, upper: float = 0.3
    ) -> None:
        self.turbulent = units.positive(turbulent, "m^2/s", "turbulent")
        self.background = units.positive(background, "m^2/s", "background")
        self.lower = units.non_negative(lower, "", "lower")
        self.upper = units.positive(upper, "", "upper")
        if self.upper <= self.lower:
            raise InputError(f"upper = {upper} must be above lower = {lower}. Widen the range of Ri.")
        if self.turbulent < self.background:
            raise InputError(f"turbulent = {turbulent} is below background = {background}. Swap them.")

    def __call__(self, state: Any) -> Any:
        # Dividing last keeps a huge Ri from swamping the ramp in round-off.
        shear = state.S2 + 1e-20
        span = (self.upper - self.lower) * shear
        share = 1 - positive_part(span - positive_part(self.upper * shear - state.N2)) / span
        return self.background + (self.turbulent - self.background) * share


@dataclass(init=False)
class MixingLength(Turbulence):
    """background + ℓ² √(S² − N²/critical) where that is real, in m²/s.

    Args:
        length: The largest ℓ. Near the floor ℓ is 0.4 (height + roughness).
        background: The mixing of still water.
        critical: The Richardson number above which turbulence dies.
        roughness: How far the floor lies above the level where ℓ would vanish. Under a
            LinearDrag, it is the height of the flow to which the coefficient refers.
        onset: The root starts with an infinite slope, which no implicit step could follow. It is
            rounded off where its argument is below about this fraction of S².
    """

    length: Any
    background: Any
    critical: Any
    roughness: Any
    onset: Any

    def __init__(
        self,
        length: Quantity = 5.0,
        background: Quantity = 1e-5,
        critical: float = 0.25,
        roughness: Quantity = 0.5,
        onset: float = 0.5,
    ) -> None:
        self.length = units.positive(length, "m", "length")
        self.background = units.positive(background, "m^2/s", "background")
        self.critical = units.positive(critical, "", "critical")
        self.roughness = units.positive(roughness, "m", "roughness")
        self.onset = units.positive(onset, "", "onset")

    def __call__(self, state: Any) -> Any:
        wall = KARMAN * (state.height + self.roughness)
        excess = positive_part(state.S2 - state.N2 / self.critical)
        size = excess**2 + (self.onset * state.S2) ** 2 + 1e-20
        return self.background + (wall / (1 + wall / self.length)) ** 2 * excess**2 / size**0.75

    @property
    def floor_scale(self) -> float:
        return min(10.0, 8 * self.roughness)
