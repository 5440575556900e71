"""Fields as users give them: a number, a quantity, a line of maths or a Python function."""

import ast
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abyssfem import units
from abyssfem.config.formula import maths
from abyssfem.config.formula.functions import Function, describe
from abyssfem.errors import InputError

MAX_LENGTH = 4000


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
        self._evaluate: Callable[[Mapping[str, np.ndarray]], Any]
        self._function: Function | None = None
        if isinstance(value, Formula):
            self._function, value = value._function, value._value
        self._value: Any = value

        if callable(value):
            self.text = describe(value)
            with self._naming():
                order = variables if positional is None else positional
                self._function = self._function or Function(value, variables, order)
                self.uses, self._evaluate = self._function.uses, partial(self._function, unit=unit, key=key)
                for name in sorted(self.uses):
                    maths.check_variable(name, variables)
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
            place = maths.place(
                {name: np.broadcast_to(array, shape)[index] for name, array in arrays.items()}
            )
            raise self._error(
                f"it is {result[index]}{place}. Make it finite everywhere: look for a division by zero, "
                "an overflow, or the root or logarithm of a negative number."
            )
        return result

    def _error(self, problem: str) -> InputError:
        text = maths.shorten(self.text)
        shown = f'"{text}"' if isinstance(self._value, str) else text
        return InputError(f"{self.key} = {shown}: {problem}")

    @contextmanager
    def _naming(self) -> Iterator[None]:
        """Turn a fault into an error that names this field."""
        try:
            yield
        except maths.Fault as fault:
            raise self._error(str(fault)) from fault.__cause__

    def _read(self, variables: Sequence[str]) -> None:
        """Take the text as a quantity or as maths."""
        if len(self.text) > MAX_LENGTH:
            raise self._error(f"it is too long. Keep to {MAX_LENGTH} characters, or use a Python function.")
        tree = maths.parse(self.text)
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)} if tree else set()
        # "1/x" and "1/s" have one shape; only their names tell maths from a unit.
        is_maths = tree is not None and names <= {*maths.VARIABLES, *maths.CONSTANTS}
        if not is_maths and (parts := units.split(self.text)):
            try:
                self.constant = units.to_si(self.text, self.unit, self.key)
                return
            except InputError as error:
                if tree is not None:
                    allowed = ", ".join([*variables, *maths.CONSTANTS])
                    raise InputError(f"{error} In a formula, the names allowed are {allowed}.") from None
                if re.split(r"\W", parts[1])[0] not in (*variables, "pi"):
                    raise
        if tree is None:
            raise self._error(
                "this is neither a quantity nor plain maths. Match the brackets, write products with * "
                "(2*x, not 2 x), and give the numbers in a formula in SI, without units."
            )
        self.uses = frozenset(maths.check(tree, self.text, variables))
        self._evaluate = partial(maths.evaluate, tree)
