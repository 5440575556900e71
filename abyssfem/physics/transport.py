"""The equation of a scalar, buoyancy or tracer, in any domain and either mode."""

from typing import Any

import numpy as np

from abyssfem._firedrake import fd
from abyssfem.domains.grid import Grid
from abyssfem.physics.fields import Fields, Total
from abyssfem.physics.parameters import Scalar


def crossed(grid: Grid, test: Any, c: Total) -> Any:
    """∇φ c_z − φ_z ∇c, which is the same along the layers as at fixed z."""
    return grid.along(test) * c.dz - grid.dz(test) * c.along


def skew_flux(grid: Grid, test: Any, c: Total, chi: Any) -> Any:
    """Advection by the streamfunction χ. Where χ ≠ 0 on a boundary, a sheet there closes the flow."""
    return grid.volume(fd.dot(chi, crossed(grid, test, c)))


def unstable_cutoff(grid: Grid, test: Any, b: Total, chi: Any) -> Any:
    """Cancels the sideways part of the skew flux where b_z < 0, since it would diffuse backwards there."""
    return grid.volume(-fd.dot(grid.grad(test), chi) * fd.min_value(b.exact_dz, 0))


def diffusion(grid: Grid, test: Any, c: Total, kappa: Any) -> Any:
    return grid.volume(grid.dz(test) * kappa * c.exact_dz)


def redi_stirring(grid: Grid, test: Any, c: Total, b: Total, K: Any) -> Any:
    """Diffusion along isopycnals, tapered where their slope passes 0.01. It spares any function of b."""
    stirred = c.along * b.dz - c.dz * b.along
    size = b.dz**2 + fd.dot(b.grad, b.grad) / 0.01**2 + 1e-22
    return grid.volume(K * fd.dot(crossed(grid, test, b), stirred) / size)


def stabilisation(grid: Any, test: Any, anomaly: Any, strength: Any) -> Any:
    """γh² [∇φ·n][∇c·n] on vertical faces, where `strength` is √(γh²), so that it stays positive.

    The gradients follow the layers at the floor, as the anomaly does there, and level out above it.
    Along the layers throughout, they would drive zonal jets from any anomaly that varies with z.
    """
    normal = fd.FacetNormal(grid.mesh)
    level = grid.field(-np.expm1(-8 * grid.places["height"] / grid.places["depth"]))

    def jump(field: Any) -> Any:
        gradient = grid.along(field) - level * grid.slope * grid.dz(field)
        return fd.jump(gradient, fd.as_vector([normal[0], normal[1]]))

    return grid.between_cells(strength("+") ** 2 * jump(test) * jump(anomaly))


class Sources:
    """What a scalar gains, per unit volume in the `interior` and per unit area at the `surface`."""

    def __init__(self, fields: Fields, scalar: Scalar, c: Total) -> None:
        self._grid = fields.grid
        self.interior: Any = 0
        self.surface: Any = fields.initial_flux if scalar.keeps_initial_flux else 0
        if scalar.source is not None:
            self.interior = self.interior + fields.forcing(scalar.source)
        for rate, target in scalar.sponges:
            gap = -c.anomaly if target is None else fields.forcing(target) - c.value
            self.interior = self.interior + fields.forcing(rate, signed=False) * gap
        if scalar.flux is not None:
            self.surface = self.surface + fields.forcing(scalar.flux)
        if scalar.restoring is not None:
            speed, value = scalar.restoring
            self.surface = self.surface + fields.forcing(speed, signed=False) * (
                fields.forcing(value) - c.value
            )

    def gain(self, test: Any) -> Any:
        return self._grid.volume(test * self.interior) + self._grid.top(test * self.surface)
