"""What the file readers hand over: numbers and metadata, before any sign or unit is chosen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abyssfem.errors import InputError

MAX_AXIS = 1_000_000

# Fill values that files often use without declaring them.
_SENTINELS = (-9999, 9999, -32768, -32767, 32767, -99999, 99999, -999999)


@dataclass
class Label:
    """All that a source says about its values. Errors begin with `where`."""

    where: str
    name: str = ""
    attrs: dict[str, Any] = field(default_factory=dict)
    context: str = ""  # titles, comments and global attributes
    table: bool = False
    notes: list[str] = field(default_factory=list)

    def text(self, attribute: str) -> str:
        value = self.attrs.get(attribute)
        return (value.decode("latin-1") if isinstance(value, bytes) else str(value or "")).strip()


@dataclass
class Frame:
    """The horizontal coordinates: degrees, or lengths of `unit` metres in the projection `crs` if known."""

    geographic: bool
    crs: str | None = None
    unit: float = 1.0


@dataclass
class Raster:
    """A grid in the order of its file. `read(rows, columns)` gives `[y, x]`, with NaN where missing."""

    x: np.ndarray
    y: np.ndarray
    read: Callable[[slice, slice], np.ndarray]
    label: Label
    frame: Frame


@dataclass
class Line:
    """Values along a line. `unit` is that of the distance, where the source gives one."""

    distance: np.ndarray
    values: np.ndarray
    unit: str | None
    label: Label
    lon: np.ndarray | None = None
    lat: np.ndarray | None = None


def as_floats(values: Any) -> np.ndarray:
    """A copy in floating point, with NaN for masked cells and the usual fill values."""
    array: np.ndarray = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    large = np.abs(array) >= 9999
    if large.any():
        suspect = array[large]
        array[large] = np.where(np.isin(suspect, _SENTINELS) | (np.abs(suspect) > 9e8), np.nan, suspect)
    return array


def check_shape(shape: tuple[int, ...], where: str) -> None:
    """Refuse a grid that is too long to index, before its axes are read."""
    if max(shape) > MAX_AXIS:
        raise InputError(
            f"{where} has {max(shape):,} points along one axis, and the limit is {MAX_AXIS:,}. "
            "Cut out the region that you need."
        )


@contextmanager
def reading(where: str, kind: str) -> Iterator[None]:
    """Turn the many errors that libraries raise for a damaged file into one for the user."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = (str(error).splitlines() or [type(error).__name__])[0][:120]
        raise InputError(
            f"{where} cannot be read as {kind}; it may be cut short or damaged ({reason}). "
            "Download or save it again."
        ) from None
