"""The output of a column or section whose velocity is an unknown."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abyssfem._firedrake import fd
from abyssfem.physics import layer
from abyssfem.physics.equations import Equation
from abyssfem.physics.mixing import State
from abyssfem.run.sampling.base import Arrays
from abyssfem.run.sampling.plane import PlaneSampler


class _Rates:
    """What a section's budgets need of its equations, and could not rebuild from its fields."""

    def __init__(self, flow: Any) -> None:
        self._grid = grid = flow.grid
        self._acceleration = [fd.Function(grid.space) for _ in "uv"]
        parts, test = flow.parts[1:3], fd.TestFunction(grid.space)
        self._energy = {
            "kinetic_tendency": grid.volume(fd.dot(flow.velocity, fd.as_vector(self._acceleration))),
            "dissipation_lateral": sum(flow.velocity_damping(part, part) for part in parts),
        }
        self._losses = {"b_stabilisation": flow.damping(test, flow.b.anomaly)}
        if grid.lattice.transport != 0:
            carried = sum(flow.velocity_advection(part, part) for part in parts)
            self._energy["through_work"] = -(flow.pressure_rise(flow.net_transport) + carried)
        # Otherwise advection gives potential energy just what it takes from the flow.
        if grid.lattice.open_ends or flow.fields.physics.motion.linear:
            self._losses["b_advection"] = flow.advection(test, flow.b) - flow.inflow(test, flow.b)
        mass = fd.assemble(grid.volume(test * fd.TrialFunction(grid.space)))
        self._mass = fd.LinearSolver(
            mass, solver_parameters={"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-10}
        )

    def __call__(self, acceleration: Sequence[np.ndarray]) -> Arrays:
        for function, values in zip(self._acceleration, acceleration, strict=True):
            function.dat.data_wo[:] = values
        found: Arrays = {name: fd.assemble(form) for name, form in self._energy.items()}
        for name, form in self._losses.items():
            loss = fd.Function(self._grid.space)
            self._mass.solve(loss, fd.assemble(form))
            found[name] = self._grid.to_lattice(-loss.dat.data_ro)
        return found


class VelocitySampler(PlaneSampler):
    def __init__(self, flow: Any, equations: list[Equation]) -> None:
        super().__init__(flow, equations)
        test = fd.TestFunction(self.grid.space)
        self._stress = [self.grid.floor(test * flow.floor_stress[axis]) for axis in (0, 1)]
        self._share = self._on_floor(self.grid.floor(test))
        self._rates = _Rates(flow) if self.lattice.kind == "section" and not self.lattice.tilt else None

    def sample(self, time: float, tendencies: Sequence[np.ndarray]) -> Arrays:
        return super().sample(time, tendencies) | (self._rates(tendencies[1:3]) if self._rates else {})

    def _on_floor(self, form: Any) -> Any:
        values = self.grid.to_lattice(fd.assemble(form).dat.data_ro)
        return None if values is None else values[:, 0]

    def _gather_flow(self) -> Arrays:
        names = ("u", "v") if self.lattice.kind == "column" else ("u", "v", "chi")
        parts = zip(names, self.flow.state.subfunctions[1:], strict=False)
        found: Arrays = {name: self.grid.to_lattice(part.dat.data_ro) for name, part in parts}
        if self.physics.log_layer:
            # An average round a node would blur what grows so fast with height.
            found["viscosity"] = self._nodal(self.flow.fields.nu)
            found["diffusivity"] = self._nodal(self.flow.fields.kappa)
        return found | {"stress": [self._on_floor(form) for form in self._stress]}

    def _derive_flow(self, fields: Arrays, gathered: Arrays) -> Arrays:
        found, f, slope = dict(gathered), self.f[:, 0], self._slope
        stress_x, stress_y = (part / self._share for part in found.pop("stress"))
        u, v, b = found["u"], found["v"], fields["b_anomaly"]
        chi = found["chi"] if "chi" in found else self.vertical.integral(u)
        b_x = self._along(b) - slope * (fields["N2"] - self.rest.N2)
        b_along_floor = (b_x + slope * fields["N2"])[:, 0]
        burger, nu = slope[:, 0] * b_along_floor / f**2, fields["viscosity"][:, 0]
        arrested = self._arrest(fields, burger)
        if self.physics.motion.inertia:
            transport = -stress_y / f
            found["potential_vorticity"] = self._potential_vorticity(v, b_x, fields["N2"])
        else:
            deep = chi[:, -1] - self._wind_transport(fields)
            transport = layer.cross_slope_transport(deep, b_along_floor, f, nu, arrested)
        if self.physics.diffusivity.turbulence is not None:
            found["mixed_layer_height"] = self._mixed_layer_height(u, v, fields["b"])
        ekman = self._ekman(fields, burger, v[:, -1] ** 2)
        return found | {
            "chi": chi,
            "w": slope * u - self._divergence(chi),
            "stress_x": stress_x,
            "stress_y": stress_y,
            "burger": burger,
            "bl_thickness": ekman.delta / ekman.r,
            "bl_transport": transport,
            "exchange_velocity": -self._divergence(transport[:, None])[:, 0],
            "net_transport": float(chi[:, -1].mean()),
        }

    def _potential_vorticity(self, v: np.ndarray, b_x: np.ndarray, N2: np.ndarray) -> np.ndarray:
        """Ertel's (f + v_x) b_z − v_z b_x, without the products of anomalies if the model drops them."""
        v_z = self.vertical.derivative(v)
        v_x = self._along(v) - self._slope * v_z
        if self.physics.motion.linear:
            return self.f * N2 + v_x * self.rest.N2
        return (self.f + v_x) * N2 - v_z * b_x

    def _mixed_layer_height(self, u: np.ndarray, v: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The lowest node above which the mixing is no more than its background."""
        closure, height = self.physics.diffusivity.turbulence, self.lattice.height
        assert closure is not None
        u_z, v_z, b_z = (np.diff(part) / np.diff(height) for part in (u, v, b))
        middle = (height[:, 1:] + height[:, :-1]) / 2
        mixing = closure(State(None, None, None, middle, None, None, None, b_z, u_z**2 + v_z**2))
        still = np.pad(mixing <= 1.001 * closure.background, ((0, 0), (0, 1)), constant_values=True)
        return height[np.arange(len(height)), still.argmax(axis=1)]
