"""What the steps share about the grid, and the loop over frames."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr

from mesolib import io

SPACE = ("x", "y", "z")
_FEWEST_SLICES = 6  # the derivatives use up two on each side


def slices_last(array: xr.DataArray) -> tuple[str, ...]:
    """The spatial dims, ending in that across slices: a lone slice, else the thickest voxels, else the fewest."""
    if not set(SPACE) <= set(array.dims):
        raise ValueError(f"expected dims x, y and z, but found {array.dims}")
    size = dict(zip(SPACE, io.voxel_size(array), strict=True))
    across = max(SPACE, key=lambda dim: (array.sizes[dim] == 1, round(size[dim], 2), -array.sizes[dim], dim))
    return (*(dim for dim in SPACE if dim != across), across)


def is_slicewise(array: xr.DataArray, slicewise: bool | None) -> bool:
    """Whether to treat each slice alone: as asked, or by default when the slab is too thin for derivatives."""
    slices = array.sizes[slices_last(array)[-1]]
    if slicewise is False and slices < 5:
        raise ValueError(f"a 3D inversion needs at least 5 slices, but there are {slices}; invert slice by slice")
    return slices < _FEWEST_SLICES if slicewise is None else slicewise


def bounding_box(mask: np.ndarray) -> tuple[slice, ...]:
    """The smallest box that holds a mask."""
    if not mask.any():
        raise ValueError("no voxel holds usable data; check the mask and the images")
    return tuple(slice(index.min(), index.max() + 1) for index in np.nonzero(mask))


def for_each(work: Callable[[Any], None], items: Iterable) -> None:
    """Run on a few threads; each holds a frame's temporaries, so their number is capped."""
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        list(pool.map(work, items))
