"""Gridded fields other than depth, such as a map of diffusivity."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abyssfem.data import datasets, netcdf
from abyssfem.data.grid import beyond, close_circle, interpolate, nearest_turn
from abyssfem.data.lattice import Lattice, ascending
from abyssfem.data.raw import Raster, reading
from abyssfem.data.sources import load
from abyssfem.data.text import DEPTH_WORDS, length_unit, words
from abyssfem.errors import InputError
from abyssfem.units import to_si

MAX_MAP = 20_000_000


@dataclass(eq=False)
class Map:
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


def _levels(data: Any, item: Any, where: str) -> tuple[Any, str, np.ndarray]:
    """The vertical dimension of a 3D variable, what it measures, and its values in metres."""
    horizontal = {dim for axis in datasets.find_axes(data, item) if axis is not None for dim in axis.dims}
    dims = [dim for dim in item.dims if dim not in horizontal]
    cure = 'Name it "depth", "z" or "height" (above the floor), with values in metres.'
    if len(dims) != 1 or dims[0] not in data.variables:
        raise InputError(f"{where}: cannot find a vertical coordinate among {item.dims}. {cure}")
    axis = data[dims[0]]
    named = set(words(f"{axis.name} {axis.attrs.get('long_name', '')} {axis.attrs.get('standard_name', '')}"))
    unit = length_unit(str(axis.attrs.get("units") or "m"))
    values, sign = axis.values.astype(float), str(axis.attrs.get("positive", "")).lower()
    if unit and values.min() >= 0 and sign != "down" and named & {"height", "hab", "mab"}:
        return dims[0], "height", values * unit[1]
    down = sign == "down" or (sign != "up" and named & (DEPTH_WORDS | {"deptht"}))
    if unit and ((down and values.min() >= 0) or (values.max() <= 0 and (down or sign or "z" in named))):
        return dims[0], "z", -np.abs(values) * unit[1]
    raise InputError(f'{where}: what the coordinate "{axis.name}" measures is in doubt. {cure}')


def _check_size(size: int, where: str) -> None:
    if size > MAX_MAP:
        raise InputError(f"{where} has {size:,} values, and the limit is {MAX_MAP:,}. Cut it to the domain.")


def _fill_nearest(values: np.ndarray) -> np.ndarray:
    """Masked cells take the nearest value on their level, as the model's floor is not the map's."""
    from scipy.ndimage import distance_transform_edt

    known = np.flatnonzero(np.isfinite(values).any(axis=(1, 2)))
    for k in known:
        if (absent := np.isnan(values[k])).any():
            nearest = distance_transform_edt(absent, return_distances=False, return_indices=True)
            values[k] = values[k][tuple(nearest)]
    return values[known[np.abs(np.arange(len(values))[:, None] - known).argmin(axis=1)]]


def read_map(source: Any, variable: str | None, key: str, unit: str) -> Map:
    """A field from any source that `open_bathymetry` reads as a grid, in `unit`. Errors name `key`."""
    data, where = load(source, variable, None, key)
    layers, levels, vertical = [data], np.zeros(1), None
    if hasattr(data, "data_vars"):
        with reading(where, "NetCDF"), netcdf.released(data):
            item = datasets.find_variable(data, variable, where, relief=False).squeeze(drop=True)
            _check_size(item.size, where)
            if item.ndim == 3:
                dim, vertical, levels = _levels(data, item, where)
                axis = ascending(levels, where, gaps=True)
                layers, levels = [data.isel({dim: k}) for k in axis.index], axis.values
            layers = [datasets.from_dataset(part, item.name, None, where, relief=False) for part in layers]
    if not isinstance(first := layers[0], Raster):
        raise InputError(f"{where} is not a map. Give values on longitude and latitude, or on x and y.")
    _check_size(len(first.x) * len(first.y), where)
    grid = Lattice(first)
    values = np.array([Lattice(layer).read(grid.y.index, grid.x.index) for layer in layers])
    notes = first.label.notes
    if np.isnan(values).all():
        raise InputError(f"{where} has only missing values. Check the variable.")
    if absent := np.isnan(values).sum():
        values = _fill_nearest(values)
        notes.append(f"{absent} missing value(s) of {key} take the nearest value in the map.")
    x, values = close_circle(grid.x.values, values) if grid.geographic else (grid.x.values, values)
    in_header = first.label.name.partition("(")[2].rstrip(") ") if first.label.table else ""
    scale = to_si(f"1 {first.label.text('units') or in_header}", unit, f"the units of {key}'s map")
    return Map(key, x, grid.y.values, levels, scale * values, grid.geographic, vertical, notes)
