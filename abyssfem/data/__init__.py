"""Files to depths. Depth is in metres, positive down, and land is zero or less."""

from abyssfem.data.chart import Bathymetry
from abyssfem.data.grid import DepthGrid, Transect
from abyssfem.data.maps import Map, read_map
from abyssfem.data.sources import open_bathymetry
from abyssfem.data.summary import describe

__all__ = ["Bathymetry", "DepthGrid", "Map", "Transect", "describe", "open_bathymetry", "read_map"]
