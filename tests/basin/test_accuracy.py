"""Basins against the 2D model, against each other, and against a manufactured solution."""

from functools import cache

import numpy as np
import pytest
import sympy
from cases import MODES, N2, RIDGE, SEAMOUNT, misfit, mode_gaps, rms, run

import abyssfem as ab
from abyssfem.analysis.regrid import Regridder
from abyssfem.units import YEAR

HEIGHTS = [0, 10, 30, 50, 100, 200, 300, 400, 600, 800, 1200]
RADIUS = 200e3


@cache
def seamount(resolution=None, years=5):
    domain = (
        ab.Basin(SEAMOUNT, radius=RADIUS, resolution=resolution)
        if resolution
        else ab.Axisymmetric(SEAMOUNT, RADIUS)
    )
    return run(domain, years * YEAR, output_every=years * YEAR)


def seamount_errors(resolution):
    """RMS errors of b′ and v over the nodes, and the worst error of an isobath's mean layer transport."""
    state, exact = seamount(resolution).isel(time=-1), seamount().isel(time=-1)
    x, y, height = state.x.values, state.y.values, state.height.values
    r = np.maximum(np.hypot(x, y), 1)
    places = {"x": x, "y": y, "r": r, "height": height, "depth": state.depth.values}
    places = {name: np.broadcast_to(values, height.shape).ravel() for name, values in places.items()}
    b, v = map(Regridder(exact, places), ("b_anomaly", "v"))
    outward = (state.bl_transport_x.values * x + state.bl_transport_y.values * y) / r
    expected = np.interp(r, exact.x, exact.bl_transport)
    rings = [np.abs(r - radius) < resolution / 2 for radius in (25e3, 50e3, 75e3, 100e3)]
    return (
        rms(state.b_anomaly.values.ravel(), b),
        rms(((state.v.values * x - state.u.values * y) / r).ravel(), v),
        max(abs(outward[ring].mean() / expected[ring].mean() - 1) for ring in rings),
    )


@pytest.mark.parametrize("years", [5, pytest.param(20, marks=pytest.mark.slow)])
def test_seamount_profiles_with_cells_a_fifth_of_its_width(years):
    worst = 0
    for radius in (30e3, 50e3, 70e3):
        exact = ab.profile(seamount(None, years), radius, HEIGHTS)
        for angle in (0.3, 2.0, 4.4):
            found = ab.profile(
                seamount(10e3, years), radius * np.array([np.cos(angle), np.sin(angle)]), HEIGHTS
            )
            along = found.v * np.cos(angle) - found.u * np.sin(angle)
            worst = max(
                worst, misfit(along, exact.v), *(misfit(found[n], exact[n]) for n in ("b_anomaly", "N2"))
            )
            assert abs(along[0]) < 1e-12
    print(f"worst profile: {worst:.2%}")
    assert worst < {5: 0.03, 20: 0.035}[years]


@pytest.mark.slow
def test_seamount_converges():
    sizes = [20e3, 13e3, 8.5e3]
    errors = np.array([seamount_errors(size) for size in sizes])
    rates = np.polyfit(np.log(sizes), np.log(errors[:, :2]), 1)[0]
    print(errors, rates)
    manual = [[0.037, 0.079, 0.15], [0.0076, 0.024, 0.051], [0.0043, 0.009, 0.016]]
    assert (errors < 1.1 * np.array(manual)).all()
    assert (rates > 2.4).all()


@pytest.mark.slow
def test_ridge_in_a_channel_matches_the_section():
    section = run(ab.Section(RIDGE, "2000 km"), "3 years")
    depth = RIDGE.replace("*x", "*(y + 1e6)")
    channel = run(ab.Basin(depth, size=["400 km", "2000 km"], periodic="x", resolution="50 km"), "3 years")
    for x in (250e3, 500e3, 1250e3):
        exact, found = ab.profile(section, x, HEIGHTS), ab.profile(channel, (30e3, x - 1e6), HEIGHTS)
        found["v"] = -found.u
        errors = {name: misfit(found[name], exact[name]) for name in ("b_anomaly", "v", "N2")}
        print(errors)
        assert (np.array([*errors.values()]) < [0.012, 0.0155, 0.029]).all()


@pytest.mark.slow
def test_effective_matches_resolved_without_symmetry():
    bowl = "3000 - 1500*(r/1e6)**2 - 600*exp(-((x - 3e5)**2 + (y + 2e5)**2)/(2*2.5e5**2))"
    domain = ab.Basin(bowl, radius="1000 km", resolution="125 km")
    results = [run(domain, "4 years", beta=2e-11, stabilisation=2e-3, boundary_layer=mode) for mode in MODES]
    errors = mode_gaps(*results, [60, 120, 200, 300, 450], 7)
    print(errors)
    assert errors[0] < 0.003 and errors[1] < 0.007


@cache
def manufactured():
    """A steady b′ over a slope on a β-plane, and the source that keeps it so.

    Its pressure has no depth integral, and vanishes with its gradients at the floor and the walls.
    The diffusivity all but vanishes at the floor, so that next to no flux crosses it.
    """
    x, y, z, s = sympy.symbols("x y z s")
    depth = 3000 + 500 * sympy.sin(x / 5e5) + 3e-4 * y
    f, sigma = -5.5e-5 + 2e-11 * y, 1 + z / depth
    shape = sympy.integrate(s**2 * (1 - s) ** 2 * (sympy.Rational(3, 7) - s), s)
    size = 20 * (sympy.cos(sympy.pi * x / 2e6) * sympy.cos(sympy.pi * y / 2e6)) ** 4
    p = size * shape.subs(s, sigma)
    b = p.diff(z)
    chi = [1e-3 * b.diff(axis) / f**2 for axis in (x, y)]
    u, v = -p.diff(y) / f + chi[0].diff(z), p.diff(x) / f + chi[1].diff(z)
    w = (
        2e-11 / f**2 * (size * depth * sympy.integrate(shape, s).subs(s, sigma)).diff(x)
        - chi[0].diff(x)
        - chi[1].diff(y)
    )
    source = (
        u * b.diff(x)
        + v * b.diff(y)
        + w * (N2 + b.diff(z))
        - ((1e-7 + 1e-4 * sigma**2) * (N2 + b.diff(z))).diff(z)
    )
    return [sympy.lambdify((x, y, z), value, cse=True) for value in (b, source)]


def manufactured_error(resolution, layers):
    b, source = manufactured()
    rate = 1 / (2 * YEAR)
    domain = ab.Basin("3000 + 500*sin(x/5e5) + 3e-4*y", size=[2e6, 2e6], resolution=resolution, layers=layers)
    sponge = ab.Sponge(rate, lambda x, y, z: N2 * z + b(x, y, z) + source(x, y, z) / rate)
    physics = {
        "diffusivity": "1e-7 + 1e-4*(height/depth)**2",
        "viscosity": 1e-3,
        "beta": 2e-11,
        "stabilisation": 2e-3,
        "wind": (0, 0),
    }
    state = run(domain, "40 years", step="4 years", sponges=[sponge], **physics).isel(time=-1)
    weights = np.sqrt(np.gradient(state.z.values, axis=0) * state.area.values)
    return rms(weights * state.b_anomaly, weights * b(state.x.values, state.y.values, state.z.values))


@pytest.mark.slow
def test_manufactured_solution_converges_at_second_order():
    errors = [manufactured_error(2e6 / cells, cells // 2) for cells in (12, 24)]
    print(errors)
    assert np.log2(errors[0] / errors[1]) > 1.8
    assert errors[1] < 0.043
