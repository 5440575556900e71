"""Triangle meshes of a vertical section, from files."""

import numpy as np

from abyssfem.errors import InputError
from abyssfem.meshing import topology
from abyssfem.meshing.meshes import SectionMesh
from abyssfem.meshing.read.files import Boundaries, MeshFile, load, oriented
from abyssfem.meshing.read.formats import FilePath, Scale, factors, require_metres, require_ocean

NAMES = ("floor", "surface", "left", "right")
FLOOR_NAMES = ("floor", "bottom", "bot", "bed", "seabed", "seafloor")
# As a share of the mesh's extent: enough for coordinates saved in single precision.
TOLERANCE = 1e-6


def read_section(
    path: FilePath, *, scale: Scale | None = None, boundaries: Boundaries | None = None
) -> SectionMesh:
    """The section in a file. `boundaries` maps our four names to physical names or numbers."""
    return section_from(load(path), scale, boundaries or {})


def level_sides(points: np.ndarray, triangles: np.ndarray) -> tuple[bool, bool]:
    """Whether the lower side, and the upper one, is level from end to end."""
    edges = points[topology.boundary_edges(triangles)]
    width, height = np.ptp(points, axis=0)
    lower, upper = (
        np.ptp(edges[(np.abs(edges[..., 1] - z) <= TOLERANCE * height).all(axis=1), :, 0], axis=1).sum()
        for z in (points[:, 1].min(), points[:, 1].max())
    )
    return bool(lower > 0.999 * width), bool(upper > 0.999 * width)


def section_from(file: MeshFile, scale: Scale | None, boundaries: Boundaries) -> SectionMesh:
    """As `read_section`, for a file that is already loaded."""
    path, notes = file.path, list(file.notes)
    if unknown := set(boundaries) - set(NAMES):
        raise InputError(
            f'A section has no boundary "{min(unknown)}". Use {", ".join(NAMES)} in `boundaries`.'
        )
    axes = file.plane
    if axes is None or file.record:
        raise InputError(
            f"{path} is not a flat triangle mesh in the x-y or the x-z plane, so it is not a section. "
            'If it is a basin, use kind = "basin".'
        )
    given = {name: file.find(labels) for name, labels in boundaries.items()}
    shown = file.points[:, axes]
    oriented(file, shown, file.cells, shown, notes)
    points = _upright(file, shown, given, notes)
    if scale is None:
        require_metres(path, *np.ptp(points, axis=0))
    across, down = factors(scale)
    require_ocean(path, float(np.ptp(points[:, 1])), down)
    points *= (across, down)
    triangles = topology.anticlockwise(points, file.cells)

    edges = topology.boundary_edges(triangles)
    width, height = np.ptp(points, axis=0)
    x, z = points[edges, 0], points[edges, 1]
    found = {
        "surface": (z >= -TOLERANCE * height).all(axis=1),
        "left": (x <= x.min() + TOLERANCE * width).all(axis=1),
        "right": (x >= x.max() - TOLERANCE * width).all(axis=1),
    }
    found["floor"] = ~(found["surface"] | found["left"] | found["right"])
    points[edges[found["surface"]], 1] = 0
    points[edges[found["left"]], 0], points[edges[found["right"]], 0] = x.min(), x.max()
    for name, cells in given.items():
        named = topology.among(edges, cells)
        if missing := np.count_nonzero(found[name] & ~named):
            raise InputError(
                f'In {path}, the boundary {boundaries[name]!r} leaves out {missing} edge(s) of "{name}". '
                "Name the right group, or a list of groups, or leave out `boundaries`."
            )
        if extra := np.count_nonzero(named & ~found[name]):
            notes.append(f'{extra} edge(s) of {boundaries[name]!r} lie on other sides than "{name}".')

    floor = edges[found["floor"]]
    floor = floor[np.argsort(points[floor[:, 0], 0])]
    # With the water on its left, a floor that is a function of x is one chain running to the right.
    broken = np.diff(points[floor, 0]).ravel() <= 0
    broken[1:] |= floor[1:, 0] != floor[:-1, 1]
    if broken.any():
        raise InputError(
            "The floor of {} has a cliff, an overhang, a hole or a gap near ({:.6g}, {:.6g}). ".format(
                path, *shown[floor[broken.argmax(), 0]]
            )
            + "Give a mesh of one body of water, with one depth at each x."
        )
    nodes = np.append(floor[:, 0], floor[-1, 1])
    sides = {name: floor if name == "floor" else edges[found[name]] for name in NAMES}
    return SectionMesh(
        points, triangles, sides, points[nodes, 0], 0.0 - points[nodes, 1], notes, file.digest()
    )


def _upright(
    file: MeshFile, points: np.ndarray, given: dict[str, np.ndarray], notes: list[str]
) -> np.ndarray:
    """The points with z up, and zero at the surface."""
    lower, upper = level_sides(points, file.cells)
    if not (lower or upper):
        raise InputError(
            f"{file.path} has no level sea surface from end to end, so it is not a section. "
            'Make its top level, or use kind = "basin" if it is a plan view.'
        )
    z = points[:, 1]
    named = (group.cells for group in file.groups if group.name.lower() in FLOOR_NAMES)
    floor = given.get("floor", next(named, np.zeros(0, int)))
    downward = not upper
    if lower and upper and len(floor):
        downward = z[floor].mean() > (z.min() + z.max()) / 2
    elif downward and (abs(z.min()) > TOLERANCE * np.ptp(z) or (len(floor) and np.ptp(z[floor]) == 0)):
        raise InputError(f"The top of {file.path} is not level. Give a section with a level sea surface.")
    if downward:
        notes.append("The vertical coordinate was read as depth, positive down.")
        z = -z
    if abs(z.max()) > TOLERANCE * np.ptp(z):
        notes.append(
            f"The top of the mesh, at {abs(z.max()) if downward else z.max():.6g}, is the sea surface."
        )
    return np.column_stack([points[:, 0], z - z.max()])
