"""Tell mesh files from others, without loading any reader."""

from os import PathLike
from pathlib import Path

FilePath = str | PathLike[str]

# meshio's formats, less those such as .dat that are more often tables.
SUFFIXES = (
    *(".msh", ".vtk", ".vtu", ".xdmf", ".xmf", ".xml", ".stl", ".ply", ".obj", ".off", ".mesh", ".meshb"),
    *(".med", ".inp", ".e", ".exo", ".ex2", ".su2", ".ugrid", ".vol", ".bdf", ".nas", ".fem", ".avs"),
    *(".h5m", ".cgns", ".mdpa", ".f3grid", ".tec", ".ele", ".node"),
)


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
