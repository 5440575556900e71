"""The options for inertia and turbulence, as typed in Python and in case files. Nothing here is solved."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import abyssfem as ab
from abyssfem.case import Case

BASE = {"f": 1e-4, "N2": 1e-5, "diffusivity": 1e-3}
COLUMN, FREE = ab.Column(0.01, 200), ab.Column(0.01, 200, canonical=True)
SECTION, OPEN = ab.Section(200, 5e4), ab.Section(200, 5e4, open_ends=True)
STRIP = ab.Section(200, 5e4, periodic=True, tilt=0.01)
ROUGH = {"floor": ab.RoughFloor(1e-3), "boundary_layer": "resolved"}


@pytest.mark.parametrize(
    "domain, options, message",
    [
        (COLUMN, {"inertia": "yes"}, 'true, false or "linear"'),
        (
            COLUMN,
            {"inertia": True, "boundary_layer": "effective"},
            "inertia needs the boundary layer resolved",
        ),
        (COLUMN, {"inertia": True, "eddy_diffusivity": 100}, "eddy_diffusivity"),
        (COLUMN, {"inertia": True, "lateral_diffusivity": 1}, "section with inertia"),
        (COLUMN, {"inertia": True, "stabilisation": 1e-3}, "section with inertia"),
        (SECTION, {"hyperdiffusivity": "1e5 m^4/s"}, "section with inertia"),
        (COLUMN, {"current": 0.1}, "canonical = true"),
        (FREE, {"inertia": True, "current": "0.1*z"}, "current"),
        (FREE, ROUGH | {"diffusivity": ab.Richardson()}, "closure itself"),
        (FREE, ROUGH | {"floor": ab.RoughFloor(10)}, "hundredth"),
        (ab.Column(0, 200, resolution=1), ROUGH, "log layer"),
        (ab.Axisymmetric(200, 5e4), {"inertia": True}, "straight section"),
        (SECTION, {"current": 0.1}, "current needs inertia"),
        (SECTION, ROUGH, "only a column"),
        (SECTION, {"inertia": True, "lateral_diffusivity": -1}, "negative"),
        (OPEN, {}, "open_ends needs inertia"),
        (OPEN, {"inertia": True, "stabilisation": 0}, "needs stabilisation"),
        (STRIP, {}, "tilt needs inertia"),
        (STRIP, {"inertia": True, "N2": "1e-5*exp(z/100)"}, "N2 must be uniform"),
        (STRIP, {"inertia": True, "current": "x/5e5"}, "same current at both ends"),
    ],
)
def test_bad_combinations(domain, options, message):
    with pytest.raises(ab.InputError, match=message):
        ab.Model(domain, **(BASE | options))


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: ab.Section(200, 5e4, tilt=0.01), "tilt needs periodic"),
        (lambda: ab.Section(200, 5e4, periodic=True, open_ends=True), "Remove one"),
        (lambda: ab.Richardson(lower=0.3, upper=0.2), "above lower"),
        (lambda: ab.Richardson(1e-4, 1e-2), "Swap"),
        (lambda: ab.MixingLength(length="5 s"), "length"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ab.InputError, match=message):
        make()


def test_closures():
    ramp = ab.Richardson()(SimpleNamespace(N2=1e-5 * np.array([-1, 0.2, 0.25, 0.3, 1e9]), S2=1e-5))
    assert ramp == approx([1e-2, 1e-2, 5.05e-3, 1e-4, 1e-4])
    assert ab.Richardson()(SimpleNamespace(N2=1e-5, S2=0.0)) == 1e-4
    state = SimpleNamespace(height=12.0, S2=1e-4, N2=np.array([0, 1e-5, 3e-5]))
    assert ab.MixingLength(onset=1e-6)(state) == approx(1e-5 + 2.5**2 * np.sqrt([1e-4, 6e-5, 0]))


def test_case_file(tmp_path):
    path = tmp_path / "jet.toml"
    path.write_text("""
        domain = {kind = "section", depth = "300 - x/250", length = "50 km", open_ends = true}
        time = {duration = "1 day"}
        [physics]
        f = 1e-4
        N2 = 5e-5
        inertia = "linear"
        current = "10 cm/s"
        lateral_diffusivity = 2
        hyperdiffusivity = "1e5 m^4/s"
        diffusivity = {closure = "mixing_length", length = "2 m"}
        viscosity = {closure = "richardson", turbulent = 0.02}
    """)
    model = Case(path).model()
    settings, notes = json.dumps(model._configuration.record), " ".join(model.notes)
    for text in (
        '"inertia": "linear"',
        "MixingLength(length=2.0",
        "Richardson(turbulent=0.02",
        '"open_ends": true',
    ):
        assert text in settings
    assert (
        model._configuration.record["lateral_diffusivity"],
        model._configuration.record["boundary_layer"],
    ) == (2, "resolved")
    assert "lateral_diffusivity = 2" in notes and "stabilisation = 0.002" in notes
    assert "hyperdiffusivity = 100000 m⁴/s" in notes


def test_means():
    time = np.arange(0, 5e5, 3e3)
    transport = np.exp(-time / 4e5) + 0.2 * np.cos(1e-4 * time)
    fields = {"net_transport": ("time", transport), "b_anomaly": ("time", time), "f": 1e-4}
    result = xr.Dataset(fields, {"time": time}, {"kind": "column"})
    means = ab.period_mean(result)
    assert means.b_anomaly.values == approx(means.time.values)
    assert float(ab.period_mean(result, "2 days").net_transport) == approx(np.exp(-0.432), 2e-3)
    assert ab.shutdown_time(result).values == approx(4e5, 5e-3)
    with pytest.raises(ab.InputError, match="Run for longer"):
        ab.period_mean(result, "1 hour")
    with pytest.raises(ab.InputError, match="output_every"):
        ab.period_mean(result.isel(time=slice(None, None, 10)))
