"""Finds a variable, its coordinates and its projection in an xarray Dataset: by attributes, then by name."""

import re
from typing import Any

import numpy as np

from abyssfem.data.conventions import FLOOR_WORDS, HEIGHT_WORDS, RELIEF_WORDS
from abyssfem.data.coordinates import axis_named
from abyssfem.data.text import DEPTH_WORDS, length_unit, unit_in, words
from abyssfem.errors import InputError

RELIEF = DEPTH_WORDS | HEIGHT_WORDS | RELIEF_WORDS | FLOOR_WORDS
_STANDARD = re.compile(
    r"sea_floor_depth|(?:bedrock|surface)_altitude|height_above_(?:mean_sea|reference|geo)"
)
_OTHER = {"error", "uncertainty", "std", "stdev", "mask", "count", "sid", "tid", "bnds", "bounds", "mixed"}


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
            bool(described & RELIEF),
            bool(named & RELIEF) or str(name).lower() in ("z", "h", "band1", "band_data"),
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


def find_levels(data: Any, item: Any, where: str) -> tuple[Any, str, np.ndarray]:
    """The vertical dimension of a 3D variable, what it measures, and its values in metres."""
    horizontal = {dim for axis in find_axes(data, item) if axis is not None for dim in axis.dims}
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
