"""A domain and its physics, built in Firedrake and ready to step."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from abyssfem._firedrake import MPI
from abyssfem._version import __version__
from abyssfem.analysis.regrid import Regridder
from abyssfem.domains.grid import BasinGrid, ColumnGrid, Grid, SectionGrid
from abyssfem.domains.inertial_grid import InertialGrid
from abyssfem.domains.lattice import Lattice
from abyssfem.domains.triangle_grid import TriangleGrid
from abyssfem.errors import InputError
from abyssfem.output import FORMAT_VERSION
from abyssfem.output.variables import Schema
from abyssfem.physics.equations import Equation, flow_equation, make_flow, tracer_equation
from abyssfem.physics.parameters import Physics
from abyssfem.run.sampling.basin import BasinSampler
from abyssfem.run.sampling.plane import PlaneSampler
from abyssfem.run.sampling.velocity import VelocitySampler
from abyssfem.solvers.settings import make_newton
from abyssfem.solvers.start import balance, settle
from abyssfem.solvers.stepper import Stepper, Track


class Simulation:
    """The grid, the equations, their stepper and the sampling of their fields."""

    def __init__(
        self,
        lattice: Lattice,
        physics: Physics,
        settings: dict[str, Any],
        notes: list[str],
        initial: xr.Dataset | None,
        petsc: Mapping[str, Any] | None,
    ) -> None:
        self.lattice, self.physics, self.settings, self.notes = lattice, physics, settings, notes
        self.root = MPI.COMM_WORLD.rank == 0
        self.solve_seconds = 0.0
        self.case_text: str | None = None
        self.grid = _grid(lattice, physics)
        self.flow = make_flow(self.grid, physics)
        self.equations = [flow_equation(self.flow), *(tracer_equation(self.flow, t) for t in physics.tracers)]
        if initial is not None:
            self._start_from(initial)
        tracks = [self._track(equation, petsc) for equation in self.equations]
        self.stepper = Stepper(tracks, self.flow.fields.set_time, settings["tolerance"])
        if physics.has_velocity or physics.motion.current is not None:
            settle(tracks[0], self.flow.logarithms)
        else:
            balance(tracks[0])
        if physics.motion.inertia:
            # The first two steps have no estimate of their error, and must not damp the ringing.
            self.stepper.proposal = 0.01 / np.abs(physics.coriolis(lattice.columns.places(0.0))).max()
        plane = VelocitySampler if physics.has_velocity else PlaneSampler
        self._sampler = (BasinSampler if lattice.kind == "basin" else plane)(self.flow, self.equations)
        if self._sampler.root:
            self._schema = self._describe_output()

    def _start_from(self, state: xr.Dataset) -> None:
        regrid, comm = Regridder(state, self.grid.places), self.grid.mesh.comm
        for equation in self.equations:
            if equation.scalar.name in state:
                values = regrid(equation.scalar.name, equation.scalar.profile.value)
                equation.state.subfunctions[0].dat.data_wo[:] = values
        if self.physics.motion.inertia:
            for name, part in zip("uv", self.flow.state.subfunctions[1:], strict=False):
                part.dat.data_wo[:] = regrid(name)
        outside = 1 - comm.allreduce(int(regrid.inside.sum())) / comm.allreduce(len(regrid.inside))
        if outside > 0.5:
            raise InputError(
                f"initial covers only {1 - outside:.0%} of this domain. Give a result of the same region."
            )
        if outside:
            self.notes.append(f"{outside:.1%} of the nodes lie outside initial, and take its nearest values.")

    def _track(self, equation: Equation, petsc: Mapping[str, Any] | None) -> Track:
        sharp = self.physics.sharp and equation is self.equations[0]
        newton = make_newton(self.grid, equation, petsc, self.settings["tolerance"], sharp)
        comm = self.grid.mesh.comm
        system = newton.system
        x = system.get()
        values = equation.c.profile.dat.data_ro + x[system.scalar]
        # Anomalies this small against the initial range are not worth a shorter step.
        size = comm.allreduce(float(np.abs(values).max(initial=0)), op=MPI.MAX)
        track = Track(newton, max(1e-4 * size, 1e-12 if equation is self.equations[0] else 1e-30), [x], [0.0])
        track.content = track.total(x)
        return track

    def _describe_output(self) -> Schema:
        attrs = {
            "source": f"abyssfem {__version__}",
            "history": f"Made by abyssfem {__version__}",
            "version": __version__,
            "format_version": FORMAT_VERSION,
            "boundary_layer": self.physics.boundary_layer,
            "vertical_degree": self.lattice.degree,
            "settings": json.dumps(self.settings, ensure_ascii=False),
            "notes": "\n".join(self.notes),
        }
        if self.physics.tracers:
            attrs["tracers"] = " ".join(tracer.name for tracer in self.physics.tracers)
        scalars = {equation.scalar.name: equation.scalar.units for equation in self.equations}
        return Schema(self.lattice, self._sampler.static(), scalars, attrs)

    def snapshot(self) -> xr.Dataset | None:
        """The present state, on the first rank."""
        stepper = self.stepper
        flow = stepper.tracks[0]
        tendency = stepper.tendency(flow)
        fields = self._sampler.sample(stepper.time, [tendency[part] for part in flow.newton.system.fields])
        for equation, track in zip(self.equations, stepper.tracks, strict=True):
            name, content, gain = equation.scalar.name, track.total(track.states[0]), track.gains[0]
            size = max(abs(gain), track.total(np.abs(track.states[0])), abs(track.content), 1e-300)
            error = (content - track.content - gain) / size
            fields |= {f"{name}_content": content, f"{name}_input": gain, f"{name}_budget_error": error}
        if not self.root:
            return None
        dataset = self._schema.dataset(stepper.time, fields)
        dataset.attrs["case"] = self.case_text or dataset.attrs["settings"]
        return dataset.assign_attrs(solve_seconds=self.solve_seconds, steps=float(stepper.steps))


def _grid(lattice: Lattice, physics: Physics) -> Grid:
    if physics.motion.inertia and lattice.kind == "section":
        return InertialGrid(lattice)
    if lattice.triangles is not None:
        return TriangleGrid(lattice)
    return {"column": ColumnGrid, "basin": BasinGrid}.get(lattice.kind, SectionGrid)(lattice)
