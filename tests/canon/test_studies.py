"""The scripts of the three studies meet their tolerances."""

import importlib

import matplotlib
import matplotlib.pyplot as plt
import pytest
from cases import ROOT


@pytest.fixture
def script(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "experiments")
    yield importlib.import_module
    plt.close("all")


@pytest.fixture
def table(script):
    return script("_comparison").Table()


def passed(table):
    return table.checked > 0 and table.misses == []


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
    assert passed(script(name).main(quick=True))
    assert (tmp_path / f"{name}.png").stat().st_size > 20_000


@pytest.mark.slow
def test_narrow_current(script, tmp_path):
    # Run 6's layer is too thin on this mesh, as the manual says.
    assert all(miss.startswith("Run 6: thickness") for miss in script("narrow_current").main().misses)
    assert (tmp_path / "narrow_current.png").stat().st_size > 20_000


@pytest.mark.slow
def test_shutdown(script, table):
    study = script("slope_shutdown")
    study.upwelling(table, *study.case(table, -0.1, 0.01))
    study.downwelling(table, study.case(table, 0.1, 0.01)[1])
    for current in (-0.1, 0.1):
        study.case(table, current, 0.02)
    study.thorpe(table)
    assert passed(table)


@pytest.mark.slow
def test_linear_spindown(script, table):
    study, axes = script("spindown"), plt.subplots(2)[1]
    study.uniform(table, axes[0])
    study.linear(table, "SLOPE", axes)
    assert passed(table)


@pytest.mark.slow
@pytest.mark.parametrize("name, rossby", [("HOM", 0.1), ("FLAT", 0.1), ("SLOPE", 0.001), ("SLOPE", 0.2)])
def test_nonlinear_spindown(script, table, name, rossby):
    script("spindown").nonlinear(table, name, rossby, plt.subplots(2)[1])
    assert passed(table)


@pytest.mark.slow
def test_jet(script, table):
    study = script("shelfbreak_jet")
    study.compare(table, 6, study.run(6))
    assert passed(table)
