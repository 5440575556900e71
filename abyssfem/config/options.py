"""How an option of `Model` is declared. Its argument, case key, manual entry and record all follow."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from inspect import Parameter
from typing import Any

from abyssfem import units
from abyssfem.config.fields import Field
from abyssfem.errors import InputError

REQUIRED = Parameter.empty
Reader = Callable[[Any, str], Any]


def recorded(value: Any) -> Any:
    """A checked value as JSON. A resumed run compares these, so they belong to the checkpoint's format."""
    if isinstance(value, list | tuple):
        return [recorded(part) for part in value]
    if value is None or isinstance(value, bool | float | str):
        return value
    return getattr(value, "text", None) or repr(value)


@dataclass(frozen=True)
class Option:
    """One argument of `Model`.

    Args:
        meaning: Its entry in the manual.
        read: Takes what the user gave and the option's name, and returns it checked and in SI.
        default: The argument's default.
        unset: The value when it is left out.
        table: Its table in a case file, or None if it is a table itself.
        written: Its type in a case file. A class of ours stands for a table of that class's arguments.
        acts_in: The only kinds of domain that take it.
        note: What a run says when it is set. {} stands for the value.
        record: Gives its entry in the output's `settings`. With None it has none.
    """

    meaning: str
    read: Reader = lambda value, key: value
    default: Any = None
    unset: Any = None
    table: str | None = "physics"
    written: Any = Any
    acts_in: Sequence[str] = ()
    note: str = ""
    record: Callable[[Any], Any] | None = recorded

    def checked(self, given: Any, key: str) -> Any:
        return self.unset if given is None and self.default is None else self.read(given, key)


def option(*arguments: Any, **keywords: Any) -> Any:
    """A field of a dataclass that is an `Option`."""
    return dataclasses.field(metadata={"option": Option(*arguments, **keywords)})


def quantity(unit: str, check: Callable[[Any, str, str], float] = units.non_negative) -> Reader:
    return lambda value, key: check(value, unit, key)


def field(unit: str, **rules: Any) -> Reader:
    return lambda value, key: Field(value, key, unit, **rules)


def instance(kind: Any, wanted: str) -> Reader:
    def read(value: Any, key: str) -> Any:
        if not isinstance(value, kind):
            raise InputError(f"{key} = {value!r} has the wrong type. Give {wanted}.")
        return value

    return read


def listed(items: Any, kind: type, key: str) -> list[Any]:
    """`items` as a list of `kind`. One alone will do."""
    read = instance(kind, f"a list of {kind.__name__}")
    return [read(item, key) for item in (items if isinstance(items, list | tuple) else [items])]


def pair(value: Any, key: str, example: str, length: int = 2) -> list[Any]:
    """`value` as a list of `length` items."""
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != length:
        raise InputError(f"{key} = {value!r} must hold {length} values, as in {key} = {example}.")
    return list(value)


def degrees(value: Any, key: str, example: str, length: int = 2) -> tuple[float, ...]:
    """`value` as `length` coordinates on a map."""
    return tuple(units.coordinate(item, key) for item in pair(value, key, example, length))
