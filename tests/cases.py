"""The cases of Peterson & Callies (2023), and their tables from an independent spectral solution."""

from functools import cache
from pathlib import Path

import numpy as np

import abyssfem as ab

ROOT = Path(__file__).parents[1]
F, N2 = -5.5e-5, 1e-6
MIXING = "6e-5 + 2e-3*exp(-height/200)"
PAPER = {"f": F, "N2": N2, "diffusivity": MIXING}
RIDGE = "2000 + 800*cos(2*pi*x/2e6)"
SEAMOUNT = "5500 - 3000*exp(-r**2/(2*5e4**2))"
MODES = ("effective", "resolved")


def run(domain, duration, *, step=None, output_every=None, **physics):
    model = ab.Model(domain, **(PAPER | physics))
    return model.run(duration, step=step, output_every=output_every, progress=False)


def spurious_speed(domain, duration, level, *, step=None, **physics):
    """The greatest speed that unmixed water with level isopycnals shows, when `level` is its true N².

    The model's own N² is another, so it sees a b′(z) whose pressure gradient it must cancel.
    """
    physics = {"diffusivity": 0, "viscosity": 1e-3} | physics
    start = ab.Model(domain, **(PAPER | physics | {"N2": level})).snapshot()
    result = run(domain, duration, step=step, initial=start, **physics)
    assert abs(result.b_anomaly[0]).max() > 0.1 * abs(start.b).max()
    return float(np.hypot(result.u, result.v).max())


def slope_of(burger):
    return np.sqrt(burger * F**2 / N2)


@cache
def paper(name, mode, burger=None):
    """A case with its default mesh and steps."""
    if name.startswith("column"):
        column = ab.Column(slope_of(burger), 2000, transport=5e-3 if name == "column_transport" else 0)
        return run(column, "3 years", boundary_layer=mode)
    if name == "seamount":
        return run(ab.Axisymmetric(SEAMOUNT, "200 km"), "20 years", boundary_layer=mode)
    depth = RIDGE + (" + 200*sin(4*pi*x/2e6)" if name == "ridge_asymmetric" else "")
    stratification = "1e-6*exp((z + 2000)/1000)" if name == "ridge_exponential" else N2
    return run(ab.Section(depth, "2000 km", periodic=True), "3 years", boundary_layer=mode, N2=stratification)


def table(name, mode):
    """The reference profiles, by position or Burger number."""
    rows = np.genfromtxt(
        ROOT / f"tests/reference/{name}.csv", delimiter=",", names=True, dtype=None, encoding="utf8"
    )
    rows = rows[rows["mode"] == mode]
    key = rows[rows.dtype.names[1]]
    return {float(value): rows[key == value] for value in np.unique(key)}


def misfit(values, reference):
    """The largest difference, as a fraction of the reference's peak."""
    return float(np.abs(np.asarray(values) - np.asarray(reference)).max() / np.abs(reference).max())


def rms(values, reference):
    values, reference = np.asarray(values), np.asarray(reference)
    return float(np.sqrt(np.mean((values - reference) ** 2) / np.mean(reference**2)))


def mode_gaps(effective, resolved, heights, count):
    """The RMS differences in b′ and in velocity, on `count` × `count` profiles in the middle of a basin."""
    line = np.linspace(-6e5, 6e5, count)
    first, second = (
        np.array(
            [
                ab.profile(each, (x, y), heights)[["b_anomaly", "u", "v"]].to_array()
                for x in line
                for y in line
            ]
        )
        for each in (effective, resolved)
    )
    return rms(first[:, 0], second[:, 0]), rms(first[:, 1:], second[:, 1:])
