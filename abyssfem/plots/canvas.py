"""Making a figure, and saving or showing it."""

import os
import sys
from collections.abc import Callable, Iterable
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

from abyssfem.atomic import replacing
from abyssfem.errors import InputError
from abyssfem.plots.style import STYLE
from abyssfem.plots.view import View

Drawing = Callable[[Figure, View], None]
_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")


def check(path: str | os.PathLike[str] | None, animate: bool) -> None:
    """Refuse a path before the time is spent on drawing."""
    suffix = "" if path is None else Path(path).suffix.lower()
    if animate and suffix != ".gif":
        raise InputError("animate writes a GIF. Give a path that ends in .gif.")
    if path is None:
        return
    if not animate and suffix not in _SUFFIXES:
        raise InputError(f"Cannot write {path}. End its name in {', '.join(_SUFFIXES)}, or animate to .gif.")
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {folder}. Make it first.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: {folder} is not writable. Give another folder.")


def drawn(draw: Drawing, view: View) -> Figure:
    """A figure that pyplot does not know of, so that it needs no display and no closing."""
    with matplotlib.rc_context(STYLE):
        figure = Figure(layout="constrained")
        draw(figure, view)
    return figure


def save(figure: Figure, path: Path) -> Figure:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=170)
    return figure


def save_frames(figures: Iterable[Figure], path: Path) -> Figure:
    """Write a GIF, and return its last figure."""
    images = []
    for figure in figures:
        images.append(Image.open(_png(figure)).convert("RGB").quantize(dither=Image.Dither.NONE))
    # About five seconds in all, with a pause on the last frame.
    durations = [min(400, max(50, 5000 // len(images)))] * (len(images) - 1) + [1500]
    with replacing(path) as temporary:
        timing = durations if images[1:] else durations[0]
        images[0].save(temporary, "GIF", save_all=True, append_images=images[1:], duration=timing, loop=0)
    return figure


def show(draw: Drawing, view: View) -> Figure:
    """Open a window or fill a notebook's cell, if there is either."""
    backend = matplotlib.get_backend().lower()
    if backend in ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template"):
        return drawn(draw, view)
    import matplotlib.pyplot as plt

    # Outside the style, whose end would undo the settings that a backend makes as it starts.
    figure = plt.figure(layout="constrained")
    try:
        with matplotlib.rc_context(STYLE):
            draw(figure, view)
    except BaseException:
        plt.close(figure)
        raise
    if "inline" in backend:
        _display_once(figure)
    else:
        # A script would end and take its window with it, so only a script waits.
        plt.show(block=not (hasattr(sys, "ps1") or plt.isinteractive()))
    return figure


def _display_once(figure: Any) -> None:
    """A notebook would show the figure twice: as the cell's value, and as one left open."""
    import matplotlib.pyplot as plt

    def display() -> None:
        del figure._ipython_display_
        plt.close(figure)
        import_module("IPython.display").display(figure)

    figure._ipython_display_ = display


def _png(figure: Figure) -> BytesIO:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=90)
    return buffer
