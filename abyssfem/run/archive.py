"""Where a run's results go: to memory, or to an output file with a checkpoint beside it."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abyssfem._firedrake import MPI
from abyssfem.errors import InputError
from abyssfem.output.netcdf import lay_out
from abyssfem.output.records import RecordFile, read_output
from abyssfem.output.variables import join
from abyssfem.run.checkpoint import checkpoint_path, write_checkpoint
from abyssfem.run.simulation import Simulation
from abyssfem.units import format_time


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
    """Keeps the records in memory. The last is at the time `written`."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self.start = self.written = simulation.stepper.time
        self._records: list[Any] = []
        self._latest: Any = None

    def begin(self) -> None:
        self._add(self.simulation.snapshot())

    def record(self) -> None:
        """Keep the present state, unless that is done."""
        if self.simulation.stepper.time > self.written:
            self._latest = self.simulation.snapshot()
            self._add(self._latest)
            self.written = self.simulation.stepper.time
            self.checkpoint()

    def _add(self, dataset: Any) -> None:
        self._records.append(dataset)

    def review(self) -> list[str]:
        """Warnings about the last record, which join the result's notes."""

        def warn() -> list[str]:
            found = [] if self._latest is None else self.simulation.warnings(self._latest)
            if found:
                self._set_notes("\n".join([self._latest.attrs["notes"], *found]))
            return found

        return on_root(warn)

    def _set_notes(self, notes: str) -> None:
        self._latest.attrs["notes"] = notes

    def stop(self) -> xr.Dataset | None:
        """Keep the state of a run that is cut short. Returns the result, if no file has it."""
        self.record()
        return self.result()

    def checkpoint(self) -> None:
        """Memory has nothing to resume from."""

    def result(self) -> xr.Dataset | None:
        return join(self._records) if self.simulation.root else None


class FileArchive(Archive):
    """Writes each record and then a checkpoint, so the file never lacks a time that the checkpoint has."""

    _file: RecordFile
    _output: str | None = None
    # How many records the checkpoint follows, and the checksum of the last.
    _last: tuple[int, int] | None = None

    def __init__(self, simulation: Simulation, path: Path) -> None:
        super().__init__(simulation)
        self.path, self._case = path, simulation.configuration.save()

    def begin(self) -> None:
        first: Any = self.simulation.snapshot()
        on_root(lambda: lay_out(first))  # to refuse a record that is too large while nothing is written
        self._output = on_root(lambda: _fingerprint(first.attrs))
        # In this order, an output without a checkpoint is never the remains of a killed run.
        self.checkpoint()
        on_root(lambda: self._hold(RecordFile.create(self.path, first)))

    def _hold(self, file: RecordFile) -> None:
        self._file, self._last = file, (file.count, file.checksum(file.count - 1))

    def resume(self, meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        """Take up a checkpoint of this configuration."""
        self._output = meta["output"]
        self.written = on_root(lambda: self._reopen(meta["times"][0], meta.get("records")))
        self.simulation.stepper.load(meta, arrays)
        self.start, self.simulation.solve_seconds = meta["start"], meta["solve_seconds"]

    def _reopen(self, now: float, last: list[int] | None) -> float:
        """Cut the output back to the checkpoint, and return its last time."""
        file, checkpoint = RecordFile.open(self.path), checkpoint_path(self.path)
        times = file.times
        # An earlier release's checkpoint does not say which record it follows.
        count, checksum = last or (int(np.searchsorted(times, now, side="right")), None)
        with xr.open_dataset(self.path, engine="scipy", decode_cf=False) as written:
            same = self._output == _fingerprint(written.attrs)
        if same and not 0 < count <= file.count:
            raise InputError(
                f"{self.path} is older than {checkpoint}: it ends at t = {format_time(times.max(initial=0))} "
                f"and the run is at {format_time(now)}. Put the newer output back, or start afresh with "
                "--overwrite."
            )
        if not same or checksum not in (None, file.checksum(count - 1)):
            raise InputError(
                f"{checkpoint} is the checkpoint of another run than {self.path}, or of a later copy. "
                "Keep each output with its own, or start afresh with --overwrite."
            )
        file.truncate(count)
        if self.simulation.case_text:
            file.set_attributes({"case": self.simulation.case_text})
        self._hold(file)
        return float(times[count - 1])

    def _add(self, dataset: Any) -> None:
        def append() -> None:
            # A file that an earlier release began has no room for variables added since.
            self._file.append(dataset.drop_vars(dataset.variables.keys() - self._file.names))
            self._hold(self._file)

        on_root(append)

    def _set_notes(self, notes: str) -> None:
        self._file.set_attributes({"notes": notes})

    def stop(self) -> None:
        self.checkpoint()
        # After the checkpoint, so that resuming drops it and gives the records of an unbroken run.
        if self.simulation.stepper.time > self.written:
            self._add(self.simulation.snapshot())

    def checkpoint(self) -> None:
        simulation = self.simulation
        meta, arrays = simulation.stepper.save()
        meta |= {"start": self.start, "solve_seconds": simulation.solve_seconds, "output": self._output}
        meta |= {"case": self._case[0], "frozen": simulation.stepper.frozen, "records": self._last}
        arrays |= self._case[1]
        on_root(lambda: write_checkpoint(checkpoint_path(self.path), meta, arrays))

    def result(self) -> xr.Dataset | None:
        return read_output(self.path) if self.simulation.root else None


def _fingerprint(attrs: Mapping[Any, Any]) -> str:
    """What ties a checkpoint to its output."""
    return hashlib.sha256(str(attrs.get("settings")).encode()).hexdigest()[:12]
