"""Files to depths. Depth is in metres, positive down, and land is zero or less."""

from abyssfem.bathymetry.chart import Chart
from abyssfem.bathymetry.grid import Grid, Transect
from abyssfem.bathymetry.maps import Map, read_map
from abyssfem.bathymetry.sources import open_bathymetry
from abyssfem.bathymetry.summary import describe

__all__ = ["Chart", "Grid", "Map", "Transect", "describe", "open_bathymetry", "read_map"]
