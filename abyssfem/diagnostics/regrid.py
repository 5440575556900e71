"""An earlier result, carried to the nodes of another mesh as a starting state."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from abyssfem.diagnostics.calculus import apply
from abyssfem.diagnostics.results import by_column, locate, project
from abyssfem.domains.lattice import Places
from abyssfem.errors import InputError


def regrid(
    state: xr.Dataset, name: str, profile: Callable[[np.ndarray], np.ndarray], places: Places
) -> tuple[np.ndarray, np.ndarray]:
    """The variable less `profile`, at the same position and fraction of the depth, and where it had data."""
    x, y = places["x"], places["y"]
    if state.attrs["kind"] == "axisymmetric":
        x = places["r"]
    elif state.attrs["kind"] == "basin" and "lon" in state.variables:
        if "lon" not in places:
            raise InputError("initial is a geographic basin, but this domain has no longitudes.")
        x, y = project(state, places["lon"], places["lat"])
    *stencil, inside = locate(state, x, y)
    anomaly = by_column(state, name) - profile(by_column(state, "z"))
    values, height = (
        apply((stencil[0], stencil[1]), field) for field in (anomaly, by_column(state, "height"))
    )

    # A cubic through the four nearest levels, in Lagrange's form.
    wanted = (places["height"] / places["depth"])[:, None] * height[:, -1:]
    near = np.clip((height < wanted).sum(axis=1) - 2, 0, height.shape[1] - 4)[:, None] + np.arange(4)
    values, height = (np.take_along_axis(field, near, axis=1) for field in (values, height))
    result = np.zeros(len(x))
    for own in range(4):
        others = np.delete(height, own, axis=1)
        result += values[:, own] * np.prod((wanted - others) / (height[:, [own]] - others), axis=1)
    return result, inside
