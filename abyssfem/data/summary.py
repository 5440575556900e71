"""How a source of bathymetry was understood, for `abyssfem info`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abyssfem.data.chart import Bathymetry, numbers
from abyssfem.data.grid import Transect
from abyssfem.data.lines import to_transect
from abyssfem.data.raw import Line
from abyssfem.data.sources import check_missing, read_raw
from abyssfem.errors import InputError


def _of_chart(chart: Bathymetry) -> tuple[dict[str, Any], np.ndarray]:
    lattice, notes = chart.lattice, list(chart.notes)
    depth = chart.convention.depth(lattice.overview)
    holes = None
    if lattice.complete:
        mended = chart.mend(depth)
        depth, large = mended.depth, int(np.isnan(mended.depth).sum())
        holes = int(mended.filled.sum()) + large
        notes += mended.notes
        if large:
            notes.append(
                f"{large} missing point(s) are in holes too large to fill; a domain must avoid them."
            )
    else:
        notes.append(
            f"The grid is large, so its depth range and land are estimated from {depth.size} points, of "
            f"which {np.isnan(depth).sum()} are missing. Holes are found when a region is read."
        )
    facts = {
        "kind": "grid",
        "geographic": chart.geographic,
        "crs": chart.crs,
        "shape": [len(lattice.y), len(lattice.x)],
        "extent": list(chart.extent),
        "spacing": float(chart.spacing),
        "holes": holes,
        "notes": notes,
    }
    return facts, depth


def _of_transect(transect: Transect, line: Line) -> dict[str, Any]:
    distance = transect.distance
    return {
        "kind": "transect",
        "geographic": False,
        "crs": None,
        "shape": [len(distance)],
        "extent": [float(distance[0]), float(distance[-1])],
        "spacing": float(np.median(np.diff(distance))),
        "holes": min(int(np.isnan(line.values).sum()), transect.filled),
        "notes": transect.notes,
    }


def _depth_along(transect: Transect, at: Any) -> float:
    place, distance = np.atleast_1d(np.asarray(at, float)), transect.distance
    if len(place) not in (1, 2) or place[1:].any() or not distance[0] <= place[0] <= distance[-1]:
        raise InputError(
            f"at = {place.tolist()} is not on the section. "
            f"Give one distance in metres, from {distance[0]:.8g} to {distance[-1]:.8g}."
        )
    return float(np.interp(place[0], distance, transect.depth))


def describe(
    source: Any,
    *,
    at: Sequence[float] | float | None = None,
    variable: str | None = None,
    positive: str | None = None,
    units: str | None = None,
    crs: Any = None,
    missing: str | None = None,
) -> dict[str, Any]:
    """Facts about a source, ready for JSON. The options are those of `open_bathymetry`.

    `units` and `sign` are the source's own. `depth_range` is in metres, over the sea alone; `land` is a
    fraction of the points and `holes` a count of them. With `at`, `depth` is in metres, or None on land.
    """
    check_missing(missing)
    raw = read_raw(source, variable, crs)
    if isinstance(raw, Line):
        transect, convention = to_transect(raw, positive, units, missing)
        facts, depth = _of_transect(transect, raw), transect.depth
        here = None if at is None else _depth_along(transect, at)
    else:
        chart = Bathymetry(raw, positive, units, missing)
        convention, (facts, depth) = chart.convention, _of_chart(chart)
        here = None if at is None else chart.depth_at(*numbers(at, 2, "at"))
    sea = depth[depth > 0]
    summary = {
        "kind": facts.pop("kind"),
        "variable": raw.label.name or None,
        "units": convention.unit,
        "sign": f"positive {convention.positive}",
        "depth_range": [float(sea.min()), float(sea.max())] if sea.size else None,
        "land": float(np.mean(depth <= 0)),
        **facts,
    }
    if here is not None:
        summary["depth"] = here if here > 0 else None
    return summary
