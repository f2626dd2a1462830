import numpy as np
import pytest
import xarray as xr
from scipy import stats

from mesolib import io, laminar, timeseries

COARSE = (12, 6, 2)


def image(data, size=1.0, **extra):
    """An image whose field of view starts at the origin, whatever its voxel size."""
    affine = np.diag([size, size, size, 1.0])
    affine[:3, 3] = size / 2
    return io.volume(np.asarray(data), affine=affine, units="%", long_name="test", **extra)


def layers_along_x(count, factor=1):
    shape = np.array(COARSE) * factor
    return image(np.broadcast_to((np.arange(shape[0]) * count // shape[0] + 1)[:, None, None], shape), 1 / factor)


def test_one_grid_gives_the_usual_mean_and_error_without_nan_voxels():
    values = np.random.default_rng(0).normal(size=COARSE)
    values[0, 0, 0], values[5, 1, 1] = np.nan, np.inf
    profile = laminar.map_profile(laminar.layer_voxels(image(values).transpose("z", "x", "y"), layers_along_x(4), 4))
    groups = [group[np.isfinite(group)] for group in values.reshape(4, -1)]
    np.testing.assert_allclose(profile["mean"], [group.mean() for group in groups])
    np.testing.assert_allclose(profile["sem"], [stats.sem(group) for group in groups])
    assert profile["count"].values.tolist() == [35, 35, 36, 36]


def test_finer_layers_do_not_shrink_the_error():
    values = image(np.random.default_rng(0).normal(size=COARSE))
    same, fine = (laminar.map_profile(laminar.layer_voxels(values, layers_along_x(4, f), 4)) for f in (1, 3))
    xr.testing.assert_allclose(same.drop_vars("count"), fine.drop_vars("count"))
    assert (fine["count"] == 27 * same["count"]).all()


def test_a_map_finer_than_the_layers_uses_all_its_voxels():
    values = np.random.default_rng(0).normal(size=np.array(COARSE) * 2)
    profile = laminar.map_profile(laminar.layer_voxels(image(values, 0.5), layers_along_x(4), 4))
    np.testing.assert_allclose(profile["mean"], values.reshape(4, -1).mean(1))


def test_errors_match_the_scatter_when_voxels_straddle_bins():
    rng = np.random.default_rng(0)
    voxels = laminar.layer_voxels(image(np.zeros(COARSE)), layers_along_x(18, 3), 18)
    local, reported = [], []
    for _ in range(150):
        profile = laminar.map_profile(voxels.assign(values=("voxel", rng.normal(size=voxels.sizes["voxel"]))))
        local.append(laminar.deconvolve(profile["mean"], 2.0))
        reported.append(laminar.deconvolved_sem(profile["covariance"], 2.0))
    assert np.mean(np.square(reported)) == pytest.approx(np.var(local, axis=0).mean(), rel=0.08)


def test_layers_are_shared_between_bins_that_do_not_divide_them():
    layers = layers_along_x(3)
    profile = laminar.map_profile(laminar.layer_voxels(layers, layers, 3, bins=2))
    np.testing.assert_allclose(profile["mean"], [4 / 3, 8 / 3])


def test_an_empty_bin_is_nan():
    layers = layers_along_x(4)
    profile = laminar.map_profile(laminar.layer_voxels(layers, layers.where(layers != 2), 4))
    np.testing.assert_allclose(profile["mean"], [1, np.nan, 3, 4])
    assert profile["count"][1] == 0


def test_errors_of_a_run_include_noise_that_all_voxels_share():
    rng = np.random.default_rng(0)
    time = np.arange(400) * 2.0
    task = timeseries.regressor(timeseries.block_events(20, 800), time)
    shared = rng.normal(0, 1, 400)
    change = np.repeat([2.0, 3.0], 6)[:, None, None, None] * task.values + shared + rng.normal(0, 0.1, (*COARSE, 400))
    voxels = laminar.layer_voxels(image(500 * (1 + change / 100), time=time), layers_along_x(2), 2)
    profile = laminar.run_profile(voxels, task, 2.0, drift=0, prewhiten="none")
    error = stats.linregress(task, shared).stderr
    np.testing.assert_allclose(profile["sem"], error, rtol=0.02)
    np.testing.assert_allclose(profile["deconvolved_sem"], [error, error / 2], rtol=0.02)
    np.testing.assert_allclose(profile["deconvolved"], 2, atol=3 * error)
