"""Replacing a file in one step, so that a crash leaves either the old one or the new."""

import glob
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from abyssfem.errors import InputError, WriteError


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put `path` in the error of a failed write, which by itself names no file or a temporary one."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(error.errno, error.strerror or str(error), os.fspath(path)) from error


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its place if the block succeeds.

    The temporary has the same suffix, for writers that choose their format by it.
    """
    target = Path(os.path.realpath(path))  # write through a link, and keep the link
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Make it first.")
    prefix = f".{target.name}.partial-"
    _remove_abandoned(target.parent, prefix)
    temporary = target.with_name(f"{prefix}{os.getpid()}{target.suffix}")
    try:
        with naming(path):
            yield temporary
            with suppress(OSError):  # there may be no old file, or no modes on this file system
                shutil.copymode(target, temporary)
            _sync(temporary)
            os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()
    with suppress(OSError):  # some file systems cannot sync a folder
        _sync(target.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """Remove the temporaries of writers that were killed, which nothing else would."""
    import psutil

    for file in folder.glob(f"{glob.escape(prefix)}*"):
        pid = file.name.removeprefix(prefix).partition(".")[0]
        with suppress(OSError, OverflowError):
            if pid.isdecimal() and not psutil.pid_exists(int(pid)):
                file.unlink()
