"""Results with their inertial ringing averaged out."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from abyssfem import units
from abyssfem.analysis.results import Result, load
from abyssfem.errors import InputError
from abyssfem.units import Quantity, format_time

Times = Quantity | Sequence[Quantity] | np.ndarray | None


def period_mean(result: Result, times: Times = None, period: Quantity | None = None) -> xr.Dataset:
    """Every field's mean over one `period`, centred on each of `times`.

    Args:
        result: What a run returned, or the path that it wrote, with four or more outputs to a period.
        times: One time or several. By default, every written time with half a period on either side.
        period: By default the inertial period, 2π/|f|.
    """
    result = load(result)
    written, span = np.atleast_1d(result["time"].values), _period(result, period)
    first, last = written[0] + span / 2 * (1 - 1e-9), written[-1] - span / 2 * (1 - 1e-9)
    wanted = written[(written >= first) & (written <= last)] if times is None else _seconds(times)
    if not wanted.size or wanted.min() < first or wanted.max() > last:
        raise InputError(
            f"times: a mean needs {format_time(span / 2)} of output on either side, and the result runs from "
            f"{format_time(written[0])} to {format_time(written[-1])}. Run for longer, or give other times."
        )
    # The integral of the line between each pair of outputs, over its part of the window.
    gap = np.diff(written)
    start, end = (
        np.clip((wanted.reshape(-1, 1) + s - written[:-1]) / gap, 0, 1) for s in (-span / 2, span / 2)
    )
    if (gap * (end > start)).max() > span / 4 * (1 + 1e-6):
        raise InputError(
            f"The output is too sparse for a mean over {format_time(span)}. "
            f"Set output_every to {format_time(span / 4)} or less."
        )
    later = gap * (end**2 - start**2) / 2
    weights = (np.pad(gap * (end - start) - later, ((0, 0), (0, 1))) + np.pad(later, ((0, 0), (1, 0)))) / span
    means = result.drop_dims("time").assign_coords(time=("time", wanted.ravel(), result["time"].attrs))
    for name, field in result.data_vars.items():
        if "time" in field.dims:
            field = field.transpose("time", ...)
            means[name] = (field.dims, np.tensordot(weights, field.values, 1), field.attrs)
    return means if wanted.ndim else means.isel(time=0)


def shutdown_time(result: Result, times: Times = None, period: Quantity | None = None) -> xr.DataArray:
    """−M/(dM/dt) in seconds, for the net transport M of a column.

    M is averaged as by `period_mean`, and differenced across one period. So each time needs a whole
    period of output on either side.
    """
    result = load(result)
    if result.attrs["kind"] != "column":
        raise InputError("shutdown_time is that of a column's transport. Give the result of a column.")
    span, written = _period(result, period), np.atleast_1d(result["time"].values)
    inside = (written >= written[0] + span) & (written <= written[-1] - span)
    wanted = written[inside] if times is None else _seconds(times)
    result = result[["net_transport", "b_anomaly", "f"]]
    before, now, after = (
        period_mean(result, wanted + s, span)["net_transport"] for s in (-span / 2, 0, span / 2)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        time = now.copy(data=now.values * span / (before.values - after.values))
    return time.rename("shutdown_time").assign_attrs(units="s", long_name="e-folding time of the transport")


def _period(result: xr.Dataset, period: Quantity | None) -> float:
    if period is None:
        return 2 * np.pi / float(np.abs(result["f"]).mean())
    return units.positive(period, "s", "period")


def _seconds(times: Times) -> np.ndarray:
    given = np.array(times, object)
    return np.array([units.to_si(time, "s", "times") for time in given.ravel()]).reshape(given.shape)
