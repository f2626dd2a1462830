import numba
import numpy as np
import pytest
from scipy import fft, integrate

from mesolib.physics import dipole


@pytest.mark.parametrize("angle", [0.0, 0.6, np.pi / 2])
def test_a_cylinder_is_a_row_of_spheres_from_outside(angle):
    u, v = 2.0, 1.3

    def sphere_at(w):  # a unit sphere holds the volume of 4/3 of a length of unit cylinder
        along = u * np.sin(angle) + w * np.cos(angle)
        return 0.75 * dipole.sphere_field(along, np.sqrt(u**2 + v**2 + w**2 - along**2), 1.0, 0.4)

    row = integrate.quad(sphere_at, -np.inf, np.inf)[0]
    assert dipole.cylinder_field(u, v, 1.0, angle, 0.4) == pytest.approx(row, abs=1e-8)


def test_the_cylinder_compiles_and_is_finite_on_its_axis():
    compiled = numba.njit(dipole.cylinder_field)
    assert compiled(0.0, 0.0, 1.0, 0.0, 3.0) == pytest.approx(1)
    assert compiled(0.0, 0.0, 1.0, np.pi / 2, 3.0) == pytest.approx(-0.5)


def test_a_flipped_axis_flips_the_field_of_an_oblique_magnet():
    chi = np.random.default_rng(0).normal(size=(8, 6, 10))

    def field(values, direction):
        return fft.irfftn(fft.rfftn(values) * dipole.kernel(chi.shape, (1, 2, 0.5), direction), chi.shape)

    np.testing.assert_allclose(field(chi[::-1], (-1, 2, 3))[::-1], field(chi, (1, 2, 3)), atol=1e-6)
