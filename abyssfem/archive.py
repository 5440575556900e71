"""Where a run's results go: to memory, or to an output file with a checkpoint beside it."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abyssfem._firedrake import MPI
from abyssfem.errors import InputError
from abyssfem.output.checkpoint import checkpoint_path, read_checkpoint, write_checkpoint
from abyssfem.output.records import RecordFile, read_output
from abyssfem.output.variables import join
from abyssfem.simulation import Simulation
from abyssfem.solvers import history


def on_root(action: Callable[[], Any]) -> Any:
    """Run `action` on the first rank, and give every rank its result or its error."""
    outcome: tuple[Any, Exception | None] = (None, None)
    if MPI.COMM_WORLD.rank == 0:
        try:
            outcome = (action(), None)
        except (InputError, OSError) as error:
            outcome = (None, error)
    value, failure = MPI.COMM_WORLD.bcast(outcome) if MPI.COMM_WORLD.size > 1 else outcome
    if failure is not None:
        raise failure
    return value


class Archive:
    """Keeps the records in memory."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self._records: list[Any] = []

    def begin(self) -> None:
        self.record()

    def record(self) -> None:
        self._records.append(self.simulation.snapshot())

    def checkpoint(self) -> None:
        """Memory has nothing to resume from."""

    def result(self) -> xr.Dataset | None:
        return join(self._records) if self.simulation.root else None


class FileArchive(Archive):
    """Writes each record and then a checkpoint, so the file never lacks a time that the checkpoint has."""

    _file: RecordFile
    _output: str | None = None

    def __init__(self, simulation: Simulation, path: Path) -> None:
        super().__init__(simulation)
        self.path, self._identity = path, simulation.identity() | {"frozen": simulation.stepper.frozen}
        self.start = simulation.stepper.time

    def begin(self) -> None:
        first: Any = self.simulation.snapshot()
        self._output = on_root(lambda: _fingerprint(first.attrs))
        # In this order, an output without a checkpoint is never the remains of a killed run.
        self.checkpoint()
        on_root(lambda: setattr(self, "_file", RecordFile.create(self.path, first)))

    def resume(self, duration: float) -> bool:
        """Take up the checkpoint, if there is anything to resume."""
        if not on_root(lambda: self.path.exists() and checkpoint_path(self.path).exists()):
            return False
        meta, arrays = read_checkpoint(checkpoint_path(self.path))
        self._refuse_changes(meta["identity"])
        now = meta["times"][0]
        if now == meta["start"]:
            return False
        if now - meta["start"] > duration * (1 + 1e-9):
            raise InputError(
                f"duration is shorter than the run in {self.path} already is. Give a longer one."
            )
        self._output = meta.get("output")
        on_root(lambda: self._reopen(now))
        history.restore(self.simulation.stepper, meta, arrays)
        self.start, self.simulation.solve_seconds = meta["start"], meta["solve_seconds"]
        return True

    def _reopen(self, now: float) -> None:
        self._file = RecordFile.open(self.path)
        with xr.open_dataset(self.path, engine="scipy", decode_cf=False) as written:
            if self._output not in (None, _fingerprint(written.attrs)):
                raise InputError(
                    f"{checkpoint_path(self.path)} is the checkpoint of another run than {self.path}. "
                    "Keep each output with its own, or start afresh with --overwrite."
                )
        self._file.truncate(int(np.searchsorted(self._file.times, now, side="right")))
        if self.simulation.case_text:
            self._file.set_attributes({"case": self.simulation.case_text})

    def _refuse_changes(self, saved: dict[str, Any]) -> None:
        now = self._identity
        changed = [key for key in saved | now if _differs(key, saved, now)]
        if changed:
            given = [
                f"{key} was {_in_words(saved.get(key))} and is {_in_words(now.get(key))}"
                for key in changed
                if not key.startswith("the ")
            ]
            causes = "; ".join(given) or f"{', '.join(changed)} differ"
            raise InputError(
                f"Cannot resume {self.path} with changed physics: {causes}. "
                "Undo the change, or start a new run from this one with initial."
            )

    def record(self) -> None:
        dataset: Any = self.simulation.snapshot()
        on_root(lambda: self._file.append(dataset))
        self.checkpoint()

    def checkpoint(self) -> None:
        simulation = self.simulation
        meta, arrays = history.save(simulation.stepper)
        meta |= {"identity": self._identity, "start": self.start, "solve_seconds": simulation.solve_seconds}
        meta["output"] = self._output
        on_root(lambda: write_checkpoint(checkpoint_path(self.path), meta, arrays))

    def result(self) -> xr.Dataset | None:
        return read_output(self.path) if self.simulation.root else None


def _differs(key: str, old: dict[str, Any], new: dict[str, Any]) -> bool:
    if key not in old or key not in new:
        # A key that a later release adds is no change while it is unused.
        return bool(old.get(key) or new.get(key))
    return old[key] != new[key] and str(old[key]).replace(" ", "") != str(new[key]).replace(" ", "")


def _in_words(value: Any) -> str:
    return "unset" if value in (None, []) else str(value)


def _fingerprint(attrs: Mapping[Any, Any]) -> str:
    """What ties a checkpoint to its output."""
    return hashlib.sha256(str(attrs.get("settings")).encode()).hexdigest()[:12]
