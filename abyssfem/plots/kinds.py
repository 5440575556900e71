"""Which figures a result has."""

from functools import partial

import xarray as xr

from abyssfem.errors import InputError
from abyssfem.plots import basin, circulation, column, section, series
from abyssfem.plots.canvas import Drawing


def drawing(result: xr.Dataset, kind: str, animate: bool) -> Drawing:
    """What draws `kind`."""
    domain = result.attrs["kind"]
    home = {"column": column, "basin": basin}.get(domain, section)
    figures: dict[str, Drawing] = {"overview": home.overview}
    histories: dict[str, Drawing] = {"budget": series.budget}
    if domain != "column":
        figures |= {
            "section": basin.flow if domain == "basin" else section.flow,
            "transformation": circulation.transformation,
            "overturning": circulation.overturning,
            "transport": circulation.transport,
        }
        histories["energy"] = series.energy
    if domain == "basin":
        figures |= {name: partial(basin.one_map, name=name) for name in basin.MAPS}
    named = [*figures, *histories]

    variables = [str(name) for name in result.data_vars if name not in ("mesh", "triangles", *named)]
    for name in variables:
        if set(result[name].dims) <= {"time"}:
            histories[name] = partial(series.variable, name=name)
        else:
            figures[name] = partial(home.variable, name=name)

    if animate and kind in histories:
        raise InputError(f"kind = {kind} already shows every time. Remove animate.")
    if kind not in figures | histories:
        raise InputError(
            f"kind = {kind}: this {domain} has no such figure. Give one of {', '.join(named)}; "
            f"or a variable: {', '.join(variables)}."
        )
    return (figures | histories)[kind]
