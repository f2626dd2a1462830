import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mesolib import cortex, io
from mesolib.phantoms import cortex as phantoms

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@given(st.integers(1, 8), st.integers(0, 99))
def test_profile_agrees_with_scipy_over_echo_and_time(bins, seed):
    rng = np.random.default_rng(seed)
    depth = io.volume(rng.random((9, 8, 7)), voxel_size=1)
    values = io.like(depth, rng.normal(size=(9, 8, 7, 2, 3)), units="percent", te=[10, 20], time=[0, 1, 2])
    values = values.where(rng.random(values.shape) > 0.1)
    profile = cortex.depth_profile(values.transpose("time", "z", "te", "y", "x"), depth, bins).sel(te=20, time=1)
    one = values.sel(te=20, time=1).values
    known = np.isfinite(one)
    others = {"p05": lambda v: np.percentile(v, 5), "p95": lambda v: np.percentile(v, 95), "sem": stats.sem}
    for name in profile:
        expected = stats.binned_statistic(depth.values[known], one[known], others.get(name, name), bins, (0, 1))
        np.testing.assert_allclose(profile[name], expected.statistic)
    assert profile["mean"].units == "percent"
    assert profile.te.units == "ms"


def test_ends_empty_bins_and_layers():
    depth = io.volume(np.array([0, 0.3, 0.35, 1, np.nan]).reshape(5, 1, 1), voxel_size=1)
    profile = cortex.depth_profile(depth, depth, 4)
    assert profile["count"].values.tolist() == [1, 2, 0, 1]
    np.testing.assert_allclose(profile["median"], [0, 0.325, np.nan, 1])
    np.testing.assert_allclose(profile["sem"], [np.nan, 0.025, np.nan, np.nan])
    assert cortex.layers(depth, 4).values.ravel().tolist() == [1, 2, 2, 4, 0]
    assert cortex.depth_profile(depth, depth, 4, mask=depth > 0.32)["count"].values.tolist() == [0, 1, 0, 1]


def test_flipped_values_are_matched_and_bad_input_is_refused():
    depth = io.volume(np.random.default_rng(0).random((5, 6, 7)), voxel_size=1)
    xr.testing.assert_allclose(cortex.depth_profile(depth[::-1], depth), cortex.depth_profile(depth, depth))
    for message, arguments in {
        "different grids": (depth[1:], depth),
        "not within 0 to 1": (depth, depth * 10),
        "whole number": (depth, depth, 0),
        "rising": (depth, depth, [1, 0]),
        "no voxel": (depth, depth * np.nan),
    }.items():
        with pytest.raises(ValueError, match=message):
            cortex.depth_profile(*arguments)


def test_histogram_continues_beyond_the_chosen_grey_matter():
    rim = io.volume(np.tile([2] * 8 + [3] * 10 + [1] * 8, (8, 6, 1)), voxel_size=0.2)
    geometry = cortex.measure_depth(rim)
    height = (rim * 0 + rim.z).where(rim.x < 0.7, 1000)
    counts = cortex.depth_histogram(height, geometry, mask=height < 1000, bins=10, reach=0.6, limits=(1.5, 3))
    np.testing.assert_allclose(counts.depth, np.arange(-0.25, 1.3, 0.1))
    np.testing.assert_allclose(counts["median"], 1.5 + 2 * counts.depth)
    np.testing.assert_allclose(counts.section_median, [1.2, 2.5, 3.8])
    assert (counts.histogram.sum("value") == 4 * 6).all()


def test_histogram_shows_the_phantoms_tissues():
    phantom = phantoms.folded(0.5, size=12, stria=False, vessels=0)
    counts = cortex.depth_histogram(phantom.t1, cortex.measure_depth(phantom.rim))
    np.testing.assert_allclose(counts.section_median, [1200, 1860, 4000], rtol=0.03)


@pytest.mark.parametrize("start", [0, 60, 64, 131])
def test_histogram_takes_just_the_columns_of_a_long_mask(start):
    rim = io.volume(np.tile([2] * 8 + [3] * 10 + [1] * 8, (200, 3, 1)), voxel_size=0.2)
    column = rim * 0 + np.arange(200)[:, None, None]
    mask = (column >= start) & (column < 190) & ((column < 135) | (column >= 140))
    counts = cortex.depth_histogram(column, cortex.measure_depth(rim), mask=mask, bins=10, reach=0.6)
    assert (counts["count"] == 3 * (185 - start)).all()
