import os

import pytest

from abyssfem.data.text import MAX_TEXT_BYTES, read_text
from abyssfem.errors import InputError

TEXT = "# Côte, 21°S\nN2 = 1e-6\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_text(tmp_path, encoding, end):
    (path := tmp_path / "case").write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_text(path, "case") == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (bytes(range(256)), "binary"),
        (bytes(1000), "binary"),
        (b"PK\x03\x04abc", "spreadsheet"),
        (b"\x1f\x8babc", "compressed"),
        (b"version https://git-lfs.github.com/spec/v1\n", "LFS"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_other_files_are_refused_by_key(tmp_path, data, cause):
    (path := tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=f"^N2: .*/f .*{cause}"):
        read_text(path, "N2")


def test_what_is_not_a_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in {"absent": "does not exist", ".": "folder", "pipe": "device"}.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name, "case")


def test_a_huge_file_is_refused(tmp_path):
    (path := tmp_path / "f").write_text("1 2\n")
    os.truncate(path, MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="the limit"):
        read_text(path, "case")
