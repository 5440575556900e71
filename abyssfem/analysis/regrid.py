"""An earlier result, carried to the nodes of another mesh as a starting state."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from abyssfem.analysis.calculus import apply
from abyssfem.analysis.results import by_column, locate, project
from abyssfem.domains.lattice import Places
from abyssfem.errors import InputError


class Regridder:
    """Takes variables at the same position and fraction of the depth. `inside` is where there are data."""

    def __init__(self, state: xr.Dataset, places: Places) -> None:
        x, y = places["x"], places["y"]
        if state.attrs["kind"] == "axisymmetric":
            x = places["r"]
        elif state.attrs["kind"] == "basin" and "lon" in state.variables:
            if "lon" not in places:
                raise InputError("initial is a geographic basin, but this domain has no longitudes.")
            x, y = project(state, places["lon"], places["lat"])
        columns, weights, self.inside = locate(state, x, y)
        self._state, self._stencil = state, (columns, weights)

        # A cubic through the four nearest levels, in Lagrange's form.
        height = apply(self._stencil, by_column(state, "height"))
        wanted = (places["height"] / places["depth"])[:, None] * height[:, -1:]
        lowest = np.clip((height < wanted).sum(axis=1) - 2, 0, height.shape[1] - 4)
        self._near = lowest[:, None] + np.arange(4)
        height = np.take_along_axis(height, self._near, axis=1)
        self._weights = np.empty(height.shape)
        for own in range(4):
            others = np.delete(height, own, axis=1)
            self._weights[:, own] = np.prod((wanted - others) / (height[:, [own]] - others), axis=1)

    def __call__(self, name: str, profile: Callable[[np.ndarray], np.ndarray] = np.zeros_like) -> np.ndarray:
        """The variable less `profile`, a function of z."""
        anomaly = by_column(self._state, name) - profile(by_column(self._state, "z"))
        values = np.take_along_axis(apply(self._stencil, anomaly), self._near, axis=1)
        return (values * self._weights).sum(axis=1)
