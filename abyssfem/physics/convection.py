"""Convective mixing, for UFL and NumPy alike."""

from typing import Any

import numpy as np


def onset(N2: np.ndarray) -> np.ndarray:
    """The instability at which mixing has half its strength: the initial stratification, reversed."""
    return np.maximum(N2, 1e-8)


def convective_diffusivity(strength: Any, N2: Any, onset: Any) -> Any:
    """Zero in stable water, and rising towards `strength` as the square of the instability.

    Water by the floor is all but neutral, and Newton's method stalls on any sharper start.
    """
    instability = (abs(N2) - N2) / 2
    return strength * instability**2 / (instability**2 + onset**2)
