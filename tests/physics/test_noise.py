import numpy as np
import pytest
import xarray as xr

from mesolib.physics import noise


def resting_patch(snr, r2star_sd, gain_sd, te, voxels=200, volumes=4000):
    rng = np.random.default_rng(0)
    shared = (1 + rng.normal(0, gain_sd, volumes)) * np.exp(-te * 1e-3 * rng.normal(0, r2star_sd, volumes))
    return xr.DataArray(70 * (shared + rng.normal(0, 1 / snr, (voxels, volumes))), dims=("voxel", "time"))


def test_formula_and_measured_curve_agree_on_a_simulated_patch():
    curve = noise.weisskoff_curve(resting_patch(12, 0.4, 0.008, 30).T, orders=5)
    expected = 100 / noise.temporal_snr(12, noise.physiological_fraction(30, 0.4, 0.008), curve["voxels"])
    np.testing.assert_allclose(curve, expected, rtol=0.04)
    assert curve.units == "%"


def test_plateau_is_where_the_noise_has_the_stated_excess():
    voxels = noise.plateau_voxels(9.0, 0.012, excess=0.2)
    assert 1 / noise.temporal_snr(9.0, 0.012, voxels) == pytest.approx(1.2 * 0.012)


def test_results_do_not_inherit_the_unit_of_an_argument():
    te = xr.DataArray([10.0, 20.0], dims="te", attrs={"units": "ms"})
    assert noise.physiological_fraction(te, 0.5).units == "1"


def test_impossible_requests_are_refused():
    with pytest.raises(ValueError, match="excess"):
        noise.plateau_voxels(10, 0.01, excess=0)
    with pytest.raises(ValueError, match="2 volumes"):
        noise.weisskoff_curve(resting_patch(10, 0, 0, 30, volumes=1))
