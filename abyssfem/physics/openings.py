"""The terms of a basin's open boundaries, whose normal flow is given."""

from typing import Any

import numpy as np

from abyssfem._firedrake import MPI, fd
from abyssfem.errors import InputError
from abyssfem.physics.fields import Total
from abyssfem.physics.inflow import Inflow
from abyssfem.physics.parameters import require


class Openings:
    """`entering` and `leaving` are speeds through the walls, whose integrals are equal."""

    def __init__(self, grid: Any, inflow: Inflow) -> None:
        self._grid = grid
        inlet, outlet = (grid.lattice.plan.boundary(name) for name in inflow._names)
        self.edges = np.vstack([inlet, outlet])
        speed = inflow._velocity(**grid.places) * np.isin(grid.column, inlet)
        require(
            speed >= 0, speed, grid.places, "inflow.velocity must not be negative", "The outflow is found."
        )
        peak = grid.mesh.comm.allreduce(speed.max(initial=0), op=MPI.MAX)
        entering = self._on(inlet, speed)
        leaving = self._on(outlet, 1.0 * (speed <= 0.01 * peak))
        supply, room = (fd.assemble(grid.walls(part)) for part in (entering, leaving))
        if not supply > 0:
            raise InputError(
                f'inflow.velocity is zero all over the boundary "{inflow._names[0]}". Move it there.'
            )
        if not room > 0:
            raise InputError("inflow leaves the water no way out. Name an outflow, or confine its velocity.")
        transport = inflow._transport or supply
        self.entering = fd.Constant(transport / supply) * entering
        self.leaving = fd.Constant(transport / room) * leaving
        self.buoyancy = None if inflow._b is None else grid.field(inflow._b(**grid.places))

    def _on(self, edges: np.ndarray, values: np.ndarray) -> Any:
        """`values` on the faces above `edges`, and zero on those that only touch them at a corner."""
        member = self._grid.field(np.isin(self._grid.column, edges))
        return fd.conditional(member > 0.999999, self._grid.field(np.sqrt(values)) ** 2, 0)

    def net(self, integrand: Any) -> Any:
        """∮ integrand × the speed into the basin."""
        return self._grid.walls(integrand * (self.entering - self.leaving))

    def gain(self, test: Any, c: Total, outside: Any) -> Any:
        """Entering water brings the value `outside`, and leaving water takes its own."""
        return self._grid.walls(test * (self.entering * outside - self.leaving * c.value))
