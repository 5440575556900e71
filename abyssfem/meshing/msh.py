"""Gmsh's .msh files. meshio reads the nodes and cells; what it gets wrong is read here.

meshio only warns of a truncated file, ignores the node numbers in $NodeData, keeps one physical group
for each entity, and fails if some entities have none.
"""

import json
import re
import tempfile
from pathlib import Path
from typing import IO, Any

import meshio
import numpy as np
from meshio.gmsh import _gmsh22, _gmsh41

from abyssfem.errors import InputError
from abyssfem.meshing.topology import MAX_NODES

OUR_SECTION = "Abyssfem"
_OPENING = re.compile(rb"\s*\$(\w+)[ \t]*\r?\n")

Groups = dict[tuple[int, int], list[np.ndarray]]
"""Blocks of cells, by the dimension and number of their physical group."""


def read_msh(path: Path) -> tuple[meshio.Mesh, Groups, dict[str, Any]]:
    """The mesh, its physical groups, and what `write_mesh` recorded, if it wrote the file."""
    sections = _sections(path)
    first = dict(reversed(sections))
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in first:
            raise InputError(f"{path} has no ${name} section. Mesh the geometry and save the file again.")
    version, mode, width = first["MeshFormat"].split()[:3]
    text, modern = mode == b"0", version == b"4.1"
    if not (modern or version.startswith(b"2")):
        raise InputError(f"{path} is in Gmsh's format {version.decode()}. Save it as version 4.1 or 2.2.")
    nodes = first["Nodes"]
    if modern and not text:
        count = int(np.frombuffer(nodes, f"u{int(width)}", 2)[1])
    else:
        count = int(nodes[:200].split()[int(modern)])
    refuse_large(path, count)

    with tempfile.TemporaryDirectory(prefix="abyssfem-") as folder:
        copy = Path(folder) / "plain.msh"

        def holding(*names: str) -> IO[bytes]:
            parts = (b"$%b\n%b$End%b\n" % (n.encode(), first[n], n.encode()) for n in names if n in first)
            copy.write_bytes(b"".join(parts))
            return copy.open("rb")

        with holding("Nodes") as file:
            file.readline()
            if modern:
                tags = _gmsh41._read_nodes(file, text, int(width))[1] + 1
            else:
                tags = _gmsh22._read_nodes(file, text)[1].astype(np.int64)
        # meshio makes a table as long as the largest number.
        if tags.max() > 25 * MAX_NODES:
            raise InputError(f"{path} numbers its nodes up to {tags.max()}. Renumber them from 1.")
        entities = None
        if modern and "Entities" in first:
            with holding("Entities") as file:
                file.readline()
                entities = _gmsh41._read_entities(file, text, int(width))[0]
        with holding("MeshFormat", "PhysicalNames", "Nodes", "Elements") as file:
            mesh = meshio.gmsh.main.read_buffer(file)

    mesh.point_data = {}
    for kind, body in sections:
        if kind == "NodeData" and (data := _node_data(body, tags, text)):
            mesh.point_data[data[0]] = data[1]
    groups: Groups = {}
    if entities is not None:
        for block, entity in zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True):
            for number in entities[block.dim].get(entity[0], []):
                groups.setdefault((block.dim, abs(int(number))), []).append(block.data)
    return mesh, groups, json.loads(first.get(OUR_SECTION, b"{}"))


def refuse_large(path: Path, nodes: int) -> None:
    """Stop at a file with too many nodes."""
    if nodes > MAX_NODES:
        raise InputError(f"{path} has {nodes:,} nodes, and the limit is {MAX_NODES:,}. Use a coarser mesh.")


def _sections(path: Path) -> list[tuple[str, bytes]]:
    content = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    sections, position = [], 0
    while opening := _OPENING.match(content, position):
        closing = b"$End" + opening[1]
        end = content.find(closing, opening.end())
        if end < 0:
            break
        sections.append((opening[1].decode(), content[opening.end() : end]))
        position = end + len(closing)
    if content[position:].strip():
        raise InputError(f"{path} is cut short or damaged after byte {position}. Save or copy it again.")
    return sections


def _node_data(body: bytes, tags: np.ndarray, text: bool) -> tuple[str, np.ndarray] | None:
    """The name and values of a scalar field, with NaN at nodes that it leaves out."""
    position = 0

    def line() -> bytes:
        nonlocal position
        start, position = position, body.index(b"\n", position) + 1
        return body[start:position].strip()

    strings, _, integers = ([line() for _ in range(int(line()))] for _ in range(3))
    if int(integers[1]) != 1:
        return None
    count = int(integers[2])
    if text:
        numbers, values = np.array(body[position:].split(), float).reshape(count, 2).T
    else:
        rows = np.frombuffer(body, [("node", "i4"), ("value", "f8")], count, position)
        numbers, values = rows["node"], rows["value"]
    table = np.full(tags.max() + 1, np.nan)
    known = numbers <= tags.max()
    table[numbers[known].astype(int)] = values[known]
    return strings[0].strip(b'"').decode(errors="replace") if strings else "", table[tags]
