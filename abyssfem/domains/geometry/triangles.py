"""A section on the user's own triangles, in x and z."""

from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from scipy.spatial import KDTree

from abyssfem._firedrake import fd
from abyssfem.domains.geometry.base import Expr, Form, Geometry, triangle_mesh
from abyssfem.domains.grid import Columns, Grid

_DEGREE = 3
_POWERS = np.array([(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)])


class TriangleGeometry(Geometry):
    """Cubic elements on any triangulation. Results are sampled on the grid's columns."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        section = grid.triangles
        assert section is not None
        twin = None if grid.period is None else section.twins()
        self.mesh = triangle_mesh(section.points, section.triangles, twin, grid.period)
        self.space = fd.FunctionSpace(self.mesh, "CG", _DEGREE, variant="equispaced")
        self.z, self.slope, self._volume = fd.SpatialCoordinate(self.mesh)[1], fd.zero(1), 1.0

        x, z = self.order().points.T
        depth = np.interp(x, section.floor_x, section.floor_depth)
        height = np.clip(z + depth, 0, depth)
        self.places = Columns(x, 0 * x, depth, 0 * x).places(height, np.s_[:])

        # The floor is whatever faces down and the surface whatever faces up; walls have no horizontal area.
        normal = fd.FacetNormal(self.mesh)
        self._down, self._up = fd.max_value(-normal[1], 0), fd.max_value(normal[1], 0)
        self.floor_slope = fd.as_vector([normal[0] / fd.max_value(self._down, 1e-12)])
        self._dx = fd.dx(domain=self.mesh, degree=7)
        self._floor = self._top = fd.ds(domain=self.mesh, degree=7)

    def dz(self, field: Expr) -> Expr:
        return field.dx(1)

    def floor(self, integrand: Expr) -> Form:
        return super().floor(integrand * self._down)

    def top(self, integrand: Expr) -> Form:
        return super().top(integrand * self._up)

    def to_grid(self, local: np.ndarray) -> np.ndarray | None:
        values = self.order().gather(local)
        return None if values is None else (self._sampler @ values).reshape(self.grid.height.shape)

    @cached_property
    def _sampler(self) -> sparse.csr_array:
        from matplotlib.tri import Triangulation

        section = self.grid.triangles
        assert section is not None
        size = np.ptp(section.points, axis=0)
        points = section.points / size
        places = self.grid.columns.places(self.grid.height)
        wanted = np.column_stack([places["x"].ravel(), places["z"].ravel()]) / size

        # Points on the boundary are nudged inside, and the few still lost take the nearest triangle.
        inside = wanted + 1e-9 * (points.mean(axis=0) - wanted)
        inside[:, 1] += 1e-7 * (places["height"].ravel() == 0)
        cell = np.array(
            Triangulation(points[:, 0], points[:, 1], section.triangles).get_trifinder()(*inside.T)
        )
        corners = points[section.triangles]
        cell[cell < 0] = KDTree(corners.mean(axis=1)).query(wanted[cell < 0])[1]

        origin, sides = corners[cell, 0], corners[cell, 1:] - corners[cell, :1]
        local = np.linalg.solve(sides.transpose(0, 2, 1), (wanted - origin)[..., None])[..., 0].clip(0, 1)
        nodes = _POWERS / _DEGREE
        weights = _monomials(local) @ np.linalg.inv(_monomials(nodes))
        at = (origin[:, None] + nodes @ sides).reshape(-1, 2)
        if self._seam is not None:
            west, east = np.array(self._seam) / size[0]
            at[at[:, 0] > east - 1e-9, 0] = west
        known = self.order().sorted / size
        rows = np.repeat(np.arange(len(wanted)), len(nodes))
        entries = (weights.ravel(), (rows, KDTree(known).query(at)[1]))
        return sparse.csr_array(entries, shape=(len(wanted), len(known)))


def _monomials(points: np.ndarray) -> np.ndarray:
    return np.prod(points[:, None] ** _POWERS, axis=2)
