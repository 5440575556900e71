"""Short names for arrays, by which a resumed run knows its inputs again."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike


def digest(*arrays: ArrayLike) -> str:
    """The values to seven digits of the largest, so that another machine's round-off changes nothing.

    Checkpoints hold these, so the recipe is part of their format.
    """
    total = hashlib.sha256()
    for array in arrays:
        values = np.asarray(array, float)
        known = np.isfinite(values)
        size = np.abs(values[known]).max(initial=0) or 1.0
        steps = np.rint(np.where(known, values / size, 2) * 2**24)
        total.update(np.array(size, "<f4").tobytes() + steps.astype("<i4").tobytes())
    return total.hexdigest()[:16]
