"""Water columns and their levels, as plain arrays: what a geometry is built from and output is given on."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.interpolate import PchipInterpolator

from abyssfem.config.fields import Places
from abyssfem.meshing import PlanMesh, SectionMesh

# The Gauss-Lobatto nodes of a layer, by polynomial degree.
_NODES = {1: (0.0,), 2: (0.0, 0.5), 3: (0.0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5)}


@dataclass(frozen=True)
class Columns:
    """Horizontal positions, with the depth and the size of the floor's slope at each."""

    x: np.ndarray
    y: np.ndarray
    depth: np.ndarray
    slope: np.ndarray
    lonlat: np.ndarray | None = None

    def places(self, height: Any, index: Any = np.s_[:, None]) -> Places:
        """The variables of a formula, at `height` above the floor in the columns `index`."""
        x, y, depth = self.x[index], self.y[index], self.depth[index]
        places = {"x": x, "y": y, "r": np.hypot(x, y), "z": height - depth, "height": height, "depth": depth}
        if self.lonlat is not None:
            places |= {"lon": self.lonlat[:, 0][index], "lat": self.lonlat[:, 1][index]}
        return dict(zip(places, np.broadcast_arrays(*places.values()), strict=True))


@dataclass(frozen=True)
class Grid:
    """Columns cut into layers. `edges` holds the heights of the layers' faces, by column.

    In a section, every other column is the middle of a quadratic cell, and a periodic
    section repeats its first column at the end. `tilt` is the slope under a lone column or
    added to a section's, and `transport` the net transport, or None if the flow decides it.
    """

    kind: str
    columns: Columns
    edges: np.ndarray
    degree: int
    period: float | None = None
    plan: PlanMesh | None = None
    triangles: SectionMesh | None = None
    tilt: float = 0.0
    transport: float | None = 0.0
    notes: list[str] = field(default_factory=list)
    open_ends: bool = False

    @property
    def layers(self) -> int:
        return self.edges.shape[1] - 1

    @cached_property
    def levels(self) -> np.ndarray:
        """Where the nodes of a column lie, counted in layers from the floor."""
        return np.append(np.add.outer(np.arange(self.layers), _NODES[self.degree]), self.layers)

    @cached_property
    def height(self) -> np.ndarray:
        """The height of every node above the floor, by column and level."""
        return self.height_at(np.arange(len(self.edges))[:, None], self.levels)

    def height_at(self, column: np.ndarray, level: np.ndarray) -> np.ndarray:
        layer = np.clip(np.floor(level).astype(int), 0, self.layers - 1)
        part = level - layer
        return (1 - part) * self.edges[column, layer] + part * self.edges[column, layer + 1]

    def with_layers(self, layers: int) -> Self:
        """Another number of layers, graded as these are."""
        graded = PchipInterpolator(np.linspace(0, 1, self.layers + 1), self.edges, axis=1)
        return replace(self, edges=graded(np.linspace(0, 1, layers + 1)))

    def with_columns(self, columns: Columns, **changes: Any) -> Self:
        """Other columns, each cut as one of its depth is here."""
        depths, first = np.unique(self.columns.depth, return_index=True)
        shares = [np.interp(columns.depth, depths, face / depths) for face in self.edges[first].T]
        return replace(
            self, columns=columns, edges=np.column_stack(shares) * columns.depth[:, None], **changes
        )
