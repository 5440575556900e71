"""Small cases that cover every set of equations, against the results that the first release gave.

These guard against a change that nobody meant. Running this file records the cases that have no record yet.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import abyssfem as ab

HERE = Path(__file__).parent
PAPER = {"f": -5.5e-5, "N2": 1e-6, "diffusivity": "6e-5 + 2e-3*exp(-height/200)"}
SHELF = {"f": 1e-4, "N2": 1e-5, "diffusivity": 1e-3}
BETA = PAPER | {"beta": 2e-11, "stabilisation": 2e-3}
RESOLVED = {"boundary_layer": "resolved"}
RIDGE = "2000 + 800*cos(2*pi*x/2e6) + 200*sin(4*pi*x/2e6)"
WIND = ("0.002*cos(pi*y/1e6)", "0.001*sin(2*pi*x/2e6)")
YEARS, HOURS = ("2 years", "0.5 years"), ("4 hours", "1 hour")


def column(**options):
    return ab.Column(0.01, 400, layers=10, **options)


def ridge():
    return ab.Section(RIDGE, 2e6, periodic=True, resolution=2e5, layers=8)


def box():
    floor = "3000 + 400*sin(x/4e5) + 3e-4*y"
    return ab.Basin(floor, size=(1.2e6, 1e6), resolution=2e5, layers=4, smoothing=0)


def stirred():
    return [ab.Tracer("dye", initial="2 + sin(2*pi*x/2e6)*exp(-height/900)", redi=50, decay=1e-9)]


CASES = {
    "effective column": lambda: (column(transport=5e-3), PAPER, YEARS),
    "resolved canonical column": lambda: (column(canonical=True), PAPER | RESOLVED, YEARS),
    "inertial column": lambda: (column(), SHELF | {"inertia": True, "current": 0.1}, HOURS),
    "log layer": lambda: (
        column(canonical=True),
        SHELF | RESOLVED | {"current": 0.1, "diffusivity": 0.1, "floor": ab.RoughFloor(1e-3)},
        HOURS,
    ),
    "effective ridge": lambda: (
        ridge(),
        PAPER | {"N2": "1e-6*exp((z + 2000)/1000)", "eddy_diffusivity": 5, "tracers": stirred()},
        YEARS,
    ),
    "resolved forced ridge": lambda: (
        ridge(),
        PAPER
        | RESOLVED
        | {"wind": WIND, "floor": ab.LinearDrag(1e-3), "surface": ab.Surface(value=0, piston_velocity=1e-5)},
        YEARS,
    ),
    "rough seamount": lambda: (
        ab.Axisymmetric("5500 - 3000*exp(-r**2/(2*5e4**2))", 2e5, resolution=2e4, layers=8),
        PAPER | {"floor": ab.RoughFloor(0.01), "sponges": [ab.Sponge("1e-8*(r/2e5)**2")]},
        YEARS,
    ),
    "triangles": lambda: (
        ab.Section.from_mesh(HERE.parents[1] / "meshes/ridge_section.msh", periodic=True, layers=6),
        PAPER,
        YEARS,
    ),
    "open inertial section": lambda: (
        ab.Section("300 - x/250", 5e4, open_ends=True, resolution=5e3, layers=6),
        SHELF
        | {"inertia": True, "current": 0.1, "floor": ab.LinearDrag(5e-4)}
        | {"lateral_diffusivity": 2, "hyperdiffusivity": 1e6},
        HOURS,
    ),
    "tilted linear section": lambda: (
        ab.Section(200, 5e4, periodic=True, tilt=0.005, resolution=1e4, layers=6),
        SHELF | {"inertia": "linear", "current": "0.05*cos(2*pi*x/5e4)"},
        HOURS,
    ),
    "effective basin": lambda: (box(), BETA | {"N2": "3e-6*exp(z/1500)"}, YEARS),
    "resolved basin": lambda: (box(), BETA | RESOLVED, YEARS),
    "forced basin": lambda: (
        box(),
        BETA
        | {"wind": WIND, "drag": 2e-6, "floor": ab.LinearDrag(1e-3), "lateral_diffusivity": 50}
        | {"inflow": ab.Inflow("south", transport="0.2 Sv", outflow="north"), "tracers": stirred()},
        YEARS,
    ),
}
SLOW = ("resolved basin", "forced basin")


def measure(name):
    """A few values of every variable at the last time, and its largest."""
    domain, physics, (duration, step) = CASES[name]()
    result = ab.Model(domain, **physics).run(duration, step=step, output_every=duration, progress=False)
    found = {}
    for key, variable in result.isel(time=-1).data_vars.items():
        values = np.ravel(variable).astype(float)
        if not key.endswith("budget_error"):
            some = values[np.linspace(0, len(values) - 1, min(12, len(values))).astype(int)]
            found[key] = [float(f"{value:.8g}") for value in (np.abs(values).max(), *some)]
    return found


def record_of(name):
    return HERE / f"{name.replace(' ', '_')}.json"


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES]
)
def test_the_result_has_not_moved(name):
    pinned, found = json.loads(record_of(name).read_text()), measure(name)
    # Ten times what Newton's method stops at, since outputs are derivatives of what it solves for.
    tolerance = 1e-4 if "basin" in name else 1e-6
    for key, values in pinned.items():
        round_off = 1e-14 if key == "net_transport" else 1e-18
        assert found[key] == pytest.approx(values, abs=tolerance * values[0] + round_off), key


if __name__ == "__main__":
    for name in CASES:
        if not record_of(name).exists():
            rows = (f"{json.dumps(key)}: {json.dumps(values)}" for key, values in measure(name).items())
            record_of(name).write_text("{\n" + ",\n".join(rows) + "\n}\n")
