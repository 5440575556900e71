"""A case's coefficients as Firedrake functions. No number enters a form, so changing one compiles nothing."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from abyssfem._firedrake import fd
from abyssfem.config.formula import Formula
from abyssfem.domains.grid import Grid
from abyssfem.physics.convection import convective_diffusivity, onset
from abyssfem.physics.mixing import Coefficient, State
from abyssfem.physics.parameters import DENSITY, Physics, Scalar, require


class Total:
    """A scalar as its initial profile plus `anomaly`, with the gradients of the sum.

    `along` and `dz` are the gradients that advection sees. In a basin these are of the profile's
    interpolant, which makes the budget exact; `exact_dz` always has the profile's own gradient.
    """

    def __init__(self, grid: Grid, scalar: Scalar, anomaly: Any) -> None:
        z = grid.places["z"]
        self.anomaly = anomaly
        self.profile = grid.field(scalar.profile.value(z))
        self.profile_dz = grid.field(scalar.profile.gradient(z))
        self.exact_dz = self.profile_dz + grid.dz(anomaly)
        self.value = self.profile + anomaly
        if grid.lattice.kind == "basin":
            self.along, self.dz = grid.along(self.value), grid.dz(self.value)
        else:
            self.along, self.dz = grid.along(anomaly) + grid.slope * self.profile_dz, self.exact_dz
        # The profile has no gradient at fixed z.
        self.grad = grid.grad(anomaly)
        self.along_floor = self.grad + grid.floor_slope * self.exact_dz


def _with_constants(law: Any) -> Any:
    """A copy of `law` whose numbers are Constants."""
    law = copy.copy(law)
    for name, value in vars(law).items():
        setattr(law, name, fd.Constant(value))
    return law


def _closure(coefficient: Coefficient) -> Any:
    return coefficient.closure if coefficient.turbulence is None else _with_constants(coefficient.turbulence)


class Fields:
    """The coefficients of the equations, for the buoyancy `b` and, if it is an unknown, the `shear`."""

    def __init__(self, grid: Grid, physics: Physics, b: Total, shear: Any = None) -> None:
        self.grid, self.physics, self.b = grid, physics, b
        self._varying: list[tuple[Any, Callable[[float], np.ndarray]]] = []
        self._time = 0.0
        places = grid.places
        rest = physics.sample(places)
        self.f = grid.field(physics.coriolis(places))
        self.drag = fd.Constant(physics.drag)
        self.floor: Any = physics.floor and _with_constants(physics.floor)
        self.current = grid.field(physics.motion.current(**places) if physics.motion.current else 0.0)
        self.depth, self.height = grid.field(places["depth"]), grid.field(places["height"])
        self.sigma = self.height / self.depth

        self.kappa = self._positive(rest.kappa)
        self.nu = self._positive(rest.nu)
        if physics.has_closure:
            self._apply_closures(b.grad / self.f if shear is None else shear)
        self.mixing = self.kappa
        if physics.convection:
            self.mixing = self.kappa + convective_diffusivity(
                fd.Constant(physics.convection), b.exact_dz, self._positive(onset(rest.N2))
            )

        self.stress = fd.zero(2)
        if physics.wind is not None:
            self.stress = self._eastward(*(self.forcing(part, 1 / DENSITY) for part in physics.wind))
        top = places | {"z": 0 * places["z"], "height": places["depth"]}
        at_top = physics.sample(top)
        self.initial_flux = grid.field(at_top.kappa * at_top.N2)

    def _positive(self, values: np.ndarray) -> Any:
        # Interpolating the root keeps the field from dipping below zero between nodes.
        return self.grid.field(np.sqrt(values)) ** 2

    def _apply_closures(self, shear: Any) -> None:
        grid, physics = self.grid, self.physics
        x, y = (grid.field(grid.places[name]) for name in "xy")
        state = State(
            x, y, grid.z, self.height, self.depth, self.f, self.b.value, self.b.exact_dz, fd.dot(shear, shear)
        )
        eddies = self._positive(physics.eddy_viscosity(grid.places))
        if physics.diffusivity.closure:
            self.kappa = fd.as_ufl(_closure(physics.diffusivity)(state))
        if physics.viscosity is None:
            self.nu = fd.Constant(physics.prandtl) * self.kappa + eddies
        elif physics.viscosity.closure:
            self.nu = _closure(physics.viscosity)(state) + eddies

    def _eastward(self, east: Any, north: Any) -> Any:
        """A vector given by compass, along the mesh's axes."""
        plan = self.grid.lattice.plan
        if plan is None:
            return fd.as_vector([east, north])
        angle = 0 * plan.depth if plan.north is None else plan.north
        grid: Any = self.grid
        cos, sin = (grid.field(part(angle)[grid.column]) for part in (np.cos, np.sin))
        return fd.as_vector([cos * east - sin * north, sin * east + cos * north])

    def forcing(self, formula: Formula, factor: float = 1.0, signed: bool = True) -> Any:
        """`formula` times `factor`, kept up to date by `set_time`. If not `signed`, it is never negative."""
        places = self.grid.places

        def values(time: float) -> np.ndarray:
            result = factor * formula(**places, t=time)
            if signed:
                return result
            require(result >= 0, result, places, f"{formula.key} must not be negative", "Give zero or more.")
            return np.sqrt(result)

        function = self.grid.field(values(self._time))
        if "t" in formula.uses:
            self._varying.append((function, values))
        return function if signed else function**2

    @property
    def steady(self) -> bool:
        return not self._varying

    def set_time(self, time: float) -> None:
        self._time = time
        for function, values in self._varying:
            function.dat.data_wo[:] = values(time)
