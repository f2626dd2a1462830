"""The blur along depth from voxels that meet a folded cortex at every angle (Koopmans et al. 2011)."""

import functools

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mesolib import io

_REACH = np.sqrt(3) / 2  # from a unit cube's centre to its corner


@functools.cache
def _unit_kernel() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distances, density and cumulative weight for a unit cube.

    A point at distance ρ from the centre projects evenly onto [−ρ, ρ]. So the density at z is the integral of 1/(2ρ)
    over the part of the cube beyond |z|, and along each direction to a face that integral is elementary.
    """
    side = (np.arange(128) + 0.5) / 256
    face = np.sqrt(0.25 + side[:, None] ** 2 + side**2).ravel()
    distance = np.linspace(-_REACH, _REACH, 601)
    density = np.array([0.75 * np.mean(np.maximum(face**2 - z**2, 0) / face**3) for z in distance])
    weight = np.r_[0, np.cumsum(density[1:] + density[:-1])]
    return distance, density, weight / weight[-1]


def _require_size(name: str, size: float) -> None:
    if not 0 < size < np.inf:
        raise ValueError(f"{name} must be a size in mm, above 0; got {size}")


def voxel_kernel(distance: ArrayLike, voxel: float) -> xr.DataArray:
    """Weight per mm that a cubic voxel of side ``voxel`` gives to each ``distance`` from its centre, both in mm."""
    _require_size("voxel", voxel)
    along = io.coordinate("distance", distance, "mm", "distance along depth")
    grid, density, _ = _unit_kernel()
    kernel = xr.DataArray(np.interp(along.values / voxel, grid, density) / voxel, coords={"distance": along})
    return io.label(kernel, "1/mm", "voxel kernel")


def blur(profile: xr.DataArray, voxel: float, thickness: float = 2.5, outside: str = "zero") -> xr.DataArray:
    """A profile as cubic voxels would measure it, averaged over all their orientations.

    Parameters
    ----------
    profile
        With a ``depth`` coordinate that holds the centres of its bins, and any other dims.
    voxel, thickness
        Side of a voxel and thickness of the cortex, in mm.
    outside
        What lies beyond the outermost bins: ``"zero"``, as for a response, or ``"nearest"``, as for a resting signal.
    """
    _require_size("voxel", voxel)
    _require_size("thickness", thickness)
    if outside not in ("zero", "nearest"):
        raise ValueError(f"outside must be 'zero' or 'nearest'; got {outside!r}")
    if "depth" not in profile.indexes or not profile.indexes["depth"].is_unique:
        raise ValueError("the profile needs a depth coordinate with the distinct centres of its bins")
    depth = profile.depth.values
    centres = np.sort(depth)
    padded = np.pad(centres, 1, "reflect", reflect_type="odd") if depth.size > 1 else centres + [-1, 0, 1]
    edges = (padded[1:] + padded[:-1]) / 2
    if outside == "nearest":
        edges[[0, -1]] = -np.inf, np.inf
    grid, _, weight = _unit_kernel()
    weights = np.diff(np.interp((edges - depth[:, None]) * thickness / voxel, grid, weight))[
        :, depth.argsort().argsort()
    ]
    axis = profile.get_axis_num("depth")
    values = np.moveaxis(profile.values, axis, -1)
    # A missing bin spoils only the bins within the kernel's reach.
    blurred = np.where(np.isnan(values) @ (weights.T > 0), np.nan, np.nan_to_num(values) @ weights.T)
    return profile.copy(data=np.moveaxis(blurred, -1, axis))
