"""Firedrake meshes, with the derivatives and integrals that the equations are written in.

Layered grids are solved in coordinates (x, y, ζ), where ζ counts layers from the floor, and the
height z is a field. Horizontal vectors have one component in a column or section, and two in a basin.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from abyssfem._firedrake import fd, ufl
from abyssfem.domains.lattice import Lattice, Places
from abyssfem.domains.layout import Layout


class Grid:
    """The geometry of a lattice, and `space`, the function space of buoyancy on it."""

    mesh: Any
    space: Any
    places: Places
    z: Any
    slope: Any
    floor_slope: Any
    # Volume per unit of mesh coordinates, and horizontal area likewise.
    _volume: Any
    _area: Any = 1.0
    _dx: Any
    _floor: Any
    _top: Any
    _seam: tuple[float, float] | None = None

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self._layouts: dict[Any, Layout] = {}
        if lattice.period is not None:
            west = float(lattice.columns.x.min())
            self._seam = (west, west + lattice.period)

    def along(self, field: Any) -> Any:
        """The horizontal gradient along the layers."""
        return fd.as_vector([field.dx(axis) for axis in range(self.mesh.geometric_dimension - 1)])

    def dz(self, field: Any) -> Any:
        raise NotImplementedError

    def grad(self, field: Any) -> Any:
        """The horizontal gradient at fixed z."""
        return self.along(field) - self.slope * self.dz(field)

    def volume(self, integrand: Any) -> Any:
        return integrand * self._volume * self._area * self._dx

    def floor(self, integrand: Any) -> Any:
        """An integral over the floor's horizontal area."""
        return integrand * self._area * self._floor

    def top(self, integrand: Any) -> Any:
        return integrand * self._area * self._top

    def layout(self, space: Any = None) -> Layout:
        space = self.space if space is None else space
        element = space.ufl_element()
        if element not in self._layouts:
            self._layouts[element] = Layout(space, self._seam)
        return self._layouts[element]

    def field(self, values: Any) -> Any:
        """A function in `space`, with `values` at this rank's `places`."""
        function = fd.Function(self.space)
        function.dat.data_wo[:] = values
        return function

    def to_lattice(self, local: np.ndarray) -> np.ndarray | None:
        """Values at this rank's `places`, as one array by column and level on rank 0."""
        raise NotImplementedError

    def average(self, expression: Any) -> np.ndarray:
        """Means of `expression` round this rank's `places`, for one that jumps between cells."""
        test = fd.TestFunction(self.space)
        total, share = (fd.assemble(test * part * self._dx).dat.data_ro for part in (expression, 1.0))
        return total / share

    @cached_property
    def weights(self) -> np.ndarray:
        """The volume that each of this rank's nodes stands for."""
        return np.array(fd.assemble(self.volume(fd.TestFunction(self.space))).dat.data_ro)

    @cached_property
    def physical_mesh(self) -> Any:
        """The mesh in metres."""
        return self.mesh

    def physical_field(self, name: str, values: np.ndarray) -> Any:
        """As `field`, on `physical_mesh`."""
        function = fd.Function(fd.FunctionSpace(self.physical_mesh, self.space.ufl_element()), name=name)
        function.dat.data_wo[:] = values
        return function


class LayeredGrid(Grid):
    """A horizontal mesh extruded into layers that follow the floor."""

    def __init__(self, lattice: Lattice, base: Any, horizontal: Any, quadrature: tuple[int, int]) -> None:
        super().__init__(lattice)
        self.mesh = fd.ExtrudedMesh(base, lattice.layers, layer_height=1.0)
        self.space = self.product(horizontal, "CG", lattice.degree)
        self.quadrature = quadrature
        self._dx = fd.dx(domain=self.mesh, degree=quadrature)
        self._floor = fd.ds_b(domain=self.mesh, degree=quadrature)
        self._top = fd.ds_t(domain=self.mesh, degree=quadrature)

        points, columns = self.layout().points, lattice.columns
        feet = np.column_stack([columns.x, columns.y])[:, : points.shape[1] - 1]
        self.column = KDTree(feet).query(points[:, :-1])[1]
        self.level = self.layout().position % len(lattice.levels)
        self.places = columns.places(lattice.height[self.column, self.level], self.column)
        self.z = self.field(self.places["z"])
        self._volume = self.z.dx(self.mesh.geometric_dimension - 1)
        self.slope = self.floor_slope = self.along(self.z)

    def product(self, horizontal: Any, family: str, degree: int, dim: int | None = None) -> Any:
        """A function space from a horizontal element and a vertical one."""
        element = fd.TensorProductElement(horizontal, fd.FiniteElement(family, "interval", degree))
        return fd.FunctionSpace(self.mesh, element if dim is None else fd.VectorElement(element, dim=dim))

    def dz(self, field: Any) -> Any:
        return field.dx(self.mesh.geometric_dimension - 1) / self._volume

    def to_lattice(self, local: np.ndarray) -> np.ndarray | None:
        values = self.layout().gather(local)
        if values is None:
            return None
        return values.reshape(-1, len(self.lattice.levels), *values.shape[1:])[self._row_of_column]

    @cached_property
    def _row_of_column(self) -> np.ndarray:
        columns = self.lattice.columns
        feet = self.layout().sorted[:: len(self.lattice.levels), :-1]
        x = columns.x
        if self._seam is not None:
            x = np.where(np.isclose(x, self._seam[1], rtol=0, atol=1e-9 * np.ptp(x)), self._seam[0], x)
        return KDTree(feet).query(np.column_stack([x, columns.y])[:, : feet.shape[1]])[1]

    @cached_property
    def physical_mesh(self) -> Any:
        *horizontal, _ = fd.SpatialCoordinate(self.mesh)
        coordinates = fd.Function(self.mesh.coordinates.function_space())
        return fd.Mesh(coordinates.interpolate(fd.as_vector([*horizontal, self.z])))


class ColumnGrid(LayeredGrid):
    """One cell of unit width, in which nothing varies along the slope. Every rank holds all of it."""

    def __init__(self, lattice: Lattice) -> None:
        base = fd.UnitIntervalMesh(1, comm=fd.COMM_SELF)
        super().__init__(lattice, base, fd.FiniteElement("DG", "interval", 0), (0, 7))
        self.slope = self.floor_slope = fd.Constant([lattice.tilt])


class SectionGrid(LayeredGrid):
    """Quadratic cells along x. An axisymmetric section weights its integrals by 2πr."""

    def __init__(self, lattice: Lattice) -> None:
        vertices = lattice.columns.x[::2]
        cells = len(vertices) - 1
        base = (fd.IntervalMesh if lattice.period is None else fd.PeriodicIntervalMesh)(cells, cells)
        index = base.coordinates.dat.data_with_halos
        index[:] = vertices[np.rint(index).astype(int)]
        super().__init__(lattice, base, fd.FiniteElement("CG", "interval", 2), (5, 7))
        if lattice.kind == "axisymmetric":
            self._area = 2 * np.pi * fd.SpatialCoordinate(self.mesh)[0]


class BasinGrid(LayeredGrid):
    """Prisms over linear triangles."""

    def __init__(self, lattice: Lattice) -> None:
        plan = lattice.plan
        assert plan is not None
        base = triangle_mesh(plan.points, plan.triangles, plan.twin, plan.period)
        super().__init__(lattice, base, fd.FiniteElement("CG", "triangle", 1), (2, 5))

    def weighted_gradient(self, weight: Any, field: Any) -> Any:
        """`weight` times the gradient of `field` along the layers, at the centre of a triangle.

        This is the Whitney interpolant, which has the trapezoidal integral along each edge. So it is
        exactly the gradient of a nodal field wherever `weight` is linear in `field`.
        """
        J, K = ufl.Jacobian(self.mesh), ufl.JacobianInverse(self.mesh)
        first, second = (fd.as_vector([K[i, 0], K[i, 1]]) for i in (0, 1))
        one, two = (fd.as_vector([J[0, i], J[1, i]]) for i in (0, 1))
        result = weight * self.along(field)
        # Each edge, with the gradient of the basis function at the opposite corner.
        for edge, rise in ((one, second), (two, first), (two - one, -first - second)):
            result -= fd.dot(edge, self.along(weight)) * fd.dot(edge, self.along(field)) * rise / 6
        return result

    def by_cell(self, integrand: Any) -> Any:
        """A volume integral with quadrature above the centre of each triangle, where velocities live."""
        return integrand * self._volume * fd.dx(domain=self.mesh, degree=(1, 5))

    def by_column(self, integrand: Any) -> Any:
        """A volume integral with quadrature on the columns of nodes alone, so that it couples no two."""
        return integrand * self._volume * fd.dx(domain=self.mesh, scheme="KMV", degree=(1, 3))

    def walls(self, integrand: Any) -> Any:
        """An integral over the vertical faces round the basin."""
        return integrand * self._volume * fd.ds_v(domain=self.mesh, degree=(3, 7))

    def between_cells(self, integrand: Any) -> Any:
        """An integral over the vertical faces inside the mesh."""
        return integrand * self._volume("+") * fd.dS_v(domain=self.mesh, degree=(1, 5))


def triangle_mesh(
    points: np.ndarray, cells: np.ndarray, twin: np.ndarray | None, period: float | None
) -> Any:
    """A Firedrake mesh of triangles, with east nodes joined to their west `twin`s if there are any."""
    joined = cells if twin is None else twin[cells]
    used, numbers = np.unique(joined, return_inverse=True)
    plex = fd.mesh.plex_from_cell_list(2, numbers.reshape(-1, 3), points[used], fd.COMM_WORLD)
    mesh = fd.Mesh(plex)
    if period is None:
        return mesh
    space = fd.VectorFunctionSpace(mesh, "DG", 1, variant="equispaced")
    coordinates = fd.Function(space).interpolate(mesh.coordinates)
    x = coordinates.dat.data.reshape(-1, 3, 2)[..., 0]
    x += period * (x.max(axis=1, keepdims=True) - x > period / 2)
    return fd.Mesh(coordinates)
