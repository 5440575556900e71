"""Transformation, overturning and transport."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abyssfem.analysis.overturning import overturning as find_overturning
from abyssfem.analysis.overturning import transport as find_transport
from abyssfem.analysis.transformation import transformation as find_transformation
from abyssfem.plots import section, style
from abyssfem.plots.transect import ends, parsed
from abyssfem.plots.view import View
from abyssfem.units import format_length

_NET = {"label": "net", "color": style.INK}
_CAUSES: dict[str, dict[str, Any]] = {
    "boundary_layer": {"label": "boundary layer", "color": style.RED},
    "interior": {"label": "interior", "color": style.BLUE},
    "surface": {"label": "surface flux", "color": "#d99a1e"},
    "sponge": {"label": "sponges", "color": "#3a8f5c"},
    "stabilisation": {"label": "stabilisation", "color": "#8a62a8"},
    "net": _NET,
}
_BALANCE: dict[str, dict[str, Any]] = {
    "net": _NET,
    "advection": {"label": "advection", "color": "#8a62a8"},
    "shrinking": {"label": "loss of volume below", "color": "#7fb2e5", "linewidth": 4, "zorder": 1},
    "residual": {"label": "residual", "color": style.RED, "linestyle": ":"},
}


def transformation(figure: Figure, view: View) -> None:
    found = view.each_time("transformation", lambda time: find_transformation(view.shown, time=time))
    found = found.assign(shrinking=-found["volume_tendency"])
    style.frame(figure, 9, 5.4, view.title)
    panels = figure.subplots(1, 2, sharey=True)
    classes = style.scale(found["b"], robust=False)
    look = style.scale(style.together(found, list(_CAUSES)), robust=False)
    for axes, terms in zip(panels, (_CAUSES, _BALANCE), strict=True):
        for name, pen in terms.items():
            if name in ("net", "residual") or (
                name in found and abs(found[name]).fillna(0).max() > 1e-3 * look.high * look.factor
            ):
                style.curve(axes, view, found["b"] / classes.factor, found[name], look, upright=True, **pen)
        style.zero_line(axes, upright=True)
        axes.set_xlabel(f"Towards lighter water ({look.label})")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, columnspacing=1)
    panels[0].set(ylabel=classes.label, title="Water-mass transformation")
    panels[1].set_title("Volume budget")
    style.letter(*panels)


def overturning(figure: Figure, view: View) -> None:
    style.frame(figure, 9, 6.6, view.title)
    upper, lower = figure.subplots(2, 1, sharex=True)
    way = {"basin": "Northward", "axisymmetric": "Outward"}.get(view.kind, "Rightward")
    for axes, coordinate in ((upper, "depth"), (lower, "buoyancy")):
        axis = _overturning(axes, view, coordinate)
        axes.set_title(f"{way} transport below each {coordinate}")
    if axis == "lat":
        lower.xaxis.set_major_formatter(lambda value, _: section.degrees(value, "NS"))
    elif axis == "y":
        lower.set_xlabel("y (km)")
    else:
        section.label(lower, view)
    style.letter(upper, lower)


def _overturning(axes: Axes, view: View, coordinate: str) -> str:
    """Draw one panel, and return the name of its horizontal axis."""
    found = view.each_time(
        coordinate, lambda time: find_overturning(view.shown, coordinate=coordinate, time=time)
    )
    level, axis = "z" if coordinate == "depth" else "b", str(found["psi"].dims[-1])
    look, classes = style.scale(found["psi"]), style.scale(found[level], robust=False)
    x = found[axis].values / (1 if axis == "lat" else 1e3)
    y = -found[level] if level == "z" else found[level] / classes.factor
    psi = view.now(found["psi"]) / look.factor
    # ψ is zero below the floor, which then covers it with a smooth edge.
    filled = axes.contourf(x, view.now(y), np.nan_to_num(psi) if level == "z" else psi, **look.fill())
    style.colour_bar(axes, filled, look)
    if level == "z":
        section.draw_floor(axes, x, view.now(found["depth"]))
    else:
        axes.set(ylabel=classes.label, ylim=(float(y.min()), float(y.max())), facecolor=style.LAND)
    return axis


def transport(figure: Figure, view: View) -> None:
    line, words = _line(view)
    found = view.each_time("transport", lambda time: find_transport(view.shown, *line, time=time))
    style.frame(figure, 8.5, 5, f"{view.title}\nTransport {words}")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name, title in zip(
        panels, ("profile", "below"), ("Per unit depth", "Below each depth"), strict=True
    ):
        style.curve(
            axes, view, -found["z"], found[name], style.scale(found[name], robust=False), upright=True
        )
        style.zero_line(axes, upright=True)
        axes.set(title=title, ylim=(-float(found["z"].min()), 0))
    panels[0].set_ylabel("Depth (m)")
    look = style.scale(found["below"], robust=False)
    total, layer = (
        round(float(view.now(found[name])) / look.factor, 3) + 0.0 for name in ("total", "boundary_layer")
    )
    panels[1].set_xlabel(f"Total {total:.3g}, with {layer:.3g} in the boundary layer ({look.label})")
    style.letter(*panels)


def _line(view: View) -> tuple[list[Any], str]:
    if view.kind == "basin":
        start, end = ends(view)
        names = [section.position(view.result, point) for point in (start, end)]
        return [start.tolist(), end.tolist()], f"to the left of the line from {names[0]} to {names[1]}"
    if view.line is None:
        strongest = np.abs(view.result["bl_transport"].values[-1]).argmax()
        x = float(view.result["x"][strongest])
    else:
        x = float(parsed(view.line, "m")[0, 0])
    return [x], f"through {'r' if view.kind == 'axisymmetric' else 'x'} = {format_length(x)}"
