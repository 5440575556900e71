"""Finding a time and a place in a result."""

from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from abyssfem import units
from abyssfem.analysis.calculus import stencils
from abyssfem.errors import InputError
from abyssfem.output import CALENDAR, TIME_UNITS
from abyssfem.output.reading import read_output
from abyssfem.units import Quantity

Result = xr.Dataset | str | PathLike[str]


def load(result: Result) -> xr.Dataset:
    """A result, from a path or as it is, with its times in seconds."""
    if not isinstance(result, xr.Dataset):
        result = read_output(result)
    if "kind" not in result.attrs or "b_anomaly" not in result:
        raise InputError("This is not a result of abyssfem. Give what a run returned or wrote.")
    if result["time"].dtype.kind == "O":
        import cftime

        seconds = cftime.date2num(result["time"].values, TIME_UNITS, CALENDAR)
        result = result.assign_coords(time=(result["time"].dims, np.asarray(seconds, float)))
    return result


def moment(result: Result, time: Quantity | None = None) -> xr.Dataset:
    """A result at its last time, or at the written time within 1% of `time`."""
    result = load(result)
    times = np.atleast_1d(result["time"].values)
    index = len(times) - 1
    if time is not None:
        wanted = units.to_si(time, "s", "time")
        index = int(np.abs(times - wanted).argmin())
        if abs(times[index] - wanted) > 0.01 * wanted:
            near = ", ".join(units.format_time(t) for t in times[max(0, index - 3) : index + 4])
            raise InputError(f"time = {time}: nothing was written then. The nearest times are {near}.")
    return result.isel(time=index) if "time" in result.dims else result


def by_column(state: xr.Dataset, name: str) -> np.ndarray:
    """A variable of one moment, with the column as its first axis even where there is only one."""
    values = state[name].transpose(..., *(["level"] if "level" in state[name].dims else [])).values
    return values[None] if state.attrs["kind"] == "column" else values


def project(state: xr.Dataset, lon: Any, lat: Any) -> tuple[Any, Any]:
    """Longitudes and latitudes as the x and y of a geographic basin."""
    from pyproj import Transformer

    return Transformer.from_crs("EPSG:4326", state.attrs["crs"], always_xy=True).transform(lon, lat)


def north_angle(state: xr.Dataset) -> np.ndarray:
    """True north at each node of a basin, in radians anticlockwise from +y."""
    if "lon" not in state.variables:
        return np.zeros(state["x"].size)
    lon, lat = state["lon"].values, state["lat"].values
    (x0, y0), (x1, y1) = (project(state, lon, (lat + step).clip(-90, 90)) for step in (-1e-4, 1e-4))
    return np.arctan2(x0 - x1, y1 - y0)


def near_basin(state: xr.Dataset, lon: Any) -> Any:
    """Longitudes moved by whole turns to lie round the middle of a basin, where they have no jump."""
    middle = np.angle(np.exp(1j * np.radians(state["lon"].values)).mean(), deg=True)
    return lon - 360 * np.round((np.real(lon) - middle) / 360)


def locate(state: xr.Dataset, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns and weights that interpolate to (x, y), and which points are inside.

    A point outside takes the nearest value.
    """
    if state.attrs["kind"] == "column":
        return np.zeros((len(x), 1), int), np.ones((len(x), 1)), np.ones(len(x), bool)
    nodes, period = state["x"].values, state.attrs.get("period")
    if period:
        x = nodes.min() + (x - nodes.min()) % period
    if state.attrs["kind"] != "basin":
        within = np.clip(x, nodes[0], nodes[-1])
        return *stencils(nodes, within, points=4), np.abs(x - within) <= 1e-9 * np.ptp(nodes)

    from matplotlib.tri import Triangulation
    from scipy.spatial import KDTree

    points, triangles = np.column_stack([nodes, state["y"].values]), state["triangles"].values.astype(int)
    wanted = np.nan_to_num(np.column_stack([x, y]), posinf=1e12, neginf=-1e12)
    cell = np.array(Triangulation(points[:, 0], points[:, 1], triangles).get_trifinder()(*wanted.T))
    lost = cell < 0
    cell[lost] = KDTree(points[triangles].mean(axis=1)).query(wanted[lost])[1]
    corners = points[triangles[cell]]
    sides = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    local = np.linalg.solve(sides, (wanted - corners[:, 0])[..., None])[..., 0]
    weights = np.column_stack([1 - local.sum(axis=1), local])
    # A curved coast lies a little outside its straight edges.
    inside = weights.min(axis=1) > -0.1
    weights = weights.clip(0)
    return triangles[cell], weights / weights.sum(axis=1, keepdims=True), inside
