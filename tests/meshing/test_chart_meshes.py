"""Meshes from charts, against geodesy and floors that are known."""

from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr

from abyssfem.data import open_bathymetry
from abyssfem.errors import InputError
from abyssfem.meshing import describe, from_chart, read_plan, topology, write_mesh

MESHES = Path(__file__).parents[2] / "meshes"
EARTH = pyproj.Geod(ellps="WGS84")


def chart_of(depth, lon=(-30, -20), lat=(-30, -20), n=301):
    x, y = np.linspace(*lon, n), np.linspace(*lat, n)
    attributes = {"units": "m", "positive": "down"}
    return open_bathymetry(
        xr.DataArray(depth(*np.meshgrid(x, y)), {"lat": y, "lon": x}, name="depth", attrs=attributes)
    )


def assert_sound(mesh):
    assert topology.areas(mesh.points, mesh.triangles).min() > 0
    assert topology.smallest_angles(mesh.points, mesh.triangles).min() > 25
    edges, coast = topology.sides(mesh.triangles), mesh.boundary("coast")
    assert topology.lengths(mesh.points, edges).min() > 0.25 * mesh.resolution
    assert np.isin(edges, coast).all(axis=1).sum() == len(coast), "a strait is one cell wide"
    assert shapely.union_all(shapely.polygons(mesh.points[mesh.triangles])).geom_type == "Polygon"
    assert mesh.depth.min() >= mesh.min_depth


@pytest.fixture(scope="module")
def world():
    return open_bathymetry(MESHES / "global_1deg.nc")


@pytest.fixture(scope="module")
def brazil():
    return from_chart(open_bathymetry(MESHES / "brazil_basin.nc"), (-40, -12, -32, -5), resolution=1e5)


def test_brazil_basin(brazil):
    assert_sound(brazil)
    assert 800 <= len(brazil.points) <= 1300
    assert (brazil.min_depth, brazil.smoothing) == (500, 1e5)
    assert brazil.lonlat[brazil.boundary("east"), 0] == pytest.approx(-12, abs=0.01)
    lengths = topology.lengths(brazil.points, topology.sides(brazil.triangles))
    assert np.percentile(lengths, 3) == pytest.approx(6e4, rel=0.15)


def test_round_trip(brazil, tmp_path):
    write_mesh(brazil, tmp_path / "basin.msh")
    back = read_plan(tmp_path / "basin.msh")
    assert [p.name for p in tmp_path.iterdir()] == ["basin.msh"]
    np.testing.assert_equal(vars(back) | {"source": brazil.source}, vars(brazil) | {"floor": None})
    node = np.argmax(brazil.depth)
    assert describe(tmp_path / "basin.msh", at=brazil.lonlat[node])["depth"] == pytest.approx(
        brazil.depth[node]
    )
    assert describe(tmp_path / "basin.msh", at=(-39.5, -8))["depth"] is None


@pytest.mark.parametrize(
    "region",
    [(160, -165, -45, -10), (-98, -55, 8, 32), (100, 150, -15, 25), (-6, 37, 30, 46), (-60, 60, 60, 90)],
    ids=["date line", "Caribbean", "Indonesia", "Mediterranean", "pole"],
)
def test_hard_regions(world, region):
    mesh = from_chart(world, region)
    assert_sound(mesh)
    assert 800 <= len(mesh.points) <= 1250


def test_projection_across_the_date_line():
    mesh = from_chart(chart_of(lambda x, y: 4000 + 50 * (x - 180), (170, 190), (40, 60)), (172, -172, 42, 58))
    box = shapely.segmentize(shapely.box(172, 42, 188, 58), 0.05)
    assert topology.areas(mesh.points, mesh.triangles).sum() == pytest.approx(
        EARTH.geometry_area_perimeter(box)[0], rel=1e-3
    )
    lon, lat = mesh.lonlat.T
    inner = (np.abs(lon - 180) < 5) & (np.abs(lat - 50) < 6)
    assert mesh.depth[inner] == pytest.approx(4000 + 50 * (lon[inner] - 180), abs=1)
    # Meridians lean towards the pole, so east of the centre north is anticlockwise of +y.
    assert np.degrees(mesh.north) == pytest.approx((lon - 180) * np.sin(np.radians((lat + 50) / 2)), abs=0.25)


def test_land_stays_out_of_the_depths_beside_walls():
    def cliffs(x, y):
        return np.where((np.hypot(x + 24, y + 25) < 1) | (np.abs(x + 28) < 0.3), -3000.0, 4000.0)

    mesh = from_chart(chart_of(cliffs), (-30, -20, -30, -20), resolution=5e4, coast="wall")
    assert mesh.depth == pytest.approx(4000)
    assert mesh.lonlat[:, 0].min() == pytest.approx(-27.7, abs=0.05)
    assert np.hypot(*(mesh.lonlat - [-24, -25]).T).min() == pytest.approx(1, abs=0.05)
    assert any("disconnected" in note for note in mesh.notes)


def test_fine_data_are_averaged():
    chart = chart_of(lambda x, y: 4000 + 1000 * np.cos(2 * np.pi * 10 * x))
    mesh = from_chart(chart, (-29, -21, -29, -21), resolution=1e5, smoothing=0)
    assert np.delete(mesh.depth, mesh.boundary("coast")) == pytest.approx(4000, abs=40)


def test_projected_chart_stays_as_it_is():
    x, y = np.linspace(3e5, 7e5, 101), np.linspace(1e6, 1.3e6, 76)
    coordinates = {"y": ("y", y, {"units": "m"}), "x": ("x", x, {"units": "m"})}
    depth = xr.DataArray(np.full((76, 101), 3000.0), coordinates, ("y", "x"), "depth", {"units": "m"})
    mesh = from_chart(open_bathymetry(depth), (3.5e5, 6.5e5, 1e6, 1.2e6), resolution=3e4)
    assert mesh.lonlat is None
    assert [*mesh.points.min(axis=0), *mesh.points.max(axis=0)] == pytest.approx([3.5e5, 1e6, 6.5e5, 1.2e6])


def test_users_mesh_takes_depths_from_a_chart():
    chart = chart_of(
        lambda x, y: 4000 + 50 * (x + 20) + 500 * np.cos(2 * np.pi * 5 * y), (-30, -10), (-30, -10)
    )
    mesh = read_plan(MESHES / "flank_lonlat.msh", chart=chart)
    inner = (np.abs(mesh.lonlat + 21) < [4.5, 2.5]).all(axis=1)
    assert mesh.depth[inner] == pytest.approx(4000 + 50 * (mesh.lonlat[inner, 0] + 20), abs=3)
    with pytest.raises(InputError, match="mesh is in metres"):
        read_plan(MESHES / "seamount_plan.msh", chart=chart)


@pytest.mark.parametrize(
    ("region", "options", "message"),
    [
        ((80, 100, 30, 45), {}, "land"),
        ((0, 6, 53, 57), {}, "min_depth"),
        ((-180, 180, -70, -40), {}, "too large"),
        ((-40, -12, -5, -32), {}, "west, east, south, north"),
        ((-40, -12, -32, -5), {"resolution": 100}, "limit"),
        ((-40, -12, -32, -5), {"resolution": 5e6}, "too coarse"),
    ],
)
def test_bad_regions(world, region, options, message):
    with pytest.raises(InputError, match=message):
        from_chart(world, region, **options)
