"""The eddy skew flux in sections, against its closed form, its energy budget and resolved mode."""

from functools import cache

import numpy as np
import pytest
from cases import MODES, N2, PAPER, RIDGE, misfit, run

import abyssfem as ab
from abyssfem.units import YEAR

K, WAVENUMBER, AMPLITUDE = 200.0, 2 * np.pi / 1e6, 1e-7
HEIGHTS = np.array([20, 100, 200, 400, 1000, 1800.0])


def taper(height):
    return (1 - np.exp(-((height / 150) ** 2))) * (1 - np.exp(-(((2000 - height) / 150) ** 2)))


@cache
def wave(mode):
    """A slight wave in b over a flat floor, with a tracer that starts as b. Only eddies act on it."""
    domain = ab.Section(2000, 1e6, periodic=True, resolution=5e4, layers=30)
    physics = {"diffusivity": 0, "viscosity": 1e-5, "eddies": K, "boundary_layer": mode, "limiter": False}
    physics["tracers"] = [ab.Tracer("twin", initial=f"{N2}*z")]
    start = ab.Model(domain, **PAPER | physics).snapshot()
    for name in ("b", "twin"):
        start[name] = start[name] + AMPLITUDE * np.cos(WAVENUMBER * start.x)
    return run(domain, "4 years", step="0.1 years", initial=start, **physics)


@pytest.mark.parametrize("mode", ["effective", pytest.param("resolved", marks=pytest.mark.slow)])
def test_a_wave_decays_as_under_horizontal_diffusion_but_not_by_the_floor(mode):
    found = ab.profile(wave(mode), 0, HEIGHTS, interior=True)
    exact = AMPLITUDE * np.exp(-K * taper(HEIGHTS) * WAVENUMBER**2 * 4 * YEAR)
    assert misfit(found.b_anomaly, exact) < 0.01
    assert misfit(found.twin - N2 * (HEIGHTS - 2000), exact) < 0.01


def test_transports_count_the_eddies():
    line = ab.transport(wave("effective"), 2.5e5, time=0).below
    exact = -K * taper(line.z + 2000) * AMPLITUDE * WAVENUMBER / N2
    # The frictional flow is 60,000 times weaker.
    assert misfit(line, exact) < 0.02


@cache
def ridge(mode):
    section = ab.Section(RIDGE, "2000 km", periodic=True)
    return run(section, "20 years", eddies="100*(1 + 0.5*sin(2*pi*x/2e6))", boundary_layer=mode)


@pytest.mark.parametrize("mode", MODES)
def test_eddies_only_release_potential_energy_and_the_budgets_close(mode):
    budget = ab.energy_budget(ridge(mode)).isel(time=slice(1, None))
    assert (budget.eddies < -budget.conversion).all() and (budget.conversion > 0).all()
    assert (abs(budget.potential_residual) < 0.01 * abs(budget.eddies)).all()
    assert ab.transformation(ridge(mode)).closure < 0.01
    assert abs(ridge(mode).b_budget_error).max() < 1e-10


def test_eddies_leave_the_layer_alone_and_effective_matches_resolved():
    for x in (300e3, 500e3, 1500e3):
        effective, resolved = (ab.profile(ridge(mode), x, [5, 10, 20, *HEIGHTS[1:5]]) for mode in MODES)
        assert max(misfit(effective[name], resolved[name]) for name in ("b_anomaly", "v", "chi")) < 0.05
    plain = run(ab.Section(RIDGE, "2000 km", periodic=True), "1 day")
    assert float(ridge("effective").bl_thickness[-1].mean()) == pytest.approx(
        float(plain.bl_thickness[-1].mean()), rel=0.01
    )


@pytest.mark.parametrize(
    ("domain", "options", "words"),
    [
        (ab.Column(0.01), {"eddies": 100}, "basin or a section without inertia"),
        (ab.Section(200, 5e4), {"eddies": 100, "inertia": True}, "without inertia"),
        (ab.Section(200, 5e4), {"eddies": "100 - x"}, "eddies must not be negative"),
    ],
)
def test_bad_eddies_are_refused(domain, options, words):
    with pytest.raises(ab.InputError, match=words):
        ab.Model(domain, **PAPER, **options)
