"""Time-harmonic shear waves in a heterogeneous, incompressible solid."""

import numpy as np
from scipy import fft
from scipy.sparse import linalg


def solve(modulus: np.ndarray, force: np.ndarray, spacing: np.ndarray, inertia: float) -> np.ndarray:
    """Solve ``∇·(G (∇u + ∇uᵀ)) - ∇p + ρω² u = -f`` with ``∇·u = 0`` in a periodic box.

    Derivatives are spectral, so the solution shares no stencil with an inversion. The pressure is projected out, and
    GMRES iterates on the scattering by the departure of ``G`` from its mean.

    Parameters
    ----------
    modulus, force
        Complex ``G`` in Pa over (x, y, z), with some loss, and ``f`` in N/m³ over (component, x, y, z).
    spacing, inertia
        Voxel size in m, and ρω².

    Returns
    -------
    Displacement in m, shaped like the force.
    """
    axes = [2 * np.pi * fft.fftfreq(count, step) for count, step in zip(modulus.shape, spacing, strict=True)]
    k = np.array(np.meshgrid(*axes, indexing="ij"), np.float32)
    squared = (k**2).sum(axis=0)
    direction = k / np.sqrt(np.where(squared > 0, squared, 1))
    green = (1 / (modulus.mean() * squared - inertia)).astype(np.complex64)
    contrast = (modulus - modulus.mean()).astype(np.complex64)

    def respond(source: np.ndarray) -> np.ndarray:
        return green * (source - direction * (direction * source).sum(axis=0))

    def unscattered(flat: np.ndarray) -> np.ndarray:
        u = flat.reshape(k.shape)
        source = np.zeros_like(u)
        for i, j in zip(*np.triu_indices(3), strict=True):
            stress = fft.fftn(contrast * fft.ifftn(k[i] * u[j] + k[j] * u[i]))
            source[i] -= k[j] * stress
            if i != j:
                source[j] -= k[i] * stress
        return (u - respond(source)).ravel()

    incident = respond(fft.fftn(force.astype(np.complex64), axes=(1, 2, 3))).ravel()
    size = np.linalg.norm(incident)
    operator = linalg.LinearOperator((incident.size,) * 2, unscattered, dtype=np.complex64)
    solution, failed = linalg.gmres(operator, incident / size, rtol=1e-4, restart=20, maxiter=20)
    if failed:
        raise ValueError("the wave solve did not converge; lower the contrast in stiffness or add loss")
    return fft.ifftn(size * solution.reshape(k.shape), axes=(1, 2, 3))
