"""Whether an output that exists is replaced, carried on or refused. Nothing here needs Firedrake."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from abyssfem.atomic import naming
from abyssfem.errors import InputError
from abyssfem.ranks import is_first_rank
from abyssfem.run.checkpoint import Arrays, checkpoint_path, read_checkpoint
from abyssfem.run.configuration import Configuration


@contextmanager
def claimed(path: Path, overwrite: bool, resume: bool) -> Iterator[None]:
    """Keep other runs from an output. Refuse one that cannot be written, or would destroy a file unasked."""
    if overwrite and resume:
        raise InputError("--overwrite starts afresh and --resume carries on. Give one of them.")
    if not is_first_rank():
        yield
        return
    real, checkpoint = Path(os.path.realpath(path)), checkpoint_path(path)
    if os.path.isdir(real) or not os.access(real.parent, os.W_OK) or not real.parent.is_dir():
        raise InputError(
            f"output: cannot write {path}. Give a file's name in a folder that exists and is writable."
        )
    with _locked(path, real.with_name(f".{real.name}.lock")):
        if path.exists() and not overwrite and not (resume and checkpoint.exists()):
            cure = "It has no checkpoint to resume from. Use" if resume else "Use --resume to carry it on, or"
            raise InputError(
                f"{path} already exists. {cure} --overwrite to replace it, or give another name."
            )
        yield


@contextmanager
def _locked(path: Path, beside: Path) -> Iterator[None]:
    """The system holds the lock for this process, and so frees it however the process ends."""
    lock = FileLock(beside, timeout=0.5)
    try:
        with naming(path):
            try:
                lock.acquire()
            except Timeout:
                raise InputError(
                    f"Another run is writing {path}. Wait for it to end, or give another name."
                ) from None
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOTSUP):
            raise
        print(f"Warning: this file system has no locks. Let no other run write {path}.", file=sys.stderr)
    try:
        yield
    finally:
        with suppress(OSError):  # while it is held: a run that was waiting notices, and makes another
            beside.unlink()
        lock.release()


def checkpoint_to_resume(
    output: Path, configuration: Configuration, duration: float, frozen: bool
) -> tuple[dict[str, Any], Arrays] | None:
    """The checkpoint of `output`, if it has a step to carry on from. One of another case is refused."""
    if not checkpoint_path(output).exists():
        return None
    meta, arrays = read_checkpoint(checkpoint_path(output))
    elapsed = meta["times"][0] - meta["start"]
    if not output.exists():
        if not elapsed:
            return None
        raise InputError(
            f"{checkpoint_path(output)} holds a run, but {output} is missing. "
            "Put it back, or start afresh with --overwrite."
        )
    changes = configuration.changes(meta["case"], arrays)
    if meta["frozen"] != frozen:
        changes.append(f"frozen was {meta['frozen']} and is {frozen}")
    if changes:
        raise InputError(
            f"Cannot resume {output} with a changed case: {'; '.join(changes)}. "
            "Undo the change, or start a new run from this one with initial."
        )
    if elapsed > duration * (1 + 1e-9):
        raise InputError(f"duration is shorter than the run in {output} already is. Give a longer one.")
    return (meta, arrays) if elapsed else None
