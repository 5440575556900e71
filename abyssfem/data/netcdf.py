"""NetCDF files and xarray objects, read lazily."""

import re
import warnings
from contextlib import AbstractContextManager, closing, nullcontext
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from abyssfem.data import points
from abyssfem.data.cf import RELIEF, axis_unit, find_axes, find_levels, find_variable, own_crs, role
from abyssfem.data.conventions import Metadata, as_floats, reading
from abyssfem.data.coordinates import choose_system
from abyssfem.data.grids import SourceGrid, ascending, check_shape, check_size
from abyssfem.data.text import length_unit, words
from abyssfem.data.transects import SourceLine
from abyssfem.errors import InputError

MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")

_STORE, _MAPPED = "abyssfem_store", "abyssfem_mapped"
# Ocean models give land a nominal depth, and mark it in one of these.
_WET_MASKS = ("mask_rho", "wet")


def open_netcdf(path: Path, head: bytes, where: str) -> Any:
    """The file as a Dataset. It holds no handle, as xarray opens it again for each read."""
    import xarray as xr

    if head.startswith(b"CDF\x05"):
        raise InputError(f"{where} is in the CDF-5 format. Convert it with `nccopy -k nc4 OLD NEW`.")
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}
    # Indexes would load every axis before its length has been checked.
    if "create_default_indexes" in signature(xr.open_dataset).parameters:
        options["create_default_indexes"] = False
    with reading(where, "NetCDF"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        store: Any
        if head.startswith(b"CDF"):
            store = xr.backends.ScipyDataStore(str(path.resolve()))
        else:
            store = xr.backends.H5NetCDFStore.open(str(path.resolve()), phony_dims="sort")
        with closing(store):
            data = xr.open_dataset(store, **options)
    # A Dataset closes its file only once, but the store does so after every read.
    data.encoding.update({_STORE: store, _MAPPED: head.startswith(b"CDF")})
    return data


def _released(data: Any) -> AbstractContextManager[Any]:
    """Close the file of `data` afterwards, if `open_netcdf` opened it."""
    return closing(data.encoding[_STORE]) if _STORE in data.encoding else nullcontext()


def _load(data: Any, variable: Any) -> Any:
    """A lazy variable of `data`, in memory."""
    if not data.encoding.get(_MAPPED):
        return variable.compute()
    # NetCDF-3 is mapped, and whole rows of it stay in memory until the file is closed.
    slabs = []
    for start in range(0, variable.shape[0], 256):
        with _released(data):
            slabs.append(variable[start : start + 256].compute())
    return type(variable).concat(slabs, variable.dims[0])


def as_dataset(source: Any) -> Any:
    """A Dataset or DataArray as a Dataset, with packing and fill values undone."""
    import xarray as xr

    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "values")
    return xr.decode_cf(source, decode_times=False, decode_timedelta=False)


def _line(data: Any, item: Any, meta: Metadata, x: Any, y: Any, crs: Any) -> SourceGrid | SourceLine:
    """A variable with one dimension: a section, or soundings."""
    if item.size > points.MAX_POINTS:
        raise InputError(f"{meta.where} has more points than the limit of {points.MAX_POINTS:,}. Thin it.")
    along = [data[name] for name in data.variables if data[name].dims == item.dims and name != item.name]
    distance = next((v for v in along if points.DISTANCE_WORDS.intersection(words(str(v.name)))), None)
    values = as_floats(item.values)
    if distance is None and x is not None and y is not None:
        return points.from_points(x.values, y.values, values, meta, axis_unit(x), own_crs(data, item), crs)
    distance = x if distance is None else distance
    if distance is None or axis_unit(distance) == "degrees":
        raise InputError(f'{meta.where}: "{item.name}" is not a grid, and has no coordinate "distance".')
    lon, lat = (x.values, y.values) if y is not None and role(y) == "lat" and x is not None else (None, None)
    return SourceLine(distance.values.astype(float), values, axis_unit(distance), meta, lon, lat)


def _old_gmt(data: Any, meta: Metadata, crs: Any) -> SourceGrid:
    """The layout of GMT 3 and early GEBCO: one long vector, north row first."""
    check_shape(tuple(data["dimension"].values), meta.where)
    centred = int(data["z"].attrs.get("node_offset", data.attrs.get("node_offset", 0)))
    axes = []
    for name, count in zip(("x_range", "y_range"), data["dimension"].values.astype(int), strict=True):
        low, high = data[name].values
        axes.append(low + (np.arange(count) + centred / 2) * (high - low) / (count - 1 + centred))
    x, y = axes[0], axes[1][::-1]

    def read(rows: slice, columns: slice) -> np.ndarray:
        with reading(meta.where, "NetCDF"), _released(data):
            z = data["z"].variable
            return np.array([z[j * len(x) : (j + 1) * len(x)][columns].values for j in range(len(y))[rows]])

    return SourceGrid(x, y, read, meta, choose_system(x, y, meta, axis_unit(data["x_range"]), None, crs))


def _separable(x: Any, y: Any) -> tuple[Any, Any]:
    """2D coordinates as plain axes, if they only repeat such axes."""
    if x.ndim == y.ndim == 2:
        for across, down in (x.dims, x.dims[::-1]):
            row, column = x.isel({down: 0}, drop=True), y.isel({across: 0}, drop=True)
            pairs = ((x.variable, row.variable), (y.variable, column.variable))
            if all(np.abs((a - b).values).max() <= 1e-6 * np.ptp(b.values) for a, b in pairs):
                return row, column
    return x, y


def _layer(data: Any, variable: str | None, crs: Any, where: str, relief: bool) -> SourceGrid | SourceLine:
    old = {"x_range", "y_range", "dimension", "z"} <= set(data.variables) and data["z"].ndim == 1
    item = data["z"] if old else find_variable(data, variable, where, relief=relief).squeeze(drop=True)
    context = " ".join(str(data.attrs.get(key, "")) for key in ("title", "source", "comment"))
    meta = Metadata(
        where, str(item.name), dict(item.attrs), context, notes=[f'The variable is "{item.name}".']
    )
    if old:
        return _old_gmt(data, meta, crs)
    if item.ndim not in (1, 2) or item.dtype.kind not in "iuf":
        raise InputError(
            f'{where}: "{item.name}" has dimensions ({", ".join(map(str, item.dims))}), and is not a grid of '
            "numbers in two. Set variable to one that is, or select one level or time."
        )
    clues = words(f"{item.name} {meta.text('long_name')} {meta.text('standard_name')}")
    plain = re.fullmatch(r"z|h|d|band_?(?:\d|data)|values?|data|__xarray.*", meta.name.lower())
    if relief and not (variable or plain or RELIEF.intersection(clues) or length_unit(meta.text("units"))):
        raise InputError(
            f'{where}: "{item.name}" does not look like bathymetry. If it is, set variable to it.'
        )
    if item.ndim == 1:
        return _line(data, item, meta, *find_axes(data, item), crs)
    check_shape(item.shape, where)
    x, y = find_axes(data, item)
    if x is None or y is None:
        raise InputError(
            f'{where}: "{item.name}" has no coordinates that can be told apart along {item.dims}. '
            'Name them lon and lat, or x and y, or give them units such as "degrees_east".'
        )
    if max(x.ndim, y.ndim) == 2 and item.size > points.MAX_POINTS:
        raise InputError(
            f"{where} has 2D coordinates, for which the limit is {points.MAX_POINTS:,} points. Cut it down."
        )
    unit, other = axis_unit(x), axis_unit(y)
    if unit and other and length_unit(unit) != length_unit(other):
        raise InputError(f'{where}: x is in "{unit}" but y is in "{other}". Give both the same unit.')
    x, y = _separable(x, y)
    masks = [data[name].squeeze(drop=True) for name in _WET_MASKS if relief and name in data.variables]
    wet = next((mask for mask in masks if set(mask.dims) == set(item.dims)), None)
    if wet is not None:
        meta.notes.append(f'Land is where "{wet.name}" is zero.')
    gridded = x.ndim == y.ndim == 1 and x.dims != y.dims
    dims = (y.dims[0], x.dims[0]) if gridded else item.dims

    def read(rows: slice, columns: slice) -> np.ndarray:
        part = dict(zip(dims, (rows, columns), strict=True))
        with reading(where, "NetCDF"), _released(data):
            values = _load(data, item.variable.isel(part)).transpose(*dims).values
            return values if wet is None else np.where(wet.isel(part).transpose(*dims).values == 0, 0, values)

    own = own_crs(data, item)
    if not gridded:
        xs, ys = (a.variable.set_dims(dict(item.sizes)).values.ravel() for a in (x, y))
        values = as_floats(read(slice(None), slice(None))).ravel()
        return points.from_points(xs, ys, values, meta, unit or other, own, crs, keep_missing=True)
    xs, ys = x.values.astype(float), y.values.astype(float)
    return SourceGrid(xs, ys, read, meta, choose_system(xs, ys, meta, unit or other, own, crs))


def from_dataset(
    data: Any, variable: str | None, crs: Any, where: str, relief: bool
) -> list[SourceGrid | SourceLine]:
    """The bathymetry in a Dataset; or, without `relief`, any field, with one grid for each of its levels."""
    with reading(where, "NetCDF"), _released(data):
        item = None if relief else find_variable(data, variable, where, relief=False).squeeze(drop=True)
        if item is None or item.ndim != 3:
            return [_layer(data, variable if item is None else item.name, crs, where, relief)]
        check_size(item.size, where)
        dim, vertical, levels = find_levels(data, item, where)
        order = ascending(levels, where, gaps=True).index
        layers = [_layer(data.isel({dim: k}), item.name, crs, where, relief) for k in order]
        layers[0].meta.levels = {vertical: levels[order]}
        return layers
