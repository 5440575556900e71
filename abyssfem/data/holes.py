"""Missing values: land that was masked out, small holes to fill, and large holes to refuse."""

from dataclasses import dataclass

import numpy as np

from abyssfem.data.grids import fill_nearest

SMALL_CELLS = 25
SMALL_SHARE = 0.01
SMALL_WIDTH = 100e3
MOST_FILLED = 0.25


@dataclass
class Mended:
    """Depths with masked land at zero and small holes filled. Large holes are still NaN."""

    depth: np.ndarray
    land: np.ndarray
    filled: np.ndarray

    @property
    def notes(self) -> list[str]:
        return notes_on(int(self.land.sum()), int(self.filled.sum()))


def notes_on(land: int, filled: int) -> list[str]:
    """What to tell the user about so many missing points of each kind."""
    counts = {
        f"{land} missing point(s) are taken as land.": land,
        f"{filled} missing point(s) in small holes are filled from the depths around them.": filled,
    }
    return [note for note, count in counts.items() if count]


def is_coast(rim: np.ndarray, spacing: float, deep: float) -> np.ndarray:
    """Whether water this deep can lie within a cell of land, in a sea that reaches `deep`."""
    return rim <= min(0.35 * deep, 100 + 0.1 * spacing)


def _neighbours(j: np.ndarray, i: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's position in `j` and `i`, paired with the flat index of each of its neighbours."""
    jj, ii = np.concatenate([j - 1, j + 1, j, j]), np.concatenate([i, i, i - 1, i + 1])
    inside = (jj >= 0) & (jj < shape[0]) & (ii >= 0) & (ii < shape[1])
    return np.tile(np.arange(len(j)), 4)[inside], (jj * shape[1] + ii)[inside]


def _fill(depth: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Values for the holes that solve Laplace's equation, so a plane stays a plane."""
    from scipy.sparse import csc_matrix, diags
    from scipy.sparse.linalg import spsolve

    j, i = np.nonzero(holes)
    cell, other = _neighbours(j, i, depth.shape)
    unknown = holes.ravel()[other]
    position = np.searchsorted(np.flatnonzero(holes), other[unknown])
    links = csc_matrix((np.ones(len(position)), (cell[unknown], position)), shape=(len(j), len(j)))
    known = np.bincount(cell[~unknown], depth.ravel()[other[~unknown]], len(j))
    return spsolve((diags(np.bincount(cell).astype(float)) - links).tocsc(), known)


def _at_sea(depth: np.ndarray, spacing: float, deep: float) -> np.ndarray:
    """Missing cells that cannot be land, even if they join it, as where a lost tile crosses a coast."""
    if not deep:  # Land has heights here, so it reaches little further than they do.
        return fill_nearest(depth) > 50 + 0.01 * spacing

    def after_deep(rows: np.ndarray) -> np.ndarray:
        last = np.maximum.accumulate(np.where(np.isnan(rows), 0, np.arange(rows.shape[1])), axis=1)
        return np.take_along_axis(rows, last, axis=1) > max(0.35 * deep, 100 + 0.1 * spacing)

    across, along = (after_deep(a) & after_deep(a[:, ::-1])[:, ::-1] for a in (depth, depth.T))
    return across | along.T


def mend(depth: np.ndarray, spacing: float, block: int, deep: float, missing: str | None) -> Mended:
    """Sort out the NaNs of a grid. Its cells are `spacing` metres wide and hold `block` of the file's."""
    from scipy import ndimage

    absent = np.isnan(depth)
    if missing == "land" or absent.all() or not absent.any():
        land = absent & (missing == "land")
        return Mended(np.where(land, 0.0, depth), land, np.zeros_like(absent))
    patches, count = ndimage.label(absent)
    j, i = np.nonzero(absent & ndimage.binary_dilation(~absent))
    cell, other = _neighbours(j, i, depth.shape)
    rim, owner = depth.ravel()[other], patches[j, i][cell]
    shallow = np.bincount(owner, is_coast(rim, spacing, deep), count + 1)
    is_land = 2 * shallow >= np.bincount(owner, np.isfinite(rim), count + 1)
    land = absent & is_land[patches]
    if land.any():
        land &= ~_at_sea(depth, spacing, deep)
        patches, _ = ndimage.label(absent & ~land)
    size = np.bincount(patches.ravel())
    small = size <= max(SMALL_CELLS / block, min(SMALL_SHARE * depth.size, (SMALL_WIDTH / spacing) ** 2))
    filled = absent & ~land & small[patches]
    depth = np.where(land, 0.0, depth)
    if filled.sum() > MOST_FILLED * depth.size:
        filled[:] = False
    if filled.any():
        depth[filled] = _fill(depth, filled)
    return Mended(depth, land, filled)
