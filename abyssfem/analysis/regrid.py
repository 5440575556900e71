"""A result carried to other points: the nodes of another mesh, or a section through a basin."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from abyssfem.analysis.elements import apply, lagrange, locate
from abyssfem.analysis.results import by_column, explaining_gaps, positions, project
from abyssfem.config.fields import Places
from abyssfem.errors import InputError

_SAMPLES = 500


class Regridder:
    """Takes variables at the same position and fraction of the depth. `inside` is where there are data."""

    @explaining_gaps()
    def __init__(self, state: xr.Dataset, places: Places) -> None:
        x, y = places["x"], places["y"]
        if state.attrs["kind"] == "axisymmetric":
            x = places["r"]
        elif state.attrs["kind"] == "basin" and "lon" in state.variables:
            if "lon" not in places:
                raise InputError("initial is a geographic basin, but this domain has no longitudes.")
            x, y = project(state, places["lon"], places["lat"])
        self._state = state
        self._stencil, self.inside = locate(state, x, y)

        # A cubic through the four nearest levels.
        height = apply(self._stencil, by_column(state, "height"))
        wanted = places["height"] / places["depth"] * height[:, -1]
        lowest = np.clip((height < wanted[:, None]).sum(axis=1) - 2, 0, height.shape[1] - 4)
        self._near = lowest[:, None] + np.arange(4)
        self._weights = lagrange(np.take_along_axis(height, self._near, axis=1), wanted)

    @explaining_gaps()
    def __call__(self, name: str, profile: Callable[[np.ndarray], np.ndarray] = np.zeros_like) -> np.ndarray:
        """The variable less `profile`, a function of z."""
        anomaly = by_column(self._state, name) - profile(by_column(self._state, "z"))
        values = np.take_along_axis(apply(self._stencil, anomaly), self._near, axis=1)
        return (values * self._weights).sum(axis=1)


def vertical_section(basin: xr.Dataset, line: np.ndarray) -> xr.Dataset:
    """A basin along a line, with NaN on land, and with its "flow along" and "flow across" the line."""
    # Twice: first to find the water, then to spend every sample between its two ends.
    for _ in range(2):
        points = np.linspace(line[0], line[1], _SAMPLES)
        x, y = project(basin, *points.T) if "lon" in basin.variables else points.T
        stencil, wet = locate(basin, x, y)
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

    section = xr.Dataset(coords={"x": np.append(0, lengths.cumsum())}, attrs={"points": points})
    for name, values in basin.variables.items():
        if values.dims[-2:] == ("level", "node"):
            sampled = np.where(wet, apply(stencil, values.values.T).T, np.nan)
            section[name] = ((*values.dims[:-1], "x"), sampled, values.attrs)
    u, v = section["u"], section["v"]
    # No tracer's name has a space.
    section["flow along"] = (u.dims, u.values * east + v.values * north, {"units": "m s-1"})
    section["flow across"] = (u.dims, v.values * east - u.values * north, {"units": "m s-1"})
    return section
