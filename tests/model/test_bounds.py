"""Tracers stay within their bounds, and a run says when its result is not to be trusted."""

from functools import cache

import numpy as np
import pytest
from cases import MIXING, PAPER, RIDGE, ROOT, rms, run

import abyssfem as ab
from abyssfem.analysis.doubts import doubts
from abyssfem.units import YEAR

TRACERS = [ab.dye(x=5e5, height=300, width=4e4, thickness=40), ab.ideal_age()]


@cache
def ridge(resolution=1e5, layers=6, **options):
    section = ab.Section(RIDGE, "2000 km", periodic=True, resolution=resolution, layers=layers)
    return run(section, "1 year", tracers=TRACERS, **options)


def total(result, name):
    """By Simpson's rule along x and Lobatto's up each layer."""
    state = result.isel(time=-1)
    values, z = state[name].values, state.z.values
    layers = np.lib.stride_tricks.sliding_window_view(values, 4, axis=0)[::3] @ np.array([1, 5, 5, 1]) / 12
    columns = (layers * np.diff(z[::3], axis=0)).sum(axis=0)
    return (columns[:-2:2] + 4 * columns[1::2] + columns[2::2]) @ np.diff(state.x.values[::2]) / 6


def test_the_limiter_keeps_bounds_and_totals():
    bare, limited = ridge(limiter=False), ridge()
    assert (bare.dye.min(("x", "level")) / bare.dye.max(("x", "level"))).min() < -0.02
    assert (bare.age - bare.time / YEAR).max() > 1e-3
    assert limited.dye.min() >= 0 and limited.dye.max() <= limited.dye[0].max()
    assert limited.age.min() >= 0 and (limited.age <= limited.time / YEAR + 1e-12).all()
    for name in ("dye", "age"):
        assert total(limited, name) == pytest.approx(total(bare, name), rel=1e-4)
    assert (limited.b_anomaly == bare.b_anomaly).all()


def test_a_sink_takes_the_lower_bound_away():
    tracer = ab.Tracer(
        "c", initial=0, source="-1e-8*exp(-height/200)*min(t/year, 1)", surface=ab.Surface(flux=1e-6)
    )
    bare, limited = (run(ab.Column(0), "2 years", tracers=[tracer], limiter=each) for each in (False, True))
    assert limited.c.min() < -0.1 and limited.c.max() > 0.1
    assert rms(limited.c, bare.c) < 1e-12


def warnings(notes):
    return " ".join(note for note in notes if note.startswith("Warning"))


def test_a_patch_between_the_nodes_is_warned_of():
    assert "dye starts finer than the mesh" in ridge().attrs["notes"]
    basin = ab.Basin(4000, size=(1e6, 1e6), resolution=1e5)

    def notes(**shape):
        return warnings(ab.Model(basin, **PAPER, tracers=[ab.dye(**shape)]).notes)

    assert "more layers" in notes(height=2000, width=3e5, thickness=30)
    assert "finer resolution" in notes(width=2e4, thickness=500)
    assert not notes(width=3e5, thickness=400)


def test_a_flow_that_is_too_fast_for_the_equations_is_warned_of(tmp_path, capsys):
    shelf = ab.Section.from_bathymetry(ROOT / "meshes/global_1deg.nc", start=(-52, -26), end=(-31, -22))
    model = ab.Model(shelf, N2="1e-5*exp(z/1000)", diffusivity=MIXING)
    result = model.run("100 years", output=tmp_path / "shelf.nc")
    for text in (result.attrs["notes"], capsys.readouterr().err, warnings(model.notes)):
        assert "Rossby number" in text


def test_a_sound_run_has_no_warning_and_a_spoilt_one_has():
    state = run(ab.Section(RIDGE, "2000 km", periodic=True), "1 year").isel(time=-1)
    assert "Warning" not in state.attrs["notes"]
    assert "budget of b does not close" in doubts(state.assign(b_budget_error=1e-3))[0]
    cooled = run(ab.Column(0), "1 year", diffusivity=1e-4, convection=0, surface=ab.Surface(flux=-1e-9))
    assert "stays unstable" in cooled.attrs["notes"]
