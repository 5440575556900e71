"""The budgets of potential and kinetic energy, per unit density."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import xarray as xr

from abyssfem.analysis.elements import Elements, Points, described
from abyssfem.analysis.results import Result, by_column, load
from abyssfem.analysis.sources import Sources
from abyssfem.physics.parameters import DENSITY

_MEANINGS = {
    "tendency": "rate of change of potential energy",
    "mixing": "potential energy gained from mixing and convection",
    "surface": "potential energy gained from the surface flux",
    "sponge": "potential energy gained from sponges",
    "stabilisation": "potential energy gained from the stabilisation",
    "advection": "potential energy gained from numerical mixing and open boundaries",
    "conversion": "conversion of potential to kinetic energy",
    "kinetic_tendency": "rate of change of kinetic energy",
    "wind_work": "work of the wind",
    "through_work": "kinetic energy gained from pressure and advection at the ends",
    "dissipation_interior": "viscous dissipation in the interior",
    "dissipation_layer": "dissipation in the bottom boundary layer",
    "dissipation_drag": "dissipation by Rayleigh drag",
    "dissipation_lateral": "dissipation by lateral mixing and the stabilisation",
    "potential_residual": "gains of potential energy less conversion and rate of change",
    "kinetic_residual": "conversion and work less dissipation and rate of change",
}
_STORED = {
    "potential_energy": "potential energy less that of the initial profile",
    "kinetic_energy": "kinetic energy",
}
_GAINS = ("mixing", "surface", "sponge", "stabilisation", "advection")
# With inertia, the model writes these itself.
_INERTIAL = ("kinetic_tendency", "through_work", "dissipation_lateral")
# The layer ends this many decay heights above the floor.
_LAYER_TOP = np.pi
# Enough points in a layer of the mesh to find that top.
_FINE = 16
Integrands = dict[str, np.ndarray]


def energy_budget(result: Result) -> xr.Dataset:
    """The sources and sinks of energy at each output time, per unit density.

    Potential energy is −∫ (z − z₀) b_anomaly, with z₀ the centre of the volume. Planetary-geostrophic
    flow stores no kinetic energy, so conversion and wind work equal dissipation. With inertia, the
    kinetic energy is ∫ (u² + v²)/2, and its budget has three more terms.

    Args:
        result: What a run returned, or the path that it wrote.
    """
    result = load(result)
    states = [result.isel(time=i) for i in range(result.sizes["time"])] if "time" in result.dims else [result]
    elements = Elements(states[0], "energy_budget")
    rows = [_Budget(elements, state).terms() for state in states]
    found = {name: np.array([row[name] for row in rows]) for name in [*_MEANINGS, *_STORED]}
    if "b_advection" in result:
        found["advection"] += found["conversion"]
    losses = sum(found[f"dissipation_{name}"] for name in ("interior", "layer", "drag", "lateral"))
    found["potential_residual"] = (
        sum(found[name] for name in _GAINS) - found["conversion"] - found["tendency"]
    )
    work = found["wind_work"] + found["through_work"]
    found["kinetic_residual"] = found["conversion"] + work - losses - found["kinetic_tendency"]
    if not elements.settings.get("inertia"):
        for name in (*_INERTIAL, "kinetic_energy"):
            del found[name]
    if "b_advection" not in result:
        del found["advection"]
    length = "m4" if elements.kind == "section" else "m5"
    return xr.Dataset(
        described(found, _STORED, "time", f"{length} s-2")
        | described(found, _MEANINGS, "time", f"{length} s-3"),
        {"time": ("time", np.atleast_1d(result["time"].values), result["time"].attrs)},
        {"reference_height": elements.centre},
    )


class _Budget:
    """The terms at one moment. An integrand with no levels is on the floor or the surface."""

    def __init__(self, elements: Elements, state: xr.Dataset) -> None:
        self.elements, self.state, self.sources = elements, state, Sources(elements, state)
        self.u = elements.vector(state, "u", "v")
        self.wind = np.full((2, len(elements.x)), np.nan if elements.settings["wind"] else 0.0)
        if "wind_x" in state:
            self.wind = elements.vector(state, "wind_x", "wind_y") / DENSITY
        if elements.basin:
            self.transport = elements.vector(state, "bl_transport_x", "bl_transport_y")

    def terms(self) -> dict[str, float]:
        elements = self.elements
        totals: dict[str, float] = defaultdict(float)
        # The convective flux is far from smooth, so it needs the model's own points in the vertical.
        for integrands, up in ((self._potential, elements.degree + 1), (self._kinetic, _FINE)):
            for points in elements.points(2 if elements.basin else 3, up):
                for name, values in integrands(points).items():
                    totals[name] += points.integral(values)
        if elements.basin:
            # The initial profile adds nothing, since no net flow crosses a level.
            totals["conversion"] += np.sum(self.sources.anomaly * elements.load(by_column(self.state, "w")))
        totals.update({name: float(self.state[name]) for name in _INERTIAL if name in self.state})
        if "kinetic_tendency" in self.state and not self.sources.stepped:
            totals["kinetic_tendency"] = np.nan
        return totals

    def _potential(self, points: Points) -> Integrands:
        elements, sources = self.elements, self.sources
        arm = elements.centre - points(elements.z)
        found = {
            "potential_energy": arm * points(sources.anomaly),
            "tendency": arm * points(sources.tendency) * (1 if sources.stepped else np.nan),
            "mixing": sources.mixing(points, sources.N2(points)),
            "surface": elements.centre * points(sources.surface),
            "sponge": arm * points(sources.sponge),
            "stabilisation": arm * points(sources.damping),
            "advection": arm * points(sources.advection),
        }
        if not elements.basin:
            # ∫ w b by parts, which takes in the sheets.
            found["conversion"] = points(by_column(self.state, "chi")) * points.grad(sources.anomaly)[0]
        elif elements.effective:
            rise = _dot(_each(points, self.transport), points.along(elements.z[:, 0]))
            found["conversion"] = rise * points(sources.anomaly[:, 0])
        return found

    def _kinetic(self, points: Points) -> Integrands:
        if self.elements.effective:
            viscous = self.sources.friction(points)
            found = self._effective_basin(points) if self.elements.basin else self._effective_plane(points)
        else:
            shear = _each(points.dz, self.u)
            viscous, found = points.positive(self.sources.nu) * _dot(shear, shear), self._resolved(points)
        # Each point stands for a slab, of which a share is in the layer.
        slab = points.volume / points.area[:, None]
        top = _LAYER_TOP * points(by_column(self.state, "bl_thickness"))[:, None]
        share = ((top - np.cumsum(slab, axis=1)) / slab + 1).clip(0, 1)
        found["dissipation_layer"] += np.sum(viscous * share * slab, axis=1)
        return found | {"dissipation_interior": viscous * (1 - share)}

    def _resolved(self, points: Points) -> Integrands:
        u, flow = self.u, _each(points, self.u)
        stress = self.sources.nu[:, 0] * self.elements.vertical.derivative(u)[..., 0]
        if "stress_x" in self.state:
            stress = self.elements.vector(self.state, "stress_x", "stress_y")
        return {
            "kinetic_energy": _dot(flow, flow) / 2,
            "wind_work": _dot(_each(points, self.wind), _each(points, u[..., -1])),
            # Only a floor with slip takes work.
            "dissipation_layer": _dot(_each(points, stress), _each(points, u[..., 0])),
            "dissipation_drag": self.sources.drag * _dot(flow, flow),
        }

    def _effective_plane(self, points: Points) -> Integrands:
        v, wind = self.u[1], self.wind[1]
        stress = wind - float(self.state["net_transport"]) * self.sources.f
        return {
            "wind_work": points(wind) * points(v[:, -1]),
            "dissipation_layer": points(stress) * points(v[:, 0]),
        }

    def _effective_basin(self, points: Points) -> Integrands:
        """The work of the pressure gradient on the sheets and against drag."""
        sources, z = self.sources, self.elements.z
        p, b, f, drag = by_column(self.state, "pressure"), sources.anomaly, points(sources.f), sources.drag

        def gradient(level: int | slice) -> np.ndarray:
            return points.along(p[:, level]) - points(b[:, level]) * points.along(z[:, level])

        def balanced(force: np.ndarray) -> np.ndarray:
            return (drag * force + f * np.stack([force[1], -force[0]])) / (f**2 + drag**2)

        b_z = points(self.elements.vertical.derivative(b)[:, 0])
        b_x = points.along(b[:, 0]) - b_z * points.along(z[:, 0])
        chi = -points.positive(sources.nu[:, 0]) * balanced(balanced(b_x))
        inside = gradient(slice(None))
        return {
            "wind_work": _dot(balanced(_each(points, self.wind)), gradient(-1)),
            "dissipation_layer": -_dot(_each(points, self.transport) - chi, gradient(0)),
            "dissipation_drag": drag * _dot(inside, inside) / (f**2 + drag**2)[:, None],
        }


def _each(function: Callable[[np.ndarray], np.ndarray], vector: np.ndarray) -> np.ndarray:
    return np.stack([function(part) for part in vector])


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.sum(first * second, axis=0)
