"""VTK files read back with the right cells and values."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import xarray as xr
from cases import paper
from pyproj import Transformer

import abyssfem as ab


@pytest.fixture
def box():
    """A basin of two triangles that turn opposite ways, with u = 0 and v = 1."""
    z = np.outer([-100.0, -60, 0], np.ones(4))
    field = ("time", "level", "node"), np.zeros((1, 3, 4))
    return xr.Dataset(
        {"b_anomaly": field, "u": field, "v": (field[0], field[1] + 1), "w": field}
        | {"triangles": (("face", "corner"), [[0, 1, 2], [0, 3, 2]]), "depth": ("node", -z[0])},
        {
            "x": ("node", [1e3, 2e3, 2e3, 1e3]),
            "y": ("node", [0, 0, 1e3, 1e3]),
            "z": (("level", "node"), z),
            "time": [0.0],
        },
        {"kind": "basin"},
    )


def written(result, folder):
    ab.write_vtk(result, folder / "last.vtu")
    return meshio.read(folder / "last.vtu")


def test_wedges_have_positive_volumes_that_fill_the_basin(box, tmp_path):
    mesh = written(box, tmp_path)
    corners = mesh.points[mesh.cells_dict["wedge"]]
    volumes = np.linalg.det(corners[:, 1:4] - corners[:, :1]) / 2
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(1e8)
    assert mesh.point_data["depth"] == pytest.approx(100)


def test_vectors_follow_the_axes_of_the_map(box, tmp_path):
    crs = "+proj=laea +lat_0=90 +lon_0=0 +datum=WGS84"
    lon, lat = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(box.x, box.y)
    mesh = written(box.assign_coords(lon=("node", lon), lat=("node", lat)).assign_attrs(crs=crs), tmp_path)
    outward = mesh.points * [1, 1, 0]
    assert mesh.point_data["velocity"] == pytest.approx(
        -outward / np.linalg.norm(outward, axis=1)[:, None], abs=1e-3
    )


def test_a_section_is_a_series_of_quads(tmp_path):
    ridge = paper("ridge", "effective").isel(time=[0, -1])
    ab.write_vtk(ridge, tmp_path / "ridge & co.pvd")
    entries = ElementTree.parse(tmp_path / "ridge & co.pvd").findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == [0, 3]
    mesh = meshio.read(tmp_path / entries[-1].get("file"))
    x, _, z = mesh.points[mesh.cells_dict["quad"]].T
    areas = np.sum(x * np.roll(z, -1, 0) - z * np.roll(x, -1, 0), axis=0) / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(2000 * 2e6, rel=1e-3)
    assert np.array_equal(mesh.point_data["velocity"].T, [ridge[name][-1].values.ravel() for name in "uvw"])


def test_a_column_is_a_line(tmp_path):
    column = paper("column", "effective", 0.5).isel(time=-1)
    mesh = written(column, tmp_path)
    assert len(mesh.cells_dict["line"]) == column.sizes["level"] - 1
    assert np.array_equal(mesh.point_data["chi"], column.chi)


@pytest.mark.parametrize(("path", "words"), [("a.png", r"\.pvd"), ("missing/a.pvd", "no folder")])
def test_a_bad_path_is_refused_and_leaves_nothing(path, words, box, tmp_path):
    with pytest.raises(ab.InputError, match=words):
        ab.write_vtk(box, tmp_path / path)
    assert not list(tmp_path.iterdir())
