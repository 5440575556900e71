"""The scripts of the studies meet their tolerances."""

import importlib

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import ROOT
from pytest import approx

from abyssfem.theory.shutdown import Slope

# The manual lists these. A study may mend one, but may add none.
MISSES = {
    "slope_shutdown": ["V = -0.1, slope 0.005: worst D over 2H/δ"],
    "spindown": [],
    "shelfbreak_jet": [],
    "narrow_current": ["Run 3: half-width (km)"],
}


@pytest.fixture
def script(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "experiments")
    yield importlib.import_module
    plt.close("all")


@pytest.mark.parametrize(
    "name",
    [
        "slope_shutdown",
        "ekman_pumping",
        "spindown",
        "shelfbreak_jet",
        pytest.param("narrow_current", marks=pytest.mark.slow),
    ],
)
def test_quick(script, tmp_path, name):
    table = script(name).main(quick=True)
    assert table.checked > 0 and table.misses == []
    assert (tmp_path / f"{name}.png").stat().st_size > 20_000


@pytest.mark.slow
@pytest.mark.parametrize("name", list(MISSES))
def test_whole_study(script, name):
    table = script(name).main(quick=False)
    assert table.checked > 5 and set(table.misses) <= set(MISSES[name])


def finite_differences(current, slope, days, f=1e-4, N2=3.5e-3**2, step=10.0):
    """Time, M and H by MacCready and Rhines's own method: explicit steps on levels 1 m apart."""
    state, flux, cell = np.zeros((3, 100)), np.zeros((3, 101)), np.r_[0.5, np.ones(98), 0.5]
    u, v, b = state
    v[1:], flux[2, -1] = current, 1e-4 * N2
    records = []
    for count in range(int(days * 86400 / step)):
        gradient = np.diff(state)
        gradient[2] += N2
        richardson = gradient[2] / (gradient[0] ** 2 + gradient[1] ** 2 + 1e-20)
        records.append((count * step, u @ cell, np.argmax(richardson >= 0.3)))
        flux[:, 1:-1] = np.interp(richardson, (0.2, 0.3), (1e-2, 1e-4)) * gradient
        mixing = np.diff(flux) / cell
        u[1:] += step * (mixing[0] + f * (v - current) + slope * b)[1:]
        v[1:] += step * (mixing[1] - f * u)[1:]
        b += step * (mixing[2] - N2 * slope * u)
    return np.transpose(records)


@pytest.mark.slow
def test_shutdown_on_the_gentlest_slope_matches_finite_differences(script):
    study = script("slope_shutdown")
    days, measured, predicted = study.shutdown(study.run(study.column(-0.1, 0.005), 16), -0.1)
    time, transport, height = finite_differences(-0.1, 0.005, 16)
    theory = Slope(1e-4, 3.5e-3**2, 0.005)

    def mean(values, shift=0.0):
        return np.array([values[abs(time - day * 86400 - shift) < theory.period / 2].mean() for day in days])

    fall = mean(transport, -theory.period / 2) - mean(transport, theory.period / 2)
    ratio = mean(transport) * theory.period / fall / theory.shutdown_time(mean(height), 1e-2)
    assert measured / predicted == approx(ratio, abs=0.05)
