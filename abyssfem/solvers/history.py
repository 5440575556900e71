"""A stepper's memory as plain data, in an order that any number of ranks can take up again."""

from typing import Any

import numpy as np

from abyssfem.solvers.stepper import Stepper
from abyssfem.solvers.system import System


def save(stepper: Stepper) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Numbers and arrays that restart `stepper`. The arrays are whole on rank 0 only."""
    meta: dict[str, Any] = {
        "times": stepper.times,
        "smooth_after": stepper.start,
        "proposal": stepper.proposal,
        "steps": stepper.steps,
        "tracks": [],
    }
    arrays = {}
    for number, track in enumerate(stepper.tracks):
        at = track.newton.at
        # With the point of the last Jacobian, the iterations to come are repeated exactly too.
        jacobian = at and {"rate": at.rate, "time": at.time, "wasted": at.wasted}
        meta["tracks"].append(
            {"gains": track.gains, "content": track.content, "floor": track.floor, "jacobian": jacobian}
        )
        for label, x in [*enumerate(track.states), *([("jacobian", at.x)] if at else [])]:
            arrays[f"track{number}_{label}"] = _gather(track.newton.system, x)
    return meta, arrays


def restore(stepper: Stepper, meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    stepper.times, stepper.proposal, stepper.steps = meta["times"], meta["proposal"], meta["steps"]
    stepper.start = meta.get("smooth_after", 0.0)
    for number, (track, saved) in enumerate(zip(stepper.tracks, meta["tracks"], strict=True)):
        system = track.newton.system
        track.states = [_scatter(system, arrays[f"track{number}_{age}"]) for age in range(len(stepper.times))]
        track.gains, track.content, track.floor = saved["gains"], saved["content"], saved["floor"]
        system.set(track.states[0])
        track.newton.at = None
        if jacobian := saved["jacobian"]:
            stepper.set_time(jacobian["time"])
            x = _scatter(system, arrays[f"track{number}_jacobian"])
            track.newton.linearise(x, jacobian["rate"], jacobian["time"]).wasted = jacobian["wasted"]
            system.set(track.states[0])
    stepper.restore()


def _gather(system: System, x: np.ndarray) -> np.ndarray:
    parts = [
        system.grid.layout(part.function_space()).gather(x[values].reshape(-1, part.dat.cdim))
        for part, values in zip(system.parts, system.fields, strict=True)
    ]
    return np.concatenate([*(part.ravel() for part in parts if part is not None), x[system.size :]])


def _scatter(system: System, whole: np.ndarray) -> np.ndarray:
    parts = []
    for part in system.parts:
        layout = system.grid.layout(part.function_space())
        values, whole = np.split(whole, [len(layout.sorted) * part.dat.cdim])
        parts.append(values.reshape(-1, part.dat.cdim)[layout.position].ravel())
    return np.concatenate([*parts, whole])
