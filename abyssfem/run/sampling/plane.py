"""The circulation of a column or section, from its buoyancy and streamfunction."""

from functools import cached_property
from typing import Any

import numpy as np

from abyssfem.analysis.elements import apply, stencils
from abyssfem.physics import layer
from abyssfem.physics.parameters import DENSITY
from abyssfem.run.sampling.base import Arrays, Sampler


class PlaneSampler(Sampler):
    def static(self) -> Arrays:
        return {"f": self.f[:, 0], "slope": self._slope[:, 0]}

    def _gather_flow(self) -> Arrays:
        if not self.physics.resolved:
            return {}
        chi = self.flow.state.subfunctions[1]
        layout = self.grid.layout(chi.function_space())
        return {"chi": layout.gather(chi.dat.data_ro), "x": layout.sorted[:, 0]}

    def _derive_flow(self, fields: Arrays, gathered: Arrays) -> Arrays:
        f, nu, slope, vertical = self.f, fields["viscosity"], self._slope, self.vertical
        net, law = float(self.flow.net_transport), self.physics.floor
        deep = net - self._wind_transport(fields)
        b_x = self._along(fields["b_anomaly"]) - slope * (fields["N2"] - self.rest.N2)
        b_along_floor = (b_x + slope * fields["N2"])[:, 0]
        burger = slope[:, 0] * b_along_floor / f[:, 0] ** 2
        arrested = self._arrest(fields, burger)
        transport = layer.cross_slope_transport(deep, b_along_floor, f[:, 0], nu[:, 0], arrested)
        above = layer.floor_velocity(law, transport, deep, f[:, 0], nu[:, 0], arrested)
        ekman = self._ekman(fields, burger, above**2)
        slip = -f[:, 0] * deep * self._slip(ekman)

        found = {"burger": burger, "bl_thickness": ekman.delta / ekman.r}
        if self.physics.resolved:
            chi = self._on_columns(gathered) + net * self.places["height"] / self.places["depth"]
            v = slip[:, None] + vertical.integral(f * (chi - deep[:, None]) / nu)
        else:
            chi = deep[:, None] + nu * b_x / f**2
            v = above[:, None] + vertical.integral(b_x / f)
        u = vertical.derivative(chi)
        if self.physics.resolved and law is None:
            u[:, 0] = 0
        if law is not None and not self.physics.resolved:
            q = ekman.r / ekman.delta
            found |= {"slip_x": (u[:, 0] + q * transport) * (1 - 1 / ekman.g), "slip_y": slip}
            found["bl_transport_y"] = (slip - above) / (q * (1 + ekman.g))
        return found | {
            "chi": chi,
            "u": u,
            "v": v,
            "w": slope * u - self._divergence(chi),
            "bl_transport": transport,
            "exchange_velocity": -self._divergence(transport[:, None])[:, 0],
            "net_transport": net,
        }

    def _wind_transport(self, fields: Arrays) -> np.ndarray:
        """The surface Ekman layer's, along x."""
        return fields.get("wind_y", 0) / (DENSITY * self.f[:, 0])

    def _on_columns(self, gathered: Arrays) -> np.ndarray:
        """χ, from the Gauss points on which it is solved."""
        levels = len(self.lattice.levels)
        x, chi = gathered["x"][::levels], gathered["chi"].reshape(-1, levels)
        if self._on_axis:
            x, chi = np.append(-x[1::-1], x), np.concatenate([-chi[1::-1], chi])
        return apply(stencils(x, self.lattice.columns.x, points=4, period=self.lattice.period), chi)

    @cached_property
    def _slope(self) -> np.ndarray:
        return self._along(self.places["z"]) + self.lattice.tilt

    @cached_property
    def _d_dx(self) -> Any:
        x, period = self.lattice.columns.x, self.lattice.period
        nodes = np.append(-x[2:0:-1], x) if self._on_axis else x[:-1] if period else x
        return stencils(nodes, x, points=5, derivative=1, period=period)

    @property
    def _on_axis(self) -> bool:
        return self.lattice.kind == "axisymmetric" and self.lattice.columns.x[0] == 0

    def _along(self, values: np.ndarray, parity: int = 1) -> np.ndarray:
        """Across an axis, scalars continue evenly, and radial fluxes with a `parity` of −1."""
        if self._on_axis:
            values = np.concatenate([parity * values[2:0:-1], values])
        return 0 * values if self.lattice.kind == "column" else apply(self._d_dx, values)

    def _divergence(self, flux: np.ndarray) -> np.ndarray:
        """Along the layers."""
        change = self._along(flux, -1)
        if self.lattice.kind == "axisymmetric":
            r = self.lattice.columns.x[:, None]
            change += np.divide(flux, r, out=change.copy(), where=r > 0)
        return change
