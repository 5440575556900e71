"""The flow through a vertical surface, cut into thin strips."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from abyssfem.analysis.calculus import apply, stencils
from abyssfem.analysis.elements import Elements, gauss
from abyssfem.analysis.results import by_column

_STRIPS_PER_LAYER = 24
_COLUMNS_PER_CELL = 4


@dataclass
class Curtain:
    """Columns of strips, with `z` and `b` at their edges and the `flux` through each.

    The first and last strips have no thickness: they are the sheets on the floor and the surface.
    `layer` is the transport of the boundary layer, and `correction` what was added to conserve volume.
    """

    z: np.ndarray
    b: np.ndarray
    flux: np.ndarray
    layer: float
    correction: float = 0.0

    @classmethod
    def joined(cls, pieces: list["Curtain"]) -> "Curtain":
        z, b, flux = (np.vstack([getattr(piece, name) for piece in pieces]) for name in ("z", "b", "flux"))
        return cls(z, b, flux, sum(p.layer for p in pieces), sum(p.correction for p in pieces))

    def below(self, name: str, levels: np.ndarray) -> np.ndarray:
        """The transport of the water whose z or b is at most each of `levels`."""
        total = np.zeros(len(levels))
        for edges, flux in zip(getattr(self, name), self.flux, strict=True):
            # Sorting puts unstable water in its class.
            rising = np.cumsum(flux[np.argsort(edges[1:] + edges[:-1], kind="stable")])
            total += np.interp(levels, np.sort(edges), np.append(0, rising))
        return total


class Curtains:
    """Makes curtains through one moment of a result."""

    def __init__(self, elements: Elements, state: xr.Dataset) -> None:
        self._elements, self._b = elements, by_column(state, "b")
        fractions = np.linspace(0, 1, _STRIPS_PER_LAYER + 1)
        edges = elements.upward([fractions[:-1]] * (elements.layers - 1) + [fractions])
        self._edges = edges[[0, *range(len(edges)), -1]].T
        if elements.basin:
            inner = [
                elements.upward([fractions[:-1] + at * fractions[1]] * elements.layers) for at in gauss(2)[0]
            ]
            self._means = np.pad(np.mean(inner, axis=0), ((1, 1), (0, 0))).T
            self._u = elements.vector(state, "u", "v")
            self._layer = elements.vector(state, "bl_transport_x", "bl_transport_y")
            self._top = elements.vector(state, "surface_transport_x", "surface_transport_y")
            self._psi = by_column(state, "streamfunction")
        else:
            self._chi, self._layer = by_column(state, "chi"), by_column(state, "bl_transport")
            self._net = float(state["net_transport"])

    def _strips(self, z: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Round-off must not decide whether a sheet on a flat floor or the surface is below a level.
        return np.round(z @ self._edges, 6), b @ self._edges

    def at(self, x: float) -> Curtain:
        """Across a section, or round a circle."""
        elements = self._elements
        stencil = stencils(elements.x, np.array([x]), points=4)
        z, b, chi, layer = (apply(stencil, each) for each in (elements.z, self._b, self._chi, self._layer))
        length = 2 * np.pi * x if elements.kind == "axisymmetric" else 1.0
        # The sheets carry what takes χ from zero under the floor to the net transport over the surface.
        chi = chi @ self._edges
        chi[:, 0], chi[:, -1] = 0, self._net
        return Curtain(*self._strips(z, b), length * np.diff(chi), length * float(layer[0]))

    def cut(self, side: np.ndarray, along: np.ndarray | None = None) -> Curtain:
        """Through a basin, towards positive `side`, where that is 0 and `along` is from 0 to 1."""
        elements = self._elements
        cells, ends = _segments(elements.cells, side, along)
        at, weights = gauss(_COLUMNS_PER_CELL)
        step = ends[:, 1] - ends[:, 0]
        shares = ends[:, :1] + at[:, None] * step[:, None]
        dx, dy = np.einsum("ck,ckd->dc", step, elements.plan[cells])

        def sample(nodal: np.ndarray) -> np.ndarray:
            return np.einsum("cpk,ck...->cp...", shares, nodal[cells]).reshape(-1, *nodal.shape[1:])

        def through(vector: np.ndarray) -> np.ndarray:
            return (np.outer(dx, weights).ravel() * sample(vector[1]).T).T - (
                np.outer(dy, weights).ravel() * sample(vector[0]).T
            ).T

        z, b = self._strips(sample(elements.z), sample(self._b))
        flux, layer = through(self._u) @ self._means * np.diff(z), through(self._layer)
        if elements.effective:
            flux[:, 0], flux[:, -1] = layer, through(self._top)
        # Nodal velocities are smoothed, so they leak. A depth-uniform flow restores each cell's transport.
        wanted = np.sum(step * self._psi[cells], axis=1)
        missing = wanted - flux.sum(axis=1).reshape(-1, len(at)).sum(axis=1)
        flux += np.outer(missing, weights).reshape(-1, 1) * np.diff(z) / -z[:, :1]
        return Curtain(z, b, flux, float(layer.sum()), float(missing.sum()))


def _segments(cells: np.ndarray, side: np.ndarray, along: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The triangles that a line crosses, and the barycentric coordinates of its two ends in each.

    Positive `side` is on the left of each segment, since triangles run anticlockwise.
    """
    left = side[cells] > 0
    crossed = left.any(axis=1) & ~left.all(axis=1)
    cells, left = cells[crossed], left[crossed]
    rows, following = np.arange(len(cells)), np.roll(left, -1, axis=1)
    ends = np.zeros((len(cells), 2, 3))
    for end, edge in enumerate((left & ~following, ~left & following)):
        first = edge.argmax(axis=1)
        second = (first + 1) % 3
        here, there = side[cells[rows, first]], side[cells[rows, second]]
        ends[rows, end, first], ends[rows, end, second] = there / (there - here), here / (here - there)
    if along is None:
        return cells, ends
    position = np.einsum("cek,ck->ce", ends, along[cells])
    kept = np.diff(position.clip(0, 1))[:, 0] > 0
    cells, ends, position = cells[kept], ends[kept], position[kept]
    fraction = (position.clip(0, 1) - position[:, :1]) / np.diff(position)
    return cells, ends[:, :1] + fraction[..., None] * np.diff(ends, axis=1)
