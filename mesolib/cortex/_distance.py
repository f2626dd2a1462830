"""Distance from a tissue border: a sub-voxel surface through its voxel faces, and a front marched from there."""

import itertools

import numba
import numpy as np

from mesolib.cortex._grid import GREY, IGNORED, WALL, Grid

_WINDOW = np.array([shift for shift in itertools.product(range(-2, 3), repeat=3) if np.dot(shift, shift) <= 6])
_WINDOW_WEIGHT = np.exp(-np.sum(_WINDOW**2, axis=1) / (2 * 1.4**2))
_QUEUED = 8


@numba.njit(cache=True, nogil=True)
def _faces(
    labels: np.ndarray, grey: np.ndarray, steps: np.ndarray, spacing: np.ndarray, border: int
) -> tuple[np.ndarray, np.ndarray]:
    """Grey voxels on the border, and for each its faces' summed inward area vector and summed area."""
    touching = np.zeros(grey.size, np.bool_)
    for i in range(grey.size):
        for side in range(6):
            touching[i] |= labels[grey[i] + steps[side]] == border
    voxels = grey[touching]
    area = np.zeros((voxels.size, 4))
    for i in range(voxels.size):
        for side in range(6):
            if labels[voxels[i] + steps[side]] == border:
                area[i, side // 2] += (1 - 2 * (side % 2)) / spacing[side // 2]
                area[i, 3] += 1 / spacing[side // 2]
    return voxels, area


@numba.njit(cache=True, nogil=True)
def _surface(
    voxels: np.ndarray, area: np.ndarray, shape: np.ndarray, spacing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Height of each border voxel over the surface fitted to the faces around it, and that surface's normal.

    The height over a face is taken along the mean of the two normals, which is exact on a sphere: unlike
    plain smoothing, it does not shrink gyri. Faces that look the other way are the opposite bank and are left out.
    """
    rows = np.zeros(shape.prod() + 2 * shape[1] * shape[2], np.int32)
    start = shape[1] * shape[2]
    for i in range(voxels.size):
        rows[start + voxels[i]] = i + 1
    offsets = start + (_WINDOW[:, 0] * shape[1] + _WINDOW[:, 1]) * shape[2] + _WINDOW[:, 2]
    shifts = _WINDOW * spacing
    normal, height = np.zeros((voxels.size, 3)), np.zeros(voxels.size)
    found = np.empty(offsets.size + 1, np.int64)
    for fitting_height in (False, True):
        for i in range(voxels.size):
            count = 0
            for k in range(offsets.size):
                found[count] = k
                count += rows[np.uint64(voxels[i] + offsets[k])] > 0
            x = y = z = total = 0.0
            for k in found[:count]:
                j = rows[voxels[i] + offsets[k]] - 1
                facing = area[i, 0] * area[j, 0] + area[i, 1] * area[j, 1] + area[i, 2] * area[j, 2]
                weight = _WINDOW_WEIGHT[k] * (facing > -1e-6 * area[i, 3] ** 2)
                if fitting_height:
                    for axis in range(3):
                        lever = area[j, axis] * spacing[axis] / 2 - area[j, 3] * shifts[k, axis]
                        x += weight * lever * (normal[i, axis] + normal[j, axis]) / 2
                    total += weight * area[j, 3]
                else:
                    x, y, z = x + weight * area[j, 0], y + weight * area[j, 1], z + weight * area[j, 2]
            length = np.sqrt(x * x + y * y + z * z)
            if fitting_height:
                height[i] = x / total
            elif length > 1e-6 * area[i, 3]:
                normal[i, 0], normal[i, 1], normal[i, 2] = x / length, y / length, z / length
    return height, normal


@numba.njit(cache=True, nogil=True)
def _straddle(
    labels: np.ndarray,
    voxels: np.ndarray,
    height: np.ndarray,
    normal: np.ndarray,
    steps: np.ndarray,
    spacing: np.ndarray,
    border: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the surface between the voxel centres on its two sides. Returns the outer voxels and their distances."""
    outer, below = [], []
    least = 0.05 * spacing.min()
    for i in range(voxels.size):
        most, pinched = np.inf, False
        for axis in range(3):
            sides = int(labels[voxels[i] + steps[2 * axis]] == border)
            sides += int(labels[voxels[i] - steps[2 * axis]] == border)
            if sides:
                most, pinched = min(most, spacing[axis] / sides - (2 - sides) * least), pinched or sides == 2
        height[i] = most if pinched else max(min(height[i], most), least)
        for side in range(6):
            if labels[voxels[i] + steps[side]] == border:
                outer.append(voxels[i] + steps[side])
                below.append(max(spacing[side // 2] * abs(normal[i, side // 2]) - height[i], least))
    return np.array(outer), np.array(below, np.float32)


@numba.njit(cache=True, nogil=True, fastmath={"contract", "arcp"}, error_model="numpy", inline="always")
def _arrival(a: float, b: float, c: float, wa: float, wb: float, wc: float) -> float:
    """Upwind solution of |grad d| = 1 from the lower neighbour on each axis, whose weights are 1 / spacing²."""
    low = min(a, b, c)
    a, b, c = min(a - low, 1e6), min(b - low, 1e6), min(c - low, 1e6)
    # An axis takes part if the other two alone would arrive later than its neighbour. No branches: they mispredict.
    wa, wb, wc = (
        wa * (wb * max(a - b, 0.0) ** 2 + wc * max(a - c, 0.0) ** 2 < 1),
        wb * (wa * max(b - a, 0.0) ** 2 + wc * max(b - c, 0.0) ** 2 < 1),
        wc * (wa * max(c - a, 0.0) ** 2 + wb * max(c - b, 0.0) ** 2 < 1),
    )
    weight, first, second = wa + wb + wc, wa * a + wb * b + wc * c, wa * a * a + wb * b * b + wc * c * c
    return low + (first + np.sqrt(first * first - weight * (second - 1))) / weight


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _march(
    distance: np.ndarray,
    state: np.ndarray,
    seeds: np.ndarray,
    limit: np.ndarray,
    steps: np.ndarray,
    spacing: np.ndarray,
) -> None:
    """Spread `distance` from `seeds` into voxels of each `state` as far as that state's `limit`.

    The front advances in bands and revisits a voxel whenever it can be lowered, so it ends at the
    one solution of the upwind equations, whatever the order of the voxels, and needs no heap.
    """
    wx, wy, wz = 1 / spacing**2
    sx, sy, sz = np.uint64(steps[1]), np.uint64(steps[3]), np.uint64(steps[5])  # unsigned indices need no wrapping
    band, tolerance = 0.5 * spacing.min(), 1e-4 * spacing.min()
    front, count, level = seeds.copy(), seeds.size, 0.0
    ahead = np.empty(0, np.int64)
    while count:
        level += band
        if ahead.size < 7 * count:
            ahead = np.empty(10 * count, np.int64)
        kept = 0
        for voxel in front[:count]:
            here = distance[voxel]
            if here > level:
                ahead[kept] = voxel
                kept += 1
                continue
            state[voxel] &= _QUEUED - 1
            for side in range(6):
                v = np.uint64(voxel + steps[side])
                reach = limit[state[v] & (_QUEUED - 1)]
                if min(reach, distance[v]) <= here:
                    continue
                a = np.float64(min(distance[v - sx], distance[v + sx]))
                b = np.float64(min(distance[v - sy], distance[v + sy]))
                c = np.float64(min(distance[v - sz], distance[v + sz]))
                arrival = _arrival(a, b, c, wx, wy, wz)
                if arrival < distance[v] - tolerance and arrival <= reach:
                    distance[v] = arrival
                    if state[v] < _QUEUED:
                        state[v] |= _QUEUED
                        ahead[kept] = v
                        kept += 1
        front, ahead, count = ahead, front, kept


def border_distance(grid: Grid, grey: np.ndarray, border: int, reach: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Distances in mm from the surface between grey matter and label `border`; infinite where no path leads.

    Returns those of the `grey` voxels, along paths inside grey matter, and a flat volume of those outside it:
    in all of `border`, and in ignored voxels as far as `reach`. With `reach` None, the outside is left out.
    """
    labels, steps, spacing = grid.labels.ravel(), grid.steps, grid.spacing
    inner, area = _faces(labels, grey, steps, spacing, border)
    if not inner.size:
        return np.full(grey.size, np.inf, np.float32), np.full(labels.size, np.inf, np.float32)
    height, normal = _surface(inner, area, np.array(grid.labels.shape), spacing)
    outer, below = _straddle(labels, inner, height, normal, steps, spacing, border)
    distance, state = np.full(labels.size, np.inf, np.float32), labels.copy()
    state[inner] = state[outer] = WALL
    distance[inner] = height
    limit = np.zeros(WALL + 1, np.float32)
    limit[GREY] = np.inf
    _march(distance, state, inner, limit, steps, spacing)
    inside = distance[grey]
    distance[grey] = np.inf
    if reach is not None:
        np.minimum.at(distance, outer, below)
        limit[[GREY, border, IGNORED]] = 0, np.inf, reach
        _march(distance, state, outer, limit, steps, spacing)
    return inside, distance
