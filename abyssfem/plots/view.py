"""What one figure shows of a result."""

from collections.abc import Callable, Iterator
from copy import copy
from typing import Any

import numpy as np
import xarray as xr

from abyssfem.units import format_time

_STATIC = ("depth", "f", "slope", "slope_x", "slope_y", "area", "mesh", "triangles")


def with_time(result: xr.Dataset) -> xr.Dataset:
    """A result that has time as a dimension, even if one moment was selected from it."""
    if "time" in result.dims:
        return result
    varying = result.drop_vars(_STATIC, errors="ignore").expand_dims("time")
    return varying.assign({name: result[name].variable for name in _STATIC if name in result})


class View:
    """One time out of those `shown`. Limits come from all of them, so that an animation holds still."""

    def __init__(self, result: xr.Dataset, shown: xr.Dataset, line: Any = None) -> None:
        self.result, self.shown, self.line = result, shown, line
        self.kind, self.index = result.attrs["kind"], shown.sizes["time"] - 1
        self._kept: dict[str, Any] = {}

    def frames(self) -> Iterator["View"]:
        for index in range(self.shown.sizes["time"]):
            frame = copy(self)
            frame.index = index
            yield frame

    def now(self, values: xr.DataArray) -> np.ndarray:
        return values.isel(time=self.index, missing_dims="ignore").values

    def once(self, key: str, compute: Callable[[], Any]) -> Any:
        """Something that all frames share."""
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]

    def each_time(self, key: str, compute: Callable[[float], xr.Dataset]) -> xr.Dataset:
        """A diagnostic at every time shown."""
        times = self.shown["time"].values.tolist()
        return self.once(key, lambda: _stacked([compute(time) for time in times]))

    @property
    def title(self) -> str:
        seconds = float(self.shown["time"][self.index])
        when = f"After {format_time(seconds)}" if seconds else "At the start"
        return f"{when}, {self.result.attrs['boundary_layer']} boundary layer"


def _stacked(moments: list[xr.Dataset]) -> xr.Dataset:
    """Several times of a diagnostic. Classes of buoyancy differ between them, so they gain time too."""
    if "b" in moments[0].dims:
        moments = [each.rename_dims(b="class").drop_indexes("b") for each in moments]
    return xr.concat(moments, "time", data_vars="all", coords="different", compat="equals")
