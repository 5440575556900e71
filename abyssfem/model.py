"""The model as users meet it."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abyssfem import units
from abyssfem.analysis.results import Result, moment
from abyssfem.config.schedule import Schedule
from abyssfem.domains.base import Domain
from abyssfem.errors import InputError
from abyssfem.physics.drag import FloorLaw
from abyssfem.physics.forcing import Sponge, Surface
from abyssfem.physics.inflow import Inflow
from abyssfem.physics.motion import Motion
from abyssfem.physics.parameters import Physics
from abyssfem.physics.tracers import Tracer
from abyssfem.ranks import is_first_rank
from abyssfem.run.configuration import Configuration
from abyssfem.run.resuming import check_output, checkpoint_to_resume
from abyssfem.units import Quantity

if TYPE_CHECKING:
    import xarray as xr

    from abyssfem.run.simulation import Simulation


class Model:
    """Flow in a domain: planetary-geostrophic and starting from rest, unless it is given inertia.

    A field is a number, a string with a unit, a formula, or a function whose arguments are named
    from x, y, r, z, height, depth, lon and lat, and from t if it is a forcing.

    Args:
        domain: A Column, Section, Axisymmetric or Basin.
        N2: The initial stratification in 1/s²: a field in z, or the path of a depth-N² table.
        diffusivity: In m²/s: a field, BottomIntensified, Gridded, Richardson, MixingLength or Closure.
        f: The Coriolis parameter in 1/s. On geographic input, 2Ω sin(latitude) by default.
        beta: In a basin, adds beta·y to f.
        prandtl: The viscosity over the diffusivity; 1 by default.
        viscosity: In place of `prandtl`, in any form that `diffusivity` takes.
        boundary_layer: "effective" or "resolved". By default effective, unless there is inertia.
        inertia: In a column or section, True for the hydrostatic primitive equations, or "linear"
            for them without the advection of velocity and of the buoyancy anomaly.
        current: With inertia, the initial geostrophic flow along y in m/s: a field in x. A canonical
            column holds it far above the floor, with or without inertia.
        lateral_diffusivity: In m²/s. It mixes a basin's scalars horizontally, or the velocity and scalars
            of a section with inertia along its layers.
        hyperdiffusivity: In a section with inertia, biharmonic mixing of the same kind, in m⁴/s.
        eddy_diffusivity: Gent and McWilliams' K in m²/s, which adds K f²/N2 to the viscosity.
        drag: In a basin, the rate of Rayleigh drag in 1/s.
        floor: A LinearDrag or RoughFloor. By default the floor has no slip.
        convection: The diffusivity of unstable water in m²/s. By default 0.1 in a basin or under
            any forcing, and otherwise 0.
        stabilisation: In a basin or a section with inertia, the speed γ in m/s at which grid-scale
            noise is damped; 0.002 by default, up to 0.008 on a large mesh where f varies, and less on
            a fine f-plane mesh of a smooth floor.
        wind: The stress (eastward or x, northward or y) in N/m², as two fields.
        surface: The condition on buoyancy. By default the surface keeps its initial flux.
        sponges: Where buoyancy is restored.
        inflow: In a basin, water that enters through a boundary.
        tracers: Passive tracers.
        initial: An earlier result, or its path, whose last buoyancy and tracers start this run.
            With inertia, so does its velocity.
        tolerance: The error allowed in one step, relative to the anomaly.
        petsc: Options for the PETSc KSP that solves each Jacobian. None are needed. In a basin,
            `pc_type` is `"lu"` for the direct solver or `"columns"` for the iterative one.
    """

    def __init__(
        self,
        domain: Domain,
        *,
        N2: Any,
        diffusivity: Any,
        f: Any = None,
        beta: Quantity | None = None,
        prandtl: float | None = None,
        viscosity: Any = None,
        boundary_layer: str | None = None,
        inertia: bool | str = False,
        current: Any = None,
        lateral_diffusivity: Quantity | None = None,
        hyperdiffusivity: Quantity | None = None,
        eddy_diffusivity: Any = None,
        drag: Quantity | None = None,
        floor: FloorLaw = None,
        convection: Quantity | None = None,
        stabilisation: Quantity | None = None,
        wind: Sequence[Any] | None = None,
        surface: Surface | None = None,
        sponges: Sequence[Sponge] = (),
        inflow: Inflow | None = None,
        tracers: Sequence[Tracer] = (),
        initial: Result | None = None,
        tolerance: float | None = None,
        petsc: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(domain, Domain):
            raise InputError(f"domain = {domain!r} is not a Column, Section, Axisymmetric or Basin.")
        physics = Physics(
            domain.kind,
            N2=N2,
            diffusivity=diffusivity,
            f=f,
            beta=beta,
            prandtl=prandtl,
            viscosity=viscosity,
            boundary_layer=boundary_layer,
            motion=Motion(domain.kind, inertia, current, lateral_diffusivity, hyperdiffusivity),
            eddy_diffusivity=eddy_diffusivity,
            drag=drag,
            floor=floor,
            convection=convection,
            stabilisation=stabilisation,
            wind=wind,
            surface=surface,
            sponges=sponges,
            inflow=inflow,
            tracers=tracers,
        )
        try:
            self._initial = None if initial is None else moment(initial)
        except InputError as error:
            raise InputError(f"initial: {error}") from None
        self._petsc = petsc
        self._case_text: str | None = None
        chosen = {"convection": convection, "stabilisation": stabilisation}
        left_out = [key for key, value in chosen.items() if value is None]
        self._configuration = Configuration(domain, physics, tolerance, left_out)

    @property
    def _settings(self) -> dict[str, Any]:
        return self._configuration.settings

    @cached_property
    def _simulation(self) -> "Simulation":
        # Built on first use, so that bad input is refused before Firedrake starts.
        from abyssfem.run.simulation import Simulation

        case = self._configuration
        simulation = Simulation(
            case.lattice, case.physics, case.settings, case.notes, self._initial, self._petsc
        )
        simulation.case_text = self._case_text
        return simulation

    @property
    def notes(self) -> list[str]:
        """What was chosen or changed on the user's behalf. The output records it too."""
        return list(self._configuration.notes)

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return self._simulation.stepper.time

    @property
    def mesh(self) -> Any:
        """The Firedrake mesh, in metres."""
        return self._simulation.grid.physical_mesh

    @property
    def fields(self) -> dict[str, Any]:
        """Firedrake functions on `mesh`, copied from the present state: b, b_anomaly and each tracer.

        With inertia, u and v too.
        """
        simulation = self._simulation
        values = {"b_anomaly": simulation.flow.state.subfunctions[0].dat.data_ro}
        if simulation.physics.has_velocity:
            values |= {
                name: simulation.flow.state.subfunctions[i].dat.data_ro for i, name in enumerate("uv", 1)
            }
        for each in simulation.equations:
            values[each.scalar.name] = each.c.profile.dat.data_ro + each.state.subfunctions[0].dat.data_ro
        return {name: simulation.grid.physical_field(name, data) for name, data in values.items()}

    def step(self, size: Quantity) -> None:
        """Advance by `size`, in one step unless that fails or is over twice the last."""
        from abyssfem.run.loop import advance

        seconds = units.positive(size, "s", "size")
        until = self.time + seconds
        while self.time < until:
            advance(self._simulation, until, seconds)

    def snapshot(self) -> "xr.Dataset":
        """The present state, as a result with one time."""
        return self._simulation.snapshot()  # type: ignore[return-value]

    def run(
        self,
        duration: Quantity,
        *,
        step: Quantity | None = None,
        output_every: Quantity | None = None,
        output: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        resume: bool = False,
        frozen: bool = False,
        callback: Callable[["Model"], object] | None = None,
        progress: bool = True,
    ) -> "xr.Dataset":
        """Run on for `duration` and return the result. Under MPI, ranks after the first get None.

        Args:
            duration: How long, or "steady" for as long as anything changes.
            step: A fixed step. By default steps follow the error.
            output_every: By default a tenth of the duration.
            output: A NetCDF file to write as the run goes, with a checkpoint beside it.
            overwrite: Replace `output` if it exists.
            resume: Carry on from the checkpoint of `output`, until the whole run has lasted `duration`.
            frozen: Hold the flow and buoyancy as they are, and move only the tracers.
            callback: Called with the model after every step.
            progress: Print the notes and a progress bar.
        """
        return self._run(
            Schedule(duration, step, output_every), output, overwrite, resume, frozen, callback, progress
        ).result()

    def _run(
        self,
        schedule: Schedule,
        output: str | os.PathLike[str] | None,
        overwrite: bool,
        resume: bool,
        frozen: bool,
        callback: Callable[["Model"], object] | None,
        progress: bool,
    ) -> Any:
        if frozen and not self._configuration.physics.tracers:
            raise InputError("frozen moves only tracers, and there are none. Add a tracer, or remove frozen.")
        if output is not None and is_first_rank():
            check_output(Path(output), overwrite, resume)
        if output is None and resume:
            raise InputError("resume needs the output to carry on. Give output too.")
        saved = None
        if output is not None and resume:
            saved = checkpoint_to_resume(Path(output), self._configuration, schedule.duration, frozen)
        if saved and self._configuration.restore(saved[0]["case"], saved[1]):
            # One that is already built stands on the wrong mesh.
            vars(self).pop("_simulation", None)
        notes = self._configuration.notes
        if progress and is_first_rank():
            print(*notes, sep="\n", file=sys.stderr, flush=True)
        from abyssfem.run import archive, loop

        told, simulation = len(notes), self._simulation
        if progress and simulation.root and notes[told:]:
            print(*notes[told:], sep="\n", file=sys.stderr, flush=True)
        if schedule.steady and not simulation.flow.fields.steady:
            raise InputError('duration = "steady" needs forcing that does not depend on t. Give a duration.')
        simulation.stepper.freeze(frozen)
        if output is None:
            store = archive.Archive(simulation)
            store.begin()
        else:
            store = archive.FileArchive(simulation, Path(output), self._configuration)
            if saved is None:
                store.begin()
            else:
                store.resume(*saved)
        loop.run(simulation, schedule, store, callback and (lambda: callback(self)), progress)
        return store
