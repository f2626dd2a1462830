"""Geometry of the cortex on the voxel grid: rims, depth, flattening, and what they show of layers and vessels."""

from mesolib.cortex._depth import measure_depth
from mesolib.cortex._profile import depth_profile, layers

__all__ = ["depth_profile", "layers", "measure_depth"]
