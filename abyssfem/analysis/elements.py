"""A result's fields between its nodes, as the polynomials that the model solved for."""

import json
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
import xarray as xr
from numpy.polynomial import legendre, polynomial
from scipy.sparse.linalg import cg
from scipy.spatial import KDTree

from abyssfem.analysis.calculus import Vertical
from abyssfem.analysis.results import by_column, north_angle
from abyssfem.domains.surface import Triangulation
from abyssfem.errors import InputError

_POINTS_AT_ONCE = 400_000


def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights on [0, 1]."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def lagrange(nodes: np.ndarray, at: np.ndarray, derivative: int = 0) -> np.ndarray:
    """The polynomial of each node, by point and node."""
    basis = np.linalg.inv(polynomial.polyvander(nodes, len(nodes) - 1))
    return polynomial.polyval(at, polynomial.polyder(basis, derivative)).T


class Elements:
    """The cells and layers of a result. Nodal arrays are by column and level."""

    def __init__(self, state: xr.Dataset, purpose: str) -> None:
        self.kind = state.attrs["kind"]
        if self.kind == "column":
            raise InputError(
                f"{purpose} has no meaning in a column, which stands on an endless slope. Give a section "
                "or a basin, or read the column's bl_transport and chi."
            )
        self._state, self.basin = state, self.kind == "basin"
        self.effective = state.attrs["boundary_layer"] == "effective"
        self.settings = json.loads(state.attrs["settings"])
        if self.settings.get("tilt"):
            raise InputError(f"{purpose} has no meaning on an endless slope. Give a section without tilt.")
        self.x, self.z, self.height = (by_column(state, name) for name in ("x", "z", "height"))
        self.degree = int(state.attrs["vertical_degree"])
        self.layers = (self.z.shape[1] - 1) // self.degree
        self._nodes = self.height[0, : self.degree + 1] / self.height[0, self.degree]
        # A volume flux is given in these units, which are `scale` times SI.
        self.units, self.scale = ("m2 s-1", 1.0) if self.kind == "section" else ("Sv", 1e6)
        self.twin = np.arange(len(self.x))
        if self.basin:
            self.cells = state["triangles"].values.astype(int)
            self.plan = np.column_stack([self.x, state["y"].values])
            self._surface = Triangulation(self.plan, self.cells)
        else:
            self.cells = np.arange(0, len(self.x) - 2, 2)[:, None] + np.arange(3)
            self.plan = self.x[:, None]
        if period := state.attrs.get("period"):
            gap, west = KDTree(self.plan).query(self.plan - period * np.eye(self.plan.shape[1])[0])
            self.twin = np.where(gap < 1e-6 * period, west, self.twin)

    @cached_property
    def vertical(self) -> Vertical:
        return Vertical(self.height, self.degree)

    @cached_property
    def centre(self) -> float:
        """The mean z of the water."""
        value, _, area = self.across(3)
        floor = value @ self.z[:, 0]
        return float(area @ floor**2 / (2 * area @ floor))

    @cached_property
    def _east(self) -> np.ndarray:
        """The eastward direction on the mesh's axes, as a complex number."""
        return np.exp(1j * north_angle(self._state))

    def vector(self, state: xr.Dataset, east: str, north: str) -> np.ndarray:
        """Two variables as one vector on the mesh's axes, with its parts stacked in front."""
        values = by_column(state, east) + 1j * by_column(state, north)
        if self.basin:
            values = (values.T * self._east).T
        return np.stack([values.real, values.imag])

    def upward(self, places: list[np.ndarray], derivative: int = 0) -> np.ndarray:
        """The matrix from levels to `places`, which lists fractions of each layer in turn."""
        rows = [np.zeros((len(at), self.z.shape[1])) for at in places]
        for layer, (row, at) in enumerate(zip(rows, places, strict=True)):
            first = layer * self.degree
            row[:, first : first + self.degree + 1] = lagrange(self._nodes, at, derivative)
        return np.vstack(rows)

    def across(self, count: int) -> tuple[Any, list[Any], np.ndarray]:
        """Matrices from columns to Gauss points, for values and gradients, and the area of each point."""
        at, weights = gauss(count)
        if self.basin:
            s, t = np.repeat(at, count), np.outer(1 - at, at).ravel()
            shapes = np.column_stack([1 - s - t, s, t])
            area = np.outer(self._surface.area, np.outer(2 * weights * (1 - at), weights)).ravel()
            cell = np.repeat(np.arange(len(self.cells)), count**2)
            return self._spread(shapes), [self._surface.d_dx[cell], self._surface.d_dy[cell]], area
        nodes, width = np.array([0, 0.5, 1]), np.diff(self.x[::2])
        value, area = self._spread(lagrange(nodes, at)), np.outer(width, weights).ravel()
        if self.kind == "axisymmetric":
            area *= 2 * np.pi * (value @ self.x)
        return value, [self._spread(lagrange(nodes, at, 1) / width[:, None, None])], area

    def _spread(self, shapes: np.ndarray) -> Any:
        shapes, columns = np.broadcast_arrays(shapes, self.cells[:, None])
        rows = np.arange(shapes.size) // 3
        return sparse.csr_array((shapes.ravel(), (rows, columns.ravel())), (shapes.size // 3, len(self.x)))

    def points(self, across: int, up: Any) -> Iterator["Points"]:
        """Gauss points, `across` each way in a cell and `up` in each layer, in batches that spare memory."""
        value, gradient, area = self.across(across)
        places, weights = zip(*map(gauss, np.broadcast_to(up, self.layers)), strict=True)
        vertical = self.upward(list(places)), self.upward(list(places), 1), np.concatenate(weights)
        size = max(1, _POINTS_AT_ONCE // len(vertical[2]))
        for first in range(0, len(area), size):
            some = slice(first, first + size)
            yield Points(self.z, value[some], [each[some] for each in gradient], area[some], *vertical)

    @cached_property
    def _masses(self) -> tuple[Any, Any]:
        """The mass matrix, and the same lumped horizontally. The twins of a periodic seam act as one."""
        value, _, area = self.across(3)
        count = len(self.x)
        joined = value @ sparse.csr_array((np.ones(count), (np.arange(count), self.twin)), (count, count))
        at, weights = gauss(4)
        shapes = self.upward([at] * self.layers).reshape(self.layers, len(at), -1)
        full = lumped = 0
        for shape, thickness in zip(shapes, np.diff(self.z[:, :: self.degree]).T, strict=True):
            flat = joined.T @ sparse.diags_array(area * (value @ thickness)) @ joined
            upright = sparse.csr_array(shape.T * weights @ shape)
            full += sparse.kron(flat, upright, "csr")
            lumped += sparse.kron(sparse.diags_array(flat.sum(axis=1)), upright, "csr")
        return full, lumped

    def load(self, values: np.ndarray) -> np.ndarray:
        """The integral against each node's polynomial of a field that a basin recovered column by column."""
        return (self._masses[1] @ values.ravel()).reshape(values.shape)

    def from_load(self, load: np.ndarray) -> np.ndarray:
        """The polynomial field whose integrals against the nodes' polynomials are `load`."""
        mass = self._masses[0]
        jacobi = sparse.diags_array(1 / np.where(mass.diagonal() > 0, mass.diagonal(), 1))
        return cg(mass, load.ravel(), rtol=1e-10, M=jacobi)[0].reshape(load.shape)[self.twin]


class Points:
    """Quadrature points, by horizontal place and height. Calling it interpolates a nodal array."""

    def __init__(
        self,
        z: np.ndarray,
        value: Any,
        gradient: list[Any],
        area: np.ndarray,
        up: np.ndarray,
        d_up: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self._z, self._value, self._gradient, self._up, self._d_up = z, value, gradient, up, d_up
        self._stretch = value @ z @ d_up.T
        self.area, self.volume = area, area[:, None] * self._stretch * weights

    def __call__(self, nodal: np.ndarray) -> np.ndarray:
        """In the volume, or on the floor or surface if `nodal` has no levels."""
        return self._lift(self._value @ nodal)

    def _lift(self, values: np.ndarray) -> np.ndarray:
        return values if values.ndim == 1 else values @ self._up.T

    def positive(self, nodal: np.ndarray) -> np.ndarray:
        """A diffusivity or viscosity, whose root the model interpolates."""
        return self(np.sqrt(nodal.clip(0))) ** 2

    def dz(self, nodal: np.ndarray) -> np.ndarray:
        return self._value @ nodal @ self._d_up.T / self._stretch

    def along(self, nodal: np.ndarray) -> np.ndarray:
        """The gradient along the layers, with its parts stacked in front."""
        return np.stack([self._lift(each @ nodal) for each in self._gradient])

    def grad(self, nodal: np.ndarray) -> np.ndarray:
        """The gradient at fixed z."""
        return self.along(nodal) - self.along(self._z) * self.dz(nodal)

    def integral(self, values: np.ndarray) -> float:
        return float(np.sum(values * (self.area if values.ndim == 1 else self.volume)))


def described(
    values: dict[str, Any], meanings: dict[str, str], dims: Any, units: str
) -> dict[str, tuple[Any, ...]]:
    """Variables for a Dataset: those of `values` that `meanings` names, in its order."""
    return {
        name: (dims, values[name], {"units": units, "long_name": meaning})
        for name, meaning in meanings.items()
        if name in values
    }
