"""A manufactured flow over a hill, which holds only under the layer's law of docs/basin.md.

The pressure and buoyancy on the floor are chosen. The law gives M from them, and M gives the floor's b_z.
A wind returns what the flow carries, and a sponge supplies the buoyancy that it takes.
Horizontal vectors are complex numbers, so that k× is a factor i.
"""

import numpy as np
from cases import N2, F, rms, run
from numpy.polynomial import Polynomial

import abyssfem as ab
from abyssfem.units import DAY

# The mixing is strong so that the layer matters as much as the interior, and r reaches 1.4.
LENGTH, KAPPA, NU, RATE = 2e5, 0.1, 1.0, 1 / (3 * DAY)
# Cubics in height/depth that carry the floor's b′ and its b′_z, and vanish with their slopes at the surface.
VALUE, SLOPE = Polynomial([1, 0, -3, 2]), Polynomial([0, 1, -2, 1])


def grad(field, x, y, *z):
    return sum(
        step * (field(x + step.real, y + step.imag, *z) - field(x - step.real, y - step.imag, *z))
        for step in (50, 50j)
    ) / (2 * 50**2)


def div(field, *at):
    return grad(lambda *at: np.conj(field(*at)), *at).real


def dz(field, x, y, z):
    return field(x, y, z + 0.5) - field(x, y, z - 0.5)


def dot(a, b):
    return (a * np.conj(b)).real


def hill(x, y):
    return (np.cos(np.pi * x / LENGTH) * np.cos(np.pi * y / LENGTH)) ** 2


def depth(x, y):
    return 4000 - 1800 * hill(x, y)


def crossing_pressure(x, y):
    """The part of the floor's pressure that is not a function of the depth."""
    return 0.15 * hill(x, y) ** 2 * (1 - hill(x, y)) * x / 5e4


def floor_pressure(x, y):
    return crossing_pressure(x, y) - 0.07 * hill(x, y)


def floor_anomaly(x, y):
    return 5e-5 * hill(x, y) ** 2 * (1 - hill(x, y)) * y / 5e4


def layer(x, y):
    """M, and the b_z on the floor that carries M·∇b away."""
    deeper = grad(depth, x, y)
    b_xi = grad(floor_anomaly, x, y) - N2 * deeper
    u = 1j * (grad(floor_pressure, x, y) + floor_anomaly(x, y) * deeper) / F
    u_c = deeper * dot(u, deeper) / (abs(deeper) ** 2 + 1e-30)
    r = (1 + NU / KAPPA * np.maximum(0, -dot(deeper, b_xi) / F**2)) ** 0.25
    M = np.sqrt(2 * NU / abs(F)) / 2 * (-u / r + np.sign(F) * 1j * (r * (u - u_c) + u_c / r**3))
    return M, dot(M, b_xi) / KAPPA


def b(x, y, z, integrals=0):
    """b′, or its integral up from the floor."""
    H = depth(x, y)
    value, slope = (shape.integ(integrals)(1 + z / H) for shape in (VALUE, SLOPE))
    return H**integrals * (floor_anomaly(x, y) * value + H * (layer(x, y)[1] - N2) * slope)


def p(x, y, z):
    return floor_pressure(x, y) + b(x, y, z, 1)


def chi(x, y, z):
    return NU * grad(b, x, y, z) / F**2


def below(x, y, z):
    """The transport below z, less a part that has no divergence and does not cross the walls."""
    geostrophic = -1j * crossing_pressure(x, y) * grad(depth, x, y) / F
    return layer(x, y)[0] + geostrophic + chi(x, y, z) - chi(x, y, -depth(x, y))


def stress(x, y):
    return -1025j * F * below(x, y, 0 * x)


def target(x, y, z):
    u, w = 1j * grad(p, x, y, z) / F + dz(chi, x, y, z), -div(below, x, y, z)
    mixing = KAPPA * dz(lambda *at: dz(b, *at), x, y, z)
    source = dot(u, grad(b, x, y, z)) + w * (N2 + dz(b, x, y, z)) - mixing
    return N2 * z + b(x, y, z) + source / RATE


def errors(cells):
    """RMS errors of b′, of the floor's pressure about its mean, and of M on the hill."""
    state = run(
        ab.Basin(depth, size=[LENGTH, LENGTH], resolution=LENGTH / cells, layers=cells // 5),
        "100 days",
        step="20 days",
        output_every="100 days",
        diffusivity=KAPPA,
        viscosity=NU,
        wind=(lambda x, y: stress(x, y).real, lambda x, y: stress(x, y).imag),
        sponges=[ab.Sponge(RATE, target)],
        # Too weak to act, but they keep the forms that other tests compile.
        convection=1e-30,
        stabilisation=1e-30,
    ).isel(time=-1)
    at = state.x.values, state.y.values
    pressure, wanted = state.pressure.values[0], floor_pressure(*at)
    # The output's M is an average of cells, which is one-sided on the walls.
    M, inner = layer(*at)[0], hill(*at) > 0.1
    gap = state.bl_transport_x.values + 1j * state.bl_transport_y.values - M
    return np.array(
        [
            rms(state.b_anomaly, b(*at, state.z.values)),
            rms(pressure - pressure.mean(), wanted - wanted.mean()),
            np.linalg.norm(gap[inner]) / np.linalg.norm(M[inner]),
        ]
    )


def test_the_flow_and_its_layer_converge_at_second_order():
    coarse, fine = errors(15), errors(30)
    assert (np.log2(coarse / fine) > 1.85).all()
    assert (fine < [0.004, 0.018, 0.03]).all()
