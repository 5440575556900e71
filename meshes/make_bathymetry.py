"""Write one small sample of each kind of bathymetry file: python meshes/make_bathymetry.py [FOLDER]

The seamount is the same made-up floor in every file. The ridge section is cut from brazil_basin.nc.
"""

import sys
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr
from pyproj import Transformer

from abyssfem.data import Bathymetry, open_bathymetry

HERE = Path(__file__).parent
STEP = 0.05
LON, LAT = -21 + STEP * np.arange(41), -21 + STEP * np.arange(41)


def seamount(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Depth in metres: a plain at 4500 m, with a summit at 2500 m at 20°W, 20°S."""
    return 4500 - 2000 * np.exp(-((lon + 20) ** 2 + (lat + 20) ** 2) / 0.35**2)


def write_table(path: Path, header: str, formats: str, *columns: np.ndarray) -> None:
    np.savetxt(path, np.column_stack(columns), fmt=formats, header=header, comments="")


def write_grids(folder: Path) -> None:
    lon, lat = np.meshgrid(LON, LAT)
    elevation = -seamount(lon, lat).round()
    attrs = {"units": "m", "standard_name": "height_above_mean_sea_level"}
    xr.Dataset(
        {"elevation": (("lat", "lon"), elevation.astype("int16"), attrs)},
        {"lon": ("lon", LON, {"units": "degrees_east"}), "lat": ("lat", LAT, {"units": "degrees_north"})},
    ).to_netcdf(folder / "seamount.nc", engine="scipy")
    header = f"ncols 41\nnrows 41\nxllcenter -21\nyllcenter -21\ncellsize {STEP}\nNODATA_value -9999"
    np.savetxt(folder / "seamount.asc", elevation[::-1], fmt="%d", header=header, comments="")
    columns = lon.ravel(), lat.ravel(), elevation.ravel()
    write_table(folder / "seamount.xyz", "# lon lat elevation_m", "%.2f %.2f %d", *columns)


def write_geotiff(folder: Path) -> None:
    crs, cell, count = "EPSG:32727", 5000, 43
    west, north = 497_500, 7_895_000
    centres = cell * (np.arange(count) + 0.5)
    to_globe = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    elevation = -seamount(*to_globe.transform(*np.meshgrid(west + centres, north - centres)))
    place = rasterio.Affine(cell, 0, west, 0, -cell, north)
    with rasterio.open(
        folder / "seamount_utm.tif", "w", "GTiff", count, count, 1, crs, place, "int16", compress="deflate"
    ) as file:
        file.write(elevation.round().astype("int16"), 1)
        file.units, file.descriptions = ("m",), ("elevation",)


def write_tables(folder: Path) -> None:
    lon, lat = np.random.default_rng(0).uniform(-21, -19, (2, 1200)).round(3)
    lon, lat = np.append(lon, lon[:20]), np.append(lat, lat[:20])
    path = folder / "seamount_soundings.csv"
    write_table(path, "lon,lat,depth_m", "%.3f,%.3f,%.0f", lon, lat, seamount(lon, lat))

    chart = open_bathymetry(HERE / "brazil_basin.nc")
    assert isinstance(chart, Bathymetry)
    ridge = chart.transect((-30, -21.5), (-12, -21.5))
    header = "# Along 21.5S from 30W to 12W. Data: ETOPO5, NOAA NGDC (1988).\ndistance_km,depth_m"
    write_table(folder / "ridge_section.csv", header, "%.3f,%.0f", ridge.distance / 1e3, ridge.depth)

    depth = np.arange(0, 6001, 250)
    n2 = 5e-7 + 2e-5 * np.exp(-depth / 800)
    write_table(folder / "stratification.csv", "depth_m,N2", "%d,%.4e", depth, n2)


if __name__ == "__main__":
    target = Path(sys.argv[1]) if len(sys.argv) > 1 else HERE
    for write in (write_grids, write_geotiff, write_tables):
        write(target)
