import numpy as np
import pytest
import xarray as xr

from mesolib import laminar

DEPTH = (np.arange(10) + 0.5) / 10


def test_kernel_matches_points_of_a_cube_projected_on_random_directions():
    rng = np.random.default_rng(0)
    direction = rng.normal(size=(400_000, 3))
    along = (0.8 * (rng.random(direction.shape) - 0.5) * direction).sum(1) / np.linalg.norm(direction, axis=1)
    density, edges = np.histogram(along, 28, (-0.7, 0.7), density=True)
    assert laminar.voxel_kernel((edges[1:] + edges[:-1]) / 2, 0.8).values == pytest.approx(density, abs=0.03)


def test_blur_adds_the_variance_of_a_voxel():
    depth = (np.arange(201) + 0.5) / 201
    blurred = laminar.blur(xr.DataArray(1.0 * (depth == 0.5), {"depth": depth}), 0.9, thickness=3)
    assert blurred.sum() == pytest.approx(1)
    assert (blurred * (3 * (depth - 0.5)) ** 2).sum() == pytest.approx(0.9**2 / 12, rel=2e-3)


def test_what_lies_outside():
    flat = xr.DataArray(np.ones(10), {"depth": DEPTH})
    assert laminar.blur(flat, 1, outside="nearest").values == pytest.approx(1)
    assert laminar.blur(flat, 100 * 2.5).values == pytest.approx(1.19 / 100, rel=0.01)


def test_order_of_bins_and_dims_does_not_matter_and_gaps_stay_local():
    profile = xr.DataArray(np.random.default_rng(0).random((2, 10)), {"te": [1, 2], "depth": DEPTH})
    profile[0, 0] = np.nan
    blurred = laminar.blur(profile, 0.5)
    shuffled = laminar.blur(profile.T[[3, 9, 0, 1, 8, 2, 5, 4, 7, 6]], 0.5)
    xr.testing.assert_allclose(shuffled.sortby("depth").T, blurred)
    assert blurred.isnull().sum() == 3
