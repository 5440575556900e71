"""A user's Python function as a field: how to call it, and how to know it again."""

import dataclasses
import functools
import hashlib
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from types import CodeType
from typing import Any

import numpy as np

from abyssfem import units
from abyssfem.config.formula.maths import Fault, place


class Function:
    """A function whose arguments are matched to variables. It `uses` those."""

    def __init__(
        self, function: Callable[..., Any], variables: Sequence[str], positional: Sequence[str]
    ) -> None:
        self._function = function
        self._first, self._named = self._bind(variables, positional)
        self.uses = frozenset(self._first + self._named)

    def _bind(
        self, variables: Sequence[str], positional: Sequence[str]
    ) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The variables that the function takes by position, and those that it takes by name."""
        function = self._function.pyfunc if isinstance(self._function, np.vectorize) else self._function
        bound = function.keywords if isinstance(function, functools.partial) else {}
        try:
            parameters = [p for p in inspect.signature(function).parameters.values() if p.name not in bound]
        except (TypeError, ValueError):  # many compiled functions have no signature
            return tuple(positional[: getattr(function, "nin", 1)]), ()
        plain = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        required = [p for p in plain if p.default is p.empty]
        named = [p.name for p in plain if p.name in variables and p.kind != p.POSITIONAL_ONLY]
        if not required and not named:
            if any(p.kind == p.VAR_POSITIONAL for p in parameters):
                return tuple(positional), ()
            if any(p.kind == p.VAR_KEYWORD for p in parameters):
                return (), tuple(variables)
        if all(p.name in named for p in required):
            return (), tuple(named)
        ordered = [p for p in required if p.kind != p.KEYWORD_ONLY]
        if (
            len(ordered) > len(positional)
            or any(p.kind == p.KEYWORD_ONLY and p.name not in named for p in required)
            # An argument called z must never be handed x.
            or any(p.name in named and p.name != name for p, name in zip(ordered, positional, strict=False))
        ):
            raise Fault(
                f"its arguments ({', '.join(p.name for p in required)}) cannot be matched to variables. "
                f"Name them from: {', '.join(variables) or 'none'}."
            )
        first = tuple(positional[: len(ordered)])
        return first, tuple(name for name in named if name not in first)

    def __call__(self, used: Mapping[str, np.ndarray], unit: str, key: str) -> np.ndarray:
        """Call the user's function on whole arrays, or failing that on one point at a time."""
        shape = np.broadcast_shapes(*(array.shape for array in used.values()))
        full = {name: np.broadcast_to(array, shape) for name, array in used.items()}
        try:
            # Copies, since the function may work in place.
            return np.broadcast_to(
                self._invoke({name: a.copy() for name, a in full.items()}, unit, key), shape
            )
        except Exception:  # a true fault comes up again below, with its place
            result = np.empty(shape)
        for index in np.ndindex(shape):
            point = {name: float(array[index]) for name, array in full.items()}
            try:
                result[index] = self._invoke(point, unit, key).item()
            except Exception as error:
                raise Fault(
                    f"it failed{place(point)} ({type(error).__name__}: {error}). "
                    "Make it return one real number for each point."
                ) from error
        return result

    def _invoke(self, values: Mapping[str, Any], unit: str, key: str) -> np.ndarray:
        raw = self._function(
            *(values[name] for name in self._first), **{name: values[name] for name in self._named}
        )
        if hasattr(raw, "magnitude"):
            raw = raw.magnitude * units.to_si(1.0 * raw.units, unit, key)
        if np.asarray(raw).dtype.kind not in "biuf":
            raise TypeError(f"the result is of type {type(raw).__name__}")
        return np.ma.filled(raw.astype(float), np.nan) if np.ma.isMaskedArray(raw) else np.asarray(raw, float)


def describe(function: Any) -> str:
    if dataclasses.is_dataclass(function) and not isinstance(function, type):
        return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(function))
    name = getattr(function, "__name__", type(function).__name__)
    # The digest lets a resumed run notice that a function has been edited.
    return f"function {name} [{hashlib.sha256(_fingerprint(function).encode()).hexdigest()[:8]}]"


def _fingerprint(value: Any, depth: int = 0) -> str:
    """The code and the constants that a function rests on, free of addresses and line numbers."""
    parts: Sequence[Any]
    if value is None or isinstance(value, Real | str | bytes):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return hashlib.sha256(value.tobytes()).hexdigest()
    if depth > 4:
        return ""
    if isinstance(value, tuple):
        parts = value
    elif isinstance(value, CodeType):
        parts = (value.co_code, value.co_names, *value.co_consts)
    elif isinstance(value, functools.partial):
        parts = (value.func, value.args, *sorted(value.keywords.items()))
    elif inspect.isfunction(value):
        try:
            seen = inspect.getclosurevars(value)
            outer = sorted({**seen.globals, **seen.nonlocals}.items())
        except ValueError:  # it refers to a variable that is not yet assigned
            outer = []
        parts = (value.__code__, value.__defaults__, *(item for _, item in outer))
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        parts = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    else:  # lists and other objects may change as a run goes
        return str(getattr(value, "__name__", type(value).__name__))
    return f"({','.join(_fingerprint(part, depth + 1) for part in parts)})"
