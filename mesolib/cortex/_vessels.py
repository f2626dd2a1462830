"""Penetrating vessels, found as dark columns in a flattened patch."""

import numpy as np
import xarray as xr
from scipy import ndimage

from mesolib.cortex._patch import require_patch

_DEPTHS = 0.15, 0.65  # pial veins darken the outer quarter, and partial volumes a little more
_LEAST_CONTRAST = 0.02  # keeps a noise-free image from giving its rounding errors as vessels
_ROUNDNESS = 0.25  # least ratio of a spot's two curvatures; a vessel that runs along the surface has about 0


def detect_vessels(flat: xr.DataArray, *, diameter: float = 0.6, threshold: float = 4.5) -> xr.Dataset:
    """Round dark spots that persist through the middle depths of a flattened T2* or T2*-weighted image.

    Parameters
    ----------
    flat
        From `flatten_patch`; positive values.
    diameter
        The width in mm at half darkness that the filter is matched to. Blooming makes it larger than the vessel.
    threshold
        The least `score`: a spot's darkness in robust standard deviations of the filtered patch.

    Returns
    -------
    Over `vessel`, strongest first: position `u` and `v` (mm), `score`, `contrast` (percent below the surroundings,
    after filtering) and `span` (the share of depths at which the spot has at least half that contrast).
    """
    if not (diameter > 0 and threshold > 0):
        raise ValueError(f"diameter is {diameter} and threshold {threshold}; both must be positive")
    flat = require_patch(flat)
    known = flat.values > 0
    middle = (flat.depth.values >= _DEPTHS[0]) & (flat.depth.values <= _DEPTHS[1])
    if min(flat.shape[:2]) < 5 or not known[:, :, middle].any():
        raise ValueError("the patch is too small or has no positive values at middle depths; flatten a T2* map")
    spacing = np.array([float(flat[name][1] - flat[name][0]) for name in "uv"])
    sigma = diameter / np.sqrt(8 * np.log(2)) / spacing
    logarithm = np.log(np.where(known, flat.values, 1))

    def blur(image: np.ndarray, width: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(np.where(known, image, 0.0), (*width, 0), mode="constant")

    background = blur(logarithm, 5 * sigma) / np.maximum(blur(np.ones(known.shape), 5 * sigma), 1e-9)
    by_depth = blur(background - logarithm, sigma)
    darkness = by_depth[:, :, middle].mean(axis=2)
    inside = known[:, :, middle].mean(axis=2) > 0.5
    if not inside.any():
        raise ValueError("most middle depths of the patch have no value; check the image's coverage")
    typical = np.median(darkness[inside])
    score = (darkness - typical) / max(1.4826 * np.median(np.abs(darkness[inside] - typical)), 1e-9)

    (uu, uv), (_, vv) = (np.gradient(slope, *spacing) for slope in np.gradient(darkness, *spacing))
    mean, difference = -(uu + vv) / 2, np.hypot((uu - vv) / 2, uv)
    spot = (darkness == ndimage.maximum_filter(darkness, 2 * np.ceil(sigma).astype(int) + 1)) & inside
    spot &= (score > threshold) & (darkness > _LEAST_CONTRAST) & (mean - difference > _ROUNDNESS * (mean + difference))
    rows, columns = np.argwhere(spot)[np.argsort(-score[spot])].T
    peak = darkness[rows, columns]
    found = {
        "u": (flat.u.values[rows], "mm", "flat coordinate u"),
        "v": (flat.v.values[columns], "mm", "flat coordinate v"),
        "score": (score[rows, columns], "1", "darkness over noise"),
        "contrast": (-100 * np.expm1(-peak), "percent", "darkening"),
        "span": ((by_depth[rows, columns] > peak[:, None] / 2).mean(axis=1), "1", "share of depths darkened"),
    }
    return xr.Dataset(
        {name: ("vessel", data, {"units": units, "long_name": words}) for name, (data, units, words) in found.items()}
    )
