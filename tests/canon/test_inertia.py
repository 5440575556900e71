"""Inertia works with the rest of the model."""

import numpy as np
import pytest
from cases import RIDGE, F, misfit, run
from pytest import approx
from scipy.integrate import cumulative_trapezoid

import abyssfem as ab

PERIOD = 2 * np.pi / 1e-4
SMALL = {"f": 1e-4, "N2": 1e-5, "inertia": True}


def column(**physics):
    physics = SMALL | {"diffusivity": ab.Richardson(), "current": -0.1} | physics
    return ab.Model(ab.Column(0.01, 100, canonical=True), **physics)


def test_resume_and_initial(tmp_path):
    options = {"output_every": "3 hours", "progress": False}
    whole = column().run("6 hours", **options)
    column().run("3 hours", output=tmp_path / "a.nc", **options)
    started = column(initial=tmp_path / "a.nc").run("3 hours", **options)
    resumed = column().run("6 hours", output=tmp_path / "a.nc", resume=True, **options)
    for name in ("u", "v", "b_anomaly"):
        assert misfit(resumed[name][-1], whole[name][-1]) < 1e-10
        assert misfit(started[name][-1], whole[name][-1]) < 0.02
    assert abs(whole.b_budget_error[-1]) < 1e-6
    assert ab.profile(whole, heights=[0, 90]).v.values == approx([0, -0.1], abs=1e-4)


def test_numbers_do_not_enter_the_forms():
    def signatures(model):
        (equation,) = model._simulation.equations
        return [form.signature() for form in (equation.residual.mass, equation.residual.steady)]

    other = column(f=-7e-5, N2=2e-6, current=0.03, diffusivity=ab.Richardson(0.1, 1e-3, 0.5, 1.5))
    assert signatures(column()) == signatures(other)


def test_rest_is_kept_in_a_periodic_section():
    domain = ab.Section("500 + 200*cos(2*pi*x/5e4)", 5e4, periodic=True, resolution=1e4)
    physics = SMALL | {"diffusivity": 0, "viscosity": 1e-3, "stabilisation": 1e-30}
    # Level isopycnals, with half of their stratification in b′.
    level = ab.Model(domain, **physics | {"N2": 2e-5}).snapshot()
    result = run(domain, PERIOD, step=PERIOD / 8, initial=level, **physics)
    assert abs(result.b_anomaly).max() > 5e-3
    assert max(abs(result[name]).max() for name in "uv") < 1e-5


@pytest.mark.parametrize("periodic", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_slow_section_has_the_balanced_flow(periodic):
    domain = ab.Section(RIDGE, 1e6 * (1 + periodic), periodic=periodic, resolution=5e4 * (1 + periodic))
    steps = {"step": "1 year", "output_every": "1 year"}
    inertial = run(domain, "30 years", inertia=True, **steps)
    ours, balanced = inertial.isel(time=-1), run(domain, "30 years", boundary_layer="resolved").isel(time=-1)
    assert misfit(ours.b_anomaly, balanced.b_anomaly) < 0.01
    assert misfit(ours.v, balanced.v) < 0.02
    assert abs(ours.b_budget_error) < 1e-9
    # However slowly v grows, f u = −v_t feeds it. The balanced model leaves that flow out.
    feed = -inertial.v.differentiate("time", edge_order=2)[-1].values / F
    below = cumulative_trapezoid(feed, ours.height.values, axis=0, initial=0)
    gap = abs(ours.chi - balanced.chi - (below - below[-1])).where(ours.height > 50)
    assert gap.max() < 0.02 * abs(balanced.chi).max()
    zigzag = np.diff(ours.chi.values, 4) / 16
    assert abs(zigzag).max() < 0.01 * abs(ours.chi).max()


@pytest.mark.slow
def test_a_tracer_follows_buoyancy():
    tracer = ab.Tracer("c", initial="1e-6*z", surface=ab.Surface(flux="6e-11 + 2e-9*exp(-depth/200)"))
    domain = ab.Section(RIDGE, "1000 km", resolution="50 km")
    result = run(domain, "30 years", step="1 year", inertia=True, tracers=[tracer])
    assert misfit(result.c[-1] - result.c[0], result.b_anomaly[-1]) < 0.01


@pytest.mark.parametrize(
    "ends, physics",
    [
        ({"periodic": True}, {"lateral_diffusivity": 50}),
        pytest.param({"periodic": True}, {"inertia": "linear"}, marks=pytest.mark.slow),
        pytest.param({}, {"wind": (0, "0.05*sin(pi*x/5e4)")}, marks=pytest.mark.slow),
        pytest.param({"open_ends": True}, {"floor": ab.LinearDrag(5e-4)}, marks=pytest.mark.slow),
    ],
)
def test_energy_budgets_close(ends, physics):
    domain = ab.Section("300 + 100*cos(2*pi*x/5e4)", 5e4, resolution=5e3, **ends)
    physics = SMALL | {"diffusivity": 5e-3, "current": "0.05 + 0.1*sin(2*pi*x/5e4)"} | physics
    budget = ab.energy_budget(run(domain, PERIOD / 2, step=PERIOD / 48, output_every=PERIOD / 48, **physics))
    assert budget.kinetic_energy[0] == approx(5e4 * 300 * (0.05**2 + 0.1**2 / 2) / 2, 0.01)
    assert np.isnan(budget.kinetic_tendency[0])
    assert abs(budget.potential_residual[1:]).max() < 1e-4 * abs(budget.conversion).max()
    # The work on a floor with slip comes from the output's stress, which is an average round each node.
    assert (
        abs(budget.kinetic_residual[1:]).max()
        < (5e-3 if "floor" in physics else 1e-4) * abs(budget.conversion).max()
    )
    assert misfit(budget.kinetic_energy.differentiate("time")[4:-1], budget.kinetic_tendency[4:-1]) < 0.03


@pytest.mark.slow
def test_wind_rings_a_column():
    domain, floor = ab.Column(0, 500, canonical=True), ab.LinearDrag(1e-4)
    result = run(domain, PERIOD, diffusivity=1e-2, wind=(0, 0.1025), floor=floor, **SMALL)
    assert result.net_transport.values == approx(1 - np.cos(1e-4 * result.time.values), abs=0.03)


def test_diagnostics_of_a_jet():
    domain = ab.Section("300 - x/250", 5e4, open_ends=True, resolution=1e4, layers=10)
    physics = {"floor": ab.LinearDrag(5e-4), "surface": ab.Surface(flux=0), "convection": 0}
    result = run(
        domain, PERIOD / 2, step=PERIOD / 48, current=0.1, diffusivity=ab.MixingLength(), **physics, **SMALL
    )
    last = result.isel(time=-1)
    assert float(last.net_transport) == approx(-last.stress_y.values[-1] / 1e-4, 0.05)
    assert result.potential_vorticity[0].values == approx(1e-9, 0.01)
    assert last.mixed_layer_height.min() > 5 and last.viscosity.min() > 0
    # The output's mixing is an average round each node, which blurs a closure.
    budget = ab.energy_budget(last).squeeze()
    assert abs(budget.kinetic_residual) < 0.1 * budget.dissipation_layer


@pytest.mark.slow
def test_a_linear_section_with_no_lateral_mixing_dissipates_nothing_sideways():
    domain = ab.Section(200, 5e4, periodic=True, resolution=1e4, layers=4)
    physics = SMALL | {"inertia": "linear", "current": "0.05*cos(2*pi*x/5e4)", "diffusivity": 1e-3}
    result = run(domain, PERIOD / 8, step=PERIOD / 16, **physics)
    assert not result.dissipation_lateral.any() and result.kinetic_tendency[-1] < 0
