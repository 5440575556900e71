"""Rules for depths that generated meshes and mesh files share."""

from collections.abc import Callable

import numpy as np

from abyssfem.errors import InputError

Depth = Callable[[np.ndarray, np.ndarray], np.ndarray]

COAST_DEPTH = 500.0


def evaluate(depth: Depth, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A user's formula at these points, which must be finite."""
    with np.errstate(all="ignore"):
        values = np.broadcast_to(np.asarray(depth(x, y), dtype=float), x.shape).copy()
    if (bad := ~np.isfinite(values)).any():
        raise InputError(
            f"`depth` is not finite at x = {x[bad][0]:.6g} m, y = {y[bad][0]:.6g} m. "
            "Give a depth that is finite over the whole domain, and zero or negative on land."
        )
    return values


def choose_min_depth(depth: np.ndarray, min_depth: float | None) -> tuple[float, list[str]]:
    """The least depth to allow, which is zero if a floor that is wet everywhere may stay as it is."""
    deepest = float(depth.max())
    if deepest <= 0:
        raise InputError("`depth` is nowhere above zero, so there is no water. Give depths positive down.")
    if min_depth and min_depth >= deepest * (1 + 1e-9):
        raise InputError(
            f"`depth` is at most {deepest:.4g} m, so no water is deeper than min_depth = {min_depth:g} m. "
            "Give a smaller `min_depth`."
        )
    if min_depth:
        return min_depth, []
    if depth.min() > 1e-5 * deepest:
        return 0.0, []
    chosen = min(COAST_DEPTH, float(f"{deepest / 20:.1g}"))
    return chosen, [f"The depth falls to zero, so min_depth was set to {chosen:g} m."]


def join_ends(depth: np.ndarray, west: np.ndarray, east: np.ndarray) -> list[str]:
    """Give the `east` entries of a channel's depths the `west` values, if they are nearly that already."""
    step = float(np.abs(depth[west] - depth[east]).max())
    if step > 0.01 * depth.max():
        raise InputError(
            f"`depth` differs by up to {step:.4g} m between the west and east ends of the channel. "
            "Give a depth that repeats in x, or leave out `periodic`."
        )
    depth[east] = depth[west]
    if step < 1e-6 * depth.max():
        return []
    return [f"The east end took the depths of the west end, a change of up to {step:.2g} m."]
