"""The closed forms, against the numbers printed in the studies or recomputed independently."""

import numpy as np
import pytest
from pytest import approx

from abyssfem.theory import spindown
from abyssfem.theory.pumping import RoughLayer, classical_pumping, pumping
from abyssfem.theory.shelfbreak import Shelfbreak
from abyssfem.theory.shutdown import Slope

DAY, PERIOD = 86400, 2 * np.pi / 1e-4
BASE = spindown.Spindown(1e-4, 1.6e-5, 0.01, 2.27e-3, 10.6e3)


def test_shutdown_scales():
    slope, gentle = Slope(1e-4, 3.5e-3**2, 0.01), Slope(1e-4, 1e-6, 1e-3)
    assert (slope.burger, slope.time_scale / DAY, slope.ekman_depth(1e-2)) == approx(
        (0.1225, 0.945, 14.14), 1e-3
    )
    assert (slope.arrested_height(0.1), 0.1 * slope.time_scale) == approx((81.63, 8163), 1e-3)
    assert gentle.time_scale / (365 * DAY) == approx(3.2, abs=0.05)
    assert gentle.arrested_height(0.1) == approx(1e4)
    assert slope.slab_time(2.5e-3) / slope.time_scale == approx(2.4, 0.05)
    assert slope.steady(1e3, 1e-2, 1e-2)[1] == approx(-0.1374, 1e-3)


@pytest.mark.parametrize(
    "rossby, veering, friction, over_friction, over_speed",
    [
        (1e4, 18.72, 0.08173, 0.663, 5.42e-2),
        (1e5, 13.37, 0.05888, 0.489, 2.88e-2),
        (1e6, 10.29, 0.04548, 0.374, 1.70e-2),
        (1e7, 8.316, 0.03683, 0.294, 1.09e-2),
        (1e8, 6.958, 0.03085, 0.235, 7.32e-3),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_rough_layer(rossby, veering, friction, over_friction, over_speed, sign):
    layer = RoughLayer(sign * 1e-4, 1e3 / rossby)
    assert layer.veering(0.1) == approx(sign * veering, abs=0.01)
    assert np.angle(layer.stress(0.1j) / 1j, deg=True) == approx(sign * veering, abs=0.01)
    assert layer.friction_velocity(0.1) == approx(0.1 * friction, 3e-4)
    assert layer.thickness(0.1) * 1e-3 == approx(over_speed, 0.01)
    assert layer.thickness(0.1) * 1e-3 / friction == approx(over_friction, abs=1e-3)
    assert layer.transport(0) == 0


def test_pumping():
    def vortex(at):
        return 2000j * at / (1e8 + abs(at) ** 2)

    full, frozen, r = RoughLayer(1e-4, 1e-3), RoughLayer(1e-4, 1e-3, 5.510), np.array([5e3, 1e4, 2.5e4])
    assert 1e6 * pumping(full.transport, vortex, r) == approx([56.6, 20.35, -1.253], 0.01)
    assert 1e6 * pumping(frozen.transport, vortex, r) == approx([57.3, 20.35, -1.735], 0.01)
    s = np.linspace(0.1, 4, 4000)
    w = pumping(frozen.transport, vortex, 1e4 * s)
    assert s[[w.argmax(), np.argmax(w < 0), w.argmin()]] == approx([2**0.5 - 1, 3**0.5, 2**0.5 + 1], 0.01)
    assert classical_pumping(9.47e-5, 7e-3, 3.3e-6) * DAY == approx(1.73, abs=0.01)
    assert RoughLayer(9.47e-5, 1.6e-4).veering(0.1) == approx(8.6, abs=0.05)


def test_linear_spindown():
    assert (BASE.spindown_time, BASE.shutdown_time, BASE.beta) == approx((3.933e5, 3.906e5, 1.007), 1e-3)
    assert spindown.remaining(1e4) * 100 == approx(0.80, 0.01)
    assert BASE.transport(0, np.array([1, 4, 10]) * BASE.shutdown_time) == approx(
        [0.1082, 0.1507, 0.1743], abs=5e-4
    )
    m, interior = spindown.amplitudes([0.5, 1.4, 2.8, 5], 1)
    assert m == approx([0.5006, 0.2865, 0.1575, 0.0804], abs=5e-4)
    assert interior == approx([0.8371, 0.6679, 0.5194, 0.3957], abs=5e-4)
    tau = np.linspace(0.01, 8, 800)
    m, interior = spindown.amplitudes(tau, 1)
    assert spindown.amplitudes(tau, 0)[0] == approx(np.exp(-tau / 2))
    assert tau[np.argmax(m > np.exp(-tau / 2))] == approx(5, abs=0.2)
    assert tau[(interior - m).argmax()] == approx(1.4, abs=0.1)
    Q = BASE.potential_vorticity_change(0.1, tau)
    assert Q.max() == approx(9.4e-5, 0.05)
    assert tau[[Q.argmax(), np.argmax(Q < 0)]] == approx([0.3, 1.2], abs=0.1)


def test_nonlinear_spindown():
    assert spindown.homogeneous_asymmetry(1.4, 0.1) == approx((0.905, 0.937), abs=1e-3)
    assert 2 * spindown.correction(1.4, 1) / spindown.amplitudes(1.4, 1)[0] == approx(-0.18, abs=0.005)
    tau = np.linspace(0.01, 12, 1200)
    n = spindown.correction(tau, 1)
    assert tau[[n.argmin(), np.argmax(n > 0), n.argmax()]] == approx([0.5, 4.7, 8.3], abs=0.1)


@pytest.mark.parametrize(
    "N2, slope, printed",
    [
        (1e-5, 0.01, "102 10.2 2.7 28.4 5.2"),
        (2.5e-5, 0.01, "42 4.2 6.4 5.3 2.1"),
        (5e-5, 0.01, "22 2.2 12.3 1.7 1.1"),
        (1e-5, 0.02, "55 2.7 10.0 4.8 1.4"),
        (2.5e-5, 0.02, "24 1.2 22.6 1.2 0.61"),
    ],
)
def test_shelfbreak_scalings(N2, slope, printed):
    jet = Shelfbreak(1e-4, N2, slope, 0.1, 100, 5e-4)
    ours = (
        jet.arrested_height,
        jet.upwelling_width / 1e3,
        jet.upwelling * DAY,
        jet.arrest_time / PERIOD,
        jet.vorticity_time / PERIOD,
    )
    for value, text in zip(ours, printed.split(), strict=True):
        assert value == approx(float(text), abs=10.0 ** -len(text.partition(".")[2]))


def test_jet_time():
    assert Shelfbreak(1e-4, 5e-5, 0.01, 0.1, 100, 5e-4).jet_time(2.5e3) / PERIOD == approx(4.5, abs=0.1)
