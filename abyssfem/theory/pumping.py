"""The Ekman layer whose viscosity is 0.4 u* z: Cushman-Roisin and Malačič (1997).

Horizontal vectors are complex, u + iv.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import kv

KARMAN = 0.4


@dataclass(frozen=True)
class RoughLayer:
    """The layer over a floor of the given `roughness` height. A `frozen` λ does not follow the speed."""

    f: float
    roughness: float
    frozen: float | None = None

    def cotangent(self, speed: ArrayLike) -> np.ndarray:
        """λ, the cotangent of the veering angle. It is zero below a surface Rossby number of 31.2."""
        if self.frozen is not None:
            return np.full(np.shape(speed), self.frozen)
        rossby = np.maximum(np.abs(speed) / (abs(self.f) * self.roughness), 1.0)
        level = np.maximum(np.log(2 * KARMAN**2 * rossby / np.pi) - 2 * np.euler_gamma, 0)
        value = level / 2
        for _ in range(8):
            value -= (np.pi / 2 * value + np.log1p(value**2) / 2 - level) / (
                np.pi / 2 + value / (1 + value**2)
            )
        return value

    def veering(self, speed: ArrayLike) -> np.ndarray:
        """The angle of the stress to the left of the current, in degrees."""
        return np.sign(self.f) * np.degrees(np.arctan2(1, self.cotangent(speed)))

    def friction_velocity(self, speed: ArrayLike) -> np.ndarray:
        return 2 * KARMAN * np.abs(speed) / (np.pi * np.hypot(1, self.cotangent(speed)))

    def stress(self, current: ArrayLike) -> np.ndarray:
        """The stress on the floor, over density."""
        size = 2 * KARMAN / np.pi * self.friction_velocity(current)
        return size * np.asarray(current) / (self.cotangent(current) - 1j * np.sign(self.f))

    def transport(self, current: ArrayLike) -> np.ndarray:
        """The integral over height of the velocity less `current`."""
        return 1j * self.stress(current) / self.f

    def velocity(self, current: complex, z: ArrayLike) -> np.ndarray:
        """The velocity at `z`, which is the roughness height on the floor."""
        zeta = self.f * np.asarray(z) / (KARMAN * self.friction_velocity(current))
        deficit = 4 / np.pi * kv(0, 2 * np.sqrt(1j * zeta)) / (self.cotangent(current) - 1j * np.sign(self.f))
        return current * (1 - deficit)

    def thickness(self, speed: float) -> float:
        """The height at which the velocity is within 5% of the current."""
        scale = float(self.friction_velocity(speed)) / abs(self.f)
        return brentq(lambda z: abs(self.velocity(speed, z) / speed - 1) - 0.05, 1e-6 * scale, 20 * scale)

    def vorticity_pumping(self, speed: ArrayLike, vorticity: ArrayLike) -> np.ndarray:
        """w₁, the part of the pumping that a classical layer with the local viscosity would give."""
        cotangent = self.cotangent(speed)
        K = 4 * KARMAN**2 / (np.pi**2 * (1 + cotangent**2) ** 1.5 * self.f)
        return K * cotangent * np.abs(speed) * np.asarray(vorticity)


def pumping(
    transport: Callable[[Any], Any], current: Callable[[Any], Any], at: ArrayLike, step: float = 1.0
) -> np.ndarray:
    """w = −∇·T at the points x + iy, for any law `transport(current)` and any flow `current(x + iy)`."""
    at = np.asarray(at)
    along_x, along_y = (transport(current(at + d)) - transport(current(at - d)) for d in (step, 1j * step))
    return -(np.real(along_x) + np.imag(along_y)) / (2 * step)


def classical_pumping(f: float, viscosity: float, vorticity: ArrayLike) -> np.ndarray:
    """w under a constant viscosity."""
    return np.sign(f) * np.sqrt(viscosity / (2 * abs(f))) * np.asarray(vorticity)
