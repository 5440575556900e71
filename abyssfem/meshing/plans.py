"""Plan-view meshes of a basin, from files of triangles or tetrahedra."""

from typing import TYPE_CHECKING

import numpy as np

from abyssfem.digest import digest
from abyssfem.errors import InputError
from abyssfem.meshing import topology
from abyssfem.meshing.chart_depths import depths_on_mesh
from abyssfem.meshing.depths import COAST_DEPTH, Depth, choose_min_depth, evaluate, join_ends
from abyssfem.meshing.files import Boundaries, MeshFile, load
from abyssfem.meshing.formats import FilePath
from abyssfem.meshing.mending import bodies, orientation_notes, oriented
from abyssfem.meshing.meshes import PlanMesh
from abyssfem.meshing.node_depths import diffused, stored_depths
from abyssfem.meshing.projection import Projection, unwrapped
from abyssfem.meshing.scales import Scale, UnitsInDoubt, factors, require_metres, require_ocean
from abyssfem.meshing.sections import plane
from abyssfem.meshing.solids import floor_of
from abyssfem.units import format_length, non_negative

if TYPE_CHECKING:
    from abyssfem.bathymetry import Chart


def read_plan(
    path: FilePath,
    *,
    scale: Scale | None = None,
    depth: Depth | None = None,
    chart: "Chart | None" = None,
    variable: str | None = None,
    positive: str | None = None,
    coordinates: str | None = None,
    boundaries: Boundaries | None = None,
    periodic: bool = False,
    min_depth: float | None = None,
    smoothing: float | None = None,
) -> PlanMesh:
    """The basin in a file. Its depths come from `depth` or `chart`, or else from the file."""
    if depth is not None and chart is not None:
        raise InputError("A mesh takes its depths from `depth` or from `bathymetry`. Give only one.")
    if min_depth is not None:
        min_depth = non_negative(min_depth, "m", "min_depth")
    if smoothing is not None:
        smoothing = non_negative(smoothing, "m", "smoothing")
    file = load(path)
    mesh = plan_from(
        file,
        scale=scale,
        variable=variable,
        positive=positive,
        coordinates=coordinates,
        boundaries=boundaries,
        periodic=periodic,
        own_depths=depth is None and chart is None,
        on_chart=chart is not None and chart.geographic,
    )
    if chart is not None:
        min_depth = min_depth or mesh.min_depth or None
        depths_on_mesh(mesh, chart, min_depth or COAST_DEPTH, smoothing)
        smoothing = None
    elif depth is not None:
        mesh.depth = evaluate(depth, *mesh.points.T)
        mesh.source += digest(mesh.depth)
    elif np.isnan(mesh.depth).all():
        others = f", or name its node data ({', '.join(file.fields)}) with `variable`" if file.fields else ""
        raise InputError(f"{file.path} holds no depths. Give `depth` or `bathymetry` as well{others}.")
    settle_depths(mesh, min_depth, smoothing)
    return mesh


def settle_depths(mesh: PlanMesh, min_depth: float | None, smoothing: float | None) -> None:
    """Join the ends of a channel, smooth, and deepen what is too shallow."""
    level, notes = choose_min_depth(mesh.depth, min_depth)
    mesh.notes += notes
    if mesh.twin is not None:
        east = np.flatnonzero(mesh.twin != np.arange(len(mesh.twin)))
        mesh.notes += join_ends(mesh.depth, mesh.twin[east], east)
    if smoothing:
        mesh.depth = diffused(mesh.points, mesh.triangles, np.maximum(mesh.depth, 0), smoothing, mesh.twin)
        mesh.smoothing = float(np.hypot(mesh.smoothing, smoothing))
        mesh.notes.append(f"The depths were smoothed over {format_length(smoothing)}.")
    if shallow := np.count_nonzero(mesh.depth < level):
        mesh.notes.append(f"{shallow} of {len(mesh.depth)} nodes were deepened to min_depth = {level:g} m.")
        mesh.depth = np.maximum(mesh.depth, level)
    mesh.min_depth = max(level, mesh.min_depth) or float(mesh.depth.min())


def plan_from(
    file: MeshFile,
    *,
    scale: Scale | None,
    variable: str | None,
    positive: str | None,
    coordinates: str | None,
    boundaries: Boundaries | None = None,
    periodic: bool = False,
    own_depths: bool = True,
    on_chart: bool = False,
) -> PlanMesh:
    """The mesh in metres, with the file's depths as they stand, or NaN for none."""
    if positive not in (None, "up", "down"):
        raise InputError(
            f'positive = {positive!r} is not known. Give "up" for elevations or "down" for depths.'
        )
    if plane(file) in ([0, 2], [1, 2]):
        raise InputError(f'{file.path} lies in a vertical plane. Use kind = "section", or give a plan view.')
    record, notes = file.record, list(file.notes)
    across, down = factors(scale)
    if record and (across != 1 or coordinates == "lonlat"):
        raise InputError(
            f"{file.path} was written in metres by abyssfem. Leave out `scale` and `coordinates`."
        )
    shown = file.points[:, :2].copy()
    lonlat = north = crs = None
    if not record and _is_lonlat(file, coordinates, across, on_chart):
        shown[:, 0] = unwrapped(shown[:, 0])
        projection = Projection.about(shown)
        points, lonlat, crs = projection.to_plane(shown), shown, projection.crs
        north = projection.north(shown)
        notes.append("The coordinates were read as longitude and latitude, and projected with equal areas.")
    else:
        points = shown * across
    if record.get("geographic"):
        if not {"longitude", "latitude", "north"} <= set(file.fields):
            raise InputError(f"{file.path} is cut short. Write or copy it again.")
        lonlat, north = np.c_[file.fields["longitude"], file.fields["latitude"]], file.fields["north"]

    depth: np.ndarray | None = None
    if file.solid:
        faces, depth, found = floor_of(file.path, np.c_[shown, file.points[:, 2]], file.cells)
    else:
        faces, found = file.cells, []
        if own_depths:
            depth, found = stored_depths(file, variable, positive)
    notes += record["notes"] if record and own_depths else found
    if not own_depths:
        if file.solid or file.points[:, 2].any():
            notes.append("The depths in the mesh file were replaced.")
        depth = None
    if scale is None and not record:
        width = None if coordinates or lonlat is not None else float(np.ptp(points, axis=0).max())
        require_metres(file.path, width, None if depth is None else float(depth.max()))
    if depth is not None:
        require_ocean(file.path, float(depth.max()), down)

    triangles = oriented(file.path, points, faces, shown)
    if not file.solid:
        notes += orientation_notes(faces, triangles)
    periodic = bool(periodic or record.get("period"))
    if not periodic:
        triangles = _largest_body(points, triangles, notes)
    edges = _boundaries(file, shown, triangles, boundaries or {}, periodic)

    used = np.unique(triangles)
    mesh = PlanMesh(
        points[used],
        np.searchsorted(used, triangles),
        np.full(len(used), np.nan) if depth is None else depth[used] * down,
        {name: np.searchsorted(used, pairs) for name, pairs in edges.items()},
        lonlat=None if lonlat is None else lonlat[used],
        crs=record.get("crs", crs),
        north=None if north is None else north[used],
        resolution=record.get("resolution")
        or float(np.median(topology.lengths(points, topology.sides(triangles)))),
        notes=notes,
        source=file.digest(),
    )
    if record and own_depths:
        mesh.min_depth, mesh.smoothing = record["min_depth"] * down, record["smoothing"]
    if periodic:
        _join(mesh)
    return mesh


def _is_lonlat(file: MeshFile, coordinates: str | None, across: float, on_chart: bool) -> bool:
    low, high = file.points[:, :2].min(axis=0), file.points[:, :2].max(axis=0)
    fits = low[0] >= -360 and high[0] <= 540 and low[1] >= -90 and high[1] <= 90
    if coordinates == "lonlat":
        if not fits:
            raise InputError(f"The coordinates of {file.path} are not degrees. Leave out `coordinates`.")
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
            f"{file.path} spans x = {low[0]:.4g} to {high[0]:.4g} and y = {low[1]:.4g} to {high[1]:.4g}, "
            "which could be degrees, kilometres or without dimensions. Give the size of its units as "
            '`scale`, such as ["1000 km", "4 km"] for horizontal and vertical, '
            'or set coordinates = "lonlat" or "metres".'
        )
    return True


def _largest_body(points: np.ndarray, triangles: np.ndarray, notes: list[str]) -> np.ndarray:
    body = bodies(triangles)
    area = np.bincount(body, topology.areas(points, triangles))
    if len(area) > 1:
        share = 100 * (1 - area.max() / area.sum())
        notes.append(f"Dropped {len(area) - 1} disconnected piece(s) of the mesh, {share:.2g}% of its area.")
    return triangles[body == area.argmax()]


def _boundaries(
    file: MeshFile, shown: np.ndarray, triangles: np.ndarray, given: Boundaries, periodic: bool
) -> dict[str, np.ndarray]:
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


def _join(mesh: PlanMesh) -> None:
    if mesh.lonlat is not None:
        raise InputError("A mesh in longitude and latitude cannot be periodic. Leave out `periodic`.")
    west, east = (mesh.boundaries.get(name, np.zeros((0, 2), int)) for name in ("west", "east"))
    mesh.twin = topology.match_ends(mesh.points, west, east, ("west", "east"))
    mesh.period = float(mesh.points[east[0, 0], 0] - mesh.points[mesh.twin[east[0, 0]], 0])
    if mesh.period <= 0:
        raise InputError('The boundary "west" must be at smaller x than "east". Swap them in `boundaries`.')
    if bodies(mesh.twin[mesh.triangles]).any():
        raise InputError("The channel is in pieces that do not join. Give a mesh of one body of water.")
