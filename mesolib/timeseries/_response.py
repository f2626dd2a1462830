"""Response functions as sums of gamma densities, whose integrals have closed forms."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


@dataclass(frozen=True)
class Response:
    """An impulse response of unit area, so that a long block rises to 1.

    Attributes
    ----------
    terms
        ``(weight, shape, scale in s)`` of each gamma density. No terms means an instant response.
    """

    terms: tuple[tuple[float, float, float], ...]

    def __post_init__(self) -> None:
        if not all(0 < shape < np.inf and 0 < scale < np.inf for _, shape, scale in self.terms):
            raise ValueError("the shape and the time constant of a response must be positive")

    def impulse(self, time: ArrayLike) -> np.ndarray:
        """Response in 1/s at ``time`` seconds after a brief stimulus."""
        if not self.terms:
            raise ValueError("an instant response has no finite impulse response; use step()")
        time = np.asarray(time, float)
        after = np.maximum(time, 0)
        total = np.zeros_like(time)
        for weight, shape, scale in self.terms:
            log_density = special.xlogy(shape - 1, after / scale) - after / scale - special.gammaln(shape)
            total = total + weight / scale * np.exp(log_density)
        return np.where(time >= 0, total, 0.0)

    def step(self, time: ArrayLike) -> np.ndarray:
        """Response at ``time`` seconds after a stimulus is switched on."""
        time = np.asarray(time, float)
        if not self.terms:
            return (time >= 0).astype(float)
        after = np.maximum(time, 0)
        return np.sum([weight * special.gammainc(shape, after / scale) for weight, shape, scale in self.terms], axis=0)

    def ramp(self, time: ArrayLike) -> np.ndarray:
        """Integral of `step` up to ``time``, in s."""
        after = np.maximum(np.asarray(time, float), 0)
        lags = [w * shape * scale * special.gammainc(shape + 1, after / scale) for w, shape, scale in self.terms]
        return after * self.step(after) - np.sum(lags, axis=0)


def canonical() -> Response:
    """The double-gamma haemodynamic response of SPM and FSL: shapes 6 and 16, the undershoot a sixth as large."""
    return Response(((6 / 5, 6.0, 1.0), (-1 / 5, 16.0, 1.0)))


def gamma(shape: float, scale: float = 1.0) -> Response:
    """A gamma variate ``t**(shape - 1) * exp(-t / scale)``, with ``scale`` in s; its mean lag is their product."""
    return Response(((1.0, float(shape), float(scale)),))


def exponential(tau: float) -> Response:
    """A first-order decay ``exp(-t / tau)``, with ``tau`` in s."""
    return gamma(1.0, tau)


def boxcar() -> Response:
    """An instant response: the regressor is the stimulus itself."""
    return Response(())
