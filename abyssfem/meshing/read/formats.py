"""Tell mesh files from others without loading any reader, and settle their units, which few record."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from abyssfem.errors import InputError
from abyssfem.units import Quantity, format_length, positive

FilePath = str | PathLike[str]

# meshio's formats, less those such as .dat that are more often tables.
SUFFIXES = (
    *(".msh", ".vtk", ".vtu", ".xdmf", ".xmf", ".xml", ".stl", ".ply", ".obj", ".off", ".mesh", ".meshb"),
    *(".med", ".inp", ".e", ".exo", ".ex2", ".su2", ".ugrid", ".vol", ".bdf", ".nas", ".fem", ".avs"),
    *(".h5m", ".cgns", ".mdpa", ".f3grid", ".tec", ".ele", ".node"),
)
Scale = Quantity | Sequence[Quantity]

# Without `scale`, a mesh must look like an ocean in metres.
SHALLOWEST, DEEPEST, TALLEST = 20.0, 12_000.0, 0.2


def is_gmsh(path: FilePath) -> bool:
    """Whether the file begins as a Gmsh mesh does, whatever its name."""
    try:
        if not Path(path).is_file():
            return False
        with open(path, "rb") as file:
            start = file.read(256).removeprefix(b"\xef\xbb\xbf").lstrip()
    except OSError:
        return False
    return start.startswith((b"$MeshFormat", b"$Comments"))


def is_mesh(path: FilePath) -> bool:
    """Whether the file is meant as a mesh, rather than as bathymetry. It may still be unreadable."""
    return Path(path).suffix.lower() in SUFFIXES or is_gmsh(path)


class UnitsInDoubt(InputError):
    """The mesh is sound, but it cannot be used until its units are given."""


def factors(scale: Scale | None) -> tuple[float, float]:
    """The metres in one horizontal and one vertical unit of the file."""
    if scale is None:
        return 1.0, 1.0
    pair = (
        list(scale)
        if isinstance(scale, Sequence) and not isinstance(scale, str)
        else np.ravel(scale).tolist()
    )
    if len(pair) not in (1, 2):
        raise InputError(f"scale = {scale!r} must be one length or two. Give scale = [horizontal, vertical].")
    return positive(pair[0], "m", "scale"), positive(pair[-1], "m", "scale")


def is_lonlat(path: Path, points: np.ndarray, coordinates: str | None, across: float, on_chart: bool) -> bool:
    """Whether the x and y of a plan view are degrees. `across` is the horizontal scale."""
    low, high = points.min(axis=0), points.max(axis=0)
    fits = low[0] >= -360 and high[0] <= 540 and low[1] >= -90 and high[1] <= 90
    if coordinates == "lonlat":
        if not fits:
            raise InputError(f"The coordinates of {path} are not degrees. Leave out `coordinates`.")
        if across != 1:
            raise InputError(
                "Degrees take no horizontal `scale`. Give scale = [1, vertical], or leave it out."
            )
        return True
    if coordinates not in (None, "metres", "meters"):
        raise InputError(f'coordinates = {coordinates!r} is not known. Give "lonlat" or "metres".')
    if coordinates or across != 1 or not fits:
        return False
    # Meshes in kilometres or without dimensions are drawn at the origin, and few oceans are.
    margin = 0.01 * (high - low)
    at_origin = (low <= margin).all() and (high >= -margin).all()
    if np.abs([low, high]).max() <= 3 or (at_origin and not on_chart):
        raise UnitsInDoubt(
            f"{path} spans x = {low[0]:.4g} to {high[0]:.4g} and y = {low[1]:.4g} to {high[1]:.4g}, "
            "which could be degrees, kilometres or without dimensions. Give the size of its units as "
            '`scale`, such as ["1000 km", "4 km"] for horizontal and vertical, '
            'or set coordinates = "lonlat" or "metres".'
        )
    return True


def require_metres(path: Path, width: float | None, depth: float | None) -> None:
    """Stop if a mesh of this width and greatest depth is unlikely to be in metres. None is not in doubt."""
    odd_depth = depth is not None and not SHALLOWEST <= depth <= DEEPEST
    odd_width = width is not None and width * TALLEST < (depth or 2000)
    if odd_depth or odd_width:
        sizes = [
            f"{size:.4g} {word}" for size, word in ((width, "wide"), (depth, "deep")) if size is not None
        ]
        raise UnitsInDoubt(
            f"{path} is {' and '.join(sizes)}, which does not look like an ocean in metres. "
            'Give the size of its units as `scale`, such as ["1000 km", "4 km"] for horizontal and vertical, '
            "or scale = 1 if they are metres."
        )


def require_ocean(path: Path, depth: float, down: float) -> None:
    """Stop if `scale` has made a mesh far deeper than any sea, as a horizontal scale alone would."""
    if down != 1 and depth * down > 2 * DEEPEST:
        raise InputError(
            f"With this `scale`, {path} is {format_length(depth * down)} deep. Give the vertical unit its "
            "own size, as scale = [horizontal, vertical]; it is 1 for depths in metres."
        )
