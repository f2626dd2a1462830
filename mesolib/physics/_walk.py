"""Water diffusing around one impermeable cylinder. Lengths are in radii.

Along a path the field is one pattern, cos 2φ / r², times a factor that holds the field strength, the susceptibility
and the vessel's angle. The walk records the pattern's time integral, so one walk serves every value of that factor.
"""

from typing import NamedTuple

import numba
import numpy as np

from mesolib.physics import dipole

LANES = 64  # walkers that share the processor's vector instructions
_LONGEST_STEP = 0.2  # radii, root mean square along one axis
_FEWEST_STEPS = 48  # up to any recorded time
_FAR, _FARTHEST = 256.0, 1e7  # r²: starting points thin out beyond the first and end at the second
_PLASTIC = 1.324717957244746  # root of x³ = x + 1, whose inverse powers spread points evenly over a square

_field = numba.njit(inline="always", error_model="numpy")(dipole.cylinder_field)


class Walkers(NamedTuple):
    """Where walkers start and what each stands for."""

    position: np.ndarray  # (2, walker)
    area: np.ndarray  # of tissue, in cross-sections of the vessel; its mean weighs a sum over the plane
    tilt: np.ndarray  # sin² of a random angle between the vessel and the field
    state: np.ndarray  # (2, walker) of each walker's own random generator, so threads cannot change the result


def scatter(sets: int, count: int, spread: float, seed: int) -> Walkers:
    """Start independent sets of walkers on randomly shifted lattices, densest near the wall, where most is lost.

    ``spread`` (diffusion × time) says from how far away a walker may still reach the vessel.
    """
    rng = np.random.default_rng(seed)
    steps = np.array([1 / count, _PLASTIC**-1, _PLASTIC**-2])
    lattice = (rng.random((3, sets, 1)) + steps[:, None, None] * np.arange(count)).reshape(3, -1)
    beyond, azimuth, cosine = lattice - np.floor(lattice)
    scale = _FAR + 4 * spread
    near, far = np.log1p(scale), np.log1p(scale / _FARTHEST)
    squared = scale / np.expm1(far + (near - far) * beyond)
    across = np.sin(np.pi / 2 * azimuth) ** 2
    position = np.sqrt(squared * np.array([1 - across, across]))
    area = (near - far) * squared * (squared + scale) / scale
    return Walkers(position, area, 1 - cosine**2, rng.integers(1, 2**64, (2, sets * count), np.uint64))


def step_counts(times: np.ndarray, diffusion: float, horizon: float = 0.0) -> np.ndarray:
    """Steps up to each of the rising ``times`` from the one before; ``diffusion`` is in radii² per unit of time.

    Times below ``horizon`` are stepped no more finely than it.
    """
    if diffusion == 0:
        return np.ones(times.size, np.int64)
    longest = np.minimum(np.maximum(times, horizon) / _FEWEST_STEPS, _LONGEST_STEP**2 / (2 * diffusion))
    return np.ceil(np.diff(times, prepend=0) / longest).astype(np.int64)


@numba.njit(cache=True, parallel=True, fastmath=True, error_model="numpy")
def integrate(
    position: np.ndarray, state: np.ndarray, times: np.ndarray, steps: np.ndarray, diffusion: float
) -> np.ndarray:
    """Integral of the field pattern along each path from zero to each of the rising ``times``, as (time, walker)."""
    count = position.shape[1]
    integral = np.empty((times.size, count))
    for block in numba.prange(count // LANES):
        lanes = slice(block * LANES, (block + 1) * LANES)
        u, v = position[0, lanes].copy(), position[1, lanes].copy()
        first, second = state[0, lanes].copy(), state[1, lanes].copy()
        total, field = np.zeros(LANES), np.empty(LANES)
        for i in range(LANES):
            field[i] = _field(u[i], v[i], 1.0, np.pi / 2, 2.0)
        for segment in range(times.size):
            dt = (times[segment] - (times[segment - 1] if segment else 0.0)) / steps[segment]
            reach = np.sqrt(6 * diffusion * dt) / 2**31  # uniform steps with variance 2 D dt
            for _ in range(steps[segment]):
                for i in range(LANES):
                    a, b = first[i], second[i]  # xoroshiro128+ (Blackman and Vigna)
                    bits = a + b
                    b ^= a
                    first[i] = ((a << np.uint64(24)) | (a >> np.uint64(40))) ^ b ^ (b << np.uint64(16))
                    second[i] = (b << np.uint64(37)) | (b >> np.uint64(27))
                    x = u[i] + reach * np.int32(bits >> np.uint64(32))
                    y = v[i] + reach * np.int32(bits)
                    mirror = max(2 / np.sqrt(np.float32(x * x + y * y)) - 1, 1.0)  # inside the wall, r becomes 2 − r
                    u[i], v[i] = x * mirror, y * mirror
                for i in range(LANES):  # a loop of its own, so that its division need not wait for the mirror's
                    now = _field(u[i], v[i], 1.0, np.pi / 2, 2.0)
                    total[i] += (field[i] + now) * dt / 2
                    field[i] = now
            for i in range(LANES):
                integral[segment, block * LANES + i] = total[i]
    return integral
