"""Tells what kind of thing a source is, by its content, and hands it to the reader for that kind."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from abyssfem.data import datasets, gis, netcdf
from abyssfem.data.chart import Bathymetry
from abyssfem.data.delimited import parse_table
from abyssfem.data.frames import choose_frame
from abyssfem.data.grid import Transect
from abyssfem.data.lines import to_transect
from abyssfem.data.points import from_points
from abyssfem.data.raw import Label, Line, Raster, as_floats, reading
from abyssfem.data.tables import from_table
from abyssfem.data.text import peek, read_text
from abyssfem.errors import InputError

_FORMS = "Give a path, an xarray object, or arrays as (distance, depth) or (x, y, values)."


def _from_arrays(source: Any, crs: Any, key: str) -> Raster | Line:
    try:
        *axes, last = source
        coordinates, values = [np.asarray(axis, float) for axis in axes], as_floats(last)
    except (TypeError, ValueError):
        raise InputError(
            f"{key}: this {type(source).__name__} does not hold arrays of numbers. {_FORMS}"
        ) from None
    shapes = [array.shape for array in (*coordinates, values)]
    if len(shapes) == 2 and shapes[0] == shapes[1] and values.ndim == 1:
        return Line(coordinates[0], values, "m", Label(key, "depth", {"units": "m"}, table=True))
    if len(shapes) == 3:
        (x, y), label = coordinates, Label(key)
        if x.shape == y.shape == values.shape:
            return from_points(x.ravel(), y.ravel(), values.ravel(), label, None, None, crs)
        if x.ndim == y.ndim == 1 and values.shape in ((len(y), len(x)), (len(x), len(y))):
            grid = values if values.shape == (len(y), len(x)) else values.T
            label.notes.append(f"The values are indexed {'[y, x]' if grid is values else '[x, y]'}.")
            return Raster(x, y, lambda j, i: grid[j, i], label, choose_frame(x, y, label, None, None, crs))
    raise InputError(
        f"{key}: arrays of shapes {', '.join(map(str, shapes[:4]))} do not fit together. {_FORMS}"
    )


def load(source: Any, variable: str | None, crs: Any, key: str) -> tuple[Any, str]:
    """`source` as a Raster, a Line or an xarray Dataset, and the words that begin its errors."""
    if hasattr(source, "dims") and hasattr(source, "coords"):
        return datasets.as_dataset(source), key
    if isinstance(source, tuple | list | np.ndarray):
        return _from_arrays(source, crs, key), key
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{key} cannot be a {type(source).__name__}. {_FORMS}")
    path, where = Path(source), f"{key}: {source}"
    head = peek(path, key)
    if head.startswith(netcdf.MARKS):
        return netcdf.open_netcdf(path, head, where), where
    if head.startswith(gis.TIFF_MARKS):
        return gis.from_geotiff(path, variable, crs, where), where
    if head.startswith((b"$MeshFormat", b"# vtk", b"DSAA", b"DSBB", b"DSRB")):
        raise InputError(
            f"{where} is a mesh or a Surfer grid. Give a mesh under mesh; save a grid as NetCDF or GeoTIFF."
        )
    text = read_text(path, key)
    if gis.is_esri(text):
        return gis.from_esri(text, path, crs, where), where
    return from_table(parse_table(text, where), variable, crs), where


def read_raw(source: Any, variable: str | None, crs: Any) -> Raster | Line:
    """The numbers and metadata of a source of bathymetry."""
    raw, where = load(source, variable, crs, "bathymetry")
    if isinstance(raw, Raster | Line):
        return raw
    with reading(where, "NetCDF"), netcdf.released(raw):
        return datasets.from_dataset(raw, variable, crs, where)


def check_missing(missing: str | None) -> None:
    """Refuse an unknown value of the `missing` option."""
    if missing not in (None, "land"):
        raise InputError(f'missing = {missing!r} is not known. Set missing = "land", or leave it out.')


def open_bathymetry(
    source: Any,
    *,
    variable: str | None = None,
    positive: str | None = None,
    units: str | None = None,
    crs: Any = None,
    missing: str | None = None,
) -> Transect | Bathymetry:
    """Read a file, an xarray object, or arrays as (distance, depth) or (x, y, values).

    The options override the metadata: `variable` names the variable, column or band; `positive` is "up"
    or "down"; `units` is the unit of depth; `crs` is a coordinate system, or "m" or "km" for plain
    lengths; `missing="land"` takes every missing value as land.
    """
    check_missing(missing)
    raw = read_raw(source, variable, crs)
    if isinstance(raw, Line):
        return to_transect(raw, positive, units, missing)[0]
    return Bathymetry(raw, positive, units, missing)
