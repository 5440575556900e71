"""An xarray dataset, in the types and the layout of NetCDF-3."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from abyssfem.output import CALENDAR, FORMAT_VERSION, TIME_UNITS
from abyssfem.output.header import CODES, Attributes, Header, Variable

# Room after the header for attributes to grow.
SPARE = 1024
# SciPy's reader sets attributes on its own objects, where these would break it.
_RESERVED = {"mode", "variables", "dimensions", "data", "fp", "use_mmap", "version_byte", "maskandscale"}


def _stored_type(name: str, values: np.ndarray) -> np.dtype:
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{name} holds {values.dtype}, which NetCDF-3 cannot. Give numbers or text.")
    if (same := values.dtype.newbyteorder(">")) in CODES:
        return same
    return np.dtype({"b": "i1", "f": ">f8"}.get(values.dtype.kind, ">i4"))


def _cast(name: str, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    _stored_type(name, values)
    with np.errstate(invalid="ignore"):
        cast = values.astype(dtype)
    if dtype.kind == "i" and not np.array_equal(cast, values):
        raise ValueError(f"{name} has values that do not fit in {dtype.name}. Store it as floats.")
    return cast


def encode_attributes(attributes: Mapping[Any, Any]) -> Attributes:
    encoded = {}
    for name, value in attributes.items():
        if name in _RESERVED:
            raise ValueError(f'SciPy cannot read a file with an attribute "{name}". Rename it.')
        if isinstance(value, str | os.PathLike):
            encoded[name] = np.frombuffer(str(value).encode(errors="backslashreplace"), "S1")
        elif value is not None:
            values = np.ravel(value)
            if values.dtype.kind in "iu" and (np.abs(values.astype(float)) >= 2**31).any():
                values = values.astype(float)
            encoded[name] = values.astype(_stored_type(name, values))
    return encoded


def lay_out(dataset: xr.Dataset) -> tuple[Header, dict[str, np.ndarray]]:
    """The header of a new file for `dataset`, and the arrays to store in it."""
    if "time" not in dataset.variables or dataset["time"].dims != ("time",):
        raise ValueError("The dataset needs a time dimension, with its times in seconds.")
    auxiliary = {str(name): set(c.dims) for name, c in dataset.coords.items() if name not in dataset.dims}
    unclaimed = set(auxiliary)
    header, arrays = Header(dataset.sizes["time"], {"time": 0}, {}, {}), {}
    for key, variable in dataset.variables.items():
        name, attributes = str(key), dict(variable.attrs)
        variable = variable.transpose("time", ..., missing_dims="ignore")
        dims, values = tuple(map(str, variable.dims)), variable.values
        if key in dataset.data_vars:
            own = " ".join(c for c, along in auxiliary.items() if along <= set(dims))
            attributes.setdefault("coordinates", own or None)
            unclaimed -= set((attributes["coordinates"] or "").split())
        if name == "time":
            values = _cast(name, values, np.dtype(">f8"))
            attributes = {"standard_name": "time", **attributes, "units": TIME_UNITS, "calendar": CALENDAR}
        elif "time" not in dims and all(isinstance(item, str) for item in values.flat):
            text = np.array([item.encode() for item in values.flat], "S")
            values = text.view("S1").reshape(*values.shape, text.itemsize)
            dims, attributes["_Encoding"] = (*dims, f"string{text.itemsize}"), "utf-8"
        else:
            if values.dtype.kind == "b":
                attributes["dtype"] = "bool"  # xarray's convention
            values = _cast(name, values, _stored_type(name, values))
        for dim, length in zip(dims, values.shape, strict=True):
            if dim != "time" and not length:
                raise ValueError(f"{name} is empty along {dim}, which NetCDF-3 cannot store. Leave it out.")
            header.dims.setdefault(dim, length)
        shape = tuple(header.dims[dim] for dim in dims)
        header.variables[name] = Variable(dims, shape, values.dtype, encode_attributes(attributes))
        arrays[name] = values
    ours = {"format_version": FORMAT_VERSION, "coordinates": " ".join(sorted(unclaimed)) or None}
    header.attributes = encode_attributes({**dataset.attrs, **ours})
    offset = len(header.encode()) + SPARE
    for stored in sorted(header.variables.values(), key=lambda v: v.is_record):
        stored.begin, offset = offset, offset + stored.size
    return header, arrays


def record_arrays(header: Header, dataset: xr.Dataset) -> dict[str, np.ndarray]:
    """The time-dependent variables of `dataset`, in the file's types and order of dimensions."""
    wanted = {name: v for name, v in header.variables.items() if v.is_record}
    given = {str(name) for name, v in dataset.variables.items() if "time" in v.dims}
    if odd := sorted((wanted.keys() - dataset.variables.keys()) | (given - wanted.keys())):
        raise ValueError(f"The record and the file differ in their variables: {', '.join(odd)}.")
    arrays = {}
    for name, stored in wanted.items():
        variable = dataset.variables[name]
        if "time" not in variable.dims:
            variable = variable.set_dims(("time", *variable.dims))
        shape = (dataset["time"].size, *stored.shape[1:])
        if dict(variable.sizes) != dict(zip(stored.dims, shape, strict=True)):
            raise ValueError(f"{name} has sizes {dict(variable.sizes)}, not {stored.dims} = {shape}.")
        arrays[name] = _cast(name, variable.transpose(*stored.dims).values, stored.dtype)
    return arrays
