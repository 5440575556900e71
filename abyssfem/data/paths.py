"""Points along lines and round circles, on the ellipsoid or in the plane."""

import numpy as np

from abyssfem.data.frames import geodesic

Point = tuple[float, float]


def line(start: Point, end: Point, count: int, geographic: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evenly spaced x, y and distance in metres. Equal latitudes are joined along their parallel."""
    (x0, y0), (x1, y1) = start, end
    t = np.linspace(0, 1, count)
    if not geographic:
        return x0 + t * (x1 - x0), y0 + t * (y1 - y0), t * np.hypot(x1 - x0, y1 - y0)
    earth = geodesic()
    if y0 == y1:
        turn = x1 - x0
        if abs(turn) not in (180, 360):  # The shorter way round, unless the whole circle is asked for.
            turn = (turn + 180) % 360 - 180
        latitude = np.radians(y0)
        radius = earth.a * np.cos(latitude) / np.sqrt(1 - earth.es * np.sin(latitude) ** 2)
        return x0 + t * turn, np.full(count, y0), t * radius * abs(np.radians(turn))
    azimuth, _, length = earth.inv(x0, y0, x1, y1)
    x, y, _ = earth.fwd(np.full(count, x0), np.full(count, y0), np.full(count, azimuth), t * length)
    x = np.unwrap(x, period=360)
    return x + 360 * np.round((x0 - x[0]) / 360), y, t * length


def rings(centre: Point, radii: np.ndarray, count: int, geographic: bool) -> tuple[np.ndarray, np.ndarray]:
    """x and y as `[ring, azimuth]`."""
    azimuth, radius = np.meshgrid(np.arange(count) * 360 / count, radii)
    if not geographic:
        return centre[0] + radius * np.sin(np.radians(azimuth)), centre[1] + radius * np.cos(
            np.radians(azimuth)
        )
    x, y, _ = geodesic().fwd(
        np.full(radius.shape, centre[0]), np.full(radius.shape, centre[1]), azimuth, radius
    )
    return centre[0] + (x - centre[0] + 180) % 360 - 180, y


def travelled(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The distance in metres along a track."""
    return np.append(0.0, np.cumsum(geodesic().line_lengths(lon, lat)))
