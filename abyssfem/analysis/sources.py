"""What changes the buoyancy, rebuilt from one moment of a result."""

import numpy as np
import xarray as xr

from abyssfem.analysis.elements import Elements, Points
from abyssfem.analysis.results import by_column
from abyssfem.physics.convection import convective_diffusivity, onset


def _polynomial(elements: Elements, values: np.ndarray) -> np.ndarray:
    return elements.from_load(elements.load(values)) if elements.basin else values


class Sources:
    """Nodal fields of one moment, and the fluxes that follow from them at any points."""

    def __init__(self, elements: Elements, state: xr.Dataset) -> None:
        self._elements = elements
        self.b, self.anomaly, self.kappa, self.nu, self.f, self.surface = (
            by_column(state, name)
            for name in ("b", "b_anomaly", "diffusivity", "viscosity", "f", "surface_flux")
        )
        self.drag = elements.settings["drag"]
        self.tendency = by_column(state, "b_tendency")
        # The model knows no rate of change until it has taken a step.
        self.stepped = float(state["time"]) > 0
        self.sponge = by_column(state, "b_sponge") if "b_sponge" in state else 0 * self.b
        self.damping, self.advection = (
            _polynomial(elements, by_column(state, name)) if name in state else 0 * self.b
            for name in ("b_stabilisation", "b_advection")
        )
        self._initial_N2 = by_column(state, "N2") - elements.vertical.derivative(self.anomaly)

    def N2(self, points: Points) -> np.ndarray:
        return points(self._initial_N2) + points.dz(self.anomaly)

    def mixing(self, points: Points, N2: np.ndarray) -> np.ndarray:
        """The downward flux κ b_z, with convection.

        The output's convective_diffusivity is a mean over stable and unstable water, and would give
        the flux the wrong sign. So the model's law is applied afresh.
        """
        kappa = points.positive(self.kappa)
        if convection := self._elements.settings["convection"]:
            kappa += convective_diffusivity(convection, N2, points.positive(onset(self._initial_N2)))
        return kappa * N2

    def friction(self, points: Points) -> np.ndarray:
        """χ·∇b for the frictional streamfunction χ of effective mode, which is ν∇b/f² without drag."""
        f, gradient = points(self.f)[:, None], points.grad(self.anomaly)
        response = (f**2 - self.drag**2) / (f**2 + self.drag**2) ** 2
        return points.positive(self.nu) * response * np.sum(gradient**2, axis=0)
