import resource
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr

from abyssfem.errors import InputError
from abyssfem.output.records import RecordFile, read_output


def records(*times, size=5):
    t = np.array(times, dtype=float)
    return xr.Dataset(
        {
            "b": (("time", "node"), t[:, None] + np.arange(size), {"units": "m s-2", "long_name": "χ"}),
            "wet": (("time", "corner"), np.tile(np.int8([1, 0, 1]), (len(t), 1))),
            "net_transport": ("time", -t),
            "mesh": ((), 7, {"cf_role": "mesh_topology"}),
            "cells": ("corner", np.arange(3)),
            "depth": ("node", np.full(size, np.nan, "f4")),
        },
        coords={"time": t, "x": ("node", np.arange(size) / 2), "f": 1e-4},
        attrs={"case": "N² = 1e-6", "empty": "", "solve_seconds": t[-1] + 0.1},
    )


@pytest.fixture
def path(tmp_path):
    RecordFile.create(tmp_path / "out.nc", records(0, 1))
    return tmp_path / "out.nc"


@contextmanager
def disk_full_at(size):
    """The kernel cuts writes short at `size` and then fails them, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_round_trip(path):
    file = RecordFile.open(path)
    file.append(records(2).transpose())
    file.append(records(3).isel(time=0))
    expected = records(0, 1, 2, 3).assign_attrs(format_version=1)
    expected.time.attrs = {
        "standard_name": "time",
        "units": "seconds since 0001-01-01",
        "calendar": "365_day",
        "axis": "T",
    }
    xr.testing.assert_identical(read_output(path), expected)
    assert list(file.times) == [0, 1, 2, 3]
    assert path.read_bytes()[:4] == b"CDF\x02"


def test_opens_in_xarray_as_it_is(path):
    RecordFile.open(path).append(records(5000 * 365 * 86400))
    with xr.open_dataset(path) as dataset:
        assert dataset.time.dt.year[-1] == 5001
        assert dataset.encoding["unlimited_dims"] == {"time"}


@pytest.mark.parametrize("kept", [0, 1, 2])
def test_truncate_and_carry_on(path, kept):
    RecordFile.open(path).truncate(kept)
    assert read_output(path).sizes["time"] == kept
    RecordFile.open(path).append(records(5))
    xr.testing.assert_equal(read_output(path), records(*range(kept), 5))


@pytest.mark.parametrize(
    "record", [records(1), records(2, size=4), records(2).drop_vars("b"), records(2).assign(c=("time", [1]))]
)
def test_record_that_does_not_fit_changes_nothing(path, record):
    before = path.read_bytes()
    with pytest.raises(ValueError):
        RecordFile.open(path).append(record)
    assert path.read_bytes() == before


@pytest.mark.parametrize(("status", "in_place"), [("done", True), ("δ" * 5000, False)], ids=["short", "long"])
def test_set_attributes(path, status, in_place):
    file, inode = RecordFile.open(path), path.stat().st_ino
    file.set_attributes({"status": status, "steps": 2**40, "case": None})
    file.append(records(2))
    assert (path.stat().st_ino == inode) == in_place
    result = read_output(path)
    xr.testing.assert_equal(result, records(0, 1, 2))
    assert result.attrs == {
        "status": status,
        "steps": 2**40,
        "empty": "",
        "solve_seconds": 2.1,
        "format_version": 1,
    }


def test_full_disk(tmp_path):
    # Large, since the limit applies to every file of this process, pytest's included.
    path, size = tmp_path / "out.nc", 100_000
    file = RecordFile.create(path, records(0, size=size))
    with disk_full_at(path.stat().st_size + 1000):
        with pytest.raises(OSError):
            file.append(records(1, size=size))
        with pytest.raises(OSError):
            file.set_attributes({"note": "x" * 9000})
        with pytest.raises(OSError):
            RecordFile.create(path, records(7, 8, size=size))
    assert list(tmp_path.iterdir()) == [path]
    xr.testing.assert_equal(read_output(path), records(0, size=size))
    file.append(records(1, size=size))
    xr.testing.assert_equal(read_output(path), records(0, 1, size=size))


def test_half_written_record_is_ignored(path):
    path.write_bytes(path.read_bytes() + b"\xff" * 13)
    xr.testing.assert_equal(read_output(path), records(0, 1))
    RecordFile.open(path).append(records(2))
    xr.testing.assert_equal(read_output(path), records(0, 1, 2))


WRITER = """
import sys
from abyssfem.output.records import RecordFile, read_output
file = RecordFile.open(sys.argv[1])
first = read_output(sys.argv[1]).isel(time=[0])
for n in range(len(file.times), 2000):
    file.append(first.assign(b=first.b + n, net_transport=first.net_transport - n).assign_coords(time=[n]))
    print(n, flush=True)
    file.set_attributes({"note": "x" * (n % 3) * 3000})
"""


def test_kill_during_appends(tmp_path):
    path, size = tmp_path / "out.nc", 20_000
    RecordFile.create(path, records(0, size=size))
    for delay in (0.002, 0.013, 0.04):
        with subprocess.Popen([sys.executable, "-c", WRITER, path], stdout=subprocess.PIPE) as writer:
            finished = writer.stdout.readline()
            time.sleep(delay)
            writer.kill()
            last = int((finished + writer.stdout.read()).split()[-1])
        result = read_output(path)
        assert result.sizes["time"] in (last + 1, last + 2)
        xr.testing.assert_equal(result, records(*range(result.sizes["time"]), size=size))


@pytest.mark.parametrize("reader", [read_output, RecordFile.open])
def test_bad_files(path, reader):
    whole, other = path.read_bytes(), path.with_name("other.nc")
    with pytest.raises(InputError, match="No such file"):
        reader(other)
    for length in (*range(4, len(whole), 37), len(whole) - 1):
        other.write_bytes(whole[:length])
        with pytest.raises(InputError, match="truncated"):
            reader(other)
    other.write_text("[domain]")
    with pytest.raises(InputError, match="not an abyssfem output"):
        reader(other)
    xr.Dataset({"z": ("lon", [1.0])}).to_netcdf(other, engine="scipy")
    with pytest.raises(InputError, match="not an abyssfem output"):
        reader(other)
    RecordFile.open(path).set_attributes({"format_version": 2})
    with pytest.raises(InputError, match="newer"):
        reader(path)


def test_copy_saved_as_netcdf4_can_be_read_but_not_extended(path):
    copy = path.with_name("copy.nc")
    read_output(path).to_netcdf(copy, engine="h5netcdf")
    xr.testing.assert_equal(read_output(copy), records(0, 1))
    with pytest.raises(InputError, match="cannot be extended"):
        RecordFile.open(copy)


def test_attribute_that_would_break_readers_is_refused(path):
    with pytest.raises(ValueError, match="Rename"):
        RecordFile.open(path).set_attributes({"mode": "effective"})


def test_a_record_that_xarray_could_not_read_is_refused(tmp_path):
    half = ("time", "node"), np.broadcast_to(0.0, (1, 2**27))
    with pytest.raises(InputError, match=r"2\.00 GiB.*coarser"):
        RecordFile.create(tmp_path / "out.nc", xr.Dataset({"u": half, "v": half}, {"time": [0.0]}))
    assert not list(tmp_path.iterdir())
