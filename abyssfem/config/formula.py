"""Fields as users give them: a number, a quantity, a line of maths or a Python function.

Maths is parsed, checked against a whitelist and evaluated, but never executed.
"""

import ast
import dataclasses
import functools
import hashlib
import inspect
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from numbers import Real
from types import CodeType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abyssfem import units
from abyssfem.errors import InputError

VARIABLES = ("x", "y", "r", "z", "height", "depth", "t", "lon", "lat", "f", "wall")
MAX_DEPTH, MAX_LENGTH = 150, 4000
CONSTANTS = {"pi": math.pi, "e": math.e, "day": units.DAY, "year": units.YEAR}
_PLAIN = str.maketrans({"^": "**", "−": "-", "×": "*", "π": "pi"})


def _special(name: str, x: Any) -> Any:
    import scipy.special

    return getattr(scipy.special, name)(x)


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, yes, no))


def _compare(operators: Sequence[Callable[..., Any]], *sides: Any) -> Any:
    # A comparison would otherwise hide a NaN as false.
    links = zip(operators, sides, sides[1:], strict=False)
    return math.prod(np.where(np.isnan(a) | np.isnan(b), np.nan, op(a, b)) for op, a, b in links)


_ONE_ARGUMENT = "abs sign floor ceil sqrt cbrt exp expm1 log log2 log10 log1p radians degrees"
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Each function with its number of arguments, where None is two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in (*_ONE_ARGUMENT.split(), *_TRIGONOMETRIC)},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in _TRIGONOMETRIC},
    **{name: (functools.partial(_special, name), 1) for name in ("erf", "erfc")},
    "sech": (lambda x: 1 / np.cosh(x), 1),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "mod": (np.mod, 2),
    "pow": (np.power, 2),
    "clip": (np.clip, 3),
    "where": (_where, 3),
    "min": (lambda *values: functools.reduce(np.minimum, values), None),
    "max": (lambda *values: functools.reduce(np.maximum, values), None),
}
_ALIASES = {f"arc{name}": f"a{name}" for name in (*_TRIGONOMETRIC, "tan2")}
_ALIASES |= {"minimum": "min", "maximum": "max", "ln": "log"}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_GRAMMAR = "Use numbers, + - * / **, comparisons and functions such as exp(a) or where(a > b, c, d)."

_Evaluate = Callable[[Mapping[str, np.ndarray]], Any]


class _Fault(Exception):
    """What is wrong with a field, in words that follow its key and value."""


class Formula:
    """A scalar field, called with arrays by name: ``Formula("2*x", ...)(x=x, z=z)``.

    `value` is a number, a quantity ("2 km"), maths in `variables`, a function or another Formula.
    Maths and functions take SI values and give `unit`. A function gets its arguments by name or,
    if it has other names for them, in the order `positional` (by default that of `variables`).

    Attributes:
        key: The name that errors give.
        uses: The variables it depends on.
        constant: Its value if it depends on none, else None.
        text: A description that is the same in every process, to record with results.
    """

    def __init__(
        self,
        value: Any,
        *,
        key: str,
        unit: str,
        variables: Sequence[str],
        positional: Sequence[str] | None = None,
    ) -> None:
        self.key, self.unit = key, unit
        self.uses: frozenset[str] = frozenset()
        self.constant: float | None = None
        self._evaluate: _Evaluate
        self._function: _Function | None = None
        if isinstance(value, Formula):
            self._function, value = value._function, value._value
        self._value: Any = value

        if callable(value):
            self.text = describe(value)
            with self._naming():
                order = variables if positional is None else positional
                self._function = self._function or _Function(value, variables, order)
                self.uses = self._function.uses
                self._evaluate = functools.partial(self._function, unit=unit, key=key)
                for name in sorted(self.uses):
                    _check_variable(name, variables)
        elif isinstance(value, str):
            self.text = " ".join(value.split())
            with self._naming():
                self._read(variables)
        else:
            self.constant = units.to_si(value, unit, key)
            self.text = repr(self.constant)
        if self.constant is None and not self.uses:
            self.constant = float(self())

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __call__(self, **arrays: ArrayLike) -> np.ndarray:
        """A new array of values, in the common shape of all of `arrays`, used or not."""
        shape = np.broadcast_shapes(*(np.shape(array) for array in arrays.values()))
        if self.constant is not None:
            return np.full(shape, self.constant)
        if missing := sorted(self.uses - arrays.keys()):
            raise self._error(f"{missing[0]} has no value here. Write it without {missing[0]}.")
        used = {name: np.asarray(arrays[name], dtype=float) for name in self.uses}
        # Only the result matters: the branch that where() drops may well overflow.
        with np.errstate(all="ignore"), self._naming():
            raw = self._evaluate(used)
        result = np.array(np.broadcast_to(raw, shape), dtype=float, order="C")
        if not (finite := np.isfinite(result)).all():
            index = np.unravel_index(np.argmin(finite), shape)
            place = _place({name: np.broadcast_to(array, shape)[index] for name, array in arrays.items()})
            raise self._error(
                f"it is {result[index]}{place}. Make it finite everywhere: look for a division by zero, "
                "an overflow, or the root or logarithm of a negative number."
            )
        return result

    def _error(self, problem: str) -> InputError:
        text = _shorten(self.text)
        shown = f'"{text}"' if isinstance(self._value, str) else text
        return InputError(f"{self.key} = {shown}: {problem}")

    @contextmanager
    def _naming(self) -> Iterator[None]:
        """Turn a fault into an error that names this field."""
        try:
            yield
        except _Fault as fault:
            raise self._error(str(fault)) from fault.__cause__

    def _read(self, variables: Sequence[str]) -> None:
        """Take the text as a quantity or as maths."""
        if len(self.text) > MAX_LENGTH:
            raise self._error(f"it is too long. Keep to {MAX_LENGTH} characters, or use a Python function.")
        tree = _parse(self.text)
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)} if tree else set()
        # "1/x" and "1/s" have one shape; only their names tell maths from a unit.
        is_maths = tree is not None and names <= {*VARIABLES, *CONSTANTS}
        if not is_maths and (parts := units.split(self.text)):
            try:
                self.constant = units.to_si(self.text, self.unit, self.key)
                return
            except InputError as error:
                if tree is not None:
                    allowed = ", ".join([*variables, *CONSTANTS])
                    raise InputError(f"{error} In a formula, the names allowed are {allowed}.") from None
                if re.split(r"\W", parts[1])[0] not in (*variables, "pi"):
                    raise
        if tree is None:
            raise self._error(
                "this is neither a quantity nor plain maths. Match the brackets, write products with * "
                "(2*x, not 2 x), and give the numbers in a formula in SI, without units."
            )
        self._evaluate = _compile(tree, self.text, variables)
        self.uses = frozenset(names & set(variables))


def _check_variable(name: str, variables: Sequence[str]) -> None:
    if name in variables:
        return
    cause = f'"{name}" cannot be used here' if name in VARIABLES else f'the name "{name}" is unknown'
    if name in FUNCTIONS:
        cause = f'"{name}" is a function, to be written {name}(...)'
    raise _Fault(f"{cause}. The names allowed are {', '.join([*variables, *CONSTANTS])}.")


def _compile(node: ast.expr, text: str, variables: Sequence[str], depth: int = 0) -> _Evaluate:
    """A tree as a function of its variables. All is in floats, so 9**9**9 overflows and does not hang."""
    if depth > MAX_DEPTH:
        raise _Fault("it is nested too deeply. Simplify it, or use a Python function.")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if not number < 1e300:
                raise _Fault("a number in it is too large. Keep numbers below 1e300.")
            return lambda _: np.float64(number)
        case ast.Name(id=name) if name in CONSTANTS:
            return lambda _: np.float64(CONSTANTS[name])
        case ast.Name(id=name):
            _check_variable(name, variables)
            return lambda values: values[name]
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            function, children = _OPERATORS[type(node.op)], [node.operand]
        case ast.BinOp() if type(node.op) in _OPERATORS:
            function, children = _OPERATORS[type(node.op)], [node.left, node.right]
        case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
            function = functools.partial(_compare, [_OPERATORS[type(op)] for op in node.ops])
            children = [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id=name), args=children, keywords=[]):
            if _ALIASES.get(name, name) not in FUNCTIONS:
                known = ", ".join(sorted(FUNCTIONS))
                raise _Fault(f'the function "{name}" is unknown. Those allowed are {known}.')
            function, count = FUNCTIONS[_ALIASES.get(name, name)]
            if len(children) != (count or max(len(children), 2)):
                wanted = "1 argument" if count == 1 else f"{count or '2 or more'} arguments"
                raise _Fault(f"{name}() is given {len(children)}, but takes {wanted}.")
        case _:
            part = ast.get_source_segment(text.translate(_PLAIN), node) or ""
            raise _Fault(f'"{_shorten(part)}" is not plain maths. {_GRAMMAR}')
    parts = [_compile(child, text, variables, depth + 1) for child in children]
    return lambda values: function(*[part(values) for part in parts])


def _parse(text: str) -> ast.expr | None:
    if "#" in text:  # Python would drop the rest in silence
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            # ^ is replaced before parsing, because Python binds it more loosely than +.
            return ast.parse(text.translate(_PLAIN), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _shorten(text: str) -> str:
    return text if len(text) <= 120 else text[:117] + "..."


def _place(point: Mapping[str, Any]) -> str:
    parts = [f"{name} = {point[name]:.6g}" for name in VARIABLES if name in point]
    return f" at {', '.join(parts)}" if parts else ""


class _Function:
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
            raise _Fault(
                f"its arguments ({', '.join(p.name for p in required)}) cannot be matched to variables. "
                f"Name them from: {', '.join(variables) or 'none'}."
            )
        first = tuple(positional[: len(ordered)])
        return first, tuple(name for name in named if name not in first)

    def __call__(self, used: Mapping[str, np.ndarray], unit: str, key: str) -> np.ndarray:
        """Call the user's function on whole arrays, or failing that on one point at a time."""
        shape = np.broadcast_shapes(*(array.shape for array in used.values()))
        full = {name: np.broadcast_to(array, shape) for name, array in used.items()}
        with suppress(Exception):  # a true fault comes up again below, with its place
            copies = {name: array.copy() for name, array in full.items()}  # it may work in place
            return np.broadcast_to(self._invoke(copies, unit, key), shape)
        result = np.empty(shape)
        for index in np.ndindex(shape):
            point = {name: float(array[index]) for name, array in full.items()}
            try:
                result[index] = self._invoke(point, unit, key).item()
            except Exception as error:
                raise _Fault(
                    f"it failed{_place(point)} ({type(error).__name__}: {error}). "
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
