"""The floor of a section, from a formula or from soundings, and the columns that resolve it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.ndimage import gaussian_filter1d

from abyssfem.config.settings import Settings
from abyssfem.domains.grid import Columns
from abyssfem.errors import InputError
from abyssfem.units import YEAR, format_length

DEFAULT_MIN_DEPTH = 100.0
_FEWEST_CELLS, _MOST_CELLS = 32, 400
_SAMPLES = 4001


@dataclass(frozen=True)
class SectionFloor:
    """Depth against distance, from `start` to `end`. `spacing` is that of the data, if any."""

    depth: Callable[[np.ndarray], np.ndarray]
    start: float
    end: float
    spacing: float | None = None
    track: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    notes: list[str] = field(default_factory=list)
    axisymmetric: bool = False

    def columns(self, x: np.ndarray, depth: np.ndarray) -> Columns:
        lonlat = None
        if self.track is not None:
            distance, lon, lat = self.track
            lonlat = np.column_stack([np.interp(x, distance, a) for a in (np.unwrap(lon, period=360), lat)])
        return Columns(x, np.zeros_like(x), depth, np.abs(np.gradient(depth, x)), lonlat)

    def averaged(self, x: np.ndarray, periodic: bool, gap: np.ndarray | None = None) -> np.ndarray:
        """Depths at `x`, where finer data are averaged over `gap`, by default that between columns."""
        depth = self.depth(x)
        if self.spacing is not None:
            gap = np.gradient(x) if gap is None else gap
            width = np.sqrt(np.maximum(gap**2 - self.spacing**2, 0))
            if not periodic:
                width = np.minimum(width, 2 * np.minimum(x - self.start, self.end - x))
            count = int(np.clip(2 * width.max() / self.spacing, 1, 2e6 / len(x))) | 1
            points = x[:, None] + width[:, None] * ((np.arange(count) + 0.5) / count - 0.5)
            if periodic:
                points = self.start + (points - self.start) % (self.end - self.start)
            depth = self.depth(points).mean(axis=1)
        return depth


def through_soundings(distance: np.ndarray, depth: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A smooth curve through the data: a cubic spline, or a monotone one where that would overshoot."""
    spline, monotone = CubicSpline(distance, depth), PchipInterpolator(distance, depth)
    between = distance[:-1, None] + np.diff(distance)[:, None] * np.array([0.25, 0.5, 0.75])
    overshoot = np.abs(spline(between) - monotone(between)).max()
    return spline if overshoot <= 0.005 * min(np.ptp(depth), np.abs(depth).min()) else monotone


def wet_span(distance: np.ndarray, depth: np.ndarray, min_depth: float, key: str) -> tuple[float, float]:
    """The first and last distance at which the water is `min_depth` deep."""
    wet = np.flatnonzero(depth >= min_depth)
    if len(wet) < 2:
        raise InputError(
            f"{key}: the section has no water deeper than min_depth = {format_length(min_depth)}. "
            "Move it to sea, lower min_depth, or check the sign and units of the depths."
        )
    return float(distance[wet[0]]), float(distance[wet[-1]])


def smoothed(floor: SectionFloor, length: float, periodic: bool) -> Callable[[np.ndarray], np.ndarray]:
    """The floor under a Gaussian filter whose standard deviation is `length`."""
    x = np.linspace(floor.start, floor.end, _SAMPLES)
    depth, sigma = floor.averaged(x, periodic), min(length / (x[1] - x[0]), _SAMPLES)
    if periodic:
        depth = gaussian_filter1d(depth[:-1], sigma, mode="wrap")
        return CubicSpline(x, np.append(depth, depth[0]))
    return CubicSpline(x, gaussian_filter1d(depth, sigma, mode="reflect"))


def default_vertices(floor: SectionFloor, settings: Settings, periodic: bool) -> np.ndarray:
    """Cell ends, close together where the slope or the layer's transport bends, and at sloping walls."""
    x = np.linspace(floor.start, floor.end, _SAMPLES)
    length, step = floor.end - floor.start, x[1] - x[0]
    depth = floor.averaged(x, periodic)
    slope = np.gradient(depth, x, edge_order=2)
    kappa, nu, N2, rate = settings.at_rest(floor.columns(x, depth).places(0.0, np.s_[:]))
    spreading = nu * np.abs(N2) / rate**2
    transport = kappa * spreading * slope / (kappa + spreading * slope**2 + 1e-300)

    size = np.full_like(x, length / _FEWEST_CELLS)
    for shape in (slope, transport, kappa):
        if np.ptp(shape) > 1e-9 * np.abs(shape).max() + 1e-12:
            bend = np.abs(np.gradient(np.gradient(shape, x), x)) / np.abs(shape).max()
            size = np.minimum(size, np.sqrt(0.025 / (bend + 1e-300)))
    finest = length / (8 * _MOST_CELLS)
    size = np.maximum(size, finest)
    for end in () if periodic else (0, -1):
        # The layer's transport must stop at a wall, and turns within a sideways diffusion length.
        if abs(transport[end]) > 0.02 * np.abs(transport).max():
            size[end] = np.clip(0.5 * np.sqrt(spreading[end] * YEAR), finest, size[end])
    if floor.axisymmetric and floor.start == 0:
        # The layer's transport converges on the axis from all sides, and ends there in a cusp.
        size[0] = max(size[0] / 5, finest)

    # Neighbouring cells differ by a fifth at most.
    size = np.tile(size, 3) if periodic else size
    ramp = 0.2 * step * np.arange(len(size))
    size = np.minimum.accumulate(size - ramp) + ramp
    size = np.minimum.accumulate((size + ramp)[::-1])[::-1] - ramp
    size = size[_SAMPLES : 2 * _SAMPLES] if periodic else size

    if np.sum(step / size) > _MOST_CELLS:
        size = np.maximum(size, length / _MOST_CELLS)
    count = cumulative_trapezoid(1 / size, x, initial=0)
    return np.interp(np.linspace(0, count[-1], int(np.ceil(count[-1] - 1e-6)) + 1), count, x)
