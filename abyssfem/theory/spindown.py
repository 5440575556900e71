"""Stratified spindown over a slope: Benthuysen (2010), chapters 2 and 3.

The theory needs f > 0, a small slope Burger number and a Prandtl number near 1.
τ is time over the spindown time, and β the spindown time over the shutdown time.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.special import erfcx


@dataclass(frozen=True)
class Spindown:
    """The scales of a current V cos(x/`width`) over a `slope`."""

    f: float
    N2: float
    slope: float
    viscosity: float
    width: float
    prandtl: float = 1.0

    @property
    def ekman_depth(self) -> float:
        return math.sqrt(2 * self.viscosity / self.f)

    @property
    def prandtl_depth(self) -> float:
        return self.f * self.width / math.sqrt(self.N2)

    @property
    def burger(self) -> float:
        return self.N2 * (self.slope / self.f) ** 2

    @property
    def spindown_time(self) -> float:
        return self.prandtl_depth / (self.f * self.ekman_depth)

    @property
    def shutdown_time(self) -> float:
        return 1 / (self.prandtl * self.burger**2 * self.f)

    @property
    def beta(self) -> float:
        return self.spindown_time * self.prandtl * self.burger**2 * self.f

    @property
    def steady_transport(self) -> float:
        """κ/θ, at which every start ends."""
        return self.viscosity / (self.prandtl * self.slope)

    def transport(self, current: float, time: ArrayLike) -> np.ndarray:
        """The upslope transport under a uniform `current`."""
        left = remaining(np.asarray(time) / self.shutdown_time)
        return self.steady_transport * (1 - left) - self.ekman_depth * current / 2 * left

    def potential_vorticity_change(self, current: float, tau: ArrayLike) -> np.ndarray:
        """ΔQ between the isopycnals that meet the floor at x/L = 3π/4 and 5π/4. It holds for β near 1."""
        m, interior = amplitudes(tau, self.beta)
        size = (1 + self.prandtl * self.burger) * self.width**2 * math.sqrt(self.N2) * self.f**2
        size *= math.sqrt(self.ekman_depth / (self.prandtl_depth * self.prandtl))
        ratio = self.ekman_depth * current / (2 * self.steady_transport)
        diffused = np.pi / 2 * (1 - remaining(self.beta * np.asarray(tau)))
        return size * (math.sqrt(2 / self.beta) * ratio * (interior - m) - diffused)


def remaining(time: ArrayLike) -> np.ndarray:
    """G, the share of a uniform current's Ekman transport that is left after `time` shutdown times."""
    return erfcx(np.sqrt(np.asarray(time) / 2))


def amplitudes(tau: ArrayLike, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """m and I: the linear amplitudes of the pumping, and of the interior current at the floor."""
    if not 0 <= beta < 4:
        raise ValueError(f"beta = {beta} must be from 0 to below 4.")
    a = complex(math.sqrt(beta), math.sqrt(4 - beta)) / math.sqrt(8)
    e = erfcx(a * np.sqrt(tau))
    return (a * e).imag / a.imag, 1 + ((1 - e) / a).imag / (2 * a.imag)


def homogeneous_asymmetry(tau: ArrayLike, rossby: float) -> tuple[np.ndarray, np.ndarray]:
    """Cyclone over anticyclone, in pumping and in vorticity, for unstratified water over a flat floor."""
    decay = np.exp(-np.asarray(tau) / 2)
    pumping, vorticity = rossby * (13 / 20 - 3 / 10 * decay), rossby * 13 / 20 * (1 - decay)
    return (1 - pumping) / (1 + pumping), (1 - vorticity) / (1 + vorticity)


def correction(tau: ArrayLike, beta: float) -> np.ndarray:
    """n, the first correction to m by the advection of buoyancy: R_w = (m + 2μn)/(m − 2μn)."""
    end, count, root = float(np.max(tau)), 150, math.sqrt(beta)
    xi = 6 * math.sqrt(max(end, 1)) * np.linspace(0, 1, count) ** 2
    volume = np.diff(np.concatenate([[0], (xi[1:] + xi[:-1]) / 2, xi[-1:]]))

    def diffusion(U: np.ndarray, gradient: float) -> np.ndarray:
        return np.diff(np.diff(U) / np.diff(xi), prepend=gradient, append=0) / (2 * volume)

    def rates(time: float, state: np.ndarray) -> np.ndarray:
        first, second = state[:count], state[count:-1]
        m, n = float(amplitudes(time, beta)[0]), state[-1] + root * second[0]
        advected = diffusion(second, n - m * first[0] / 2) - m / 4 * np.gradient(first, xi)
        return np.concatenate([diffusion(first, m), advected, [-n]])

    solution = solve_ivp(
        rates, (0, end), np.zeros(2 * count + 1), "BDF", dense_output=True, rtol=1e-6, atol=1e-9
    )
    state = solution.sol(tau)
    return state[-1] + root * state[count]
