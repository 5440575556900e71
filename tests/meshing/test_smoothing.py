"""Smoothing keeps the continental slope, owes nothing to the mesh, and says what it changed."""

import re

import meshio
import numpy as np
import pytest
from meshing.test_chart_meshes import MESHES, assert_sound, chart_of

from abyssfem.data import open_bathymetry
from abyssfem.domains.basin import Basin
from abyssfem.errors import InputError
from abyssfem.meshing import disc, from_chart, read_plan, rectangle

BRAZIL = (-40, -12, -32, -5)


def shore(mesh):
    """The nodes of the coast that are on none of the straight sides."""
    cuts = [edges for name, edges in mesh.boundaries.items() if name != "coast"]
    return np.setdiff1d(mesh.boundary("coast"), np.vstack(cuts) if cuts else [])


def test_cliffs_become_slopes_and_land_stays_land():
    def cliffs(x, y):
        island, islet = np.hypot(x + 24, y + 25) < 1, np.hypot(x + 22, y + 22) < 0.1
        return np.where(island | islet | (np.abs(x + 28) < 0.05), -300.0, 4000.0)

    mesh = from_chart(chart_of(cliffs), (-30, -20, -30, -20), resolution=5e4)
    assert_sound(mesh)
    assert mesh.depth[shore(mesh)] == pytest.approx(500, abs=30)
    assert mesh.depth[mesh.boundary("east")] == pytest.approx(4000, abs=1)
    # The isthmus is a fifth of σ wide, and still holds back the sea to its west.
    assert mesh.lonlat[:, 0].min() == pytest.approx(-27.9, abs=0.1)
    assert np.hypot(*(mesh.lonlat - [-24, -25]).T).min() == pytest.approx(1, abs=0.05)
    assert 3700 < mesh.depth[np.hypot(*(mesh.lonlat - [-22, -22]).T).argmin()] < 3980
    assert any("1 islet" in note for note in mesh.notes)


def ramp(x, y):
    return 500 + 0.004 * (x + 3e5) + 0 * y


def test_an_even_slope_is_left_as_it_is(tmp_path):
    x, y = np.linspace(-6e5, 6e5, 241), np.linspace(-2e5, 2e5, 81)
    chart = open_bathymetry((x, y, ramp(*np.meshgrid(x, y))), positive="down", crs="m")
    options = {"resolution": 4e4, "smoothing": 4e4, "min_depth": 500}
    plain = rectangle((12e5, 4e5), ramp, resolution=4e4, min_depth=500)
    path = tmp_path / "ramp.vtu"
    meshio.Mesh(np.c_[plain.points, -plain.depth], [("triangle", plain.triangles)]).write(path)
    for make in (
        lambda **more: from_chart(chart, chart.extent, **options, **more),
        lambda **more: rectangle((12e5, 4e5), ramp, **options, **more),
        lambda **more: read_plan(path, smoothing=4e4, **more),
    ):
        mesh = make()
        near = mesh.points[:, 0] < 4e5
        assert mesh.points[:, 0].min() == pytest.approx(-3e5, abs=500)
        assert mesh.depth[near] == pytest.approx(ramp(*mesh.points[near].T), abs=2)
        # The mean of half a Gaussian lies √(2/π) σ offshore, over a floor 128 m deeper.
        assert make(coast="wall").depth.min() - 500 == pytest.approx(128, rel=0.2)


def test_a_users_mesh_keeps_the_slope_of_its_bathymetry(tmp_path):
    def depth(x, y):
        return 4000 * np.tanh((4e5 - np.hypot(x, y)) / 3e4)

    plain, path = disc(5e5, depth, resolution=5e4, min_depth=500), tmp_path / "bowl.vtu"
    meshio.Mesh(np.c_[plain.points, 0 * plain.depth], [("triangle", plain.triangles)]).write(path)
    x = np.linspace(-5e5, 5e5, 201)
    chart = open_bathymetry((x, x, depth(*np.meshgrid(x, x))), positive="down", crs="m")
    mesh = read_plan(path, chart=chart)
    assert mesh.depth[mesh.boundary("coast")].max() < 700
    assert mesh.depth.max() == pytest.approx(4000, abs=1)
    assert read_plan(path, chart=chart, coast="wall").depth.min() > 2500


def test_an_island_on_the_seam_of_a_channel_is_like_any_other():
    def island(x):
        return lambda X, Y: np.where(np.hypot((X - x + 5e5) % 1e6 - 5e5, Y) < 1.01e5, 0, 3000)

    options = {"periodic": True, "resolution": 2.5e4, "smoothing": 5e4, "min_depth": 500}
    middle, seam = (rectangle((1e6, 6e5), island(x), **options) for x in (0, 5e5))
    offsets = np.c_[np.linspace(1.4e5, 4e5, 20), np.zeros(20)]
    assert seam.depth_at(offsets - [5e5, 0]) == pytest.approx(middle.depth_at(offsets), abs=40)
    assert middle.depth[shore(middle)] == pytest.approx(500, abs=10)


def test_the_brazil_basin_has_one_floor_at_every_resolution():
    chart = open_bathymetry(MESHES / "brazil_basin.nc")
    *meshes, fine = (from_chart(chart, BRAZIL, resolution=h, smoothing=1e5) for h in (14e4, 7e4, 3.5e4))
    for mesh in meshes:
        assert mesh.depth[shore(mesh)] == pytest.approx(500, abs=10)
        assert mesh.depth[mesh.boundary("east")].min() > 2500
        # All that differs at the coarse nodes is the error of interpolating the fine mesh.
        assert np.sqrt(np.nanmean((fine.depth_at(mesh.points) - mesh.depth) ** 2)) < 5
    coarse, medium = (np.sqrt(np.nanmean((m.depth_at(fine.points) - fine.depth) ** 2)) for m in meshes)
    assert coarse / medium > 3.3


def test_walls_give_the_sample_mesh():
    sample = read_plan(MESHES / "brazil_basin_150km.msh")
    mesh = Basin.from_bathymetry(
        MESHES / "brazil_basin.nc", region=BRAZIL, resolution=15e4, coast="wall"
    )._plan
    assert np.nanmedian(np.abs(mesh.depth_at(sample.points) - sample.depth)) < 5
    assert mesh.depth.min() == pytest.approx(sample.depth.min(), abs=20)
    with pytest.raises(InputError, match='"slope" or "wall"'):
        Basin(3000, radius=1e5, coast="cliff")


def test_the_change_is_reported():
    # Smoothing a Gaussian by its own width halves its height. The change's square integrates to A² π σ² / 6.
    sigma, height = 6e4, 2000

    def seamount(lon, lat):
        return 4000 - height * np.exp(
            -((lon + 25) ** 2 * 111.3e3**2 + (lat - 1) ** 2 * 110.6e3**2) / 2 / sigma**2
        )

    chart = chart_of(seamount, (-29, -21), (-4, 4))
    mesh = from_chart(chart, chart.extent, resolution=2e4, smoothing=sigma)
    rms, greatest, before, after, lon, lat = map(float, re.findall(r"[\d.]*\d", mesh.notes[-1]))
    assert rms == pytest.approx(height * sigma * np.sqrt(np.pi / 6 / (64 * 111.3e3 * 110.6e3)), rel=0.03)
    assert [greatest, before, after] == pytest.approx([1000, 2000, 3000], abs=20)
    assert [lon, lat] == pytest.approx([25, 1], abs=0.07)
    assert re.search("°W, .*°N", mesh.notes[-1])


def test_a_trough_too_narrow_for_a_slope_keeps_walls():
    chart = chart_of(lambda x, y: np.where(np.abs(y + 25) < 0.5, 1000.0, -100.0))
    mesh = from_chart(chart, chart.extent, resolution=3e4, smoothing=2e5)
    assert mesh.depth == pytest.approx(1000)
    assert any("too narrow for a slope" in note for note in mesh.notes)
