"""The errors that reach users."""

from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the cure."""


class SolveError(RuntimeError):
    """A run that cannot go on. `result` holds the output up to the last good step."""

    result: Any = None
