"""Vertical sections: straight ones, closed or periodic, and axisymmetric ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, Self

from abyssfem import meshing, units
from abyssfem.domains import floor as floors
from abyssfem.domains.base import degrees
from abyssfem.domains.floor import Floor
from abyssfem.domains.slice import Slice
from abyssfem.errors import InputError
from abyssfem.meshing.read.formats import factors
from abyssfem.units import Quantity


class Section(Slice):
    """A vertical section along x, with nothing varying along y.

    Args:
        depth: Metres, positive down: a number, or a formula or function of x.
        length: The section runs from x = 0 to here.
        periodic: Join the ends, in place of closing them with walls.
        open_ends: With inertia, let the Ekman transport of the shallower end flow through both.
        tilt: With inertia, tilt a periodic section, lid and all, so that it rises along x without end.
        resolution: The width of a cell, which holds two columns of nodes.
        layers: The number of layers. They are cubic, or linear under inertia with Richardson or MixingLength.
        min_depth: Shallower water is deepened to this.
        smoothing: The standard deviation of a Gaussian filter for the floor. None by default.
    """

    kind = "section"

    def __init__(
        self,
        depth: Any,
        length: Quantity,
        *,
        periodic: bool = False,
        open_ends: bool = False,
        tilt: float = 0.0,
        resolution: Quantity | None = None,
        layers: int | None = None,
        min_depth: Quantity | None = None,
        smoothing: Quantity | None = None,
    ) -> None:
        self._set_options(resolution, layers, min_depth, smoothing)
        self._set_ends(periodic, open_ends, tilt)
        self._from_formula(depth, units.positive(length, "m", "length"), "length", ("x", "r"))

    @classmethod
    def from_bathymetry(
        cls,
        bathymetry: Any,
        *,
        start: Sequence[float] | None = None,
        end: Sequence[float] | None = None,
        periodic: bool = False,
        open_ends: bool = False,
        variable: str | None = None,
        positive: str | None = None,
        units: str | None = None,
        crs: str | None = None,
        missing: str | None = None,
        resolution: Quantity | None = None,
        layers: int | None = None,
        min_depth: Quantity | None = None,
        smoothing: Quantity | None = None,
    ) -> Self:
        """A section from a distance-depth table, or across a grid from `start` to `end` (lon, lat).

        `bathymetry` is a path, an xarray object or arrays. `variable`, `positive` ("up" or "down"),
        `units`, `crs` and `missing` ("land") settle what the data leave in doubt.
        Land at either end is cut off.
        """
        from abyssfem.data import Bathymetry

        self = cls.__new__(cls)
        self._set_options(resolution, layers, min_depth, smoothing)
        self._set_ends(periodic, open_ends)
        data = self._open(
            bathymetry, variable=variable, positive=positive, units=units, crs=crs, missing=missing
        )
        if isinstance(data, Bathymetry):
            if start is None or end is None:
                raise InputError("bathymetry is a grid, so give start = [lon, lat] and end = [lon, lat].")
            ends = degrees(start, "start", "[-30, -21.5]"), degrees(end, "end", "[-12, -21.5]")
            self._record |= {"start": ends[0], "end": ends[1]}
            data = data.transect(*ends)
        elif start is not None or end is not None:
            raise InputError("start and end apply to a grid, but bathymetry is a table. Remove them.")
        self._from_transect(data)
        return self

    @classmethod
    def from_mesh(
        cls,
        mesh: str | PathLike[str],
        *,
        periodic: bool = False,
        open_ends: bool = False,
        scale: Quantity | Sequence[Quantity] | None = None,
        boundaries: Mapping[str, str | int] | None = None,
        resolution: Quantity | None = None,
        layers: int | None = None,
        min_depth: Quantity | None = None,
        smoothing: Quantity | None = None,
    ) -> Self:
        """A section from a file of triangles. Effective mode solves on them; resolved mode takes their floor.

        `scale` is the length of the mesh's unit, or (horizontal, vertical). `boundaries` maps
        "floor", "surface", "left" and "right" to the file's names or numbers. `resolution`,
        `min_depth` and `smoothing` act in resolved mode only.
        """
        self = cls.__new__(cls)
        self._set_options(resolution, layers, min_depth, smoothing)
        self._set_ends(periodic, open_ends)
        self._triangles = read = meshing.read_section(mesh, scale=scale, boundaries=boundaries)
        self._record |= {
            "mesh": str(mesh),
            "scale": None if scale is None else factors(scale),
            "boundaries": boundaries and dict(boundaries),
        }
        self._source = read.source
        x, depth = read.floor_x, read.floor_depth
        if len(x) < 5:
            raise InputError(f"mesh: the floor has only {len(x)} nodes. Refine it to five or more.")
        if self._min_depth is None and depth.min() <= 0:
            self._min_depth = min(floors.DEFAULT_MIN_DEPTH, 0.1 * depth.max())
        self._settle(Floor(floors.through_soundings(x, depth), x[0], x[-1], notes=list(read.notes)), "mesh")
        return self


class Axisymmetric(Slice):
    """A section along the radius of a round seamount or bowl, closed by a wall.

    `depth` is a number, or a formula or function of r. The options are those of `Section`.
    """

    kind = "axisymmetric"

    def __init__(
        self,
        depth: Any,
        radius: Quantity,
        *,
        resolution: Quantity | None = None,
        layers: int | None = None,
        min_depth: Quantity | None = None,
        smoothing: Quantity | None = None,
    ) -> None:
        self._set_options(resolution, layers, min_depth, smoothing)
        self._from_formula(depth, units.positive(radius, "m", "radius"), "radius", ("r", "x"))

    def _settle(self, floor: Floor, key: str) -> None:
        super()._settle(replace(floor, axisymmetric=True), key)

    @classmethod
    def from_bathymetry(
        cls,
        bathymetry: Any,
        *,
        centre: Sequence[float] | None = None,
        radius: Quantity | None = None,
        variable: str | None = None,
        positive: str | None = None,
        units: str | None = None,
        crs: str | None = None,
        missing: str | None = None,
        resolution: Quantity | None = None,
        layers: int | None = None,
        min_depth: Quantity | None = None,
        smoothing: Quantity | None = None,
    ) -> Self:
        """From a radius-depth table, or a grid averaged round `centre` (lon, lat) out to `radius`."""
        from abyssfem.data import Bathymetry
        from abyssfem.units import positive as positive_quantity

        self = cls.__new__(cls)
        self._set_options(resolution, layers, min_depth, smoothing)
        data = self._open(
            bathymetry, variable=variable, positive=positive, units=units, crs=crs, missing=missing
        )
        if isinstance(data, Bathymetry):
            if centre is None or radius is None:
                raise InputError("bathymetry is a grid, so give centre = [lon, lat] and radius.")
            point, reach = (
                degrees(centre, "centre", "[-6.95, -15.62]"),
                positive_quantity(radius, "m", "radius"),
            )
            self._record |= {"centre": point, "radius": reach}
            geographic, data = data.geographic, data.radial(point, reach)
            if geographic:
                # One f holds all round a ring: that of the centre.
                data = replace(data, lon=0 * data.distance + point[0], lat=0 * data.distance + point[1])
        elif centre is not None or radius is not None:
            raise InputError("centre and radius apply to a grid, but bathymetry is a table. Remove them.")
        if data.distance[0] < 0:
            raise InputError("bathymetry: a radius cannot be negative. Start the table at the centre.")
        self._from_transect(data)
        return self
