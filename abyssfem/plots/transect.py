"""A basin sampled along a line."""

from typing import Any

import numpy as np
import xarray as xr

from abyssfem import units
from abyssfem.analysis.results import locate, near_basin, project
from abyssfem.errors import InputError
from abyssfem.plots.view import View

_SAMPLES = 500


def positions(result: xr.Dataset) -> np.ndarray:
    """The nodes as users name places: x and y, or lon and lat with no jump at the date line."""
    if "lon" not in result.variables:
        return np.column_stack([result["x"].values, result["y"].values])
    return np.column_stack([near_basin(result, result["lon"].values), result["lat"].values])


def ends(view: View) -> np.ndarray:
    """The line asked for, or else the one from west to east through the middle of the water."""
    result, geographic = view.result, "lon" in view.result.variables
    if view.line is None:
        x, y = positions(result).T
        middle = np.average(y, weights=result["area"].values)
        step = 10 ** np.floor(np.log10(np.ptp(y) / 20))
        middle = step * np.round(middle / step) + 0.0
        return np.array([[x.min(), middle], [x.max(), middle]])
    line = parsed(view.line, "degree" if geographic else "m")
    if geographic:
        if np.abs(line[:, 1]).max() > 90:
            raise InputError("line: this basin is geographic. Give each end as lon, lat in degrees.")
        line[:, 0] = near_basin(result, line[:, 0])
    if np.array_equal(*line):
        raise InputError("line starts where it ends. Give two different points.")
    return line


def parsed(line: Any, unit: str) -> np.ndarray:
    given = np.array(line, object)
    if given.shape != (2, 2):
        raise InputError(f"line = {line!r} is not two points. Give ((x0, y0), (x1, y1)).")
    return np.array([[units.to_si(part, unit, "line") for part in end] for end in given])


def cut(view: View) -> xr.Dataset:
    """The basin as a section, with NaN on land, and its flow `along` and `across` the line."""
    return view.once("cut", lambda: _cut(view.shown, ends(view)))


def _cut(basin: xr.Dataset, line: np.ndarray) -> xr.Dataset:
    # Twice: first to find the water, then to spend every sample between its two ends.
    for _ in range(2):
        points = np.linspace(line[0], line[1], _SAMPLES)
        x, y = project(basin, *points.T) if "lon" in basin.variables else points.T
        nodes, weights, wet = locate(basin, x, y)
        if wet.sum() < 2:
            low, high = positions(basin).min(axis=0), positions(basin).max(axis=0)
            raise InputError(
                f"line crosses no water. Give ends between ({low[0]:.6g}, {low[1]:.6g}) "
                f"and ({high[0]:.6g}, {high[1]:.6g})."
            )
        line = points[wet][[0, -1]]

    steps = np.diff(points, axis=0)
    if "lon" in basin.variables:
        from pyproj import Geod

        bearing, _, lengths = Geod(ellps="WGS84").inv(*points[:-1].T, *points[1:].T)
        steps = lengths[:, None] * np.column_stack([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
    lengths = np.hypot(*steps.T)
    east, north = np.pad(steps / lengths[:, None], ((0, 1), (0, 0)), "edge").T

    weights[~wet] = np.nan
    section = xr.Dataset(coords={"x": np.append(0, lengths.cumsum())}, attrs={"points": points})
    for name, values in basin.variables.items():
        if values.dims[-2:] == ("level", "node"):
            sampled = np.sum(values.values[..., nodes] * weights, axis=-1)
            section[name] = ((*values.dims[:-1], "x"), sampled, values.attrs)
    u, v = section["u"], section["v"]
    section["along"] = (u.dims, u.values * east + v.values * north, {"units": "m s-1"})
    section["across"] = (u.dims, v.values * east - u.values * north, {"units": "m s-1"})
    return section
