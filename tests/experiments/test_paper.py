"""The scripts that redraw Peterson & Callies (2023) give its numbers."""

import runpy

import matplotlib
import pytest
from cases import ROOT, slope_of
from PIL import Image
from pytest import approx


@pytest.fixture
def experiment(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "experiments")

    def run(name):
        numbers = runpy.run_path(str(ROOT / f"experiments/{name}.py"))["main"]()
        with Image.open(f"{name}.png") as image:
            assert image.width > 1000
        return numbers

    return run


def test_figure1(experiment):
    found = experiment("figure1")
    # On its way to κ(∞)/α.
    assert 0.5 < found["U, canonical (m²/s)"] / (6e-5 / slope_of(1e-3)) < 1
    assert found["U, canonical (m²/s)"] == approx(3.04e-2, rel=2e-3)
    assert found["far-field v, canonical (m/s)"] == approx(0, abs=1e-6)
    assert found["U, constrained (m²/s)"] == 0
    assert found["far-field v, constrained (m/s)"] == approx(-7.55e-3, rel=2e-3)


def test_figure3(experiment):
    found = experiment("figure3")
    for burger, transport in ((1e-3, 1.1832e-3), (0.5, 1.7656e-2)):
        assert found[f"M, ϱ = {burger} (m²/s)"] == approx(transport, rel=1e-3)
        assert found[f"misfit, ϱ = {burger}"] < 0.014


def test_figure5(experiment):
    found = experiment("figure5")
    assert found["M at 50 km (m²/s)"] == approx(-1.669e-2, rel=1e-3)
    assert found["v at 50 km, 400 m up (m/s)"] == approx(0.164, rel=4e-3)


def test_figure6(experiment):
    found = experiment("figure6")
    assert found["misfit, effective"] < 0.014
    assert found["misfit, column"] == approx(0.1, abs=0.005)


def test_figure7(experiment):
    found = experiment("figure7")
    assert found["M at 500 km, constant (m²/s)"] == approx(1.708e-3, rel=1e-3)
    assert found["M at 500 km, exponential (m²/s)"] == approx(2.214e-3, rel=1e-3)
    assert (
        found["exchange at the crest, exponential (m/s)"]
        > 2 * found["exchange at the crest, constant (m/s)"]
        > 0
    )


def test_asymmetric_ridge(experiment):
    found = experiment("asymmetric_ridge")
    assert found["U, resolved (m²/s)"] == approx(-2.290e-5, rel=1e-3)
    assert found["U, effective (m²/s)"] == approx(-2.309e-5, rel=1e-3)
