"""The vessel simulator beside the same walk in vectorised NumPy, and against the static-dephasing limit."""

from functools import partial

import numba
import numpy as np
from _measure import best_time, show

from mesolib.physics import _walk, relaxation, vessels

RADII, TE, FIELD, WALKERS, SETS = (2.0, 4.0, 8.0), 50.0, 7.0, 65536, 16


def baseline(radius: float, seed: int = 0) -> tuple[float, float]:
    """SE rate and its error, with the simulator's starting points, steps and estimator, over all walkers at once."""
    spread = TE / radius**2
    (u, v), area, tilt, _ = _walk.scatter(SETS, WALKERS // SETS, spread, seed)
    steps = int(_walk.step_counts(np.array([0.5, 1]), spread, 1).sum())
    rng, reach = np.random.default_rng(seed), np.sqrt(6 * spread / steps)
    field, phase = (u * u - v * v) / (u * u + v * v) ** 2, np.zeros(WALKERS)
    for step in range(steps):
        u, v = u + rng.uniform(-reach, reach, WALKERS), v + rng.uniform(-reach, reach, WALKERS)
        mirror = np.maximum(2 / np.sqrt(u * u + v * v) - 1, 1)
        u, v = u * mirror, v * mirror
        before, field = field, (u * u - v * v) / (u * u + v * v) ** 2
        phase += (before + field) * (0.5 if step < steps // 2 else -0.5)
    shift = relaxation.frequency_shift(FIELD, relaxation.blood_susceptibility(0.6))
    lost = area * (1 - np.cos(phase * tilt * shift * TE / 1000 / steps))
    rates = 0.02 * lost.reshape(SETS, -1).mean(1) / (TE / 1000)
    return rates.mean(), rates.std(ddof=1) / np.sqrt(SETS)


def ours(radius: float, seed: int = 0) -> tuple[float, float]:
    result = vessels.simulate(radius, TE, FIELD, "SE", walkers=WALKERS, seed=seed)
    return result.rate.item(), result.rate_error.item()


if __name__ == "__main__":
    print(f"Spin echo, {TE:g} ms, {FIELD:g} T, {WALKERS} walkers; rates and errors pooled over 8 seeds")
    seconds = {baseline: 0.0, ours: 0.0}
    for radius in RADII:
        for name, walk in {"NumPy, one thread": baseline, f"mesolib, {numba.get_num_threads()} threads": ours}.items():
            rates, errors = np.transpose([walk(radius, seed) for seed in range(8)])
            seconds[walk] += (time := best_time(partial(walk, radius), repeat=5))
            show(f"{radius:g} µm: {name}", f"{time:.3f} s, {rates.mean():.3f} ± {np.sqrt(np.mean(errors**2)):.3f} /s")
    gain = seconds[baseline] / seconds[ours]
    show("All radii, at equal error (same walkers and steps)", f"{gain:.1f} times NumPy", "at least 10", gain >= 10)

    signal = vessels.simulate(300, [40, 80], FIELD).signal.values.ravel()
    error = abs(np.log(signal[0] / signal[1]) / 0.04 / vessels.static_rate(FIELD) - 1)
    show("Static-dephasing limit, 300 µm radius", f"off by {error:.2%}", "within 3%", error <= 0.03)
