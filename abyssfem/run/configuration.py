"""A case with nothing left open: what the user gave, and the mesh and settings chosen for them.

A checkpoint keeps the choices, so that a run resumes under a release that would choose otherwise.
"""

import json
from collections.abc import Collection, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from abyssfem import units
from abyssfem.digest import digest
from abyssfem.domains.base import Domain
from abyssfem.domains.lattice import Columns, Lattice
from abyssfem.errors import InputError
from abyssfem.meshing import PlanMesh, SectionMesh
from abyssfem.output.variables import BUDGET, RESERVED
from abyssfem.physics.parameters import Physics
from abyssfem.physics.validity import check

_MESH_KEYS = ("resolution", "layers", "min_depth", "smoothing")
# The attributes of Physics whose values a release may choose anew.
_CHOSEN_PHYSICS = ("convection", "stabilisation", "wave_damping")
# Files count by their values, not their paths.
_MAY_CHANGE = ("bathymetry", "mesh", "tolerance")
_PARTS = {"columns": Columns, "plan": PlanMesh, "triangles": SectionMesh}

Arrays = dict[str, np.ndarray]


class Configuration:
    """`left_out` names the keys of `physics` that the user did not give."""

    def __init__(
        self, domain: Domain, physics: Physics, tolerance: float | None, left_out: Collection[str]
    ) -> None:
        self.physics, self._domain = physics, domain
        _check_names([tracer.name for tracer in physics.tracers])
        physics.origin_latitude = domain._origin_latitude()
        self.lattice = lattice = domain._lattice(physics)
        if "stabilisation" in left_out:
            physics.fit_stabilisation(lattice)
        self._automatic = [*left_out, *(key for key in _MESH_KEYS if domain._record[key] is None)]
        if tolerance is None:
            self._automatic.append("tolerance")
            tolerance = 2e-3 if domain.kind == "basin" else 3e-4 if physics.has_velocity else 1e-3
        self._tolerance = units.positive(tolerance, "", "tolerance")
        self._describe()

    def _describe(self) -> None:
        lattice, physics = self.lattice, self.physics
        self.notes = [_describe_mesh(lattice), *lattice.notes, *physics.notes(), *check(lattice, physics)]
        self.notes += _doubts(lattice, physics)
        self.settings = self._domain._record | physics.record() | {"layers": lattice.layers}
        if lattice.plan is not None:
            self.settings |= {key: getattr(lattice.plan, key) for key in _MESH_KEYS if key != "layers"}
        self.settings["tolerance"] = self._tolerance

    def save(self) -> tuple[dict[str, Any], Arrays]:
        """What a checkpoint holds of the case."""
        arrays: Arrays = {}
        saved = {
            "settings": self._inputs(),
            "automatic": self._automatic,
            "physics": self._chosen_physics(),
            "digests": self._digests(self.lattice),
            "lattice": _pack(self.lattice, "lattice", arrays),
        }
        return saved, arrays

    def changes(self, saved: Mapping[str, Any], arrays: Arrays) -> list[str]:
        """What the user has changed since `save`, in words."""
        old, new = saved["settings"], self._inputs()
        free = {*_MAY_CHANGE, *(key for key in self._automatic if key in saved["automatic"])}
        if changed := [key for key in old | new if key not in free and _differs(key, old, new)]:
            return [
                f"{key} was {_in_words(old.get(key))} and is {_in_words(new.get(key))}" for key in changed
            ]
        digests = self._digests(_unpack(Lattice, saved["lattice"], arrays))
        return [
            f"the values of {key} differ" for key, value in saved["digests"].items() if digests[key] != value
        ]

    def restore(self, saved: Mapping[str, Any], arrays: Arrays) -> bool:
        """Take up the choices of a run that has no `changes`. Returns whether any differs from today's."""
        tolerance = self._tolerance
        if "tolerance" in self._automatic and "tolerance" in saved["automatic"]:
            tolerance = saved["settings"]["tolerance"]
        lattice = _unpack(Lattice, saved["lattice"], arrays)
        same = (saved["physics"], tolerance) == (self._chosen_physics(), self._tolerance)
        if same and _geometry(lattice) == _geometry(self.lattice):
            return False
        self.lattice, self._tolerance = lattice, tolerance
        for name, value in saved["physics"].items():
            setattr(self.physics, name, value)
        self._describe()
        self.notes.append("The mesh and defaults are the checkpoint's. A new run would have others.")
        return True

    def _inputs(self) -> dict[str, Any]:
        """The settings, with the mesh's options as they were asked for and not as they came out."""
        record = self._domain._record
        given = {key: record[key] for key in _MESH_KEYS if record[key] is not None}
        return json.loads(json.dumps(self.settings | given))

    def _chosen_physics(self) -> dict[str, float]:
        return {name: getattr(self.physics, name) for name in _CHOSEN_PHYSICS}

    def _digests(self, lattice: Lattice) -> dict[str, str]:
        some = np.s_[:: len(lattice.edges) // 50 + 1]
        rest = self.physics.sample(lattice.columns.places(lattice.height[some], (some, None)))
        return {
            "the depths or mesh": self._domain._source,
            "N2": digest(rest.N2),
            "diffusivity": digest(rest.kappa),
            "viscosity": digest(rest.nu),
        }


def _check_names(tracers: list[str]) -> None:
    taken = RESERVED | {f"{name}_{part}" for name in tracers for part in BUDGET}
    for name in taken.intersection(tracers):
        raise InputError(f"tracers: the output already has a variable called {name}. Choose another name.")


def _describe_mesh(lattice: Lattice) -> str:
    if lattice.triangles is not None:
        return f"Mesh: {len(lattice.triangles.triangles)} triangles."
    lowest = units.format_length(float(np.median(lattice.edges[:, 1])))
    columns = "" if lattice.kind == "column" else f"{len(lattice.edges)} columns × "
    return f"Mesh: {columns}{lattice.layers} layers, the lowest about {lowest} thick."


def _doubts(lattice: Lattice, physics: Physics) -> list[str]:
    """Warnings about values that can be solved for, but look like angles."""
    notes = []
    if (f := np.abs(physics.coriolis(lattice.columns.places(0.0))).max()) > 1:
        notes.append(f"Warning: f reaches {f:.3g} 1/s. It is not the latitude, but 1.46e-4 × sin(latitude).")
    if abs(lattice.tilt) >= 1:
        notes.append(f"Warning: a slope of {lattice.tilt:g} is 45° or steeper. It is tan θ, and not degrees.")
    return notes


def _differs(key: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    if key not in old or key not in new:
        # A key that a later release adds is no change while it is unused.
        return bool(old.get(key) or new.get(key))
    return old[key] != new[key] and str(old[key]).replace(" ", "") != str(new[key]).replace(" ", "")


def _in_words(value: Any) -> str:
    return "unset" if value in (None, []) else str(value)


def _geometry(lattice: Lattice) -> tuple[int, list[str], str]:
    arrays: Arrays = {}
    _pack(lattice, "lattice", arrays)
    return lattice.degree, list(arrays), digest(*arrays.values())


def _pack(value: Any, name: str, arrays: Arrays) -> Any:
    """`value` as JSON, in which each array is only the name under which it is put in `arrays`."""
    if isinstance(value, np.ndarray):
        arrays[name] = value
        return {"array": name}
    if is_dataclass(value):
        return {f.name: _pack(getattr(value, f.name), f"{name}/{f.name}", arrays) for f in fields(value)}
    if isinstance(value, dict):
        # By number, since a boundary's name may be any text.
        return {"items": {k: _pack(v, f"{name}/{i}", arrays) for i, (k, v) in enumerate(value.items())}}
    return value


def _unpack(kind: Any, packed: Any, arrays: Arrays) -> Any:
    if not isinstance(packed, dict):
        return packed
    if "array" in packed:
        return arrays[packed["array"]]
    if "items" in packed:
        return {key: _unpack(None, value, arrays) for key, value in packed["items"].items()}
    return kind(**{key: _unpack(_PARTS.get(key), value, arrays) for key, value in packed.items()})
