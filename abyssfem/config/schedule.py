"""How long a run lasts, how it steps and when it writes."""

import math
from collections.abc import Iterator
from itertools import count

from abyssfem import units
from abyssfem.errors import InputError
from abyssfem.units import YEAR, Quantity, format_time

_MOST_OUTPUTS, _MOST_STEPS = 100_000, 100_000_000
_LONGEST = 1e6 * YEAR


class Schedule:
    """The arguments of `Model.run` that concern time. A `steady` run has the longest duration."""

    def __init__(
        self, duration: Quantity, step: Quantity | None = None, output_every: Quantity | None = None
    ) -> None:
        self.steady = isinstance(duration, str) and duration.strip().lower() == "steady"
        self.duration = _LONGEST if self.steady else units.positive(duration, "s", "duration")
        self.step = None if step is None else units.positive(step, "s", "step")
        self.every = None if output_every is None else units.positive(output_every, "s", "output_every")
        if self.steady:
            return
        for key, value, most in (
            ("output_every", self.every, _MOST_OUTPUTS),
            ("step", self.step, _MOST_STEPS),
        ):
            if value and self.duration / value > most:
                raise InputError(
                    f"{key} = {format_time(value)} fits {self.duration / value:.2g} times into the run, "
                    f"and the limit is {most:.0e}. A bare number is in seconds; "
                    'give a longer one, such as "30 days".'
                )
        if self.every is None:
            self.every = self.duration / 10
            if self.step:
                self.every = self.step * math.ceil(self.every / self.step - 1e-9)

    def times(self, start: float) -> Iterator[float]:
        """The times to write after `start`, ending with the last of the run."""
        for number in count(1):
            time = 10 * YEAR * 2.0 ** (number - 1) if self.every is None else number * self.every
            if time >= self.duration * (1 - 1e-9):
                break
            yield start + time
        yield start + self.duration
