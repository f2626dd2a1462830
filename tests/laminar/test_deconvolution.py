import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from mesolib import laminar


def profile(values):
    depth = ("depth", (np.arange(len(values)) + 0.5) / len(values), {"units": "1"})
    return xr.DataArray(np.array(values), {"depth": depth}, name="change", attrs={"units": "%"})


def mixing(bins, ratio):
    return np.eye(bins) + np.tril(np.ones((bins, bins)), -1) / ratio


def test_worked_example_keeps_labels_and_the_argument():
    measured = profile([4, 1, 3])
    local = laminar.deconvolve(measured, 4)
    xr.testing.assert_identical(local, profile([4.0, 0.0, 2.0]))
    assert measured.values.tolist() == [4, 1, 3]


@given(st.lists(st.floats(-50, 50), min_size=1, max_size=30), st.floats(1, 100), st.randoms(use_true_random=False))
def test_solves_the_matrix_equation_in_any_depth_order(values, ratio, random):
    order = random.sample(range(len(values)), len(values))
    local = laminar.deconvolve(profile(values).isel(depth=order), ratio)
    np.testing.assert_allclose(local, np.linalg.solve(mixing(len(values), ratio), values)[order], atol=1e-9)
    np.testing.assert_allclose(laminar.drain(local, ratio), np.array(values)[order], atol=1e-9)


@pytest.mark.parametrize("dims", [("depth", "te", "field"), ("te", "depth", "field"), ("field", "te", "depth")])
@pytest.mark.parametrize("lazy", [False, True])
def test_any_dim_order_with_a_ratio_for_each_echo(dims, lazy):
    values = xr.DataArray(np.random.default_rng(0).normal(size=(3, 3, 3)), dims=dims)
    values = values.assign_coords(depth=[0.8, 0.5, 0.2], te=[10, 20, 30])
    ratios = xr.DataArray([3.0, 5.0, np.inf], {"te": [10, 20, 30]})
    local = laminar.deconvolve(values.chunk(depth=1) if lazy else values, ratios)
    assert local.dims == dims
    for te, ratio in zip([10, 20, 30], ratios.values, strict=True):
        expected = np.linalg.solve(mixing(3, ratio).T, values.sel(te=te).transpose("depth", "field"))
        np.testing.assert_allclose(local.sel(te=te).transpose("depth", "field"), expected)


def test_without_a_coordinate_the_first_bin_is_deepest():
    np.testing.assert_allclose(laminar.deconvolve(xr.DataArray([2.0, 2.0], dims="depth"), 2), [2, 1])


def test_a_gap_spoils_only_what_lies_above_unless_bridged():
    measured = profile([2.0, np.nan, 4.0])
    np.testing.assert_allclose(laminar.deconvolve(measured, 2), [2, np.nan, np.nan])
    np.testing.assert_allclose(laminar.deconvolve(measured, 2, bridge_gaps=True), [2, np.nan, 2])


def test_pial_signal_is_taken_off_the_top_three_bins():
    measured = profile(mixing(5, 5) @ np.ones(5) + 8 * np.array([0, 0, 0.125, 0.25, 0.5]))
    np.testing.assert_allclose(laminar.deconvolve(measured[::-1], 5, pial=8.0, pial_fraction=0.5), 1)


@pytest.mark.parametrize("bins", [2, 5, 10])
def test_rescaled_ratio_matches_the_merging_of_fine_bins(bins):
    # One coarse bin is active; its peak and tail are read off a 100-bin forward model.
    fine = mixing(100, 48.5) @ (np.arange(100) < 100 // bins)
    coarse = fine.reshape(bins, -1).mean(axis=1)
    assert laminar.rescale_peak_to_tail(48.5, bins, reference_bins=100) == pytest.approx(coarse[0] / coarse[1])


def test_propagated_error_matches_monte_carlo():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6))
    for covariance, given_as in [
        (np.diag(np.arange(1.0, 7) ** 2), profile(np.arange(1.0, 7))),
        (root @ root.T, profile(np.ones(6)) * xr.DataArray(root @ root.T, dims=("depth", "other_depth"))),
    ]:
        draws = np.linalg.solve(mixing(6, 2.0), rng.multivariate_normal(np.zeros(6), covariance, 50_000).T)
        flipped = given_as.isel(dict.fromkeys(given_as.dims, slice(None, None, -1)))
        np.testing.assert_allclose(laminar.deconvolved_sem(flipped, 2.0)[::-1], draws.std(axis=1), rtol=0.02)


def test_error_of_a_bridged_gap_comes_from_its_neighbours():
    # With y2 = (y1 + y3) / 2 and a ratio of 2, the third bin is 3/4 y3 - 1/2 y1.
    sem = laminar.deconvolved_sem(profile([1.0, np.nan, 1.0]), 2)
    np.testing.assert_allclose(sem, [1, np.nan, np.hypot(0.75, 0.5)])


@pytest.mark.parametrize("ratio", [0, -3, np.nan])
def test_impossible_ratio_is_refused(ratio):
    with pytest.raises(ValueError, match="above 0"):
        laminar.deconvolve(profile([1.0, 2.0]), ratio)


def two_echoes(ratios, pial=(0.0, 0.0)):
    local = 1 + 0.5 * np.sin(np.arange(10.0))
    shares = np.r_[np.zeros(7), 0.3**3, 0.3**2, 0.3]
    rows = [g * mixing(10, r) @ local + p * shares for g, r, p in zip((1, 1.3), ratios, pial, strict=True)]
    return xr.DataArray(rows, {"te": [20, 30], "depth": np.linspace(0.05, 0.95, 10)})


def test_two_different_ratios_and_the_pial_share_are_recovered():
    pial = xr.DataArray([9.0, 5.0], {"te": [20, 30]})
    fit = laminar.fit_peak_to_tail(two_echoes([3, 9], pial.values), pial=pial, starts=5).median("start")
    np.testing.assert_allclose(fit["peak_to_tail"], [3, 9], rtol=0.01)
    assert float(fit["pial_fraction"]) == pytest.approx(0.3, abs=0.005)


def test_a_shared_ratio_is_not_identifiable():
    trials = xr.DataArray([[2, 2], [5, 5], [40, 40], [3, 9]], dims=("trial", "te"), coords={"te": [20, 30]})
    shared = laminar.peak_to_tail_misfit(two_echoes([5, 5]), trials)
    different = laminar.peak_to_tail_misfit(two_echoes([3, 9]), trials)
    assert shared[:3].max() < 1e-6 < 0.01 < shared[3]
    assert different[3] < 1e-6 < 0.01 < different[:3].min()
