import numpy as np
import pytest
import xarray as xr

from abyssfem.data import read_map
from abyssfem.errors import InputError

LON, LAT = np.arange(0.0, 360, 10), np.arange(60.0, -61, -10)
KAPPA = xr.DataArray(
    1e-4 + 1e-6 * LAT[:, None] + 0 * LON, {"lat": LAT, "lon": LON}, name="kappa", attrs={"units": "m2 s-1"}
)


def test_a_horizontal_map(tmp_path):
    KAPPA.where((KAPPA.lon != 100) | (KAPPA.lat != 0)).to_netcdf(tmp_path / "k.nc", engine="h5netcdf")
    field = read_map(tmp_path / "k.nc", None, "diffusivity", "m^2/s")
    np.testing.assert_allclose(field({"lon": [-5, 355, 20], "lat": 15}), 1.15e-4)
    assert np.isfinite(field({"lon": 100, "lat": 0}))
    with pytest.raises(InputError, match=r"^diffusivity: .*outside"):
        field({"lon": 0, "lat": 85})


@pytest.mark.parametrize(
    ("name", "levels", "vertical", "at"),
    [("depth", [0, 1000], "z", -250), ("z", [0, -1000], "z", -250), ("height", [0, 1000], "height", 250)],
)
def test_a_map_with_levels(name, levels, vertical, at):
    data = (KAPPA * xr.DataArray([1, 5], {name: levels})).rename("kappa")
    field = read_map(data, "kappa", "diffusivity", "m^2/s")
    np.testing.assert_allclose(field({"lon": 5, "lat": 0, vertical: [at, 10 * at]}), [2e-4, 5e-4])


def test_doubtful_maps_are_refused():
    with pytest.raises(InputError, match="in doubt"):
        read_map(KAPPA.expand_dims(z=[0, 100]), None, "diffusivity", "m^2/s")
    with pytest.raises(InputError, match="one of: kappa"):
        read_map(KAPPA, "k", "diffusivity", "m^2/s")


def test_zeros_are_land_only_where_they_cannot_be_values():
    flat = KAPPA.where(KAPPA.lon != 100, 0)
    places = {"lon": 100, "lat": 0, "z": -4000}
    assert read_map(flat, None, "diffusivity", "m^2/s")(places) == 0
    assert read_map(flat, None, "diffusivity", "m^2/s", positive=True)(places) == pytest.approx(1e-4)
    layers = (KAPPA * xr.DataArray([0, 1, 0], {"depth": [0, 3000, 5000]})).rename("kappa")
    field = read_map(layers, None, "diffusivity", "m^2/s")
    np.testing.assert_allclose(field(places | {"z": [0, -4000]}), [0, 1e-4])
    dye = read_map(layers.drop_attrs(), None, "initial", "")
    assert dye(places) == pytest.approx(5e-5)


def test_a_heat_flux_is_told_from_its_error_and_its_fill_value():
    flux = (0 * KAPPA + 61).where(KAPPA.lon != 100, -999).assign_attrs(units="mW m^-2")
    data = xr.Dataset({"ghf_err": flux / 10, "ghf": flux, "age": KAPPA.assign_attrs(units="years")})
    assert read_map(data, None, "geothermal", "W/m^2")({"lon": 97, "lat": 3}) == pytest.approx(0.061)


@pytest.mark.parametrize("label", ["kappa (cm2/s)", "kappa [cm^2 s^{-1}]", "kappa_cm2_s", "kappa in cm2.s-1"])
def test_a_table_gives_its_unit_in_the_header(tmp_path, label):
    rows = "".join(f"{lon},{lat},3\n" for lon in range(4) for lat in range(4))
    (path := tmp_path / "kappa.csv").write_text(f"lon,lat,{label}\n{rows}")
    field = read_map(path, "kappa", "diffusivity", "m^2/s")
    assert field({"lon": 1.5, "lat": 1.5}) == pytest.approx(3e-4)
