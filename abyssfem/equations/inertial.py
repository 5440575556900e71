"""Columns and sections whose velocity is an unknown: with inertia, or over a resolved rough floor.

    Du/Dt − f v = −p_x + (ν u_z)_z      Dv/Dt + f u = (ν v_z)_z      p_z = b

On a tilted floor, the pressure is uniform or periodic along the layers, so p_x = p_ξ − tilt · b.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abyssfem._firedrake import fd
from abyssfem.config.mixing import LinearDrag
from abyssfem.config.settings import Settings
from abyssfem.config.turbulence import KARMAN
from abyssfem.domains.geometry.base import Expr, Form, Geometry
from abyssfem.domains.geometry.layered import TiltedGeometry
from abyssfem.equations.boundary_layer import friction_velocity
from abyssfem.equations.coefficients import Scalar
from abyssfem.equations.declarations import Conditions, Constraint, Held, Residual
from abyssfem.equations.flow import Flow
from abyssfem.equations.terms.lateral import hyperdiffusion, lateral_diffusion, level_ends, stabilisation
from abyssfem.equations.terms.momentum import (
    coriolis_and_drag,
    friction,
    hydrostatic_force,
    no_slip,
    rigid_lid,
    vertical_integral,
)
from abyssfem.equations.terms.transport import (
    Carried,
    Gradients,
    net_transport,
    open_ends,
    skew_flux,
    tendency,
    upslope_advection,
)


class VelocityFlow(Flow):
    """The unknowns are b, u, v and `others`, all in one space."""

    def __init__(self, geometry: Geometry, settings: Settings, others: Sequence[str]) -> None:
        super().__init__(geometry, settings, dict.fromkeys(["u", "v", *others], geometry.space))
        self.unknowns.parts["v"].assign(self.coefficients.current)
        self.inherited = ("u", "v") if settings.dynamics.inertia else ()

    @property
    def velocity(self) -> Expr:
        return fd.as_vector([self.unknowns["u"], self.unknowns["v"]])

    def shear(self) -> Expr:
        return self.geometry.dz(self.velocity)

    @property
    def floor_stress(self) -> Expr:
        """The stress on the floor over density, when evaluated there."""
        if isinstance(law := self.coefficients.floor, LinearDrag):
            return law.coefficient * self.velocity
        return self.coefficients.nu * self.shear()

    def momentum(self) -> Residual:
        """u_t + f k×u − (ν u_z)_z."""
        geometry, u = self.geometry, self.velocity
        test = fd.as_vector([self.unknowns.test[name] for name in "uv"])
        return (
            (tendency(geometry, test, u) if self.settings.dynamics.inertia else 0)
            + coriolis_and_drag(geometry, test, u, self.balance)
            + friction(geometry, test, u, self.coefficients)
        )

    def conditions(self) -> Conditions:
        # Weighted by N, a velocity counts as the buoyancy of equal energy.
        z = np.linspace(-self.geometry.grid.columns.depth.max(), 0, 50)
        N = max(float(np.sqrt(self.settings.water.N2.gradient(z).mean())), 1e-4)
        return Conditions(no_slip(self.coefficients, "u", "v"), measured={"u": N, "v": N}, linear_start=False)


class VelocityColumn(VelocityFlow):
    """Nothing varies along the slope, so p_ξ is one number and only the background is advected."""

    def __init__(self, geometry: Geometry, settings: Settings, others: Sequence[str] = ()) -> None:
        super().__init__(geometry, settings, others)
        free = geometry.grid.transport is None
        self._p_xi = self.coefficients.f * self.coefficients.current if free else fd.Constant(0.0)

    def residual(self) -> Residual:
        geometry, test, b = self.geometry, self.unknowns.test, self.b
        return (
            self.transport(test["buoyancy"], b)
            + self.momentum()
            + geometry.volume(test["u"] * (self._p_xi - geometry.slope[0] * b.anomaly))
        )

    def conditions(self) -> Conditions:
        if (U := self.geometry.grid.transport) is None:
            return super().conditions()
        excess = self.geometry.volume(self.unknowns["u"] - fd.Constant(U) / self.coefficients.depth)
        return replace(super().conditions(), constraint=Constraint(self._p_xi, excess))

    def throughflow(self, test: Expr, c: Scalar) -> Form:
        return upslope_advection(self.geometry, test, c, self.unknowns["u"])


class LogLayerColumn(VelocityColumn):
    """ν is held below 0.4 u* (height + roughness), and κ in proportion. ln u* is the same at every height."""

    def __init__(self, geometry: Geometry, settings: Settings) -> None:
        super().__init__(geometry, settings, ["log_u_star"])
        given, law = self.coefficients, settings.dynamics.floor
        limit = KARMAN * fd.exp(self.unknowns["log_u_star"]) * (given.height + given.floor.roughness)
        share = fd.min_value(limit / given.nu, 1)
        given.mixing += (share - 1) * given.kappa
        given.nu, given.kappa, given.initial_flux = (
            share * c for c in (given.nu, given.kappa, given.initial_flux)
        )
        rate, speed = (float(np.abs(field.dat.data_ro[0])) for field in (given.f, given.current))
        self._background = fd.Constant(friction_velocity(law, rate, 0.0) ** 2)
        self.unknowns.parts["log_u_star"].assign(np.log(friction_velocity(law, rate, speed**2)))

    def residual(self) -> Residual:
        geometry, test, log = self.geometry, self.unknowns.test["log_u_star"], self.unknowns["log_u_star"]
        stress = fd.sqrt(fd.dot(self.floor_stress, self.floor_stress) + 1e-40)
        return (
            super().residual()
            + vertical_integral(geometry, test, log, 0)
            + geometry.floor(test * (2 * log - fd.ln(stress + self._background)))
        )

    def conditions(self) -> Conditions:
        return replace(super().conditions(), logarithms=["log_u_star"])


class InertialSection(VelocityFlow):
    """χ and Q are the integrals up from the floor of u and of p_x.

    With both in the space of b, the work of the pressure is exactly what the buoyancy gains.
    """

    geometry: TiltedGeometry

    def __init__(self, geometry: TiltedGeometry, settings: Settings) -> None:
        super().__init__(geometry, settings, ["chi", "Q"])
        self.chi, self.U = self.unknowns["chi"], fd.Constant(geometry.grid.transport or 0.0)
        self.is_open, self._linear = geometry.grid.open_ends, settings.dynamics.linear

    def residual(self) -> Residual:
        geometry, field, test = self.geometry, self.unknowns, self.unknowns.test
        return (
            self.transport(test["buoyancy"], self.b)
            + self.momentum()
            + sum(self.velocity_advection(test[name], field[name]) for name in "uv")
            + sum(self.velocity_damping(test[name], field[name]) for name in "uv")
            + Residual(linear=geometry.volume(test["u"] * geometry.dz(field["Q"])))
            + vertical_integral(geometry, test["chi"], self.chi, field["u"])
            + hydrostatic_force(geometry, test["Q"], field["Q"], self.b.anomaly)
            + rigid_lid(geometry, test["Q"], self.chi - self.U, self.coefficients.depth)
        )

    def conditions(self) -> Conditions:
        shared, constraint = super().conditions(), None
        if self.geometry.grid.transport is None:
            constraint = Constraint(self.U, self._ekman_inflow() if self.is_open else self._mean_pressure())
        held = [*shared.held, Held("chi", "floor"), Held("Q", "floor")]
        return replace(shared, held=held, constraint=constraint)

    def pressure_rise(self, weight: Expr = 1.0) -> Form:
        """∫ p_x dx along the top, times a constant `weight`."""
        dz, sigma = self.geometry.dz, self.coefficients.sigma
        return self.geometry.volume(weight * (dz(sigma) * dz(self.unknowns["Q"]) + sigma * self.b.grad[0]))

    def _mean_pressure(self) -> Form:
        """The mean of p_ξ at the top keeps the value that balances the initial current."""
        geometry, given = self.geometry, self.coefficients
        return self.pressure_rise() + geometry.top(geometry.tilt * self.b.anomaly - given.f * given.current)

    def _ekman_inflow(self) -> Form:
        """U is the Ekman transport of floor and wind at the shallow end, so the current there lasts."""
        geometry, given, columns = self.geometry, self.coefficients, self.geometry.grid.columns
        end = columns.x[0 if columns.depth[0] < columns.depth[-1] else -1]
        there = geometry.field(geometry.places["x"] == end)
        return geometry.floor(there * (self.U + (self.floor_stress[1] - given.stress[1]) / given.f))

    def _carried(self, c: Carried) -> Carried:
        if c is self.b and self._linear:
            return Gradients(self.geometry.slope * self.b.profile_dz, self.b.profile_dz)
        return c

    def advection(self, test: Expr, c: Carried) -> Form:
        return skew_flux(self.geometry, test, self._carried(c), fd.as_vector([self.chi]))

    def throughflow(self, test: Expr, c: Carried) -> Form:
        geometry, c = self.geometry, self._carried(c)
        ends = open_ends(geometry, test, c, self.chi) if self.is_open else 0
        return net_transport(geometry, test, c, self.U) + ends

    def velocity_advection(self, test: Expr, part: Expr) -> Form:
        gradients = Gradients(self.geometry.along(part), self.geometry.dz(part))
        return 0 if self._linear else self.advection(test, gradients) + self.throughflow(test, gradients)

    def velocity_damping(self, test: Expr, part: Expr) -> Residual:
        """As `damping`, but fading where the flow between cells is slower than γ.

        In balanced flow, any force on v is met by f u. So a fixed γ would turn the slight kinks of
        the thermal wind into a zigzag in u, larger than a slow flow's own.
        """
        u, gamma = self.unknowns["u"]("+"), fd.Constant(self.settings.lateral.stabilisation)
        return self.damping(test, part, 0 if self._linear else u**2 / (u**2 + gamma**2))

    def damping(self, test: Expr, anomaly: Expr, share: Expr = None) -> Residual:
        geometry, given = self.geometry, self.settings.lateral
        strength = fd.Constant(given.stabilisation) * geometry.width**2
        return (
            lateral_diffusion(geometry, test, anomaly, given.lateral_diffusivity, geometry.along)
            + hyperdiffusion(geometry, test, anomaly, given.hyperdiffusivity)
            + (stabilisation(geometry, test, anomaly, strength, share) if given.stabilisation else 0)
            + (level_ends(geometry, test, anomaly, strength) if self.is_open else 0)
        )
