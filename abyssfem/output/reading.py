"""Opening an output, and telling one from a file that is foreign, damaged or too new."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from abyssfem.errors import InputError
from abyssfem.output import FORMAT_VERSION
from abyssfem.output.header import MAGIC, Header, Reader

if TYPE_CHECKING:
    import xarray as xr


def read_output(path: str | os.PathLike[str]) -> "xr.Dataset":
    """An output file, loaded into memory, with its times in seconds."""
    magic, _ = read_header(path)
    import xarray as xr

    # A result that was saved again from xarray may be NetCDF-4.
    options: dict[str, Any] = {"engine": "scipy"}
    if not magic.startswith(b"CDF"):
        options = {"engine": "h5netcdf", "phony_dims": "sort"}
    try:
        with xr.open_dataset(Path(path), decode_times=False, decode_timedelta=False, **options) as dataset:
            check_version(path, dataset.attrs.get("format_version"))
            if "time" not in dataset.variables:
                raise _foreign(path)
            return dataset.load()
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError) as error:
        raise _damaged(path) from error


def is_output(path: str | os.PathLike[str]) -> bool:
    """Whether a run wrote this file."""
    try:
        header = read_header(path)[1] if os.path.isfile(path) else None
    except InputError:
        return False
    return header is not None and {"format_version", "solve_seconds"} <= header.attributes.keys()


def _foreign(path: object) -> InputError:
    return InputError(f"{path} is not an abyssfem output. Give a file written by `abyssfem run`.")


def _damaged(path: object) -> InputError:
    return InputError(f"{path} is truncated or damaged. Copy it again, or run the case afresh.")


def check_version(path: object, version: Any) -> None:
    if not isinstance(version, int | np.integer):
        raise _foreign(path)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is from a newer abyssfem (format {version}; this one reads {FORMAT_VERSION}). "
            "Upgrade abyssfem."
        )


def read_header(path: str | os.PathLike[str]) -> tuple[bytes, Header | None]:
    """The first bytes of a NetCDF file and, if it is NetCDF-3, its header, checked against its size."""
    try:
        with open(path, "rb") as file:
            magic = file.read(4)
            if magic == b"\x89HDF":
                return magic, None
            if magic not in (b"CDF\x01", MAGIC):
                raise _foreign(path)
            try:
                header = Reader(file).header(offset_bytes=8 if magic == MAGIC else 4)
            except (ValueError, LookupError) as error:
                raise _damaged(path) from error
            if not header.variables:
                raise _foreign(path)
            if os.fstat(file.fileno()).st_size < header.end:
                raise _damaged(path) if "format_version" in header.attributes else _foreign(path)
            return magic, header
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give the path of a file written by `abyssfem run`."
        ) from None
