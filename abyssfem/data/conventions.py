"""What a source's values mean: their metadata, which are missing, and the sign and unit of depths."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abyssfem.data.text import DEPTH_WORDS, length_unit, unit_in, words
from abyssfem.errors import InputError

DEEPEST = 12_000.0
HIGHEST = 9_000.0

HEIGHT_WORDS = frozenset({"elevation", "elevations", "elev", "altitude", "alt", "height", "hohe", "dem"})
RELIEF_WORDS = frozenset({"relief", "rose", "topo", "topography", "topobathy", "bedrock"})
# These speak of the sea floor, but are used with either sign.
FLOOR_WORDS = frozenset({"bathymetry", "bathy", "bathymetrie", "batimetria", "seafloor", "seabed", "bottom"})

_SIGN_CURE = 'Set positive = "down" if the values are depths, or positive = "up" if they are elevations.'
_UNIT_CURE = 'Set units to "m", "km", "ft" or "fathoms".'
# Fill values that files often use without declaring them.
_SENTINELS = (-9999, 9999, -32768, -32767, 32767, -99999, 99999, -999999)

# Gives values spread over the source. It is called only when the metadata leave a doubt.
Sample = Callable[[], np.ndarray]


@dataclass(frozen=True)
class Request:
    """What is wanted of a source: a field in `unit`, or bathymetry if that is None."""

    where: str
    variable: str | None = None
    crs: Any = None
    grid: Any = None
    unit: str | None = None
    positive: bool = False  # whether zeros of the field can only be land
    sea: str | None = None  # the user's word on masks: "everywhere", or as in "mask = 1"


@dataclass
class Metadata:
    """All that a source says about its values. Errors begin with `where`."""

    where: str
    name: str = ""
    attrs: dict[str, Any] = field(default_factory=dict)
    context: str = ""  # titles, comments and global attributes
    table: bool = False
    notes: list[str] = field(default_factory=list)
    habit: str = ""  # the sign, "up" or "down", of the model that wrote them
    vertical: str = ""  # what the levels measure, if there are any: "z" or "height"
    levels: Any = None  # in metres: an array, or a SourceGrid if they differ from place to place

    def text(self, attribute: str) -> str:
        value = self.attrs.get(attribute)
        return (value.decode("latin-1") if isinstance(value, bytes) else str(value or "")).strip()


def as_floats(values: Any) -> np.ndarray:
    """A copy in floating point, with NaN for masked cells and the usual fill values."""
    array: np.ndarray = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    large = (array >= 9999) | (array <= -9999)
    if large.any():
        suspect = array[large]
        array[large] = np.where(np.isin(suspect, _SENTINELS) | (np.abs(suspect) > 9e8), np.nan, suspect)
    return array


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


@dataclass(frozen=True)
class Convention:
    """How a source's values become metres of depth."""

    positive: str
    unit: str
    metres: float
    meta: Metadata

    def depth(self, values: np.ndarray) -> np.ndarray:
        """`values` as depths, refused if no place on Earth has them."""
        depth = values * (self.metres if self.positive == "down" else -self.metres) + 0.0
        wild = (depth > DEEPEST) | (depth < -HIGHEST)
        if wild.any():
            raise InputError(
                f"{self.meta.where}: the value {values[wild][0]:g}, read as {self.unit} positive "
                f"{self.positive}, is beyond any depth or height on Earth. Set units or positive or, if it "
                "marks missing data, declare it as the file's fill value."
            )
        return depth


def _said(text: str) -> str | None:
    """The sign that a name or description implies."""
    found = words(text)
    if stated := re.search(r"\b(positive|negative) (up|down)", " ".join(found)):
        return "up" if (stated[1] == "positive") == (stated[2] == "up") else "down"
    down, up = DEPTH_WORDS.intersection(found), HEIGHT_WORDS.intersection(found)
    if down and up:
        return None
    return "down" if down else "up" if up or RELIEF_WORDS.intersection(found) else None


def _sign(meta: Metadata, sample: Sample, line: bool) -> tuple[str, str]:
    if (stated := meta.text("positive").lower()) in ("up", "down"):
        return stated, "its positive attribute"
    if habit := meta.habit or ("up" if re.fullmatch("zbar_[ne]_bottom", meta.name) else ""):  # FESOM
        return habit, "the habit of its model"
    texts = [meta.text("standard_name"), meta.text("long_name"), meta.name]
    said = {sign for text in [*texts, meta.text("units")] if (sign := _said(text))}
    if said == {"up"}:
        return "up", "its name"
    values = sample()
    low, high = values.min(), values.max()
    negative = int(np.sum(values < 0)) / max(1, int(np.count_nonzero(values)))
    if said == {"down"}:
        if negative <= 0.5:
            return "down", "its name"
        # People head a column of negative soundings "depth"; but in a grid they may be high land.
        if meta.table and high <= 0:
            return "up", "the values, which are all negative"
        doubt = "is named as a depth, but most of its values are negative"
    elif said:
        doubt = "is described both as a depth and as an elevation"
    else:
        context = set(words(meta.context))
        of_land = context & (HEIGHT_WORDS | RELIEF_WORDS) and not context & DEPTH_WORDS
        of_floor = FLOOR_WORDS.intersection(words(" ".join(texts)))
        listed = line and "z" not in words(meta.name)
        if low >= 0 and (listed or of_floor) and not of_land:
            return "down", "the values, none of which is negative"
        if negative > 0.9 or (negative > 0.5 and -low >= high):
            return "up", "the values, which are mostly negative"
        if negative > 0.2 and re.search(r"etopo|gebco|srtm|earth_relief", meta.context.lower()):
            return "up", "the data set that it comes from"
        doubt = "does not say which way is positive, and may be sea or high land"
    raise InputError(f"{meta.where}: {_subject(meta)} {doubt} ({low:g} to {high:g}). {_SIGN_CURE}")


def _subject(meta: Metadata) -> str:
    return f'"{meta.name}"' if meta.name else "the data set"


def counts_levels(label: str) -> bool:
    """Whether a name or description is that of a number of model levels."""
    plain = re.sub(r"\b(?:sea|water) level", "", " ".join(words(label)))
    return bool(
        re.search(r"\b(?:n?levels?|nlev|index|indices|km[tu]|mbathy|k ?(?:bot|bottom|low|max))\b", plain)
    )


def _unit(meta: Metadata, sample: Sample) -> tuple[tuple[str, float], str]:
    stated = meta.text("units")
    if stated.lower() in ("", "none", "unknown", "z", "user_z_unit"):  # the last two are GMT's blanks
        described = unit_in(meta.text("long_name")) or ""
        stated = unit_in(meta.name) or (described if length_unit(described) else "")
    if stated:
        if unit := length_unit(stated):
            return unit, "as stated"
        raise InputError(
            f'{meta.where}: {_subject(meta)} is in "{stated}", which is not a length. '
            f"Choose another with the variable option. If it is the right one: {_UNIT_CURE}"
        )
    largest = np.abs(sample()).max()
    if counts_levels(f"{meta.name} {meta.text('long_name')}") and largest < 1000:
        raise InputError(
            f"{meta.where}: {_subject(meta)} counts model levels, and is not a depth. Set variable to the "
            'depths, or give the file that has them. If it is in metres after all, set units = "m".'
        )
    if other := re.search(r"\b(?:feet|foot|ft|fathoms?)\b", " ".join(words(meta.context))):
        doubt = f'the file mentions "{other[0]}"'
    elif 0 < largest <= 12:
        doubt = f"values no larger than {largest:g} may be kilometres"
    elif largest > DEEPEST:
        doubt = f"{largest:g} is too large for metres"
    else:
        return ("metres", 1.0), "assumed, as no unit is given"
    raise InputError(f"{meta.where}: {_subject(meta)} has no unit, and {doubt}. {_UNIT_CURE}")


def choose(
    meta: Metadata, sample: Sample, positive: str | None, units: str | None, *, line: bool = False
) -> Convention:
    """The convention of a source, which is added to its notes. `line` marks a distance-depth table."""

    def valid() -> np.ndarray:
        values = sample()
        if np.isnan(values).all():
            raise InputError(
                f"{meta.where}: {_subject(meta)} has only missing values where it was looked at. "
                "Check the variable; if it is right, set positive and units."
            )
        return values[np.isfinite(values)]

    if units is None:
        unit, unit_reason = _unit(meta, valid)
    elif given := length_unit(str(units)):
        unit, unit_reason = given, "as set"
    else:
        raise InputError(f"units = {units!r} is not a length. {_UNIT_CURE}")
    if positive is None:
        sign, reason = _sign(meta, valid, line)
    elif (sign := str(positive).strip().lower()) in ("up", "down"):
        reason = "the positive option"
    else:
        raise InputError(f"positive = {positive!r} is not known. {_SIGN_CURE}")
    meaning = "depths, positive down" if sign == "down" else "elevations, positive up"
    meta.notes.append(f"The values are {meaning} (from {reason}), in {unit[0]} ({unit_reason}).")
    return Convention(sign, *unit, meta)
