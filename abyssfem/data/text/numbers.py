"""Numbers as spreadsheets write them: decimal commas, grouped thousands, marks for missing values."""

import re
from collections.abc import Iterable
from itertools import zip_longest

from abyssfem.errors import InputError

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"})

_NUMBER = re.compile(r"[+-]?(?:\d{1,3}(?:[ '’]\d{3})+|\d+|(?=[.,]\d))(?:[.,]\d+)*[.,]?(?:[eEdD][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_TIDY = str.maketrans({" ": None, "'": None, "’": None, "d": "e", "D": "e", ",": "."})


def is_number(cell: str) -> bool:
    """Whether `cell` is a number under some convention."""
    return len(cell) < 60 and cell[-1:] != "," and _NUMBER.fullmatch(cell) is not None


def to_float(cell: str, decimal: str) -> float | None:
    """The value of `cell` given the decimal mark: NaN if marked missing, None if it is not a number."""
    if cell.lower() in MISSING:
        return float("nan")
    if not is_number(cell):
        return None
    group = "," if decimal == "." else "."
    if group in cell and not _GROUPED[decimal].fullmatch(cell):
        return None
    try:
        return float(cell.replace(group, "").translate(_TIDY))
    except ValueError:
        return None


def doubtful_point(rows: list[list[str]], delimiter: str) -> tuple[int, str] | None:
    """The index of a row, and its cell, where a point taken for a decimal mark may group thousands."""
    pointed = [cell for row in rows for cell in row if "." in cell and is_number(cell)]
    unproved = delimiter == ";" and all(_GROUPED[","].fullmatch(cell) for cell in pointed)
    for column in zip_longest(*rows, fillvalue=""):
        cells = [cell for cell in column if "." in cell]
        if cells and all(_GROUPED[","].fullmatch(cell) for cell in cells):
            # No way of printing decimals gives both 750 and 1.250.
            bare = any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in column)
            if unproved or (bare and any(cell.endswith("0") for cell in cells)):
                return column.index(cells[0]), cells[0]
    return None


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str, where: str) -> str:
    """The decimal mark of a table, from its cells and their line numbers."""
    doubtful = None
    points = False
    for line, cell in cells:
        if ("," not in cell and "." not in cell) or not is_number(cell):
            continue
        as_point, as_comma = to_float(cell, "."), to_float(cell, ",")
        if as_point is None and as_comma is not None:
            return ","
        points |= as_comma is None and as_point is not None
        if "," in cell and doubtful is None:
            doubtful = line, cell
    if doubtful is None or points:
        return "."
    if delimiter == ";":  # Spreadsheets use semicolons where the comma is the decimal mark.
        return ","
    raise InputError(
        f'{where}, line {doubtful[0]}: the comma in "{doubtful[1]}" may mark decimals or thousands. '
        "Save the table with decimal points and no thousands separators."
    )
