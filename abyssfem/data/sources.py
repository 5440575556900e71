"""Tells what kind of thing a source is, by its content, and reads it: arrays, GeoTIFF and ESRI grids here."""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from abyssfem.data import netcdf, unstructured
from abyssfem.data.conventions import Metadata, Request, as_floats, reading
from abyssfem.data.coordinates import choose_system
from abyssfem.data.delimited import parse_table
from abyssfem.data.grids import SourceGrid, check_shape
from abyssfem.data.model_grids import as_variable, from_binary, on_grid
from abyssfem.data.points import from_points
from abyssfem.data.tables import from_table
from abyssfem.data.text import peek, read_text
from abyssfem.data.transects import SourceLine
from abyssfem.errors import InputError

_FORMS = "Give a path, an xarray object, or arrays as (distance, depth) or (x, y, values)."
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_FOREIGN = {
    (b"DSAA", b"DSBB", b"DSRB"): "Surfer",
    (b"GRIB",): "GRIB",
    (b"\x0e\x03\x13\x01",): "HDF4",
    (b"MATLAB ",): "MATLAB",
    (b"\x93NUMPY",): "NumPy",
    (b"\x89PNG",): "PNG",
    (b"\xff\xd8\xff",): "JPEG",
    (b"%PDF",): "PDF",
    (b"\0\0\x27\x0a",): "shapefile",
    (b"SQLite format",): "GeoPackage or SQLite",
    (b"EHFA_HEADER",): "ERDAS Imagine",
    (b"<?xml", b"<VRT", b"<html", b"<!DOCTYPE", b"<!doctype"): "XML or HTML",
}
# Archives, which the reader of text names.
_NAMED_BY_TEXT = (
    b"PK",
    b"\xd0\xcf",
    b"\x1f\x8b",
    b"\xfd7z",
    b"BZh",
    b"\xff\xfe",
    b"\xfe\xff",
    b"\0\0\xfe\xff",
)
_ESRI_KEY = re.compile(
    r"\s*(ncols|nrows|[xy]llcorner|[xy]llcent(?:er|re)|cellsize|dx|dy|nodata_value)[ \t]+(\S+)", re.IGNORECASE
)


@contextmanager
def _strictly() -> Iterator[None]:
    """Fail if a tag is unreadable. GDAL only logs that, and would go on without the scale or the units."""
    lost: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if "IO error" in record.getMessage():
            lost.append(record.getMessage())
        return not lost

    logger = logging.getLogger("rasterio._env")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if lost:
        raise OSError("some of its tags are lost")


def _band(file: Any, variable: str | None, where: str) -> int:
    names = [name or str(i) for i, name in enumerate(file.descriptions, 1)]
    if variable is None and file.dtypes[0] == "uint8" and file.scales[0] == 1:
        raise InputError(f"{where} is a picture. Export the depths themselves, or set variable to a band.")
    for i, name in enumerate(names, 1):
        if str(variable).lower() in (name.lower(), str(i)) or (variable is None and len(names) == 1):
            return i
    raise InputError(f"{where}: cannot tell which band to read. Set variable to one of: {', '.join(names)}.")


def _from_geotiff(path: Path, variable: str | None, crs: Any, where: str) -> SourceGrid:
    """One band of a GeoTIFF, read lazily."""
    import rasterio
    from rasterio.windows import Window

    path = path.resolve()
    with reading(where, "GeoTIFF"), _strictly(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with rasterio.open(path, driver="GTiff") as file:
            check_shape(file.shape, where)
            place = file.transform
            if place.is_identity or place.b or place.d:
                raise InputError(
                    f"{where} is cut short, rotated or not georeferenced. "
                    "Export it as a north-up GeoTIFF, for example with gdalwarp."
                )
            band = _band(file, variable, where)
            x = place.c + place.a * (np.arange(file.width) + 0.5)
            y = place.f + place.e * (np.arange(file.height) + 0.5)
            attrs = {key.lower(): value for key, value in (file.tags() | file.tags(band)).items()}
            attrs["units"] = file.units[band - 1] or attrs.get("units")
            meta = Metadata(where, file.descriptions[band - 1] or f"band {band}", attrs, path.name)
            scale, offset = file.scales[band - 1], file.offsets[band - 1]
            own = file.crs.to_wkt() if file.crs else None
    if own and (vertical := re.search(r'AXIS\["(?:Depth|Gravity-related height)[^"]*",(UP|DOWN)', own)):
        attrs.setdefault("positive", vertical[1])

    def read(rows: slice, columns: slice) -> np.ndarray:
        with reading(where, "GeoTIFF"), rasterio.open(path, driver="GTiff") as file:
            window = Window.from_slices(rows, columns, height=len(y), width=len(x))
            return file.read(band, window=window, masked=True).astype(float).filled(np.nan) * scale + offset

    read(slice(len(y) - 1, len(y)), slice(len(x) - 1, len(x)))  # A file cut short has lost this cell.
    meta.notes.append(f'The variable is "{meta.name}".')
    return SourceGrid(x, y, read, meta, choose_system(x, y, meta, None, own, crs))


def _from_esri(text: str, path: Path, crs: Any, where: str) -> SourceGrid:
    """An ESRI ASCII grid, with the projection in the .prj file beside it."""
    # Not left to GDAL, which reads a damaged number as zero and knows no byte-order marks.
    text = text.replace(",", ".").replace("−", "-")
    header, end = {}, 0
    with reading(where, "an ESRI ASCII grid"), warnings.catch_warnings():
        warnings.simplefilter("error")
        while match := _ESRI_KEY.match(text, end):
            header[match[1].lower().replace("centre", "center")], end = float(match[2]), match.end()
        shape = int(header["nrows"]), int(header["ncols"])
        check_shape(shape, where)
        axes = []
        for name, count in zip("yx", shape, strict=True):
            step = header.get(f"d{name}") or header["cellsize"]
            centre = header.get(f"{name}llcenter")
            first = header[f"{name}llcorner"] + step / 2 if centre is None else centre
            axes.append(first + step * np.arange(count))
        values = np.fromstring(text[end:], sep=" ")
        if values.size != shape[0] * shape[1]:
            raise ValueError(f"it has {values.size} values, and its header promises {shape[0]} by {shape[1]}")
    grid = np.where(values == header.get("nodata_value"), np.nan, values).reshape(shape)
    sidecars = [file for file in (path.with_suffix(".prj"), path.with_suffix(".PRJ")) if file.is_file()]
    own = read_text(sidecars[0], "crs").strip() if sidecars and crs is None else None
    x, y, meta = axes[1], axes[0][::-1], Metadata(where, context=path.name)
    return SourceGrid(x, y, lambda j, i: grid[j, i], meta, choose_system(x, y, meta, None, own, crs))


def _from_arrays(source: Any, crs: Any, key: str) -> SourceGrid | SourceLine:
    try:
        *axes, last = source
        coordinates, values = [np.asarray(axis, float) for axis in axes], as_floats(last)
    except (TypeError, ValueError):
        raise InputError(
            f"{key}: this {type(source).__name__} does not hold arrays of numbers. {_FORMS}"
        ) from None
    shapes = [array.shape for array in (*coordinates, values)]
    if len(shapes) == 2 and shapes[0] == shapes[1] and values.ndim == 1:
        return SourceLine(coordinates[0], values, "m", Metadata(key, "depth", {"units": "m"}, table=True))
    if len(shapes) == 3:
        (x, y), meta = coordinates, Metadata(key)
        if x.shape == y.shape == values.shape:
            return from_points(x.ravel(), y.ravel(), values.ravel(), meta, None, None, crs)
        if x.ndim == y.ndim == 1 and values.shape in ((len(y), len(x)), (len(x), len(y))):
            grid = values if values.shape == (len(y), len(x)) else values.T
            meta.notes.append(f"The values are indexed {'[y, x]' if grid is values else '[x, y]'}.")
            return SourceGrid(x, y, lambda j, i: grid[j, i], meta, choose_system(x, y, meta, None, None, crs))
    raise InputError(
        f"{key}: arrays of shapes {', '.join(map(str, shapes[:4]))} do not fit together. {_FORMS}"
    )


def _is_text(head: bytes) -> bool:
    # UTF-16 has a zero in nearly every other byte.
    for zeros, letters in ((head[::2], head[1::2]), (head[1::2], head[::2])):
        head = letters if zeros.count(0) > 0.9 * len(zeros) else head
    return not re.search(rb"[\0-\x08\x0e-\x19]", head) and bool(head.isascii() or re.search(rb"[\r\n]", head))


def _unknown(head: bytes, where: str) -> None:
    """Refuse a file that is of no format read here, and say what it is if that can be told."""
    kind = next((name for marks, name in _FOREIGN.items() if head.startswith(marks)), None)
    if kind is None and (head.startswith(_NAMED_BY_TEXT) or _is_text(head)):
        return
    cure = (
        "If it is raw binary, as from MITgcm, set grid = [west, east, south, north, nx, ny]."
        if kind is None
        else "Convert it to one of them."
    )
    raise InputError(
        f"{where} is in {f'the {kind} format' if kind else 'an unknown format'}. The formats read are "
        f"NetCDF, GeoTIFF, ESRI ASCII and text tables. {cure}"
    )


def _from_dataset(data: Any, request: Request) -> SourceGrid | SourceLine:
    with reading(request.where, "NetCDF"), netcdf.released(data):
        try:
            if request.unit is None and (mesh := unstructured.from_netcdf(data, request.where)):
                return unstructured.SampledMesh(mesh, request)
            return netcdf.from_dataset(data if request.grid is None else on_grid(data, request), request)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(
                f"{request.where} is laid out in a way that is not understood ({str(error)[:120]}). "
                "Save the variable alone, with its longitudes and latitudes."
            ) from None


def read_source(source: Any, request: Request) -> SourceGrid | SourceLine:
    """The numbers and metadata of a file, an xarray object or arrays."""
    key, variable, crs = request.where, request.variable, request.crs
    if hasattr(source, "dims") and hasattr(source, "coords"):
        return _from_dataset(netcdf.as_dataset(source), _with_sea(request))
    if isinstance(source, np.ndarray) and request.grid is not None:
        return _from_dataset(as_variable(source, "values"), request)
    if isinstance(source, tuple | list | np.ndarray) and request.grid is None:
        return _from_arrays(source, crs, key)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{key} cannot be a {type(source).__name__}{' with grid' * (request.grid is not None)}. {_FORMS}"
        )
    path, where = Path(source), f"{key}: {source}"
    head, request = peek(path, key, 4096), replace(request, where=where)
    if head.startswith(netcdf.MARKS):
        return _from_dataset(netcdf.open_netcdf(path, head, where), _with_sea(request))
    if request.grid is not None:
        if head.startswith(_TIFF_MARKS) or _is_text(head):
            raise InputError(f"{where} is not NetCDF or raw binary, so grid does not apply. Leave it out.")
        return _from_dataset(from_binary(path, request), replace(request, grid=None))
    if head.startswith(_TIFF_MARKS):
        return _from_geotiff(path, variable, crs, where)
    if head.startswith((b"$MeshFormat", b"# vtk")):
        raise InputError(f"{where} is a mesh. Give it under mesh.")
    _unknown(head, where)
    if request.unit is None and (mesh := unstructured.from_text(path, key, where)):
        return unstructured.SampledMesh(mesh, _with_sea(request))
    text = read_text(path, key)
    if _ESRI_KEY.match(text):
        return _from_esri(text, path, crs, where)
    return from_table(parse_table(text, where), variable, crs)


def _with_sea(request: Request) -> Request:
    """A request whose variable may be "h where mask = 1" or "h everywhere", with the two parts apart."""
    parts = re.fullmatch(r"(.+?) +(?:(everywhere)|where +([^=]+= *-?\d{1,9}))", str(request.variable))
    return replace(request, variable=parts[1], sea=parts[2] or parts[3]) if parts else request
