"""The experiments with basins and tracers show what they are said to."""

import importlib

import matplotlib
import numpy as np
import pytest
from cases import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture
def experiment(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "experiments")

    def run(name, *arguments):
        numbers = importlib.import_module(name).main(*arguments)
        assert (tmp_path / f"{name}.png").stat().st_size > 20_000
        return list(numbers.values())

    return run


def test_seamount(experiment):
    assert max(experiment("seamount_3d", True)) < 0.1


def test_the_bowl_has_a_gyre_in_the_west(experiment):
    clockwise, west, anticlockwise, middle = experiment("bowl", True)
    assert clockwise > 0 > anticlockwise
    assert west < -500 and abs(middle) < 250


def test_the_brazil_basin_closes_its_budget_and_owes_little_to_its_steps(experiment):
    budget, _, *changes = experiment("brazil_basin", True)
    assert budget < 1e-8
    assert max(changes[:4]) < 0.02


def test_the_fed_basin_upwells_and_ages(experiment):
    numbers = experiment("overturning", True)
    for layer, net, age in (numbers[:3], numbers[3:]):
        assert min(layer, net) > 0
        assert age > 10


def test_dye_drifts_upslope_alike_in_both_modes(experiment):
    resolved, effective = experiment("dye_release")
    assert resolved > 0
    assert effective == pytest.approx(resolved, rel=0.05)


def test_rayleigh_drag_carries_more_than_fickian_friction(experiment):
    fickian, rayleigh = experiment("friction", True)
    assert rayleigh > fickian > 0


def test_bottom_water_flows_north(experiment):
    northward, budget = experiment("brazil_inflow", True)
    assert 0.5 < northward < 3
    assert budget < 1e-8


def test_the_aspect_ratio_explains_most_of_the_outside_bowls_amplitude(experiment):
    for flat, tall in np.reshape(experiment("outside_bowl", True), (2, 2)):
        assert abs(tall - 1) < abs(flat - 1) < 0.4


@pytest.mark.usefixtures("experiment")
def test_random_regions_last_a_century():
    worst = importlib.import_module("random_regions").main(True)
    assert worst["speed"] < 0.1 and worst["budget error"] < 1e-10
