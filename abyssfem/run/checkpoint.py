"""Checkpoints: a zip of `meta.json` and one `.npy` file per array, each with its checksum."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from abyssfem.atomic import replacing
from abyssfem.errors import InputError

CHECKPOINT_VERSION = 1

_AFRESH = "start the run afresh with --overwrite"


def checkpoint_path(output: str | os.PathLike[str]) -> Path:
    """Where the checkpoint of the output file `output` is kept."""
    return Path(f"{os.fspath(output)}.checkpoint")


def write_checkpoint(
    path: str | os.PathLike[str], meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write a checkpoint. If this fails or is killed, the previous one stays as it was."""
    index = {"checkpoint_version": CHECKPOINT_VERSION, "arrays": list(arrays), "meta": dict(meta)}
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr("meta.json", json.dumps(index, default=_plain))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_checkpoint(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The `meta` and `arrays` that `write_checkpoint` was given."""
    try:
        with zipfile.ZipFile(path) as archive:
            index = json.loads(archive.read("meta.json"))
            if (version := index["checkpoint_version"]) > CHECKPOINT_VERSION:
                raise InputError(
                    f"The checkpoint {path} is from a newer abyssfem (format {version}; this one reads "
                    f"{CHECKPOINT_VERSION}). Upgrade abyssfem, or {_AFRESH}."
                )
            # Reading a member whole verifies its checksum before NumPy trusts its header.
            arrays = {
                name: np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
                for name in index["arrays"]
            }
            return index["meta"], arrays
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(
            f"Cannot read the checkpoint {path}: {error.strerror}. Restore it, or {_AFRESH}."
        ) from None
    except Exception as error:  # zipfile raises many kinds, by where the damage lies
        raise InputError(f"The checkpoint {path} is damaged. Restore it, or {_AFRESH}.") from error


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"A checkpoint's meta cannot hold a {type(value).__name__}.")
