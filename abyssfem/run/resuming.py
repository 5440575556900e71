"""Whether an output that exists is replaced, carried on or refused. Nothing here needs Firedrake."""

import os
from pathlib import Path
from typing import Any

from abyssfem.errors import InputError
from abyssfem.run.checkpoint import Arrays, checkpoint_path, read_checkpoint
from abyssfem.run.configuration import Configuration


def check_output(path: Path, overwrite: bool, resume: bool) -> None:
    """Refuse an output that cannot be written, or that would destroy a file unasked."""
    if overwrite and resume:
        raise InputError("--overwrite starts afresh and --resume carries on. Give one of them.")
    if path.is_dir() or not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
        raise InputError(
            f"output: cannot write {path}. Give a file's name in a folder that exists and is writable."
        )
    if path.exists() and not overwrite and not (resume and checkpoint_path(path).exists()):
        cure = "It has no checkpoint to resume from. Use" if resume else "Use --resume to carry it on, or"
        raise InputError(f"{path} already exists. {cure} --overwrite to replace it, or give another name.")


def checkpoint_to_resume(
    output: Path, configuration: Configuration, duration: float, frozen: bool
) -> tuple[dict[str, Any], Arrays] | None:
    """The checkpoint of `output`, if it has a step to carry on from. One of another case is refused."""
    if not (output.exists() and checkpoint_path(output).exists()):
        return None
    meta, arrays = read_checkpoint(checkpoint_path(output))
    changes = configuration.changes(meta["case"], arrays)
    if meta["frozen"] != frozen:
        changes.append(f"frozen was {meta['frozen']} and is {frozen}")
    if changes:
        raise InputError(
            f"Cannot resume {output} with a changed case: {'; '.join(changes)}. "
            "Undo the change, or start a new run from this one with initial."
        )
    elapsed = meta["times"][0] - meta["start"]
    if elapsed > duration * (1 + 1e-9):
        raise InputError(f"duration is shorter than the run in {output} already is. Give a longer one.")
    return (meta, arrays) if elapsed else None
