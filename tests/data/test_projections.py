"""One floor and one 3D field, known at every longitude and latitude, read back the same from any grid."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from abyssfem.data import describe, open_bathymetry, read_map
from abyssfem.errors import InputError

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)
one_of = st.sampled_from
EARTH = pyproj.Geod(ellps="WGS84")

# Each has a place to centre on. The grid round the second holds the projection's origin.
PROJECTIONS = [
    ("EPSG:3031", -30, -65),
    ("EPSG:3996", 10, 88.6),
    ("+proj=stere +R=6371000 +lat_0=90 +lat_ts=60 +lon_0=58", 5, 70),
    ("+proj=stere +datum=WGS84 +lat_0=-90 +lat_ts=-71 +x_0=400000 +y_0=300000", 179.5, -70),
    ("EPSG:3395", -35, -60),
    ("+proj=merc +datum=WGS84 +over", 180, 50),
    ("EPSG:32724", -39, -20),
    ("EPSG:32660", 179, 40),
]
LEVELS = np.array([0.0, 500, 1500, 3000, 5000])


def offsets(centre, lon, lat):
    """Kilometres east and north of `centre`, along geodesics."""
    azimuth, _, distance = EARTH.inv(*np.broadcast_arrays(*centre, lon, lat))
    return distance / 1e3 * np.sin(np.radians(azimuth)), distance / 1e3 * np.cos(np.radians(azimuth))


def floor_at(centre, lon, lat):
    east, north = offsets(centre, lon, lat)
    return 3000 + 2 * east + north


def kappa_at(centre, lon, lat, depth):
    return 1e-8 * (floor_at(centre, lon, lat) + depth)


def places_round(centre):
    lon, lat, _ = EARTH.fwd(*np.broadcast_arrays(*centre, np.arange(0.0, 360, 45), np.arange(8) * 1e4))
    return lon, lat


def plane(crs, centre):
    project = pyproj.Proj(crs)
    x0, y0 = project(*centre)
    x, y = x0 + np.linspace(-2e5, 2e5, 21), y0 + np.linspace(-2.2e5, 2.2e5, 23)
    return x, y, *project(*np.meshgrid(x, y), inverse=True)


def on_plane(draw, crs, centre, make):
    """A Dataset with the variable `make(lon, lat)`, placed in one of the ways that files are."""
    x, y, lon, lat = plane(crs, centre)
    unit, size = draw(one_of([("m", 1), ("km", 1e3)]))
    data = make(lon, lat).to_dataset()
    [name] = data.data_vars
    data = data.assign_coords(x=("x", x / size, {"units": unit}), y=("y", y / size, {"units": unit}))
    system = pyproj.CRS(crs)
    stated = {key: value for key, value in system.to_cf().items() if "name" not in key and key != "crs_wkt"}
    stated["grid_mapping_name"] = system.to_cf()["grid_mapping_name"]
    stated |= {key: stated[key] / size for key in ("false_easting", "false_northing")}
    shapeless = {key: value for key, value in stated.items() if "axis" not in key and "flat" not in key}
    way = draw(one_of(["wkt", "cf", "proj", "global", "lonlat", "lonlat and wrong", "radians"]))
    text = crs if crs.startswith("+") else f"+init={crs}"
    mappings = {"wkt": {"crs_wkt": system.to_wkt()}, "cf": stated, "proj": shapeless | {"proj4_string": text}}
    mappings["lonlat and wrong"] = stated | {"false_easting": stated["false_easting"] + 5e4 / size}
    if way in mappings:
        data["mapping"], data[name].attrs["grid_mapping"] = ((), 0, mappings[way]), "mapping"
    if way == "global":
        data.attrs["proj4"] = text
    if way.startswith("lonlat"):
        data = data.assign_coords(lon=(("y", "x"), lon % 360), lat=(("y", "x"), lat))
    if way == "radians":
        places = {"lon": lon, "lat": lat}
        data = data.assign({k: (("y", "x"), np.radians(v), {"units": "radians"}) for k, v in places.items()})
        data = data.stack(node=("y", "x"), create_index=False).drop_vars(["x", "y"])
    elif draw(st.booleans()):
        data = data.isel(y=slice(None, None, -1))
    return data.transpose() if draw(st.booleans()) else data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("projections")


def saved(draw, data, folder):
    engine = draw(one_of([None, "scipy", "h5netcdf"]))
    if engine:
        data.to_netcdf(folder / "f.nc", engine=engine)
    return folder / "f.nc" if engine else data


def check_floor(floor, centre):
    # A tolerance of 1 m is 500 m sideways, or a fortieth of a cell.
    lon, lat = places_round(centre)
    expected = floor_at(centre, lon, lat)
    np.testing.assert_allclose(floor.window_around(lon, lat).sample_lonlat(lon, lat), expected, atol=1)
    assert floor.depth_at(lon[3], lat[3]) == pytest.approx(expected[3], abs=1)
    section = floor.transect((lon[7], lat[7]), (lon[3], lat[3]))
    assert section.distance[-1] == pytest.approx(100e3)
    np.testing.assert_allclose(section.depth, floor_at(centre, section.lon, section.lat), atol=1)
    np.testing.assert_allclose(floor.radial(centre, "70 km").depth, 3000, atol=1)


@seeded
@given(st.data(), one_of(PROJECTIONS))
def test_a_floor_in_netcdf(folder, data, projection):
    crs, *centre = projection

    def make(lon, lat):
        return xr.DataArray(floor_at(centre, lon, lat), dims=("y", "x"), name="depth", attrs={"units": "m"})

    check_floor(open_bathymetry(saved(data.draw, on_plane(data.draw, crs, centre, make), folder)), centre)


def write_tiff(path, crs, x, y, depth):
    dx, dy = x[1] - x[0], y[1] - y[0]
    place = rasterio.Affine(dx, 0, x[0] - dx / 2, 0, -dy, y[-1] + dy / 2)
    with rasterio.open(path, "w", "GTiff", len(x), len(y), 1, crs, place, "float32") as file:
        file.write(-depth[::-1], 1)
    return path


@pytest.mark.parametrize("projection", PROJECTIONS)
def test_a_floor_in_geotiff(tmp_path, projection):
    crs, *centre = projection
    x, y, lon, lat = plane(crs, centre)
    check_floor(
        open_bathymetry(write_tiff(tmp_path / "f.tif", crs, x, y, floor_at(centre, lon, lat))), centre
    )


@seeded
@given(st.data(), one_of(PROJECTIONS))
def test_a_field_with_levels(folder, data, projection):
    (crs, *centre), draw = projection, data.draw
    unit, size = draw(
        one_of([("m2 s-1", 1), ("m^2/s", 1), ("cm2/s", 1e-4), ("m^2 s^{-1}", 1), ("m2.s-1", 1)])
    )
    name, levels, attrs = draw(
        one_of(
            [
                ("depth", LEVELS, {}),
                ("z", -LEVELS, {}),
                ("z_t", LEVELS * 100, {"units": "centimeters", "positive": "down"}),
                ("nz", LEVELS, {"units": "m", "long_name": "depth of levels"}),
                ("k", -LEVELS / 1e3, {"units": "km", "positive": "up"}),
            ]
        )
    )
    below = draw(one_of([0.0, np.nan, -9999.0, 1e20]))

    def make(lon, lat):
        values = kappa_at(centre, lon, lat, LEVELS[:, None, None]) / size
        values[-1, :3] = below
        item = xr.DataArray(values, {name: (name, levels, attrs)}, (name, "y", "x"), "kappa", {"units": unit})
        return item.isel({name: slice(None, None, draw(one_of([1, -1])))})

    field = read_map(saved(draw, on_plane(draw, crs, centre, make), folder), None, "diffusivity", "m^2/s")
    (lon, lat), depth = places_round(centre), np.linspace(100, 4900, 8)
    found = field({"x": 0 * lon, "y": 0 * lon, "lon": lon, "lat": lat, "z": -depth})
    np.testing.assert_allclose(found, kappa_at(centre, lon, lat, depth), atol=1e-8)
    assert field.values.min() > 1e-5 and field.values.max() < 1e-4


def test_degrees_or_metres_on_a_grid_that_holds_its_origin(tmp_path):
    axis = np.linspace(-2.4e6, 2.4e6, 81)
    lat = pyproj.Proj("EPSG:3996")(*np.meshgrid(axis, axis), inverse=True)[1]
    path = write_tiff(tmp_path / "f.tif", "EPSG:3996", axis, axis, np.where(lat > 85, 700, 2000))
    floor = open_bathymetry(path)
    assert describe(path, at=(10, 75))["depth"] == floor.depth_at(0, -1.6e6) == 2000
    assert describe(path, at=("10 m", "75 m"))["depth"] == 700
    assert floor.transect((-10, 75), (30, 75)).distance[-1] == pytest.approx(40 * 28_902, rel=1e-4)
    assert (floor.window((-10, 30, 72, 80), "100 km").depth == 2000).all()
    assert floor.transect((0, 0), (1e6, 0)).lat[0] == 90
    with pytest.raises(InputError, match='add the unit, as in "0 m"'):
        floor.depth_at(0, 0)
    with pytest.raises(InputError, match="in degrees, and the other in metres"):
        floor.transect((10, 75), (1e6, 0))


def test_lengths_are_true_on_a_global_mercator_grid(tmp_path):
    x, y = np.linspace(-2e7, 2e7, 401), np.linspace(-1e7, 1e7, 201)
    floor = open_bathymetry(write_tiff(tmp_path / "f.tif", "EPSG:3395", x, y, np.full((201, 401), 4000)))
    project = pyproj.Proj("EPSG:3395")
    for ends in ([(-40, -60), (-20, -60)], [(170, -60), (-170, -60)], [project(-40, -60), project(-20, -60)]):
        assert floor.transect(*ends).distance[-1] == pytest.approx(20 * 55_800, rel=1e-4)
    # Cells of 100 km are 50 km wide there, so pairs of them make 110 km.
    assert np.diff(floor.window((-40, -20, -62, -60), "110 km").x)[0] == pytest.approx(2e5)


def test_only_holes_inside_a_region_matter():
    axis = np.linspace(-3e6, 3e6, 121)
    lat = pyproj.Proj("EPSG:3031")(*np.meshgrid(axis, axis), inverse=True)[1]
    floor = open_bathymetry((axis, axis, np.where(lat < -65, -4000, np.nan)), crs="EPSG:3031")
    np.testing.assert_allclose(floor.window((0, 90, -80, -66)).depth, 4000)
    with pytest.raises(InputError, match="too large to fill"):
        floor.window((0, 90, -80, -64))


@pytest.mark.parametrize(
    ("attrs", "of_file"),
    [
        ({"earth_radius": 6371e3}, {"geospatial_bounds_crs": "EPSG:4326"}),
        ({"semi_major_axis": 6371e3}, {}),
        ({"semi_major_axis": 6371e3, "inverse_flattening": 0.0}, {}),
        ({}, {"Projection": PROJECTIONS[2][0]}),
    ],
)
def test_a_spherical_earth(attrs, of_file):
    crs, *centre = PROJECTIONS[2]
    x, y, lon, lat = plane(crs, centre)
    mapping = {"grid_mapping_name": "polar_stereographic", "latitude_of_projection_origin": 90.0}
    mapping |= attrs | {"standard_parallel": 60.0, "longitude_of_projection_origin": 58.0}
    fields = {"depth": (("y", "x"), floor_at(centre, lon, lat)), "stereo": ((), 0, mapping)}
    check_floor(open_bathymetry(xr.Dataset(fields, {"x": x, "y": y}, of_file)), centre)


def test_a_rotated_pole():
    pole = {"grid_north_pole_longitude": 150.0, "grid_north_pole_latitude": 40.0}
    # The rotated origin lies opposite the pole, a quarter of a circle from it.
    axis = np.linspace(-2, 2, 21)
    data = xr.Dataset(
        {
            "depth": (("rlat", "rlon"), 4000 + 100 * axis[:, None] + 0 * axis, {"grid_mapping": "pole"}),
            "pole": ((), 0, pole | {"grid_mapping_name": "rotated_latitude_longitude"}),
        },
        {
            name: (name, axis, {"standard_name": f"grid_{standard}", "units": "degrees"})
            for name, standard in (("rlon", "longitude"), ("rlat", "latitude"))
        },
    )
    assert open_bathymetry(data).depth_at(-30, 51) == pytest.approx(4100, abs=0.1)
    with pytest.raises(InputError, match="rotated pole"):
        open_bathymetry(data.drop_vars("pole"))


def test_a_projected_map_needs_a_domain_with_longitudes():
    axes = {name: (name, [-1e6, 0, 1e6], {"units": "m"}) for name in "yx"}
    data = xr.DataArray(np.full((3, 3), 1e-4), axes, name="kappa")
    places = {"x": np.zeros(2), "y": np.zeros(2)}
    np.testing.assert_allclose(read_map(data, None, "diffusivity", "m^2/s")(places), 1e-4)
    with pytest.raises(InputError, match="no longitudes"):
        read_map(data.assign_attrs(crs="EPSG:3031"), None, "diffusivity", "m^2/s")(places)
