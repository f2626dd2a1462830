"""Compiled filters."""

import numba
import numpy as np


def correlate(values: np.ndarray, weights: np.ndarray, axis: int) -> np.ndarray:
    """Correlate with an odd, real kernel along one axis, with zeros beyond the ends."""
    if len(weights) == 1 and weights[0] == 1:
        return values
    values = np.ascontiguousarray(values)
    rows = values.reshape(int(np.prod(values.shape[:axis])), -1).view(values.real.dtype)
    result = _correlate_rows(rows, weights.astype(rows.dtype), rows.shape[1] // values.shape[axis])
    return result.view(values.dtype).reshape(values.shape)


@numba.njit(cache=True, nogil=True)
def _correlate_rows(rows: np.ndarray, weights: np.ndarray, stride: int) -> np.ndarray:
    result = np.zeros_like(rows)
    length = rows.shape[1]
    for row in range(rows.shape[0]):
        for start in range(0, length, 2048):  # a stretch that stays in the cache for all taps
            for tap in range(weights.size):
                shift, weight = (tap - weights.size // 2) * stride, weights[tap]
                low, high = max(start, -shift), min(start + 2048, length, length - shift)
                if low < high:
                    source, target = rows[row, low + shift : high + shift], result[row, low:high]
                    for i in range(high - low):
                        target[i] += weight * source[i]
    return result


@numba.njit(cache=True, nogil=True)
def median_filter(values: np.ndarray, mask: np.ndarray, depth: int) -> np.ndarray:
    """Median of the finite values within one voxel in plane and ``depth`` slices; NaN outside the mask."""
    nx, ny, nz = values.shape
    result = np.full_like(values, np.nan)
    window = np.empty(32, values.dtype)
    for x, y, z in np.ndindex(nx, ny, nz):
        if not mask[x, y, z]:
            continue
        window[:] = np.inf
        count = 0
        for i in range(max(x - 1, 0), min(x + 2, nx)):
            for j in range(max(y - 1, 0), min(y + 2, ny)):
                for k in range(max(z - depth, 0), min(z + depth + 1, nz)):
                    if np.isfinite(values[i, j, k]):
                        window[count] = values[i, j, k]
                        count += 1
        # Counting ranks has no branch to mispredict, which makes it quicker than sorting so few values.
        lower = upper = np.inf
        for i in range(count):
            value, rank = window[i], 0
            for j in range(32):
                rank += window[j] <= value
            lower = min(lower, value if rank > (count - 1) // 2 else np.inf)
            upper = min(upper, value if rank > count // 2 else np.inf)
        if count:
            result[x, y, z] = (lower + upper) / 2
    return result
