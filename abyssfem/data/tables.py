"""Which columns of a text table are the position and the depth."""

from typing import Any

import numpy as np

from abyssfem.data.conventions import FLOOR_WORDS, HEIGHT_WORDS, RELIEF_WORDS, Metadata, as_floats
from abyssfem.data.coordinates import axis_named
from abyssfem.data.delimited import Table
from abyssfem.data.grids import SourceGrid
from abyssfem.data.points import DISTANCE_WORDS, from_points
from abyssfem.data.text import DEPTH_WORDS, length_unit, unit_in, words
from abyssfem.data.transects import SourceLine
from abyssfem.errors import InputError

_CURE = 'Head the columns "distance_km, depth_m" or "lon, lat, depth_m"'


def _role(label: str) -> str | None:
    found = set(words(label))
    if found & (DEPTH_WORDS | HEIGHT_WORDS | RELIEF_WORDS | FLOOR_WORDS):
        return "value"
    if found & DISTANCE_WORDS:
        return "distance"
    return axis_named(label) or ("z" if found & {"z", "h"} else None)


def _columns(table: Table, variable: str | None) -> dict[str, int]:
    """The column of each role: "value", with "distance", "lon" and "lat", or "x" and "y"."""
    labels = table.labels
    if labels is None or not any(_role(label) or label.partition("(")[0] for label in labels):
        if table.width not in (2, 3):
            raise InputError(f"{table.where} has {table.width} columns and no header. {_CURE}.")
        first, second = np.diff(table.values[:, :2], axis=0).T
        if table.width == 2 and len(first) >= 9 and (second > 0).all() and first.min() < 0 < first.max():
            raise InputError(f"{table.where} has no header, and seems to give depth first. {_CURE}.")
        return {"distance": 0, "value": 1} if table.width == 2 else {"x": 0, "y": 1, "value": 2}
    roles = [_role(label) for label in labels]
    if variable is not None:
        asked = words(str(variable))
        values = [i for i, label in enumerate(labels) if words(label) == asked]
        values = values or [i for i, label in enumerate(labels) if words(label)[: len(asked)] == asked]
    else:
        values = [i for i, role in enumerate(roles) if role == "value"]
        values = values or [i for i, role in enumerate(roles) if role == "z"]
        if not values and table.width == 2 and (roles[1] == "y" or length_unit(unit_in(labels[1]) or "")):
            values = [1]
    found = {role: i for i, role in reversed(list(enumerate(roles))) if role and i not in values}
    if len(values) == 1:
        found["value"] = values[0]
        if {"lon", "lat"} <= set(found) or {"x", "y"} <= set(found) or "distance" in found:
            return found
        if "x" in found:
            return found | {"distance": found["x"]}
        other = 1 - values[0]
        if table.width == 2 and not roles[other] and length_unit(unit_in(labels[other]) or ""):
            return found | {"distance": other}
    raise InputError(
        f"{table.where}: cannot tell position and depth among its columns ({', '.join(labels)}). "
        f"{_CURE}, or set variable to the column of depths."
    )


def from_table(table: Table, variable: str | None, crs: Any) -> SourceGrid | SourceLine:
    """A distance-depth table, or xyz points."""
    columns = _columns(table, variable)
    labels = table.labels or [""] * table.width
    label = Metadata(table.where, labels[columns["value"]], context=table.preamble, table=True)
    label.notes = table.notes
    if table.labels:
        label.notes.append(f'The variable is the column "{label.name}".')
    else:
        label.notes.append(f"The table has no header, and its columns are read as {', '.join(columns)}.")
    values = as_floats(table.column(columns["value"]))
    if np.unique(values[values < 0]).tolist() == [-999] and (values > 0).any():
        values[values < 0] = np.nan
    lon, lat = (table.column(columns[name]) if name in columns else None for name in ("lon", "lat"))
    if "distance" in columns:
        i = columns["distance"]
        return SourceLine(table.column(i), values, unit_in(labels[i]), label, lon, lat)
    if lon is not None and lat is not None and (crs is None or "x" not in columns or "y" not in columns):
        lon = -lon if {"w", "west"} & set(words(labels[columns["lon"]])) and np.nanmin(lon) >= 0 else lon
        lat = -lat if {"s", "south"} & set(words(labels[columns["lat"]])) and np.nanmin(lat) >= 0 else lat
        return from_points(lon, lat, values, label, "degrees", None, crs)
    unit, other = (unit_in(labels[columns[name]]) for name in "xy")
    if unit and other and length_unit(unit) != length_unit(other):
        raise InputError(f'{table.where}: x is in "{unit}" but y is in "{other}". Give both the same unit.')
    unit = "degrees" if unit and unit.lower().startswith(("deg", "°")) else unit
    return from_points(table.column(columns["x"]), table.column(columns["y"]), values, label, unit, None, crs)
