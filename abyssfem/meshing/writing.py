"""Write a basin as a Gmsh file that `read_plan` gives back unchanged."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from abyssfem.atomic import replacing
from abyssfem.errors import InputError
from abyssfem.meshing.formats import FilePath
from abyssfem.meshing.meshes import PlanMesh
from abyssfem.meshing.msh import OUR_SECTION


def write_mesh(mesh: PlanMesh, path: FilePath) -> None:
    """Write Gmsh 2.2 text, in metres, with the floor's elevation as z. A failure spares the old file."""
    path = Path(path)
    if path.suffix.lower() != ".msh":
        raise InputError(f"Meshes are written in Gmsh's format, so {path} must end in .msh.")
    try:
        with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
            file.writelines(f"{line}\n" for line in _lines(mesh))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another path.") from None


# meshio's writer has no place for the record, and under NumPy 2 its text node data cannot be read back.
def _lines(mesh: PlanMesh) -> Iterator[object]:
    record = {
        "geographic": mesh.lonlat is not None,
        **{
            key: getattr(mesh, key)
            for key in ("crs", "period", "resolution", "min_depth", "smoothing", "notes")
        },
    }
    yield "$MeshFormat\n2.2 0 8\n$EndMeshFormat"
    # Gmsh skips sections that it does not know.
    yield from (
        f"${OUR_SECTION}",
        json.dumps(record, default=float).replace("$", r"\u0024"),
        f"$End{OUR_SECTION}",
    )

    water = len(mesh.boundaries) + 1
    yield from ("$PhysicalNames", water)
    yield from (f'1 {k} "{name}"' for k, name in enumerate(mesh.boundaries, 1))
    yield from (f'2 {water} "water"', "$EndPhysicalNames")

    yield from ("$Nodes", len(mesh.points))
    yield from (f"{k} {x} {y} {z}" for k, (x, y, z) in enumerate(np.c_[mesh.points, -mesh.depth].tolist(), 1))
    yield "$EndNodes"

    cells = [
        f"{cell_type} 2 {group} {group} {' '.join(map(str, nodes))}"
        for group, block in enumerate([*mesh.boundaries.values(), mesh.triangles], 1)
        for cell_type in [2 if group == water else 1]
        for nodes in (block + 1).tolist()
    ]
    yield from ("$Elements", len(cells), *(f"{k} {cell}" for k, cell in enumerate(cells, 1)), "$EndElements")

    if mesh.lonlat is not None and mesh.north is not None:
        for name, values in zip(
            ("longitude", "latitude", "north"), (*mesh.lonlat.T, mesh.north), strict=True
        ):
            yield f'$NodeData\n1\n"{name}"\n1\n0\n3\n0\n1\n{len(values)}'
            yield from (f"{k} {value}" for k, value in enumerate(values.tolist(), 1))
            yield "$EndNodeData"
