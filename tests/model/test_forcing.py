"""Forcing and closures, against the closed forms of diffusion and of Ekman layers."""

import numpy as np
import pytest
import xarray as xr
from cases import MIXING, MODES, N2, PAPER, RIDGE, F, misfit, paper, run, slope_of
from scipy.special import erfc, erfcx

import abyssfem as ab
from abyssfem.units import YEAR

KAPPA, DEPTH, DENSITY = 1e-3, 2000, 1025
BELOW = np.linspace(0, 500, 51)
LENGTH = 2 * np.sqrt(KAPPA * YEAR)


def flat(duration=YEAR, **physics):
    return run(ab.Column(0, DEPTH), duration, **({"diffusivity": KAPPA} | physics))


def near_surface(result, field="b_anomaly", below=BELOW):
    return ab.profile(result, 0, DEPTH - below)[field].values


def ridge(**options):
    return ab.Section(RIDGE, "2000 km", periodic=True, **options)


def test_a_surface_flux_diffuses_down():
    extra = 2e-9
    result = flat(surface=ab.Surface(flux=KAPPA * N2 + extra))
    shape = LENGTH / np.sqrt(np.pi) * np.exp(-((BELOW / LENGTH) ** 2)) - BELOW * erfc(BELOW / LENGTH)
    assert misfit(near_surface(result), extra / KAPPA * shape) < 0.005
    assert float(result["b_content"][-1]) == pytest.approx((KAPPA * N2 + extra) * YEAR, rel=1e-10)


def test_a_held_surface_value_diffuses_down():
    # The closed form is of diffusion alone, and convection would act on the ripples of the first steps.
    result = flat(surface=ab.Surface(value=1e-3), convection=0)
    assert misfit(near_surface(result), 1e-3 * erfc(BELOW / LENGTH)) < 0.005
    assert abs(result["b_budget_error"]).max() < 1e-10


def test_the_surface_is_restored_at_the_piston_velocity():
    speed, value = 5e-6, 1e-3
    result = flat(surface=ab.Surface(value=value, piston_velocity=speed))
    depth = BELOW / LENGTH
    shape = erfc(depth) - np.exp(-(depth**2)) * erfcx(depth + speed / KAPPA * LENGTH / 2)
    assert misfit(near_surface(result), (value - KAPPA * N2 / speed) * shape) < 0.005


def test_a_seasonal_surface_value_makes_a_stokes_layer():
    result = flat(N2=0, convection=0, surface=ab.Surface(value=f"2e-5*sin(2*pi*t/{YEAR})"))
    # Duhamel's sum of the responses to steps of each age.
    age = (np.arange(4000) + 0.5) / 4000
    wanted = (
        2e-5 * 2 * np.pi * np.mean(np.cos(2 * np.pi * age) * erfc(BELOW[:, None] / LENGTH / age**0.5), axis=1)
    )
    assert misfit(near_surface(result), wanted) < 0.01


@pytest.mark.parametrize(("when", "width"), [(7.3, 0.03), (3.7, 0.02)])
def test_a_pulse_of_forcing_is_not_stepped_over(when, width):
    flux = f"1e-9 + 1e-8*exp(-((t - {when * YEAR})/{width * YEAR})**2)"
    gained = float(flat(10 * YEAR, surface=ab.Surface(flux=flux))["b_content"][-1]) - 1e-9 * 10 * YEAR
    assert gained == pytest.approx(1e-8 * width * YEAR * np.sqrt(np.pi), rel=0.02)


@pytest.mark.slow
def test_a_flux_adds_to_restoring():
    both = flat(surface=ab.Surface(flux=5e-9, value=1e-3, piston_velocity=5e-6))
    assert (
        misfit(both["b_anomaly"], flat(surface=ab.Surface(value=2e-3, piston_velocity=5e-6))["b_anomaly"])
        < 1e-5
    )


def test_cooling_deepens_a_mixed_layer():
    cooling = 1e-9
    result = flat(diffusivity=1e-6, convection=1, surface=ab.Surface(flux=-cooling))
    thickness = np.sqrt(2 * cooling * YEAR / N2)
    assert misfit(near_surface(result), -N2 * np.maximum(thickness - BELOW, 0)) < 0.05


@pytest.mark.slow
def test_a_sponge_relaxes_to_its_target():
    result = flat(sponges=[ab.Sponge(1 / YEAR, "1e-6*z + 1e-4")])
    assert near_surface(result) == pytest.approx(1e-4 * (1 - np.exp(-1)), rel=0.005)


def test_a_sponge_holds_the_initial_profile_in_a_steady_state():
    result = flat("steady", sponges=[ab.Sponge(1 / YEAR)])
    state, scale = result.isel(time=-1), np.sqrt(KAPPA * YEAR)
    assert misfit(state["b_anomaly"], N2 * scale * np.exp(-state["height"] / scale)) < 0.002
    assert abs(result["b_budget_error"]).max() < 1e-10


def test_a_steady_state_may_rise_under_a_net_flux():
    state = flat("steady").isel(time=-1)
    assert misfit(state["N2"], N2 * state["height"] / DEPTH) < 0.002


def test_forcing_that_varies_has_no_steady_state(tmp_path):
    model = ab.Model(ab.Column(0), **PAPER, surface=ab.Surface(value="1e-12*t"))
    with pytest.raises(ab.InputError, match="depend on t"):
        model.run("steady", output=tmp_path / "out.nc", progress=False)
    assert not list(tmp_path.iterdir())


def test_inputs_are_written_with_the_units_and_sign_that_they_had():
    column = ab.Column(-0.01, DEPTH, transport=-2e-3)
    forcing = {"wind": ("-0.5 dyn/cm^2", "0.1*t/day"), "surface": ab.Surface(flux=3e-9)}
    result = run(column, "1 day", diffusivity=KAPPA, viscosity=1e-2, **forcing)
    given = {"wind_x": -0.05, "wind_y": 0.1, "surface_flux": 3e-9, "diffusivity": KAPPA, "viscosity": 1e-2}
    given |= {"f": F, "slope": -0.01, "depth": DEPTH, "net_transport": -2e-3}
    for name, value in given.items():
        np.testing.assert_allclose(result.isel(time=-1)[name], value, rtol=1e-9, err_msg=name)
    np.testing.assert_allclose(result["N2"][0], N2, rtol=1e-9)
    assert result["wind_x"].units == result["wind_y"].units == "N m-2"


@pytest.mark.parametrize("f", [F, -F])
def test_a_resolved_wind_makes_an_ekman_spiral(f):
    stress, nu, below = 0.05 + 0.1j, 1e-2, np.linspace(0, 100, 51)
    result = flat("10 days", f=f, viscosity=nu, wind=(stress.real, stress.imag), boundary_layer="resolved")
    flow = near_surface(result, "u", below) + 1j * near_surface(result, "v", below)
    deep = ab.profile(result, heights=[1000])["v"].item()
    k = np.sqrt(1j * f / nu)
    assert misfit(flow - 1j * deep, stress / (DENSITY * nu * k) * np.exp(-k * below)) < 0.01


@pytest.mark.parametrize("mode", MODES)
def test_the_floor_returns_the_ekman_transport_of_a_closed_column(mode):
    result = flat("10 days", viscosity=1e-2, wind=(0, 0.1), boundary_layer=mode)
    middle = ab.profile(result, heights=[1000])
    assert middle["chi"].item() == pytest.approx(-0.1 / (DENSITY * F), rel=1e-3)
    assert middle["v"].item() == pytest.approx(0.1 / DENSITY * np.sqrt(2 / (1e-2 * abs(F))), rel=1e-3)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
def test_the_winds_curl_pumps_the_interior(mode):
    section = ab.Section(DEPTH, 2e6, periodic=True)
    wind = (0, "0.05 + 0.02*sin(2*pi*x/2e6)")
    result = run(section, "1 day", diffusivity=1e-5, viscosity=1e-2, wind=wind, boundary_layer=mode)
    assert float(result["net_transport"][-1]) == pytest.approx(0.05 / (DENSITY * F), rel=1e-3)
    x = np.array([0, 3e5, 5e5, 8e5])
    wanted = 0.02 / (DENSITY * F) * 2 * np.pi / 2e6 * np.cos(2 * np.pi * x / 2e6)
    middle = [ab.profile(result, at, [1000]) for at in x]
    assert misfit([each["w"].item() for each in middle], wanted) < 0.01
    assert misfit([each["b_anomaly"].item() for each in middle], -N2 * wanted * 86400) < 0.01


def test_a_gridded_diffusivity_is_the_formula_that_it_samples():
    x, y = np.linspace(0, 2e6, 401), np.array([-1e3, 0, 1e3])
    values = np.tile(20 + 10 * np.cos(2 * np.pi * x / 2e6), (3, 1))
    coords = {"y": ("y", y, {"units": "m"}), "x": ("x", x, {"units": "m"})}
    chart = xr.DataArray(values, coords, name="kappa", attrs={"units": "cm^2/s"})
    gridded = run(ridge(), "3 years", diffusivity=ab.Gridded(chart, times="exp(-height/200)", plus=6e-5))
    formula = run(ridge(), "3 years", diffusivity="6e-5 + (2e-3 + 1e-3*cos(2*pi*x/2e6))*exp(-height/200)")
    for field in ("b_anomaly", "chi"):
        assert misfit(*(ab.profile(each, 3e5)[field] for each in (gridded, formula))) < 0.005
    assert gridded.sizes["x"] < 3 * formula.sizes["x"]


def test_eddies_act_as_a_viscosity():
    column, K = ab.Column(0.01), 100
    eddies = run(column, "3 years", eddy_diffusivity=K)
    viscous = run(column, "3 years", viscosity=f"{MIXING} + {K * F**2 / N2}")
    assert misfit(eddies["chi"], viscous["chi"]) < 1e-8
    # Far from the floor this is Gent and McWilliams' streamfunction, K b_x/N².
    state = eddies.isel(time=-1)
    assert misfit(state["chi"], K * 0.01 * (1 - state["N2"] / N2)) < 0.01


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
def test_a_closure_of_height_is_its_formula(mode):
    import ufl

    closure = ab.Closure(lambda state: 6e-5 + 2e-3 * ufl.exp(-state.height / 200))
    found = ab.profile(run(ab.Column(slope_of(0.5)), "3 years", diffusivity=closure, boundary_layer=mode))
    wanted = ab.profile(paper("column", mode, 0.5), heights=found["height"])
    for field in ("b_anomaly", "chi", "v"):
        assert misfit(found[field], wanted[field]) < 0.005


def test_a_closure_follows_the_stratification():
    # In the steady state the flux κ(N²) N² grows linearly from the floor.
    closure = ab.Closure(lambda state: KAPPA * (1 + state.N2 / N2))
    state = flat("steady", diffusivity=closure).isel(time=-1)
    assert misfit(state["N2"], N2 * (np.sqrt(1 + 8 * state["height"] / DEPTH) - 1) / 2) < 0.005


@pytest.mark.parametrize("mode", MODES)
def test_a_run_starts_from_a_result_on_another_mesh(mode, tmp_path):
    path = tmp_path / "first.nc"
    ab.Model(ridge(resolution="90 km", layers=9), **PAPER).run("1 year", output=path, progress=False)
    result = run(ridge(), "2 years", initial=path, boundary_layer=mode)
    for field in ("b_anomaly", "chi", "v"):
        found, wanted = (ab.profile(each, 5e5)[field] for each in (result, paper("ridge", mode)))
        assert misfit(found, wanted) < 0.01
    assert abs(result["b_budget_error"]).max() < 1e-10


def test_stepping_by_hand_and_callbacks_see_the_state():
    model, times = ab.Model(ab.Column(slope_of(0.5)), **PAPER), []
    model.step("1 day")
    assert model.time == 86400
    result = model.run(3 * YEAR - 86400, callback=lambda model: times.append(model.time), progress=False)
    assert times[-1] == pytest.approx(3 * YEAR)
    assert misfit(result["b_anomaly"][-1], paper("column", "effective", 0.5)["b_anomaly"][-1]) < 0.005
    assert model.fields["b_anomaly"].dat.data_ro.max() == result["b_anomaly"][-1].max()


@pytest.mark.slow
def test_a_section_fed_by_a_sponge_comes_to_equilibrium():
    rate = "exp(-(x/5e4)**2)/3e6"
    forcing = {"surface": ab.Surface(value=0), "sponges": [ab.Sponge(rate)]}
    section, age = ab.Section("4000 - x/500", 1e6), ab.ideal_age(sponges=[ab.Sponge(rate, 0)])
    steady = run(section, "steady", tracers=[age], **forcing)
    later = run(section, "2000 years", tracers=[age], initial=steady, **forcing)
    for field in ("b_anomaly", "age"):
        assert misfit(later[field][-1], steady[field][-1]) < 1e-3
    assert abs(steady["b_budget_error"]).max() < 1e-10
