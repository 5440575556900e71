"""The shipped samples, damaged files, and files too large to read whole."""

import json
import time
from pathlib import Path

import h5netcdf
import numpy as np
import psutil
import pytest
import xarray as xr

from abyssfem.data import describe, open_bathymetry
from abyssfem.errors import InputError

MESHES = Path(__file__).parents[2] / "meshes"
SEAMOUNTS = ["seamount.nc", "seamount.asc", "seamount.xyz", "seamount_utm.tif", "seamount_soundings.csv"]


@pytest.mark.parametrize("name", SEAMOUNTS)
def test_samples_hold_the_same_seamount(name):
    facts = json.loads(json.dumps(describe(MESHES / name, at=(-20.2, -19.9)), allow_nan=False))
    assert facts["depth"] == pytest.approx(4500 - 2000 * np.exp(-0.05 / 0.35**2), rel=0.01)
    assert (facts["kind"], facts["units"], facts["land"], facts["holes"]) == ("grid", "metres", 0, 0)
    grid = open_bathymetry(MESHES / name).window((-20.8, -19.2, -20.8, -19.2), 5e3)
    assert grid.depth.min() == pytest.approx(2500, rel=0.02)


@pytest.mark.parametrize("name", ["seamount.nc", "brazil_basin.nc", "seamount_utm.tif"])
def test_a_grid_keeps_no_file_open(tmp_path, name):
    (path := tmp_path / name).write_bytes((MESHES / name).read_bytes())
    floor = open_bathymetry(path)
    floor.window(None, 2e4)
    assert str(path) not in [file.path for file in psutil.Process().open_files()]


def test_real_bathymetry():
    section = open_bathymetry(MESHES / "brazil_basin.nc").transect((-30, -21.5), (-12, -21.5))
    np.testing.assert_allclose(section.depth, open_bathymetry(MESHES / "ridge_section.csv").depth, atol=0.5)
    assert describe(MESHES / "ridge_section.csv", at=[0])["depth"] == pytest.approx(section.depth[0], abs=0.5)
    assert describe(MESHES / "brazil_basin.nc", at=(-43, -15))["depth"] is None
    assert 4000 < describe(MESHES / "global_1deg.nc", at=(0, 0))["depth"] < 5500


def test_real_coasts_are_found_when_land_is_masked():
    data = xr.load_dataset(MESHES / "brazil_basin.nc")
    grid = open_bathymetry(data.where(data.elevation < 0)).window(None, 0)
    assert np.mean((grid.depth > 0) != (data.elevation.values < 0)) < 1e-4


@pytest.mark.parametrize("share", [0, 0.002, 0.05, 0.5, 0.98])
@pytest.mark.parametrize("name", ["seamount.nc", "brazil_basin.nc", "seamount_utm.tif", "seamount.asc"])
def test_truncated_files_are_refused(tmp_path, name, share):
    data = (MESHES / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match=r"cut short|is empty"):
        open_bathymetry(tmp_path / name)


@pytest.mark.parametrize(
    "content",
    [
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
        b"<html>Not found</html>",
        b"$MeshFormat\n2.2 0 8\n",
        b"CDF\x05\0\0\0\0",
        b"depth_m,N2\n0,1e-5\n4000,1e-6\n",
        b"time,temperature\n0,20\n100,21\n",
        b"lon,depth\n0,2000\n10,2100\n",
        b"0 1 2 3\n4 5 6 7\n",
        b"distance_km,depth_m\n0,0\n0,4000\n100,4000\n",
        b"# soundings in fathoms\n0 2000\n100000 2100\n",
        b"distance_km,depth_m\n0,400000\n100,410000\n",
        b"".join(b"%d %d\n" % (4000 + i % 3, 1000 * i) for i in range(12)),
        b"ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n-50 -50\n-50 x\n",
    ],
)
def test_wrong_files_are_refused(tmp_path, content):
    (path := tmp_path / "floor.nc").write_bytes(content)
    with pytest.raises(InputError, match=r"^bathymetry: "):
        open_bathymetry(path)


@pytest.mark.parametrize(
    "source",
    [
        None,
        ([0, 1], [1, 2, 3]),
        ("a", "b"),
        xr.Dataset(),
        xr.DataArray(np.ones((2, 2)), name="depth"),
        xr.DataArray(np.full((2, 2), -50), {"lat": [0, 1], "lon": [0, 1]}, name="sst"),
        xr.DataArray(np.full((2, 2), -50), {"lat": [100, 101], "lon": [0, 1]}),
        xr.DataArray(np.full((2, 2), np.nan), {"lat": [0, 1], "lon": [0, 1]}),
    ],
)
def test_wrong_objects_are_refused(source):
    with pytest.raises(InputError, match=r"^bathymetry"):
        open_bathymetry(source)


def hollow(path, rows, columns):
    """A global grid whose chunks are never written, so it takes no room."""
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"lat": rows, "lon": columns}
        for name, size, span in (("lat", rows, 180), ("lon", columns, 360)):
            axis = file.create_variable(name, (name,), float, chunks=(1000,))
            if size < 1e6:
                axis[:] = ((np.arange(size) + 0.5) / size - 0.5) * span
        file.create_variable("z", ("lat", "lon"), "i2", chunks=(200, 200)).attrs["add_offset"] = -4000.0
    return path


def test_a_huge_grid_is_read_only_in_part(tmp_path):
    path, started = hollow(tmp_path / "f.nc", 43_200, 86_400), time.process_time()
    assert describe(path, at=(10, 10))["depth"] == pytest.approx(4000)
    floor = open_bathymetry(path)
    np.testing.assert_allclose(floor.window((179, -179, 0, 2), 2e4).depth, 4000)
    with pytest.raises(InputError, match="the limits are"):
        floor.window(None, 1e3)
    with pytest.raises(InputError, match="the limit is"):
        open_bathymetry(hollow(tmp_path / "g.nc", 1000, 20_000_000))
    assert time.process_time() - started < 10
