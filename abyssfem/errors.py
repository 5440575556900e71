"""The errors that reach users."""

from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the cure."""


class SolveError(RuntimeError):
    """A run that cannot go on. `result` holds the output up to the last good step."""

    result: Any = None


class Interrupted(KeyboardInterrupt):
    """A run that was stopped by the signal `number`, after writing its checkpoint."""

    def __init__(self, number: int, message: str) -> None:
        super().__init__(message)
        self.number = number
