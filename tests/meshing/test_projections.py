"""One floor on many projections must give a basin with the same true size and depths."""

import meshio
import numpy as np
import pyproj
import pytest
from meshing.test_chart_meshes import EARTH, chart_of
from meshing.test_mesh_files import lattice
from meshing.test_model_meshes import area_of

from abyssfem.data import open_bathymetry
from abyssfem.domains.basin import Basin
from abyssfem.errors import InputError
from abyssfem.meshing import from_chart, read_plan, topology, write_mesh

# Each with a place that it covers, and half the width of a grid there in its own units.
PLACES = {
    "Mercator": ("EPSG:3395", -35, -57, 6e5),
    "Mercator on the date line": ("EPSG:3832", 180, 50, 6e5),
    "polar": ("EPSG:3996", 10, 60, 5e5),
    "UTM": ("EPSG:32724", -39, -20, 2.5e5),
    "feet": ("EPSG:2229", -118, 34.5, 8e5),
}


def floor(lon, lat, lon0, lat0):
    return 3000 + 100 * ((lon - lon0 + 180) % 360 - 180) + 200 * (lat - lat0)


def source(crs, lon0, lat0, half):
    project = pyproj.Proj(crs)
    x, y = (middle + np.linspace(-half, half, 101) for middle in project(lon0, lat0))
    return x, y, floor(*project(*np.meshgrid(x, y), inverse=True), lon0, lat0)


def assert_true(mesh, lon0, lat0):
    edges = topology.sides(mesh.triangles)
    true = EARTH.inv(*mesh.lonlat[edges[:, 0]].T, *mesh.lonlat[edges[:, 1]].T)[2]
    assert topology.lengths(mesh.points, edges) == pytest.approx(true, rel=2.5e-3)
    assert np.c_[pyproj.Proj(mesh.crs)(*mesh.points.T, inverse=True)][:, 1] == pytest.approx(
        mesh.lonlat[:, 1]
    )
    inner = (np.abs(mesh.lonlat - mesh.lonlat.mean(axis=0)) < 0.25 * np.ptp(mesh.lonlat, axis=0)).all(axis=1)
    assert mesh.depth[inner] == pytest.approx(floor(*mesh.lonlat[inner].T, lon0, lat0), abs=3)


@pytest.mark.parametrize("name", PLACES)
def test_a_projected_grid_gives_true_sizes(name):
    crs, lon0, lat0, half = PLACES[name]
    x, y, depth = source(crs, lon0, lat0, half)
    chart = open_bathymetry((x, y, depth), crs=crs, positive="down", units="m")
    whole = from_chart(chart, resolution=3e4)
    assert_true(whole, lon0, lat0)
    rim = np.r_[x, 0 * y + x[-1], x[::-1], 0 * y + x[0]], np.r_[0 * x + y[0], y, 0 * x + y[-1], y[::-1]]
    true = EARTH.polygon_area_perimeter(*pyproj.Proj(crs)(*rim, inverse=True))[0]
    assert topology.areas(whole.points, whole.triangles).sum() == pytest.approx(true, rel=2e-3)

    region = (lon0 - 2, lon0 + 2, lat0 - 1.5, lat0 + 1.5)
    part = from_chart(chart, region, resolution=2e4)
    assert_true(part, lon0, lat0)
    assert topology.areas(part.points, part.triangles).sum() == pytest.approx(area_of(*region), rel=2e-3)
    assert part.lonlat[part.boundary("west"), 0] == pytest.approx(lon0 - 2, abs=1e-3)
    assert (part.points.min() > 1e4) == (name in ("UTM", "feet")), "a true projection keeps its x and y"


def test_a_region_on_a_grid_that_holds_its_origin(tmp_path):
    x = np.linspace(-2.4e6, 2.4e6, 161)
    depth = np.where(np.hypot(*np.meshgrid(x, x)) < 8e5, 700.0, 2000.0)
    options = {"crs": "EPSG:3996", "positive": "down", "resolution": "100 km"}
    mesh = Basin.from_bathymetry((x, x, depth), region=[-10, 30, 72, 80], **options)._plan
    assert mesh.depth == pytest.approx(2000)
    assert topology.areas(mesh.points, mesh.triangles).sum() == pytest.approx(
        area_of(-10, 30, 72, 80), rel=3e-3
    )

    pole = Basin.from_bathymetry((x, x, depth), region=["-500 km", "500 km"] * 2, **options)._plan
    assert pole.depth == pytest.approx(700)
    # Lengths at the pole are 0.983 of their true size, on a map that is true at 75°N.
    scale = (1 + np.sin(np.radians(75))) / 2
    assert topology.areas(pole.points, pole.triangles).sum() == pytest.approx(1e12 / scale**2, rel=4e-3)
    write_mesh(pole, tmp_path / "pole.msh")
    assert read_plan(tmp_path / "pole.msh").lonlat == pytest.approx(pole.lonlat)
    with pytest.raises(InputError, match="goes outside"):
        Basin.from_bathymetry((x, x, depth), region=[-10, 30, 40, 50], **options)


@pytest.mark.parametrize("name", PLACES)
def test_a_projected_mesh_takes_bathymetry_in_degrees(tmp_path, name):
    crs, lon0, lat0, half = PLACES[name]
    u, v, cells = lattice(21)
    points = np.array(pyproj.Proj(crs)(lon0, lat0)) + half * (np.c_[u, v] - 0.5)
    meshio.Mesh(np.c_[points, 0 * u], [("triangle", cells)]).write(tmp_path / "sea.msh", "gmsh22")
    lon, lat = lon0 + np.linspace(-8, 8, 81), lat0 + np.linspace(-4, 4, 81)
    degrees = (lon, lat, floor(*np.meshgrid(lon, lat), lon0, lat0))
    basin = Basin.from_mesh(tmp_path / "sea.msh", bathymetry=degrees, positive="down", crs=crs)
    assert_true(basin._plan, lon0, lat0)
    alone = Basin.from_mesh(tmp_path / "sea.msh", depth=3000, crs=crs)._plan
    assert alone.lonlat == pytest.approx(basin._plan.lonlat)
    with pytest.raises(InputError, match="Set `crs` to the projection of the mesh"):
        read_plan(tmp_path / "sea.msh", chart=chart_of(lambda x, y: 3000 + x))
    if name != "feet":
        own = {"bathymetry": source(crs, lon0, lat0, half), "positive": "down", "crs": crs}
        assert_true(Basin.from_mesh(tmp_path / "sea.msh", **own)._plan, lon0, lat0)
