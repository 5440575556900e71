"""Maps of a basin."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation

from abyssfem.analysis.results import project
from abyssfem.plots import style
from abyssfem.plots.section import degrees
from abyssfem.plots.transect import cut, positions
from abyssfem.plots.view import View


class Map:
    """The basin on the page: in degrees if it is geographic, and otherwise or near a pole in km."""

    def __init__(self, view: View) -> None:
        self.view, self.data = view, view.shown
        self._geographic = "lon" in self.data.variables
        places = positions(self.data)
        self._in_degrees = self._geographic and np.abs(places[:, 1]).max() < 80 and np.ptp(places[:, 0]) < 300
        self._places, self._points = places, self._on_page(places)
        self._mesh = Triangulation(
            self._points[:, 0], self._points[:, 1], self.data["triangles"].values.astype(int)
        )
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
            axes.xaxis.set_major_formatter(lambda value, _: degrees(value, "EW"))
            axes.yaxis.set_major_formatter(lambda value, _: degrees(value, "NS"))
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
        vector = np.column_stack([self.view.now(east), self.view.now(north)])[nodes]
        if self._geographic and not self._in_degrees:
            up = self._points[nodes] - self._on_page(self._places[nodes] - [0, 1e-4])
            up /= np.hypot(*up.T)[:, None]
            vector = vector[:, :1] * up[:, ::-1] * [1, -1] + vector[:, 1:] * up
        # Colour gives the size. Arrows grow as its root, so that weak flow keeps a visible direction.
        speed = np.hypot(*vector.T)[:, None]
        vector *= np.sqrt(np.minimum(speed / (look.high * look.factor), 1)) / np.maximum(speed, 1e-300)
        length = 16 / max(1, self.shape)
        axes.quiver(
            *self._points[nodes].T, *vector.T, scale=length, width=0.0035, pivot="mid", minlength=0, zorder=3
        )

    def exchange_velocity(self, axes: Axes) -> None:
        self.field(axes, self.data["exchange_velocity"], "Exchange velocity, out of the layer")

    def streamfunction(self, axes: Axes) -> None:
        self.field(axes, self.data["streamfunction"], "Barotropic flow, clockwise round highs")

    def line(self, axes: Axes) -> None:
        points = self._on_page(cut(self.view).attrs["points"])
        halo: Any = [withStroke(linewidth=2.5, foreground="w")]
        axes.plot(*points.T, color=style.RED, path_effects=halo, scalex=False, scaley=False)
        for name, point, side in (("A", points[0], 1), ("B", points[-1], -1)):
            pen = {"color": style.RED, "weight": "bold", "ha": "center", "path_effects": halo}
            axes.annotate(
                name, point, (7 * side, 4), textcoords="offset points", annotation_clip=False, **pen
            )

    def _spread(self, count: int) -> np.ndarray:
        """The node nearest the centre of each of about `count` × `count` boxes."""
        points = (self._points - self._points.min(axis=0)) * [1, self._aspect]
        points *= count / points.max() * (1 - 1e-9)
        order = np.argsort(np.hypot(*(points % 1 - 0.5).T))
        return order[np.unique(points[order].astype(int), axis=0, return_index=True)[1]]
