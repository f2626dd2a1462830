"""Flat coordinates for a disc of cortex."""

import itertools
from collections.abc import Sequence

import numba
import numpy as np
import xarray as xr

from mesolib import io
from mesolib.cortex._checks import check_labels
from mesolib.cortex._distance import border_distance
from mesolib.cortex._grid import CSF, GREY, WHITE, Grid, neighbours, smooth
from mesolib.cortex._sulci import opened
from mesolib.cortex._unroll import unroll
from mesolib.cortex._volume import gradient, on_border

_SNAP = 1.0  # mm; how far from grey matter the origin may lie
_SURROUND = 6.0  # mm; cortex kept around the disc, so that its columns are whole
_DETOUR = 1.15  # paths from voxel to voxel are longer than geodesics by less than this
_COLUMN_SPREAD = 3.0  # mm; a voxel whose column ends in places further apart than this lies on a seam
_LABELS = {
    "u": ("mm", "flat coordinate u"),
    "v": ("mm", "flat coordinate v"),
    "area_ratio": ("1", "flat area per folded area"),
    "distortion": ("1", "largest relative change of length"),
}


def flat_coordinates(rim: xr.DataArray, origin: Sequence[int], radius: float) -> xr.Dataset:
    """Coordinates along the cortex for every grey-matter voxel of a disc.

    The mid-surface is laid flat as rigidly as possible, which is exact where it can be unrolled, and each voxel takes
    the position of its column. Banks that touch are parted first (see `open_sulci`), so the disc never crosses a
    sulcus; where it wraps round and meets itself, it is cut.

    Parameters
    ----------
    rim
        As for `measure_depth`.
    origin
        Voxel index along x, y and z of the disc's centre, in grey matter or within 1 mm of it.
    radius
        In mm, in the flat map.

    Returns
    -------
    On the rim's grid, NaN outside the disc: `u` and `v` in mm, as seen from outside the brain, with `u` along world x
    at the origin (world y where the cortex faces sideways); and what flattening did to the mid-surface, as
    `distortion` (the largest relative change of length, 0 for none) and `area_ratio` (1 for none, negative
    where the map folds over).
    """
    if not 0 < radius < np.inf:
        raise ValueError(f"the radius is {radius}; give a positive length in mm")
    grid = Grid.of(rim)
    index, shape = np.asarray(origin), grid.template.shape
    if index.shape != (3,) or np.any(index % 1 != 0) or np.any((index < 0) | (index >= shape)):
        raise ValueError(
            f"the origin {index.tolist()} is no voxel of a rim of shape {shape}; give three indices from 0"
        )
    check_labels(grid)
    reach = _DETOUR * radius + 2 * grid.spacing.max()
    grid = opened(grid.around(index.astype(int), reach + _SURROUND))
    grey = np.flatnonzero(grid.labels == GREY)
    below, above = (border_distance(grid, grey, side, None)[0] for side in (WHITE, CSF))
    spanned = np.isfinite(below + above)
    grey, below, above = grey[spanned], below[spanned], above[spanned]

    matrix = io.affine(grid.template)[:3, :3]
    points = (grid.positions(grey) - index) @ matrix.T
    away = np.linalg.norm(points, axis=1)
    if not np.any(away <= _SNAP):
        raise ValueError(
            f"the origin {index.tolist()} is not within {_SNAP:g} mm of grey matter that touches both borders; "
            "choose a voxel with label 3"
        )
    start = _nearest(points, away)

    table = neighbours(grid.labels.ravel(), grey, grid.steps)
    sharp = below / (below + above) - 0.5
    level = smooth(sharp, table, grid.spacing, 1.5 * grid.voxel, held=on_border(table))
    slope = gradient(level, table, grid.spacing)
    middle = np.flatnonzero(((table >= 0) & (level[table] * level[:, None] <= 0)).any(axis=1) | (np.abs(level) < 0.01))
    slope = np.column_stack([smooth(part, table, grid.spacing, grid.voxel)[middle] for part in slope.T])
    steepness = np.linalg.norm(slope, axis=1)
    middle, slope, steepness = middle[steepness > 1e-3], slope[steepness > 1e-3], steepness[steepness > 1e-3]
    if not middle.size:
        raise ValueError("the grey matter around the origin is too thin to have a mid-surface; upsample the rim")
    normals = slope / steepness[:, None] @ (matrix[:, grid.axes] / grid.spacing).T
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    # Smoothing steadies directions but would pull the surface into its folds and shorten it.
    offset = np.clip(sharp[middle] / steepness, -grid.spacing.max(), grid.spacing.max())
    surface = points[middle] - offset[:, None] * normals

    order = np.argsort(np.abs(level))
    foot = _carry(_seeded(grey.size, middle, points[middle]), level, order, table, grid.spacing, middle)[start]
    foot = foot[1:] / foot[0] if foot[0] > 0 else points[start]
    centre = _nearest(points[middle], np.linalg.norm(points[middle] - foot, axis=1))
    flat, area, distortion = unroll(surface, normals, _pairs(grid, grey[middle], normals), np.array([centre]), reach)

    placed = np.isfinite(flat)
    columns = np.column_stack([flat.real, flat.imag, np.abs(flat) ** 2, area, distortion])[placed]
    carried = _carry(_seeded(grey.size, middle[placed], columns), level, order, table, grid.spacing, middle)
    known = carried[:, 0] > 0.5
    u, v, square, area, distortion = (carried[:, 1:] / np.where(known, carried[:, 0], np.nan)[:, None]).T
    known &= square - u**2 - v**2 < _COLUMN_SPREAD**2
    if known[start]:
        u, v = u - u[start], v - v[start]
    known &= np.hypot(u, v) <= radius
    return xr.Dataset(
        {
            name: io.like(grid.template, grid.scatter(grey[known], values[known]), *labels)
            for (name, labels), values in zip(_LABELS.items(), (u, v, area, distortion), strict=True)
        },
        attrs={"radius": float(radius)},
    )


def _nearest(points: np.ndarray, distance: np.ndarray) -> int:
    """Row of the least distance. Ties go by world position, so alike in every axis order and flip."""
    tied = np.flatnonzero(distance < distance.min() + 1e-3)
    return int(tied[np.argmin(points[tied] @ np.sqrt([2, 3, 5]))])


def _pairs(grid: Grid, voxels: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Rows of those `voxels` that share a face, an edge or a corner, and that face the same way."""
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=3))) @ grid.labels.strides
    wanted = voxels[:, None] + shifts[shifts > 0]
    found = np.minimum(np.searchsorted(voxels, wanted), voxels.size - 1)
    first, column = np.nonzero(voxels[found] == wanted)
    pairs = np.array([first, found[first, column]])
    return pairs[:, np.sum(normals[pairs[0]] * normals[pairs[1]], axis=1) > 0]


def _seeded(count: int, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values` at `rows` and zero elsewhere, behind a first column that says where they are known."""
    seeded = np.zeros((count, 1 + values.shape[1]))
    seeded[rows, 0], seeded[rows, 1:] = 1, values
    return seeded


@numba.njit(cache=True, nogil=True)
def _carry(
    values: np.ndarray, level: np.ndarray, order: np.ndarray, table: np.ndarray, spacing: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """Carry `values` from the `fixed` voxels up and down the gradient of `level`, in place."""
    free = np.ones(level.size, np.bool_)
    free[fixed] = False
    for i in order:
        if not free[i]:
            continue
        total = 1e-30
        for side in range(6):
            j = table[i, side]
            if j >= 0 and abs(level[j]) < abs(level[i]):
                weight = (abs(level[i]) - abs(level[j])) / spacing[side // 2] ** 2
                total += weight
                for k in range(values.shape[1]):
                    values[i, k] += weight * values[j, k]
        for k in range(values.shape[1]):
            values[i, k] /= total
    return values
