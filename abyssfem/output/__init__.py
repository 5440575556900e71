"""The output's file format. It lies below the diagnostics, which may be given a file's path."""

FORMAT_VERSION = 1
TIME_UNITS = "seconds since 0001-01-01"
CALENDAR = "365_day"


def time_attributes(last: float) -> dict[str, str | None]:
    """Those of times in seconds that end at `last`. None marks one that must be absent."""
    dated = {"standard_name": "time", "units": TIME_UNITS, "calendar": CALENDAR, "axis": "T"}
    # xarray counts dates in 64 bits of microseconds, and will not open a file that passes 292,000 years.
    return {**dated} if last < 9e12 else {**dated, "units": "s", "calendar": None, "axis": None}
