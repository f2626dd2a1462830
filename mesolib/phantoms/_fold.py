"""The cross-section of a corrugated sheet of cortex."""

import numpy as np
from scipy import spatial


class Fold:
    """A sine-generated curve in the x-z plane, sampled along its length, with a bank through the origin."""

    def __init__(self, size: float, thickness: float, period: float, steepness: float) -> None:
        angle, wave, step = np.radians(steepness), 2 * np.pi / period, 0.005
        if angle * wave * thickness / 2 >= 1 or not 0 <= steepness < 120:
            raise ValueError("the sheet would fold through itself; lengthen the period or lower the steepness")
        half = round((size / 2 + period) / step)
        self.length = np.arange(-half, half + 1) * step
        self.slope = angle * np.cos(wave * self.length)
        self.curvature = angle * wave * np.sin(wave * self.length)
        tangent = np.exp(1j * self.slope)
        points = (np.cumsum(tangent) - tangent / 2) * step
        self.points, self.thickness = points - points[half], thickness
        used = self.points[np.abs(self.length) <= size / 2]
        self.extent = (np.ptp(used.real) + thickness, size, np.ptp(used.imag) + thickness + 4)
        self._tree = spatial.KDTree(np.column_stack([self.points.real, self.points.imag]))

    def locate(self, x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Length along the curve, equidistant depth and equi-volume depth; depths pass 0 and 1 outside the sheet."""
        nearest = self._tree.query(np.stack(np.broadcast_arrays(x, z), axis=-1))[1]
        height = ((x + 1j * z - self.points[nearest]) * np.exp(-1j * self.slope[nearest])).imag
        depth = height / self.thickness + 0.5
        arch = np.maximum(depth * (1 - depth), 0)
        return self.length[nearest], depth, depth - self.curvature[nearest] * self.thickness / 2 * arch

    def sideways(self, x: np.ndarray, z: np.ndarray, length: float) -> np.ndarray:
        """Distance from the curve's normal at `length`."""
        at = np.searchsorted(self.length, length)
        return ((x + 1j * z - self.points[at]) * np.exp(-1j * self.slope[at])).real
