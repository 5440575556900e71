import numpy as np
import pytest
from analysis.budget_runs import COSTLY_MODES, assert_described, bowl, channel, forced
from cases import MODES, F, misfit, paper
from pyproj import Proj

import abyssfem as ab
from abyssfem.analysis.elements import apply, locate


@pytest.mark.parametrize("mode", MODES)
def test_a_section_has_chi_for_its_overturning(mode):
    result = paper("ridge_asymmetric", mode)
    found = ab.overturning(result)
    psi = found["psi"].isel(x=20)
    floor = result["z"].values[0, 20]
    assert (psi.isnull() == (psi["z"] < floor)).all()
    psi = psi.dropna("z")[:-1]
    chi = ab.profile(result, float(psi["x"]), psi["z"].values - floor, interior=True)["chi"]
    assert misfit(psi, chi) < 0.005
    assert_described(found)


@pytest.mark.parametrize("coordinate", ["depth", "buoyancy"])
def test_the_surface_sheet_leaves_the_net_transport(coordinate):
    result = forced("effective")
    psi = ab.overturning(result, coordinate=coordinate)["psi"]
    assert psi[-1].values == pytest.approx(float(result["net_transport"][-1]), abs=1e-12)
    assert abs(psi).max() > 0.03


def test_overturning_in_buoyancy_is_chi_on_the_isopycnal():
    result = paper("ridge", "effective")
    column = result.isel(time=-1, x=20)
    psi = ab.overturning(result, coordinate="buoyancy")["psi"].isel(x=20).dropna("b")
    fine = ab.profile(result, float(column["x"]), interior=True)
    assert misfit(psi, np.interp(psi["b"], fine["b"], fine["chi"])) < 0.01


@pytest.mark.parametrize("mode", MODES)
def test_transport_through_a_circle(mode):
    found = ab.transport(paper("seamount", mode), "50 km")
    assert found["boundary_layer"] == pytest.approx(2 * np.pi * 5e4 * -1.669e-2 / 1e6, rel=0.02)
    assert found["total"] == pytest.approx(0, abs=1e-12)
    assert found["total"].units == "Sv"
    assert_described(found)


def test_transport_through_a_section():
    found = ab.transport(paper("ridge_asymmetric", "effective"), "-300 km")
    assert found["total"] == pytest.approx(-2.309e-5, rel=0.01)
    assert found["profile"].integrate("z") == pytest.approx(float(found["total"]))


@pytest.mark.parametrize("mode", COSTLY_MODES)
def test_transport_in_a_basin_is_the_difference_of_the_streamfunction(mode):
    state = bowl(mode).isel(time=-1)
    psi = state["streamfunction"].values / 1e6
    peak = [float(state[axis][abs(psi).argmax()]) for axis in "xy"]
    for start in [(3e5, 1e5), (0, -4e5), (-1e5, 4e5)]:
        found = ab.transport(state, start, peak)
        difference = np.diff(apply(locate(state, *np.transpose([start, peak]))[0], psi))[0]
        assert found["total"] == pytest.approx(difference, rel=1e-9)
        # The velocities alone must give it too.
        assert abs(found["correction"]) < 0.05 * abs(psi).max()
        back = ab.transport(state, peak, start)
        assert back["below"].values == pytest.approx(-found["below"].values, abs=1e-9)
    assert ab.transport(state, (-6e5, 0), (6e5, 0))["total"] == pytest.approx(0, abs=1e-9)


def test_the_wind_drives_an_ekman_cell_in_a_channel():
    ekman = -0.01 / 1025 / F * 6e5 / 1e6
    found = ab.overturning(channel())
    middle = found.sel(y=0, method="nearest")
    assert middle["psi"][-2] == pytest.approx(-ekman, rel=0.02)
    assert abs(found["psi"][-1]).max() < 1e-9
    assert_described(found)


def test_a_line_may_cross_or_follow_a_periodic_seam():
    whole, shifted = (ab.transport(channel(), (x - 3e5, 1e4), (x + 3e5, 1e4)) for x in (0, 2e5))
    assert misfit(shifted["below"], whole["below"]) < 1e-3
    totals = [float(ab.transport(channel(), (x, 4e5), (x, -4e5))["total"]) for x in (0, 3e5, -3e5)]
    assert totals == pytest.approx([totals[0]] * 3)
    assert totals[0] > 0


def test_a_geographic_basin_has_the_transports_of_its_plan():
    # Near the pole, east is far from the mesh's x. The date line runs through the middle.
    plain = bowl("effective").isel(time=-1)
    crs = "+proj=laea +lat_0=-75 +lon_0=180 +datum=WGS84 +units=m"
    lon, lat = Proj(crs)(plain["x"].values, plain["y"].values, inverse=True)
    turn = np.exp(-1j * np.radians(Proj(crs).get_factors(lon, lat).meridian_convergence))
    globe = plain.assign_coords(lon=("node", lon), lat=("node", lat)).assign_attrs(crs=crs)
    for east, north in [("u", "v"), *((f"{s}_transport_x", f"{s}_transport_y") for s in ("bl", "surface"))]:
        vector = (plain[east] + 1j * plain[north]) * turn
        globe[east], globe[north] = vector.real, vector.imag
    ends = [Proj(crs)(2e5, y, inverse=True) for y in (-5e4, 5e4)]
    found, expected = ab.transport(globe, *ends), ab.transport(plain, (2e5, -5e4), (2e5, 5e4))
    assert misfit(found["below"], expected["below"]) < 0.02
    assert abs(ab.transport(globe, (150, -75), (-150, -75))["total"]) < 1e-9
    globe["lat"].attrs = {"units": "degrees_north", "long_name": "latitude"}
    assert ab.overturning(globe)["psi"].dims == ("z", "lat")


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [((0, 0), None, "start and end"), ((0, 0), (0, 0), "same place"), ((6e5, 0), (9e5, 0), "no water")],
)
def test_bad_lines_in_a_basin_are_refused(start, end, message):
    with pytest.raises(ab.InputError, match=message):
        ab.transport(bowl("effective"), start, end)


def test_bad_input_in_2d_is_refused():
    result = paper("seamount", "effective")
    with pytest.raises(ab.InputError, match="outside the domain"):
        ab.transport(result, "300 km")
    with pytest.raises(ab.InputError, match="leave out end"):
        ab.transport(result, 1e4, 2e4)
    with pytest.raises(ab.InputError, match="coordinate"):
        ab.overturning(result, coordinate="density")
