"""Volume transports: through a line, and as overturning streamfunctions in depth or buoyancy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from abyssfem import units
from abyssfem.analysis.calculus import apply
from abyssfem.analysis.curtains import Curtain, Curtains
from abyssfem.analysis.elements import Elements, described
from abyssfem.analysis.results import Result, by_column, locate, moment, near_basin, project
from abyssfem.errors import InputError
from abyssfem.units import Quantity, format_length

_LEVELS = 201
_LINES_PER_CELL = 3
_COORDINATES = {
    "depth": ("z", {"units": "m", "long_name": "height above the sea surface", "positive": "up"}),
    "buoyancy": ("b", {"units": "m s-2", "long_name": "buoyancy"}),
}
_TOTALS = {
    "total": "volume transport through the line",
    "boundary_layer": "part of the transport in the bottom boundary layer",
    "correction": "part of the transport added to make the nodal velocities conserve volume",
}
Place = Quantity | Sequence[Quantity]


def overturning(result: Result, *, coordinate: str = "depth", time: Quantity | None = None) -> xr.Dataset:
    """The transport below each depth or buoyancy: along x or the radius in 2D, and northward in a basin.

    `psi` includes the sheets at the floor and surface, and is NaN where there is no water below.

    Args:
        result: What a run returned, or the path that it wrote.
        coordinate: "depth" or "buoyancy".
        time: The last by default.
    """
    if coordinate not in tuple(_COORDINATES):
        raise InputError(f'coordinate = {coordinate!r} is unknown. Use "depth" or "buoyancy".')
    state = moment(result, time)
    elements = Elements(state, "overturning")
    curtains = Curtains(elements, state)
    name, attrs = _COORDINATES[coordinate]
    levels = _levels(state, name)
    if elements.basin:
        axis = "lat" if "lat" in state.variables else "y"
        north = state[axis].values
        count = int(_LINES_PER_CELL * np.ptp(north) / np.median(np.ptp(north[elements.cells], axis=1))) + 1
        places = north.min() + np.ptp(north) * (np.arange(count) + 0.5) / count
        lines = [curtains.cut(north - place) for place in places]
    else:
        axis, places = "x", elements.x
        lines = [curtains.at(place) for place in places]

    def gathered(values: list[Any]) -> np.ndarray:
        flux = np.transpose(values) / elements.scale
        # A basin conserves volume over bands a cell wide, and single lines are noisy.
        return gaussian_filter1d(flux, _LINES_PER_CELL, mode="reflect") if elements.basin else flux

    psi = gathered([line.below(name, levels) for line in lines])
    psi[levels[:, None] < [getattr(line, name).min(initial=np.inf) for line in lines]] = np.nan
    deepest = [-line.z.min(initial=0) for line in lines]
    totals = {
        "boundary_layer": gathered([line.layer for line in lines]),
        "correction": gathered([line.correction for line in lines]),
    }
    meaning = f"overturning streamfunction: transport below each {coordinate}"
    return xr.Dataset(
        described({"psi": psi}, {"psi": meaning}, (name, axis), elements.units)
        | described(totals, _TOTALS, axis, elements.units)
        | described({"depth": deepest}, {"depth": "greatest depth of the sea floor"}, axis, "m"),
        {
            name: (name, levels, attrs),
            axis: (axis, places, {key: state[axis].attrs[key] for key in ("units", "long_name")}),
            "time": state["time"],
        },
    )


def transport(
    result: Result, start: Place, end: Place | None = None, *, time: Quantity | None = None
) -> xr.Dataset:
    """The volume transport through a line, positive to the left of the way from `start` to `end`.

    A line drawn eastward counts northward flow. In 2D the line is x = `start`, and flow along x counts.

    Args:
        result: What a run returned, or the path that it wrote.
        start: (x, y) in a basin, or (lon, lat) in a geographic one. It may be on land. In 2D, x.
        end: Likewise. 2D needs none.
        time: The last by default.
    """
    state = moment(result, time)
    elements = Elements(state, "transport")
    curtains = Curtains(elements, state)
    if elements.basin:
        line = _between(curtains, state, start, end)
    else:
        line = curtains.at(_distance(state, start, end))
    z = np.linspace(line.z.min(), 0, _LEVELS)
    below = line.below("z", z) / elements.scale
    # The deepest sheet belongs in the lowest interval.
    profile = np.gradient(np.append(0, below[1:]), z)
    totals = {
        "total": below[-1],
        "boundary_layer": line.layer / elements.scale,
        "correction": line.correction / elements.scale,
    }
    per_depth = "Sv m-1" if elements.units == "Sv" else "m s-1"
    return xr.Dataset(
        described(totals, _TOTALS, (), elements.units)
        | described({"below": below}, {"below": "transport below each depth"}, "z", elements.units)
        | described({"profile": profile}, {"profile": "transport per unit depth"}, "z", per_depth),
        {"z": ("z", z, _COORDINATES["depth"][1]), "time": state["time"]},
    )


def _levels(state: xr.Dataset, name: str) -> np.ndarray:
    values = by_column(state, name)
    if name == "z":
        return np.linspace(values.min().round(6), 0, _LEVELS)
    # Polynomials may overshoot their nodes, and the last class must hold all the water.
    return np.linspace(values.min(), values.max() + np.ptp(values) / _LEVELS, _LEVELS)


def _parts(place: Any) -> list[Any]:
    return [] if place is None else list(np.ravel(np.array(place, object)))


def _distance(state: xr.Dataset, start: Place, end: Place | None) -> float:
    given = [units.to_si(part, "m", "start") for part in _parts(start) + _parts(end)]
    if len(_parts(start)) != 1 or len(set(given)) != 1:
        raise InputError("In 2D the line is x = start. Give one distance in metres, and leave out end.")
    x, (first, last) = given[0], state["x"].values[[0, -1]]
    if period := state.attrs.get("period"):
        return first + (x - first) % period
    if not first - 1e-9 * last <= x <= last * (1 + 1e-9):
        raise InputError(
            f"start = {start} is outside the domain. "
            f"Give x from {format_length(first)} to {format_length(last)}."
        )
    return x


def _between(curtains: Curtains, state: xr.Dataset, start: Place, end: Place | None) -> Curtain:
    """The line that is straight in x and y, or in longitude and latitude."""
    geographic = "lon" in state.variables
    axes, unit = (("lon", "lat"), "degree") if geographic else (("x", "y"), "m")
    if len(_parts(start)) != 2 or len(_parts(end)) != 2:
        raise InputError(f"A line in a basin needs start and end. Give each as ({', '.join(axes)}).")
    first, last = (
        complex(*(units.to_si(part, unit, key) for part in _parts(place)))
        for key, place in (("start", start), ("end", end))
    )
    nodes = state[axes[0]].values + 1j * state[axes[1]].values
    shifts = [0.0]
    if geographic:
        nodes, first, last = (near_basin(state, place) for place in (nodes, first, last))
        # Degrees are not quite linear within a cell, so the ends take the values interpolated to them.
        ends = np.array([first, last])
        index, weights, inside = locate(state, *project(state, ends.real, ends.imag))
        first, last = np.where(inside, apply((index, weights), nodes), ends)
    elif period := state.attrs.get("period"):
        turns = np.round((np.array([first.real, last.real]) - nodes.real.mean()) / period)
        shifts = list(period * np.arange(turns.min() - 1, turns.max() + 2))
    if abs(last - first) < 1e-9 * np.ptp(nodes.real):
        raise InputError("start and end are the same place. Give the two ends of a line.")
    # In these coordinates the line runs from 0 to 1. Rounding puts nodes that are on it exactly on it.
    local = [np.round((nodes + shift - first) / (last - first), 12) for shift in shifts]
    pieces = [curtains.cut(each.imag, each.real) for each in local]
    if not any(len(piece.z) for piece in pieces):
        spans = (f"{a} from {state[a].values.min():.6g} to {state[a].values.max():.6g}" for a in axes)
        raise InputError(
            f"The line from {start} to {end} crosses no water. Draw it through the domain, which has "
            f"{' and '.join(spans)}."
        )
    return Curtain.joined(pieces)
