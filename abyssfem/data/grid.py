"""Depths held in memory: along a line, or on a rectangular grid."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike


@dataclass(eq=False)
class Transect:
    """Depth (positive down, land <= 0) against ascending distance, both in metres."""

    distance: np.ndarray
    depth: np.ndarray
    lon: np.ndarray | None = None
    lat: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    filled: int = 0
    """How many of a table's depths were missing, and interpolated."""


@dataclass(eq=False)
class DepthGrid:
    """`depth[y, x]` (metres, positive down, land <= 0) on ascending axes, in degrees or metres."""

    x: np.ndarray
    y: np.ndarray
    depth: np.ndarray
    geographic: bool
    notes: list[str] = field(default_factory=list)

    def sample(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Bilinear depths. A point outside takes the value at the edge."""
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        axis, depth = self.x, self.depth
        if self.geographic:
            axis, depth = close_circle(axis, depth)
            x = nearest_turn(x, axis)
        return interpolate((self.y, axis), depth, (y, x))


def interpolate(axes: tuple[np.ndarray, ...], values: np.ndarray, at: tuple[np.ndarray, ...]) -> np.ndarray:
    """Multilinear interpolation that holds the edge's value outside."""
    from scipy.ndimage import map_coordinates

    index = [np.interp(p.ravel(), axis, np.arange(len(axis))) for axis, p in zip(axes, at, strict=True)]
    return map_coordinates(values, index, output=float, order=1, mode="nearest").reshape(at[0].shape)


def beyond(axis: np.ndarray, points: np.ndarray, cells: float = 1.0) -> np.ndarray:
    """Which points lie more than `cells` steps past the ends of an axis."""
    low, high = axis[0] - cells * (axis[1] - axis[0]), axis[-1] + cells * (axis[-1] - axis[-2])
    return ~((points >= low) & (points <= high))


def nearest_turn(lon: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Longitudes moved by whole turns to lie on `axis`, or as near it as they can."""
    return lon - 360 * np.round((lon - (axis[0] + axis[-1]) / 2) / 360)


def is_global(lon: np.ndarray) -> bool:
    """Whether ascending longitudes go all the way round."""
    return bool(lon[0] + 360 - lon[-1] < 1.5 * np.diff(lon).max())


def close_circle(lon: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A global field with its first column repeated, so that it interpolates across the seam."""
    if lon[-1] - lon[0] >= 360 or not is_global(lon):
        return lon, values
    return np.append(lon, lon[0] + 360), np.concatenate([values, values[..., :1]], axis=-1)
