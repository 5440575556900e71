"""Where a run's results go: to memory, or to an output file with a checkpoint beside it."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abyssfem._firedrake import MPI
from abyssfem.errors import InputError
from abyssfem.output.records import RecordFile, read_output
from abyssfem.output.variables import join
from abyssfem.run.checkpoint import checkpoint_path, write_checkpoint
from abyssfem.run.simulation import Simulation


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
        self.simulation, self.start = simulation, simulation.stepper.time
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
        self.path, self._case = path, simulation.configuration.save()

    def begin(self) -> None:
        first: Any = self.simulation.snapshot()
        self._output = on_root(lambda: _fingerprint(first.attrs))
        # In this order, an output without a checkpoint is never the remains of a killed run.
        self.checkpoint()
        on_root(lambda: setattr(self, "_file", RecordFile.create(self.path, first)))

    def resume(self, meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        """Take up a checkpoint of this configuration."""
        self._output = meta["output"]
        on_root(lambda: self._reopen(meta["times"][0]))
        self.simulation.stepper.load(meta, arrays)
        self.start, self.simulation.solve_seconds = meta["start"], meta["solve_seconds"]

    def _reopen(self, now: float) -> None:
        self._file = RecordFile.open(self.path)
        with xr.open_dataset(self.path, engine="scipy", decode_cf=False) as written:
            if self._output != _fingerprint(written.attrs):
                raise InputError(
                    f"{checkpoint_path(self.path)} is the checkpoint of another run than {self.path}. "
                    "Keep each output with its own, or start afresh with --overwrite."
                )
        self._file.truncate(int(np.searchsorted(self._file.times, now, side="right")))
        if self.simulation.case_text:
            self._file.set_attributes({"case": self.simulation.case_text})

    def record(self) -> None:
        dataset: Any = self.simulation.snapshot()
        # A file that an earlier release began has no room for variables added since.
        on_root(lambda: self._file.append(dataset.drop_vars(dataset.variables.keys() - self._file.names)))
        self.checkpoint()

    def checkpoint(self) -> None:
        simulation = self.simulation
        meta, arrays = simulation.stepper.save()
        meta |= {"start": self.start, "solve_seconds": simulation.solve_seconds, "output": self._output}
        meta |= {"case": self._case[0], "frozen": simulation.stepper.frozen}
        arrays |= self._case[1]
        on_root(lambda: write_checkpoint(checkpoint_path(self.path), meta, arrays))

    def result(self) -> xr.Dataset | None:
        return read_output(self.path) if self.simulation.root else None


def _fingerprint(attrs: Mapping[Any, Any]) -> str:
    """What ties a checkpoint to its output."""
    return hashlib.sha256(str(attrs.get("settings")).encode()).hexdigest()[:12]
