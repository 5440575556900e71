"""Values on the triangles of another model's mesh."""

from collections.abc import Callable

import numpy as np


def interpolator(
    points: np.ndarray, triangles: np.ndarray, values: np.ndarray, outside: float = np.nan
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function of x and y that is linear within each triangle, and `outside` where there is none."""
    import shapely

    corners = points[triangles]
    tree = shapely.STRtree(shapely.polygons(corners))

    def at(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        places = np.column_stack([x.ravel(), y.ravel()])
        found = np.full(len(places), outside)
        for start in range(0, len(places), 100_000):
            # The triangles whose bounding boxes hold each place, and its barycentric weights in them.
            part = places[start : start + 100_000]
            place, cell = tree.query(shapely.points(part))
            a, b = (np.roll(corners[cell], shift, axis=1) - part[place, None] for shift in (-1, -2))
            with np.errstate(all="ignore"):
                weights = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
                weights /= weights.sum(axis=1, keepdims=True)
                hit = weights.min(axis=1) > -1e-9
            found[start + place[hit]] = (weights[hit] * values[triangles[cell[hit]]]).sum(axis=1)
        return found.reshape(x.shape)

    return at
