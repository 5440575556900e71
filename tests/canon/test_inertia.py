"""Inertia works with the rest of the model."""

import numpy as np
import pytest
from cases import misfit, run
from pytest import approx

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
        return [
            form.signature() for form in (equation.mass, equation.balances.residual, equation.balances.linear)
        ]

    other = column(f=-7e-5, N2=2e-6, current=0.03, diffusivity=ab.Richardson(0.1, 1e-3, 0.5, 1.5))
    assert signatures(column()) == signatures(other)


def test_rest_is_kept_in_a_periodic_section():
    domain = ab.Section("500 + 200*cos(2*pi*x/5e4)", 5e4, periodic=True, resolution=1e4)
    result = run(domain, PERIOD, step=PERIOD / 8, diffusivity=0, viscosity=1e-3, **SMALL)
    assert max(abs(result[name]).max() for name in ("u", "v", "b_anomaly")) < 1e-14


@pytest.mark.slow
def test_closed_section_tends_to_the_balanced_flow():
    domain = ab.Section("2000 + 800*cos(2*pi*x/2e6)", "1000 km", resolution="50 km")
    tracer = ab.Tracer("c", initial="1e-6*z", surface=ab.Surface(flux="6e-11 + 2e-9*exp(-depth/200)"))
    # On cells this wide, the default stabilisation would swamp so weak a flow.
    inertial = run(domain, "30 years", step="1 year", inertia=True, tracers=[tracer], stabilisation=1e-8)
    balanced = run(domain, "30 years", step="1 year", boundary_layer="resolved")
    ours, reference = (ab.profile(each, 5e5, np.arange(0, 1500, 5)) for each in (inertial, balanced))
    for name in ("b_anomaly", "v"):
        assert misfit(ours[name], reference[name]) < 0.01
    assert misfit(inertial.c[-1] - inertial.c[0], inertial.b_anomaly[-1]) < 0.01
    assert abs(inertial.b_budget_error[-1]) < 1e-9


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
    assert np.isfinite(ab.energy_budget(result).conversion).all()
