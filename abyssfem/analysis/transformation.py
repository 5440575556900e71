"""Water-mass transformation: the flow across each buoyancy surface, and the volume budget below it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from abyssfem import units
from abyssfem.analysis.elements import Elements, Points, described
from abyssfem.analysis.results import Result, by_column, moment
from abyssfem.analysis.sources import Sources
from abyssfem.errors import InputError
from abyssfem.units import Quantity

_MEANINGS = {
    "boundary_layer": "upwelling across the class in the bottom boundary layer",
    "interior": "upwelling across the class by mixing in the interior",
    "surface": "transformation by the surface flux",
    "sponge": "transformation by sponges",
    "stabilisation": "transformation by the stabilisation",
    "net": "net transformation towards lighter water",
    "advection": "loss of volume below the class by advection: numerical mixing and open boundaries",
    "volume_tendency": "rate of change of the volume below the class",
    "residual": "what the volume budget leaves unexplained",
}
_CLASSES = 60
# The kernel's standard deviation, as a share of the range of buoyancy.
_WIDTH = 1 / 40
# The layer's part of κ b_z goes as e^(−qs)(cos qs + sin qs), which is zero at these qs.
_CLEAR_HEIGHTS = np.pi * np.array([0.75, 1.75, 2.75])


def transformation(
    result: Result,
    *,
    classes: int | Sequence[Quantity] | np.ndarray | None = None,
    time: Quantity | None = None,
    width: Quantity | None = None,
) -> xr.Dataset:
    """The flow across buoyancy surfaces by cause, positive towards lighter water.

    The attribute `closure` is the largest residual over the largest term of the budget.

    Args:
        result: What a run returned, or the path that it wrote.
        classes: Buoyancies in m/s², or how many to spread from the densest water to just below the lightest.
        time: The last by default.
        width: The standard deviation of each class's kernel in m/s²; by default 1/40 of the range of b,
            or more on a coarse basin.
    """
    state = moment(result, time)
    elements = Elements(state, "transformation")
    sources = Sources(elements, state)
    b = sources.b
    if width is None and elements.kind == "basin":
        # A class that is narrower than the floor's change in one cell shows the mesh, and not the flow.
        change = np.ptp(b[state["triangles"].values.astype(int), 0], axis=1)
        width = np.clip(np.sqrt(np.mean(change**2)) / 2, _WIDTH * np.ptp(b), 0.1 * np.ptp(b)) or None
    kernel = _Kernel(b, classes, width)
    floor_b, floor_flux = (b[:, 0], None) if elements.effective else _interior_at_floor(elements, state)

    found: dict[str, Any] = dict.fromkeys([*_MEANINGS, "volume"], 0.0)
    for points in elements.points(*_point_counts(elements, b, kernel.width)):
        inside, top, floor = (kernel.bin(points(values)) for values in (b, b[:, -1], floor_b))
        volume, N2 = points.volume, sources.N2(points)
        flux = _layer_flux(elements, state, points) if floor_flux is None else points(floor_flux)
        layer = kernel.density @ floor(flux * points.area)
        found["boundary_layer"] += layer
        # By parts, all mixing is −∫ K′ κ b_z². That needs no second derivative of b.
        found["interior"] -= kernel.slope @ inside(sources.mixing(points, N2) * points.dz(b) * volume) + layer
        found["surface"] += kernel.density @ top(points(sources.surface) * points.area)
        found["sponge"] += kernel.density @ inside(points(sources.sponge) * volume)
        found["stabilisation"] += kernel.density @ inside(points(sources.damping) * volume)
        if elements.effective and N2.min() < 0:
            # Cutting off the sideways frictional flux in unstable water mixes it.
            found["stabilisation"] += kernel.slope @ inside(
                sources.friction(points) * N2.clip(max=0) * volume
            )
        found["volume_tendency"] -= kernel.density @ inside(points(sources.tendency) * volume)
        found["advection"] += kernel.density @ inside(points(sources.advection) * volume)
        found["volume"] += kernel.below @ inside(volume)

    parts = [found[name] for name in ("boundary_layer", "interior", "surface", "sponge", "stabilisation")]
    found["net"] = sum(parts)
    found["volume_tendency"] *= 1 if sources.stepped else np.nan
    found["residual"] = found["net"] + found["advection"] + found["volume_tendency"]
    largest = np.abs([*parts, found["volume_tendency"]]).max()
    rates = {name: found[name] / elements.scale for name in _MEANINGS}
    if "b_advection" not in state:
        del rates["advection"]
    extent = "m2" if elements.kind == "section" else "m3"
    return xr.Dataset(
        described(rates, _MEANINGS, "b", elements.units)
        | described(found, {"volume": "volume below the class"}, "b", extent),
        {"b": ("b", kernel.classes, {"units": "m s-2", "long_name": "buoyancy"}), "time": state["time"]},
        {"width": kernel.width, "closure": float(np.abs(found["residual"]).max() / (largest + 1e-300))},
    )


class _Kernel:
    """Gaussians K(b − class), as matrices that act on a fine histogram in b."""

    def __init__(self, b: np.ndarray, classes: Any, width: Quantity | None) -> None:
        low, high = float(b.min()), float(b.max())
        if high == low:
            raise InputError("The buoyancy is uniform, so it has no classes. Give a stratified result.")
        self.width = _WIDTH * (high - low) if width is None else units.positive(width, "m/s^2", "width")
        if not 1e-3 <= self.width / (high - low) <= 0.2:
            raise InputError(
                f"width = {width} does not suit this water. Give from {1e-3 * (high - low):.2g} "
                f"to {0.2 * (high - low):.2g} m/s²."
            )
        classes = _CLASSES if classes is None else classes
        if isinstance(classes, int | np.integer):
            # The lightest classes hold the surface flux and the mixing that cancels it, which dwarf the rest.
            self.classes = np.linspace(low, high - 4 * self.width, max(int(classes), 0))
        else:
            given = np.ravel(np.array(classes, object))
            self.classes = np.array([units.to_si(each, "m/s^2", "classes") for each in given])
        if not np.any(np.abs(self.classes - (low + high) / 2) <= (high - low) / 2 + self.width):
            raise InputError(
                f"classes: none holds water. Give a count, or buoyancies from {low:.4g} to {high:.4g} m/s²."
            )
        # Polynomials may overshoot their nodes.
        self._bins = np.arange(1.1 * low - 0.1 * high, 1.1 * high - 0.1 * low, self.width / 64)
        gap = (self._bins - self.classes[:, None]) / self.width
        self.below = ndtr(-gap)
        self.density = np.exp(-(gap**2) / 2) / (np.sqrt(2 * np.pi) * self.width)
        self.slope = -gap * self.density / self.width

    def bin(self, b: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A function that shares amounts, at points of buoyancy `b`, between the two nearest bins."""
        count = len(self._bins)
        place = ((b.ravel() - self._bins[0]) / (self._bins[1] - self._bins[0])).clip(0, count - 1.001)
        index = place.astype(int)
        share = place - index

        def histogram(amounts: np.ndarray) -> np.ndarray:
            upper = np.bincount(index, amounts.ravel() * share, count)
            return np.bincount(index, amounts.ravel(), count) - upper + np.roll(upper, 1)

        return histogram


def _point_counts(elements: Elements, b: np.ndarray, width: float) -> tuple[int, np.ndarray]:
    """Enough Gauss points, across a cell and up each layer, to resolve the kernel."""
    across = np.ptp(b[elements.cells], axis=1).max() / width
    up = np.abs(np.diff(b[:, :: elements.degree])).max(axis=0) / width
    if elements.basin:
        return int(min(3 + across / 2, 12)), (6 + 1.5 * up).astype(int)
    return int(min(5 + 1.5 * across, 60)), (8 + 1.5 * up).astype(int)


def _layer_flux(elements: Elements, state: xr.Dataset, points: Points) -> np.ndarray:
    """κ b_z at the floor, as M·∇b. The derivative itself is a small difference of large numbers."""
    if elements.basin:
        transport = elements.vector(state, "bl_transport_x", "bl_transport_y")
    else:
        transport = by_column(state, "bl_transport")[None]
    gradient = points.along(by_column(state, "b")[:, 0])
    return np.sum([points(part) for part in transport] * gradient, axis=0)


def _interior_at_floor(elements: Elements, state: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """b and κ b_z of a resolved run, carried down to the floor from the top of the layer.

    The flux at the top alone would count tens of metres of the interior's sinking against the layer.
    """
    fields = np.stack([by_column(state, "b"), by_column(state, "diffusivity") * by_column(state, "N2")], -1)
    # Near the equator the layer may fill the column.
    thickness = np.minimum(by_column(state, "bl_thickness"), elements.height[:, -1] / 20)
    weights = np.linalg.inv(np.vander(_CLEAR_HEIGHTS))[-1]
    columns = zip(elements.height, fields, thickness, strict=True)
    b, flux = np.transpose([weights @ CubicSpline(s, each)(_CLEAR_HEIGHTS * d) for s, each, d in columns])
    return b, flux
