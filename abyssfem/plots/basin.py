"""Figures of a basin, put together from maps and sections."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abyssfem.plots import section, style
from abyssfem.plots.maps import Map
from abyssfem.plots.transect import cut
from abyssfem.plots.view import View

MAPS = ("bathymetry", "bl_transport", "exchange_velocity", "streamfunction")
_ACROSS = "Flow across the line, into the page, with isopycnals"


def overview(figure: Figure, view: View) -> None:
    chart = Map(view)
    row = 3.7 * chart.shape
    style.frame(figure, 10, 2 * row + 4.7, view.title)
    above, below = _split(figure, 2 * row + 1.2, 3.2)
    panels = above.subplots(2, 2, sharex=True, sharey=True).ravel()
    for axes, name in zip(panels, MAPS, strict=True):
        getattr(chart, name)(axes)
        axes.label_outer()
    chart.line(panels[0])
    side = below.subplots()
    _section(side, view, cut(view)["across"], _ACROSS)
    style.letter(*panels, side)


def one_map(figure: Figure, view: View, name: str) -> None:
    chart = Map(view)
    style.frame(figure, 7.5, 5.9 * chart.shape + 1.1, view.title)
    axes = figure.subplots()
    if name in MAPS:
        getattr(chart, name)(axes)
    else:
        chart.field(axes, view.shown[name], style.heading(view.shown[name]))
    if view.line is not None:
        chart.line(axes)


def flow(figure: Figure, view: View) -> None:
    style.frame(figure, 9, 8.6, view.title)
    panels = figure.subplots(3, 1, sharex=True)
    titles = {"across": _ACROSS, "along": "Flow along the line, towards B", "w": "Upward flow"}
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        _section(axes, view, cut(view)[name], title)
        axes.label_outer()
    style.letter(*panels)


def variable(figure: Figure, view: View, name: str) -> None:
    """A map; or for a field with depth, a map at the floor and a section."""
    values = view.shown[name]
    if "level" not in values.dims:
        return one_map(figure, view, name)
    chart = Map(view)
    height = min(4.5, 7 * chart.shape) + 0.6
    style.frame(figure, 9, height + 3.6, view.title)
    above, side = (part.subplots() for part in _split(figure, height, 3.3))
    chart.field(above, values.isel(level=0), f"{style.heading(values)}, at the floor")
    chart.line(above)
    _section(side, view, cut(view)[name], "Along the line, with isopycnals")
    style.letter(above, side)


def _split(figure: Figure, *heights: float) -> Any:
    """Rows with layouts of their own, so that a section's margins do not set those of the maps."""
    return figure.subfigures(len(heights), 1, height_ratios=heights)


def _section(axes: Axes, view: View, values: xr.DataArray, title: str) -> None:
    section.field(axes, view, cut(view), values, title)
    start, end = (section.position(view.shown, point) for point in cut(view).attrs["points"][[0, -1]])
    axes.set_xlabel(f"Distance (km) from A at {start} to B at {end}")
