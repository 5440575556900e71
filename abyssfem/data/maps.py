"""Gridded fields other than depth, such as a map of diffusivity."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abyssfem.data.grids import SourceGrid, beyond, check_size, close_circle, interpolate, nearest_turn
from abyssfem.data.sources import read_source
from abyssfem.errors import InputError
from abyssfem.units import to_si


@dataclass(eq=False)
class GriddedField:
    """A field to call as `field(places)`, with arrays of x, y, z, height, and lon and lat if there are any.

    Its own x and y are degrees if `geographic`, and otherwise metres. Its levels are z or the height above
    the floor, as `vertical` says. Past the first or last level the field keeps its value there.
    """

    key: str
    x: np.ndarray
    y: np.ndarray
    levels: np.ndarray
    values: np.ndarray
    geographic: bool
    vertical: str | None
    notes: list[str]

    def __call__(self, places: Mapping[str, ArrayLike]) -> np.ndarray:
        names = ("lon", "lat") if self.geographic else ("x", "y")
        if names[0] not in places:
            raise InputError(f"{self.key}: the map is in degrees, but the domain has no longitudes.")
        at = [*(places[name] for name in names), places[self.vertical] if self.vertical else 0.0]
        x, y, level = np.broadcast_arrays(*(np.asarray(a, float) for a in at))
        x = nearest_turn(x, self.x) if self.geographic else x
        if (outside := beyond(self.x, x) | beyond(self.y, y)).any():
            raise InputError(
                f"{self.key}: it spans {self.x[0]:g} to {self.x[-1]:g} by {self.y[0]:g} to {self.y[-1]:g}, "
                f"and ({x[outside][0]:g}, {y[outside][0]:g}) is outside it. Give a larger map."
            )
        return interpolate((self.levels, self.y, self.x), self.values, (level, y, x))


def _fill_nearest(values: np.ndarray) -> np.ndarray:
    """Masked cells take the nearest value on their level, as the model's floor is not the map's."""
    from scipy.ndimage import distance_transform_edt

    known = np.flatnonzero(np.isfinite(values).any(axis=(1, 2)))
    for k in known:
        if (absent := np.isnan(values[k])).any():
            nearest = distance_transform_edt(absent, return_distances=False, return_indices=True)
            values[k] = values[k][tuple(nearest)]
    return values[known[np.abs(np.arange(len(values))[:, None] - known).argmin(axis=1)]]


def read_map(source: Any, variable: str | None, key: str, unit: str) -> GriddedField:
    """A field from any source that `open_bathymetry` reads as a grid, in `unit`. Errors name `key`."""
    layers = read_source(source, key, variable, None, relief=False)
    grids = [layer for layer in layers if isinstance(layer, SourceGrid)]
    where = layers[0].meta.where
    if not grids:
        raise InputError(f"{where} is not a map. Give values on longitude and latitude, or on x and y.")
    grid = grids[0]
    check_size(len(grid.x) * len(grid.y), where)
    values = np.array([layer.read(grid.y.index, grid.x.index) for layer in grids])
    [(vertical, levels)] = grid.meta.levels.items() or [("", np.zeros(1))]
    notes = grid.meta.notes
    if np.isnan(values).all():
        raise InputError(f"{where} has only missing values. Check the variable.")
    if absent := np.isnan(values).sum():
        values = _fill_nearest(values)
        notes.append(f"{absent} missing value(s) of {key} take the nearest value in the map.")
    x, values = close_circle(grid.x.values, values) if grid.geographic else (grid.x.values, values)
    in_header = grid.meta.name.partition("(")[2].rstrip(") ") if grid.meta.table else ""
    scale = to_si(f"1 {grid.meta.text('units') or in_header}", unit, f"the units of {key}'s map")
    return GriddedField(key, x, grid.y.values, levels, scale * values, grid.geographic, vertical, notes)
