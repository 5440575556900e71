"""The boundaries of a plan view that is read from a file."""

import numpy as np

from abyssfem.errors import InputError
from abyssfem.meshing import topology
from abyssfem.meshing.files import Boundaries, MeshFile
from abyssfem.meshing.mending import bodies
from abyssfem.meshing.meshes import PlanMesh


def named_edges(
    file: MeshFile, shown: np.ndarray, triangles: np.ndarray, given: Boundaries, periodic: bool
) -> dict[str, np.ndarray]:
    """The coast, the straight sides, the file's own groups, and those that are `given` other names."""
    edges = topology.boundary_edges(triangles)

    def along(cells: np.ndarray) -> np.ndarray:
        if file.solid:
            # Of the groups of faces, only walls are boundaries in plan view.
            covered = (
                np.abs(topology.areas(shown, cells)).sum() / np.abs(topology.areas(shown, triangles)).sum()
            )
            cells = topology.sides(cells if covered < 0.1 else cells[:0])
        return np.isin(topology.keys(edges), topology.keys(cells))

    found = {"coast": np.ones(len(edges), bool)}
    if not file.record:
        ends = shown[edges]
        for name, axis, extreme in (
            ("west", 0, np.min),
            ("east", 0, np.max),
            ("south", 1, np.min),
            ("north", 1, np.max),
        ):
            values = ends[..., axis]
            on_side = (np.abs(values - extreme(values)) <= 1e-6 * np.ptp(values)).all(axis=1)
            # One level edge on a curved coast is chance.
            if on_side.sum() > (0 if periodic else 1):
                found[name] = on_side
    named = {group.name: along(group.cells) for group in file.groups}
    for name, labels in given.items():
        named[name] = along(file.find(labels))
        if not named[name].any() and not file.solid:
            raise InputError(
                f"In {file.path}, {labels!r} is not on the edge of the mesh. Name another group."
            )
    found |= {name: mask for name, mask in named.items() if mask.any()}
    if periodic and "coast" not in named and {"west", "east"} <= set(found):
        found["coast"] = ~(found["west"] | found["east"])
    return {name: edges[mask] for name, mask in found.items()}


def make_periodic(mesh: PlanMesh) -> None:
    """Join the west side to the east."""
    if mesh.lonlat is not None:
        raise InputError("A mesh in longitude and latitude cannot be periodic. Leave out `periodic`.")
    west, east = (mesh.boundaries.get(name, np.zeros((0, 2), int)) for name in ("west", "east"))
    mesh.twin = topology.match_ends(mesh.points, west, east, ("west", "east"))
    mesh.period = float(mesh.points[east[0, 0], 0] - mesh.points[mesh.twin[east[0, 0]], 0])
    if mesh.period <= 0:
        raise InputError('The boundary "west" must be at smaller x than "east". Swap them in `boundaries`.')
    if bodies(mesh.twin[mesh.triangles]).any():
        raise InputError("The channel is in pieces that do not join. Give a mesh of one body of water.")
