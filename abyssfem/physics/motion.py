"""The options that make the velocity of a column or section an unknown, checked."""

from typing import Any

from abyssfem import units
from abyssfem.config.formula import Formula
from abyssfem.errors import InputError


class Motion:
    """`inertia`, `current`, `lateral_diffusivity` and `hyperdiffusivity`, as `Model` documents them."""

    def __init__(
        self, kind: str, inertia: Any, current: Any, lateral_diffusivity: Any, hyperdiffusivity: Any
    ) -> None:
        if not (isinstance(inertia, bool) or (isinstance(inertia, str) and inertia == "linear")):
            raise InputError(f'inertia = {inertia!r} is unknown. Use true, false or "linear".')
        if inertia and kind not in ("column", "section"):
            raise InputError(
                f'inertia acts in a column or a straight section only, not kind = "{kind}". Remove it.'
            )
        self.inertia, self.linear = bool(inertia), inertia == "linear"
        self.current = None
        if current is not None:
            self.current = Formula(current, key="current", unit="m/s", variables=("x", "depth"))
            if not inertia and kind != "column":
                raise InputError("current needs inertia, except in a canonical column. Set inertia = true.")
        self.lateral = units.non_negative(lateral_diffusivity or 0, "m^2/s", "lateral_diffusivity")
        if self.lateral and not (kind == "basin" or (inertia and kind == "section")):
            raise InputError("lateral_diffusivity acts in a basin, or a section with inertia. Remove it.")
        self.biharmonic = units.non_negative(hyperdiffusivity or 0, "m^4/s", "hyperdiffusivity")
        if self.biharmonic and not (inertia and kind == "section"):
            raise InputError("hyperdiffusivity acts in a section with inertia only. Remove it.")

    def record(self) -> dict[str, Any]:
        return {
            "inertia": "linear" if self.linear else self.inertia,
            "current": self.current and self.current.text,
            "lateral_diffusivity": self.lateral,
            "hyperdiffusivity": self.biharmonic,
        }

    def notes(self) -> list[str]:
        what = "Velocity and scalars mix along the layers" if self.inertia else "Scalars mix horizontally"
        given = (("lateral_diffusivity", self.lateral, "m²/s"), ("hyperdiffusivity", self.biharmonic, "m⁴/s"))
        return [f"{what} with {key} = {value:g} {unit}." for key, value, unit in given if value]
