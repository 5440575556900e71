"""The output's file format. It lies below the diagnostics, which may be given a file's path."""

FORMAT_VERSION = 1
TIME_UNITS = "seconds since 0001-01-01"
CALENDAR = "365_day"
