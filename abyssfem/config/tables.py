"""The tables of a case file, checked by pydantic models that are made from Python's signatures."""

import difflib
import inspect
from collections.abc import Callable, Collection, Mapping
from os import PathLike
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError, create_model

from abyssfem.errors import InputError

# Quantities and fields are checked where they are read, with their units. Only plainer types are here.
_PLAIN = {
    str: str,
    str | None: str,
    str | PathLike[str]: str,
    str | int: str | int,
    str | int | None: str | int,
    bool: bool,
    str | bool: bool | str,
    Mapping[str, str | int] | None: dict[str, str | int],
}
# What papers and other models call them, which no likeness of spelling would find.
_SYMBOLS = {"N": "N2", "kappa": "diffusivity", "nu": "viscosity", "f0": "f", "latitude": "f", "dt": "step"}

# The type of each key, and whether it must be given.
Keys = dict[str, tuple[Any, bool]]


def keys_of(make: Callable[..., Any]) -> Keys:
    """The arguments of a class or function, as the keys of a table."""
    given = inspect.signature(make).parameters.items()
    return {name: (plain(each.annotation), each.default is each.empty) for name, each in given}


def plain(annotation: Any) -> Any:
    return _PLAIN.get(annotation, Any)


def checked(table: Any, where: str, keys: Keys, homes: Mapping[str, str] = {}) -> dict[str, Any]:
    """`table`, if it fits `keys`. `homes` names the tables in which other keys belong."""
    table = respelt(expect(table, dict[str, Any], where), keys)
    definitions: dict[str, Any] = {
        key: (kind, ... if needed else None) for key, (kind, needed) in keys.items()
    }
    model = create_model("Table", __config__=ConfigDict(extra="forbid", strict=True), **definitions)
    try:
        model.model_validate(table)
    except ValidationError as error:
        # A misspelt key also leaves one missing, and explains it.
        fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        key = str(fault["loc"][0])
        if fault["type"] == "extra_forbidden":
            raise InputError(f"{where} has no key {key}. {_cure(key, keys, homes)}") from None
        if fault["type"] == "missing":
            wanted = f"a [{key}] table" if where == "the case" else key
            raise InputError(f"{where} needs {wanted}. Add it.") from None
        raise _wrong_type(key, table[key], fault["msg"]) from None
    return table


def _cure(key: str, known: Collection[str], homes: Mapping[str, str]) -> str:
    if key in homes:
        return f"It belongs in [{homes[key]}]."
    close = [_SYMBOLS[key]] if _SYMBOLS.get(key) in known else difflib.get_close_matches(key, known, 1, 0.7)
    return f"Did you mean {close[0]}?" if close else f"Remove it; the keys are {', '.join(known)}."


def respelt(table: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """`table`, with keys that differ from known ones only in letter case put right."""
    spelling = {key.lower(): key for key in known}
    result = {spelling.get(key.lower(), key): value for key, value in table.items()}
    if len(result) < len(table):
        raise InputError(f"Two of the keys {', '.join(table)} differ only in letter case. Remove one.")
    return result


def expect(value: Any, kind: Any, key: str) -> Any:
    try:
        return TypeAdapter(kind).validate_python(value, strict=True)
    except ValidationError as error:
        raise _wrong_type(key, value, error.errors()[0]["msg"]) from None


def _wrong_type(key: str, value: Any, message: str) -> InputError:
    wanted = message.replace("Input", "It").replace("dictionary", "table")
    return InputError(f"{key} = {value!r} has the wrong type. {wanted}.")


def choice(value: Any, choices: Collection[str], key: str) -> str:
    name = expect(value, str, key).strip().lower()
    if name not in choices:
        raise InputError(f'{key} = "{value}" is unknown. Use one of {", ".join(choices)}.')
    return name
