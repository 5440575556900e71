"""The flow of a basin, from the pressure p of the buoyancy anomaly.

Ω = w − u·∇z is the flow through the layers. Its terms are integrated on the columns of nodes,
so that p and Ω follow from b and the surface pressure one column at a time.
"""

from typing import Any

import numpy as np

from abyssfem._firedrake import fd
from abyssfem.domains.surface import Triangulation
from abyssfem.physics import layer
from abyssfem.physics.drag import LinearDrag, RoughFloor
from abyssfem.physics.fields import Total
from abyssfem.physics.flow import Balances, Flow
from abyssfem.physics.openings import Openings
from abyssfem.physics.parameters import Physics
from abyssfem.physics.transport import skew_flux, stabilisation


class BasinFlow(Flow):
    """Hydrostatic balance, continuity and advection, for a velocity `u` and sheets of transport."""

    grid: Any
    u: Any
    layer_transport: Any
    floor_sheet: Any = None
    top_sheet: Any = None

    def __init__(self, grid: Any, physics: Physics, spaces: list[Any]) -> None:
        through = grid.product(fd.FiniteElement("CG", "triangle", 1), "DG", grid.lattice.degree - 1)
        super().__init__(grid, physics, [grid.space, through, *spaces])
        b, p, self.omega = self.parts[:3]
        # ∇p at fixed z, with b itself for p_z: the energy principle needs that.
        self.pressure_gradient = grid.along(p) - grid.weighted_gradient(b, grid.z)
        # The floor matters only to a resolved run's estimate of the layer's transport, at the equator.
        self._rate = fd.sqrt(self.fields.f**2 + self.fields.drag**2 + (1e-14 if physics.resolved else 0))
        self.openings = None if physics.inflow is None else Openings(grid, physics.inflow)
        self._strength = grid.field(np.sqrt(self._damping_strength(physics)))

    def _damping_strength(self, physics: Physics) -> np.ndarray:
        """γh². Where N² varies with depth, topographic waves can grow, and γ follows their speed."""
        grid, plan = self.grid, self.grid.lattice.plan
        surface = Triangulation(plan.points, plan.triangles, plan.twin)
        width = np.sqrt(surface.node_area * 2 / np.sqrt(3))[grid.column]
        steepness = surface.average @ ((surface.d_dx @ plan.depth) ** 2 + (surface.d_dy @ plan.depth) ** 2)
        steepness = (surface.average @ (surface.mean @ steepness))[grid.column]
        N2, places = physics.stratification.gradient, grid.places
        rate = np.maximum(np.hypot(physics.coriolis(places), physics.drag), 1e-5)
        speed = np.abs(N2(places["z"]) - N2(-places["depth"])) * steepness * width / rate
        return (physics.stabilisation + physics.wave_damping * speed) * width**2

    def _balanced(self, force: Any) -> Any:
        """The u for which f k×u + drag u = force."""
        f, drag = self.fields.f, self.fields.drag
        return (drag * force - f * fd.perp(force)) / self._rate**2

    def _arrest(self) -> Any:
        burger = fd.dot(self.grid.slope, self.b.along_floor) / self._rate**2
        # With no diffusivity at all, r would be too large for the solver.
        return layer.arrest(burger, self.fields.kappa + 1e-12, self.fields.nu)

    def sideways(self, integrand: Any) -> Any:
        """∫ integrand(u) over the volume and the sheets, where `integrand` is linear in u."""
        form = self.grid.by_cell(integrand(self.u))
        for sheet, side in ((self.floor_sheet, fd.ds_b), (self.top_sheet, fd.ds_t)):
            if sheet is not None:
                form += integrand(sheet) * side(domain=self.grid.mesh, degree=1)
        return form

    def balances(self) -> Balances:
        grid = self.grid
        (b, p, omega), (_, q, v) = self.trials[:3], self.tests[:3]
        return Balances(
            self.sideways(lambda u: fd.dot(grid.along(q), u))
            + (self.openings.net(q) if self.openings else 0),
            linear=grid.by_column(v * (grid.dz(p) - b) + grid.dz(q) * omega),
        )

    def advection(self, test: Any, c: Total) -> Any:
        grid = self.grid

        def split(derivative: Any) -> Any:
            # Half in flux form and half in advective, so that advection makes no variance.
            return (test * derivative(c.anomaly) - c.anomaly * derivative(test)) / 2

        # The profile's term mirrors the pressure gradient's, so the energy that one takes the other gives.
        sideways = self.sideways(
            lambda u: fd.dot(u, grid.weighted_gradient(test, c.profile) + split(grid.along))
        )
        if self.openings:
            sideways += self.openings.net(test * (c.profile + c.anomaly / 2))
        return sideways + grid.by_column(self.omega * (test * grid.dz(c.profile) + split(grid.dz)))

    def inflow(self, test: Any, c: Total) -> Any:
        if self.openings is None:
            return 0
        given = self.openings.buoyancy if c is self.b else None
        return self.openings.gain(test, c, c.profile if given is None else given)

    def damping(self, test: Any, anomaly: Any) -> Any:
        grid, lateral = self.grid, self.fields.physics.motion.lateral
        mixing = grid.volume(fd.Constant(lateral) * fd.dot(grid.grad(test), grid.grad(anomaly)))
        return stabilisation(grid, test, anomaly, self._strength) + (mixing if lateral else 0)


class EffectiveBasinFlow(BasinFlow):
    """Geostrophic flow, the frictional overturning χ, and sheets for the layers at floor and surface."""

    names = ("buoyancy", "pressure", "vertical velocity")

    def __init__(self, grid: Any, physics: Physics) -> None:
        super().__init__(grid, physics, [])
        self.u = self._balanced(-self.pressure_gradient)
        self.layer_transport = self._layer_transport()
        # The skew flux already carries χ along the floor.
        self.floor_sheet = self.layer_transport - self.frictional_streamfunction()
        if physics.wind is not None:
            self.top_sheet = self._balanced(self.fields.stress)

    def frictional_streamfunction(self) -> Any:
        """ν u_z carried by friction: ν∇b/f² without drag."""
        return self.fields.nu * self._balanced(self._balanced(-self.b.grad))

    def _layer_transport(self) -> Any:
        """The transport M of the layer, by the law that `layer` states."""
        fields, slope, u, law = self.fields, self.grid.slope, self.u, self.fields.floor
        delta, g, r = layer.ekman(law, self._rate, fields.nu, self._arrest(), fd.dot(u, u))
        if isinstance(law, LinearDrag):
            # The interior's own shear bears part of the floor's stress.
            u = u - fields.nu * self._balanced(-self.b.grad) / law.coefficient
        across = slope * fd.dot(slope, u) / (fd.dot(slope, slope) + 1e-20)
        # Rayleigh drag turns the transport towards the flow. Without it both factors are of size 1.
        lag = fd.sqrt(1 + fields.drag / self._rate)
        turn = fields.f / (self._rate * lag)
        driven = delta / (1 + g**2) * (-lag * u / r + g * turn * fd.perp(r * (u - across) + across / r**3))
        # The rough floor's law gives the whole stress, and so the part of M beyond χ.
        return driven + self.frictional_streamfunction() if isinstance(law, RoughFloor) else driven

    def advection(self, test: Any, c: Total) -> Any:
        return super().advection(test, c) + skew_flux(self.grid, test, c, self.frictional_streamfunction())


class ResolvedBasinFlow(BasinFlow):
    """f k×u + drag u = −∇p + (ν u_z)_z, with no slip at the floor."""

    names = (*EffectiveBasinFlow.names, "velocity")

    def __init__(self, grid: Any, physics: Physics) -> None:
        velocity = grid.product(fd.FiniteElement("DG", "triangle", 0), "CG", grid.lattice.degree, dim=2)
        super().__init__(grid, physics, [velocity])
        self.u = self.parts[3]
        self.layer_transport = self._layer_transport()

    def _shear(self) -> Any:
        return self.grid.dz(self.parts[3])

    def _layer_transport(self) -> Any:
        """What effective mode's M would be: the Ekman transport of the floor's stress, plus χ there."""
        fields, slope, b_xi = self.fields, self.grid.slope, self.b.along_floor
        free = fields.nu * (b_xi / self._rate**2 - self._balanced(self.grid.dz(self.u)))
        # The interior's stratification at the floor is M·∇b/κ, which takes back part of χ.
        held = fields.nu / (fields.kappa + 1e-12) * fd.dot(free, b_xi) / self._rate**2
        return free - slope * held / self._arrest()

    def balances(self) -> Balances:
        grid, fields, u, test = self.grid, self.fields, self.u, self.tests[3]
        balances = super().balances()
        forces = fields.f * fd.perp(u) + fields.drag * u + self.pressure_gradient
        balances.residual += grid.by_cell(
            fd.dot(test, forces) + fields.nu * fd.dot(grid.dz(test), grid.dz(u))
        )
        balances.residual -= grid.top(fd.dot(test, fields.stress))
        if isinstance(fields.floor, LinearDrag):
            balances.residual += grid.floor(fields.floor.coefficient * fd.dot(test, u))
        else:
            balances.fixed = [(3, "bottom")]
        return balances
