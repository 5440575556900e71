"""One sea with an island, in each ocean model's layout, must read the same as a mesh and as bathymetry."""

import json

import numpy as np
import pyproj
import pytest
import xarray as xr
from meshing.test_mesh_files import lattice

from abyssfem import cli
from abyssfem.data import describe, open_bathymetry
from abyssfem.domains.basin import Basin
from abyssfem.errors import InputError
from abyssfem.meshing import read_plan, topology

EARTH = pyproj.Geod(ellps="WGS84")
X, Y, ALL = lattice(11)
LON, LAT = -35 + 10 * X, -25 + 10 * Y
# The island covers 31°W to 29°W and 21°S to 19°S. Its middle node belongs to no triangle.
CELLS = ALL[(np.abs(np.c_[X, Y][ALL].mean(axis=1) - 0.5) > 0.1).any(axis=1)]
SOUTH = np.arange(11)


def floor(lon, lat):
    return 900 + 300 * (lon + 35) + 30 * (lat + 25)


H = floor(LON, LAT)
DEGREES = {"lon": ("n", LON, {"units": "degrees_east"}), "lat": ("n", LAT, {"units": "degrees_north"})}


def area_of(west, east, south, north):
    t = np.linspace(0, 1, 200)
    lon = np.r_[west + (east - west) * t, east + (west - east) * t]
    return abs(EARTH.polygon_area_perimeter(lon, np.repeat([south, north], 200))[0])


def ugrid(faces, dims=("face", "corner"), attrs=None, coordinates="lon lat", **variables):
    topology = {
        "cf_role": "mesh_topology",
        "node_coordinates": coordinates,
        "face_node_connectivity": "cells",
    }
    base = {"mesh": ((), 0, topology | {"face_dimension": "face"}), "cells": (dims, faces, attrs or {})}
    return xr.Dataset(base | DEGREES | variables)


def mixed():
    """Quadrilaterals along the south side, and triangles elsewhere."""
    rest = CELLS[CELLS[:, 0] > 10]
    return np.vstack([np.arange(10)[:, None] + [0, 1, 12, 11], np.c_[rest, np.full(len(rest), -9)]])


def rows(*columns, between=" "):
    return "".join(between.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


NODES, FACES = np.arange(1, len(X) + 1), np.arange(1, len(CELLS) + 1)
FORT14 = (
    f"an island\n{len(CELLS)} {len(X)}\n{rows(NODES, LON, LAT, H)}{rows(FACES, 0 * FACES + 3, *CELLS.T + 1)}"
    f"1 = Number of open boundaries\n11 = Total\n11 ! nodes\n{rows(SOUTH + 1)}0\n0\n"
)
SMS = (
    f"MESH2D\n{rows(['E3T'] * len(CELLS), FACES, *10 * CELLS.T + 10, 0 * FACES + 1)}"
    f"{rows(['ND'] * len(X), 10 * NODES, LON, LAT, -H)}NS 10 20 30 40 50 60 70 80 90 100\nNS -110 open\n"
)
FILES = {
    "ugrid.nc": ugrid(CELLS, depth=("n", H), elevation=("n", 0.1 * X)),
    "from_one.nc": ugrid(
        CELLS.T + 1,
        ("corner", "face"),
        {"start_index": 1},
        "lat lon",
        mesh2d_node_z=("n", -H / 1e3, {"units": "km"}),
    ),
    "mixed.nc": ugrid(
        mixed(), attrs={"_FillValue": -9}, zb=("n", H, {"standard_name": "sea_floor_depth_below_geoid"})
    ),
    "fesom.nc": xr.Dataset(
        DEGREES | {"face_nodes": (("n3", "elem"), CELLS.T + 1), "zbar_n_bottom": ("n", -H, {"units": "m"})}
    ),
    "fvcom.nc": xr.Dataset(
        DEGREES
        | {"x": ("n", 0 * X), "y": ("n", 0 * X), "nv": (("three", "nele"), CELLS.T + 1), "h": ("n", H)}
    ),
    "mpas.nc": xr.Dataset(
        {
            "lonCell": ("nCells", np.radians(LON % 360)),
            "latCell": ("nCells", np.radians(LAT)),
            "cellsOnVertex": (("nVertices", "vertexDegree"), np.vstack([CELLS + 1, [1, 2, 0]])),
            "bottomDepth": ("nCells", H),
            "maxLevelCell": ("nCells", NODES),
        },
        attrs={"on_a_sphere": "YES"},
    ),
    "fort.14": FORT14,
    "hgrid.gr3": FORT14.split("1 = Number")[0].replace("\n", "\r\n").replace(".0\r", ".0D+00\r"),
    "sea.2dm": SMS,
    "nod2d.out": f"{len(X)}\n{rows(NODES, LON, LAT, 0 * NODES)}",
}


def write(folder, name, content):
    if isinstance(content, str):
        (folder / name).write_bytes(content.encode())
    else:
        content.to_netcdf(folder / name, engine="h5netcdf")
    (folder / "elem2d.out").write_text(f"{len(CELLS)}\n{rows(*CELLS.T + 1)}")
    (folder / "aux3d.out").write_text(f"3\n0\n-2000\n-5000\n{rows(-H)}")
    return folder / name


@pytest.mark.parametrize("name", FILES)
def test_as_a_mesh(tmp_path, name):
    mesh = read_plan(write(tmp_path, name, FILES[name]))
    lon, lat = mesh.lonlat.T
    assert mesh.depth == pytest.approx(floor((lon + 180) % 360 - 180, lat))
    sea = area_of(-35, -25, -25, -15) - area_of(-31, -29, -21, -19)
    assert topology.areas(mesh.points, mesh.triangles).sum() == pytest.approx(sea, rel=1e-3)
    if name in ("fort.14", "sea.2dm"):
        assert lat[mesh.boundary("open")] == pytest.approx(np.full((10, 2), -25))


@pytest.mark.parametrize("name", FILES)
def test_as_bathymetry(tmp_path, name):
    path = write(tmp_path, name, FILES[name])
    facts = describe(path, at=(-30, -20))
    assert facts["depth"] is None
    assert facts["depth_range"] == pytest.approx([900, 4200])
    assert facts["land"] == pytest.approx(0.04, abs=0.003)
    chart = open_bathymetry(path)
    assert chart.depth_at(-31.001, -20.3) == pytest.approx(floor(-31.001, -20.3))
    line = chart.transect((-34, -23), (-26, -23))
    assert line.depth == pytest.approx(floor(line.lon, line.lat))


def test_a_basin_is_meshed_round_the_island(tmp_path, capsys):
    path = write(tmp_path, "fort.14", FORT14)
    mesh = Basin.from_bathymetry(path, resolution="50 km")._plan
    assert np.abs(mesh.lonlat - [-30, -20]).max(axis=1).min() == pytest.approx(1, abs=0.1)
    assert cli.main(["info", str(path), "--at=-26,-16", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["depth"] == pytest.approx(floor(-26, -16))


def test_a_mask_on_the_nodes_can_be_named():
    chart = open_bathymetry(
        ugrid(ALL, depth=("n", H), wet=("n", 1 * (X < 0.55))), variable="Depth where wet = 1"
    )
    assert [chart.depth_at(lon, -20) for lon in (-33, -27)] == pytest.approx([floor(-33, -20), 0])


def test_depths_on_faces(tmp_path):
    path = write(tmp_path, "faces.nc", ugrid(ALL, depth=("face", H[ALL].mean(axis=1))))
    inner = (np.abs(np.c_[X, Y] - 0.5) < 0.45).all(axis=1)
    mesh = read_plan(path)
    assert mesh.depth[inner] == pytest.approx(H[inner])
    assert any("given on cells" in note for note in mesh.notes)


@pytest.mark.parametrize("west", [175, -5])
def test_a_mesh_across_the_end_of_its_longitudes(tmp_path, west):
    lon = (west + 10 * X + 180) % 360 - 180 if west > 0 else (west + 10 * X) % 360
    data = ugrid(CELLS, depth=("n", H)).assign(lon=("n", lon, {"units": "degrees_east"}))
    chart = open_bathymetry(write(tmp_path, "seam.nc", data))
    line = chart.transect((west + 1, -23), (west + 9, -23))
    assert line.depth == pytest.approx(floor(line.lon - west - 35, -23))


def test_a_global_mesh_has_no_seam():
    x, y, cells = lattice(37)
    cells = np.where(x[cells] == 1, cells - 36, cells)
    lon, lat = 360 * x + 5, 120 * y - 60
    places = {"lon": ("n", lon, {"units": "degrees_east"}), "lat": ("n", lat, {"units": "degrees_north"})}
    chart = open_bathymetry(ugrid(cells, **places, depth=("n", 3000 + 10 * lat)))
    for start in (-20, 160):
        assert chart.transect((start, 10), (start + 40, 10)).depth == pytest.approx(3100)


def test_a_mesh_round_the_pole(tmp_path):
    polar = pyproj.Proj("+proj=laea +lat_0=90 +datum=WGS84")
    x, y, cells = lattice(40)
    lon, lat = polar(2e6 * x - 1e6, 2e6 * y - 1e6, inverse=True)
    places = {"lon": ("n", lon, {"units": "degrees_east"}), "lat": ("n", lat, {"units": "degrees_north"})}
    mesh = read_plan(write(tmp_path, "arctic.nc", ugrid(cells, **places, depth=("n", 3000 + x))))
    assert topology.areas(mesh.points, mesh.triangles).sum() == pytest.approx(4e12, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("fort.14", FORT14[: len(FORT14) // 2], "fort.14 or .gr3 mesh; it may be cut short"),
        ("fort.14", FORT14[:-20], "cut short"),
        ("sea.2dm", SMS[: SMS.index("ND 500")], r"node \d+ is missing"),
        ("ugrid.nc", ugrid(CELLS + 5, depth=("n", H)), "nodes it lacks"),
        ("ugrid.nc", ugrid(CELLS, a=("n", H), b=("n", H)), "a, b"),
    ],
    ids=["half", "boundary", "2dm", "numbers", "no floor"],
)
def test_faults_are_named(tmp_path, name, content, message):
    path = write(tmp_path, name, content)
    for read in (read_plan, open_bathymetry):
        with pytest.raises(InputError, match=message):
            read(path)


@pytest.mark.parametrize("name", ["sea.slf", "sea.msh", "sea.mesh"])
def test_an_unknown_format_is_called_that(tmp_path, name):
    with pytest.raises(InputError, match=r"format (that abyssfem knows|is unknown)") as refusal:
        read_plan(write(tmp_path, name, "100079 1000 4 LONG/LAT\n1 0.5 0.5 -10 1\n"))
    assert "cut short" not in str(refusal.value) and "path" not in str(refusal.value).split(name)[1]
