"""Derivatives and integrals of nodal values, through local polynomials.

A polynomial through the nearest nodes spans cells, so it is smoother and more accurate than the
elements' own derivative.
"""

import numpy as np
from numpy.polynomial import polynomial


def stencils(
    nodes: np.ndarray, at: np.ndarray, *, points: int, derivative: int = 0, period: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The indices and weights of `nodes` that give the value or first derivative at each of `at`.

    With a `period`, `nodes` must not repeat their first.
    """
    count = len(nodes)
    points = min(points, count)
    after = np.searchsorted(nodes, at - 1e-9 * np.ptp(nodes))
    first = after - points // 2
    index = (first if period else np.clip(first, 0, count - points))[:, None] + np.arange(points)
    offsets = nodes[index % count] + (period or 0.0) * (index // count) - at[:, None]
    return index % count, _weights(offsets, derivative)


def _weights(offsets: np.ndarray, derivative: int) -> np.ndarray:
    size = np.abs(offsets).max(axis=-1, keepdims=True) + 1e-300
    powers = (offsets / size)[..., None, :] ** np.arange(offsets.shape[-1])[:, None]
    return np.linalg.inv(powers)[..., derivative] / size**derivative


def apply(stencil: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> np.ndarray:
    """A stencil applied along the first axis."""
    index, weights = stencil
    return np.einsum("ij,ij...->i...", weights, values[index])


class Vertical:
    """Calculus up each column of nodes, at heights `height` in layers of the given `degree`."""

    def __init__(self, height: np.ndarray, degree: int) -> None:
        self._height, self._degree = height, degree
        levels = height.shape[1]
        self._index = np.clip(np.arange(levels) - 2, 0, levels - 5)[:, None] + np.arange(5)
        self._weights = _weights(height[:, self._index] - height[..., None], 1)

    def derivative(self, values: np.ndarray) -> np.ndarray:
        return np.sum(values[..., self._index] * self._weights, axis=-1)

    def integral(self, values: np.ndarray) -> np.ndarray:
        """From the floor up to each node."""
        degree, height = self._degree, self._height
        nodes = height[0, : degree + 1] / height[0, degree]
        basis = np.linalg.inv(polynomial.polyvander(nodes, degree))
        pieces = np.diff(polynomial.polyval(nodes, polynomial.polyint(basis)), axis=1)
        layers = np.lib.stride_tricks.sliding_window_view(values, degree + 1, axis=1)[:, ::degree]
        steps = layers @ pieces * np.diff(height[:, ::degree])[..., None]
        return np.pad(np.cumsum(steps.reshape(len(values), -1), axis=1), ((0, 0), (1, 0)))
