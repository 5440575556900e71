"""Depths along a line, with their units, order, repeats and gaps sorted out."""

from dataclasses import dataclass, field

import numpy as np

from abyssfem.data import conventions, holes
from abyssfem.data.conventions import Metadata
from abyssfem.data.delimited import average_repeats
from abyssfem.data.text import length_unit
from abyssfem.errors import InputError


@dataclass
class SourceLine:
    """Values along a line. `unit` is that of the distance, where the source gives one."""

    distance: np.ndarray
    values: np.ndarray
    unit: str | None
    meta: Metadata
    lon: np.ndarray | None = None
    lat: np.ndarray | None = None


@dataclass(eq=False)
class Transect:
    """Depth (positive down, land <= 0) against ascending distance, both in metres."""

    distance: np.ndarray
    depth: np.ndarray
    lon: np.ndarray | None = None
    lat: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    filled: int = 0
    """How many of a table's depths were missing, and interpolated."""
    convention: conventions.Convention | None = None


def _distance_unit(line: SourceLine, given: str | None, length: float, deepest: float) -> float:
    """The size in metres of the unit of distance."""
    cure = 'Head the column distance_km or distance_m, or give both units, as in units = "km, m".'
    stated = given or line.unit
    if stated:
        unit, reason = length_unit(stated), "as stated"
    elif length >= min(20_000, 20 * deepest):
        unit, reason = length_unit("m"), "assumed, as no unit is given"
    elif length <= 2 * deepest and deepest >= 200:
        unit, reason = length_unit("km"), "assumed, as in metres the section would be about as deep as long"
    else:
        raise InputError(f"{line.meta.where}: a length of {length:g} may be metres or kilometres. {cure}")
    if unit is None:
        raise InputError(f'{line.meta.where}: "{stated}" is not a unit of distance. {cure}')
    line.meta.notes.append(f"Distances are in {unit[0]} ({reason}).")
    return unit[1]


def _mend(distance: np.ndarray, depth: np.ndarray, missing: str | None, where: str) -> tuple[int, int]:
    """Replace NaNs in place by land or by interpolation, and count each kind."""
    absent = np.isnan(depth)
    spacing, deep = float(np.median(np.diff(distance))), float(np.nanmax(depth))
    between = np.interp(distance, distance[~absent], depth[~absent])
    land = filled = 0
    for start, stop in np.flatnonzero(np.diff(absent, prepend=False, append=False)).reshape(-1, 2):
        rim = depth[[i for i in (start - 1, stop) if 0 <= i < len(depth)]]
        if missing == "land" or holes.is_coast(rim, spacing, deep).all():
            depth[start:stop], land = 0.0, land + stop - start
        elif stop - start <= max(min(5, len(depth) // 5), 0.02 * len(depth)):
            depth[start:stop], filled = between[start:stop], filled + stop - start
        else:
            raise InputError(
                f"{where} has missing depths from {distance[start]:g} to {distance[stop - 1]:g} m along it: "
                'a hole too large to fill. Give those depths or, if it is land, set missing = "land".'
            )
    return int(land), int(filled)


def to_transect(line: SourceLine, positive: str | None, units: str | None, missing: str | None) -> Transect:
    """`line` in metres and in order. `units` is that of depth, or of distance and depth as in "km, m"."""
    where, notes = line.meta.where, line.meta.notes
    placed = np.isfinite(line.distance)
    known = placed & np.isfinite(line.values)
    if len(np.unique(line.distance[known])) < 2:
        raise InputError(f"{where} needs depths at two distances or more. Check that it is complete.")
    along, _, vertical = str(units or "").rpartition(",")
    convention = conventions.choose(line.meta, lambda: line.values, positive, vertical or None, line=True)
    values = convention.depth(line.values)
    if not (values[known] > 0).any():
        other = "down" if convention.positive == "up" else "up"
        raise InputError(f'{where} is all land. If the sign was misread, set positive = "{other}".')
    raw = line.distance * _distance_unit(line, along, np.ptp(line.distance[placed]), values[known].max())
    distance, first = np.unique(raw[placed], return_index=True)
    if np.ptp(distance) > 1e8:
        raise InputError(f"{where} is longer than the Earth is round. Check the units of its distances.")
    sounded, mean = average_repeats(raw[known], values[known])
    scatter = np.abs(values[known] - mean[np.searchsorted(sounded, raw[known])])
    if scatter.max() > 0.1 * values[known].max():
        raise InputError(
            f"{where} gives very different depths at the same distance, {raw[known][scatter.argmax()]:g} m. "
            "Give one section, with one depth at each distance."
        )
    depth = np.full(len(distance), np.nan)
    depth[np.searchsorted(distance, sounded)] = mean
    if not placed.all():
        notes.append(f"{np.sum(~placed)} row(s) have no distance and are left out.")
    if len(distance) < placed.sum():
        notes.append(f"{placed.sum() - len(distance)} repeated distance(s) are averaged.")
    land, filled = _mend(distance, depth, missing, where)
    notes += holes.notes_on(land, filled)
    filled = min(filled, int(np.isnan(line.values).sum()))
    transect = Transect(distance, depth, None, None, notes, filled, convention)
    if line.lon is not None and line.lat is not None and np.isfinite((line.lon + line.lat)[placed]).all():
        transect.lon, transect.lat = line.lon[placed][first], line.lat[placed][first]
    return transect
