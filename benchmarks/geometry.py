"""Accuracy, time and memory of cortical depth and flattening. Needs about 7 GB for the whole brain."""

import sys
import time
import warnings

import numpy as np
import xarray as xr
from _measure import best_time, peak_memory, show
from scipy import linalg, ndimage

import mesolib
from mesolib import cortex, datasets, io
from mesolib.phantoms import cortex as phantoms

warnings.simplefilter("ignore", UserWarning)  # real rims have stray voxels
RIM = "laynii/sc_rim.nii.gz"


def accuracy() -> None:
    print("Baselines, as measured with LayNii: depth error 0.032 at 0.2 mm; flat error 0.83 mm on the slab")
    for size, most in (0.35, 0.025), ((0.2, 0.2, 0.4), 0.02), (0.2, 0.016), (0.1, 0.016):
        for shape in "sphere", "cylinder":
            shell = phantoms.shell(size, shape=shape)
            measured = cortex.measure_depth(shell.rim)
            depth = float(abs(measured.equivolume - shell.equivolume).mean())
            thickness = float(abs(measured.thickness - 2.5).mean())
            text, met = f"{depth:.4f}, {thickness:.3f} mm", depth <= most and thickness <= 0.1
            show(f"mean depth and thickness error, {shape}, {size} mm", text, f"{most}, 0.1 mm", met)
    for build in phantoms.slab, phantoms.corrugated:
        sheet = build(0.25)
        disc = cortex.flat_coordinates(sheet.rim, sheet.origin, 15)
        ours, true = (np.column_stack([d[name].values[disc.u.notnull()] for name in "uv"]) for d in (disc, sheet))
        ours, true = ours - ours.mean(axis=0), true - true.mean(axis=0)
        error = np.linalg.norm(ours @ linalg.orthogonal_procrustes(ours, true)[0] - true) / np.sqrt(len(true))
        show(f"RMS flat error, {build.__name__}, 0.25 mm, radius 15 mm", f"{error:.3f} mm", "under 0.2 mm", error < 0.2)


def measure_real_rim() -> None:
    cortex.measure_depth(mesolib.load(datasets.fetch(RIM)))


def real_rim() -> None:
    rim = mesolib.load(datasets.fetch(RIM))
    labels, spacing = rim.values, io.voxel_size(rim)
    depth = cortex.measure_depth(rim).equivolume
    shares = cortex.depth_profile(depth, depth)["count"] / depth.count()
    low, high = float(shares.min()), float(shares.max())
    show(
        "grey matter in each tenth of depth, sc_rim",
        f"{low:.1%} to {high:.1%}",
        "7% to 13%",
        0.07 <= low <= high <= 0.13,
    )
    baseline = best_time(lambda: [ndimage.distance_transform_edt(labels != side, spacing) for side in (1, 2)])
    ours = best_time(lambda: cortex.measure_depth(rim))
    text = f"{ours:.2f} s / {baseline:.2f} s = {ours / baseline:.2f}"
    show("measure_depth / two distance transforms (LayNii: 4), sc_rim", text, "at most 0.8", ours <= 0.8 * baseline)
    memory = peak_memory(measure_real_rim)
    show("peak memory of the process (LayNii: 970 MB), sc_rim", f"{memory:.0f} MB", "at most 485 MB", memory <= 485)
    five, ten = (time_copies(rim, rows) for rows in (1, 2))
    show("time for ten copies of sc_rim / time for one", f"{ten / ours:.1f}", "about 10 (at most 13)", ten <= 13 * ours)
    show("time for ten copies / time for five", f"{ten / five:.1f}", "about 2 (at most 2.6)", ten <= 2.6 * five)


def time_copies(rim: xr.DataArray, rows: int) -> float:
    tiled = io.volume(np.asfortranarray(np.tile(rim.values, (5, rows, 1))), voxel_size=io.voxel_size(rim))
    return best_time(lambda: cortex.measure_depth(tiled), repeat=2)


def brain_rim(voxel_size: float) -> xr.DataArray:
    """The MNI152 template in its whole field of view, as a float32 rim with 2 mm of CSF around the brain."""
    from nilearn import datasets as templates

    maps = templates.load_mni152_gm_template(), templates.load_mni152_wm_template()
    coarse = cortex.rim_from_probabilities(
        *(io.volume(m.get_fdata(dtype=np.float32), voxel_size=1) for m in maps)
    ).values
    coarse[~ndimage.binary_dilation(coarse > 1, iterations=2)] = 0
    index = [np.arange(0, count, voxel_size).astype(int) for count in coarse.shape]
    return io.volume(coarse.astype(np.float32)[np.ix_(*index)], voxel_size=voxel_size)


def measure_brain(voxel_size: float) -> None:
    rim, start = brain_rim(voxel_size), time.perf_counter()
    cortex.measure_depth(rim)
    show(f"whole brain at {voxel_size} mm, {rim.size / 1e6:.0f} million voxels", f"{time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    accuracy()
    try:
        real_rim()
    except datasets.Unavailable as error:
        print(f"Skipped: {error}")
    size = float(sys.argv[1]) if sys.argv[1:] else 0.35  # mm; a coarser one suits a small machine
    peak = peak_memory(measure_brain, size) / 1000
    show(
        "its peak memory, with the input and all outputs",
        f"{peak:.1f} GB",
        "8 GB at 0.35 mm",
        peak <= 8 if size <= 0.35 else None,
    )
