"""Depths that a plan-view mesh file holds, as node data or as its z coordinate."""

import re

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from abyssfem.errors import InputError
from abyssfem.meshing import topology
from abyssfem.meshing.files import MeshFile

_DOWN = r"((water|bottom|floor|sea_floor)_)?depths?|h"
_UP = r"((bed|bottom|floor)_)?(elevation|elev|height|altitude)|topo(graphy)?"
_EITHER = r"bathy(metry)?|z|bottom|floor"


def _is(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(rf"({pattern})(_m)?", re.sub(r"[\W_]+", "_", name.lower()).strip("_")))


def depth_fields(file: MeshFile) -> list[str]:
    """The node data whose names say that they are the floor."""
    names = [name for name in file.fields if _is(f"{_DOWN}|{_UP}|{_EITHER}", name)]
    return [name for name in names if _is("depth", name)] or names


def stored_depths(
    file: MeshFile, variable: str | None, positive: str | None
) -> tuple[np.ndarray | None, list[str]]:
    """Depths positive down in the file's units, or None if it holds none, and notes."""
    names = depth_fields(file) if variable is None else [variable]
    z = file.points[:, 2]
    if len(names) > 1:
        raise InputError(f"{file.path} holds {' and '.join(names)}. Say which is the floor with `variable`.")
    if names and names[0] in file.fields:
        name, values, source = names[0], file.fields[names[0]], f'node data "{names[0]}"'
    elif variable not in (None, "z"):
        known = ", ".join([*file.fields, "z"])
        raise InputError(f'{file.path} has no node data "{variable}". Set `variable` to one of: {known}.')
    elif np.abs(z).max() > 1e-12 * np.ptp(file.points):
        name, values, source = "z", z, "z coordinate"
    else:
        return None, []
    if missing := np.count_nonzero(~(np.abs(values) < 1e20)):
        raise InputError(f"The {source} of {file.path} has no value at {missing} node(s). Fill them in.")

    above, below = max(values.max(), 0), max(-values.min(), 0)
    if positive is None:
        # A mesh covers water, so its values have one sign but for a little land at the coast.
        if _is(_UP, name) or above <= 0.05 * below:
            positive = "up"
        elif _is(_DOWN, name) or below <= 0.05 * above:
            positive = "down"
        else:
            raise InputError(
                f"The {source} of {file.path} runs from {-below:.4g} to {above:.4g}, so its sign is in "
                'doubt. Set positive = "up" for elevations or "down" for depths.'
            )
    depth = values.copy() if positive == "down" else 0.0 - values
    if depth.max() <= 0:
        raise InputError(
            f"The {source} of {file.path}, read as positive {positive}, is all land. "
            "Set `positive` the other way if it is water."
        )
    return depth, [f"Depths are from the {source}, read as positive {positive}."]


def diffused(
    points: np.ndarray, triangles: np.ndarray, depth: np.ndarray, sigma: float, twin: np.ndarray | None
) -> np.ndarray:
    """Depths smoothed by diffusion on the mesh: nearly a Gaussian of width `sigma`. Volume is kept."""
    steps, n = 8, len(points)
    twin = np.arange(n) if twin is None else twin
    area = topology.areas(points, triangles)
    opposite = points[triangles[:, [2, 0, 1]]] - points[triangles[:, [1, 2, 0]]]
    local = np.einsum("tik,tjk->tij", opposite, opposite) / (4 * area[:, None, None])
    nodes = twin[triangles]
    stiffness = sparse.coo_array(
        (local.ravel(), (np.repeat(nodes, 3, axis=1).ravel(), np.tile(nodes, 3).ravel())), shape=(n, n)
    )
    mass = np.bincount(nodes.ravel(), np.repeat(area / 3, 3), n) + (twin != np.arange(n))
    solve = splu((sparse.diags(mass) + sigma**2 / (2 * steps) * stiffness).tocsc()).solve
    smooth = depth
    for _ in range(steps):
        smooth = solve(mass * smooth)
    return smooth[twin].clip(depth.min(), depth.max())
