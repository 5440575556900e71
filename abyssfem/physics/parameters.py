"""The physics of a case, checked and in SI units. Nothing here needs Firedrake."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abyssfem import units
from abyssfem.config.formula import Formula
from abyssfem.domains.base import pair
from abyssfem.domains.lattice import Lattice, Places, Sample
from abyssfem.errors import InputError
from abyssfem.physics.drag import FloorLaw, RoughFloor
from abyssfem.physics.forcing import Sponge, Surface
from abyssfem.physics.inflow import Inflow
from abyssfem.physics.mixing import SPACE, Coefficient, State
from abyssfem.physics.motion import Motion
from abyssfem.physics.scalars import Scalar, expect, listed, surface_forcing, tracer_scalar
from abyssfem.physics.stratification import Stratification
from abyssfem.physics.tracers import Tracer

OMEGA = 7.292115e-5
DENSITY = 1025.0
CONVECTION = 0.1
STABILISATION = 2e-3


class Physics:
    """The arguments of `Model`, which documents them."""

    def __init__(
        self,
        kind: str,
        *,
        N2: Any,
        diffusivity: Any,
        f: Any,
        beta: Any,
        prandtl: Any,
        viscosity: Any,
        boundary_layer: str | None,
        motion: Motion,
        eddy_diffusivity: Any,
        drag: Any,
        floor: FloorLaw,
        convection: Any,
        stabilisation: Any,
        wind: Any,
        surface: Surface | None,
        sponges: Sequence[Sponge],
        inflow: Inflow | None,
        tracers: Sequence[Tracer],
    ) -> None:
        if boundary_layer is None:
            boundary_layer = "resolved" if motion.inertia else "effective"
        if boundary_layer not in ("effective", "resolved"):
            raise InputError(
                f'boundary_layer = {boundary_layer!r} is unknown. Use "effective" or "resolved".'
            )
        if prandtl is not None and viscosity is not None:
            raise InputError("prandtl and viscosity both set the viscosity. Remove one.")
        self.boundary_layer, self.resolved = boundary_layer, boundary_layer == "resolved"
        self.motion = motion
        if motion.inertia and not self.resolved:
            raise InputError(
                'inertia needs the boundary layer resolved. Remove boundary_layer = "effective".'
            )
        if motion.inertia and eddy_diffusivity is not None:
            raise InputError("eddy_diffusivity acts through geostrophic balance. Remove it, or inertia.")
        self.stratification = Stratification(N2)
        self.diffusivity = Coefficient(diffusivity, "diffusivity")
        self.viscosity = None if viscosity is None else Coefficient(viscosity, "viscosity")
        self.prandtl = units.positive(1 if prandtl is None else prandtl, "", "prandtl")
        self.eddies = None
        if eddy_diffusivity is not None:
            self.eddies = Formula(eddy_diffusivity, key="eddy_diffusivity", unit="m^2/s", variables=SPACE)
        self.f = (
            None if f is None else Formula(f, key="f", unit="1/s", variables=("x", "y", "r", "lon", "lat"))
        )
        self.beta = None if beta is None else units.to_si(beta, "1/m/s", "beta")
        self.drag = units.non_negative(drag or 0, "1/s", "drag")
        stabilised = kind == "basin" or (kind == "section" and motion.inertia)
        self.stabilisation = units.non_negative(
            STABILISATION * stabilised if stabilisation is None else stabilisation,
            "m/s",
            "stabilisation",
        )
        # The share of a topographic wave's speed that a basin adds to γ: 0.02 by default.
        self.wave_damping = 0.02 * self.stabilisation / STABILISATION
        expect(floor, FloorLaw, "floor", "a LinearDrag or a RoughFloor")
        expect(inflow, Inflow | None, "inflow", "an Inflow")
        self.floor, self.inflow = floor, inflow
        self.log_layer = self.resolved and isinstance(floor, RoughFloor)
        self.has_velocity = motion.inertia or self.log_layer
        if self.log_layer and kind != "column":
            raise InputError(
                "floor: only a column resolves a rough floor. "
                'Use boundary_layer = "effective", or a linear drag.'
            )
        if self.stabilisation and not stabilised:
            raise InputError("stabilisation acts in a basin, or a section with inertia, only. Remove it.")
        for key in ("beta", "drag", "inflow"):
            if kind != "basin" and getattr(self, key):
                raise InputError(f'{key} acts in a basin only. Remove it, or use kind = "basin".')
        self.wind = None
        if wind is not None:
            self.wind = [surface_forcing(part, "wind", "N/m^2") for part in pair(wind, "wind", "[0.1, 0]")]

        self.buoyancy = Scalar("b", self.stratification, "m s-2", keeps_initial_flux=surface is None)
        self.buoyancy.force("", surface, sponges, "m/s^2")
        self.tracers = [tracer_scalar(tracer) for tracer in listed(tracers, Tracer, "tracers")]
        if len({tracer.name for tracer in self.tracers}) < len(self.tracers):
            raise InputError("tracers: two have the same name. Rename one.")

        self.has_closure = bool(self.diffusivity.closure or (self.viscosity and self.viscosity.closure))
        closures = [c.turbulence for c in (self.diffusivity, self.viscosity) if c and c.turbulence]
        self.sharp = motion.inertia and bool(closures)
        self.floor_scale = closures[0].floor_scale if self.sharp else None
        if self.resolved and isinstance(floor, RoughFloor):
            if self.has_closure:
                raise InputError(
                    "floor: a resolved rough floor is a closure itself. Remove it, or the other."
                )
            self.floor_scale = floor.roughness
        self.windy = wind is not None
        self.surface_forced = surface is not None or self.windy or any(t.restoring for t in self.tracers)
        convects = kind == "basin" or surface is not None or self.windy or bool(self.buoyancy.sponges)
        self.convection = units.non_negative(
            CONVECTION * convects if convection is None else convection, "m^2/s", "convection"
        )
        # The latitude of a β-plane's origin, on a geographic domain.
        self.origin_latitude: float | None = None

    def fit_stabilisation(self, lattice: Lattice) -> None:
        """Suit the default γ to a basin's mesh."""
        plan = lattice.plan
        if plan is None:
            return
        if np.ptp(self.coriolis(lattice.columns.places(0.0))):
            # With more cells across a basin, its western current is faster, and short waves grow in it.
            self.stabilisation *= min(max(round(len(plan.points) / 5000), 1), 4)
        elif not plan.smoothing and not self.windy and self.inflow is None:
            # Little makes noise on an f-plane, over a floor that needs no smoothing.
            self.stabilisation *= min(1.0, plan.resolution / 100e3) ** 2

    def coriolis(self, places: Places) -> np.ndarray:
        if self.f is not None:
            f = self.f(**places)
        elif "lat" in places:
            plane = self.beta is not None and self.origin_latitude is not None
            f = (
                2
                * OMEGA
                * np.sin(np.radians(0 * places["y"] + self.origin_latitude if plane else places["lat"]))
            )
        else:
            raise InputError("f is missing, and the domain has no latitudes. Give one, as in f = -5.5e-5.")
        return f + (self.beta or 0.0) * places["y"]

    def sample(self, places: Places) -> Sample:
        """The coefficients of water at rest."""
        f, N2 = self.coriolis(places), self.stratification.gradient(places["z"])

        def rest() -> State:
            x, y, z, height, depth = (places[name] for name in State._fields[:5])
            return State(x, y, z, height, depth, f, self.stratification.value(z), N2, 0 * N2)

        kappa = self.diffusivity(places, rest)
        require(kappa >= 0, kappa, places, "diffusivity must not be negative", "Give zero or more.")
        nu = self.prandtl * kappa if self.viscosity is None else self.viscosity(places, rest)
        if self.viscosity is None:
            cure = "It is prandtl × diffusivity here, so give viscosity itself, or a positive diffusivity."
        else:
            cure = "Give a value above zero everywhere."
        require(nu > 0, nu, places, "viscosity must be positive", cure)
        # The floor keeps the choice of a mesh finite where f vanishes, which resolved basins allow.
        rate = np.maximum(np.hypot(f, self.drag), 1e-7)
        return Sample(kappa, nu + self.eddy_viscosity(places), N2, rate)

    def eddy_viscosity(self, places: Places) -> np.ndarray:
        """Gent and McWilliams' restratification, as the viscosity K f²/N² in the initial stratification."""
        if self.eddies is None:
            return np.zeros_like(places["z"])
        K, N2 = self.eddies(**places), self.stratification.gradient(places["z"])
        require(K >= 0, K, places, "eddy_diffusivity must not be negative", "Give zero or more.")
        require(N2 > 0, N2, places, "eddy_diffusivity needs a positive N2", "Stratify the whole column.")
        return K * self.coriolis(places) ** 2 / N2

    def record(self) -> dict[str, Any]:
        """Every setting by its key, defaults included."""
        settings: dict[str, Any] = {
            "boundary_layer": self.boundary_layer,
            "N2": self.stratification.text,
            "diffusivity": self.diffusivity.text,
            "viscosity": self.viscosity and self.viscosity.text,
            "prandtl": None if self.viscosity else self.prandtl,
            "eddy_diffusivity": self.eddies and self.eddies.text,
            "f": self.f and self.f.text,
            "beta": self.beta,
            "drag": self.drag,
            "floor": self.floor and repr(self.floor),
            "inflow": self.inflow and repr(self.inflow),
            "convection": self.convection,
            "stabilisation": self.stabilisation,
            "wind": self.wind and [part.text for part in self.wind],
            "tracers": [tracer.name for tracer in self.tracers],
        }
        settings |= self.motion.record()
        for scalar in (self.buoyancy, *self.tracers):
            settings |= scalar.record()
        return settings

    def notes(self) -> list[str]:
        notes = [*self.stratification.notes, *self.diffusivity.notes, *self.motion.notes()]
        notes += self.viscosity.notes if self.viscosity else []
        if self.f is None:
            plane = f"that of latitude {self.origin_latitude or 0:.2f}, plus beta y"
            notes.append(f"f is {'2Ω sin(latitude)' if self.beta is None else plane}.")
        if self.drag:
            notes.append(f"Rayleigh drag acts at the rate drag = {self.drag:g} 1/s.")
        if isinstance(self.floor, RoughFloor):
            notes.append(f"The rough floor also feels a background speed of {self.floor.background:g} m/s.")
        if self.log_layer:
            notes.append("The viscosity is 0.4 u* (height + roughness) wherever that is below the one given.")
        if self.stabilisation:
            notes.append(f"Grid-scale noise is damped with stabilisation = {self.stabilisation:g} m/s.")
            if not self.motion.inertia:
                notes[-1] += " It is stronger over steep floors where N2 varies with depth."
        if self.convection:
            notes.append(f"Unstable water mixes with up to convection = {self.convection:g} m²/s.")
        if not self.resolved:
            notes.append("Where water is unstable, the frictional flow moves no buoyancy sideways.")
        return notes


def require(good: np.ndarray, values: np.ndarray, places: Places, rule: str, cure: str) -> None:
    """Raise an error that names the first place that is not `good`."""
    if not np.all(good):
        at = np.unravel_index(np.argmin(good), good.shape)
        raise InputError(f"{rule}, but it is {values[at]:.3g} at {place(places, at)}. {cure}")


def place(places: Places, index: Any) -> str:
    """One of `places` in words."""
    where = f"x = {units.format_length(places['x'][index])}"
    if "lon" in places:
        where = f"longitude {places['lon'][index]:.2f}, latitude {places['lat'][index]:.2f}"
    elif places["y"].any():
        where += f", y = {units.format_length(places['y'][index])}"
    return f"{where}, {units.format_length(places['height'][index])} above the floor"
