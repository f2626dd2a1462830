"""The T2* fit on a volume of Gulban et al.'s size, beside tedana's log-linear fit (``pip install tedana``)."""

import importlib.util
from functools import partial

import numpy as np
import xarray as xr
from _measure import best_time, peak_memory, show

from mesolib import io, relaxometry

TE = np.array([3.83, 8.20, 12.57, 16.94, 21.31, 25.68])
PAPER = (576, 576, 104)
WHOLE_BRAIN = (576, 576, 480)  # the same field of view, and 168 mm of slices at 0.35 mm


def noisy_slice(shape: tuple[int, int, int]) -> np.ndarray:
    """A disc of tissue in air, with Rician noise at SNR 20."""
    rng = np.random.default_rng(0)
    head = np.hypot(*np.meshgrid(*(np.linspace(-1, 1, n) for n in shape[:2]), indexing="ij")) < 0.9
    signal = 1000 * head[..., None] * np.exp(-TE / rng.uniform(15, 60, (*shape[:2], 1)))
    return np.hypot(rng.normal(signal, 50), rng.normal(0, 50, signal.shape)).astype(np.float32)


def scan(shape: tuple[int, int, int]) -> xr.DataArray:
    """Copies of that slice, in memory in the order of a NIfTI file."""
    values = np.empty((*shape, len(TE)), np.float32, order="F")
    values[...] = np.asfortranarray(noisy_slice(shape))[:, :, None]
    return io.volume(values, voxel_size=0.35, te=TE)


def fit(shape: tuple[int, int, int]) -> None:
    relaxometry.fit_t2star(scan(shape))


def lazy_scan(shape: tuple[int, int, int]) -> xr.DataArray:
    """The same, made a slab at a time as from a file."""
    import dask.array

    slab = scan((*shape[:2], 8)).values
    chunks = ((shape[0],), (shape[1],), (8,) * (shape[2] // 8), (len(TE),))
    values = dask.array.map_blocks(lambda: slab.copy(order="F"), chunks=chunks, meta=slab[:0, :0, :0, :0])
    return io.volume(values, voxel_size=0.35, te=TE)


def main() -> None:
    echoes = scan(PAPER)
    times = {
        method: best_time(partial(relaxometry.fit_t2star, echoes, method), repeat=1 if method == "nonlinear" else 3)
        for method in ("weighted", "loglinear", "nonlinear")
    }
    if importlib.util.find_spec("tedana"):
        from tedana.decay import fit_loglinear

        # Its own layout, ready made: (voxel, echo, time), all echoes marked as good.
        samples = np.ascontiguousarray(echoes.values.reshape(-1, len(TE), 1, order="F"))
        baseline = best_time(partial(fit_loglinear, samples, TE, np.full(len(samples), len(TE)), False), repeat=1)
        del samples
        show("tedana.decay.fit_loglinear, 576 × 576 × 104 × 6", f"{baseline:.2f} s")
        for method, target in (("weighted", 5), ("loglinear", 5), ("nonlinear", None)):
            ratio = baseline / times[method]
            goal = ("≥ 5 × tedana's speed", ratio >= target) if target else ()
            show(f"fit_t2star, {method}", f"{times[method]:.2f} s, {ratio:.1f} × tedana's speed", *goal)
    else:
        for method, seconds in times.items():
            show(f"fit_t2star, {method}", f"{seconds:.2f} s", "install tedana to compare")

    size = echoes.nbytes / 1e6
    del echoes
    peak = peak_memory(fit, PAPER)
    show(
        "peak memory, with input and interpreter", f"{peak:.0f} MB, {peak / size:.2f} × input", "< 2 ×", peak < 2 * size
    )
    peak = peak_memory(fit, WHOLE_BRAIN)
    show("peak memory, whole brain (576 × 576 × 480 × 6)", f"{peak:.0f} MB", "< 8000 MB", peak < 8000)

    tenth = best_time(partial(relaxometry.fit_t2star, scan((576, 576, 10))))
    growth = times["weighted"] / tenth / 10.4
    show("time a voxel, the paper's volume over a tenth of it", f"{growth:.2f}", "< 1.3", growth < 1.3)
    # Ten times the paper's volume is 8 GB, so it streams through dask, as does its baseline.
    usual, large = (
        best_time(lambda shape=shape: relaxometry.fit_t2star(lazy_scan(shape)).t2star.count().compute(), repeat=1)
        for shape in (PAPER, (576, 576, 1040))
    )
    growth = large / usual / 10
    show(
        "time a voxel, ten times the paper's volume over one (dask)",
        f"{growth:.2f} ({large:.1f} s)",
        "< 1.3",
        growth < 1.3,
    )


if __name__ == "__main__":
    main()
