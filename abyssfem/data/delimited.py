"""Text to columns of numbers: finds the delimiter, the header and the rows that hold data."""

import csv
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from abyssfem.data.text import length_unit, words
from abyssfem.errors import InputError

MAX_ROWS = 2_000_000
MAX_LINE = 10_000

_COMMENTS = ("#", "%", "!", "//", ">", '"#')
# In order of preference: a comma may be a decimal mark, and the others may not.
_DELIMITERS = (";", "\t", "|", " ", ",")
_SIGNS = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": ""}
_MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"})
_NUMBER = re.compile(r"[+-]?(?:\d{1,3}(?:[ '’]\d{3})+|\d+|(?=[.,]\d))(?:[.,]\d+)*[.,]?(?:[eEdD][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_TIDY = str.maketrans({" ": None, "'": None, "’": None, "d": "e", "D": "e", ",": "."})

Row = tuple[int, str]


@dataclass
class Table:
    """Rows of numbers, with NaN where a cell is blank."""

    where: str
    labels: list[str] | None
    preamble: str
    values: np.ndarray
    lines: np.ndarray
    faults: dict[int, Row]

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def column(self, index: int) -> np.ndarray:
        """One column. Text is a fault only in a column that is used."""
        if index in self.faults:
            line, cell = self.faults[index]
            raise InputError(
                f'{self.where}, line {line}: "{cell[:40]}" in column {index + 1} is not a number. '
                "Correct it, or start the line with # to skip it."
            )
        return self.values[:, index]


def average_repeats(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys in ascending order, and the mean value at each."""
    distinct, index = np.unique(keys, return_inverse=True)
    return distinct, np.bincount(index, values) / np.bincount(index)


def _is_number(cell: str) -> bool:
    """Whether `cell` is a number under some convention."""
    return len(cell) < 60 and cell[-1:] != "," and _NUMBER.fullmatch(cell) is not None


def _to_float(cell: str, decimal: str) -> float | None:
    """The value of `cell` given the decimal mark: NaN if marked missing, None if it is not a number."""
    if cell.lower() in _MISSING:
        return float("nan")
    if not _is_number(cell):
        return None
    group = "," if decimal == "." else "."
    if group in cell and not _GROUPED[decimal].fullmatch(cell):
        return None
    try:
        return float(cell.replace(group, "").translate(_TIDY))
    except ValueError:
        return None


def _split(line: str, delimiter: str) -> list[str]:
    if "#" in line:
        line = re.sub(r"\s#(?!N/A).*", "", line)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split() if delimiter == " " else line.split(delimiter)
    return [cell.strip().strip("'") for cell in cells]


def _shape(cells: list[str]) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(cells) if _is_number(cell))


def _layout(rows: list[Row], where: str) -> tuple[str, tuple[int, ...], int]:
    """The delimiter, the columns that hold numbers and the number of columns."""
    sample = [line for _, line in rows[:: max(1, len(rows) // 300)]]
    found = {}
    for delimiter in _DELIMITERS:
        split = [_split(line, delimiter) for line in sample]
        found[delimiter] = [cells for cells in split if len(_shape(cells)) >= 2]
    delimiter = max(found, key=lambda d: len(found[d]))
    if not found[delimiter]:
        raise InputError(
            f"{where} is not a table: it has no rows of two or more numbers. "
            "Check the path, and separate the columns by commas, semicolons, tabs or spaces."
        )
    # Counted from the end, so that data wins a tie with a title.
    numeric = Counter(_shape(cells) for cells in reversed(found[delimiter])).most_common(1)[0][0]
    widths = Counter(len(cells) for cells in found[delimiter] if _shape(cells) == numeric)
    return delimiter, numeric, widths.most_common(1)[0][0]


def _header_cells(line: str, delimiter: str, width: int) -> list[str] | None:
    """`line` as one label a column, or None if it does not divide so."""
    line = re.sub(r"^\s*[#%!/>]+ *(?:columns?\s*:)?", "", line, flags=re.IGNORECASE)
    joined: list[str] = []
    for word in re.findall(r"[(\[][^)\]]*[)\]]|\S+", line):
        is_unit = word[0] in "([" or word == "in" or length_unit(word)
        if is_unit and joined:
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    ways = [_split(line, d) for d in (delimiter, ",", ";", "\t") if d != " "]
    for cells in (*ways, re.split(r"\s{2,}", line.strip()), joined, _split(line, " ")):
        if any(cells[width:]) or len(cells) < 2 or sum(map(bool, cells)) < min(2, width - 1):
            continue
        if len(cells) >= width or delimiter not in (" ", ",") or line.count(",") == width - 2 > 1:
            return (cells + [""] * width)[:width]
    return None


def _is_unit(cell: str) -> bool:
    known = re.match(r"[(\[°]|deg|rad|dbar|cph|1/s|s\W*\d|s⁻|10?[e^]|-?$", cell.lower())
    return bool(known or length_unit(cell))


def _header(above: list[str], delimiter: str, width: int) -> list[str] | None:
    """The labels, from the nearest line above the data that fits, joined to any row of units."""
    units = [""] * width
    for line in reversed(above[-20:]):
        cells = _header_cells(line, delimiter, width)
        if cells is None or _shape(cells) or not words(line):
            continue
        if all(map(_is_unit, cells)) and not any(units):
            units = [f" ({cell.strip('()[]')})" if words(cell) else "" for cell in cells]
        elif line.lstrip().startswith(_COMMENTS) and not _names_columns(cells):
            continue
        elif _names_columns(cells) or (delimiter != " " and all(cells)) or words(cells[0])[:1] == ["depth"]:
            return [cell + unit for cell, unit in zip(cells, units, strict=True)]
    return [unit.strip() for unit in units] if any(units) else None


def _names_columns(cells: list[str]) -> bool:
    """Whether these are labels, and not a title that happens to have as many words."""
    known = re.compile(
        r"[xyzrhn]2?$|dist|dep|lon|lat|elev|height|alt|bath|topo|east|north|pres|tiefe|prof[ou]n"
    )
    return sum(any(known.match(w) or length_unit(w) for w in words(cell)) for cell in cells) >= 2


def _doubtful(where: str, line: int, mark: str, cell: str) -> InputError:
    return InputError(
        f'{where}, line {line}: the {mark} in "{cell}" may mark decimals or thousands. '
        "Save the table with commas between columns, decimal points and no thousands separators."
    )


def _decimal_mark(body: list[Row], delimiter: str, where: str) -> str:
    doubtful, points = None, False
    for number, cell in ((n, cell) for n, line in body for cell in _split(line, delimiter)):
        if "," in cell or "." in cell:
            as_point, as_comma = _to_float(cell, "."), _to_float(cell, ",")
            if as_point is None and as_comma is not None:
                return ","
            points |= as_comma is None and as_point is not None
            if "," in cell and _is_number(cell):
                doubtful = doubtful or _doubtful(where, number, "comma", cell)
    if doubtful is None or points:
        return "."
    if delimiter == ";":  # Spreadsheets use semicolons where the comma is the decimal mark.
        return ","
    raise doubtful


def _check_points(body: list[Row], delimiter: str, where: str) -> None:
    """Refuse a table in which a point, taken for a decimal mark, may group thousands."""
    sample = body[:: max(1, len(body) // 2000)]
    rows = [_split(line, delimiter) for _, line in sample]
    pointed = [cell for row in rows for cell in row if "." in cell and _is_number(cell)]
    unproved = delimiter == ";" and all(_GROUPED[","].fullmatch(cell) for cell in pointed)
    for column in zip_longest(*rows, fillvalue=""):
        cells = [cell for cell in column if "." in cell]
        if cells and all(_GROUPED[","].fullmatch(cell) for cell in cells):
            # No way of printing decimals gives both 750 and 1.250.
            bare = any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in column)
            if unproved or (bare and any(cell.endswith("0") for cell in cells)):
                raise _doubtful(where, sample[column.index(cells[0])][0], "point", cells[0])


def _parse(body: list[Row], delimiter: str, width: int, where: str) -> tuple[np.ndarray, dict[int, Row]]:
    clean = np.empty((0, 0))
    with suppress(ValueError):  # Most large files are clean, and NumPy reads those ten times faster.
        separator = None if delimiter == " " else delimiter
        clean = np.loadtxt((line for _, line in body), delimiter=separator, comments=None, ndmin=2)
    is_clean = clean.shape[1] == width and not np.isinf(clean).any()
    decimal = "." if is_clean else _decimal_mark(body, delimiter, where)
    if decimal == ".":
        _check_points(body, delimiter, where)
    if is_clean:
        return clean, {}
    values = np.full((len(body), width), np.nan)
    faults: dict[int, Row] = {}
    needed = 0
    for i, (number, line) in enumerate(body):
        cells = _split(line, delimiter)
        needed = max([needed - 1, *_shape(cells)]) + 1 if i < 100 else needed
        if any(cells[width:]) or len(cells) < min(needed, width):
            raise InputError(
                f"{where}, line {number} has {len(cells)} column(s) where the table has {width}. "
                "Complete or remove the line; the file may be cut short."
            )
        for j, cell in enumerate(cells[:width]):
            value = _to_float(cell, decimal)
            if value is None or abs(value) == np.inf:
                faults.setdefault(j, (number, cell))
            else:
                values[i, j] = value
    return values, faults


def _check_last_number(table: Table) -> None:
    """Refuse a file with no final line break whose last number seems to have lost digits."""
    last = np.abs(table.values[:, -1])
    steps = np.abs(np.diff(last))
    if len(last) >= 10 and 0 < last[-1] < last[-2] / 5 and steps[-1] > 2 * np.nan_to_num(steps[:-1]).max():
        raise InputError(
            f"{table.where}, line {table.lines[-1]}: the file seems cut short in the middle of its last "
            "number. Copy it again or, if the number is right, end the line with a line break."
        )


def parse_table(text: str, where: str) -> Table:
    """The table in `text`. Errors begin with `where`."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(
            f"{where} has more lines than the limit of {MAX_ROWS:,}. Thin it, or save it as a NetCDF grid."
        )
    for sign, plain in _SIGNS.items():
        text = text.replace(sign, plain)
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE:
        raise InputError(f"{where} has a line of over {MAX_LINE:,} characters. Give one point a line.")
    rows = [
        (n, line)
        for n, line in enumerate(lines, 1)
        if line.strip(' \t,;|"') and not line.lstrip().startswith(_COMMENTS)
    ]
    delimiter, numeric, width = _layout(rows, where)

    def numbers(row: Row) -> int:
        return len(set(_shape(_split(row[1], delimiter))) & set(numeric))

    def damaged(row: Row) -> bool:
        """A row beside the data that holds a number is reported, not dropped as a title or footer."""
        cells = _split(row[1], delimiter)
        if delimiter != " " and len(cells) == width and numbers(row) > 0:
            return True
        return _is_number(cells[0]) or (cells[0].lower() in _MISSING and numbers(row) > 0)

    first = next(i for i, row in enumerate(rows) if numbers(row) == len(numeric))
    last = next(i for i in reversed(range(len(rows))) if numbers(rows[i]) == len(numeric))
    while first > 0 and damaged(rows[first - 1]):
        first -= 1
    while last + 1 < len(rows) and damaged(rows[last + 1]):
        last += 1
    headings = {line for _, line in rows[:first]}
    body = [row for row in rows[first : last + 1] if row[1] not in headings]
    above = [line for line in lines[: body[0][0] - 1] if line.strip(' \t,;|"')]
    values, faults = _parse(body, delimiter, width, where)
    labels = _header(above, delimiter, width)
    # Spreadsheets pad rows with blank columns.
    keep = [j for j in range(width) if j in faults or not np.isnan(values[:, j]).all()]
    if labels is None and len(keep) < width:
        labels = _header(above, delimiter, len(keep))
    elif labels is not None:
        labels = [labels[j] for j in keep]
    named = [cell for cell in _split(above[-1], delimiter) if cell] if above else []
    if labels is None and delimiter == "," and len(named) < len(keep) and _names_columns(named):
        raise InputError(
            f"{where} has {len(named)} names in its header but {len(keep)} columns. Name every column; "
            "if commas also mark decimals, separate the columns by semicolons."
        )
    faults = {keep.index(j): fault for j, fault in faults.items()}
    table = Table(where, labels, "\n".join(above), values[:, keep], np.array([n for n, _ in body]), faults)
    if body[-1][0] == len(lines):
        _check_last_number(table)
    return table
