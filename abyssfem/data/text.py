"""Text as people save it: files in any encoding, and the words and units in labels."""

import codecs
import os
import re
import stat
import unicodedata
from contextlib import suppress
from pathlib import Path

from abyssfem.errors import InputError
from abyssfem.units import LENGTHS, factor

MAX_TEXT_BYTES = 100_000_000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_BINARY = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a spreadsheet or zip archive. Unpack it, or save it as CSV",
    (b"\x1f\x8b", b"\xfd7zXZ", b"BZh91AY"): "compressed. Unpack it first",
    (b"version https://git-lfs",): "a Git LFS pointer. Fetch the data with `git lfs pull`",
}

DEPTH_WORDS = frozenset(
    {"depth", "depths", "deptho", "dep", "waterdepth", "sounding", "soundings"}
    | {"tiefe", "wassertiefe", "profondeur", "profundidad", "profundidade", "profondita", "diepte"}
)

_ANY_LENGTH = re.compile(r"\b(?:" + "|".join(LENGTHS) + r")\b")


def peek(path: str | os.PathLike[str], key: str, size: int = 512) -> bytes:
    """The first bytes of a file that exists and is not empty. Errors name `key`."""
    file = Path(path)
    try:
        # Opening a pipe or a device could wait for ever.
        if not stat.S_ISREG(file.stat().st_mode):
            raise InputError(f"{key}: {path} is a folder or a device. Give the path of a file.")
        with file.open("rb") as stream:
            head = stream.read(size)
    except FileNotFoundError:
        raise InputError(f"{key}: {path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{key}: {path} cannot be read ({error.strerror}). Check the path.") from None
    if not head:
        raise InputError(f"{key}: {path} is empty. Save or download it again.")
    return head


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.3 * len(head) > 10 * min(even, odd):
        return data.decode("utf-16-le" if odd > even else "utf-16-be")
    # Digits and ASCII letters agree in all legacy code pages, so the choice affects only accents.
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
    return data.decode("latin-1")


def read_text(path: str | os.PathLike[str], key: str) -> str:
    """The text of a file, with plain line ends and no byte-order mark. Errors name `key`."""
    head = peek(path, key)
    for marks, what in _BINARY.items():
        if head.startswith(marks):
            raise InputError(f"{key}: {path} is {what}.")
    size = Path(path).stat().st_size
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"{key}: {path} holds {size / 1e6:.0f} MB, and the limit for a text file is "
            f"{MAX_TEXT_BYTES / 1e6:.0f} MB. Check the path; save a large grid as NetCDF or GeoTIFF."
        )
    try:
        text = _decode(Path(path).read_bytes())
    except UnicodeDecodeError as error:
        raise InputError(
            f"{key}: {path} is cut short, or is not the {error.encoding} text that it seems to be. "
            "Save it again as UTF-8."
        ) from None
    if _CONTROL.search(text):
        raise InputError(f"{key}: {path} is a binary file of a kind not read here. Check the path.")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{key}: {path} is empty. Save or download it again.")
    return re.sub(r"\r\r\n|\r\n?", "\n", text) if "\r" in text else text


def words(label: str) -> list[str]:
    """The lower-case words of a label, without accents: "WaterDepth_(m)" gives water, depth, m."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", label) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain).lower())


def length_unit(text: str) -> tuple[str, float] | None:
    """The name and size in metres of the unit `text`, or None if it is not a length."""
    plain = re.sub(r" (?:above|below|relative|from|positive|msl|bsl|asl)\b.*", "", " ".join(words(text)))
    if "/" in text:
        return None
    return next((unit for pattern, unit in LENGTHS.items() if re.fullmatch(pattern, plain)), None)


def unit_in(label: str) -> str | None:
    """The unit written in a label such as "depth_ft" or "Depth [m]".

    Unknown text in brackets is returned too, so that callers refuse it and do not assume metres.
    """
    brackets = re.findall(r"[(\[]([^)\]]*)[)\]]", label)
    for text in brackets:
        if length_unit(text) or (re.search(r"\d", text) and _ANY_LENGTH.search(text.lower())):
            return text
        if length_unit(last := text.rpartition(",")[2].strip()):  # Sea-Bird's "[salt water, m]"
            return last
    if sea_bird := re.match(r"(?i)(?:pr[ds]|dep[sf])([mef])\b", label):  # "depFM" is not in fathoms
        return {"pm": "dbar", "pe": "psi", "dm": "m", "df": "ft"}.get((label[0] + sea_bird[1]).lower())
    if found := _ANY_LENGTH.search(" ".join(words(label))):
        return found[0]
    unknown = [text for text in brackets if len(words(text)) == 1 and words(text) != ["msl"]]
    return unknown[0] if unknown else None


def brackets(label: str) -> list[str]:
    """What stands in a label's brackets, with any brackets inside them."""
    return re.findall(r"(?<=\[)[^\]]*(?=\])|(?<=\()(?:[^()]|\([^()]*\))*(?=\))", label)


def unit_like(label: str, unit: str) -> str | None:
    """The part of a label such as "kappa [cm2/s]" or "kappa_cm2_s" that converts to `unit`."""
    parts = re.split(r"[ _]+", label)
    endings = [join.join(parts[i:]) for i in range(1, len(parts)) for join in " /"]
    return next((text for text in [*brackets(label), *endings] if words(text) and factor(text, unit)), None)
