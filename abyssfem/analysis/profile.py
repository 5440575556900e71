"""Vertical profiles from a result, with the boundary layer put back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from abyssfem import units
from abyssfem.analysis.calculus import apply
from abyssfem.analysis.results import Result, by_column, load, locate, moment, project
from abyssfem.errors import InputError
from abyssfem.units import Quantity, format_length


def profile(
    result: Result,
    at: Quantity | Sequence[Quantity] | None = None,
    heights: Sequence[Quantity] | np.ndarray | None = None,
    *,
    interior: bool = False,
    time: Quantity | None = None,
) -> xr.Dataset:
    """Fields against height above the floor, at one place.

    Args:
        result: What a run returned, or the path that it wrote.
        at: x in a section and (x, y) in a basin, or (lon, lat) in a geographic one. A column needs none.
        heights: By default, enough of them to draw the whole column and its boundary layer.
        interior: Leave out the boundary layer of an effective run.
        time: The last by default.
    """
    state = moment(load(result), time)
    stencil = _stencil(state, at)

    def here(name: str) -> Any:
        return apply(stencil, by_column(state, name))[0]

    levels = here("height")
    s = _heights(heights, levels, here("bl_thickness"))
    names = ["b_anomaly", "u", "v", "w", "N2", "chi", "b", *state.attrs.get("tracers", "").split()]
    fields = {name: CubicSpline(levels, here(name))(s) for name in names if name in state}
    if not interior and state.attrs["boundary_layer"] == "effective":
        for name, part in _boundary_layer(state, here, s).items():
            fields[name] += part
    return xr.Dataset(
        {name: ("height", values, state[name].attrs) for name, values in fields.items()},
        {"height": ("height", s, state["height"].attrs), "time": state["time"]},
        {"depth": float(levels[-1])},
    )


def _boundary_layer(state: xr.Dataset, here: Any, s: np.ndarray) -> dict[str, np.ndarray]:
    """The part of each field that decays as e^(−qs).

    Its velocity cancels the interior's at the floor, but for any slip, and carries M. Its stratification
    cancels the interior's, so that the floor insulates.
    """
    q = 1 / here("bl_thickness")
    cos, sin = np.exp(-q * s) * np.cos(q * s), np.exp(-q * s) * np.sin(q * s)
    floor = np.array([here("u")[0], here("v")[0]])
    slip = np.array([here("slip_x"), here("slip_y")]) if "slip_x" in state else np.zeros(2)
    along = here("bl_transport_y") if "bl_transport_y" in state else -floor[1] / (2 * q)
    if state.attrs["kind"] == "basin":
        transport, slope = (
            np.array([here("bl_transport_x"), along]),
            np.array([here("slope_x"), here("slope_y")]),
        )
    else:
        transport, slope = np.array([here("bl_transport"), along]), np.array([here("slope"), 0])
    u = np.outer(floor - slip, sin - cos) + np.outer(2 * q * transport, sin)
    N2 = here("N2")[0]
    parts = {
        "u": u[0],
        "v": u[1],
        "w": slope @ u - (here("w")[0] - slope @ floor) * (cos + sin),
        "N2": -N2 * (cos + sin),
        "b": N2 / q * cos,
        "b_anomaly": N2 / q * cos,
    }
    if "chi" in state:
        parts["chi"] = -here("chi")[0] * (cos + sin) - (floor[0] - slip[0]) / q * sin
    for name in state.attrs.get("tracers", "").split():
        parts[name] = CubicSpline(here("height"), here(name))(0, 1) / q * cos
    return parts


def _heights(heights: Any, levels: np.ndarray, thickness: float) -> np.ndarray:
    depth = levels[-1]
    if heights is None:
        return np.append(0, np.geomspace(min(thickness / 20, depth / 100), depth, 200))
    s = np.array([units.to_si(height, "m", "heights") for height in np.atleast_1d(np.array(heights, object))])
    outside = (s < 0) | (s > depth * (1 + 1e-4))
    if outside.any():
        raise InputError(
            f"heights: {s[outside][0]:g} m is not in the water. "
            f"Give heights above the floor, from 0 to {depth:.5g} m."
        )
    return s


def _stencil(state: xr.Dataset, at: Any) -> tuple[np.ndarray, np.ndarray]:
    kind, geographic = state.attrs["kind"], "lon" in state.variables
    given = [] if at is None else list(np.atleast_1d(np.array(at, object)))
    x = y = 0.0
    if kind == "basin" and len(given) != 2:
        raise InputError(
            f"at: a basin needs two coordinates. Give {'lon,lat' if geographic else 'x,y in metres'}."
        )
    if kind in ("section", "axisymmetric") and len(given) not in (1, 2):
        raise InputError("at: a section needs a position. Give the distance along it, in metres.")
    if kind != "column":
        on_globe = geographic and len(given) == 2
        x, y = [*(units.to_si(part, "degree" if on_globe else "m", "at") for part in given), 0.0][:2]
        if on_globe:
            x, y = project(state, x, y) if kind == "basin" else (_distance_along(state, x, y), 0.0)
        elif kind == "axisymmetric" and y:
            x = float(np.hypot(x, y))
    index, weights, inside = locate(state, np.array([x]), np.array([y]))
    if not inside[0]:
        axes = ("lon", "lat") if on_globe else ("x", "y") if kind == "basin" else ("x",)
        show = (lambda value: f"{value:.2f}") if on_globe else format_length
        spans = (f"{a} from {show(state[a].values.min())} to {show(state[a].values.max())}" for a in axes)
        raise InputError(
            f"at: {', '.join(map(str, given))} is on land or outside the domain, "
            f"which has {' and '.join(spans)}."
        )
    return index, weights


def _distance_along(state: xr.Dataset, lon: float, lat: float) -> float:
    """The x of the point of a section nearest to (lon, lat), or infinity if that is far away."""
    x = np.linspace(state["x"].values[0], state["x"].values[-1], 20001)
    east, north = (np.interp(x, state["x"].values, state[name].values) for name in ("lon", "lat"))
    gap = np.hypot(((east - lon + 180) % 360 - 180) * np.cos(np.radians(lat)), north - lat)
    return float(x[gap.argmin()]) if gap.min() < 0.25 else np.inf
