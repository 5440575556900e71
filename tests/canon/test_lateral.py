"""Lateral diffusion, against exact rates of decay."""

import numpy as np
import pytest
from cases import misfit, run

import abyssfem as ab


@pytest.mark.slow
def test_a_wave_of_dye_decays_at_the_exact_rate():
    domain = ab.Basin(1000, size=["200 km", "50 km"], resolution="10 km", layers=2)
    dye = ab.Tracer("dye", initial="sin(pi*x/2e5)")
    physics = {"diffusivity": 0, "viscosity": 1e-3, "stabilisation": 0, "lateral_diffusivity": 100}
    result = run(domain, 4e7, tracers=[dye], **physics)
    assert misfit(result.dye[-1], result.dye[0] * np.exp(-100 * (np.pi / 2e5) ** 2 * 4e7)) < 0.01
    assert "lateral_diffusivity = 100" in result.attrs["notes"]


@pytest.mark.slow
def test_level_isopycnals_over_a_slope_stay_at_rest():
    domain = ab.Basin("1000 + x/500", size=["200 km", "100 km"], resolution="25 km", layers=2)
    physics = {"diffusivity": 0, "viscosity": 1e-3, "lateral_diffusivity": 100, "stabilisation": 1e-30}
    # Half of the stratification is in b′, which mixing along the layers would change.
    level = ab.Model(domain, f=-5.5e-5, N2=2e-6, **physics).snapshot()
    result = run(domain, "1 year", initial=level, **physics)
    assert misfit(result.b_anomaly[-1], 1e-6 * result.z) < 1e-6


@pytest.mark.slow
def test_biharmonic_mixing_has_the_exact_rate():
    domain, k = ab.Section(100, 1e4, periodic=True, resolution=500, layers=2), 2 * np.pi / 1e4
    dye, duration = ab.Tracer("dye", initial=f"sin({k}*x)"), 1 / (1e6 * k**4)
    physics = {"diffusivity": 0, "viscosity": 1e-3, "inertia": True, "hyperdiffusivity": 1e6}
    result = run(domain, duration, step=duration / 40, tracers=[dye], stabilisation=0, **physics)
    assert misfit(result.dye[-1], result.dye[0] / np.e) < 0.02
