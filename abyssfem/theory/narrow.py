"""A narrow stratified current on a slope: the scales and idealised model of Chapman (2000)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded


class Scales(NamedTuple):
    width: float
    thickness: float
    speed: float


def scales(f: float, N: float, slope: float, flux: float) -> Scales:
    """W*, δ* and U* of a current that carries `flux` (m²/s) per metre of depth. None depends on the drag."""
    thickness = np.sqrt(abs(f) * flux) / N
    return Scales(thickness / slope, thickness, flux * slope / thickness)


def march(half_width: float, distance: float = 1.0, eta: float = 0.02) -> tuple[np.ndarray, np.ndarray]:
    """The mixed layer's thickness against y, at `distance` downstream of a top-hat inflow.

    Lengths are in W*, δ* and L* = fαW*²/r. With q the pressure at the bed and u the flow there,

        u = −(q_y + δ),    q_x + u_y = 0,    (δu + η) δ_x = (δ q_x + u)(1 − δ_y)

    where `eta` keeps the last equation regular as δu vanishes.
    """
    y, dy = np.linspace(-3, 3, 601, retstep=True)
    # q is on the faces between the points y, and is held at both ends.
    q = -np.clip((np.append(y - dy / 2, y[-1] + dy / 2) + half_width) / (2 * half_width), 0, 1)
    delta, q_x, x = np.zeros_like(y), np.zeros_like(q), 0.0
    while x < distance:
        u = -(np.diff(q) / dy + delta)
        growth = (delta * (q_x[1:] + q_x[:-1]) / 2 + u) / (delta * np.maximum(u, 0) + eta)
        dx = min(0.4 * dy / np.abs(growth).max(), 2e-3)
        rise = np.diff(delta, prepend=0, append=0) / dy
        delta = np.maximum(delta + dx * growth * (1 - np.where(growth > 0, rise[:-1], rise[1:])), 0)
        bands = np.outer([-1, 2 + dy**2 / dx, -1], np.ones(len(y) - 1))
        q_x[1:-1] = solve_banded((1, 1), bands, np.diff(np.diff(q) + dy * delta)) / dx
        q, x = q + dx * q_x, x + dx
    return y, delta
