"""Rims from the segmentations that other tools write."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import ndimage

from mesolib import io
from mesolib.cortex._grid import CSF, GREY, IGNORED, WHITE, spatial

_RIBBON = {"left white": 2, "left grey": 3, "right white": 41, "right grey": 42}


def as_rim(template: xr.DataArray, csf: np.ndarray, white: np.ndarray, grey: np.ndarray) -> xr.DataArray:
    """A filled rim from three masks; grey matter wins where they overlap, then white matter."""
    labels = np.select([grey, white, csf], [np.uint8(GREY), np.uint8(WHITE), np.uint8(CSF)], np.uint8(IGNORED))
    return io.like(template, labels, long_name="rim")


def _whole_numbers(image: xr.DataArray) -> np.ndarray:
    labels = np.rint(np.nan_to_num(image.values.astype(np.float32)))
    if np.any(np.abs(image.values - labels) > 0.01):
        raise ValueError(
            "the segmentation holds fractions, not labels; use cortex.rim_from_probabilities for such maps"
        )
    return labels


def rim_from_labels(
    segmentation: xr.DataArray,
    *,
    grey: int | Sequence[int],
    white: int | Sequence[int],
    csf: int | Sequence[int] | None = None,
) -> xr.DataArray:
    """A filled rim from a label image. Tools number tissues differently, so the labels must be named.

    Without `csf`, everything else is the CSF side. With it, everything else is ignored; give ``csf=[0, 1]`` for
    a brain-extracted image whose grey matter touches the background. FSL FAST's labels for a T1-weighted image are
    ``csf=1, grey=2, white=3``.
    """
    segmentation = spatial(segmentation, "the segmentation")
    labels = _whole_numbers(segmentation)
    named = {"grey": grey, "white": white} | ({} if csf is None else {"csf": csf})
    numbers = np.concatenate([np.unique(chosen) for chosen in named.values()])
    if np.unique(numbers).size < numbers.size:
        raise ValueError(f"one label is given for two tissues in {named}; give each its own")
    masks = {name: np.isin(labels, chosen) for name, chosen in named.items()}
    for name, mask in masks.items():
        if not mask.any():
            present = np.unique(labels).astype(int)[:12].tolist()
            raise ValueError(f"the segmentation has no voxel with {name}={named[name]}; choose among {present}")
    return as_rim(segmentation, masks.get("csf", np.ones(labels.shape, bool)), masks["white"], masks["grey"])


def rim_from_probabilities(grey: xr.DataArray, white: xr.DataArray, csf: xr.DataArray | None = None) -> xr.DataArray:
    """A filled rim from tissue probabilities between 0 and 1: each voxel takes its likeliest tissue.

    Without `csf`, what is neither grey nor white matter is the CSF side. With it, voxels that are more likely
    none of the three are ignored. Upsample the maps first for a rim finer than their voxels.
    """
    template = spatial(grey, "the grey-matter map")
    maps = []
    for name, image in {"grey-matter": grey, "white-matter": white, "CSF": csf}.items():
        if image is not None:
            values = np.nan_to_num(io.match_grid(spatial(image, f"the {name} map"), template).values.astype(np.float32))
            if not (values.min() > -0.5 and 0 < values.max() < 1.5):  # interpolated maps overshoot a little
                raise ValueError(
                    f"the {name} map runs from {values.min():g} to {values.max():g}; give probabilities from 0 to 1"
                )
            maps.append(values)
    rest = 1 - sum(maps)
    outer = rest if csf is None else maps[2]
    tissue = np.ones(template.shape, bool) if csf is None else np.less_equal(rest, 0.5)
    return as_rim(template, tissue, tissue & (maps[1] > outer), tissue & (maps[0] >= np.maximum(maps[1], outer)))


def rim_from_ribbon(ribbon: xr.DataArray) -> xr.DataArray:
    """A filled rim from FreeSurfer's ``ribbon.mgz``. Where the hemispheres' grey matter touches, CSF parts it."""
    ribbon = spatial(ribbon, "the ribbon")
    labels = _whole_numbers(ribbon)
    left, right = labels == _RIBBON["left grey"], labels == _RIBBON["right grey"]
    white = np.isin(labels, [_RIBBON["left white"], _RIBBON["right white"]])
    if np.any((labels != 0) & ~(left | right | white)) or not (white.any() and (left | right).any()):
        raise ValueError(
            f"the image is no FreeSurfer ribbon, whose labels are {_RIBBON}; give mri/ribbon.mgz, "
            "or name the labels in cortex.rim_from_labels"
        )
    grey = (left & ~ndimage.binary_dilation(right)) | (right & ~ndimage.binary_dilation(left))
    return as_rim(ribbon, np.ones(labels.shape, bool), white, grey)
