"""Output that is written as a run goes, and that opens after a crash at any moment.

A NetCDF-3 file is a header, the static variables, and then one record for each time. Readers go
by the record count in the header and ignore what lies beyond, so writing a record and only then
raising the count is atomic. HDF5 has no such order of writes. SciPy rewrites the whole file to
append, and misplaces scalar variables among records, so the writing is done here.
"""

from __future__ import annotations

import math
import os
import re
import shutil
import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from abyssfem.errors import InputError
from abyssfem.output.atomic import replacing

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
TIME_UNITS = "seconds since 0001-01-01"
CALENDAR = "365_day"

_MAGIC = b"CDF\x02"
_COUNT_AT = 4
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_TYPES = {code: np.dtype(name) for code, name in enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8"], 1)}
_CODES = {dtype: code for code, dtype in _TYPES.items()}
# A kill can cut a write short only between pages.
_PAGE = 4096
# Room after the header for attributes to grow.
_SPARE = 1024
# SciPy's reader sets attributes on its own objects, where these would break it.
_RESERVED = {"mode", "variables", "dimensions", "data", "fp", "use_mmap", "version_byte", "maskandscale"}

_Attributes = dict[str, np.ndarray]


class RecordFile:
    """An output file that grows by records. Nothing is held open, so there is nothing to close.

    A full disk raises OSError and leaves the file with every record that was finished.
    """

    def __init__(self, path: Path, header: _Header) -> None:
        self.path, self._header = path, header

    @classmethod
    def create(cls, path: str | os.PathLike[str], dataset: xr.Dataset) -> RecordFile:
        """Write the static variables and the records of `dataset`, replacing any file at `path`."""
        header, arrays = _lay_out(dataset)
        _check_times(arrays["time"])
        with replacing(path) as temporary, temporary.open("wb") as file:
            file.write(header.encode().ljust(header.data_start, b"\0"))
            for name, variable in header.variables.items():
                if not variable.is_record:
                    file.write(_pad(arrays[name].tobytes()))
            for index in range(header.count):
                file.write(header.record(arrays, index))
        return cls(Path(path).absolute(), header)

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> RecordFile:
        """Take up an existing output, to append to it."""
        magic, header = _inspect(path)
        if header is not None:
            version = header.attributes.get("format_version")
            _check_version(path, version.item() if version is not None and version.size == 1 else None)
        time = header.variables.get("time") if header else None
        if header is None or magic != _MAGIC or time is None or not time.is_record or time.dtype != ">f8":
            raise InputError(
                f"{path} was not written by an abyssfem run, or was saved again by another program, so it "
                "cannot be extended. Give the run's own output, or start afresh with --overwrite."
            )
        return cls(Path(path).absolute(), header)

    @property
    def times(self) -> np.ndarray:
        """The times of the finished records, in seconds."""
        return self._times(range(self._header.count))

    def _times(self, records: range) -> np.ndarray:
        begin, step = self._header.variables["time"].begin, self._header.record_size
        with self.path.open("rb") as file:
            raw = b"".join(os.pread(file.fileno(), 8, begin + index * step) for index in records)
        return np.frombuffer(raw, ">f8").astype(float)

    def append(self, dataset: xr.Dataset) -> None:
        """Add the record in `dataset` and update its float attributes. Static variables are ignored."""
        header = self._header
        arrays = header.record_arrays(dataset)
        added = len(arrays["time"])
        _check_times(np.concatenate([self._times(range(header.count)[-1:]), arrays["time"]]))
        with self.path.open("r+b", buffering=0) as file:
            try:
                records = b"".join(header.record(arrays, index) for index in range(added))
                _write(file, header.end, records)
            except OSError:
                with suppress(OSError):  # give the space back to a full disk
                    file.truncate(header.end)
                raise
            self._set_count(file, header.count + added)
        self.set_attributes({k: v for k, v in dataset.attrs.items() if isinstance(v, float | np.floating)})

    def truncate(self, n: int) -> None:
        """Keep only the first `n` records."""
        if not 0 <= n <= self._header.count:
            raise ValueError(f"Cannot keep {n} records of {self._header.count}.")
        with self.path.open("r+b", buffering=0) as file:
            self._set_count(file, int(n))
            file.truncate(self._header.end)

    def _set_count(self, file: BinaryIO, count: int) -> None:
        _write(file, _COUNT_AT, _integers(count))
        self._header.count = count

    def set_attributes(self, attributes: Mapping[str, Any]) -> None:
        """Add or change global attributes. None removes one."""
        old, changes = self._header, _encode_attributes(attributes)
        kept = {name: value for name, value in old.attributes.items() if attributes.get(name, 0) is not None}
        new = replace(old, attributes=kept | changes)
        before, after = (header.encode().ljust(old.data_start, b"\0") for header in (old, new))
        if before == after:
            return
        if len(after) == old.data_start:
            changed = np.flatnonzero(np.frombuffer(before, "u1") != np.frombuffer(after, "u1"))
            first, last = int(changed[0]), int(changed[-1])
            # Numbers that keep their places leave a sound header however the write is cut.
            if first // _PAGE == last // _PAGE or _outline(old.attributes) == _outline(new.attributes):
                with self.path.open("r+b", buffering=0) as file:
                    _write(file, first, after[first : last + 1])
                self._header = new
                return
        shift = len(new.encode()) + _SPARE - old.data_start
        new.variables = {name: replace(v, begin=v.begin + shift) for name, v in old.variables.items()}
        with replacing(self.path) as temporary, self.path.open("rb") as source, temporary.open("wb") as copy:
            copy.write(new.encode().ljust(new.data_start, b"\0"))
            source.seek(old.data_start)
            shutil.copyfileobj(source, copy)
        self._header = new


def read_output(path: str | os.PathLike[str]) -> xr.Dataset:
    """An output file, loaded into memory, with its times in seconds."""
    magic, _ = _inspect(path)
    import xarray as xr

    # A result that was saved again from xarray may be NetCDF-4.
    options: dict[str, Any] = {"engine": "scipy"}
    if not magic.startswith(b"CDF"):
        options = {"engine": "h5netcdf", "phony_dims": "sort"}
    try:
        with xr.open_dataset(Path(path), decode_times=False, decode_timedelta=False, **options) as dataset:
            _check_version(path, dataset.attrs.get("format_version"))
            if "time" not in dataset.variables:
                raise _foreign(path)
            return dataset.load()
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError) as error:
        raise _damaged(path) from error


def _foreign(path: object) -> InputError:
    return InputError(f"{path} is not an abyssfem output. Give a file written by `abyssfem run`.")


def _damaged(path: object) -> InputError:
    return InputError(f"{path} is truncated or damaged. Copy it again, or run the case afresh.")


def _check_version(path: object, version: Any) -> None:
    if not isinstance(version, int | np.integer):
        raise _foreign(path)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is from a newer abyssfem (format {version}; this one reads {FORMAT_VERSION}). "
            "Upgrade abyssfem."
        )


def _check_times(times: np.ndarray) -> None:
    if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise ValueError(f"Output times must be finite and increase, unlike {times}.")


def _inspect(path: str | os.PathLike[str]) -> tuple[bytes, _Header | None]:
    """The first bytes of a NetCDF file and, if it is NetCDF-3, its header, checked against its size."""
    try:
        with open(path, "rb") as file:
            magic = file.read(4)
            if magic == b"\x89HDF":
                return magic, None
            if magic not in (b"CDF\x01", _MAGIC):
                raise _foreign(path)
            try:
                header = _Reader(file).header(offset_bytes=8 if magic == _MAGIC else 4)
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


def _write(file: BinaryIO, offset: int, data: bytes) -> None:
    """Write all of `data` and wait until it is on the disk."""
    rest = memoryview(data)
    while rest:
        written = os.pwrite(file.fileno(), rest, offset)
        rest, offset = rest[written:], offset + written
    os.fsync(file.fileno())


# The file format


@dataclass
class _Variable:
    dims: tuple[str, ...]
    shape: tuple[int, ...]  # as in the file, where the unlimited dimension has length 0
    dtype: np.dtype
    attributes: _Attributes
    begin: int = 0

    @property
    def is_record(self) -> bool:
        return self.shape[:1] == (0,)

    @property
    def size(self) -> int:
        """Its padded length in bytes: that of one record, if it has records."""
        length = math.prod(self.shape[self.is_record :]) * self.dtype.itemsize
        return length + -length % 4


@dataclass
class _Header:
    count: int
    dims: dict[str, int]
    attributes: _Attributes
    variables: dict[str, _Variable]

    @property
    def data_start(self) -> int:
        return min(v.begin for v in self.variables.values())

    @property
    def record_size(self) -> int:
        return sum(v.size for v in self.variables.values() if v.is_record)

    @property
    def end(self) -> int:
        """The offset just past the last finished record."""
        if starts := [v.begin for v in self.variables.values() if v.is_record]:
            return min(starts) + self.count * self.record_size
        return max(v.begin + v.size for v in self.variables.values())

    def encode(self) -> bytes:
        ids = {name: index for index, name in enumerate(self.dims)}
        variables = [
            _name(name)
            + _integers(len(v.dims), *(ids[dim] for dim in v.dims))
            + _attribute_list(v.attributes)
            + struct.pack(">IIQ", _CODES[v.dtype], v.size, v.begin)
            for name, v in self.variables.items()
        ]
        return (
            _MAGIC
            + _integers(self.count)
            + _list(_DIMENSIONS, [_name(name) + _integers(length) for name, length in self.dims.items()])
            + _attribute_list(self.attributes)
            + _list(_VARIABLES, variables)
        )

    def record(self, arrays: Mapping[str, np.ndarray], index: int) -> bytes:
        names = [name for name, v in self.variables.items() if v.is_record]
        # A slice, since a NumPy scalar would lose its byte order.
        return b"".join(_pad(arrays[name][index : index + 1].tobytes()) for name in names)

    def record_arrays(self, dataset: xr.Dataset) -> dict[str, np.ndarray]:
        """The time-dependent variables of `dataset`, in this file's types and order of dimensions."""
        wanted = {name: v for name, v in self.variables.items() if v.is_record}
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


class _Reader:
    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, os.fstat(file.fileno()).st_size

    def take(self, length: int) -> bytes:
        if self.file.tell() + length > self.size:
            raise ValueError("The header runs past the end of the file.")
        return self.file.read(length + -length % 4)[:length]

    def integer(self, length: int = 4) -> int:
        return int.from_bytes(self.take(length), "big")

    def name(self) -> str:
        return self.take(self.integer()).decode()

    def entries(self, tag: int) -> range:
        if self.integer() not in (0, tag):
            raise ValueError("The header's lists are out of order.")
        return range(self.integer())

    def attributes(self) -> _Attributes:
        attributes = {}
        for _ in self.entries(_ATTRIBUTES):
            name, dtype = self.name(), _TYPES[self.integer()]
            attributes[name] = np.frombuffer(self.take(self.integer() * dtype.itemsize), dtype)
        return attributes

    def header(self, offset_bytes: int) -> _Header:
        count = self.integer()
        dims = {self.name(): self.integer() for _ in self.entries(_DIMENSIONS)}
        header = _Header(count, dims, self.attributes(), {})
        for _ in self.entries(_VARIABLES):
            name = self.name()
            own = tuple(list(dims)[self.integer()] for _ in range(self.integer()))
            attributes, dtype = self.attributes(), _TYPES[self.integer()]
            self.integer()  # the size, which follows from the shape
            shape = tuple(dims[dim] for dim in own)
            header.variables[name] = _Variable(own, shape, dtype, attributes, self.integer(offset_bytes))
        return header


def _pad(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _name(name: str) -> bytes:
    # NetCDF allows more, but SciPy would read it as Latin-1.
    if not re.fullmatch(r"\w[\w .+@-]*(?<! )", name, re.ASCII):
        raise InputError(f'"{name}" cannot be a name in a NetCDF file. Use ASCII letters, digits and _.')
    return _integers(len(name)) + _pad(name.encode())


def _list(tag: int, entries: list[bytes]) -> bytes:
    return _integers(tag if entries else 0, len(entries)) + b"".join(entries)


def _attribute_list(attributes: _Attributes) -> bytes:
    entries = [
        _name(name) + _integers(_CODES[value.dtype], value.size) + _pad(value.tobytes())
        for name, value in attributes.items()
    ]
    return _list(_ATTRIBUTES, entries)


def _outline(attributes: _Attributes) -> list[tuple[Any, ...]]:
    """All about the attributes but the values of their numbers."""
    return [(k, v.dtype, v.tobytes() if v.dtype.kind == "S" else v.size) for k, v in attributes.items()]


# From xarray to the file format


def _stored_type(name: str, values: np.ndarray) -> np.dtype:
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{name} holds {values.dtype}, which NetCDF-3 cannot. Give numbers or text.")
    if (same := values.dtype.newbyteorder(">")) in _CODES:
        return same
    return np.dtype({"b": "i1", "f": ">f8"}.get(values.dtype.kind, ">i4"))


def _cast(name: str, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    _stored_type(name, values)
    with np.errstate(invalid="ignore"):
        cast = values.astype(dtype)
    if dtype.kind == "i" and not np.array_equal(cast, values):
        raise ValueError(f"{name} has values that do not fit in {dtype.name}. Store it as floats.")
    return cast


def _encode_attributes(attributes: Mapping[Any, Any]) -> _Attributes:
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


def _lay_out(dataset: xr.Dataset) -> tuple[_Header, dict[str, np.ndarray]]:
    """The header of a new file for `dataset`, and the arrays to store in it."""
    if "time" not in dataset.variables or dataset["time"].dims != ("time",):
        raise ValueError("The dataset needs a time dimension, with its times in seconds.")
    auxiliary = {str(name): set(c.dims) for name, c in dataset.coords.items() if name not in dataset.dims}
    unclaimed = set(auxiliary)
    header, arrays = _Header(dataset.sizes["time"], {"time": 0}, {}, {}), {}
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
        header.variables[name] = _Variable(dims, shape, values.dtype, _encode_attributes(attributes))
        arrays[name] = values
    ours = {"format_version": FORMAT_VERSION, "coordinates": " ".join(sorted(unclaimed)) or None}
    header.attributes = _encode_attributes({**dataset.attrs, **ours})
    offset = len(header.encode()) + _SPARE
    for stored in sorted(header.variables.values(), key=lambda v: v.is_record):
        stored.begin, offset = offset, offset + stored.size
    return header, arrays
