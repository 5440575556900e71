"""The meshes of other ocean models, which serve both as a basin's mesh and as its bathymetry.

In NetCDF: UGRID, and the layouts of FESOM, FVCOM, ADCIRC and MPAS. As text: ADCIRC's fort.14, SCHISM's
.gr3, SMS's .2dm and FESOM's nod2d.out.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from abyssfem.data.cf import attributes, axis_unit, own_crs, role
from abyssfem.data.conventions import Metadata, Request, as_floats, reading
from abyssfem.data.coordinates import CoordinateSystem, choose_system
from abyssfem.data.grids import SourceGrid, nearest_turn
from abyssfem.data.masks import valid
from abyssfem.data.text import read_text, words
from abyssfem.errors import InputError

# The points of the grid that a mesh is sampled to.
FEWEST, MOST = 200**2, 2000**2

# A title, the counts of elements and nodes, and the first node.
_ADCIRC = re.compile(
    rb"[^\n]*\n\s*\d+[ \t,]+\d+[ \t,]*(?:[^\d\s.,+-][^\n]*)?\r?\n\s*\d+(?:[ \t,]+[-+.\d]\S*){3}"
)
# Where the corners of each of .2dm's elements are, among its nodes.
_SMS_CORNERS = {
    "E3T": [0, 1, 2],
    "E4Q": [0, 1, 2, 3],
    "E6T": [0, 2, 4],
    "E8Q": [0, 2, 4, 6],
    "E9Q": [0, 2, 4, 6],
}
# The triangles of models that do not follow UGRID, numbered from 1. Those of MPAS join its cells' centres.
_TRIANGLES = ("cellsOnVertex", "face_nodes", "triag_nodes", "elements", "element", "elem", "nv")
# The names of the floor, best first. In these models "elevation" is that of the sea surface.
_FLOORS = (
    r"(mesh\w* )?((bottom|water|floor|sea floor|node) )?depths?( node)?|h|zbar n bottom|bathy(metry)?",
    r"(mesh\w* |net )?node z|zbar e bottom|topo(graphy)?|.*\b(bed|bottom) ?(level|elevation)|z",
)


@dataclass
class ModelMesh:
    """Triangles with values at their nodes. `unit` and `crs` are what the file says of x and y."""

    where: str
    x: np.ndarray
    y: np.ndarray
    triangles: np.ndarray
    fields: dict[str, tuple[np.ndarray, Metadata]]
    unit: str | None = None
    crs: Any = None
    boundaries: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not len(self.triangles) or self.triangles.min() < 0 or self.triangles.max() >= len(self.x):
            raise InputError(
                f"{self.where} has no cells, or cells whose nodes it lacks. Save the mesh again."
            )

    def floors(self) -> list[str]:
        """The fields that have the best claim to be the floor."""
        metas = [meta for _, meta in self.fields.values()]
        standard = [
            meta for meta in metas if re.match("sea_floor_depth|bedrock_alt", meta.text("standard_name"))
        ]
        named = ([m for m in standard or metas if re.fullmatch(p, " ".join(words(m.name)))] for p in _FLOORS)
        best = next(filter(None, named), standard)
        return [meta.name for meta in [m for m in best if m.attrs.get("location") != "face"] or best]


def _fan(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Triangles from polygons that are padded with negative numbers, and the polygon that each is from."""
    fans = np.stack([faces[:, [0, k, k + 1]] for k in range(1, faces.shape[1] - 1)], axis=1)
    whole = (fans >= 0).all(axis=2) & (fans != np.roll(fans, 1, axis=2)).all(axis=2)
    return fans[whole], np.nonzero(whole)[0]


def from_netcdf(data: Any, where: str) -> ModelMesh | None:
    """The mesh in a Dataset, if it holds one."""
    meshes = (v.attrs for v in data.variables.values() if v.attrs.get("cf_role") == "mesh_topology")
    ugrid: Any = next(
        (attrs for attrs in meshes if attrs.get("face_node_connectivity") in data.variables), {}
    )
    name = ugrid.get("face_node_connectivity") or next((n for n in _TRIANGLES if n in data.variables), None)
    if name is None or data[name].ndim != 2 or not (ugrid or 3 in data[name].shape):
        return None
    cells = data[name]
    across = ugrid.get("face_dimension")
    across = across if across in cells.dims else cells.dims[cells.shape[0] <= 4 < cells.shape[1]]
    faces = np.nan_to_num(cells.transpose(across, ...).values, nan=-1).astype(np.int64)
    faces[faces > 2e9] = -1  # an undeclared fill value
    x, y = _node_coordinates(data, name, str(ugrid.get("node_coordinates", "")).split(), across, where)
    # UGRID counts from 0 unless it says otherwise, and some files do not say.
    faces -= int(cells.attrs.get("start_index", faces.max() == x.size or not ugrid))
    triangles, polygon = _fan(faces)
    unit = axis_unit(x)
    if name == "cellsOnVertex":
        unit = "radians" if x.name == "lonCell" else "m"
    mesh = ModelMesh(
        where, x.values.astype(float), y.values.astype(float), triangles, {}, unit, own_crs(data, x, unit)
    )
    if len(np.unique(polygon)) < len(polygon):
        mesh.notes.append("Cells of more than three sides were split into triangles.")

    for key in data.variables:
        item = data[key].squeeze(drop=True)
        if key in (x.name, y.name) or item.dtype.kind not in "iuf" or item.dims not in (x.dims, (across,)):
            continue
        values, meta = valid(item, item.values), Metadata(where, str(key), attributes(item))
        if item.dims != x.dims:
            values = np.repeat(values[polygon], 3)
            known = np.isfinite(values)
            total, count = (np.bincount(triangles.ravel()[known], v, x.size) for v in (values[known], None))
            values, meta.attrs["location"] = total / np.where(count, count, np.nan), "face"
            meta.notes.append(f'"{key}" is given on cells, and each node took the mean of those round it.')
        # A mesh covers water, so unlabelled values of one sign are water whichever sign it is.
        meta.attrs.setdefault("long_name", "bathymetry")
        mesh.fields[key] = values, meta
    mesh.crs = mesh.crs or next(filter(None, (own_crs(data, data[key], unit) for key in mesh.floors())), None)
    return mesh


def _node_coordinates(data: Any, cells: str, stated: list[str], across: Any, where: str) -> tuple[Any, Any]:
    if cells == "cellsOnVertex":
        flat = str(data.attrs.get("on_a_sphere", "YES")).strip().upper() == "NO"
        stated = ["xCell", "yCell"] if flat else ["lonCell", "latCell"]
    if len(stated) >= 2 and set(stated) <= set(data.variables):
        x, y = (data[name] for name in stated[:2])
        return (y, x) if role(x) in ("lat", "y") else (x, y)
    if "nodes" in data.variables and data["nodes"].shape[:1] == (2,):  # FESOM 2.0
        x, y = (data["nodes"][k].rename(name) for k, name in enumerate(("lon", "lat")))
        unit = "radians" if np.abs(y).max() <= np.pi / 2 and np.abs(x).max() <= 2 * np.pi else "degrees"
        return x.assign_attrs(units=unit), y.assign_attrs(units=unit)
    found: dict[str | None, Any] = {}
    for item in (data[name] for name in data.variables):
        # FVCOM leaves the pair that it does not use at zero.
        if item.ndim == 1 and item.dims != (across,) and role(item) and item.values.any():
            found.setdefault(role(item), item)
    for a, b in (("lon", "lat"), ("x", "y")):
        if a in found and b in found and found[a].dims == found[b].dims:
            return found[a], found[b]
    raise InputError(f"{where} has cells, but no coordinates for their nodes. Give the file that has both.")


def from_text(path: Path, key: str, where: str) -> ModelMesh | None:
    """The mesh in a text file, if it begins as one."""
    with path.open("rb") as file:
        head = file.read(4096).removeprefix(b"\xef\xbb\xbf")
    if path.name == "nod2d.out":
        with reading(where, "a FESOM mesh"):
            return _fesom(path, key, where)
    if head.lstrip().upper().startswith(b"MESH2D"):
        with reading(where, "a .2dm mesh"):
            return _sms(read_text(path, key), where)
    if _ADCIRC.match(head):
        with reading(where, "a fort.14 or .gr3 mesh"):
            return _adcirc(read_text(path, key), where)
    return None


def _numbered(
    where: str, nodes: np.ndarray, name: str, faces: list[list[str]], strings: dict[str, list[list[int]]]
) -> ModelMesh:
    """From rows of (number, x, y, value), and polygons and strings of nodes that use those numbers."""
    index = {int(number): k for k, number in enumerate(nodes[:, 0])}
    try:
        padded = [[index[int(node)] for node in face] + [-1] * (4 - len(face)) for face in faces]
        chains = {
            key: [[index[node] for node in string] for string in found] for key, found in strings.items()
        }
    except KeyError as error:
        raise ValueError(f"node {error} is missing") from None
    fields = {name: (as_floats(nodes[:, 3]), Metadata(where, name))}
    mesh = ModelMesh(where, nodes[:, 1], nodes[:, 2], _fan(np.reshape(padded, (-1, 4)))[0], fields)
    for key, found in chains.items():
        if edges := [edge for chain in found for edge in pairwise(chain)]:
            mesh.boundaries[key] = np.array(edges)
    if len(mesh.triangles) > len(faces):
        mesh.notes.append("Quadrilaterals were split into triangles.")
    return mesh


def _adcirc(text: str, where: str) -> ModelMesh:
    title, body = text.split("\n", 1)
    # Fortran may part numbers with commas and write exponents with a D.
    body = re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", body.replace(",", " "))
    lines = filter(None, (re.split("[!=]", line)[0].split() for line in body.splitlines()))

    def take(count: int) -> list[list[str]]:
        if len(rows := list(islice(lines, count))) < count:
            raise ValueError("it has fewer lines than it promises")
        return rows

    n_faces, n_nodes = map(int, take(1)[0][:2])
    nodes = np.array([row[:4] for row in take(n_nodes)], float)
    faces = take(n_faces)
    if any(row[1] not in ("3", "4") or len(row) < 2 + int(row[1]) for row in faces):
        raise ValueError("an element has neither three nodes nor four")
    strings: dict[str, list[list[int]]] = {}
    for kind in ("open", "land"):
        # Each kind begins with the number of its strings, and of all their nodes.
        counts = list(islice(lines, 2))
        for k in range(int(counts[0][0]) if counts else 0):
            string = [int(row[0]) for row in take(int(take(1)[0][0]))]
            # An island's string need not repeat its first node.
            strings[f"{kind}_{k + 1}"] = [string + string[: kind == "land"]]
            strings.setdefault(kind, []).extend(strings[f"{kind}_{k + 1}"])
    mesh = _numbered(where, nodes, "depth", [row[2 : 2 + int(row[1])] for row in faces], strings)
    mesh.crs = code[0] if (code := re.search(r"EPSG:\d+", title.upper())) else None
    return mesh


def _sms(text: str, where: str) -> ModelMesh:
    nodes, faces, string = [], [], []
    strings: dict[str, list[list[int]]] = {}
    for card, *row in filter(None, map(str.split, text.splitlines())):
        if card == "ND":
            nodes.append(row[:4])
        elif card in _SMS_CORNERS:
            faces.append([row[1 + k] for k in _SMS_CORNERS[card]])
        elif card == "NS":
            # A string runs over many lines, to a negative number. Its name may follow.
            end = next((k + 1 for k, word in enumerate(row) if word.startswith("-")), None)
            string += [abs(int(word)) for word in row[:end]]
            if end:
                strings.setdefault(" ".join(row[end:]).strip('"') or str(len(strings) + 1), []).append(string)
                string = []
    # The format leaves the sign of z open.
    return _numbered(where, np.array(nodes, float).reshape(-1, 4), "bathymetry", faces, strings)


def _fesom(path: Path, key: str, where: str) -> ModelMesh:
    """nod2d.out, with the triangles and depths in the two files beside it."""
    nodes, faces, levels = (
        read_text(path.with_name(name), key).split() for name in ("nod2d.out", "elem2d.out", "aux3d.out")
    )
    table = np.array(nodes[1:], float).reshape(int(nodes[0]), 4)
    table[:, 3] = np.array(levels[1 + int(levels[0]) :], float)
    return _numbered(where, table, "bathymetry", np.reshape(faces[1:], (int(faces[0]), 3)).tolist(), {})


class SampledMesh(SourceGrid):
    """A mesh's floor on a grid finer than its triangles. Where there is no triangle, there is land."""

    def __init__(self, mesh: ModelMesh, request: Request) -> None:
        asked = [name for name in mesh.fields if name.lower() == str(request.variable).lower()]
        names = mesh.floors() if request.variable is None else asked
        if len(names) != 1:
            listed = ", ".join(list(mesh.fields)[:30])
            cure = f"Set variable to one of: {listed}." if listed else "It has no values; give it as mesh."
            raise InputError(f"{mesh.where}: cannot tell which variable of the mesh is the floor. {cure}")
        values, meta = mesh.fields[names[0]]
        meta.notes[:0] = [f'The variable is "{meta.name}".', *mesh.notes]
        if request.sea and "=" in request.sea:
            mask, sea = (part.strip() for part in request.sea.split("="))
            if mask not in mesh.fields:
                raise InputError(f'{mesh.where} has no "{mask}". Use one of: {", ".join(mesh.fields)}.')
            values = np.where(mesh.fields[mask][0] == int(sea), values, 0)
            meta.notes.append(f"The sea is where {request.sea}.")
        system = choose_system(mesh.x, mesh.y, meta, mesh.unit, mesh.crs, request.crs)
        points = np.column_stack([mesh.x, mesh.y]) * system.unit
        corners, values = _unrolled(points[mesh.triangles], values[mesh.triangles], system)
        self.nodes, self._linear = values.ravel(), interpolator(corners, values, outside=0.0)

        low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        if system.geographic and high[0] - low[0] > 360:
            low[0], high[0] = -180, 180
        self._span = np.array([low[0], high[0]])
        short = np.percentile(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2), 10)
        if not (area := np.prod(high - low)):
            raise InputError(f"{mesh.where} has no area. Check its coordinates.")
        step = np.clip(short / 4, np.sqrt(area / MOST), np.sqrt(area / FEWEST))
        x, y = (np.linspace(a, b, int((b - a) / step) + 2) for a, b in zip(low, high, strict=True))
        grid = self._linear(*np.meshgrid(x, y))
        super().__init__(x / system.unit, y / system.unit, lambda j, i: grid[j, i], meta, system)
        named = f" Its boundaries are {', '.join(mesh.boundaries)}." if mesh.boundaries else ""
        meta.notes.append(
            f"A mesh of {len(mesh.triangles)} triangles is sampled to a grid of {len(x)} by {len(y)}, "
            f"with land where it has none. It can also be given as mesh.{named}"
        )

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The mesh's own values, which the grid blurs within a cell of the coast."""
        return self._linear(nearest_turn(x, self._span) if self.geographic else x, y)


def _unrolled(
    corners: np.ndarray, values: np.ndarray, system: CoordinateSystem
) -> tuple[np.ndarray, np.ndarray]:
    """Triangles whose longitudes have no jump. Those on the seam of a global mesh are there twice."""
    if not system.geographic:
        return corners, values
    lon = np.unique(corners[..., 0] % 360)
    gaps = np.diff(lon, append=lon[0] + 360)
    corners[..., 0] = np.unwrap(corners[..., 0], period=360)
    # A triangle round a pole has no place on a map in degrees.
    keep = np.ptp(corners[..., 0], axis=1) < 180
    corners, values = corners[keep], values[keep]
    for west in (lon[gaps.argmax()] + gaps.max() / 2 - 360, -180.0):
        corners[..., 0] -= 360 * np.floor((corners[..., 0].min(axis=1, keepdims=True) - west) / 360)
        seam = corners[..., 0].max(axis=1) > west + 360
        if not seam.any():
            break
    return np.vstack([corners, corners[seam] - [360, 0]]), np.vstack([values, values[seam]])


def interpolator(
    corners: np.ndarray, values: np.ndarray, outside: float = np.nan
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function of x and y that is linear between each triangle's `corners`, and elsewhere `outside`."""
    import shapely

    tree = shapely.STRtree(shapely.polygons(corners))

    def at(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        places = np.column_stack([x.ravel(), y.ravel()])
        found = np.full(len(places), outside)
        for start in range(0, len(places), 100_000):
            # The triangles whose bounding boxes hold each place, and its barycentric weights in them.
            part = places[start : start + 100_000]
            place, cell = tree.query(shapely.points(part))
            a, b = (np.roll(corners[cell], shift, axis=1) - part[place, None] for shift in (-1, -2))
            with np.errstate(all="ignore"):
                weights = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
                weights /= weights.sum(axis=1, keepdims=True)
                hit = weights.min(axis=1) > -1e-9
            found[start + place[hit]] = (weights[hit] * values[cell[hit]]).sum(axis=1)
        return found.reshape(x.shape)

    return at
