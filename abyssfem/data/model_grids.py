"""Values that come with no coordinates, as from MOM6 and MITgcm, put on the grid that the user states."""

import os
import re
from collections.abc import Callable
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from abyssfem.data import cf, netcdf
from abyssfem.data.conventions import Request, reading
from abyssfem.data.grids import check_shape
from abyssfem.data.text import peek, read_text
from abyssfem.errors import InputError
from abyssfem.units import Metres, coordinate, count

Shape = tuple[int, int]
Fits = Callable[[Shape], bool]

_FORMS = (
    "Give the outer edges of the cells as [west, east, south, north], with nx and ny after them for raw "
    "binary; or the model's grid file, such as ocean_hgrid.nc, grid.nc or XC.data."
)


def as_variable(values: np.ndarray, name: str) -> Any:
    """A Dataset of one array, `[y, x]`."""
    import xarray as xr

    if values.ndim != 2:
        raise InputError(f"grid applies to an array of two dimensions, and this has {values.ndim}.")
    return xr.Dataset({name: (("j", "i"), values)})


def _floats(path: Path, shape: Shape) -> np.ndarray:
    """Raw floats of 4 or 8 bytes. MITgcm's are big-endian, but users' scripts often forget that."""
    size = path.stat().st_size // (shape[0] * shape[1])
    big, little = (np.memmap(path, f"{order}f{size}", "r", shape=shape) for order in "><")

    def sensible(values: np.ndarray) -> float:
        part = values[:: -(-shape[0] // 200)]
        # Compiled libraries may make the processor take the tiniest floats for zero, so the bits are tested.
        zero = part.view(part.dtype.str.replace("f", "u")) << 1 == 0
        with np.errstate(invalid="ignore"):
            return float(np.mean(zero | ((np.abs(part) > 1e-12) & (np.abs(part) < 1e8))))

    values = max(big, little, key=sensible)
    if sensible(values) < 0.3:
        raise InputError(
            f"{path} does not hold {size}-byte floats. Check nx and ny, or convert it to NetCDF."
        )
    return np.array(values, values.dtype.newbyteorder("="))


def _from_edges(grid: Any, shape: Shape | None) -> tuple[Any, Any, str]:
    parts = re.split(r"\s*,\s*", grid.strip("[] ")) if isinstance(grid, str) else grid
    if not isinstance(parts, list | tuple | np.ndarray) or len(parts) not in ((4, 6) if shape else (6,)):
        raise InputError(f"grid = {grid!r} does not state a grid. {_FORMS}")
    west, east, south, north = edges = [coordinate(part, "grid") for part in parts[:4]]
    ny, nx = shape if shape and len(parts) == 4 else (count(parts[5], "grid"), count(parts[4], "grid"))
    check_shape((ny, nx), "grid")
    lengths = any(isinstance(edge, Metres) for edge in edges)
    east += 360 * (east < west and not lengths and west <= 360)
    if not (west < east and south < north):
        raise InputError(f"grid = {grid!r} is empty. {_FORMS}")
    x, y = np.linspace(west, east, 2 * nx + 1)[1::2], np.linspace(south, north, 2 * ny + 1)[1::2]
    return x, y, "m" if lengths else ""


def _from_mitgcm(path: Path) -> tuple[Any, Any, str]:
    """The centres of the cells, from XC.data and YC.data."""
    header = read_text(path.with_suffix(".meta"), "grid")
    with reading(f"grid: {path}", "MITgcm's grid"):
        sizes = re.findall(r"\d+", re.findall(r"dimList\s*=\s*\[([^]]*)", header)[0])
        x, y = (path.with_name(name + path.stem[2:] + ".data") for name in ("XC", "YC"))
        peek(y, "grid")
        return _floats(x, (int(sizes[3]), int(sizes[0]))), _floats(y, (int(sizes[3]), int(sizes[0]))), ""


def _from_netcdf(path: Path, head: bytes, fits: Fits) -> tuple[Any, Any, str]:
    data = netcdf.open_netcdf(path, head, f"grid: {path}")
    with reading(f"grid: {path}", "NetCDF"), netcdf.released(data):
        for dims in permutations(data.sizes, 2):
            ny, nx = (data.sizes[dim] for dim in dims)
            # MOM6's supergrid has the corners and sides of the cells too.
            halved = not fits((ny, nx)) and nx % 2 == ny % 2 == 1 and fits((ny // 2, nx // 2))
            found = cf.pairs(cf.find_axes(data, dims)) if halved or fits((ny, nx)) else ()
            pairs = [(x, y) for x, y in found if x.dims == y.dims == dims or y.dims + x.dims == dims]
            if pairs:
                x, y = max(pairs, key=lambda pair: (cf.role(pair[0]) == "lon", pair[0].ndim))
                centres = (slice(1, None, 2) if halved else slice(None),) * x.ndim
                return x.values[centres], y.values[centres], cf.axis_unit(x) or ""
    raise InputError(f"grid: {path} has no coordinates of the same size as the values. {_FORMS}")


def _stated(request: Request, shape: Shape | None, fits: Fits) -> tuple[Any, Any, str, Shape]:
    """x and y of the cells' centres, as axes or as `[y, x]`; their unit if it is known; and the shape."""
    grid = request.grid
    if not isinstance(grid, str | os.PathLike) or ("," in str(grid) and not os.path.exists(grid)):
        x, y, unit = _from_edges(grid, shape)
    elif (head := peek(grid, "grid")).startswith(netcdf.MARKS):
        x, y, unit = _from_netcdf(Path(grid), head, fits)
    elif Path(grid).name.startswith(("XC.", "YC.")):
        x, y, unit = _from_mitgcm(Path(grid))
    else:
        raise InputError(f"grid: {grid} is in an unknown format. {_FORMS}")
    return x, y, unit, (len(y), x.shape[-1])


def _assigned(data: Any, dims: Any, x: np.ndarray, y: np.ndarray, unit: str) -> Any:
    attrs = {"units": unit} if unit else {}
    old = [axis.name for axis in cf.find_axes(data, dims).values()]
    while old:
        data = data.drop_vars(old)
        old = [axis.name for axis in cf.find_axes(data, dims).values()]
    across, down = (dims, dims) if x.ndim == 2 else (dims[1], dims[0])
    return data.assign_coords(grid_x=(across, x, attrs), grid_y=(down, y, attrs))


def on_grid(data: Any, request: Request) -> Any:
    """A Dataset with the stated grid in place of any coordinates of its own."""
    item = cf.find_variable(data, request)
    if item.ndim < 2:
        raise InputError(f'{request.where}: "{item.name}" is a list, so grid does not apply. Leave it out.')
    dims = item.dims[-2:]
    if re.fullmatch(r"(?i)n?(?:[xi]|lon).*", str(dims[0])) and re.fullmatch(
        r"(?i)n?(?:[yj]|lat).*", str(dims[1])
    ):
        dims = dims[::-1]
    own = (item.sizes[dims[0]], item.sizes[dims[1]])
    x, y, unit, shape = _stated(request, own, lambda shape: shape == own)
    if shape != own:
        raise InputError(
            f'{request.where}: "{item.name}" is {own[1]} by {own[0]}, and grid is {shape[1]} by {shape[0]}. '
            "Give the grid that goes with it."
        )
    return _assigned(data, dims, x, y, unit)


def from_binary(path: Path, request: Request) -> Any:
    """Raw floats, row by row from the south-west, as a Dataset."""
    size = path.stat().st_size

    def fits(shape: Shape) -> bool:
        return size in (4 * shape[0] * shape[1], 8 * shape[0] * shape[1])

    x, y, unit, shape = _stated(request, None, fits)
    if not fits(shape):
        raise InputError(
            f"{request.where} has {size:,} bytes, which is not {shape[1]} by {shape[0]} floats of 4 or 8 "
            "bytes. Check nx and ny in grid."
        )
    # MITgcm's input is elevation, and its output Depth.data is depth.
    name = request.variable or ("Depth" if path.name.startswith("Depth.") else "values")
    return _assigned(as_variable(_floats(path, shape), name), ("j", "i"), x, y, unit)
