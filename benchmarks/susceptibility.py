"""TV inversion of a series the size of Chen et al.'s 7 T run, and the forward model beside qsm-forward's.

The baseline is the same split Bregman iteration on the same padded grid, written plainly: float64, NumPy's complex
FFTs, one thread, a cold start. It is timed on one volume, and stopped once it is as near the converged solution as
ours. The error from the true source cannot set the stop: the source is mostly zero, so the blurred first iterate
scores best of all.
"""

import time
from collections.abc import Iterator

import numpy as np
import xarray as xr
from _measure import peak_memory, show
from scipy import fft

from mesolib import io, qsm, timeseries

SHAPE, VOXEL, VOLUMES = (234, 234, 24), np.array([0.5, 0.5, 1.2]), 50
ON = 4  # a volume at the height of the response


def series() -> tuple[xr.DataArray, np.ndarray]:
    """The field of three responding balls with noise (SNR 20 at 7 T), known in every voxel, and χ in volume ON."""
    x, y, z = np.ix_(*((np.arange(n) - n / 2) * step for n, step in zip(SHAPE, VOXEL, strict=True)))
    balls = [(-25, 5, 2, 6, -0.02), (20, -15, -3, 8, -0.01), (5, 30, 0, 4, 0.03)]
    source = sum(chi * ((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 < radius**2) for a, b, c, radius, chi in balls)
    pattern = qsm.forward_field(io.volume(source, VOXEL)).values
    task = timeseries.regressor(timeseries.block_events(15, 150, start=0), 3.0 * np.arange(VOLUMES))
    task = task - task.mean()
    fields = np.random.default_rng(0).standard_normal((VOLUMES, *SHAPE), np.float32)
    for field, level in zip(fields, task.values, strict=True):
        field *= 1 / 20 / qsm.radians_per_ppm(7, 29)
        field += level * pattern
    return io.volume(np.moveaxis(fields, 0, -1), VOXEL, time=task.time), source * float(task[ON])


def invert_series() -> None:
    qsm.invert(series()[0])


def plain_split_bregman(
    field: np.ndarray, weight: float, gradient_penalty: float = 0.05, field_penalty: float = 0.35
) -> Iterator[np.ndarray]:
    """Yield χ after each iteration."""
    shape = [fft.next_fast_len(n + 12, real=True) for n in SHAPE]
    padding = [(0, full - n) for full, n in zip(shape, SHAPE, strict=True)]
    field, known = np.pad(field.astype(float), padding), np.pad(np.ones(SHAPE), padding)
    k = np.meshgrid(*(np.fft.fftfreq(n, step) for n, step in zip(shape, VOXEL, strict=True)), indexing="ij")
    kernel = 1 / 3 - k[2] ** 2 / np.maximum(sum(part**2 for part in k), 1e-30)
    scale = VOXEL.prod() ** (1 / 3) / VOXEL
    laplacian = sum((2 * s * np.sin(np.pi * part * step)) ** 2 for s, part, step in zip(scale, k, VOXEL, strict=True))
    system = gradient_penalty * laplacian + field_penalty * kernel**2
    system[0, 0, 0] = np.inf
    split, bregman = np.zeros((2, 3, *shape))
    model, model_bregman = field.copy(), np.zeros(shape)
    while True:
        target = split - bregman
        divergence = sum(scale[axis] * (np.roll(target[axis], 1, axis) - target[axis]) for axis in range(3))
        spectrum = gradient_penalty * np.fft.fftn(divergence) + field_penalty * kernel * np.fft.fftn(
            model - model_bregman
        )
        spectrum /= system
        chi, modelled = np.fft.ifftn(spectrum).real, np.fft.ifftn(kernel * spectrum).real
        total = np.stack([scale[axis] * (np.roll(chi, -1, axis) - chi) for axis in range(3)]) + bregman
        split = np.sign(total) * np.maximum(np.abs(total) - weight / gradient_penalty, 0)
        bregman = total - split
        model = (known * field + field_penalty * (modelled + model_bregman)) / (known + field_penalty)
        model_bregman += modelled - model
        yield chi[: SHAPE[0], : SHAPE[1], : SHAPE[2]]


def compare_forward_models() -> None:
    import qsm_forward

    x, y, z = np.ix_(*[np.arange(64) - 31.5] * 3)
    chi = np.exp(-((x - 5) ** 2 + y**2 + z**2 / 2) / 30) - np.exp(-((x + 8) ** 2 + (y - 3) ** 2 + z**2) / 40)
    ours, theirs = qsm.forward_field(io.volume(chi, 1.0)).values, qsm_forward.generate_field(chi)
    difference = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
    show("Forward field of smooth sources, against qsm-forward", f"{difference:.2%} RMS", "under 2%", difference < 0.02)


def main() -> None:
    fields, truth = series()
    qsm.invert(fields[:8, :8, :8, :2])  # compile
    start, cpu = time.perf_counter(), time.process_time()
    chi = qsm.invert(fields)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    show("TV inversion, 234 x 234 x 24 x 50", f"{seconds:.0f} s ({cpu:.0f} s of CPU)", "under 60 s", seconds < 60)

    pair = fields.isel(time=[ON, ON])  # still a series, so that it poses the same problem
    solution = qsm.invert(pair, regularisation=chi.regularisation, tolerance=0.001).values[..., 0]
    ours, start = chi.values[..., ON], time.perf_counter()
    distance = np.std(ours - solution)
    for count, theirs in enumerate(plain_split_bregman(pair.values[..., 0], chi.regularisation), 1):
        if np.std(theirs - solution) <= distance or count == 100:
            break
    ratio = (time.perf_counter() - start) * VOLUMES / seconds
    show("Speed over plain float64 NumPy at equal error", f"{ratio:.1f} times", "at least 3 times", ratio >= 3)
    show("  iterations: ours at most, and the baseline's", f"{chi.iterations} and {count}")
    errors = [1000 * np.std(estimate - truth) for estimate in (ours, theirs)]
    show("  RMS error from the true source: ours, and the baseline's", f"{errors[0]:.2f} and {errors[1]:.2f} ppb")
    del fields, chi, ours
    megabytes = peak_memory(invert_series)
    show("Peak memory, input and result included", f"{megabytes:.0f} MB", "under 2000 MB", megabytes < 2000)
    compare_forward_models()


if __name__ == "__main__":
    main()
