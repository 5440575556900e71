"""Finds the variable and its axes in an xarray Dataset: by attributes, then by name."""

import re
from typing import Any

import numpy as np

from abyssfem.data import netcdf, points
from abyssfem.data.conventions import FLOOR_WORDS, HEIGHT_WORDS, RELIEF_WORDS
from abyssfem.data.frames import axis_named, choose_frame
from abyssfem.data.raw import Label, Line, Raster, as_floats, check_shape, reading
from abyssfem.data.text import DEPTH_WORDS, length_unit, unit_in, words
from abyssfem.errors import InputError

_RELIEF = DEPTH_WORDS | HEIGHT_WORDS | RELIEF_WORDS | FLOOR_WORDS
_STANDARD = re.compile(
    r"sea_floor_depth|(?:bedrock|surface)_altitude|height_above_(?:mean_sea|reference|geo)"
)
_OTHER = {"error", "uncertainty", "std", "stdev", "mask", "count", "sid", "tid", "bnds", "bounds", "mixed"}
# Ocean models give land a nominal depth, and mark it in one of these.
_WET_MASKS = ("mask_rho", "wet")


def role(item: Any) -> str | None:
    """Which of "lon", "lat", "x" and "y" a variable is, if any."""
    units, standard = (str(item.attrs.get(key, "")).lower() for key in ("units", "standard_name"))
    if standard in ("grid_longitude", "grid_latitude"):  # about a rotated pole
        return None
    if direction := re.fullmatch(r"deg(?:rees?)?[ _]?(e|east|n|north)", units):
        return "lon" if direction[1][0] == "e" else "lat"
    by_axis = {"X": "x", "Y": "y"}.get(str(item.attrs.get("axis", "")).upper())
    described = words(str(item.attrs.get("long_name", "")))[:1]
    found = [axis_named(standard), by_axis, axis_named(str(item.name)), axis_named("".join(described))]
    first = next(filter(None, found), None)
    on_globe = {"x": "lon", "y": "lat"}.get(first or "")
    return on_globe if on_globe and on_globe in found else first


def find_variable(data: Any, variable: str | None, where: str, *, relief: bool = True) -> Any:
    """The variable asked for, or the only one that can be meant."""
    numeric = [name for name, item in data.data_vars.items() if item.dtype.kind in "iuf" and item.size > 1]
    listed = ", ".join(map(str, numeric[:30])) or "none"
    if variable is not None:
        names = [variable] if variable in data.variables else []
        names = names or [name for name in numeric if str(name).lower() == str(variable).lower()]
        if len(names) != 1:
            raise InputError(f'{where} has no variable "{variable}". Set variable to one of: {listed}.')
        return data[names[0]]

    def score(name: Any) -> tuple[bool, int]:
        item, named = data[name], set(words(str(name)))
        described = set(words(str(item.attrs.get("long_name", ""))))
        clues = [
            bool(described & _RELIEF),
            bool(named & _RELIEF) or str(name).lower() in ("z", "h", "band1", "band_data"),
            bool(_STANDARD.match(str(item.attrs.get("standard_name", "")))),
        ]
        best = max((i + 1 for i, clue in enumerate(clues) if clue), default=0)
        useful = relief and not (named | described) & _OTHER
        return sum(size > 1 for size in item.shape) >= 2, best if useful else 0

    scores = {
        name: score(name)
        for name in numeric
        if not {"bnds", "bounds"} & set(words(str(name))) and (score(name)[1] or not role(data[name]))
    }
    names = [name for name in scores if scores[name] == max(scores.values())]
    if len(names) != 1:
        raise InputError(f"{where}: cannot tell which variable to read. Set variable to one of: {listed}.")
    return data[names[0]]


def find_axes(data: Any, item: Any) -> tuple[Any, Any]:
    """The horizontal coordinates of `item`, each None if absent. Plain axes are preferred to 2D ones."""
    found: dict[tuple[str | None, int], Any] = {}
    others = [name for name in data.variables if name != item.name and name not in item.dims]
    for name in [*(dim for dim in item.dims if dim in data.variables), *others]:
        other = data[name].squeeze(drop=True)
        if other.ndim and set(other.dims) <= set(item.dims) and other.dtype.kind in "iuf":
            # NEMO and others number their columns in a variable called x.
            counter = other.ndim == 1 and role(other) in ("x", "y") and not axis_unit(other)
            found.setdefault((role(other), 3 if counter else other.ndim), other)
    for ndim in (1, 2, 3):
        for a, b in (("lon", "lat"), ("x", "y")):
            if (a, ndim) in found and (b, ndim) in found:
                return found[a, ndim], found[b, ndim]
    x, y = (
        next((v for (r, _), v in found.items() if r in pair), None) for pair in (("lon", "x"), ("lat", "y"))
    )
    return x, y


def axis_unit(axis: Any) -> str | None:
    """The unit of a coordinate: "degrees", another, or None if it has none."""
    unit = str(axis.attrs.get("units", "")).strip()
    if unit.lower().startswith("deg") or (not unit and role(axis) in ("lon", "lat")):
        return "degrees"
    if unit.lower() in ("", "1", "x", "y", "none", "unknown", "user_x_unit", "user_y_unit"):
        return unit_in(str(axis.name)) or None
    return unit


def own_crs(data: Any, item: Any) -> Any:
    """The coordinate system that the file states, in a form that pyproj reads."""
    name = item.attrs.get("grid_mapping") or item.encoding.get("grid_mapping")
    for candidate in (name, "spatial_ref", "crs"):
        if candidate in data.variables:
            attrs = dict(data[candidate].attrs)
            if found := attrs.get("crs_wkt") or attrs.get("spatial_ref"):
                return found
            if "grid_mapping_name" in attrs:
                return attrs
    return None


def as_dataset(source: Any) -> Any:
    """A Dataset or DataArray as a Dataset, with packing and fill values undone."""
    import xarray as xr

    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "values")
    return xr.decode_cf(source, decode_times=False, decode_timedelta=False)


def _line(data: Any, item: Any, label: Label, x: Any, y: Any, crs: Any) -> Raster | Line:
    """A variable with one dimension: a section, or soundings."""
    if item.size > points.MAX_POINTS:
        raise InputError(f"{label.where} has more points than the limit of {points.MAX_POINTS:,}. Thin it.")
    along = [data[name] for name in data.variables if data[name].dims == item.dims and name != item.name]
    distance = next((v for v in along if points.DISTANCE_WORDS.intersection(words(str(v.name)))), None)
    values = as_floats(item.values)
    if distance is None and x is not None and y is not None:
        return points.from_points(x.values, y.values, values, label, axis_unit(x), own_crs(data, item), crs)
    distance = x if distance is None else distance
    if distance is None or axis_unit(distance) == "degrees":
        raise InputError(f'{label.where}: "{item.name}" is not a grid, and has no coordinate "distance".')
    lon, lat = (x.values, y.values) if y is not None and role(y) == "lat" and x is not None else (None, None)
    return Line(distance.values.astype(float), values, axis_unit(distance), label, lon, lat)


def _old_gmt(data: Any, label: Label, crs: Any) -> Raster:
    check_shape(tuple(data["dimension"].values), label.where)
    x, y = netcdf.old_gmt_axes(data)

    def read(rows: slice, columns: slice) -> np.ndarray:
        with reading(label.where, "NetCDF"), netcdf.released(data):
            z = data["z"].variable
            return np.array([z[j * len(x) : (j + 1) * len(x)][columns].values for j in range(len(y))[rows]])

    return Raster(x, y, read, label, choose_frame(x, y, label, axis_unit(data["x_range"]), None, crs))


def _separable(x: Any, y: Any) -> tuple[Any, Any]:
    """2D coordinates as plain axes, if they only repeat such axes."""
    if x.ndim == y.ndim == 2:
        for across, down in (x.dims, x.dims[::-1]):
            row, column = x.isel({down: 0}, drop=True), y.isel({across: 0}, drop=True)
            pairs = ((x.variable, row.variable), (y.variable, column.variable))
            if all(np.abs((a - b).values).max() <= 1e-6 * np.ptp(b.values) for a, b in pairs):
                return row, column
    return x, y


def from_dataset(
    data: Any, variable: str | None, crs: Any, where: str, *, relief: bool = True
) -> Raster | Line:
    """The bathymetry in a Dataset; or, without `relief`, any field on a horizontal grid."""
    old = netcdf.is_old_gmt(data)
    item = data["z"] if old else find_variable(data, variable, where, relief=relief).squeeze(drop=True)
    context = " ".join(str(data.attrs.get(key, "")) for key in ("title", "source", "comment"))
    label = Label(where, str(item.name), dict(item.attrs), context, notes=[f'The variable is "{item.name}".'])
    if old:
        return _old_gmt(data, label, crs)
    if item.ndim not in (1, 2) or item.dtype.kind not in "iuf":
        raise InputError(
            f'{where}: "{item.name}" has dimensions ({", ".join(map(str, item.dims))}), and is not a grid of '
            "numbers in two. Set variable to one that is, or select one level or time."
        )
    clues = words(f"{item.name} {label.text('long_name')} {label.text('standard_name')}")
    plain = re.fullmatch(r"z|h|d|band_?(?:\d|data)|values?|data|__xarray.*", label.name.lower())
    if relief and not (variable or plain or _RELIEF.intersection(clues) or length_unit(label.text("units"))):
        raise InputError(
            f'{where}: "{item.name}" does not look like bathymetry. If it is, set variable to it.'
        )
    if item.ndim == 1:
        return _line(data, item, label, *find_axes(data, item), crs)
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
        label.notes.append(f'Land is where "{wet.name}" is zero.')
    gridded = x.ndim == y.ndim == 1 and x.dims != y.dims
    dims = (y.dims[0], x.dims[0]) if gridded else item.dims

    def read(rows: slice, columns: slice) -> np.ndarray:
        part = dict(zip(dims, (rows, columns), strict=True))
        with reading(where, "NetCDF"), netcdf.released(data):
            values = netcdf.load(data, item.variable.isel(part)).transpose(*dims).values
            return values if wet is None else np.where(wet.isel(part).transpose(*dims).values == 0, 0, values)

    own = own_crs(data, item)
    if not gridded:
        xs, ys = (a.variable.set_dims(dict(item.sizes)).values.ravel() for a in (x, y))
        values = as_floats(read(slice(None), slice(None))).ravel()
        return points.from_points(xs, ys, values, label, unit or other, own, crs, keep_missing=True)
    xs, ys = x.values.astype(float), y.values.astype(float)
    return Raster(xs, ys, read, label, choose_frame(xs, ys, label, unit or other, own, crs))
