"""Objects made of polygons, for `mesolib.physics.kspace.sample`."""

import numpy as np
import xarray as xr

__all__ = ["brain_slice"]


def brain_slice() -> tuple[np.ndarray, list[np.ndarray], xr.DataArray]:
    """A cartoon of an axial slice, 140 by 170 mm: CSF around folded grey and white matter, and two ventricles.

    Returns
    -------
    Points in mm, the corners of each cell, and each cell's tissue (over ``cell``). The cells do not overlap.
    """
    angle = np.linspace(0, 2 * np.pi, 240, endpoint=False)
    circle = np.column_stack([np.sin(angle), np.cos(angle)])
    sulci = (0.5 + 0.5 * np.cos(12 * angle))[:, None]
    outlines = [
        circle * (70, 85),
        circle * (np.array([66, 81]) - 16 * sulci**6),
        circle * (np.array([60, 75]) - 19 * sulci**1.5),
        circle[::6] * (5, 20) + (-9, 4),
        circle[::6] * (4, 16) + (9, 6),
    ]
    stops = np.cumsum([len(outline) for outline in outlines])
    skull, pial, white, left, right = np.split(np.arange(stops[-1]), stops[:-1])
    cells = [_with_holes(skull, pial), _with_holes(pial, white), _with_holes(white, left, right), left, right]
    tissue = xr.DataArray(["CSF", "grey matter", "white matter", "CSF", "CSF"], dims="cell")
    return np.vstack(outlines), cells, tissue


def _with_holes(outer: np.ndarray, *holes: np.ndarray) -> np.ndarray:
    """One polygon that goes to each hole, round it backwards, and home along the same seam."""
    return np.concatenate([outer, *(np.r_[outer[0], hole[0], hole[::-1]] for hole in holes), outer[:1]])
