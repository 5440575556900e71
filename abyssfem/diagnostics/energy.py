"""The budgets of potential and kinetic energy, per unit density."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from abyssfem.diagnostics.elements import Elements, Points, described
from abyssfem.diagnostics.results import Result, by_column, load
from abyssfem.diagnostics.sources import Sources

_MEANINGS = {
    "tendency": "rate of change of potential energy",
    "mixing": "potential energy gained from mixing and convection",
    "surface": "potential energy gained from the surface flux",
    "sponge": "potential energy gained from sponges",
    "stabilisation": "potential energy gained from the stabilisation",
    "conversion": "conversion of potential to kinetic energy",
    "wind_work": "work of the wind",
    "dissipation_interior": "viscous dissipation in the interior",
    "dissipation_layer": "dissipation in the bottom boundary layer",
    "dissipation_drag": "dissipation by Rayleigh drag",
    "potential_residual": "gains of potential energy less conversion and rate of change",
    "kinetic_residual": "conversion and wind work less dissipation",
}
# A resolved layer ends this many decay heights above the floor.
_LAYER_TOP = np.pi


def energy_budget(result: Result) -> xr.Dataset:
    """The sources and sinks of energy at each output time, per unit density.

    Potential energy is −∫ (z − z₀) b_anomaly, with z₀ the centre of the volume. Planetary-geostrophic
    flow stores no kinetic energy, so conversion and wind work equal dissipation.

    Args:
        result: What a run returned, or the path that it wrote.
    """
    result = load(result)
    if "time" not in result.dims:
        result = result.expand_dims("time")
    elements = Elements(result, "energy_budget")
    # The model's own rule in the vertical, on which the convective flux depends.
    batches = list(elements.points(3, elements.degree + 1))
    centre = sum(p.integral(p(elements.z)) for p in batches) / sum(p.volume.sum() for p in batches)
    rows = [_terms(elements, batches, result.isel(time=i), centre) for i in range(result.sizes["time"])]
    found = {name: np.array([row[name] for row in rows], float) for name in [*_MEANINGS, "potential_energy"]}
    gains = sum(found[name] for name in ("mixing", "surface", "sponge", "stabilisation"))
    losses = sum(found[f"dissipation_{name}"] for name in ("interior", "layer", "drag"))
    found["potential_residual"] = gains - found["conversion"] - found["tendency"]
    found["kinetic_residual"] = found["conversion"] + found["wind_work"] - losses
    length = "m4" if elements.kind == "section" else "m5"
    stored = {"potential_energy": "potential energy less that of the initial profile"}
    return xr.Dataset(
        described(found, stored, "time", f"{length} s-2")
        | described(found, _MEANINGS, "time", f"{length} s-3"),
        {"time": result["time"]},
        {"reference_height": centre},
    )


def _terms(elements: Elements, batches: list[Points], state: xr.Dataset, centre: float) -> Any:
    sources, lever = Sources(elements, state), centre - elements.z
    wind = np.zeros((2, len(lever)))
    if "wind_x" in state:
        wind = elements.vector(state, "wind_x", "wind_y")
    elif elements.settings["wind"]:
        wind += np.nan
    friction = (
        _resolved if not elements.effective else _effective_basin if elements.basin else _effective_plane
    )
    terms: Any = Counter()
    for points in batches:
        arm = points(lever)
        integrands = {
            "potential_energy": arm * points(sources.anomaly),
            "tendency": arm * points(sources.tendency) * (1 if sources.stepped else np.nan),
            "mixing": sources.mixing(points, sources.N2(points)),
            "surface": centre * points(sources.surface),
            "sponge": arm * points(sources.sponge),
            "stabilisation": arm * points(sources.damping),
            **friction(elements, state, sources, points, wind),
        }
        if not elements.basin:
            # ∫ w b by parts, which takes in the sheets.
            integrands["conversion"] = points(by_column(state, "chi")) * points.grad(sources.anomaly)[0]
        terms.update({name: points.integral(values) for name, values in integrands.items()})
    if elements.basin:
        terms["conversion"] = _basin_conversion(elements, batches, state, sources)
    return terms


def _basin_conversion(
    elements: Elements, batches: list[Points], state: xr.Dataset, sources: Sources
) -> float:
    """∫ w b with the floor's sheet. The initial profile adds nothing, since no net flow crosses a level."""
    b = sources.anomaly
    total = float(np.sum(b * elements.load(by_column(state, "w"))))
    if elements.effective:
        transport = elements.vector(state, "bl_transport_x", "bl_transport_y")
        for p in batches:
            total += p.integral(p(b[:, 0]) * _dot(_each(p, transport), p.along(elements.z[:, 0])))
    return total


def _each(points: Any, vector: np.ndarray) -> np.ndarray:
    return np.stack([points(part) for part in vector])


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.sum(first * second, axis=0)


def _resolved(
    elements: Elements, state: xr.Dataset, sources: Sources, points: Points, wind: np.ndarray
) -> dict[str, np.ndarray]:
    u = elements.vector(state, "u", "v")
    shear, flow = _each(points.dz, u), _each(points, u)
    viscous = points.positive(sources.nu) * _dot(shear, shear)
    # The share of each point's own slab that is in the layer, so that the split moves smoothly.
    slab = points.volume / points.area[:, None]
    top = _LAYER_TOP * points(by_column(state, "bl_thickness"))[:, None]
    share = ((top - np.cumsum(slab, axis=1)) / slab + 1).clip(0, 1)
    return {
        "wind_work": _dot(_each(points, wind), _each(points, u[..., -1])),
        "dissipation_interior": viscous * (1 - share),
        "dissipation_layer": viscous * share,
        "dissipation_drag": sources.drag * _dot(flow, flow),
    }


def _effective_plane(
    elements: Elements, state: xr.Dataset, sources: Sources, points: Points, wind: np.ndarray
) -> dict[str, np.ndarray]:
    v = by_column(state, "v")
    # The part of the layer's transport that the interior's friction does not carry, times f.
    sheet = float(state["net_transport"]) * sources.f - wind[1]
    return {
        "wind_work": points(wind[1]) * points(v[:, -1]),
        "dissipation_interior": sources.friction(points),
        "dissipation_layer": -points(sheet) * points(v[:, 0]),
    }


def _effective_basin(
    elements: Elements, state: xr.Dataset, sources: Sources, points: Points, wind: np.ndarray
) -> dict[str, np.ndarray]:
    p, b, z, drag = by_column(state, "pressure"), sources.anomaly, elements.z, sources.drag
    f = points(sources.f)

    def gradient(level: Any) -> np.ndarray:
        return points.along(p[:, level]) - points(b[:, level]) * points.along(z[:, level])

    def balanced(force: np.ndarray) -> np.ndarray:
        return (drag * force + f * np.stack([force[1], -force[0]])) / (f**2 + drag**2)

    inside = gradient(slice(None))
    transport = _each(points, elements.vector(state, "bl_transport_x", "bl_transport_y"))
    b_z = points(elements.vertical.derivative(b)[:, 0])
    chi = points.positive(sources.nu[:, 0]) * balanced(
        balanced(b_z * points.along(z[:, 0]) - points.along(b[:, 0]))
    )
    return {
        "wind_work": _dot(balanced(_each(points, wind)), gradient(-1)),
        "dissipation_interior": sources.friction(points),
        "dissipation_layer": -_dot(transport - chi, gradient(0)),
        "dissipation_drag": drag * _dot(inside, inside) / (f**2 + drag**2)[:, None],
    }
