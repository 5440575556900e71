"""What the solver and the tracers need of a flow, whichever equations give it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from abyssfem._firedrake import fd
from abyssfem.domains.grid import Grid
from abyssfem.physics.fields import Fields, Total
from abyssfem.physics.parameters import Physics


@dataclass
class Balances:
    """The equations that give the flow from the buoyancy.

    `linear` is bilinear and never changes. `fixed` lists (field, "bottom" or "top") held at zero.
    `constraint` is a number that the flow's `net_transport`, or else `unknown`, must bring to zero.
    `mass` is the bilinear form of any inertia, and `measured` the weights of the fields that have it.
    """

    residual: Any = 0
    linear: Any = 0
    fixed: list[tuple[int, str]] = field(default_factory=list)
    constraint: Any = None
    unknown: Any = None
    mass: Any = 0
    measured: dict[int, float] = field(default_factory=dict)


class Flow(ABC):
    """A state, whose first field is the buoyancy anomaly, and the circulation that goes with it."""

    names: tuple[str, ...]
    net_transport: Any = None
    # The fields that are logarithms, which a first guess may be far from.
    logarithms: tuple[int, ...] = ()

    def __init__(self, grid: Grid, physics: Physics, spaces: list[Any]) -> None:
        self.grid = grid
        space = fd.MixedFunctionSpace([grid.space, *spaces]) if spaces else grid.space
        self.state = fd.Function(space)
        self.parts: Any = fd.split(self.state) if spaces else (self.state,)
        self.tests: Any = fd.TestFunctions(space) if spaces else (fd.TestFunction(space),)
        self.trials: Any = fd.TrialFunctions(space) if spaces else (fd.TrialFunction(space),)
        self.b = Total(grid, physics.buoyancy, self.parts[0])
        self.fields = Fields(grid, physics, self.b, self._shear())

    def _shear(self) -> Any:
        """∂u/∂z, where the velocity is an unknown."""
        return None

    @abstractmethod
    def balances(self) -> Balances: ...

    @abstractmethod
    def advection(self, test: Any, c: Total) -> Any:
        """The advection of `c`, which conserves it."""

    def frictional_streamfunction(self) -> Any:
        """ν∇b/f² in effective mode, and None in resolved."""
        return None

    def inflow(self, test: Any, c: Total) -> Any:
        """What the net transport brings in of `c`."""
        return 0

    def damping(self, test: Any, anomaly: Any) -> Any:
        """The stabilisation of a scalar."""
        return 0
