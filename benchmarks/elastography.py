"""Time, memory and accuracy of reconstructing the functional run of Lan et al. 2020: 128 × 128 × 12, 32 frames."""

import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from _measure import best_time, peak_memory, show

import mesolib
from mesolib import elastography, timeseries
from mesolib.phantoms import vibration


def reconstruct(folder: Path) -> xr.Dataset:
    """From 384 volumes of wrapped phase and of magnitude on disk to 32 elastograms."""
    magnitude = mesolib.load(folder / "magnitude.nii").mean("time", skipna=False)
    phase = mesolib.load(folder / "phase.nii")
    return elastography.reconstruct(phase, elastography.Protocol(), elastography.tissue_mask(phase, magnitude))


def false_positives(head: xr.Dataset, seed: int) -> float:
    """Share of voxels whose stiffness is active at p < 0.001 in a run with BOLD alone."""
    events, volumes = vibration.paradigm(24)
    phase = vibration.scan(head, events, volumes, gain=0, seed=seed).phase
    stiffness = elastography.reconstruct(phase, elastography.Protocol(), head.tissue).stiffness
    fit = elastography.activation(stiffness, events, timeseries.exponential(12.1))
    return float(fit.active.sum() / fit.t.count())


def main() -> None:
    head = vibration.brain()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for kind, image in vibration.scan(head, *vibration.paradigm(24)).items():
            mesolib.save(image, folder / f"{kind}.nii")
        seconds = best_time(lambda: reconstruct(folder), repeat=2)
        show("128 × 128 × 12 × 32 frames, files to elastograms", f"{seconds:.1f} s", "under 10 s", seconds < 10)
        megabytes = peak_memory(reconstruct, folder)
        show("  peak memory, interpreter and input included", f"{megabytes:.0f} MB", "under 1000 MB", megabytes < 1000)
        start = time.process_time()
        first = reconstruct(folder).stiffness.isel(time=0)
        show("  processor time, all threads", f"{time.process_time() - start:.1f} s")
    error = float(abs(first / abs(head.modulus.sel(state="rest")) - 1).median())
    show("  median error of one frame against the phantom's |G*|", f"{error:.1%}")
    slab = vibration.occipital(head).isel(z=slice(2, 10))
    rates = np.array([false_positives(slab, seed) for seed in range(100, 124)])
    measured = f"{rates.mean():.5f} ± {rates.std(ddof=1) / np.sqrt(rates.size):.5f}"
    show("False-positive rate in 24 runs with BOLD alone", measured, "nominally 0.001")


if __name__ == "__main__":
    main()
