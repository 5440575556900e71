"""The circulation of a basin: the model's own cell-wise flow, recovered smoothly on the nodes."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from abyssfem._firedrake import fd
from abyssfem.analysis.transports import Streamfunction
from abyssfem.domains.surface import Triangulation
from abyssfem.physics.equations import Equation
from abyssfem.run.sampling.base import Arrays, Sampler

_QUADRATIC_MASS = np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30


class BasinSampler(Sampler):
    flow: Any
    grid: Any

    def __init__(self, flow: Any, equations: list[Equation]) -> None:
        super().__init__(flow, equations)
        grid, plan = self.grid, self.lattice.plan
        assert plan is not None
        *horizontal, upward = fd.TestFunction(
            fd.VectorFunctionSpace(grid.mesh, grid.space.ufl_element(), dim=5)
        )
        first, second = fd.as_vector(horizontal[:2]), fd.as_vector(horizontal[2:])
        chi = flow.frictional_streamfunction()
        # w has just the weights that it has in the buoyancy equation. On a slope it is a small difference.
        self._interior = grid.by_cell(
            fd.dot(first, flow.u) + fd.dot(flow.u, grid.weighted_gradient(upward, grid.z))
        )
        self._interior += grid.by_column(upward * flow.omega)
        self._interior += 0 if chi is None else grid.volume(fd.dot(second, chi))
        self._sheets = fd.dot(first, flow.layer_transport) * fd.ds_b(domain=grid.mesh, degree=1)
        self._sheets += 0 if flow.top_sheet is None else grid.top(fd.dot(first, flow.top_sheet))
        self._cells = grid.product(fd.FiniteElement("DG", "triangle", 0), "DG", 0, dim=2)
        self._transport = flow.sideways(lambda u: fd.dot(fd.TestFunction(self._cells), u))
        test = fd.TestFunction(grid.space)
        self._losses = {
            "b_stabilisation": flow.damping(test, flow.b.anomaly),
            "b_advection": flow.advection(test, flow.b) - flow.inflow(test, flow.b),
        }

        centres = grid.layout(self._cells).sorted[:: self.lattice.layers, :2]
        if self.root:
            self.surface = Triangulation(plan.points, plan.triangles, plan.twin)
            self._cell_order = KDTree(centres).query(self.surface.mean @ plan.points)[1]
            self._streamfunction = Streamfunction(self.surface, flow.openings and flow.openings.edges)
            self._slope = self.surface.gradient(self.places["z"])
            self._north = 0 * plan.depth if plan.north is None else plan.north
            self._inverse_mass = np.linalg.inv(self._column_mass())

    def _column_mass(self) -> np.ndarray:
        """The mass matrix of each column, lumped horizontally."""
        surface, thickness = self.surface, np.diff(self.lattice.edges)
        mean = surface.average @ (surface.mean @ thickness)
        levels = len(self.lattice.levels)
        mass = np.zeros((len(mean), levels, levels))
        for layer, volume in enumerate(mean.T * surface.node_area):
            mass[:, 2 * layer : 2 * layer + 3, 2 * layer : 2 * layer + 3] += np.multiply.outer(
                volume, _QUADRATIC_MASS
            )
        return mass

    def static(self) -> Arrays:
        east, north = self._by_compass(self._slope[..., 0])
        return {"f": self.f[:, 0], "slope_x": east, "slope_y": north, "area": self._own_area()}

    def _own_area(self) -> np.ndarray:
        surface = self.surface
        return np.bincount(surface.triangles.ravel(), np.repeat(surface.area / 3, 3))

    def _gather_flow(self) -> Arrays:
        grid = self.grid
        forms = {"interior": self._interior, "sheets": self._sheets, **self._losses}
        gathered = {name: grid.to_lattice(fd.assemble(form).dat.data_ro) for name, form in forms.items()}
        gathered["pressure"] = grid.to_lattice(self.flow.state.subfunctions[1].dat.data_ro)
        gathered["transport"] = grid.layout(self._cells).gather(fd.assemble(self._transport).dat.data_ro)
        return gathered

    def _derive_flow(self, fields: Arrays, gathered: Arrays) -> Arrays:
        surface, dz = self.surface, self.vertical.derivative
        interior = np.moveaxis(self._inverse_mass @ gathered["interior"], -1, 0)
        chi = interior[2:4]
        u = interior[:2] + dz(chi)
        w = interior[4] - surface.divergence(chi) + np.sum(self._slope * dz(chi), axis=0)

        sheets = gathered["sheets"][..., :2].T / surface.node_area
        transport = surface.smooth(sheets[:, 0].T).T
        by_cell = gathered["transport"].reshape(-1, self.lattice.layers, 2).sum(axis=1)[self._cell_order]
        slope = self._slope[..., 0]
        b_along_floor = surface.gradient(fields["b_anomaly"][:, 0]) + slope * self.rest.N2[:, 0]

        burger = np.sum(slope * b_along_floor, axis=0) / self.rest.rate[:, 0] ** 2
        ekman = self._ekman(fields, burger, np.sum(u[..., 0] ** 2, axis=0))

        found = {"burger": burger, "bl_thickness": ekman.delta / ekman.r}
        if self.physics.floor is not None and not self.physics.resolved:
            east, north = self._by_compass((transport - chi[..., 0]) * self.f[:, 0] * self._slip(ekman))
            found |= {"slip_x": north, "slip_y": -east}
        found["u"], found["v"] = self._by_compass(u)
        found["bl_transport_x"], found["bl_transport_y"] = self._by_compass(transport)
        found["surface_transport_x"], found["surface_transport_y"] = self._by_compass(
            sheets[:, -1] - chi[..., -1]
        )
        return found | {
            "w": w,
            "pressure": gathered["pressure"],
            "exchange_velocity": surface.smooth(-surface.divergence(transport)),
            "streamfunction": self._streamfunction(by_cell.T / surface.area),
            **{name: -(self._inverse_mass @ gathered[name][..., None])[..., 0] for name in self._losses},
        }

    def _by_compass(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The eastward and northward parts of a vector along the mesh's axes."""
        cos, sin = (part(self._north).reshape(-1, *[1] * (vector.ndim - 2)) for part in (np.cos, np.sin))
        return cos * vector[0] + sin * vector[1], cos * vector[1] - sin * vector[0]
