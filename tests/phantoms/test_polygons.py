import numpy as np
from scipy import special

from mesolib.phantoms import polygons
from mesolib.physics import kspace


def test_the_tissues_fill_the_ellipse_once():
    points, cells, tissue = polygons.brain_slice()
    signal = kspace.sample(points, cells, np.ones(tissue.size), kspace.Grid(200, 10))
    q = 2 * np.pi * np.hypot(70 * signal.kx, 85 * signal.ky).values + 1e-12
    np.testing.assert_allclose(signal / (np.pi * 70 * 85), 2 * special.j1(q) / q, atol=2e-4)
