"""Layers for a column or section, where a closure or a log layer may ask for its own."""

import numpy as np

from abyssfem.domains.lattice import Columns, Medium
from abyssfem.domains.levels import PROFILES, layer_edges


def degree(medium: Medium) -> int:
    """Linear layers follow the sharp top of a mixed layer, at which cubic ones would ring."""
    return 1 if medium.sharp else PROFILES.degree


def edges(columns: Columns, medium: Medium, layers: int | None) -> np.ndarray:
    """The heights of the layers' faces in each column, from 0 to the depth."""
    layers = layers and max(2, layers)
    if medium.floor_scale is None:
        return layer_edges(columns, medium, PROFILES, layers)

    # The mixing at rest says nothing of what is to come, so the layers simply grow geometrically.
    half = np.append(0, np.geomspace(1e-3 * min(medium.floor_scale / columns.depth.max(), 1), 0.5, 2000))
    height = columns.depth[:, None] * np.append(half, 1 - half[-2::-1])
    count = np.log1p(height / medium.floor_scale)
    if medium.surface_forced:
        count -= np.log1p((height[:, -1:] - height) / (10.0 if medium.windy else 100.0))
    growth = 0.25 if not medium.sharp else 0.02 if len(height) == 1 else 0.15
    layers = layers or max(4, int(np.ceil(np.ptp(count, axis=1).max() / growth)))
    return np.array(
        [np.interp(np.linspace(n[0], n[-1], layers + 1), n, s) for n, s in zip(count, height, strict=True)]
    )
