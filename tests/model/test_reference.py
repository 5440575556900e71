"""The default mesh and steps against the spectral tables, and against closed forms."""

import numpy as np
import pytest
from cases import MODES, N2, RIDGE, ROOT, SEAMOUNT, F, misfit, paper, run, slope_of, table

import abyssfem as ab

FIELDS = ("b_anomaly", "chi", "v", "N2")
NAMES = ("column", "column_transport", "ridge", "ridge_exponential", "ridge_asymmetric", "seamount")


def assert_matches(result, at, rows, within, interior=True):
    profile = ab.profile(result, at, rows["height_m"], interior=interior)
    errors = {field: misfit(profile[field], rows[field]) for field in FIELDS}
    assert max(errors.values()) < within, (at, errors)


def places(name, mode, rows_of):
    for key, rows in table(name, rows_of).items():
        yield (paper(name, mode, key), None, rows) if "column" in name else (paper(name, mode), key, rows)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", NAMES)
def test_tables_are_met(name, mode):
    for result, at, rows in places(name, mode, mode):
        assert_matches(result, at, rows, {"effective": 0.0025, "resolved": 0.0016}[mode])
        assert abs(result["b_budget_error"]).max() < 1e-10


@pytest.mark.parametrize("name", NAMES)
def test_the_layer_put_back_is_the_resolved_one(name):
    pairs = zip(places(name, "effective", "resolved"), places(name, "resolved", "resolved"), strict=True)
    for (effective, at, rows), (resolved, _, _) in pairs:
        assert_matches(effective, at, rows, 0.015, interior=False)
        u, wanted = (ab.profile(result, at, rows["height_m"])["u"] for result in (effective, resolved))
        assert misfit(u, wanted) < 0.022


@pytest.mark.parametrize(("mode", "wanted"), [("resolved", -2.290e-5), ("effective", -2.309e-5)])
def test_only_an_asymmetric_ridge_has_a_net_transport(mode, wanted):
    assert float(paper("ridge_asymmetric", mode)["net_transport"][-1]) == pytest.approx(wanted, rel=1e-3)
    assert abs(paper("ridge", mode)["net_transport"][-1]) < 1e-3 * abs(wanted)


@pytest.mark.parametrize("burger", [1e-3, 0.5])
@pytest.mark.parametrize(("name", "net"), [("column", 0), ("column_transport", 5e-3)])
def test_a_columns_layer_transport_has_its_closed_form(name, net, burger):
    wanted = (net + 2.06e-3 / slope_of(burger) * burger) / (1 + burger)
    assert float(paper(name, "effective", burger)["bl_transport"][-1]) == pytest.approx(wanted, rel=3e-3)


@pytest.mark.parametrize(
    ("name", "x", "wanted"),
    [("seamount", 5e4, -1.669e-2), ("ridge", 5e5, 1.708e-3), ("ridge_exponential", 5e5, 2.214e-3)],
)
def test_a_sections_layer_transport(name, x, wanted):
    transport = paper(name, "effective")["bl_transport"][-1].interp(x=x, method="cubic")
    assert float(transport) == pytest.approx(wanted, rel=0.01)


def test_what_leaves_the_layer_is_what_its_transport_loses():
    state = paper("ridge", "effective").isel(time=-1).sel(x=slice(0, 5e5))
    lost = float(state["bl_transport"][0] - state["bl_transport"][-1])
    assert float(state["exchange_velocity"].integrate("x")) == pytest.approx(lost, rel=0.01)


@pytest.mark.parametrize("mode", MODES)
def test_nothing_flows_through_or_round_the_axis(mode):
    state = paper("seamount", mode).isel(time=-1)
    for field in ("slope", "bl_transport", "chi", "u", "v"):
        assert abs(state[field].isel(x=0)).max() < 1e-9 * abs(state[field]).max(), field


@pytest.mark.slow
def test_the_default_mesh_resolves_the_summit():
    # Cells of 1 km are within 0.03% of ones of 400 m.
    fine = run(ab.Axisymmetric(SEAMOUNT, "200 km", resolution="1 km"), "20 years", output_every="20 years")
    default = paper("seamount", "effective")["bl_transport"][-1]
    assert misfit(default, fine["bl_transport"][-1].interp(x=default["x"], method="cubic")) < 0.005


def test_a_users_triangles_meet_the_ridges_table():
    result = run(ab.Section.from_mesh(ROOT / "meshes/ridge_section.msh", periodic=True), "3 years")
    assert "own triangles" in result.attrs["notes"]
    for at, rows in table("ridge", "effective").items():
        assert_matches(result, at, rows, 0.01)
    assert abs(result["b_budget_error"]).max() < 1e-10


@pytest.mark.slow
def test_walls_at_a_crest_and_a_trough_mirror_the_ridge():
    result = run(ab.Section(RIDGE, "1000 km"), "3 years")
    for at, rows in table("ridge", "effective").items():
        assert_matches(result, at, rows, 0.01)


@pytest.mark.slow
def test_resolved_mode_takes_the_floor_of_the_triangles():
    section = ab.Section.from_mesh(ROOT / "meshes/ridge_section.msh", periodic=True)
    result = run(section, "3 years", boundary_layer="resolved")
    assert "only the floor" in result.attrs["notes"]
    for at, rows in table("ridge", "resolved").items():
        assert_matches(result, at, rows, 0.01)


@pytest.mark.parametrize("mode", MODES)
def test_the_other_hemisphere_reverses_only_the_along_slope_flow(mode):
    south = paper("column", mode, 0.5)
    north = run(ab.Column(slope_of(0.5), 2000), "3 years", f=-F, boundary_layer=mode)
    south, north = ab.profile(south), ab.profile(north)
    for field, sign in {"b_anomaly": 1, "chi": 1, "u": 1, "w": 1, "v": -1}.items():
        assert misfit(north[field], sign * south[field]) < 1e-8


@pytest.mark.parametrize("mode", ["effective", pytest.param("resolved", marks=pytest.mark.slow)])
def test_the_canonical_column_tends_to_its_steady_transport(mode):
    kappa, slope, height = 1e-3, slope_of(0.5), 4000
    result = run(ab.Column(slope, height, canonical=True), "steady", diffusivity=kappa, boundary_layer=mode)
    # U tends to κ/α, less what a column of finite height keeps of the surface's flux.
    q = (F**2 * 1.5 / (4 * kappa**2)) ** 0.25
    wanted = kappa / slope * (1 - 2 / (q * height)) / (1 + 2 / (q * height * 0.5))
    assert float(result["net_transport"][-1]) == pytest.approx(wanted, rel=1e-3)
    # The steady layer of Phillips and Wunsch.
    s = np.linspace(0, 60, 31)
    shape = 1 - np.exp(-q * s) * (np.cos(q * s) + np.sin(q * s))
    profile = ab.profile(result, heights=s)
    assert misfit(profile["chi"], kappa / slope * shape) < 0.01
    assert misfit(profile["N2"], N2 * shape) < 0.01


def test_a_ring_of_a_chart_takes_f_from_its_centre():
    rise = ab.Axisymmetric.from_bathymetry(
        ROOT / "meshes/brazil_basin.nc", centre=(-35, -30.5), radius="300 km"
    )
    result = run(rise, "30 days", f=None)
    assert result.f.values == pytest.approx(2 * 7.292115e-5 * np.sin(np.radians(-30.5)))
