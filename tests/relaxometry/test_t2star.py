import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from mesolib.relaxometry import Status, fit_t2star

TE = np.array([3.83, 8.20, 12.57, 16.94, 21.31, 25.68])
every_method = pytest.mark.parametrize("method", ["weighted", "loglinear", "nonlinear"])


def labelled(values, te=TE):
    return xr.DataArray(values, dims=("voxel", "te"), coords={"te": te})


def noisy(t2star, count, sigma=1 / 20, rician=True):
    noise = np.random.default_rng(0).normal(0, sigma, (2, count, len(TE)))
    signal = np.exp(-TE / t2star) + noise[0]
    return labelled(np.hypot(signal, noise[1]) if rician else signal)


@every_method
@given(t2star=st.floats(3, 500), exponent=st.integers(-25, 25), order=st.permutations(range(6)))
def test_clean_decay_is_recovered_on_any_scale_in_any_order(method, t2star, exponent, order):
    s0, te = 10.0**exponent, TE[order]
    fit = fit_t2star(labelled([(s0 * np.exp(-te / t2star)).astype(np.float32)], te), method)
    np.testing.assert_allclose([fit.t2star, fit.r2star, fit.s0], [[t2star], [1000 / t2star], [s0]], rtol=1e-4)


@pytest.mark.parametrize("rician", [True, False])
@pytest.mark.parametrize("t2star", [15, 20, 30, 45, 60])
def test_default_median_bias_is_under_two_percent_at_snr_20(t2star, rician):
    assert fit_t2star(noisy(t2star, 50_000, rician=rician)).t2star.median() == pytest.approx(t2star, rel=0.02)


def test_weighting_narrows_the_spread():
    echoes = noisy(15, 20_000)
    assert fit_t2star(echoes).r2star.std() < 0.8 * fit_t2star(echoes, "loglinear").r2star.std()


def test_each_method_matches_a_general_solver():
    echoes = noisy(25, 20)
    fits = {method: fit_t2star(echoes, method) for method in ("loglinear", "weighted", "nonlinear")}
    for voxel, signal in enumerate(echoes.values):
        plain = np.polyfit(TE, np.log(signal), 1)
        weighted = np.polyfit(TE, np.log(signal), 1, w=np.exp(plain[0] * TE))
        curve, _ = curve_fit(lambda te, a, b: np.exp(a * te + b), TE, signal, plain, xtol=1e-13, ftol=1e-13)
        for fit, (slope, level) in zip(fits.values(), (plain, weighted, curve), strict=True):
            np.testing.assert_allclose([fit.t2star[voxel], fit.s0[voxel]], [-1 / slope, np.exp(level)], rtol=1e-5)


@every_method
def test_bad_voxels_are_nan_with_a_reason_and_long_times_are_not_clipped(method):
    cases = [
        (np.exp(-TE / 2000), Status.OK),
        ([6, 5, np.nan, 3, 2, 1], Status.MISSING),
        ([np.inf, 5, 4, 3, 2, 1], Status.MISSING),
        ([6, 5, 4, 3, 2, 0], Status.NOT_POSITIVE),
        ([0] * 6, Status.NOT_POSITIVE),
        ([-6, -5, -4, -3, -2, -1], Status.NOT_POSITIVE),
        ([1, 2, 3, 4, 5, 6], Status.NOT_DECAYING),
        ([0.7] * 6, Status.NOT_DECAYING),
        ([3, 2, 1, 1, 2, 3], Status.NOT_DECAYING),
    ]
    fit = fit_t2star(labelled(np.array([signal for signal, _ in cases], np.float32)), method)
    assert fit.status.values.tolist() == [status for _, status in cases]
    assert fit.t2star[0] == pytest.approx(2000, rel=1e-3)
    assert fit[["t2star", "r2star", "s0"]].isel(voxel=slice(1, None)).to_dataarray().isnull().all()


@every_method
def test_rescaling_noisy_images_changes_nothing(method):
    echoes = noisy(30, 2000, sigma=0.2)
    plain, scaled = fit_t2star(echoes, method), fit_t2star(echoes * 3e-7, method)
    xr.testing.assert_allclose(plain.r2star, scaled.r2star, atol=1e-4)
    xr.testing.assert_equal(plain.status, scaled.status)


@pytest.mark.parametrize("order", ["C", "F"])
def test_any_dims_and_layout_across_several_blocks(order):
    truth = xr.DataArray(np.random.default_rng(0).uniform(10, 80, (3, 200, 190, 2)), dims=("z", "x", "y", "time"))
    echoes = np.exp(-xr.DataArray(TE, coords={"te": TE}) / truth).transpose("z", "x", "te", "y", "time")
    echoes = echoes.copy(data=np.asarray(echoes.values, order=order))
    crop = {"x": slice(None, None, -1), "y": slice(3, None)}
    xr.testing.assert_allclose(fit_t2star(echoes.isel(crop)).t2star, truth.isel(crop))
    assert fit_t2star(echoes.isel(x=0, y=0, z=0, time=0)).t2star == pytest.approx(truth[0, 0, 0, 0])


def test_integers_and_complex_values_are_fitted_as_magnitudes():
    counts = labelled(np.array([[4000, 2000, 1000]], np.uint16), [10, 20, 30])
    for echoes in (counts, counts * np.exp(1j * counts.te)):
        assert fit_t2star(echoes).t2star.item() == pytest.approx(10 / np.log(2))


def test_dask_arrays_stay_lazy():
    echoes = noisy(30, 100)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        lazy = fit_t2star(echoes.chunk(voxel=30, te=1))
    assert lazy.t2star.chunks == ((30, 30, 30, 10),)
    xr.testing.assert_allclose(lazy.compute(), fit_t2star(echoes))


@pytest.mark.parametrize(
    ("echoes", "message"),
    [
        (labelled(np.ones((1, 6)), TE / 1000), "seconds"),
        (labelled(np.ones((1, 2)), [5, 5]), "two different"),
        (labelled(np.ones((1, 2)), [5, np.nan]), "finite"),
        (xr.DataArray(np.ones(3), dims="te"), "no echo times"),
    ],
)
def test_bad_echo_times_are_refused(echoes, message):
    with pytest.raises(ValueError, match=message):
        fit_t2star(echoes)
