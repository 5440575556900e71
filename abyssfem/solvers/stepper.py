"""Variable-step BDF2 with error control, for the flow and then each tracer in it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from abyssfem._firedrake import MPI
from abyssfem.errors import SolveError
from abyssfem.physics.parameters import place
from abyssfem.solvers.matrices import LinearFailure
from abyssfem.solvers.newton import Newton, NoConvergence
from abyssfem.units import DAY, format_time

_FIRST_STEP = 5 * DAY
_MOST_RETRIES = 12
# Beyond 1 + √2, BDF2 is unstable.
_MOST_GROWTH = 2.0


@dataclass
class Track:
    """One system's last states, newest first, and what it had gained by each."""

    newton: Newton
    floor: float
    states: list[np.ndarray]
    gains: list[float]
    content: float = 0.0

    def total(self, x: np.ndarray) -> float:
        system = self.newton.system
        return system.comm.allreduce(system.grid.weights @ x[system.scalar])

    def negligible(self, x: np.ndarray, rate: float) -> float:
        """The least size to judge errors by. A field that grows evenly has no spread but round-off."""
        size = self.newton.norm(x)
        if size == 0:
            size = abs(self.newton.system.gain()) / (rate * self.total(np.ones_like(x)))
        return max(self.floor, 1e-4 * size)


def _derivative_weights(times: Sequence[float]) -> np.ndarray:
    """The weights of values at `times` that give the derivative at the first of them."""
    gaps = [times[0] - time for time in times[1:]]
    if len(gaps) == 1:
        return np.array([1, -1]) / gaps[0]
    near, far = gaps
    return np.array([1 / near + 1 / far, -far / (near * (far - near)), near / (far * (far - near))])


def _extrapolate(times: Sequence[float], states: Sequence[np.ndarray], time: float) -> np.ndarray:
    weights = [math.prod((time - other) / (own - other) for other in times if other != own) for own in times]
    return np.asarray(weights) @ np.asarray(states)


class Stepper:
    """Advances the tracks together. The first is the flow's, and stands still while `frozen`."""

    def __init__(self, tracks: list[Track], set_time: Callable[[float], None], tolerance: float) -> None:
        self.tracks, self.set_time, self.tolerance = tracks, set_time, tolerance
        self.times, self.start = [0.0], 0.0
        self.proposal: float | None = None
        self.frozen = False
        self.steps = self.retries = 0

    @property
    def time(self) -> float:
        return self.times[0]

    def freeze(self, frozen: bool) -> None:
        """Stop or free the flow. Its past then says nothing of its future, so stepping starts anew."""
        if frozen != self.frozen:
            self.frozen, self.times, self.proposal = frozen, self.times[:1], None
            self.start = self.time
            for track in self.tracks:
                track.states, track.gains = track.states[:1], track.gains[:1]

    def step(self, until: float, fixed: float | None = None) -> None:
        """Take one step towards `until`, of size `fixed` or else as the error allows."""
        wanted = fixed or self.proposal or min(_FIRST_STEP, (until - self.time) / 64)
        if len(self.times) > 1:
            wanted = min(wanted, _MOST_GROWTH * (self.times[0] - self.times[1]))
        for _ in range(_MOST_RETRIES):
            pieces = math.ceil((until - self.time) / wanted - 1e-6)
            time = until if pieces <= 1 else self.time + (until - self.time) / pieces
            size = time - self.time
            try:
                states, gains, error = self._attempt(time, until, fixed is None)
            except NoConvergence as failure:
                trouble, wanted = self._trouble(failure.change), size / 4
            else:
                wanted = size * float(np.clip(0.85 / max(error, 1e-9) ** (1 / 3), 0.2, _MOST_GROWTH))
                if error <= 2 or size < 1.0:
                    self._accept(time, states, gains, wanted)
                    return
                trouble = "the error of the step stays too large"
            finally:
                self.restore()
            self.retries += 1
            if wanted < 1e-12 * self.time:
                break
        raise SolveError(
            f"The run cannot go on at t = {format_time(self.time)}: {trouble}, even with a step of "
            f"{format_time(size)}. Try more smoothing, a finer resolution, "
            "more convection or more stabilisation."
        )

    def restore(self) -> None:
        """Put the last accepted state into the Firedrake fields."""
        self.set_time(self.time)
        for track in self.tracks:
            track.newton.system.set(track.states[0])

    def tendency(self, track: Track) -> np.ndarray:
        """The rate of change of a track's state, as the last step saw it."""
        if len(self.times) == 1:
            return 0 * track.states[0]
        return _derivative_weights(self.times) @ np.asarray(track.states)

    def _attempt(
        self, time: float, until: float, control: bool
    ) -> tuple[list[np.ndarray], list[float], float]:
        self.set_time(time)
        rate, *weights = _derivative_weights([time, *self.times[:2]])
        states, gains, error = [], [], 0.0
        # The sudden start lies on no smooth curve through what follows.
        smooth = max(1, sum(earlier > self.start for earlier in self.times))
        # The error of a fixed step is unknown, and may be far below the tolerance.
        enough = min(self.tolerance / 100, 1e-5) if control else 0.0
        for track in self.tracks:
            newton = self._active = track.newton
            if self.frozen and track is self.tracks[0]:
                states.append(track.states[0])
                gains.append(track.gains[0])
                continue
            guess = _extrapolate(self.times[:smooth], track.states[:smooth], time)
            floor = track.negligible(guess, rate)
            x = newton.solve(guess, rate, weights @ np.asarray(track.states[:2]), time, floor, enough)
            newton.system.set(x)
            states.append(x)
            gains.append((newton.system.gain() - np.dot(weights, track.gains[:2])) / rate)
            if control and smooth == 3:
                error = max(error, self._error(track, x, guess, rate, time, until))
        return states, gains, error

    def _error(
        self, track: Track, x: np.ndarray, guess: np.ndarray, rate: float, time: float, until: float
    ) -> float:
        """The step's error over the tolerance, from the gap between the solution and its extrapolation."""
        newton = track.newton
        assert newton.at is not None
        estimate = (x - guess) / (1 + rate * (time - self.times[2]))
        try:
            # Errors in modes that the step damps do not last.
            estimate = newton.system.correction(newton.at.rate * newton.system.mass(estimate))
        except LinearFailure:
            raise NoConvergence(estimate) from None
        # An anomaly that grows as √t will be larger when it is next written.
        size = newton.spread(x) * min(math.sqrt(until / time), 5.0)
        return newton.norm(estimate) / (self.tolerance * max(size, track.negligible(x, rate)))

    def _accept(self, time: float, states: list[np.ndarray], gains: list[float], proposal: float) -> None:
        self.times, self.proposal = [time, *self.times[:2]], proposal
        for track, state, gain in zip(self.tracks, states, gains, strict=True):
            track.states, track.gains = [state, *track.states[:2]], [gain, *track.gains[:2]]
        self.steps += 1

    def _trouble(self, change: np.ndarray) -> str:
        system = self._active.system
        size = np.nan_to_num(np.abs(change[system.scalar]), nan=np.inf)
        worst = (size.max(), place(system.grid.places, size.argmax())) if len(size) else (0.0, "")
        where = system.comm.allreduce(worst, op=MPI.MAX)[1]
        return f"the solve for {system.equation.names[0]} does not converge, worst at {where}"
