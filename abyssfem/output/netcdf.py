"""The NetCDF-3 format: a dataset's layout in a file, and the header as bytes.

No library writes it safely enough. When the disk fills, netCDF4 1.7 crashes the process with a NetCDF-3
file, and leaves a false last record in an HDF5 one. SciPy rewrites the whole file to append.
"""

import math
import os
import re
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from abyssfem.errors import InputError
from abyssfem.output import FORMAT_VERSION, time_attributes

if TYPE_CHECKING:
    import xarray as xr

MAGIC = b"CDF\x02"
COUNT_AT = 4
# Room after the header for attributes to grow.
SPARE = 1024
# SciPy's reader sets attributes on its own objects, where these would break it.
_RESERVED = {"mode", "variables", "dimensions", "data", "fp", "use_mmap", "version_byte", "maskandscale"}
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_TYPES = {code: np.dtype(name) for code, name in enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8"], 1)}
_CODES = {dtype: code for code, dtype in _TYPES.items()}

Attributes = dict[str, np.ndarray]


@dataclass
class Variable:
    dims: tuple[str, ...]
    shape: tuple[int, ...]  # as in the file, where the unlimited dimension has length 0
    dtype: np.dtype
    attributes: Attributes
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
class Header:
    count: int
    dims: dict[str, int]
    attributes: Attributes
    variables: dict[str, Variable]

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

    @property
    def outline(self) -> list[tuple[Any, ...]]:
        """All about the attributes that can change, but the values of their numbers."""
        items = [*self.attributes.items(), *self.variables["time"].attributes.items()]
        return [(k, v.dtype, v.tobytes() if v.dtype == "S1" else v.size) for k, v in items]

    def encode(self) -> bytes:
        ids = {name: index for index, name in enumerate(self.dims)}
        variables = [
            _name(name)
            + integers(len(v.dims), *(ids[dim] for dim in v.dims))
            + _attribute_list(v.attributes)
            + struct.pack(">IIQ", _CODES[v.dtype], v.size, v.begin)
            for name, v in self.variables.items()
        ]
        return (
            MAGIC
            + integers(self.count)
            + _list(_DIMENSIONS, [_name(name) + integers(length) for name, length in self.dims.items()])
            + _attribute_list(self.attributes)
            + _list(_VARIABLES, variables)
        )

    def values(self, name: str, dataset: "xr.Dataset") -> bytes:
        """One variable as the file holds it: at one time, if it has records."""
        stored, given = self.variables[name], dataset.variables[name]
        sizes = dict(zip(stored.dims[stored.is_record :], stored.shape[stored.is_record :], strict=True))
        if dict(given.sizes) != sizes:
            raise ValueError(f"{name} has sizes {dict(given.sizes)}, not {sizes}.")
        return _pad(np.asarray(given.transpose(*sizes).values, stored.dtype).tobytes())

    def records(self, dataset: "xr.Dataset") -> Iterator[bytes]:
        """The bytes of every time in `dataset`, variable by variable."""
        names = [name for name, v in self.variables.items() if v.is_record]
        given = {str(name) for name, v in dataset.variables.items() if "time" in v.dims}
        if odd := sorted((set(names) - dataset.variables.keys()) | (given - set(names))):
            raise ValueError(f"The record and the file differ in their variables: {', '.join(odd)}.")
        for index in range(dataset["time"].size):
            record = dataset.isel(time=index, missing_dims="ignore")
            yield from (self.values(name, record) for name in names)


class HeaderReader:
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

    def attributes(self) -> Attributes:
        attributes = {}
        for _ in self.entries(_ATTRIBUTES):
            name, dtype = self.name(), _TYPES[self.integer()]
            attributes[name] = np.frombuffer(self.take(self.integer() * dtype.itemsize), dtype)
        return attributes

    def header(self, offset_bytes: int) -> Header:
        count = self.integer()
        dims = {self.name(): self.integer() for _ in self.entries(_DIMENSIONS)}
        header = Header(count, dims, self.attributes(), {})
        for _ in self.entries(_VARIABLES):
            name = self.name()
            own = tuple(list(dims)[self.integer()] for _ in range(self.integer()))
            attributes, dtype = self.attributes(), _TYPES[self.integer()]
            self.integer()  # the size, which follows from the shape
            shape = tuple(dims[dim] for dim in own)
            header.variables[name] = Variable(own, shape, dtype, attributes, self.integer(offset_bytes))
        return header


def _pad(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _name(name: str) -> bytes:
    # NetCDF allows more, but SciPy would read it as Latin-1.
    if not re.fullmatch(r"\w[\w .+@-]*(?<! )", name, re.ASCII):
        raise InputError(f'"{name}" cannot be a name in a NetCDF file. Use ASCII letters, digits and _.')
    return integers(len(name)) + _pad(name.encode())


def _list(tag: int, entries: list[bytes]) -> bytes:
    return integers(tag if entries else 0, len(entries)) + b"".join(entries)


def _attribute_list(attributes: Attributes) -> bytes:
    entries = [
        _name(name) + integers(_CODES[value.dtype], value.size) + _pad(value.tobytes())
        for name, value in attributes.items()
    ]
    return _list(_ATTRIBUTES, entries)


def _stored_type(values: Any) -> np.dtype:
    same = values.dtype.newbyteorder(">")
    return same if same in _CODES else np.dtype({"b": "i1", "f": ">f8", "i": ">i4"}[values.dtype.kind])


def encode_attributes(attributes: Mapping[Any, Any], old: Attributes | None = None) -> Attributes:
    """`old`, with `attributes` added or changed. None removes one."""
    encoded = {name: value for name, value in (old or {}).items() if attributes.get(name, 0) is not None}
    for name, value in attributes.items():
        if name in _RESERVED:
            raise ValueError(f'SciPy cannot read a file with an attribute "{name}". Rename it.')
        if isinstance(value, str | os.PathLike):
            encoded[name] = np.frombuffer(str(value).encode(errors="backslashreplace"), "S1")
        elif value is not None:
            values = np.ravel(value)
            if values.dtype.kind in "iu" and (np.abs(values.astype(float)) >= 2**31).any():
                values = values.astype(float)
            encoded[name] = values.astype(_stored_type(values))
    return encoded


def lay_out(dataset: "xr.Dataset") -> Header:
    """The header of a new file for `dataset`, which holds numbers and has a time dimension."""
    dims = {str(dim): size for dim, size in dataset.sizes.items() if dim != "time"}
    attributes = encode_attributes({**dataset.attrs, "format_version": FORMAT_VERSION})
    header = Header(dataset.sizes["time"], {"time": 0, **dims}, attributes, {})
    for name, variable in dataset.variables.items():
        attrs, dtype = dict(variable.attrs), _stored_type(variable)
        if name in dataset.data_vars:
            auxiliary = [str(each) for each in dataset[name].coords if each not in dataset.dims]
            attrs.setdefault("coordinates", " ".join(auxiliary) or None)
        if name == "time":
            attrs |= time_attributes(variable.values.max(initial=0))
            dtype = np.dtype(">f8")
        own = tuple(sorted(map(str, variable.dims), key=lambda dim: dim != "time"))
        shape = tuple(header.dims[dim] for dim in own)
        header.variables[str(name)] = Variable(own, shape, dtype, encode_attributes(attrs))
    if header.record_size >= 2**31:
        raise InputError(
            f"output: each time would take {header.record_size / 2**30:.2f} GiB, and xarray cannot read a "
            "NetCDF-3 record of 2 GiB. Use a coarser resolution, fewer layers or fewer tracers."
        )
    offset = len(header.encode()) + SPARE
    for stored in sorted(header.variables.values(), key=lambda v: v.is_record):
        stored.begin, offset = offset, offset + stored.size
    return header
