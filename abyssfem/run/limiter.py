"""Keeps a tracer's written values within the bounds that its exact solution obeys.

High-order elements ring round a patch or front that is barely resolved. The nearest field that is within
the bounds and has the same total is nearer to the exact one too, since that has both properties. Only what
is written is limited: done at every step, it would add up to a diffusion.
"""

import numpy as np
from scipy.optimize import brentq

from abyssfem._firedrake import MPI
from abyssfem.config.fields import Field
from abyssfem.domains.geometry.base import Geometry
from abyssfem.equations.coefficients import Scalar

# Shares of the run at which forcing is sampled. Steps of the golden ratio fall in with no period.
_TIMES = np.append(np.arange(200) * 0.6180339887498949 % 1, 1)


class Limiter:
    """For the tracer `c`, which starts from `anomaly`. `is_open` is whether water enters with its profile.

    `worst` is the furthest that the tracer has been out of bounds, as a share of its range.
    """

    def __init__(self, geometry: Geometry, c: Scalar, anomaly: np.ndarray, is_open: bool) -> None:
        self._geometry, self._given, self._comm = geometry, c.settings, geometry.mesh.comm
        self._profile, self.worst = np.array(c.profile.dat.data_ro), 0.0
        restored = is_open or any(each.target is None for each in c.settings.restoring)
        self._start = self._range(np.append(self._profile + anomaly, self._profile if restored else []))
        if geometry.grid.tilt and np.ptp(self._range(self._profile)):
            # An endless slope brings ever new values of the profile.
            self._start = np.array([-np.inf, np.inf])

    def _range(self, values: np.ndarray) -> np.ndarray:
        extremes = np.array([(-values).max(initial=-np.inf), values.max(initial=-np.inf)])
        self._comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
        return extremes * [-1, 1]

    def _range_until(self, field: Field, time: float) -> np.ndarray:
        places, times = self._geometry.places, time * _TIMES if "t" in field.uses else [0.0]
        return self._range(np.concatenate([self._range(field(places, t)) for t in times]))

    def bounds(self, time: float) -> tuple[float, float]:
        given = self._given
        targets = [
            self._range_until(each.target, time) for each in given.restoring if each.target is not None
        ]
        known = np.concatenate([self._start, *targets])
        low, high = known.min(), known.max()
        if given.source:
            least, most = self._range_until(given.source, time)
            if "t" in given.source.uses:
                least, most = -np.inf if least < 0 else 0, np.inf if most > 0 else 0
            low, high = low + min(least, 0) * (time or 1e-300), high + max(most, 0) * (time or 1e-300)
        if given.surface and given.surface.flux:
            least, most = self._range_until(given.surface.flux, time)
            low, high = -np.inf if least < 0 else low, np.inf if most > 0 else high
        return low, high

    def __call__(self, anomaly: np.ndarray, time: float) -> np.ndarray:
        """`anomaly`, shifted by one constant and then clipped."""
        values, (low, high) = self._profile + anomaly, self.bounds(time)
        least, most = self._range(values)
        beyond = max(low - least, most - high)
        if beyond <= 1e-12 * max(abs(least), abs(most)):
            return anomaly

        def gain(shift: float) -> float:
            return self._comm.allreduce(
                self._geometry.weights @ (np.clip(values + shift, low, high) - values)
            )

        reach = 2 * (most - least + beyond)
        if gain(-reach) * gain(reach) >= 0:
            # The total itself is at a bound, as for a tracer that is uniform but for round-off.
            return anomaly
        self.worst = max(self.worst, beyond / (most - least))
        shift = brentq(gain, -reach, reach, xtol=1e-15 * reach)
        return np.clip(values + shift, low, high) - self._profile
