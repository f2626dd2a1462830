"""Geometry of the cortex on the voxel grid: rims, depth, flattening, and what they show of layers and vessels."""

from mesolib.cortex._checks import check_rim
from mesolib.cortex._coordinates import flat_coordinates
from mesolib.cortex._depth import measure_depth
from mesolib.cortex._histogram import depth_histogram
from mesolib.cortex._patch import flatten_patch, median_projection
from mesolib.cortex._profile import depth_profile, layers
from mesolib.cortex._rim import rim_from_labels, rim_from_probabilities, rim_from_ribbon
from mesolib.cortex._stria import stria_dip
from mesolib.cortex._sulci import open_sulci
from mesolib.cortex._tissue import label_tissue, scoops, tissue_histogram
from mesolib.cortex._vessels import detect_vessels

__all__ = [
    "check_rim",
    "depth_histogram",
    "depth_profile",
    "detect_vessels",
    "flat_coordinates",
    "flatten_patch",
    "label_tissue",
    "layers",
    "measure_depth",
    "median_projection",
    "open_sulci",
    "rim_from_labels",
    "rim_from_probabilities",
    "rim_from_ribbon",
    "scoops",
    "stria_dip",
    "tissue_histogram",
]
