"""Ways to give a diffusivity or a viscosity, beyond numbers and formulas."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from abyssfem import units
from abyssfem.config.formula import Formula, describe
from abyssfem.errors import InputError
from abyssfem.physics.turbulence import Turbulence
from abyssfem.units import Quantity

SPACE = ("x", "y", "z", "height", "r", "depth", "lon", "lat")


@dataclass(init=False)
class BottomIntensified:
    """background + excess · exp(−height/scale), in m²/s."""

    background: float
    excess: float
    scale: float

    def __init__(self, background: Quantity, excess: Quantity, scale: Quantity = 200.0) -> None:
        self.background = units.non_negative(background, "m^2/s", "background")
        self.excess = units.non_negative(excess, "m^2/s", "excess")
        self.scale = units.positive(scale, "m", "scale")

    def __call__(self, height: np.ndarray) -> np.ndarray:
        return self.background + self.excess * np.exp(-height / self.scale)


@dataclass(frozen=True)
class Gridded:
    """A diffusivity or viscosity from a map: a NetCDF path or an xarray object.

    The map is horizontal, or has a third axis of depth or of height above the floor.
    It is multiplied by `times`, a formula such as "exp(-height/200)", and `plus` is added.
    """

    source: Any
    variable: str | None = None
    times: Any = 1.0
    plus: Any = 0.0


class State(NamedTuple):
    """What a closure may depend on, as UFL expressions. `b` and `N2` are the totals of the moment."""

    x: Any
    y: Any
    z: Any
    height: Any
    depth: Any
    f: Any
    b: Any
    N2: Any
    S2: Any


@dataclass(frozen=True)
class Closure:
    """A diffusivity or viscosity that follows the flow: `function(state)` returns UFL, in m²/s.

    `state` has x, y, z, height, depth, f, b, N2 and the squared shear S2, which is the thermal wind's
    unless velocity is an unknown. The result must be positive, and should be smooth.
    """

    function: Callable[[State], Any]


class Coefficient:
    """A diffusivity or viscosity in any of its forms, with its values in water at rest."""

    def __init__(self, value: Any, key: str) -> None:
        self.key, self.notes = key, list[str]()
        self.turbulence = value if isinstance(value, Turbulence) else None
        self.closure = value.function if isinstance(value, Closure) else self.turbulence
        self._map: Any = None
        if isinstance(value, PathLike) or (
            isinstance(value, str) and value.lower().endswith((".nc", ".grd"))
        ):
            value = Gridded(value)
        if self.turbulence is not None:
            self.text = repr(value)
        elif self.closure is not None:
            self.text = f"closure {describe(self.closure)}"
        elif isinstance(value, Gridded):
            self._read(value)
        else:
            self._formula = self._field(value, key, "m^2/s")
            self.text = self._formula.text

    @staticmethod
    def _field(value: Any, key: str, unit: str) -> Formula:
        return Formula(value, key=key, unit=unit, variables=SPACE, positional=("x", "y", "z"))

    def _read(self, given: Gridded) -> None:
        from abyssfem.data import read_map

        self._map = read_map(given.source, given.variable, self.key, "m^2/s")
        self._times = self._field(given.times, f"{self.key}.times", "")
        self._formula = self._field(given.plus, f"{self.key}.plus", "m^2/s")
        self.notes = list(self._map.notes)
        self.text = f"map × ({self._times.text}) + {self._formula.text}"

    def __call__(self, places: dict[str, np.ndarray], rest: Callable[[], State]) -> np.ndarray:
        if self.turbulence is not None:
            return self.turbulence(rest())
        if self.closure is not None:
            return self._evaluate(self.closure, rest())
        values = self._formula(**places)
        if self._map is not None:
            values += self._map(places) * self._times(**places)
        return values

    def _evaluate(self, closure: Callable[[State], Any], state: State) -> np.ndarray:
        import ufl

        def at(*values: float) -> float:
            return float(ufl.as_ufl(closure(State(*map(ufl.as_ufl, map(float, values)))))((0.0,)))

        try:
            return np.vectorize(at, otypes=[float])(*state)
        except Exception as error:
            raise InputError(
                f"{self.key}: the closure failed on water at rest ({error!r}). "
                "It must take one argument, the state, and return a scalar UFL expression."
            ) from error
