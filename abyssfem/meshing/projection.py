"""Between longitude and latitude and the plane that a basin is meshed on."""

import numpy as np
import pyproj

from abyssfem.errors import InputError

# Shapes are stretched by half again at this many degrees from the centre, and fast beyond.
REACH = 100.0


class Projection:
    """A map projection in metres. Longitudes come back within half a turn of `meridian`."""

    def __init__(self, crs: str, meridian: float) -> None:
        self.crs = crs
        self.meridian = meridian
        self._map = pyproj.Proj(crs, preserve_units=False)

    @classmethod
    def about(cls, lonlat: np.ndarray) -> "Projection":
        """Lambert's equal-area projection about the centre of points whose longitudes have no jump."""
        lon, lat = (lonlat.min(axis=0) + lonlat.max(axis=0)) / 2
        turn, rise, centre = np.radians(lonlat[:, 0] - lon), np.radians(lonlat[:, 1]), np.radians(lat)
        cosine = np.sin(centre) * np.sin(rise) + np.cos(centre) * np.cos(rise) * np.cos(turn)
        if np.ptp(lonlat[:, 0]) > 340 or cosine.min() < np.cos(np.radians(REACH)):
            raise InputError(
                "The region is too large to lay flat: it circles the globe, or reaches more than "
                f"{REACH:g}° from its centre. Give a smaller `region` or mesh."
            )
        crs = f"+proj=laea +lat_0={lat:.10g} +lon_0={(lon + 180) % 360 - 180:.10g} +datum=WGS84 +units=m"
        return cls(crs, float(lon))

    def to_plane(self, lonlat: np.ndarray) -> np.ndarray:
        """(n, 2) metres."""
        return np.column_stack(self._map((lonlat[:, 0] + 180) % 360 - 180, lonlat[:, 1]))

    def to_lonlat(self, points: np.ndarray) -> np.ndarray:
        """(n, 2) degrees, with longitudes that run on across the date line."""
        lon, lat = self._map(points[:, 0], points[:, 1], inverse=True)
        with np.errstate(invalid="ignore"):
            return np.column_stack([(lon - self.meridian + 180) % 360 - 180 + self.meridian, lat])

    def north(self, lonlat: np.ndarray) -> np.ndarray:
        """The angle of true north, in radians anticlockwise from +y."""
        lon, lat = lonlat[:, 0], lonlat[:, 1].clip(-89.99, 89.99)
        step = self.to_plane(np.c_[lon, lat + 1e-3]) - self.to_plane(np.c_[lon, lat - 1e-3])
        return np.arctan2(-step[:, 0], step[:, 1])


def unwrapped(lon: np.ndarray) -> np.ndarray:
    """Longitudes without the jump that a mesh has where it crosses the end of their range."""
    ordered = np.unique(lon)
    gaps = np.diff(ordered)
    if not len(gaps) or gaps.max() <= 360 - np.ptp(ordered):
        return lon
    return np.where(lon <= ordered[gaps.argmax()], lon + 360, lon) - (360 if ordered[0] >= 0 else 0)
