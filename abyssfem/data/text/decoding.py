"""Bytes on disk to a string, whatever program saved them."""

import codecs
import os
import re
import stat
from pathlib import Path

from abyssfem.errors import InputError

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
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        pass
    # Digits and ASCII letters agree in all legacy code pages, so the choice affects only accents.
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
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
