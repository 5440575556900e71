"""Quantities as users type them: a bare number is SI, and a string may carry a unit."""

import math
import re
from functools import cache
from numbers import Real
from typing import Any

from abyssfem.errors import InputError

DAY = 86400.0
YEAR = 365 * DAY

Quantity = float | str

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_FACTOR = r"[^\W\d_]+(?:(?:\^|\*\*)?-?\d)?"
# Narrower than pint's own grammar, which would also evaluate 9**9**9.
_QUANTITY = re.compile(rf"\s*({_NUMBER})\s*((?:1?/\s*)?{_FACTOR}(?:(?:\s*[*/·]\s*|\s+){_FACTOR}){{0,5}})?\s*")
_PLAIN = str.maketrans("−⁻¹²³", "--123")
# Starting pint takes half a second, which these units spare most cases.
_COMMON = {
    "m": {"m": 1.0, "km": 1e3},
    "s": {"s": 1.0, "hours": 3600.0, "day": DAY, "days": DAY, "year": YEAR, "years": YEAR},
}
_EXAMPLES = {"m": "30 km", "s": "3 years"}


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    registry.define("model_year = 365 * day")
    registry.define("model_month = model_year / 12")
    registry.define("model_sverdrup = 1e6 * m ** 3 / s")
    return registry


# pint's year has 365.25 days, and its Sv is the sievert.
_OURS = {
    "y|a|yrs?|years?": "model_year",
    "months?": "model_month",
    "decades?": "dekamodel_year",
    "century|centuries": "hectomodel_year",
    "kyrs?|ka|millennium|millennia": "kilomodel_year",
    "Myrs?|Ma": "megamodel_year",
    "Sv": "model_sverdrup",
}


def _pint_unit(text: str) -> str:
    text = re.sub(r"(?<=[^\W\d_])(-?\d)", r"**\1", text)
    for words, ours in _OURS.items():
        text = re.sub(rf"\b(?:{words})\b", ours, text)
    return f"1{text}" if text.startswith("/") else text


def split(text: str) -> tuple[float, str] | None:
    """The number and unit of `text`, or None if it has another shape."""
    match = _QUANTITY.fullmatch(text.translate(_PLAIN).replace("°", "deg")) if len(text) < 100 else None
    return (float(match[1]), match[2] or "") if match else None


def to_si(value: Any, unit: str, key: str) -> float:
    """`value` as a finite number of `unit`. Errors name `key`."""
    example = _EXAMPLES.get(unit, f"1e-3 {unit}".strip())
    cure = f'Give a number{f" in {unit}" if unit else ""}, or a string such as "{example}".'
    if unit == "degree":
        cure = "Give a plain number of degrees, negative to the west and south."
    if hasattr(value, "magnitude"):
        value = f"{value:~C}"
    if isinstance(value, str) and (parts := split(value)):
        number, given = parts
        factor = _COMMON.get(unit, {}).get(given) if given else 1.0
        if factor is None:
            try:
                factor = _registry().Quantity(1.0, _pint_unit(given)).to(unit).magnitude
            except Exception:  # pint raises many kinds for text that it cannot read
                raise InputError(
                    f'{key} = "{value}": the unit "{given}" does not convert to '
                    f"{unit or 'a pure number'}. {cure}"
                ) from None
        value = number * factor
    if getattr(value, "shape", None) == ():
        value = value.item()
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not abs(value) < 1e300:
        raise InputError(f"{key} = {value!r} is not a finite quantity. {cure}")
    return float(value)


def positive(value: Any, unit: str, key: str) -> float:
    """As `to_si`, for a quantity that must be above zero."""
    number = to_si(value, unit, key)
    if number <= 0:
        raise InputError(f"{key} = {value!r} must be positive. Give a value above zero.")
    return number


def non_negative(value: Any, unit: str, key: str) -> float:
    """As `to_si`, for a quantity that may be zero but no less."""
    number = to_si(value, unit, key)
    if number < 0:
        raise InputError(f"{key} = {value!r} must not be negative. Give zero or more.")
    return number


def coordinate(value: Any, key: str) -> float:
    """A coordinate of a chart: in metres if it is given as a length, and otherwise as it stands."""
    try:
        return to_si(value, "m", key)
    except InputError:
        return to_si(value, "degree", key)


def count(value: Any, key: str) -> int:
    """`value` as a whole number of one or more."""
    number = positive(value, "", key)
    if number != math.floor(number):
        raise InputError(f"{key} = {value!r} must be a whole number.")
    return int(number)


def _round(number: float, digits: int) -> str:
    # Formatting twice keeps 12000 from being written 1.2e+04.
    return f"{float(f'{number:.{digits}g}'):g}"


def format_time(seconds: float) -> str:
    """A time in the unit that reads best."""
    for name, size in (("years", YEAR), ("days", DAY), ("hours", 3600.0)):
        if seconds >= size:
            number = _round(seconds / size, 4)
            return f"{number} {name[:-1] if number == '1' else name}"
    return f"{seconds:.4g} s"


def format_length(metres: float) -> str:
    """A length in the unit that reads best."""
    return f"{_round(metres / 1e3, 4)} km" if abs(metres) >= 1e3 else f"{_round(metres, 3)} m"
