import numpy as np
import pytest
import xarray as xr

from abyssfem.data.profiles import read_stratification
from abyssfem.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (path := tmp_path / "n2.csv").write_text(text, encoding)
        return read_stratification(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "depth,N2\n100,4e-6\n4000,1e-6\n",
        "4000 1e-6\n100 4e-6\n",
        "z (m);N² (1/s²)\n-100;0,000004\n-4000;1,0E-06\n",
        "N^2,DEPTH_KM\n4e-6,0.1\n1e-6,4\n",
        "Depth [m]\tN [rad/s]\n100\t2e-3\n4000\t1e-3\n",
        "depth,N (cph)\n100,1.1459156\n4000,0.5729578\n",
        "depth,N2 (10^-6 s^-2)\n100,4\n4000,1\n",
        "depth,temp,N_squared\n100,20,3e-6\n100,20,5e-6\n900,5,\n4000,2,1e-6\n",
    ],
)
def test_spellings_of_one_profile(read, text, encoding):
    z, n2, notes = read(text, encoding)
    np.testing.assert_allclose([z, n2], [[-4000, -100], [1e-6, 4e-6]], rtol=1e-6)
    assert notes


# Depths, with the pressures that TEOS-10 gives for them at the equator and the N² there.
DEPTH = np.array([0.0, 1000, 2000, 3000, 4000])
PRESSURE = np.array([0.0, 1008.0, 2020.7, 3038.2, 4060.2])
N2 = 1e-5 * np.exp(-DEPTH / 1000) + 2e-7
CPH = np.sqrt(N2) * 3600 / (2 * np.pi)


def rows(*columns, delimiter=","):
    table = np.column_stack(np.broadcast_arrays(*columns))
    return "".join(delimiter.join(f"{value:.7g}" for value in row) + "\n" for row in table)


def stations(*order):
    casts = [np.broadcast_arrays(n, 4000 + 250 * n, DEPTH, PRESSURE, N2) for n in (1, 2, 3)]
    return "".join(rows(*(cast[i] for i in order), delimiter="\t") for cast in casts)


SEA_BIRD = "# name 0 = {}\n# name 1 = t090C: Temperature [ITS-90, deg C]\n# name 2 = {}\n*END*\n"
LAYOUTS = {
    "bottom depth": "Station\tBot. Depth [m]\tDepth [m]\tN2 [1/s^2]\n" + stations(0, 1, 2, 4),
    "water depth": "Water depth\tz\tN2\n" + stations(1, 2, 4),
    "a station's depth beside pressure": "DEPTH\tPRES\tN2\n" + stations(1, 3, 4),
    "savetxt": "# p_mid N2\n" + rows(PRESSURE, N2, delimiter=" "),
    "savetxt, reversed": "# Nsquared, pmid\n" + rows(N2, PRESSURE, delimiter=" "),
    "midpoints": "p,p_mid,N2\n" + rows(PRESSURE + 500, PRESSURE, N2),
    "pandas": ",N2,p_mid\n" + rows(range(5), N2, PRESSURE),
    "pandas, printed": "   N2  p_mid\n" + rows(range(5), N2, PRESSURE, delimiter="  "),
    "pascals": "pressure [Pa],N2\n" + rows(1e4 * PRESSURE, N2),
    "bars": "p_bar,N2\n" + rows(PRESSURE / 10, N2),
    "depth in decibars": "depth (dbar),N2\n" + rows(PRESSURE, N2),
    "cycl/h": "Depth [m],Brunt-Vaisala Frequency [cycl/h]\n" + rows(DEPTH, CPH),
    "cycles a day": "depth,N_cycles_per_day\n" + rows(DEPTH, 24 * CPH),
    "hertz": "depth,N (Hz)\n" + rows(DEPTH, CPH / 3600),
    "millihertz": "Druck,N [mHz]\n" + rows(PRESSURE, CPH / 3.6),
    "cph squared": "depth,N2 [(cycles/h)^2]\n" + rows(DEPTH, CPH**2),
    "per hour squared": "depth,N2 (h-2)\n" + rows(DEPTH, N2 * 3600**2),
    "a remark": "depth,N2 (TEOS-10),N2_std\n" + rows(DEPTH, N2, N2 / 3),
    "undeclared missing": "depth,N2\n500,-999\n-999,1e-6\n600,1e20\n" + rows(DEPTH, N2),
    "Sea-Bird": SEA_BIRD.format("depFM: Depth [fresh water, m]", "N^2: Buoyancy [rad^2/s^2]")
    + rows(DEPTH, 4, N2, delimiter=" "),
    "Sea-Bird, N": SEA_BIRD.format("prDM: Pressure, Digiquartz [db]", "N: Buoyancy [cycles/hour]")
    + rows(PRESSURE, 4, CPH, delimiter=" "),
    "WHP-exchange": "CTD,20200101X\nDEPTH = 4100\nCTDPRS,CTDTMP,N2\nDBAR,ITS-90,1/S^2\n"
    + rows(PRESSURE, 4, N2)
    + "END_DATA\n",
    "ERDDAP": "time,depth,N2\nUTC,km,s-2\n" + rows(0, DEPTH / 1000, N2),
}


def check(profile):
    z, n2, _ = profile
    np.testing.assert_allclose(-z[::-1], DEPTH, atol=1)
    np.testing.assert_allclose(n2[::-1], N2, rtol=1e-5)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_that_programs_write(read, layout):
    check(read(LAYOUTS[layout]))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    "variables",
    [
        {"N2": ("depth", N2, {"units": "s-2"}), "depth": ("depth", DEPTH, {"units": "m"})},
        {"bn2": (("time", "z"), [N2], {"units": "s^{-2}"}), "z": ("z", -DEPTH), "bottom_depth": 4100.0},
        {"Nsquared": ("k", N2), "p_mid": ("k", PRESSURE), "temp": ("k", 20 - DEPTH / 250)},
        {
            "v": ("lev", CPH, {"standard_name": "brunt_vaisala_frequency_in_sea_water", "units": "cph"}),
            "lev": ("lev", 100 * DEPTH, {"units": "centimeters"}),
        },
    ],
)
def test_netcdf_and_xarray(tmp_path, variables, engine):
    xr.Dataset(variables).to_netcdf(tmp_path / "n2.nc", engine=engine)
    check(read_stratification(tmp_path / "n2.nc"))
    check(read_stratification(xr.Dataset(variables)))


def test_several_profiles_in_netcdf_are_not_averaged():
    with pytest.raises(InputError, match=r"not one profile.*lat"):
        read_stratification(xr.DataArray([N2, N2], {"lat": [0, 1], "depth": DEPTH}, name="N2"))


def test_pressure_becomes_depth(read):
    assert read("pressure_dbar,N2\n0,1e-5\n5000,1e-6\n")[0][0] == pytest.approx(-4915, abs=2)
    # Gravity is 0.53% greater at the poles.
    assert read("# Latitude: 90 S\np,N2\n0,1e-5\n5000,1e-6\n")[0][0] == pytest.approx(-4915 / 1.0053, abs=2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("depth,N2\n0,1e-6\n100,-1e-7\n", "line 3.*negative"),
        ("2e-6,0\n1e-6,4000\n", "too large"),
        ("0,1e-5\n4,1e-6\n", "unit of depth"),
        ("-100,1e-5\n400,1e-6\n", "both signs"),
        ("height,N2\n0,1e-5\n400,1e-6\n", "from the surface"),
        ("depth,N2 x 10^6\n0,4\n400,1\n", "two ways"),
        ("depth,temperature\n0,20\n400,5\n", "cannot tell"),
        (",N2\n" + rows(range(300), 1e-6), "cannot tell"),
        ("# depth freq\n0 3e-3\n4000 6e-4\n", "seem to be N and"),
        ("axis,N2\n0,1e-5\n4000,1e-6\n", "cannot tell"),
        ("temperature,N2\n20,1e-5\n2,1e-6\n", "cannot tell"),
        ("Bot. Depth [m],N2\n2000,1e-5\n4000,1e-6\n", "cannot tell"),
        ("depth_a,depth_b,N2\n0,900,1e-5\n400,1000,1e-6\n", "cannot tell"),
        ("# From gsw, against pressure\n0 1e-5\n400 1e-6\n", "unit of depth"),
        ("pressure,N2\n0,1e-5\n450000,1e-6\n", "deeper than any"),
        ("depth,N2 [umol/kg]\n0,1e-5\n400,1e-6\n", "not one of"),
        ("depth,N [cycles/tide]\n0,0.1\n400,0.01\n", "not one of"),
        ("depth,log10(N2)\n0,-5\n400,-6\n", "not one of"),
        ("depth,N2 (cph)\n0,2\n400,1\n", "unit of N"),
        ("depth,N2\n100,1e-6\n", "two depths"),
    ],
)
def test_doubtful_profiles_are_refused(read, text, cause):
    with pytest.raises(InputError, match=f"^N2: .*{cause}"):
        read(text)
