"""NetCDF 3 and 4 files, opened lazily."""

import warnings
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from abyssfem.bathymetry.raw import reading
from abyssfem.errors import InputError

MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def open_netcdf(path: Path, head: bytes, where: str) -> Any:
    """The file as a Dataset. It holds no handle, as xarray opens it again for each read."""
    import xarray as xr

    if head.startswith(b"CDF\x05"):
        raise InputError(f"{where} is in the CDF-5 format. Convert it with `nccopy -k nc4 OLD NEW`.")
    options: dict[str, Any] = {"engine": "scipy"}
    if head.startswith(b"\x89HDF"):
        options = {"engine": "h5netcdf", "phony_dims": "sort"}
    # Indexes would load every axis before its length has been checked.
    if "create_default_indexes" in signature(xr.open_dataset).parameters:
        options["create_default_indexes"] = False
    with reading(where, "NetCDF"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with xr.open_dataset(
            path, decode_times=False, decode_timedelta=False, cache=False, **options
        ) as data:
            return data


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
