import numpy as np
import pytest
from analysis.budget_runs import COSTLY_MODES, assert_described, bowl, channel, forced
from cases import MODES, RIDGE, misfit, paper, run

import abyssfem as ab


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", ["ridge_asymmetric", "seamount"])
def test_both_budgets_close_in_the_papers_cases(name, mode):
    budget = ab.energy_budget(paper(name, mode))
    assert_described(budget)
    # Conversion is the smallest term, and so the hardest measure.
    for residual in ("potential_residual", "kinetic_residual"):
        assert (abs(budget[residual] / budget["conversion"])[1:] < 0.005).all()


@pytest.mark.parametrize("mode", COSTLY_MODES)
def test_both_budgets_close_under_forcing(mode):
    last = ab.energy_budget(forced(mode).isel(time=-1)).squeeze()
    assert abs(last["potential_residual"]) < 0.005 * abs(last["conversion"])
    assert abs(last["kinetic_residual"]) < 0.005 * (abs(last["conversion"]) + abs(last["wind_work"]))
    assert last["surface"] < 0 and last["sponge"] < 0


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_a_floor_with_slip_takes_its_share(mode):
    domain = ab.Section(RIDGE, "2000 km", periodic=True)
    result = run(domain, "1 year", boundary_layer=mode, floor=ab.LinearDrag(2e-4))
    last = ab.energy_budget(result).isel(time=-1)
    assert abs(last["kinetic_residual"]) < 0.001 * last["conversion"]


def test_the_tendency_is_the_change_in_energy_between_outputs():
    budget = ab.energy_budget(forced("effective"))
    assert np.isnan(budget["tendency"][0])
    assert misfit(budget["potential_energy"].differentiate("time")[5:-1], budget["tendency"][5:-1]) < 0.005


def test_mixing_does_the_work_of_the_initial_stratification():
    first = ab.energy_budget(paper("ridge", "effective")).isel(time=0)
    assert first["mixing"] == pytest.approx(1e-6 * 2e6 * (6e-5 * 2000 + 2e-3 * 200), rel=1e-3)


def test_the_modes_agree_on_the_interiors_dissipation():
    effective, resolved = (ab.energy_budget(paper("ridge", mode))["dissipation_interior"] for mode in MODES)
    assert misfit(effective, resolved) < 0.02


@pytest.mark.parametrize("mode", COSTLY_MODES)
def test_a_basin_closes(mode):
    last = ab.energy_budget(bowl(mode)).isel(time=-1)
    assert abs(last["potential_residual"]) < 0.02 * last["mixing"]
    assert abs(last["potential_residual"]) < 0.02 * last["conversion"]


def test_a_basin_dissipates_what_it_converts():
    last = ab.energy_budget(bowl("effective")).isel(time=-1)
    assert abs(last["kinetic_residual"]) < 0.02 * last["conversion"]


def test_drag_and_the_layer_take_the_work_of_the_wind():
    last = ab.energy_budget(channel()).isel(time=-1)
    assert abs(last["kinetic_residual"]) < 0.02 * last["wind_work"]
    assert min(last["dissipation_drag"], last["dissipation_layer"]) > 0.1 * last["wind_work"]


def test_wind_that_was_not_written_does_unknown_work():
    result = forced("effective").isel(time=-1).drop_vars(["wind_x", "wind_y"])
    assert ab.energy_budget(result)["wind_work"].isnull().all()
