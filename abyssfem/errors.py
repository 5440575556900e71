"""The errors that reach users."""

from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the cure."""


class SolveError(RuntimeError):
    """A run that cannot go on. `result` holds the output up to the last good step."""

    result: Any = None


class WriteError(OSError):
    """A file that could not be written, as on a full disk."""

    def __str__(self) -> str:
        return f"Cannot write {self.filename}: {self.strerror}."


class Interrupted(KeyboardInterrupt):
    """A run that was stopped by the signal `number`, after writing its checkpoint.

    A run that has no output file leaves what it had in `result`.
    """

    result: Any = None

    def __init__(self, number: int, message: str) -> None:
        super().__init__(message)
        self.number = number
