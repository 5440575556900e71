"""The header of a NetCDF-3 file, to bytes and from them."""

import math
import os
import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from abyssfem.errors import InputError

MAGIC = b"CDF\x02"
COUNT_AT = 4
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_TYPES = {code: np.dtype(name) for code, name in enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8"], 1)}
CODES = {dtype: code for code, dtype in _TYPES.items()}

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

    def encode(self) -> bytes:
        ids = {name: index for index, name in enumerate(self.dims)}
        variables = [
            _name(name)
            + integers(len(v.dims), *(ids[dim] for dim in v.dims))
            + _attribute_list(v.attributes)
            + struct.pack(">IIQ", CODES[v.dtype], v.size, v.begin)
            for name, v in self.variables.items()
        ]
        return (
            MAGIC
            + integers(self.count)
            + _list(_DIMENSIONS, [_name(name) + integers(length) for name, length in self.dims.items()])
            + _attribute_list(self.attributes)
            + _list(_VARIABLES, variables)
        )

    def record(self, arrays: Mapping[str, np.ndarray], index: int) -> bytes:
        names = [name for name, v in self.variables.items() if v.is_record]
        # A slice, since a NumPy scalar would lose its byte order.
        return b"".join(pad(arrays[name][index : index + 1].tobytes()) for name in names)


class Reader:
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


def pad(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _name(name: str) -> bytes:
    # NetCDF allows more, but SciPy would read it as Latin-1.
    if not re.fullmatch(r"\w[\w .+@-]*(?<! )", name, re.ASCII):
        raise InputError(f'"{name}" cannot be a name in a NetCDF file. Use ASCII letters, digits and _.')
    return integers(len(name)) + pad(name.encode())


def _list(tag: int, entries: list[bytes]) -> bytes:
    return integers(tag if entries else 0, len(entries)) + b"".join(entries)


def _attribute_list(attributes: Attributes) -> bytes:
    entries = [
        _name(name) + integers(CODES[value.dtype], value.size) + pad(value.tobytes())
        for name, value in attributes.items()
    ]
    return _list(_ATTRIBUTES, entries)


def outline(attributes: Attributes) -> list[tuple[Any, ...]]:
    """All about the attributes but the values of their numbers."""
    return [(k, v.dtype, v.tobytes() if v.dtype.kind == "S" else v.size) for k, v in attributes.items()]
