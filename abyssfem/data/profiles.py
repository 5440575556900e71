"""Tables of the squared buoyancy frequency against depth."""

import os
import re
import unicodedata

import numpy as np

from abyssfem.data.delimited import Table, average_repeats, parse_table
from abyssfem.data.text import DEPTH_WORDS, length_unit, read_text, unit_in, words
from abyssfem.errors import InputError

_CURE = 'Head the columns "depth_m" and "N2", with N² in 1/s².'
_PRESSURE = {"p", "pres", "press", "pressure", "dbar"}
_SQUARED = re.compile(r"^(?:n|bvf?) ?(?:2|sq)|\bn ?2\b|squared|stratification")
_FREQUENCY = re.compile(r"^(?:n|bvf?)\b|buoyancy freq|brunt")
_CYCLES = {r"cph|cycles (?:per )?h": 2 * np.pi / 3600, r"hz|cps": 2 * np.pi}


def _columns(table: Table) -> tuple[int, int]:
    names = [" ".join(words(label)) for label in table.labels or []]
    vertical = [i for i, name in enumerate(names) if set(name.split()) & {*DEPTH_WORDS, "z"}]
    vertical = vertical or [i for i, name in enumerate(names) if set(name.split()) & _PRESSURE]
    value = [i for i, name in enumerate(names) if _SQUARED.search(name)]
    value = value or [i for i, name in enumerate(names) if _FREQUENCY.search(name)]
    if table.width == 2 and not names:
        return 0, 1
    if table.width == 2 and len(value) == 1:
        return 1 - value[0], value[0]
    if not vertical or len(value) != 1:
        found = ", ".join(table.labels) if table.labels else f"{table.width} without a header"
        raise InputError(f"{table.where}: cannot tell depth and N² among its columns ({found}). {_CURE}")
    return vertical[0], value[0]


def _heights(values: np.ndarray, label: str, table: Table, notes: list[str]) -> np.ndarray:
    where = table.where
    if values.min() < 0 < values.max():
        raise InputError(f"{where}: the depths have both signs. Give them all below the surface.")
    if values.max() > 0 and set(words(label)) & {"height", "hab", "elevation", "altitude"}:
        raise InputError(f'{where}: "{label}" is not measured down from the surface. {_CURE}')
    depth = np.abs(values)
    unit = unit_in(label)
    if set(words(label)) & _PRESSURE and unit in (None, "dbar", "db", "decibar"):
        notes.append("Pressure in dbar is converted to depth.")
        depth = (1 - 5.92e-3) * depth - 2.21e-6 * depth**2  # Saunders' formula, at the equator
    elif unit is None:
        if depth.max() <= 12 or re.search(r"\b(?:feet|ft|fathoms?)\b", table.preamble.lower()):
            raise InputError(f"{where}: the unit of depth is in doubt. Put it in the header, as in depth_km.")
        notes.append("The depths of the N² table have no unit and are taken as metres.")
    elif length := length_unit(unit):
        notes.append(f"The depths of the N² table are in {length[0]}.")
        depth = depth * length[1]
    else:
        raise InputError(f'{where}: "{unit}" is not a unit of depth. {_CURE}')
    if depth.max() > 12_000:
        raise InputError(f"{where}: a depth of {depth.max():g} m is deeper than any ocean. {_CURE}")
    return 0.0 - depth


def _squared(values: np.ndarray, label: str, where: str, notes: list[str]) -> np.ndarray:
    name = " ".join(words(label))
    plain = unicodedata.normalize("NFKC", label).replace("−", "-").lower()
    if power := re.search(r"(?:1e|10\^?|10\*\*)\{?([+-]?\d{1,2})", plain):
        # "N2 (1e-6 s-2)" is a unit, but "N2 x 1e-6" is used in both senses.
        if int(power[1]) >= 0 or not re.search(r"[(\[]", plain[: power.start()]):
            raise InputError(f'{where}: the factor in "{label}" can be read two ways. {_CURE}')
        notes.append(f'"{label}" is multiplied by 1e{power[1]}.')
        values = values * 10.0 ** int(power[1])
    cycle = next((size for pattern, size in _CYCLES.items() if re.search(pattern, name)), 1.0)
    if _SQUARED.search(name) or not _FREQUENCY.search(name) or re.search(r"\bs ?2\b", name):
        return values * cycle**2
    notes.append(f'"{label}" is a frequency, and is squared to give N².')
    return np.sign(values) * (values * cycle) ** 2


def read_stratification(path: str | os.PathLike[str]) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Heights z (metres, ascending, negative below the surface), N² (1/s²) and notes on what was chosen."""
    table = parse_table(read_text(path, "N2"), f"N2: {path}")
    where, labels = table.where, table.labels or [""] * table.width
    i, j = _columns(table)
    notes: list[str] = [] if table.labels else ["The N² table has no header, and is read as depth, N²."]
    good = np.isfinite(table.column(i)) & np.isfinite(table.column(j))
    if len(np.unique(table.column(i)[good])) < 2:
        raise InputError(f"{where} needs values at two depths or more. For a constant N², give a number.")
    if not good.all():
        notes.append(f"{np.sum(~good)} row(s) of the N² table have a blank and are left out.")
    given = table.column(j)[good]
    n2 = _squared(given, labels[j], where, notes)
    for bad, fault in (
        (n2 < 0, "is negative, so the water is unstable. Smooth the profile or remove the row."),
        (n2 > 0.1, f"is too large for N² in the sea. {_CURE}"),
    ):
        if bad.any():
            raise InputError(f"{where}, line {table.lines[good][bad][0]}: {given[bad][0]:g} {fault}")
    z, mean = average_repeats(_heights(table.column(i)[good], labels[i], table, notes), n2)
    if len(z) < len(n2):
        notes.append(f"{len(n2) - len(z)} repeated depth(s) in the N² table are averaged.")
    return z, mean, notes
