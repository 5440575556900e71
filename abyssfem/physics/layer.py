"""The laws of the effective boundary layer, for UFL and NumPy alike.

Under any drag law, a flow u at the top of the layer drives the transport

    δ/(1 + g²) [−u/r + g sign(f) k×(r u_a + u_c/r³)]

with u_a along the isobath and u_c across it. Without slip g = 1, and on a flat floor r = 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abyssfem.physics.drag import FloorLaw, LinearDrag, RoughFloor

KARMAN = 0.4


class Ekman(NamedTuple):
    delta: Any
    g: Any
    r: Any


def positive_part(value: Any) -> Any:
    return (value + abs(value)) / 2


def _log(value: Any) -> Any:
    if isinstance(value, np.ndarray | float):
        return np.log(value)
    import ufl

    return ufl.ln(value)


def arrest(burger: Any, kappa: Any, nu: Any) -> Any:
    """1 + μϱ: how much buoyancy on a slope holds back the layer. The floor on κ keeps μ finite."""
    return 1 + positive_part(burger) * nu / (kappa + 1e-30)


def ekman(law: FloorLaw, rate: Any, nu: Any, arrested: Any, speed_squared: Any = 0.0) -> Ekman:
    """The layer's shape. Its thickness is 1/q = δ/r. Only a rough floor needs the speed above it."""
    if isinstance(law, RoughFloor):
        return _turbulent(law, rate, speed_squared)
    delta, r = (2 * nu / rate) ** 0.5, arrested**0.25
    return Ekman(delta, 1.0 if law is None else 1 + 2 * nu * r / (delta * law.coefficient), r)


def _turbulent(law: RoughFloor, rate: Any, speed_squared: Any) -> Ekman:
    """g is the λ of Cushman-Roisin and Malačič, which solves (π/2) λ + ½ ln(1 + λ²) = `level`."""
    speed = (speed_squared + law.background**2) ** 0.5
    level = _log(2 * KARMAN**2 / math.pi * speed / (rate * law.roughness)) - 2 * np.euler_gamma
    # The law needs a layer far thicker than the roughness; short of that, λ stays at 1.
    level = 1.917 + positive_part(level - 1.917)
    g = 0.535 * level
    for _ in range(3):
        g = (level - _log(1 + g**2) / 2) * 2 / math.pi
    friction_velocity = 2 * KARMAN * speed / (math.pi * (1 + g**2) ** 0.5)
    return Ekman(2 * KARMAN * friction_velocity / (math.pi * rate), g, 1.0)


def friction_velocity(law: Any, rate: float, speed_squared: float) -> float:
    """u* over a rough floor, under a steady current."""
    return _turbulent(law, rate, speed_squared).delta * math.pi * rate / (2 * KARMAN)


def cross_slope_transport(net: Any, b_along_floor: Any, f: Any, nu: Any, arrested: Any) -> Any:
    """M = (U + ν b_ξ/f²)/(1 + μϱ), when nothing varies along the slope. It holds under any drag law."""
    return (net + nu * b_along_floor / f**2) / arrested


def floor_velocity(law: FloorLaw, transport: Any, net: Any, f: Any, nu: Any, arrested: Any) -> Any:
    """The interior's along-slope flow at the floor, when nothing varies along the slope.

    The stress on the floor is −fU. Without slip the result is −fM/(qν).
    """
    if isinstance(law, RoughFloor):
        # The stress is nearly quadratic in the flow, so a geometric mean of iterates converges at once.
        speed = (abs(f * net) / 2e-3 + 1e-20) ** 0.5
        for _ in range(4):
            delta, g, _ = _turbulent(law, abs(f), speed**2)
            flow = -f / abs(f) * net * (1 + g**2) / (g * delta)
            speed = (speed * abs(flow) + 1e-20) ** 0.5
        return flow
    delta, g, r = ekman(law, abs(f), nu, arrested)
    flow = -f * transport * delta / (2 * r * nu) * (1 + 1 / g)
    return flow - f * net / law.coefficient if isinstance(law, LinearDrag) else flow
