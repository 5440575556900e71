"""The shutdown of an Ekman layer on a slope: MacCready and Rhines (1993)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded


@dataclass(frozen=True)
class Slope:
    """A uniform, gentle `slope` under the stratification `N2`."""

    f: float
    N2: float
    slope: float

    @property
    def burger(self) -> float:
        """S = (Nα/f)²."""
        return self.N2 * (self.slope / self.f) ** 2

    @property
    def period(self) -> float:
        """That of the ringing after a sudden start."""
        return 2 * math.pi / (abs(self.f) * math.sqrt(1 + self.burger))

    @property
    def time_scale(self) -> float:
        """τ₀ = |f|/(Nα)². The current V is arrested once the layer has moved V τ₀ across the slope."""
        return 1 / (abs(self.f) * self.burger)

    def ekman_depth(self, viscosity: float) -> float:
        return math.sqrt(2 * viscosity / abs(self.f))

    def arrested_height(self, current: float) -> float:
        """The height over which a mixed layer's thermal wind cancels `current`."""
        return abs(self.f * current / (self.N2 * self.slope))

    def shutdown_time(self, height: np.ndarray | float, viscosity: float) -> np.ndarray | float:
        """−M/(dM/dt) = (2H/δ) τ₀, for a mixed layer of the given `height`."""
        return 2 * height / self.ekman_depth(viscosity) * self.time_scale

    def slab_time(self, drag_coefficient: float) -> float:
        """The decay time of a slab layer under quadratic drag."""
        beta = drag_coefficient * math.sqrt(self.N2 / 2) / abs(self.f)
        return self.time_scale * (1 + beta) * (1 + 2 * beta) / (math.sqrt(beta) * (2 + beta))

    def steady(
        self, height: np.ndarray, viscosity: float, diffusivity: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """u, v and the buoyancy anomaly of Thorpe's (1987) steady layer, which carries κ/α."""
        prandtl = viscosity / diffusivity
        q = (1 + prandtl * self.burger) ** 0.25 / self.ekman_depth(viscosity)
        wave = np.exp((1j - 1) * q * np.asarray(height))
        far = -self.f / (prandtl * self.slope * q)
        return 2 * q * diffusivity / self.slope * wave.imag, far * (1 - wave.real), self.N2 / q * wave.real

    def slow_diffusion(
        self,
        current: float,
        time: np.ndarray,
        height: np.ndarray,
        viscosity: np.ndarray,
        prandtl: float = 1.0,
    ) -> np.ndarray:
        """v at the last `time`, if it stays in thermal-wind balance (their equation 4.4).

        `viscosity` is given by time and by layer, between the nodes at `height`.
        """
        S, gap = self.burger, np.diff(height)
        speed, shear = (1 / prandtl + S) / (1 + S), self.f * S / (prandtl * self.slope * (1 + S))
        volume = np.append(gap[:-1] + gap[1:], gap[-1]) / 2
        v = np.full(len(gap), float(current))
        for step, nu in zip(np.diff(time), (viscosity[1:] + viscosity[:-1]) / 2, strict=True):
            link = step * speed * nu / gap
            above = np.append(link[1:], 0)
            source = -step * shear * np.diff(nu, append=nu[-1])
            v = solve_banded((1, 1), [-link, volume + link + above, -above], volume * v + source)
        return np.append(0, v)
