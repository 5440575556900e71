"""What straight and axisymmetric sections share: a floor, and the columns over it."""

from dataclasses import replace
from typing import Any

import numpy as np

from abyssfem import meshing, units
from abyssfem.config.formula import Formula
from abyssfem.digest import digest
from abyssfem.domains import floor as floors
from abyssfem.domains import turbulent_levels as levels
from abyssfem.domains.base import Domain, check_size
from abyssfem.domains.floor import Floor
from abyssfem.domains.lattice import Lattice, Medium
from abyssfem.errors import InputError
from abyssfem.units import format_length


class Slice(Domain):
    _floor: Floor
    _periodic = _open_ends = False
    _tilt = 0.0
    _triangles: meshing.SectionMesh | None = None

    def _set_ends(self, periodic: bool, open_ends: bool, tilt: float = 0.0) -> None:
        self._periodic, self._open_ends = bool(periodic), bool(open_ends)
        self._tilt = units.to_si(tilt, "", "tilt")
        if periodic and open_ends:
            raise InputError("periodic joins the ends and open_ends opens them. Remove one.")
        if self._tilt and not periodic:
            raise InputError("tilt needs periodic = true. Otherwise, put the slope into depth.")
        self._record |= {"open_ends": self._open_ends, "tilt": self._tilt}

    def _from_formula(self, depth: Any, length: float, key: str, variables: tuple[str, str]) -> None:
        formula = Formula(depth, key="depth", unit="m", variables=variables)
        self._record |= {"depth": formula.text, key: length}
        along = np.linspace(0, length, 1001)
        self._source = digest(formula(x=along, r=along))
        self._settle(Floor(lambda x: formula(x=x, r=x), 0.0, length), "depth")

    def _from_transect(self, transect: Any) -> None:
        x, depth = transect.distance, transect.depth
        notes = list(transect.notes)
        shallowest = self._min_depth or min(floors.DEFAULT_MIN_DEPTH, 0.1 * max(depth.max(), 1.0))
        start, end = floors.wet_span(x, depth, shallowest, "bathymetry")
        if self._periodic or (self._min_depth is None and depth.min() > 0):
            start, end = x[0], x[-1]
        elif (start, end) != (x[0], x[-1]):
            notes.append(
                f"The section is cut to {format_length(start)} to {format_length(end)}, "
                f"where it is deeper than min_depth = {format_length(shallowest)}."
            )
        keep = (x >= start) & (x <= end)
        track = None if transect.lon is None else (x, transect.lon, transect.lat)
        curve = floors.through_soundings(x[keep], depth[keep])
        self._source = digest(x, depth)
        self._settle(Floor(curve, start, end, float(np.median(np.diff(x))), track, notes), "bathymetry")

    def _settle(self, floor: Floor, key: str) -> None:
        """Apply `min_depth` and `smoothing`, and check what is left."""
        x = np.linspace(floor.start, floor.end, 20001)
        depth, notes, raw = floor.depth(x), list(floor.notes), floor.depth
        if self._min_depth is not None and depth.min() < self._min_depth:
            floors.wet_span(x, depth, self._min_depth, key)
            share = np.mean(depth < self._min_depth)
            notes.append(
                f"{share:.1%} of the floor is deepened to min_depth = {format_length(self._min_depth)}."
            )
            floor = replace(floor, depth=lambda x: np.maximum(raw(x), self._min_depth or 0.0))
        elif depth.min() <= 0 and key == "bathymetry":
            raise InputError(
                f"bathymetry: the section crosses land, {format_length(x[np.argmax(depth <= 0)])} along it. "
                "Start or end it on one side of that, or set min_depth to flood the land."
            )
        elif depth.min() <= 0:
            raise InputError(
                f"{key} must be positive, but the depth is {depth.min():.4g} m at "
                f"{format_length(x[depth.argmin()])}. Give depths in metres, positive down, "
                "keep the section at sea, or set min_depth to flood the land."
            )
        first, last = floor.depth(x[[0, -1]])
        if self._periodic and abs(first - last) > 1e-3 * depth.max():
            raise InputError(
                f"periodic needs the same depth at both ends, but they are {first:.5g} m and {last:.5g} m. "
                "Make them match, or set periodic = false."
            )
        if self._smoothing:
            notes.append(f"The floor is smoothed by a Gaussian of width {format_length(self._smoothing)}.")
            floor = replace(
                floor, depth=floors.smoothed(floor, self._smoothing, self._periodic), spacing=None
            )
        self._floor = replace(floor, notes=notes)
        self._record["periodic"] = self._periodic

    def _lattice(self, medium: Medium) -> Lattice:
        floor, notes = self._floor, list(self._floor.notes)
        length = floor.end - floor.start
        triangles = None if medium.resolved else self._triangles
        cells = max(3, round(length / self._resolution)) if self._resolution else 100
        check_size(6.0 * cells * (self._layers or 20) * (3 if medium.resolved else 1), 4e3)
        if triangles is not None:
            check_size(4.5 * len(triangles.triangles), 4e3)
            x = triangles.floor_x
            depth = np.maximum(triangles.floor_depth, 1e-3 * triangles.floor_depth.max())
            notes = [*triangles.notes, "Solving on the mesh's own triangles; output is sampled on columns."]
        else:
            if self._triangles is not None:
                notes.append("Resolved mode takes only the floor of the mesh, and makes its own layers.")
            if self._resolution:
                vertices = np.linspace(floor.start, floor.end, cells + 1)
            else:
                vertices = floors.default_vertices(floor, medium, self._periodic)
            x = np.interp(np.arange(2 * len(vertices) - 1) / 2, np.arange(len(vertices)), vertices)
            depth = floor.averaged(x, self._periodic)
            if floor.spacing is not None and np.diff(x).max() > 1.1 * floor.spacing:
                notes.append("The depths are averaged between columns where the data are finer.")
            _check_cells(x, depth)
        if self._periodic:
            depth = np.append(depth[:-1], depth[0])
        columns = floor.columns(x, depth)
        return Lattice(
            self.kind,
            columns,
            levels.edges(columns, medium, self._layers),
            levels.degree(medium),
            period=length if self._periodic else None,
            triangles=triangles,
            tilt=self._tilt,
            transport=None if self._periodic or self._open_ends else 0.0,
            notes=notes,
            open_ends=self._open_ends,
        )


def _check_cells(x: np.ndarray, depth: np.ndarray) -> None:
    """A parabola through three positive depths can still break the surface."""
    t = np.linspace(0, 1, 21)[:, None]
    inside = (
        depth[:-1:2] * (1 - t) * (1 - 2 * t) + depth[1::2] * 4 * t * (1 - t) + depth[2::2] * t * (2 * t - 1)
    )
    if inside.min() <= 0:
        raise InputError(
            f"depth changes too sharply for the mesh near {format_length(x[1::2][inside.min(0).argmin()])}. "
            "Set a finer resolution, some smoothing or a larger min_depth."
        )
