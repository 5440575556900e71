"""One known floor, written in every convention, reads back the same."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from abyssfem.data import open_bathymetry
from abyssfem.errors import InputError

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)
one_of = st.sampled_from

# The floor has no symmetry, so a flip, a transpose or a shift of half a cell all show.
EAST, NORTH = np.arange(13) * 0.5, np.arange(9) * 0.5
FLOOR = 3000 + 200 * EAST + 90 * NORTH[:, None] + 16 * EAST * NORTH[:, None]
UNITS = {"m": 1, "METERS": 1, "km": 1000, "feet": 0.3048, "fathoms": 1.8288}
WESTS = one_of([-30.0, -3.0, 177.0, 100.0])
WRAPS = one_of([lambda x: x, lambda x: x % 360, lambda x: (x + 180) % 360 - 180, lambda x: x + 360])
ENCODINGS = one_of(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
SEPARATORS = one_of([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" ", ".")])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("floors")


def check(floor, west):
    grid = floor.window((west, west + 6, -22, -18), 1000)
    assert (np.diff(grid.x) > 0).all()
    for turn in (0, -360):
        np.testing.assert_allclose(grid.sample(west + turn + EAST, NORTH[:, None] - 22), FLOOR, atol=0.6)


def save_table(draw, path, header, rows):
    delimiter, decimal = draw(SEPARATORS)
    rows = np.random.default_rng(0).permutation(rows) if draw(st.booleans()) else rows
    lines = [delimiter.join(f"{value:.5f}".replace(".", decimal) for value in row) for row in rows]
    lines.insert(3, draw(one_of(["", "# a remark", delimiter])))
    title = draw(one_of([[], ["Relevé de la dorsale à 21°S"], ["# leg 2, 1996", ""]]))
    head = [draw(one_of([str, str.upper, str.title]))(delimiter.join(header))] if header else []
    path.write_bytes(draw(one_of(["\n", "\r\n"])).join(title + head + lines).encode(draw(ENCODINGS)))


@settings(seeded, max_examples=80)
@given(st.data())
def test_netcdf_and_xarray(folder, data):
    draw = data.draw
    west, unit = draw(WESTS), draw(one_of(list(UNITS)))
    name, attrs, sign = draw(
        one_of(
            [
                ("elevation", {}, -1),
                ("z", {}, -1),
                ("Band1", {}, -1),
                ("depth", {}, 1),
                ("depth", {"positive": "up"}, -1),
                ("z", {"positive": "down"}, 1),
                ("h", {"long_name": "bathymetry at RHO-points"}, 1),
                ("q", {"standard_name": "sea_floor_depth_below_geoid"}, 1),
            ]
        )
    )
    x, y, x_attrs, y_attrs = draw(
        one_of(
            [
                ("lon", "lat", {}, {}),
                ("LONGITUDE", "LATITUDE", {}, {}),
                ("x", "y", {}, {}),
                ("b", "a", {"units": "degrees_east"}, {"units": "degrees_north"}),
                ("i", "j", {"standard_name": "longitude"}, {"standard_name": "latitude"}),
            ]
        )
    )
    lon, values = draw(WRAPS)(west + EAST), sign * FLOOR / UNITS[unit]
    source = xr.Dataset(
        {name: ((y, x), values, attrs | {"units": unit}), "tid": ((y, x), np.ones(FLOOR.shape))},
        {x: (x, lon, x_attrs), y: (y, NORTH - 22, y_attrs)},
    )
    source = source.sortby(x) if draw(st.booleans()) else source
    source = source.isel({dim: slice(None, None, draw(one_of([1, -1]))) for dim in (x, y)})
    source = source.transpose() if draw(st.booleans()) else source.expand_dims("time")
    form = draw(one_of(["scipy", "h5netcdf", "Dataset", "DataArray"]))
    if form in ("scipy", "h5netcdf"):
        packed = {
            "dtype": "i2",
            "scale_factor": 0.1 / UNITS[unit],
            "add_offset": values.mean(),
            "_FillValue": -32768,
        }
        source.to_netcdf(folder / "f.grd", engine=form, encoding={name: draw(one_of([{}, packed]))})
        source = folder / "f.grd"
    check(open_bathymetry(source[name] if form == "DataArray" else source), west)


@seeded
@given(WESTS, st.booleans(), st.booleans(), one_of(list(UNITS)))
def test_geotiff(folder, west, north_up, packed, unit):
    step = -1 if north_up else 1
    place = rasterio.Affine(0.5, 0, west - 0.25, 0, 0.5 * step, -17.75 if north_up else -22.25)
    kind = "int16" if packed else "float32"
    with rasterio.open(folder / "f.tif", "w", "GTiff", 13, 9, 1, "EPSG:4326", place, kind) as file:
        file.write((2 * (4000 - FLOOR) if packed else -FLOOR / UNITS[unit])[::step].astype(kind), 1)
        file.units = (unit,)
        if packed:
            file.scales, file.offsets = (0.5 / UNITS[unit],), (-4000 / UNITS[unit],)
    check(open_bathymetry(folder / "f.tif"), west)


@seeded
@given(WESTS, st.booleans(), ENCODINGS, one_of(".,"), one_of([str, str.upper]))
def test_esri_ascii(folder, west, corner, encoding, decimal, case):
    word, shift = ("corner", 0.25) if corner else ("center", 0)
    header = f"ncols 13\nnrows 9\nxll{word} {west - shift}\nyll{word} {-22 - shift}\ncellsize 0.5\n"
    body = "\r\n".join(" ".join(map(str, row)) for row in -FLOOR[::-1])
    (folder / "f.asc").write_text((case(header) + body).replace(".", decimal), encoding)
    check(open_bathymetry(folder / "f.asc"), west)


@seeded
@given(st.data())
def test_gridded_xyz(folder, data):
    west = data.draw(WESTS)
    lon, lat = (a.ravel() for a in np.meshgrid(data.draw(WRAPS)(west + EAST), NORTH - 22))
    depth = FLOOR.ravel()
    forms = [
        ([], (lon, lat, -depth)),
        (["x", "y", "z"], (lon, lat, -depth)),
        (["lon", "lat", "depth"], (lon, lat, -depth)),
        (["latitude", "longitude", "depth (ft)"], (lat, lon, depth / 0.3048)),
        (["elevation_km", "lon", "lat"], (-depth / 1000, lon, lat)),
    ]
    header, columns = forms[data.draw(st.integers(0, 4))]
    save_table(data.draw, folder / "f.xyz", header, np.column_stack(columns))
    check(open_bathymetry(folder / "f.xyz"), west)


@settings(seeded, max_examples=100)
@given(st.data())
def test_distance_depth_tables(folder, data):
    distance, depth = EAST * 1e5, FLOOR[0]
    forms = [
        ([], (distance, depth)),
        ([], (distance / 1e3, depth)),
        ([], (distance, -depth)),
        (["distance", "depth"], (distance, depth)),
        (["distance_km", "depth_m"], (distance / 1e3, -depth)),
        (["depth [fathoms]", "x [nmi]"], (depth / 1.8288, distance / 1852)),
        (["r (km)", "elevation (km)"], (distance / 1e3, -depth / 1e3)),
    ]
    header, columns = forms[data.draw(st.integers(0, 6))]
    save_table(data.draw, folder / "f.csv", header, np.column_stack(columns))
    transect = open_bathymetry(folder / "f.csv")
    np.testing.assert_allclose([transect.distance, transect.depth], [distance, depth], atol=0.02)


def test_arrays():
    lon, lat = EAST - 30, NORTH - 22
    for source in ((lon, lat, -FLOOR), (lon, lat, -FLOOR.T), (*np.meshgrid(lon, lat), -FLOOR)):
        check(open_bathymetry(source), -30)
    assert open_bathymetry(([100, 0], [5, 7])).depth.tolist() == [7, 5]


def test_old_gmt_layout(tmp_path):
    ranges = {"x_range": ("side", [-30.0, -24]), "y_range": ("side", [-22.0, -18])}
    data = xr.Dataset(ranges | {"dimension": ("side", [13, 9]), "z": ("xysize", -FLOOR[::-1].ravel())})
    data.to_netcdf(tmp_path / "f.grd", engine="scipy")
    check(open_bathymetry(tmp_path / "f.grd"), -30)


@pytest.mark.parametrize("shear", [0, 0.1])
def test_ocean_model_grid(shear):
    lon, lat = np.meshgrid(np.linspace(-31, -23, 41), np.linspace(-23, -17, 31))
    lon = lon + shear * (lat + 20)
    dims = ("eta_rho", "xi_rho")
    fields = {"lon_rho": lon, "lat_rho": lat, "f": lat * 1e-6, "mask_rho": 1.0 * (lat < -18)}
    data = xr.Dataset({name: (dims, values) for name, values in fields.items()})
    data["h"] = (dims, 4000 + 50 * lon, {"long_name": "bathymetry at RHO-points", "units": "meter"})
    floor = open_bathymetry(data)
    assert floor.depth_at(-27.03, -20) == pytest.approx(4000 - 50 * 27.03)
    assert floor.depth_at(-27, -17.4) <= 0


@seeded
@given(
    one_of(["z", "Band1", "elevation", "topo", "ROSE", "height"]),
    one_of([{}, {"units": "m"}, {"positive": "up"}]),
    st.booleans(),
)
def test_high_land_never_becomes_ocean(name, attrs, salt_lake):
    heights = FLOOR.copy()
    heights[0, 0] = -30 if salt_lake else 3000
    tile = xr.DataArray(heights, {"lat": NORTH + 30, "lon": EAST + 85}, name=name, attrs=attrs)
    with pytest.raises(InputError, match="positive"):
        open_bathymetry(tile).window((87, 90, 31, 33), 1e4)


def test_high_land_in_other_forms(tmp_path):
    lon, lat = np.meshgrid(EAST + 85, NORTH + 30)
    np.savetxt(tmp_path / "f.xyz", np.column_stack([lon.ravel(), lat.ravel(), FLOOR.ravel()]))
    for name in ("elevation", "z"):
        (tmp_path / name).write_text(f"distance_km,{name}\n0,4000\n100,5000\n")
    as_depth = xr.DataArray(-FLOOR, {"lat": NORTH + 30, "lon": EAST + 85}, name="depth")
    for source in (*tmp_path.iterdir(), (lon, lat, FLOOR), as_depth):
        with pytest.raises(InputError, match="positive"):
            open_bathymetry(source)


def test_options_settle_doubts(tmp_path):
    data = xr.DataArray(FLOOR / 1e3, {"lat": NORTH - 22, "lon": EAST - 30}).to_dataset(name="a")
    data["b"] = data.a
    options = {}
    for key, value in {"variable": "a", "units": "km", "positive": "down"}.items():
        with pytest.raises(InputError, match=f"Set {key}"):
            open_bathymetry(data, **options)
        options[key] = value
    check(open_bathymetry(data, **options), -30)
    (path := tmp_path / "f.txt").write_text("0 1000\n5000 900\n")
    with pytest.raises(InputError, match="metres or kilometres"):
        open_bathymetry(path)
    assert open_bathymetry(path, units="km, m").distance[-1] == 5e6
