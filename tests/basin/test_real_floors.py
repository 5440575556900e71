"""Basins over real bathymetry, with nothing set by hand."""

import numpy as np
import pytest
from cases import MIXING, ROOT

import abyssfem as ab

BRAZIL, GLOBE = ROOT / "meshes/brazil_basin.nc", ROOT / "meshes/global_1deg.nc"
EXPONENTIAL = "1e-5*exp(z/1000)"


def model(file=BRAZIL, region=(-40, -12, -32, -5), resolution="250 km", **physics):
    domain = ab.Basin.from_bathymetry(file, region=region, resolution=resolution)
    return ab.Model(domain, **({"N2": 1e-6, "diffusivity": MIXING} | physics))


def test_the_spurious_flow_of_level_isopycnals_falls_with_the_mesh():
    def speed(resolution, layers):
        # The default smoothing follows the cells, and would give the finer mesh a rougher floor.
        mesh = {"resolution": resolution, "layers": layers, "smoothing": 4e5}
        domain = ab.Basin.from_bathymetry(BRAZIL, region=(-40, -12, -32, -5), **mesh)
        physics = {"diffusivity": 0, "viscosity": 1e-3, "stabilisation": 2e-3}
        level = ab.Model(domain, N2=EXPONENTIAL, **physics).snapshot()
        state = ab.Model(domain, N2=1e-6, initial=level, **physics).snapshot()
        return float(np.sqrt((state.u**2 + state.v**2).mean()))

    coarse, fine = speed(3e5, 4), speed(1.5e5, 8)
    assert fine < 0.024
    assert fine < 0.7 * coarse


def test_layer_runs_up_the_ridge_flank_and_the_budget_closes():
    result = model().run("10 years", progress=False)
    state = result.isel(time=-1)
    upslope = state.bl_transport_x * state.slope_x + state.bl_transport_y * state.slope_y
    flank = (state.lon > -22) & (state.lon < -15) & (state.lat < -12)
    assert (upslope[flank] > 0).mean() > 0.9
    assert np.abs(result.b_budget_error).max() < 1e-8


@pytest.mark.parametrize(
    ("region", "words"),
    [((-44.5, -42, -12, -8), "land"), ((10, 20, -30, -20), "outside")],
)
def test_impossible_regions_are_refused(region, words):
    with pytest.raises(ab.InputError, match=words):
        model(region=region, resolution="100 km")


@pytest.mark.slow
@pytest.mark.parametrize("N2", [1e-6, EXPONENTIAL])
@pytest.mark.parametrize("region", [(135, 165, 8, 35), (170, 200, -45, -15)], ids=["mariana", "kermadec"])
def test_trenches_and_islands_survive_a_century(region, N2):
    result = model(GLOBE, region, "200 km", N2=N2).run("100 years", progress=False)
    assert np.abs(result.b_budget_error).max() < 1e-8
    assert np.hypot(result.u, result.v).max() < 0.5
