import numpy as np
import pytest
import xarray as xr

from abyssfem.data import describe, grids, open_bathymetry
from abyssfem.errors import InputError

X = np.arange(-50, 51) * 2e3
PLANE = 4000 + 2e-3 * X + 1e-3 * X[:, None]
BOWL = 4000 * (1 - (X**2 + X[:, None] ** 2) / 8e4**2)


def floor_of(depth, **options):
    return open_bathymetry((X, X, depth), positive="down", **options)


def wave(lon, lat):
    return 4000 + 500 * np.sin(np.radians(lon + 30)) + 5 * lat


def globe(first=0.0, count=360):
    lon, lat = first + np.arange(count), np.arange(-80.0, 81)
    return open_bathymetry((lon, lat, -wave(lon, lat[:, None])))


@pytest.mark.parametrize(("first", "count"), [(0, 360), (-180, 361), (20.5, 360)])
@pytest.mark.parametrize(("west", "east"), [(-10, 10), (350, 10), (170, -170), (10, 30), (-180, 180)])
def test_regions_cross_any_seam(first, count, west, east):
    grid = globe(first, count).window((west, east, -10, 10), 250e3)
    lon = west + np.linspace(0, (east - west) % 360 or 360, 41)
    np.testing.assert_allclose(grid.sample(lon, 3), wave(lon, 3), atol=0.6)
    assert (np.diff(grid.x) > 0).all()


def test_fine_data_are_averaged_whatever_the_tiles(monkeypatch):
    spikes = 4000.0 + 500 * (np.arange(101) % 4 == 0) + 0 * PLANE
    for tile in (2048, 7):
        monkeypatch.setattr(grids, "TILE", tile)
        np.testing.assert_allclose(floor_of(spikes).window(None, "8 km").depth[:, :-1], 4125)


def test_land_gives_the_same_sea_however_it_is_stored():
    sea = [
        np.maximum(floor_of(np.where(BOWL > 0, BOWL, land)).window(None, 6e3).depth, 0)
        for land in (BOWL, 0, np.nan, -9999)
    ]
    np.testing.assert_allclose(sea[1:], [sea[0]] * 3)


def test_masked_land_is_land():
    floor = floor_of(np.where(BOWL > 0, BOWL, np.nan))
    assert floor.depth_at(9.9e4, 9.9e4) == 0
    with pytest.raises(InputError, match="all land"):
        floor.window((9e4, 1e5, 9e4, 1e5), 0)
    assert floor.transect((-1e5, 0), (1e5, 0)).depth[[0, 50]].tolist() == [0, 4000]


def test_small_holes_are_filled_with_a_note():
    depth = PLANE.copy()
    depth[49:52, 40:43] = np.nan
    floor = floor_of(depth)
    grid, section = floor.window(None, 0), floor.transect((-1e5, 0), (1e5, 0))
    np.testing.assert_allclose(grid.depth, PLANE)
    np.testing.assert_allclose(section.depth, PLANE[50])
    assert all("filled" in result.notes[-1] for result in (grid, section, floor.window(None, 2e4)))
    assert describe((X, X, -depth))["holes"] == 9


def test_large_holes_are_refused_only_where_they_matter():
    depth = PLANE.copy()
    depth[10:40, 60:90] = np.nan
    floor = floor_of(depth)
    for use in (
        lambda: floor.window(None, 0),
        lambda: floor.window(None, 1e4),
        lambda: floor.transect((-1e5, -5e4), (1e5, -5e4)),
        lambda: floor.radial((0, 0), 9e4),
        lambda: floor.depth_at(5e4, -5e4),
    ):
        with pytest.raises(InputError, match="too large to fill"):
            use()
    floor.window((-1e5, 0, -1e5, 1e5), 0)
    floor.transect((-1e5, -1e5), (1e5, 1e5))
    assert floor_of(depth, missing="land").depth_at(5e4, -5e4) == 0


def test_a_hole_in_shallow_water_is_not_land_where_land_has_heights():
    depth = np.where(X < -9e4, -500, np.where(X < 0, 50, PLANE))
    depth[50, 25] = np.nan
    assert floor_of(depth).depth_at(-5e4, 0) == pytest.approx(50)


def test_gaps_in_a_section():
    depth = PLANE[0].copy()
    depth[5] = np.nan
    np.testing.assert_allclose(open_bathymetry((X, depth)).depth, PLANE[0])
    depth[20:50] = np.nan
    with pytest.raises(InputError, match="too large to fill"):
        open_bathymetry((X, depth))


def test_transects_on_the_globe():
    floor = globe()
    parallel, geodesic = floor.transect((170, -60), (-170, -60)), floor.transect((-5, 0), (-5, 10))
    assert (parallel.lat == -60).all()
    assert parallel.distance[-1] == pytest.approx(20 * 55_800, rel=1e-4)
    assert geodesic.distance[-1] == pytest.approx(1_105_855, rel=1e-5)
    assert len(floor.transect((0, -60), (360, -60)).depth) == 361
    for line in (parallel, geodesic, floor.transect((-20, 50), (30, -40))):
        np.testing.assert_allclose(line.depth, wave(line.lon, line.lat), atol=0.1)


def test_radial_mean_removes_a_tilt():
    profile = floor_of(BOWL + PLANE - 4000).radial((0, 0), "60 km")
    np.testing.assert_allclose(profile.depth, 4000 * (1 - (profile.distance / 8e4) ** 2), atol=2)


def test_axes_in_kilometres():
    axes = {name: (name, X / 1e3, {"units": "km"}) for name in "yx"}
    floor = open_bathymetry(xr.DataArray(PLANE, axes, name="depth"))
    assert (floor.geographic, floor.extent, floor.spacing) == (False, (-1e5, 1e5, -1e5, 1e5), 2e3)


def test_scattered_soundings_with_repeats_across_the_date_line():
    lon, lat = np.random.default_rng(1).uniform([178, -2], [182, 2], (500, 2)).T
    depth = np.append(wave(lon, lat) + 30, wave(lon, lat) - 30)
    floor = open_bathymetry((np.tile((lon + 180) % 360 - 180, 2), np.tile(lat, 2), -depth))
    assert floor.window(None, 0).sample(-179.5, 1) == pytest.approx(wave(180.5, 1), abs=0.1)


def test_soundings_on_one_line_are_a_section():
    assert open_bathymetry(([0, 1, 2], [0, 0, 0], [-50, -60, -70])).distance[-1] == pytest.approx(222_639)


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda c: c.window((0, 2e5, 0, 1e4), 0), "outside"),
        (lambda c: c.window((0, 1e4, 1e4, 0), 0), "empty"),
        (lambda c: c.window((0, 1, 2), 0), "4 numbers"),
        (lambda c: c.window((8e4, 1e5, 8e4, 1e5), 0), "all land"),
        (lambda c: c.transect((0, 0), (0, 0)), "same place"),
        (lambda c: c.radial((0, 0), 2e5), "outside"),
        (lambda c: c.depth_at(np.nan, 0), "finite"),
    ],
)
def test_bad_requests(use, cause):
    with pytest.raises(InputError, match=cause):
        use(floor_of(BOWL))
