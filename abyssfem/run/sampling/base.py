"""The fields of a running model, as arrays by column and level on its first rank."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from abyssfem._firedrake import fd
from abyssfem.analysis.elements import Vertical
from abyssfem.physics import layer
from abyssfem.physics.equations import Equation
from abyssfem.physics.flow import Flow

Arrays = dict[str, Any]


class Sampler(ABC):
    """Every rank calls `sample`, which gathers what Firedrake knows and derives the rest on rank 0."""

    def __init__(self, flow: Flow, equations: list[Equation]) -> None:
        self.flow, self.grid, self.equations = flow, flow.grid, equations
        self.physics, self.lattice = flow.fields.physics, flow.grid.lattice
        self.root = self.grid.mesh.comm.rank == 0
        if self.root:
            self.places = self.lattice.columns.places(self.lattice.height)
            self.rest = self.physics.sample(self.places)
            self.f = self.physics.coriolis(self.places)
            self.vertical = Vertical(self.lattice.height, self.lattice.degree)
            self._profiles = [each.scalar.profile.value(self.places["z"]) for each in equations]

    @abstractmethod
    def static(self) -> Arrays:
        """What does not change, on rank 0."""

    @abstractmethod
    def _gather_flow(self) -> Arrays: ...

    @abstractmethod
    def _derive_flow(self, fields: Arrays, gathered: Arrays) -> Arrays: ...

    def sample(self, time: float, tendencies: Sequence[np.ndarray]) -> Arrays:
        grid, fields, sources = self.grid, self.flow.fields, self.equations[0].sources
        anomalies = [grid.to_lattice(each.state.subfunctions[0].dat.data_ro) for each in self.equations]
        found: Arrays = {
            "b_tendency": grid.to_lattice(tendencies[0]),
            "surface_flux": self._nodal(sources.surface),
        }
        if self.physics.buoyancy.sponges:
            found["b_sponge"] = self._nodal(sources.interior)
        if self.physics.has_closure:
            found["diffusivity"] = grid.to_lattice(grid.average(fields.kappa))
            found["viscosity"] = grid.to_lattice(grid.average(fields.nu))
        if self.physics.convection:
            found["convective_diffusivity"] = grid.to_lattice(grid.average(fields.mixing - fields.kappa))
        gathered = self._gather_flow()
        if not self.root:
            return {}

        found = {"diffusivity": self.rest.kappa, "viscosity": self.rest.nu} | found
        for name, given in {
            "diffusivity": self.physics.diffusivity,
            "viscosity": self.physics.viscosity,
        }.items():
            if (given or self.physics.diffusivity).turbulence is not None:
                # Averages round the nodes undershoot at the edge of a mixed layer.
                found[name] = np.maximum(found[name], self._stillest(given))
        for each, profile, anomaly in zip(self.equations, self._profiles, anomalies, strict=True):
            found[each.scalar.name] = profile + anomaly
        found["surface_flux"] = found["surface_flux"][:, -1]
        for axis, part in zip("xy", self.physics.wind or (), strict=False):
            found[f"wind_{axis}"] = part(**self.places, t=time)[:, -1]
        found["b_anomaly"] = anomalies[0]
        found["N2"] = self.rest.N2 + self.vertical.derivative(found["b_anomaly"])
        return found | self._derive_flow(found, gathered)

    def _stillest(self, given: Any) -> float:
        """The background of a closure, or of the viscosity that follows the diffusivity's."""
        closure: Any = (given or self.physics.diffusivity).turbulence
        return closure.background * (1.0 if given else self.physics.prandtl)

    def _nodal(self, expression: Any) -> np.ndarray | None:
        if not isinstance(expression, fd.Function):
            expression = fd.Function(self.grid.space).interpolate(fd.as_ufl(expression))
        return self.grid.to_lattice(expression.dat.data_ro)

    def _arrest(self, fields: Arrays, burger: np.ndarray) -> np.ndarray:
        return layer.arrest(burger, fields["diffusivity"][:, 0], fields["viscosity"][:, 0])

    def _ekman(self, fields: Arrays, burger: np.ndarray, speed_squared: np.ndarray) -> layer.Ekman:
        rate, nu = self.rest.rate[:, 0], fields["viscosity"][:, 0]
        return layer.ekman(self.physics.floor, rate, nu, self._arrest(fields, burger), speed_squared)

    def _slip(self, ekman: layer.Ekman) -> np.ndarray:
        """The flow on the floor per unit of stress. A log layer counts as slip."""
        return (ekman.g - 1) / (self.rest.rate[:, 0] * ekman.delta * ekman.r)
