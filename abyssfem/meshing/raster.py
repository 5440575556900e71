"""Fields on a regular grid in metres: depths on their way to a mesh, and the cell sizes wanted."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

# How fast cells may grow with distance. Faster growth gives poor triangles.
GROWTH = 0.25


@dataclass(frozen=True)
class Raster:
    """Values at [y, x]. If `periodic`, the last column repeats the first."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    periodic: bool = False

    @property
    def steps(self) -> tuple[float, float]:
        """The spacing in x and in y."""
        return float(self.x[1] - self.x[0]), float(self.y[1] - self.y[0])

    def holding(self, values: np.ndarray) -> "Raster":
        """Other values on the same grid."""
        return replace(self, values=values)

    def indices(self, points: np.ndarray) -> np.ndarray:
        """The fractional (row, column) of each point, as (2, n)."""
        return ((points - [self.x[0], self.y[0]]) / self.steps).T[::-1]

    def at(self, points: np.ndarray) -> np.ndarray:
        """Bilinear values at (n, 2) points."""
        return ndimage.map_coordinates(self.values, self.indices(points), order=1, mode="nearest")

    def smoothed(self, sigma: float, weight: np.ndarray) -> "Raster":
        """The weighted Gaussian mean. Values of no weight, such as land, have no say in it."""
        columns = slice(-1 if self.periodic else None)
        # Beyond a few widths of the grid every Gaussian gives the plain mean.
        cells = np.minimum(sigma / np.array(self.steps[::-1]), 2 * np.array(self.values.shape))
        modes = ["constant", "wrap" if self.periodic else "constant"]
        total, norm = (
            ndimage.gaussian_filter(field[:, columns].astype(float), cells, mode=modes)
            for field in (self.values * weight, weight)
        )
        reached = norm > 0
        nearest = ndimage.distance_transform_edt(~reached, return_distances=False, return_indices=True)
        mean = (total / np.where(reached, norm, 1))[tuple(nearest)]
        return self.holding(np.hstack([mean, mean[:, :1]]) if self.periodic else mean)

    def gradient(self) -> tuple["Raster", "Raster"]:
        """The derivatives in x and in y."""
        along_y, along_x = np.gradient(self.values, *self.steps[::-1])
        return self.holding(along_x), self.holding(along_y)

    def slope(self) -> np.ndarray:
        """The size of the gradient."""
        along_x, along_y = self.gradient()
        return np.hypot(along_x.values, along_y.values)


def graded(size: Raster) -> Raster:
    """The largest cell sizes that are within `size` and grow no faster than GROWTH."""
    dx, dy = (GROWTH * step for step in size.steps)
    diagonal = np.hypot(dx, dy)
    width = len(size.x)
    h = np.hstack([size.values[:, :-1]] * 2 + [size.values]) if size.periodic else size.values.copy()
    if size.periodic:
        h[:, :: width - 1] = size.values[:, [0, -1]].min(axis=1, keepdims=True)
    ramp = dx * np.arange(h.shape[1])
    for view in (h, h[::-1, ::-1]):
        for j, row in enumerate(view):
            if j:
                np.minimum(row, view[j - 1] + dy, out=row)
                np.minimum(row[1:], view[j - 1, :-1] + diagonal, out=row[1:])
                np.minimum(row[:-1], view[j - 1, 1:] + diagonal, out=row[:-1])
            row[:] = np.minimum.accumulate(row - ramp) + ramp
    return size.holding(h[:, width - 1 : 2 * width - 1] if size.periodic else h)


def count_nodes(size: Raster, water: np.ndarray) -> float:
    """About how many nodes equilateral triangles of these sizes need to cover the mask `water`."""
    dx, dy = size.steps
    shore = water & ~ndimage.binary_erosion(water)
    with np.errstate(over="ignore"):
        inner = 2 / np.sqrt(3) * np.sum((np.sqrt(dx * dy) / size.values[water]) ** 2)
        return float(inner + 0.7 * np.sum(np.sqrt(dx * dy) / size.values[shore]))
