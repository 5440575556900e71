"""The flow of a column or section, where nothing varies along y: u = χ_z and w = −χ_x."""

from typing import Any

from abyssfem._firedrake import fd
from abyssfem.physics import layer
from abyssfem.physics.drag import LinearDrag
from abyssfem.physics.fields import Total
from abyssfem.physics.flow import Balances, Flow
from abyssfem.physics.parameters import Physics
from abyssfem.physics.transport import skew_flux


class _PlaneFlow(Flow):
    chi: Any

    def __init__(self, grid: Any, physics: Physics, spaces: list[Any]) -> None:
        super().__init__(grid, physics, spaces)
        self.net_transport = fd.Constant(grid.lattice.transport or 0.0)
        # What flows beneath the wind's Ekman layer.
        self.deep_transport = self.net_transport - self.fields.stress[1] / self.fields.f

    def advection(self, test: Any, c: Total) -> Any:
        return skew_flux(self.grid, test, c, fd.as_vector([self.chi]))

    def inflow(self, test: Any, c: Total) -> Any:
        # The skew flux would return all of χ in a sheet at the surface; U is not returned.
        return self.grid.top(-test * self.net_transport * c.along[0])

    def _pressure_condition(self, surface_pressure_gradient: Any) -> Any:
        if self.grid.lattice.transport is not None:
            return None
        if self.fields.physics.motion.current is None:
            return surface_pressure_gradient
        return surface_pressure_gradient - self.grid.top(self.fields.f * self.fields.current)


class EffectivePlaneFlow(_PlaneFlow):
    """χ = U + ν b_x/f²."""

    names = ("buoyancy",)

    def __init__(self, grid: Any, physics: Physics) -> None:
        super().__init__(grid, physics, [])
        self.chi = self.deep_transport + self.frictional_streamfunction()[0]

    def frictional_streamfunction(self) -> Any:
        return self.fields.nu * self.b.grad / self.fields.f**2

    def balances(self) -> Balances:
        grid, b = self.grid, self.b
        f, kappa, nu = self.fields.f, self.fields.kappa, self.fields.nu
        arrested = layer.arrest(grid.floor_slope[0] * b.along_floor[0] / f**2, kappa, nu)
        transport = layer.cross_slope_transport(self.deep_transport, b.along_floor[0], f, nu, arrested)
        # p_x = f v at the surface, and f v_z = b_x.
        flow = layer.floor_velocity(self.fields.floor, transport, self.deep_transport, f, nu, arrested)
        pressure = grid.floor(f * flow) + grid.volume(b.grad[0])
        return Balances(constraint=self._pressure_condition(pressure))


class ResolvedPlaneFlow(_PlaneFlow):
    """ω_zz + (f²/ν)(χ − U) = b_x with the stress ω = ν χ_zz.

    The unknowns are χ and ω less their surface values times σ, so they are zero where they are held.
    No slip, χ_z = 0 at the floor, is the natural condition of the second equation.
    """

    names = ("buoyancy", "streamfunction", "stress")

    def __init__(self, grid: Any, physics: Physics) -> None:
        # Discontinuous along x as b_x is, so that the inversion is one of single columns.
        across = fd.FiniteElement("DG", "interval", 0 if grid.lattice.kind == "column" else 1)
        space = grid.product(across, "CG", grid.lattice.degree)
        super().__init__(grid, physics, [space, space])
        self.chi = self.parts[1] + self.net_transport * self.fields.sigma
        self._omega = self.parts[2] + self.fields.stress[0] * self.fields.sigma

    def balances(self) -> Balances:
        grid, fields, dz = self.grid, self.fields, self.grid.dz
        _, psi, eta = self.tests
        f_v_z, b_x = fields.f**2 / fields.nu * (self.chi - self.deep_transport), self.b.grad[0]
        residual = grid.volume(
            psi * (f_v_z - b_x)
            - dz(psi) * dz(self._omega)
            + eta * self._omega / fields.nu
            + dz(eta) * dz(self.chi)
        )
        # The depth mean of the cross-slope momentum equation, integrated by parts.
        pressure = fields.sigma * b_x + (1 - fields.sigma) * f_v_z + dz(self._omega) / fields.depth
        pressure = grid.volume(pressure)
        if isinstance(fields.floor, LinearDrag):
            # The floor's stress is (ω, −fU), and the flow there is that over the coefficient.
            residual += grid.floor(eta * self._omega / fields.floor.coefficient)
            pressure -= grid.floor(fields.f**2 * self.deep_transport / fields.floor.coefficient)
        return Balances(
            residual,
            fixed=[(1, "bottom"), (1, "top"), (2, "top")],
            constraint=self._pressure_condition(pressure),
        )
