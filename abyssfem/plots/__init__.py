"""Figures of a result."""

import os
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from abyssfem.analysis.results import Result, load, moment
from abyssfem.errors import InputError
from abyssfem.plots import canvas
from abyssfem.plots.kinds import drawing
from abyssfem.plots.view import View, with_time
from abyssfem.units import Quantity

__all__ = ["plot"]


def plot(
    result: Result,
    path: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
    time: Quantity | None = None,
    line: Sequence[Sequence[Quantity]] | None = None,
    animate: bool = False,
) -> Figure:
    """Draw a result, and save it to `path` or else show it.

    Args:
        result: What a run returned, or the path that it wrote.
        path: Its suffix sets the format.
        kind: "overview" by default; "section", "budget", "transformation", "overturning",
            "transport" or "energy"; one of a basin's maps; or any variable or tracer.
        time: The last by default.
        line: The ends ((x0, y0), (x1, y1)) of a section through a basin, as lon, lat in a geographic one.
        animate: Write every time to a GIF, with fixed limits. The last frame is returned.
    """
    if animate and time is not None:
        raise InputError("animate draws every time. Remove time or animate.")
    canvas.check(path, animate)
    result = with_time(load(result))
    if line is not None and result.attrs["kind"] != "basin" and kind != "transport":
        raise InputError("line cuts a section through a basin, and this result is not one. Remove line.")
    draw = drawing(result, kind or "overview", animate)
    shown = result if animate else result.sel(time=[moment(result, time)["time"].item()])
    view = View(result, shown, line)
    if path is None:
        return canvas.show(draw, view)
    if animate:
        return canvas.save_frames((canvas.drawn(draw, frame) for frame in view.frames()), Path(path))
    return canvas.save(canvas.drawn(draw, view), Path(path))
