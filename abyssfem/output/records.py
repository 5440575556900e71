"""Output that is written as a run goes, and that opens after a crash at any moment.

A NetCDF-3 file is a header, the static variables, and then one record for each time. Readers go
by the record count in the header and ignore what lies beyond, so writing a record and only then
raising the count is atomic.
"""

from __future__ import annotations

import os
import shutil
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from abyssfem.atomic import naming, replacing
from abyssfem.errors import InputError
from abyssfem.output import FORMAT_VERSION, netcdf, time_attributes
from abyssfem.output.netcdf import MAGIC, Header

if TYPE_CHECKING:
    import xarray as xr

# A kill can cut a write short only between pages.
_PAGE = 4096


class RecordFile:
    """An output file that grows by records. Nothing is held open, so there is nothing to close.

    A full disk raises OSError and leaves the file with every record that was finished.
    """

    def __init__(self, path: Path, header: Header) -> None:
        self.path, self._header = path, header

    @classmethod
    def create(cls, path: str | os.PathLike[str], dataset: xr.Dataset) -> RecordFile:
        """Write the static variables and the records of `dataset`, replacing any file at `path`."""
        header = netcdf.lay_out(dataset)
        _check_times(dataset["time"].values)
        with replacing(path) as temporary, temporary.open("wb") as file:
            file.write(header.encode().ljust(header.data_start, b"\0"))
            file.writelines(header.values(n, dataset) for n, v in header.variables.items() if not v.is_record)
            file.writelines(header.records(dataset))
        return cls(Path(path).absolute(), header)

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> RecordFile:
        """Take up an existing output, to append to it."""
        magic, header = _read_header(path)
        if header is not None:
            version = header.attributes.get("format_version")
            _check_version(path, version.item() if version is not None and version.size == 1 else None)
        time = header.variables.get("time") if header else None
        if header is None or magic != MAGIC or time is None or not time.is_record or time.dtype != ">f8":
            raise InputError(
                f"{path} was not written by an abyssfem run, or was saved again by another program, so it "
                "cannot be extended. Give the run's own output, or start afresh with --overwrite."
            )
        return cls(Path(path).absolute(), header)

    @property
    def names(self) -> set[str]:
        """Those of its variables."""
        return set(self._header.variables)

    @property
    def count(self) -> int:
        return self._header.count

    @property
    def times(self) -> np.ndarray:
        """The times of the finished records, in seconds."""
        return self._times(range(self.count))

    def checksum(self, index: int) -> int:
        """Of one record, by which a checkpoint knows the output that it belongs to."""
        header = self._header
        with self.path.open("rb") as file:
            file.seek(header.end - (header.count - index) * header.record_size)
            return zlib.crc32(file.read(header.record_size))

    def _times(self, records: range) -> np.ndarray:
        begin, step = self._header.variables["time"].begin, self._header.record_size
        with self.path.open("rb") as file:
            raw = b"".join(os.pread(file.fileno(), 8, begin + index * step) for index in records)
        return np.frombuffer(raw, ">f8").astype(float)

    def append(self, dataset: xr.Dataset) -> None:
        """Add the record in `dataset` and update its float attributes. Static variables are ignored."""
        times, records = dataset["time"].values, b"".join(self._header.records(dataset))
        _check_times(np.append(self._times(range(self.count)[-1:]), times))
        labels = time_attributes(times.max())
        if self._header.variables["time"].attributes["units"].tobytes().decode() != labels["units"]:
            self._change({}, labels)
        with self._opened() as file:
            try:
                _write(file, self._header.end, records)
            except OSError:
                with suppress(OSError):  # give the space back to a full disk
                    file.truncate(self._header.end)
                raise
            self._set_count(file, self.count + times.size)
        self.set_attributes({k: v for k, v in dataset.attrs.items() if isinstance(v, float | np.floating)})

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        with naming(self.path), self.path.open("r+b", buffering=0) as file:
            yield file

    def truncate(self, n: int) -> None:
        """Keep only the first `n` records."""
        if not 0 <= n <= self.count:
            raise ValueError(f"Cannot keep {n} records of {self.count}.")
        with self._opened() as file:
            self._set_count(file, int(n))
            file.truncate(self._header.end)

    def _set_count(self, file: BinaryIO, count: int) -> None:
        _write(file, netcdf.COUNT_AT, netcdf.integers(count))
        self._header.count = count

    def set_attributes(self, attributes: Mapping[str, Any]) -> None:
        """Add or change global attributes. None removes one."""
        self._change(attributes, {})

    def _change(self, attributes: Mapping[str, Any], of_time: Mapping[str, Any]) -> None:
        old, time = self._header, self._header.variables["time"]
        time = replace(time, attributes=netcdf.encode_attributes(of_time, time.attributes))
        changed_attributes = netcdf.encode_attributes(attributes, old.attributes)
        new = replace(old, attributes=changed_attributes, variables=old.variables | {"time": time})
        before, after = (header.encode().ljust(old.data_start, b"\0") for header in (old, new))
        if before == after:
            return
        if len(after) == old.data_start:
            changed = np.flatnonzero(np.frombuffer(before, "u1") != np.frombuffer(after, "u1"))
            first, last = int(changed[0]), int(changed[-1])
            # Numbers that keep their places leave a sound header however the write is cut.
            if first // _PAGE == last // _PAGE or old.outline == new.outline:
                with self._opened() as file:
                    _write(file, first, after[first : last + 1])
                self._header = new
                return
        shift = len(new.encode()) + netcdf.SPARE - old.data_start
        new.variables = {name: replace(v, begin=v.begin + shift) for name, v in new.variables.items()}
        with replacing(self.path) as temporary, self.path.open("rb") as source, temporary.open("wb") as copy:
            copy.write(new.encode().ljust(new.data_start, b"\0"))
            source.seek(old.data_start)
            shutil.copyfileobj(source, copy)
        self._header = new


def _check_times(times: np.ndarray) -> None:
    if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise ValueError(f"Output times must be finite and increase, unlike {times}.")


def _write(file: BinaryIO, offset: int, data: bytes) -> None:
    """Write all of `data` and wait until it is on the disk."""
    rest = memoryview(data)
    while rest:
        written = os.pwrite(file.fileno(), rest, offset)
        rest, offset = rest[written:], offset + written
    os.fsync(file.fileno())


def read_output(path: str | os.PathLike[str]) -> xr.Dataset:
    """An output file, loaded into memory, with its times in seconds."""
    magic, _ = _read_header(path)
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


def is_output(path: str | os.PathLike[str]) -> bool:
    """Whether a run wrote this file."""
    try:
        header = _read_header(path)[1] if os.path.isfile(path) else None
    except InputError:
        return False
    return header is not None and {"format_version", "solve_seconds"} <= header.attributes.keys()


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


def _read_header(path: str | os.PathLike[str]) -> tuple[bytes, Header | None]:
    """The first bytes of a NetCDF file and, if it is NetCDF-3, its header, checked against its size."""
    try:
        with open(path, "rb") as file:
            magic = file.read(4)
            if magic == b"\x89HDF":
                return magic, None
            if magic not in (b"CDF\x01", MAGIC):
                raise _foreign(path)
            try:
                header = netcdf.HeaderReader(file).header(offset_bytes=8 if magic == MAGIC else 4)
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
