"""Case files: TOML whose keys are the arguments of the Python interface."""

import difflib
import inspect
import os
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import pydantic

from abyssfem.config.schedule import Schedule
from abyssfem.data.text import read_text
from abyssfem.domains.base import Domain
from abyssfem.domains.basin import Basin
from abyssfem.domains.column import Column
from abyssfem.domains.section import Axisymmetric, Section
from abyssfem.errors import InputError
from abyssfem.model import Model
from abyssfem.physics.drag import LinearDrag, RoughFloor
from abyssfem.physics.forcing import Sponge, Surface
from abyssfem.physics.inflow import Inflow
from abyssfem.physics.mixing import BottomIntensified, Gridded
from abyssfem.physics.stratification import is_path
from abyssfem.physics.tracers import Tracer, dye, ideal_age
from abyssfem.physics.turbulence import MixingLength, Richardson

# For each kind, what builds it, by the key that says where its depths come from. The first key present wins.
DOMAINS: dict[str, dict[str, Callable[..., Domain]]] = {
    "column": {"slope": Column},
    "section": {"mesh": Section.from_mesh, "bathymetry": Section.from_bathymetry, "depth": Section},
    "axisymmetric": {"bathymetry": Axisymmetric.from_bathymetry, "depth": Axisymmetric},
    "basin": {"mesh": Basin.from_mesh, "bathymetry": Basin.from_bathymetry, "depth": Basin},
}
TRACERS: dict[str, Callable[..., Tracer]] = {"passive": Tracer, "age": ideal_age, "dye": dye}
CLOSURES: dict[str, Callable[..., Any]] = {"richardson": Richardson, "mixing_length": MixingLength}
_ELSEWHERE = {
    "forcing": ("wind", "surface", "sponges", "inflow"),
    "time": ("duration", "step", "output_every", "frozen", "initial", "tolerance"),
}
_ASSIGNED = {"domain", "tracers", "petsc", *(key for keys in _ELSEWHERE.values() for key in keys)}
TABLES = {
    "physics": tuple(k for k in inspect.signature(Model).parameters if k not in _ASSIGNED),
    **_ELSEWHERE,
}
# What papers and other models call them, which no likeness of spelling would find.
_SYMBOLS = {"N": "N2", "kappa": "diffusivity", "nu": "viscosity", "f0": "f", "latitude": "f", "dt": "step"}
# Fields and quantities are checked where they are read. These keys have plainer types.
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("mesh", "bathymetry", "variable", "positive", "units", "crs"), str),
    **dict.fromkeys(("missing", "coordinates", "kind", "boundary_layer"), str),
    **dict.fromkeys(("canonical", "frozen", "open_ends"), bool),
    **dict.fromkeys(("periodic", "inertia"), bool | str),
    "boundaries": dict[str, str | int],
    "sponges": list[dict[str, Any]],
    **dict.fromkeys(("surface", "inflow", "floor"), dict[str, Any]),
}


class Case:
    """A case file, checked. Paths in it are relative to the file."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.text, self._folder = read_text(path, "case"), Path(path).parent
        try:
            tables = _parse(self.text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(
                f"{path} is not valid TOML: {error}. "
                'Put formulas and units in straight quotes, as in "3 years".'
            ) from None
        known = ("domain", *TABLES, "tracers", "petsc")
        self._tables = tables = _checked(tables, "the case", known, ("domain", "physics", "time"))
        for name, table in tables.items():
            if isinstance(table, list):
                header = "[tracers.NAME], one for each" if name == "tracers" else f"[{name}]"
                raise InputError(f"{name} is a list, and must be a table. Head it {header}.")
            _expect(table, dict[str, Any], name)
        required = {"physics": ("N2", "diffusivity"), "time": ("duration",)}
        for name, keys in TABLES.items():
            tables[name] = _checked(tables.get(name, {}), f"[{name}]", keys, required.get(name, ()))
        time = tables["time"]
        self.schedule = Schedule(time["duration"], time.get("step"), time.get("output_every"))
        self.frozen = time.get("frozen", False)

    def model(self) -> Model:
        tables = self._tables
        arguments = tables["physics"] | self._forcing(tables["forcing"], "forcing")
        for key in ("diffusivity", "viscosity"):
            if key in arguments:
                arguments[key] = self._mixing(arguments[key], key)
        if isinstance(arguments["N2"], str) and self._names_file(arguments["N2"]):
            arguments["N2"] = self._path(arguments["N2"])
        if floor := arguments.get("floor"):
            arguments["floor"] = _call(LinearDrag if "coefficient" in floor else RoughFloor, floor, "floor")
        if "initial" in tables["time"]:
            arguments["initial"] = self._path(_expect(tables["time"]["initial"], str, "initial"))
        arguments["tracers"] = [
            self._tracer(name, table) for name, table in tables.get("tracers", {}).items()
        ]
        model = Model(
            self._domain(), **arguments, tolerance=tables["time"].get("tolerance"), petsc=tables.get("petsc")
        )
        model._case_text = self.text
        return model

    def reads(self, path: Path) -> bool:
        """Whether the case names `path` as one of its files."""

        def names(value: Any) -> bool:
            if isinstance(value, dict):
                return any(map(names, value.values()))
            return isinstance(value, str) and os.path.realpath(self._path(value)) == os.path.realpath(path)

        return names(self._tables)

    def _path(self, text: str) -> Path:
        return self._folder / os.path.expanduser(text)

    def _names_file(self, text: str) -> bool:
        return is_path(text) or os.path.isfile(self._path(text))

    def _domain(self) -> Domain:
        known = {"kind", *(key for kind in DOMAINS for key in domain_keys(kind))}
        table = _respelt(self._tables["domain"], known)
        if "kind" not in table:
            _checked(table, "[domain]", known, ("kind",))
        kind = _choice(table.pop("kind"), DOMAINS, "kind")
        table = _checked(table, f'[domain] of kind "{kind}"', domain_keys(kind), ())
        source = next((key for key in DOMAINS[kind] if key in table), None)
        if source is None:
            raise InputError(
                f'[domain] of kind "{kind}" needs {" or ".join(reversed(DOMAINS[kind]))}. Add it.'
            )
        if kind != "basin" and isinstance(table.get("periodic"), str):
            if table["periodic"] != "x":
                raise InputError(
                    f'periodic = "{table["periodic"]}" is not a choice. Write true or false, unquoted.'
                )
            table["periodic"] = True
        table |= {key: self._path(table[key]) for key in ("mesh", "bathymetry") if key in table}
        return _call(DOMAINS[kind][source], table, f"[domain] with {source}")

    def _mixing(self, value: Any, key: str) -> Any:
        if isinstance(value, str) and self._names_file(value):
            return Gridded(self._path(value))
        if not isinstance(value, dict):
            return value
        if "closure" in value:
            value = dict(value)
            return _call(CLOSURES[_choice(value.pop("closure"), CLOSURES, f"{key}.closure")], value, key)
        if "source" in value:
            return _call(
                Gridded, value | {"source": self._path(_expect(value["source"], str, "source"))}, key
            )
        return _call(BottomIntensified, value, key)

    def _forcing(self, table: dict[str, Any], where: str) -> dict[str, Any]:
        table = dict(table)
        if "surface" in table:
            table["surface"] = _call(Surface, table["surface"], f"[{where}.surface]")
        if "inflow" in table:
            table["inflow"] = _call(Inflow, table["inflow"], f"[{where}.inflow]")
        if "sponges" in table:
            table["sponges"] = [_call(Sponge, sponge, f"[[{where}.sponges]]") for sponge in table["sponges"]]
        return table

    def _tracer(self, name: str, table: Any) -> Tracer:
        where = f"tracers.{name}"
        table = dict(_expect(table, dict[str, Any], where))
        make = TRACERS[_choice(table.pop("kind", "passive"), TRACERS, f"{where}.kind")]
        table = _checked(
            table, f"[{where}]", [k for k in inspect.signature(make).parameters if k != "name"], ()
        )
        return _call(make, self._forcing(table, where) | {"name": name}, f"[{where}]", check_types=False)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Word processors and web pages swap in these look-alikes.
        return tomllib.loads(text.translate(str.maketrans("“”„‘’−\xa0\u202f", '"""\'\'-  ')))


def domain_keys(kind: str) -> list[str]:
    return list(
        dict.fromkeys(k for make in DOMAINS[kind].values() for k in inspect.signature(make).parameters)
    )


def _call(make: Callable[..., Any], table: Mapping[str, Any], where: str, check_types: bool = True) -> Any:
    parameters = inspect.signature(make).parameters
    required = [name for name, parameter in parameters.items() if parameter.default is parameter.empty]
    return make(**_checked(table, where, parameters, required, check_types))


def _respelt(table: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """`table`, with keys that differ from known ones only in letter case put right."""
    spelling = {key.lower(): key for key in known}
    result = {spelling.get(key.lower(), key): value for key, value in table.items()}
    if len(result) < len(table):
        raise InputError(f"Two of the keys {', '.join(table)} differ only in letter case. Remove one.")
    return result


def _checked(
    table: Mapping[str, Any],
    where: str,
    known: Collection[str],
    required: Collection[str],
    check_types: bool = True,
) -> dict[str, Any]:
    table = _respelt(table, known)
    for key, value in table.items():
        if key not in known:
            homes = [f"[{name}]" for name, keys in TABLES.items() if key in keys and f"[{name}]" != where]
            close = (
                [_SYMBOLS[key]]
                if _SYMBOLS.get(key) in known
                else difflib.get_close_matches(key, known, 1, 0.7)
            )
            cure = f"Did you mean {close[0]}?" if close else f"Remove it; the keys are {', '.join(known)}."
            raise InputError(f"{where} has no key {key}. {f'It belongs in {homes[0]}.' if homes else cure}")
        if check_types and key in _TYPES and not isinstance(value, Path):
            _expect(value, _TYPES[key], key)
    for key in required:
        if key not in table:
            raise InputError(f"{where} needs {f'a [{key}] table' if where == 'the case' else key}. Add it.")
    return table


def _expect(value: Any, kind: Any, key: str) -> Any:
    try:
        return pydantic.TypeAdapter(kind).validate_python(value, strict=True)
    except pydantic.ValidationError as error:
        wanted = error.errors()[0]["msg"].replace("Input", "It").replace("dictionary", "table")
        raise InputError(f"{key} = {value!r} has the wrong type. {wanted}.") from None


def _choice(value: Any, choices: Collection[str], key: str) -> str:
    name = _expect(value, str, key).strip().lower()
    if name not in choices:
        raise InputError(f'{key} = "{value}" is unknown. Use one of {", ".join(choices)}.')
    return name
