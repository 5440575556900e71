"""Convergence, rest, and defaults away from the paper's parameters."""

import numpy as np
import pytest
from cases import MODES, N2, RIDGE, SEAMOUNT, misfit, rms, run, slope_of, spurious_speed
from scipy.special import erfc

import abyssfem as ab
from abyssfem.units import YEAR

KAPPA, BURGER = 1e-3, 0.5


def exact(s, t):
    """Under uniform mixing the effective column diffuses with κ(1 + ϱ), from a fixed gradient."""
    length = 2 * np.sqrt(KAPPA * (1 + BURGER) * t)
    return N2 / (1 + BURGER) * (length / np.sqrt(np.pi) * np.exp(-((s / length) ** 2)) - s * erfc(s / length))


def column_error(steps, thickness):
    column = ab.Column(slope_of(BURGER), 2400, resolution=thickness)
    state = run(column, YEAR, step=YEAR / steps, output_every=YEAR, diffusivity=KAPPA).isel(time=-1)
    return rms(state["b_anomaly"], exact(state["height"], YEAR))


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def test_steps_are_of_second_order():
    assert orders([column_error(steps, 40) for steps in (20, 40, 80)]).min() > 1.9


def test_layers_are_of_fourth_order():
    def buoyancy(thickness):
        column = ab.Column(slope_of(BURGER), 2400, resolution=thickness)
        return run(column, YEAR, step=YEAR / 10, output_every=YEAR, diffusivity=KAPPA)

    # The same steps throughout, so that their error cancels.
    fine, errors = buoyancy(6.25), []
    for result in map(buoyancy, (200, 100, 50)):
        errors.append(
            rms(result["b_anomaly"][-1], ab.profile(fine, None, result["height"], interior=True)["b_anomaly"])
        )
    assert orders(errors).min() > 3.7


@pytest.mark.parametrize("mode", MODES)
def test_cells_along_a_section_are_of_second_order(mode):
    # That is the order of a quadratic floor's slope, which sets the mixing of each column.
    def buoyancy(cells):
        section = ab.Section(RIDGE, 2e6, periodic=True, resolution=2e6 / cells, layers=8)
        timing = {"step": "1 year", "output_every": "10 years"}
        result = run(section, "10 years", prandtl=20, boundary_layer=mode, **timing)
        return result["b_anomaly"].values[-1][:, :: cells // 8]

    fine = buoyancy(128)
    assert orders([rms(buoyancy(cells), fine) for cells in (16, 32)]).min() > 2


def test_a_tighter_tolerance_gives_a_smaller_error():
    def error(tolerance):
        column = ab.Column(slope_of(BURGER), 2400, resolution=30)
        state = run(column, YEAR, output_every=YEAR, diffusivity=KAPPA, tolerance=tolerance).isel(time=-1)
        return misfit(state["b_anomaly"], exact(state["height"], YEAR))

    assert error(1e-6) < error(1e-3) / 10 < 1e-3


@pytest.mark.parametrize(("mode", "limits"), [("effective", [0.047, 0.0053]), ("resolved", [0.016, 0.0011])])
def test_the_spurious_flow_over_a_steep_floor_falls_with_the_mesh(mode, limits):
    def speed(resolution, layers):
        floor = "3000 - 2500*exp(-((x - 5e4)/8e3)**2)"
        section = ab.Section(floor, "100 km", periodic=True, resolution=resolution, layers=layers)
        return spurious_speed(section, "1 year", "1e-5*exp(z/700)", boundary_layer=mode)

    speeds = np.array([speed("2 km", 16), speed("1 km", 32)])
    assert (speeds < limits).all()
    assert orders(speeds) > 3


OTHERS = {
    "prandtl 10": (0.02, {"prandtl": 10}),
    "prandtl 200": (0.01, {"prandtl": 200}),
    "thin mixing": (0.01, {"diffusivity": "1e-5 + 5e-3*exp(-height/30)"}),
    "weak mixing": (0.005, {"diffusivity": 1e-5}),
    "steep": (0.2, {}),
    "low latitude": (0.02, {"f": 1e-5, "N2": 1e-5}),
}


def assert_close(result, refined, at):
    heights = np.append(0, np.geomspace(0.5, 1000, 60))
    found, wanted = (ab.profile(each, at, heights, interior=True) for each in (result, refined))
    errors = {field: misfit(found[field], wanted[field]) for field in ("b_anomaly", "chi", "v", "N2")}
    assert max(errors.values()) < 0.01, (at, errors)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", OTHERS)
def test_a_columns_defaults_suit_other_parameters(name, mode):
    slope, physics = OTHERS[name]
    physics = physics | {"boundary_layer": mode, "output_every": "3 years"}
    refined = run(ab.Column(slope, layers=100), "3 years", tolerance=1e-5, **physics)
    assert_close(run(ab.Column(slope), "3 years", **physics), refined, None)


SECTIONS = {
    "prandtl 200": (ab.Section, RIDGE, 2e6, {"prandtl": 200}),
    "thin mixing": (ab.Section, RIDGE, 2e6, OTHERS["thin mixing"][1]),
    "steep ridge": (ab.Section, "2000 + 800*cos(2*pi*x/1e5)", 1e5, {}),
    "seamount, prandtl 10": (ab.Axisymmetric, SEAMOUNT, 2e5, {"prandtl": 10}),
}


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", SECTIONS)
def test_a_sections_defaults_suit_other_parameters(name, mode):
    make, depth, length, physics = SECTIONS[name]
    physics = physics | {"boundary_layer": mode, "output_every": "3 years"}
    ends = {"periodic": True} if make is ab.Section else {}
    result = run(make(depth, length, **ends), "3 years", **physics)
    mesh = {"resolution": length / 128, "layers": result.sizes["level"] // 2}
    refined = run(make(depth, length, **ends, **mesh), "3 years", tolerance=5e-5, **physics)
    for part in (0.125, 0.25, 0.375):
        assert_close(result, refined, part * length)
