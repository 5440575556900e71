"""Maths as text: parsed, checked against a whitelist and evaluated, but never executed."""

import ast
import functools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from abyssfem import units

VARIABLES = ("x", "y", "r", "z", "height", "depth", "t", "lon", "lat")
MAX_DEPTH = 150

CONSTANTS = {"pi": math.pi, "e": math.e, "day": units.DAY, "year": units.YEAR}
_PLAIN = str.maketrans({"^": "**", "−": "-", "×": "*", "π": "pi"})


def _special(name: str, x: Any) -> Any:
    import scipy.special

    return getattr(scipy.special, name)(x)


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, yes, no))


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


class Fault(Exception):
    """What is wrong with a field, in words that follow its key and value."""


def check_variable(name: str, variables: Sequence[str]) -> None:
    if name in variables:
        return
    cause = f'"{name}" cannot be used here' if name in VARIABLES else f'the name "{name}" is unknown'
    if name in FUNCTIONS:
        cause = f'"{name}" is a function, to be written {name}(...)'
    raise Fault(f"{cause}. The names allowed are {', '.join([*variables, *CONSTANTS])}.")


def check(node: ast.expr, text: str, variables: Sequence[str], depth: int = 0) -> set[str]:
    """Refuse all that is not on the whitelist, and return the variables used."""
    if depth > MAX_DEPTH:
        raise Fault("it is nested too deeply. Simplify it, or use a Python function.")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if not number < 1e300:
                raise Fault("a number in it is too large. Keep numbers below 1e300.")
            return set()
        case ast.Name(id=name):
            if name in CONSTANTS:
                return set()
            check_variable(name, variables)
            return {name}
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            children = [node.operand]
        case ast.BinOp() if type(node.op) in _OPERATORS:
            children = [node.left, node.right]
        case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
            children = [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            if _ALIASES.get(name, name) not in FUNCTIONS:
                known = ", ".join(sorted(FUNCTIONS))
                raise Fault(f'the function "{name}" is unknown. Those allowed are {known}.')
            children, count = node.args, FUNCTIONS[_ALIASES.get(name, name)][1]
            if len(children) != (count or max(len(children), 2)):
                wanted = "1 argument" if count == 1 else f"{count or '2 or more'} arguments"
                raise Fault(f"{name}() is given {len(children)}, but takes {wanted}.")
        case _:
            part = ast.get_source_segment(text.translate(_PLAIN), node) or ""
            raise Fault(f'"{shorten(part)}" is not plain maths. {_GRAMMAR}')
    used: set[str] = set()
    for child in children:
        used |= check(child, text, variables, depth + 1)
    return used


def parse(text: str) -> ast.expr | None:
    if "#" in text:  # Python would drop the rest in silence
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            # ^ is replaced before parsing, because Python binds it more loosely than +.
            return ast.parse(text.translate(_PLAIN), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def shorten(text: str) -> str:
    return text if len(text) <= 120 else text[:117] + "..."


def evaluate(node: ast.expr, values: Mapping[str, np.ndarray]) -> Any:
    """The value of a checked tree. All is in floats, so 9**9**9 overflows and does not hang."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name):
            return np.float64(CONSTANTS[name]) if name in CONSTANTS else values[name]
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](evaluate(node.operand, values))
        case ast.BinOp():
            return _OPERATORS[type(node.op)](evaluate(node.left, values), evaluate(node.right, values))
        case ast.Compare():
            sides = [evaluate(side, values) for side in (node.left, *node.comparators)]
            result: Any = np.float64(1)
            for op, a, b in zip(node.ops, sides, sides[1:], strict=False):
                # A comparison would otherwise hide a NaN as false.
                result = result * np.where(np.isnan(a) | np.isnan(b), np.nan, _OPERATORS[type(op)](a, b))
            return result
        case ast.Call(func=ast.Name(id=name)):
            return FUNCTIONS[_ALIASES.get(name, name)][0](*[evaluate(arg, values) for arg in node.args])
    raise AssertionError(f"unchecked node {node}")


def place(point: Mapping[str, Any]) -> str:
    parts = [f"{name} = {point[name]:.6g}" for name in VARIABLES if name in point]
    return f" at {', '.join(parts)}" if parts else ""
