"""Buoyancy and tracers with their forcing, checked and in SI units."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from abyssfem.config.formula import Formula
from abyssfem.errors import InputError
from abyssfem.physics.forcing import Sponge, Surface
from abyssfem.physics.mixing import SPACE
from abyssfem.physics.stratification import Profile, Stratification
from abyssfem.physics.tracers import Tracer

# A held surface value is restored at this speed, which leaves it off by the flux over 0.1 m/s.
HOLDING_VELOCITY = 0.1


def forcing(value: Any, key: str, unit: str) -> Formula:
    return Formula(value, key=key, unit=unit, variables=(*SPACE, "t"), positional=("x", "y", "z", "t"))


def surface_forcing(value: Any, key: str, unit: str) -> Formula:
    return Formula(value, key=key, unit=unit, variables=(*SPACE, "t"), positional=("x", "y", "t"))


@dataclass
class Scalar:
    """Buoyancy or a tracer. A `target` of None is the initial profile, and so is buoyancy's `flux`."""

    name: str
    profile: Stratification | Profile
    units: str
    initial: Formula | None = None
    source: Formula | None = None
    redi: Formula | None = None
    flux: Formula | None = None
    restoring: tuple[Formula, Formula] | None = None
    sponges: list[tuple[Formula, Formula | None]] = field(default_factory=list)
    keeps_initial_flux: bool = False

    def force(self, prefix: str, surface: Surface | None, sponges: Sequence[Sponge], unit: str) -> None:
        expect(surface, Surface | None, f"{prefix}surface", "a Surface")
        if surface is not None and surface.flux is not None:
            self.flux = surface_forcing(surface.flux, f"{prefix}surface.flux", unit and "m^2/s^3")
        if surface is not None and surface.value is not None:
            speed = HOLDING_VELOCITY if surface.piston_velocity is None else surface.piston_velocity
            self.restoring = (
                surface_forcing(speed, f"{prefix}surface.piston_velocity", "m/s"),
                surface_forcing(surface.value, f"{prefix}surface.value", unit),
            )
        for sponge in listed(sponges, Sponge, f"{prefix}sponges"):
            target = (
                None if sponge.target is None else forcing(sponge.target, f"{prefix}sponges.target", unit)
            )
            self.sponges.append((forcing(sponge.rate, f"{prefix}sponges.rate", "1/s"), target))

    def record(self) -> dict[str, str]:
        """Its formulas by key."""
        entries: dict[str, str] = {}
        pairs = [self.restoring or (), *self.sponges]
        for formula in (self.initial, self.source, self.redi, self.flux, *(f for p in pairs for f in p)):
            if formula is not None:
                text = formula.text if formula.constant is None else repr(formula.constant)
                entries[formula.key] = f"{entries[formula.key]}; {text}" if formula.key in entries else text
        return entries


def tracer_scalar(tracer: Tracer) -> Scalar:
    prefix = f"tracers.{tracer.name}."
    initial = Formula(tracer.initial, key=f"{prefix}initial", unit="", variables=SPACE)
    scalar = Scalar(tracer.name, Profile(initial), tracer.units, initial)
    source = forcing(tracer.source, f"{prefix}source", "1/s")
    redi = forcing(tracer.redi, f"{prefix}redi", "m^2/s")
    decay = forcing(tracer.decay, f"{prefix}decay", "1/s")
    scalar.source, scalar.redi = (None if formula.constant == 0 else formula for formula in (source, redi))
    if decay.constant != 0:
        scalar.sponges.append((decay, forcing(0, f"{prefix}decay", "")))
    scalar.force(prefix, tracer.surface, tracer.sponges, "")
    return scalar


def listed(items: Any, kind: type, key: str) -> list[Any]:
    items = list(items) if isinstance(items, list | tuple) else [items]
    for item in items:
        expect(item, kind, key, f"a list of {kind.__name__}")
    return items


def expect(value: Any, kind: Any, key: str, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{key} = {value!r} has the wrong type. Give {wanted}.")
