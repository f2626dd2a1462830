"""The inversion of one wave field, on plain arrays ordered (in plane, in plane, slice, component)."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mesolib.elastography._kernels import correlate, median_filter

_REGULARISATION = 1e-6
_FIRST = np.array([-0.5, 0, 0.5])
_SECOND = np.array([1.0, -2, 1])
# With these weights across it, a central difference errs equally in all directions: a gradient keeps zero curl.
_ACROSS = np.array([1, 4, 1]) / 6


def quartic(radius: float) -> np.ndarray:
    """Weights ``(1 - (j / radius)²)²`` of unit sum, with the radius in voxels; 3 gives five taps."""
    radius = max(radius, 1.0)
    reach = int(np.ceil(radius - 1e-3)) - 1
    weights = (1 - (np.arange(-reach, reach + 1) / radius) ** 2) ** 2
    return weights / weights.sum()


class Inversion:
    """Direct inversion of ``G ∇²c = -ρω² c`` for the curl ``c``.

    The curl and its Laplacian are taken only where their stencils lie in the mask, and both are then smoothed with the
    same weights. Inside, that equals smoothing the curl first. At the edge it keeps the equation true, where a
    truncated kernel before the Laplacian would make tissue look soft.

    Parameters
    ----------
    mask
        Voxels with data.
    spacing, radii
        Signed voxel size in m and radius of the quartic kernel in voxels, for two axes (slice-wise) or three.
    """

    def __init__(self, mask: np.ndarray, spacing: Sequence[float], radii: Sequence[float]) -> None:
        self.mask, self.spacing, self.axes = mask, [float(step) for step in spacing], range(len(spacing))
        self.kernels = [quartic(radius) for radius in radii]
        self.depth = len(spacing) - 2
        cube = np.ones((3, 3, 1 + 2 * self.depth), bool)
        cross = ndimage.generate_binary_structure(3, 1)[:, :, 1 - self.depth : 2 + self.depth]
        self.measured = ndimage.binary_erosion(ndimage.binary_erosion(mask, cube), cross)
        if not self.measured.any():
            raise ValueError("the tissue is nowhere five voxels across, as the derivatives need; check the mask")
        cover = self._smooth(self.measured.astype(np.float32))
        # Tapering towards the edge keeps the noise of second differences from being cut off, and so left uncancelled.
        self.weight = self.measured * np.clip(2 * cover / cover.max() - 1, 0.05, 1)
        self.noise_moments = self._noise_moments()

    def _smooth(self, values: np.ndarray) -> np.ndarray:
        for axis, kernel in enumerate(self.kernels):
            values = correlate(values, kernel, axis)
        return values

    def _derivative(self, values: np.ndarray, along: int) -> np.ndarray:
        if along not in self.axes:
            return np.zeros_like(values)
        for axis in self.axes:
            values = correlate(values, _FIRST / self.spacing[axis] if axis == along else _ACROSS, axis)
        return values

    def _noise_moments(self) -> list[float]:
        """Mean 0th, 2nd and 4th power of the wavenumber of white noise, after the curl and the smoothing."""
        angles = np.meshgrid(*[(np.arange(48) + 0.5) * np.pi / 48] * len(self.spacing), indexing="ij", sparse=True)
        power, gradient, squared = np.ones(()), np.zeros(()), np.zeros(())
        for angle, kernel, step in zip(angles, self.kernels, self.spacing, strict=True):
            across = (2 + np.cos(angle)) / 3
            power = (
                power * (np.cos(angle[..., None] * (np.arange(kernel.size) - kernel.size // 2)) @ kernel * across) ** 2
            )
            gradient = gradient + (np.sin(angle) / step / across) ** 2
            squared = squared + (2 - 2 * np.cos(angle)) / step**2
        return [float(np.average(squared**order, weights=power * gradient)) for order in range(3)]

    def __call__(self, waves: np.ndarray, inertia: float, correct: bool) -> tuple[np.ndarray, np.ndarray]:
        """The complex modulus in Pa, given ``inertia`` = ρω², and the share of noise in the curvature of the waves."""
        parts = [np.where(self.mask, waves[..., axis], 0) for axis in range(3)]
        curl = np.stack(
            [self._derivative(parts[k], j) - self._derivative(parts[j], k) for j, k in ((1, 2), (2, 0), (0, 1))], -1
        )
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            curl *= 1 / abs(curl[self.measured]).max()
            weight = self.weight[..., None]
            smooth = self._smooth(weight * curl)
            power = np.vecdot(smooth, smooth).real
            local_power = self._smooth(power)
            # The paper's regularisation has no stated unit. Against the local power, it ignores the image's scale.
            scale = 1 / (power + _REGULARISATION * local_power)
            curvature, wavenumber2 = np.zeros_like(smooth), np.zeros_like(parts[0])
            for axis, step in enumerate(self.spacing):
                second = self._smooth(weight * correlate(curl, -_SECOND, axis))
                # Weighting each component's 1/G by its squared amplitude is this one ratio of sums.
                ratio = np.vecdot(smooth, second) * scale
                wavenumber2 += (_undo_differencing(ratio) if correct else ratio) * step**-2
                curvature += second * step**-2
            modulus = inertia / wavenumber2
            share = self._noise_share(smooth, curvature, local_power)
        storage, loss = (
            median_filter(part.astype(np.float32), self.mask, self.depth) for part in (modulus.real, modulus.imag)
        )
        return storage + 1j * loss, np.where(self.mask, share, np.nan)

    def _noise_share(self, curl: np.ndarray, curvature: np.ndarray, power: np.ndarray) -> np.ndarray:
        """Take what one local wavenumber leaves unexplained for white noise, and find its part in the estimate."""
        wavenumber2 = self._smooth(np.vecdot(curl, curvature)) / power
        residual = self._smooth(np.vecdot(curvature, curvature).real) / power - abs(wavenumber2) ** 2
        _, second, fourth = self.noise_moments
        noise = residual / (fourth - 2 * wavenumber2.real * second + abs(wavenumber2) ** 2)
        return np.clip(noise * second / abs(wavenumber2), 0, 1)


def _undo_differencing(ratio: np.ndarray) -> np.ndarray:
    """``(kh)²`` from the ``4 sin²(kh/2)`` that a second difference measures, by its series; no wave exceeds 4."""
    bounded = ratio * (4 / np.maximum(abs(ratio), 4))
    return ratio * (1 + bounded * (1 / 12 + bounded * (1 / 90 + bounded * (1 / 560))))
