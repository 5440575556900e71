"""The grid of a section with inertia, which may be tilted or open at its ends."""

from typing import Any

import numpy as np

from abyssfem._firedrake import fd
from abyssfem.domains.grid import SectionGrid
from abyssfem.domains.lattice import Lattice


class InertialGrid(SectionGrid):
    """`width` is that of the cells, and `normal` is ±1 on their sides."""

    def __init__(self, lattice: Lattice) -> None:
        super().__init__(lattice)
        self.tilt = fd.Constant(lattice.tilt)
        self.slope = self.floor_slope = self.slope + fd.as_vector([self.tilt])
        self.width = self.field(2 * np.gradient(lattice.columns.x)[self.column])
        self.normal = fd.FacetNormal(self.mesh)[0]
        self.quadrature = (5, 2 * lattice.degree + 1)
        self._dx = fd.dx(domain=self.mesh, degree=self.quadrature)

    def ends(self, integrand: Any) -> Any:
        return integrand * self._volume * fd.ds_v(domain=self.mesh, degree=self.quadrature)

    def between_cells(self, integrand: Any) -> Any:
        """An integral over the vertical faces inside the mesh."""
        return integrand * self._volume("+") * fd.dS_v(domain=self.mesh, degree=self.quadrature)
