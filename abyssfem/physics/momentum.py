"""Columns and sections whose velocity is an unknown: with inertia, or over a resolved rough floor.

    Du/Dt − f v = −p_x + (ν u_z)_z      Dv/Dt + f u = (ν v_z)_z      p_z = b

On a tilted floor, the pressure is uniform or periodic along the layers, so p_x = p_ξ − tilt · b.
"""

from typing import Any, NamedTuple

import numpy as np

from abyssfem._firedrake import fd
from abyssfem.physics.drag import LinearDrag
from abyssfem.physics.fields import Total
from abyssfem.physics.flow import Balances, Flow
from abyssfem.physics.layer import KARMAN, friction_velocity
from abyssfem.physics.parameters import Physics
from abyssfem.physics.transport import skew_flux

# The surface pressure removes any error in a column's transport within this many seconds.
_LID_TIME = 1e-6


class _Gradients(NamedTuple):
    """All that advection sees of a field."""

    along: Any
    dz: Any


class VelocityFlow(Flow):
    """The state begins b, u, v."""

    grid: Any

    def __init__(self, grid: Any, physics: Physics, spaces: list[Any]) -> None:
        super().__init__(grid, physics, [grid.space, grid.space, *spaces])
        self.velocity = fd.as_vector(self.parts[1:3])
        self.state.subfunctions[2].assign(self.fields.current)

    def _shear(self) -> Any:
        return self.grid.dz(fd.as_vector(self.parts[1:3]))

    @property
    def floor_stress(self) -> Any:
        """The stress on the floor over density, when evaluated there."""
        if isinstance(self.fields.floor, LinearDrag):
            return self.fields.floor.coefficient * self.velocity
        return self.fields.nu * self._shear()

    def balances(self) -> Balances:
        """Inertia, rotation and friction."""
        grid, fields, physics = self.grid, self.fields, self.fields.physics
        test, trial = fd.as_vector(self.tests[1:3]), fd.as_vector(self.trials[1:3])
        balances = Balances(
            grid.volume(fields.nu * fd.dot(grid.dz(test), self._shear())),
            linear=grid.volume(fields.f * fd.dot(test, fd.perp(trial))),
        )
        if physics.wind is not None:
            balances.residual -= grid.top(fd.dot(test, fields.stress))
        if physics.motion.inertia:
            balances.mass = grid.volume(fd.dot(test, trial))
        if isinstance(fields.floor, LinearDrag):
            balances.linear += grid.floor(fields.floor.coefficient * fd.dot(test, trial))
        else:
            balances.fixed = [(1, "bottom"), (2, "bottom")]
        # Weighted by N, a velocity counts as the buoyancy of equal energy.
        N2 = physics.stratification.gradient(np.linspace(-grid.lattice.columns.depth.max(), 0, 50)).mean()
        balances.measured = dict.fromkeys((1, 2), max(float(np.sqrt(N2)), 1e-4))
        return balances


class ColumnFlow(VelocityFlow):
    """Nothing varies along the slope, so p_ξ is one number and only the background is advected.

    Over a rough floor the last field is ln u*, which is the same at every height.
    """

    names: tuple[str, ...] = ("buoyancy", "cross-slope velocity", "along-slope velocity")

    def __init__(self, grid: Any, physics: Physics) -> None:
        super().__init__(grid, physics, [grid.space] * physics.log_layer)
        if physics.log_layer:
            self.names += ("friction velocity",)
            self.logarithms = (3,)
            self._add_log_layer()

    def _add_log_layer(self) -> None:
        """Hold the viscosity below 0.4 u* (height + roughness), and the diffusivity in proportion."""
        fields, law = self.fields, self.fields.physics.floor
        limit = KARMAN * fd.exp(self.parts[3]) * (fields.height + fields.floor.roughness)
        share = fd.min_value(limit / fields.nu, 1)
        fields.mixing += (share - 1) * fields.kappa
        fields.nu, fields.kappa = share * fields.nu, share * fields.kappa
        fields.initial_flux = share * fields.initial_flux
        rate, speed = (float(np.abs(field.dat.data_ro[0])) for field in (fields.f, fields.current))
        self._background = fd.Constant(friction_velocity(law, rate, 0.0) ** 2)
        self.state.subfunctions[3].assign(np.log(friction_velocity(law, rate, speed**2)))

    def balances(self) -> Balances:
        grid, fields, balances = self.grid, self.fields, super().balances()
        gradient = fields.f * fields.current
        if grid.lattice.transport is not None:
            gradient = balances.unknown = fd.Constant(0.0)
            mean = fd.Constant(grid.lattice.transport) / fields.depth
            balances.constraint = grid.volume(self.velocity[0] - mean)
        balances.residual += grid.volume(self.tests[1] * (gradient - grid.slope[0] * self.b.anomaly))
        if fields.physics.log_layer:
            test, log = self.tests[3], self.parts[3]
            stress = fd.sqrt(fd.dot(self.floor_stress, self.floor_stress) + 1e-40)
            balances.linear += grid.volume(grid.dz(test) * grid.dz(self.trials[3]))
            balances.residual += grid.floor(test * (2 * log - fd.ln(stress + self._background)))
        return balances

    def advection(self, test: Any, c: Total) -> Any:
        return 0

    def inflow(self, test: Any, c: Total) -> Any:
        return self.grid.volume(-test * self.velocity[0] * c.along[0])


class SectionFlow(VelocityFlow):
    """The last two fields are χ and Q, the integrals up from the floor of u and of p_x.

    With both in the space of b, the work of the pressure is exactly what the buoyancy gains.
    """

    names = ("buoyancy", "cross-slope velocity", "along-slope velocity", "streamfunction", "pressure force")

    def __init__(self, grid: Any, physics: Physics) -> None:
        super().__init__(grid, physics, [grid.space, grid.space])
        self.chi, self.net_transport = self.parts[3], fd.Constant(grid.lattice.transport or 0.0)

    def balances(self) -> Balances:
        grid, fields, dz, balances = self.grid, self.fields, self.grid.dz, super().balances()
        (b, u, _, chi, Q), (_, phi, _, psi, q) = self.trials, self.tests
        balances.linear += grid.volume(
            phi * dz(Q) + dz(psi) * (dz(chi) - u) + dz(q) * dz(Q) + q * grid.grad(b)[0]
        )
        balances.residual -= grid.top(q * (self.chi - self.net_transport) / (fields.depth * _LID_TIME))
        balances.fixed += [(3, "bottom"), (4, "bottom")]
        for test, part in zip(self.tests[1:3], self.parts[1:3], strict=True):
            balances.residual += self.velocity_advection(test, part) + self.velocity_damping(test, part)
        if grid.lattice.transport is None:
            balances.constraint = self._through_flow() if grid.lattice.open_ends else self._mean_pressure()
        return balances

    def pressure_rise(self, weight: Any = 1.0) -> Any:
        """∫ p_x dx along the top, times a constant `weight`."""
        grid, sigma = self.grid, self.fields.sigma
        return grid.volume(weight * (grid.dz(sigma) * grid.dz(self.parts[4]) + sigma * self.b.grad[0]))

    def _mean_pressure(self) -> Any:
        """The mean of p_ξ at the top keeps the value that balances the initial current."""
        grid, fields = self.grid, self.fields
        return self.pressure_rise() + grid.top(grid.tilt * self.b.anomaly - fields.f * fields.current)

    def _through_flow(self) -> Any:
        """U is the Ekman transport of floor and wind at the shallow end, so the current there lasts."""
        grid, fields, columns = self.grid, self.fields, self.grid.lattice.columns
        end = columns.x[0 if columns.depth[0] < columns.depth[-1] else -1]
        there = grid.field(grid.places["x"] == end)
        return grid.floor(there * (self.net_transport + (self.floor_stress[1] - fields.stress[1]) / fields.f))

    def _carried(self, c: Any) -> Any:
        if c is self.b and self.fields.physics.motion.linear:
            return _Gradients(self.grid.slope * c.profile_dz, c.profile_dz)
        return c

    def advection(self, test: Any, c: Any) -> Any:
        return skew_flux(self.grid, test, self._carried(c), fd.as_vector([self.chi]))

    def inflow(self, test: Any, c: Any) -> Any:
        # These cancel the sheets in which the skew flux would return the flow.
        grid, c = self.grid, self._carried(c)
        form = grid.top(-test * self.net_transport * c.along[0])
        if grid.lattice.open_ends:
            form += grid.ends(grid.normal * test * self.chi * c.dz)
        return form

    def velocity_advection(self, test: Any, part: Any) -> Any:
        if self.fields.physics.motion.linear:
            return 0
        gradients = _Gradients(self.grid.along(part), self.grid.dz(part))
        return self.advection(test, gradients) - self.inflow(test, gradients)

    def velocity_damping(self, test: Any, part: Any) -> Any:
        """As `damping`, but fading where the flow between cells is slower than γ.

        In balanced flow, any force on v is met by f u. So a fixed γ would turn the slight kinks of
        the thermal wind into a zigzag in u, larger than a slow flow's own.
        """
        physics, u = self.fields.physics, self.parts[1]("+")
        if physics.motion.linear:
            return self.damping(test, part, share=0)
        return self.damping(test, part, share=u**2 / (u**2 + fd.Constant(physics.stabilisation) ** 2))

    def damping(self, test: Any, anomaly: Any, share: Any = 1) -> Any:
        """Lateral mixing, and a `share` of γh² [φ_ξ][c_ξ] between cells. At open ends c_ξ is brought to 0."""
        grid, physics = self.grid, self.fields.physics
        product = test.dx(0) * anomaly.dx(0)
        form = grid.volume(fd.Constant(physics.motion.lateral) * product)
        if physics.motion.biharmonic:
            form += self._biharmonic(test, anomaly)
        if physics.stabilisation:
            strength = fd.Constant(physics.stabilisation) * grid.width**2
            form += grid.between_cells(share * strength("+") * fd.jump(test.dx(0)) * fd.jump(anomaly.dx(0)))
            if grid.lattice.open_ends:
                form += grid.ends(2 * strength * product)
        return form

    def _biharmonic(self, test: Any, c: Any) -> Any:
        """A c_ξξξξ. The kinks between cells enter by an interior penalty, twice the least that is stable."""
        grid, A = self.grid, fd.Constant(self.fields.physics.motion.biharmonic)
        test_kink, kink = (2 * fd.avg(grid.normal * each.dx(0)) for each in (test, c))
        test_bend, bend = (each.dx(0).dx(0) for each in (test, c))
        faces = (
            fd.avg(2 / grid.width) * test_kink * kink - fd.avg(test_bend) * kink - test_kink * fd.avg(bend)
        )
        return grid.volume(A * test_bend * bend) + grid.between_cells(A * faces)
