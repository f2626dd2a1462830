"""Equi-volume depth: the tissue below and above each voxel, summed along the flow of equidistant depth."""

import numba
import numpy as np

from mesolib.cortex._grid import CSF, WHITE

_LEVEL = 0.02  # 1/mm; a slope of depth below this has no direction worth following


@numba.njit(cache=True, nogil=True)
def on_border(table: np.ndarray) -> np.ndarray:
    """Which voxels of the graph touch white matter or CSF."""
    touching = np.zeros(len(table), np.bool_)
    for i in range(len(table)):
        for side in range(6):
            touching[i] |= (table[i, side] == -1 - CSF) | (table[i, side] == -1 - WHITE)
    return touching


@numba.njit(cache=True, nogil=True, error_model="numpy")
def gradient(values: np.ndarray, table: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Gradient over the graph, one row a voxel; one-sided at its edges."""
    slope = np.zeros((values.size, 3), np.float32)
    for i in range(values.size):
        for axis in range(3):
            low, high = table[i, 2 * axis], table[i, 2 * axis + 1]
            span = max(int(low >= 0) + int(high >= 0), 1) * spacing[axis]
            slope[i, axis] = (values[high if high >= 0 else i] - values[low if low >= 0 else i]) / span
    return slope


@numba.njit(cache=True, nogil=True, error_model="numpy")
def mean_curvature(slope: np.ndarray, table: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Half the divergence of the direction of `slope`: 1 / r on a sphere, 1 / 2r on a cylinder."""
    inverse = np.empty(len(slope), np.float32)
    for i in range(len(slope)):
        inverse[i] = 1 / max(np.sqrt(slope[i, 0] ** 2 + slope[i, 1] ** 2 + slope[i, 2] ** 2), _LEVEL)
    curvature = np.zeros(len(slope), np.float32)
    for i in range(len(slope)):
        for axis in range(3):
            low, high = table[i, 2 * axis], table[i, 2 * axis + 1]
            span = max(int(low >= 0) + int(high >= 0), 1) * spacing[axis]
            low, high = low if low >= 0 else i, high if high >= 0 else i
            curvature[i] += (slope[high, axis] * inverse[high] - slope[low, axis] * inverse[low]) / (2 * span)
    return curvature


@numba.njit(cache=True, nogil=True, error_model="numpy")
def column_volume(
    depth: np.ndarray,
    slope: np.ndarray,
    distance: np.ndarray,
    table: np.ndarray,
    spacing: np.ndarray,
    source: int,
) -> np.ndarray:
    """Volume, in voxels, between the border `source` and each voxel's centre, in the column through that voxel.

    Each voxel hands what it received, and its own volume, to its neighbours downstream, in proportion to the
    flux of the depth gradient through their faces, so volume is conserved. Where a column enters through an open
    edge, its missing part is taken as straight and `distance` long.
    """
    sign = np.float32(1 if source == WHITE else -1)
    waiting = np.zeros(depth.size, np.int8)
    for i in range(depth.size):
        for side in range(6):
            j = table[i, side]
            waiting[i] += sign * (depth[j if j >= 0 else i] - depth[i]) < 0
    volume = np.full(depth.size, 0.5, np.float32)
    ready, flux = np.empty(depth.size, np.int32), np.empty(6)
    conductance, least = 1 / spacing**2, _LEVEL / spacing.min()
    for first in range(depth.size):
        if waiting[first]:
            continue
        ready[0], count = first, 1
        while count:
            count -= 1
            i = ready[count]
            waiting[i] = -1
            total = 0.0
            for side in range(6):
                j, axis = table[i, side], side // 2
                if j >= 0:
                    flux[side] = max(sign * (depth[j] - depth[i]), 0) * conductance[axis]
                else:
                    outward = sign * (2 * (side % 2) - 1) * slope[i, axis] / spacing[axis]
                    flux[side] = max(outward, 0)
                    if outward < 0 and -1 - j not in (CSF, WHITE):
                        steepness = max(np.sqrt(slope[i, 0] ** 2 + slope[i, 1] ** 2 + slope[i, 2] ** 2), _LEVEL)
                        volume[i] -= distance[i] * outward / steepness
                total += flux[side]
            share = (volume[i] + 0.5) / max(total, least)
            for side in range(6):
                j = table[i, side]
                if j >= 0 and flux[side] > 0:
                    volume[j] += share * flux[side]
                    waiting[j] -= 1
                    ready[count] = j
                    count += waiting[j] == 0
    return volume
