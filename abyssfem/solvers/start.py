"""The flow that goes with the first state."""

import numpy as np

from abyssfem.errors import SolveError
from abyssfem.solvers.stepper import Track

_MOST_ITERATIONS = 60
# Over a millisecond, whatever has inertia all but stands still.
_RATE = 1e3


def balance(track: Track) -> None:
    """Solve for a flow that is linear in the buoyancy."""
    system, first = track.newton.system, track.states[0]
    x = first.copy()
    if system.comm.allreduce(int(system.residual(x, _RATE, -_RATE * first)[system.scalar.stop :].any())):
        system.linearise(x, _RATE)
        for _ in range(3):
            x -= system.correction(system.residual(x, _RATE, -_RATE * first))
            x[system.scalar] = first[system.scalar]
    _begin(track, x)


def settle(track: Track, logarithms: tuple[int, ...]) -> None:
    """Solve for what has no inertia, where the balances are not linear or the velocity is given."""
    system, first = track.newton.system, track.states[0]
    x, rest = first.copy(), np.s_[system.scalar.stop :]
    for _ in range(_MOST_ITERATIONS):
        system.linearise(x, _RATE)
        change = -system.correction(system.residual(x, _RATE, -_RATE * first))
        for index in logarithms:
            change[system.fields[index]] = change[system.fields[index]].clip(-0.5, 0.5)
        x += change
        moved, size = system.comm.allreduce(np.array([change[rest] @ change[rest], x[rest] @ x[rest]]))
        if moved <= 1e-12 * size + 1e-30:
            break
    else:
        raise SolveError("The initial flow cannot be balanced. Try a weaker current, or smoother mixing.")
    x[system.scalar] = first[system.scalar]
    _begin(track, x)


def _begin(track: Track, x: np.ndarray) -> None:
    track.states[0], track.newton.at = x, None
    track.newton.system.set(x)
