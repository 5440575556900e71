"""Figures of a basin: maps, and sections along a line."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import tri
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from abyssfem.analysis.regrid import vertical_section
from abyssfem.analysis.results import eastward, in_si, near_basin, positions, project
from abyssfem.errors import InputError
from abyssfem.plots import section, style
from abyssfem.plots.style import View

MAPS = ("bathymetry", "bl_transport", "exchange_velocity", "streamfunction")
_ACROSS = "Flow across the line, into the page, with isopycnals"


def overview(figure: Figure, view: View) -> None:
    plan = Map(view)
    row = 3.7 * plan.shape
    style.frame(figure, 10, 2 * row + 4.7, view.title)
    above, below = _split(figure, 2 * row + 1.2, 3.2)
    panels = above.subplots(2, 2, sharex=True, sharey=True).ravel()
    for axes, name in zip(panels, MAPS, strict=True):
        getattr(plan, name)(axes)
        axes.label_outer()
    plan.line(panels[0])
    side = below.subplots()
    _section(side, view, cut(view)["flow across"], _ACROSS)
    style.letter(*panels, side)


def one_map(figure: Figure, view: View, name: str) -> None:
    plan = Map(view)
    style.frame(figure, 7.5, 5.9 * plan.shape + 1.1, view.title)
    axes = figure.subplots()
    if name in MAPS:
        getattr(plan, name)(axes)
    else:
        plan.field(axes, view.shown[name], style.heading(view.shown[name]))
    if view.line is not None:
        plan.line(axes)


def flow(figure: Figure, view: View) -> None:
    style.frame(figure, 9, 8.6, view.title)
    panels = figure.subplots(3, 1, sharex=True)
    titles = {"flow across": _ACROSS, "flow along": "Flow along the line, towards B", "w": "Upward flow"}
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        _section(axes, view, cut(view)[name], title)
        axes.label_outer()
    style.letter(*panels)


def variable(figure: Figure, view: View, name: str) -> None:
    """A map; or for a field with depth, a map at the floor and a section."""
    values = view.shown[name]
    if "level" not in values.dims:
        return one_map(figure, view, name)
    plan = Map(view)
    height = min(4.5, 7 * plan.shape) + 0.6
    style.frame(figure, 9, height + 3.6, view.title)
    above, side = (part.subplots() for part in _split(figure, height, 3.3))
    plan.field(above, values.isel(level=0), f"{style.heading(values)}, at the floor")
    plan.line(above)
    _section(side, view, cut(view)[name], "Along the line, with isopycnals")
    style.letter(above, side)


def _split(figure: Figure, *heights: float) -> Any:
    """Rows with layouts of their own, so that a section's margins do not set those of the maps."""
    return figure.subfigures(len(heights), 1, height_ratios=heights)


def _section(axes: Axes, view: View, values: xr.DataArray, title: str) -> None:
    section.field(axes, view, cut(view), values, title)
    start, end = (section.position(view.shown, point) for point in cut(view).attrs["points"][[0, -1]])
    axes.set_xlabel(f"Distance (km) from A at {start} to B at {end}")


def ends(view: View) -> np.ndarray:
    """The line asked for, or else the one from west to east through the middle of the water."""
    result, geographic = view.result, "lon" in view.result.variables
    if view.line is None:
        x, y = positions(result).T
        middle = np.average(y, weights=result["area"].values)
        step = 10 ** np.floor(np.log10(np.ptp(y) / 20))
        middle = step * np.round(middle / step) + 0.0
        return np.array([[x.min(), middle], [x.max(), middle]])
    line = parsed(view.line, "degree" if geographic else "m")
    if geographic:
        if np.abs(line[:, 1]).max() > 90:
            raise InputError("line: this basin is geographic. Give each end as lon, lat in degrees.")
        line[:, 0] = near_basin(result, line[:, 0])
    if np.array_equal(*line):
        raise InputError("line starts where it ends. Give two different points.")
    return line


def parsed(line: Any, unit: str) -> np.ndarray:
    if np.array(line, object).shape != (2, 2):
        raise InputError(f"line = {line!r} is not two points. Give ((x0, y0), (x1, y1)).")
    return in_si(line, unit, "line")


def cut(view: View) -> xr.Dataset:
    return view.once("cut", lambda: vertical_section(view.shown, ends(view)))


class Map:
    """The basin on the page: in degrees if it is geographic, and otherwise or near a pole in km."""

    def __init__(self, view: View) -> None:
        self.view, self.data = view, view.shown
        self._geographic = "lon" in self.data.variables
        places = positions(self.data)
        self._in_degrees = self._geographic and np.abs(places[:, 1]).max() < 80 and np.ptp(places[:, 0]) < 300
        self._points, triangles = self._on_page(places), self.data["triangles"].values.astype(int)
        self._mesh = tri.Triangulation(self._points[:, 0], self._points[:, 1], triangles)
        middle = (places[:, 1].min() + places[:, 1].max()) / 2
        self._aspect = 1 / np.cos(np.radians(middle)) if self._in_degrees else 1.0
        width, height = np.ptp(self._points, axis=0)
        self.shape = float(np.clip(self._aspect * height / width, 0.25, 1.5))

    def _on_page(self, places: np.ndarray) -> np.ndarray:
        if self._in_degrees:
            return places
        return (np.column_stack(project(self.data, *places.T)) if self._geographic else places) / 1e3

    def field(self, axes: Axes, values: xr.DataArray, title: str, *, isobaths: bool = True) -> None:
        look = style.scale(values)
        shown = self.view.now(values) / look.factor
        if look.extend in ("neither", "max"):
            shown = shown.clip(look.low)
        filled = axes.tricontourf(self._mesh, shown, **look.fill())
        style.colour_bar(axes, filled, look, width=0.04)
        depth = self.data["depth"].values
        if isobaths and np.ptp(depth) > 1e-6 * depth.max():
            axes.tricontour(self._mesh, depth, 6, colors="0.2", linewidths=0.35, alpha=0.6)
        cell, side = np.nonzero(self._mesh.neighbors < 0)
        coast = self._mesh.triangles[cell[:, None], np.column_stack([side, (side + 1) % 3])]
        axes.add_collection(LineCollection(list(self._points[coast]), colors=style.INK, linewidths=0.7))
        axes.set(aspect=self._aspect, facecolor=style.LAND, title=title)
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
        if self._in_degrees:
            axes.xaxis.set_major_formatter(lambda value, _: section.degrees(value, "EW"))
            axes.yaxis.set_major_formatter(lambda value, _: section.degrees(value, "NS"))
        else:
            axes.set(xlabel="x (km)", ylabel="y (km)")

    def bathymetry(self, axes: Axes) -> None:
        self.field(axes, self.data["depth"], "Bathymetry and mesh", isobaths=False)
        width = min(0.3, 12 / np.sqrt(len(self._mesh.triangles)))
        axes.triplot(self._mesh, color="k", linewidth=width, alpha=0.4)

    def bl_transport(self, axes: Axes) -> None:
        east, north = self.data["bl_transport_x"], self.data["bl_transport_y"]
        size = (east**2 + north**2) ** 0.5
        size = size.rename("bl_speed").assign_attrs(units=east.attrs["units"])
        self.field(axes, size, "Transport of the boundary layer")
        look, nodes = style.scale(size), self._spread(22)
        vector = (self.view.now(east) + 1j * self.view.now(north))[nodes]
        if not self._in_degrees:
            vector *= eastward(self.data)[nodes]
        # Colour gives the size. Arrows grow as its root, so that weak flow keeps a visible direction.
        speed = np.abs(vector)
        vector *= np.sqrt(np.minimum(speed / (look.high * look.factor), 1)) / np.maximum(speed, 1e-300)
        pen: Any = {"scale": 16 / max(1, self.shape), "width": 0.0035, "pivot": "mid", "minlength": 0}
        axes.quiver(*self._points[nodes].T, vector.real, vector.imag, zorder=3, **pen)

    def exchange_velocity(self, axes: Axes) -> None:
        self.field(axes, self.data["exchange_velocity"], "Exchange velocity, out of the layer")

    def streamfunction(self, axes: Axes) -> None:
        self.field(axes, self.data["streamfunction"], "Barotropic flow, clockwise round highs")

    def line(self, axes: Axes) -> None:
        points = self._on_page(cut(self.view).attrs["points"])
        pen: Any = {"color": style.RED, "path_effects": [withStroke(linewidth=2.5, foreground="w")]}
        axes.plot(*points.T, scalex=False, scaley=False, **pen)
        pen |= {"weight": "bold", "ha": "center", "textcoords": "offset points"}
        for name, point, side in (("A", points[0], 1), ("B", points[-1], -1)):
            axes.annotate(name, point, (7 * side, 4), annotation_clip=False, **pen)

    def _spread(self, count: int) -> np.ndarray:
        """The node nearest the centre of each of about `count` × `count` boxes."""
        points = (self._points - self._points.min(axis=0)) * [1, self._aspect]
        points *= count / points.max() * (1 - 1e-9)
        order = np.argsort(np.hypot(*(points % 1 - 0.5).T))
        return order[np.unique(points[order].astype(int), axis=0, return_index=True)[1]]
