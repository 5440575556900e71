"""NetCDF 3 and 4 files, opened lazily."""

import warnings
from contextlib import AbstractContextManager, closing, nullcontext
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from abyssfem.data.raw import reading
from abyssfem.errors import InputError

MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")

_STORE, _MAPPED = "abyssfem_store", "abyssfem_mapped"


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


def released(data: Any) -> AbstractContextManager[Any]:
    """Close the file of `data` afterwards, if `open_netcdf` opened it."""
    return closing(data.encoding[_STORE]) if _STORE in data.encoding else nullcontext()


def load(data: Any, variable: Any) -> Any:
    """A lazy variable of `data`, in memory."""
    if not data.encoding.get(_MAPPED):
        return variable.compute()
    # NetCDF-3 is mapped, and whole rows of it stay in memory until the file is closed.
    slabs = []
    for start in range(0, variable.shape[0], 256):
        with released(data):
            slabs.append(variable[start : start + 256].compute())
    return type(variable).concat(slabs, variable.dims[0])


def is_old_gmt(data: Any) -> bool:
    """Whether this is the layout of GMT 3 and early GEBCO: one long vector, north row first."""
    return {"x_range", "y_range", "dimension", "z"} <= set(data.variables) and data["z"].ndim == 1


def old_gmt_axes(data: Any) -> list[np.ndarray]:
    """x and y of such a file."""
    centred = int(data["z"].attrs.get("node_offset", data.attrs.get("node_offset", 0)))
    axes = []
    for name, count in zip(("x_range", "y_range"), data["dimension"].values.astype(int), strict=True):
        low, high = data[name].values
        axes.append(low + (np.arange(count) + centred / 2) * (high - low) / (count - 1 + centred))
    return [axes[0], axes[1][::-1]]
