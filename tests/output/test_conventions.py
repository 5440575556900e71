"""Other programs can place an output on the globe and open it, and users' words reach them unchanged."""

import matplotlib
import meshio
import numpy as np
import pytest
import xarray as xr
from cases import PAPER, RIDGE, ROOT, run
from matplotlib.text import Text
from pyproj import CRS, Proj, Transformer

import abyssfem as ab
from abyssfem.units import YEAR

UNITS = {"tex": r"$\micro$mol", "co2": "umol CO2 kg-1", "psi": "m3 s-1"}
NAMES = ("velocity", "energy", "overview", *UNITS)


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")


@pytest.fixture(scope="module")
def in_feet(tmp_path_factory):
    """The output of a basin whose floor is on a state plane in US feet, and deepens northward."""
    x, y = np.linspace(8e5, 1.4e6, 31), np.linspace(-5e5, 1e5, 31)
    depth = xr.DataArray(np.tile(3000 + y[:, None] / 1e3, 31), {"y": y, "x": x}, name="depth")
    options = {"crs": "EPSG:2263", "units": "m", "resolution": "40 km", "layers": 4}
    path = tmp_path_factory.mktemp("feet") / "out.nc"
    tracers = [ab.Tracer("crs", 1), ab.Tracer("across", 7)]
    basin = ab.Basin.from_bathymetry(depth, **options)
    ab.Model(basin, **PAPER, wind=(0.01, 0), tracers=tracers).run(1, step=1, output=path, progress=False)
    return path


@pytest.fixture(scope="module")
def worded():
    tracers = [ab.Tracer(name, 7, units=UNITS.get(name, "1")) for name in NAMES]
    domain = ab.Section(RIDGE, "2000 km", periodic=True, resolution="200 km", layers=6)
    return run(domain, "10 days", step="10 days", tracers=tracers)


def words(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize("left_out", ["", "crs_wkt"])
def test_the_grid_mapping_takes_x_and_y_to_lon_and_lat(left_out, in_feet):
    result = xr.load_dataset(in_feet)
    (name,) = {result[name].attrs["grid_mapping"] for name in ("b", "u", "depth", "crs")}
    crs = CRS.from_cf({key: value for key, value in result[name].attrs.items() if key != left_out})
    lon, lat = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(result.x, result.y)
    assert np.abs([lon - result.lon, lat - result.lat]).max() < 1e-4
    assert result["crs"].values == pytest.approx(1)


def test_vectors_are_named_for_the_way_that_they_point(in_feet, worded):
    result = xr.load_dataset(in_feet)
    assert result.u.standard_name == "eastward_sea_water_velocity"
    assert result.v.standard_name == "northward_sea_water_velocity"
    assert result.wind_x.standard_name == "surface_downward_eastward_stress"
    assert result.bl_transport_y.long_name.startswith("northward")
    assert worded.u.standard_name == "sea_water_x_velocity"
    assert "grid_mapping" not in worded.u.attrs


def test_a_place_is_found_in_a_basin_from_a_grid_in_feet(in_feet):
    place = Proj("EPSG:2263")(1.1e6, -2e5, inverse=True)
    assert ab.profile(in_feet, place).attrs["depth"] == pytest.approx(2800, abs=1)


def test_a_place_is_found_in_an_older_result_whose_crs_is_in_feet():
    result = xr.load_dataset(ROOT / "tests/fixtures/format1_basin.nc", decode_times=False)
    feet = result.assign_attrs(crs=result.attrs["crs"].replace("+units=m", "+units=ft"))
    assert feet.attrs["crs"] != result.attrs["crs"]
    xr.testing.assert_allclose(ab.profile(feet, (-22, -21.5)), ab.profile(result, (-22, -21.5)))


def test_a_run_of_a_million_years_opens_in_xarray(tmp_path):
    model = ab.Model(ab.Column(0.01), **PAPER)
    options = {"output_every": "1e5 years", "output": tmp_path / "out.nc", "resume": True, "progress": False}
    model.run("2e5 years", **options)
    assert xr.load_dataset(tmp_path / "out.nc").time.dt.year[-1] == 200_001
    model.run("1e6 years", **options)
    assert xr.load_dataset(tmp_path / "out.nc").time.values / YEAR == pytest.approx(1e5 * np.arange(11))
    assert ab.profile(tmp_path / "out.nc", time="1e5 years").time == 1e5 * YEAR
    run(ab.Column(0.01), "1e6 years").to_netcdf(tmp_path / "saved.nc", engine="h5netcdf")
    assert xr.load_dataset(tmp_path / "saved.nc").time[-1] == 1e6 * YEAR


@pytest.mark.parametrize("name", NAMES)
def test_a_tracer_is_drawn_with_its_name_and_units_as_typed(name, worded, tmp_path):
    label = f"{name} ({UNITS[name]})" if name in UNITS else name
    assert label in words(ab.plot(worded, tmp_path / "figure.png", kind=name)).splitlines()


def test_budgets_keep_the_users_words(worded, tmp_path):
    shown = words(ab.plot(worded, tmp_path / "figure.svg", kind="budget"))
    assert all(units in shown for units in UNITS.values())
    assert ab.plot(worded, kind="co2_input").get_suptitle().startswith("co2 gained")


def test_a_tracer_hides_no_figure_and_no_figure_hides_it(worded, in_feet):
    assert "Energy budget" in words(ab.plot(worded, kind="figure:energy"))
    assert "Streamfunction" in words(ab.plot(worded))
    with pytest.raises(ab.InputError, match="figure:energy"):
        ab.plot(worded, kind="unknown")
    assert ab.plot(in_feet, kind="across").axes[-1].collections[0].zmax == pytest.approx(7)


def test_vtk_keeps_a_tracer_that_has_a_vectors_name(worded, tmp_path):
    ab.write_vtk(worded, tmp_path / "last.vtu")
    data = meshio.read(tmp_path / "last.vtu").point_data
    assert data["velocity"] == pytest.approx(7)
    assert np.array_equal(data["velocity_vector"][:, 1], worded.v[-1].values.ravel())
