"""The first state of a flow whose balances are not linear, or whose velocity is given."""

import numpy as np

from abyssfem.errors import SolveError
from abyssfem.solvers.stepper import Track

_MOST_ITERATIONS = 60


def settle(track: Track, logarithms: tuple[int, ...]) -> None:
    """Solve for what has no inertia, over a millisecond in which the rest all but stands still."""
    system, first = track.newton.system, track.states[0]
    x, rate, rest = first.copy(), 1e3, np.s_[system.scalar.stop :]
    for _ in range(_MOST_ITERATIONS):
        system.linearise(x, rate)
        change = -system.correction(system.residual(x, rate, -rate * first))
        for index in logarithms:
            change[system.fields[index]] = change[system.fields[index]].clip(-0.5, 0.5)
        x += change
        moved, size = system.comm.allreduce(np.array([change[rest] @ change[rest], x[rest] @ x[rest]]))
        if moved <= 1e-12 * size + 1e-30:
            break
    else:
        raise SolveError("The initial flow cannot be balanced. Try a weaker current, or smoother mixing.")
    x[system.scalar] = first[system.scalar]
    track.states[0], track.newton.at = x, None
    system.set(x)
