import nibabel as nib
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from mesolib.physics.phase import to_radians, unwrap, wrap


def bump(height=25.0, shape=(36, 30, 20)):
    x, y, z = (xr.DataArray(c := np.linspace(-1, 1, n), {d: c}) for d, n in zip("xyz", shape, strict=True))
    noise = np.random.default_rng(0).normal(0, 0.002, shape)
    return height * (np.exp(-(x**2 + y**2 + z**2)) - 0.4 + 0.1 * x + noise)


@pytest.mark.parametrize(
    ("store", "words"),
    [
        (lambda p: p, "left as it is"),
        (lambda p: p % (2 * np.pi), "left as it is"),
        (lambda p: np.floor(p / np.pi * 4096).astype("int16"), "-4096 to 4095"),
        (lambda p: np.floor(p / np.pi * 2048 + 2048).astype("uint16"), " 0 to 4095"),
        (lambda p: np.floor(p / np.pi * 2048), "-2048 to 2047"),
        (lambda p: np.rint(p * 1000), "milliradians"),
        (np.degrees, "degrees"),
        (lambda p: p * 0.00117, "unusual scale"),
        (lambda p: p * 37.0, "unusual scale"),
        (lambda p: (p + np.pi) / 10, "unusual scale"),
    ],
)
def test_each_encoding_gives_the_same_radians(store, words):
    true = wrap(bump())
    radians, sentence = to_radians(store(true))
    assert abs(wrap(radians - true)).max() < 0.005
    assert words in sentence


@given(st.floats(1e-4, 200))
def test_radians_without_wraps_are_never_rescaled(height):
    true = bump(height).where(bump(1.0) > -0.2)
    np.testing.assert_array_equal(to_radians(true)[0], true)


def test_integers_that_do_not_fill_their_range_keep_the_scanner_scale():
    true = bump(1.0)
    np.testing.assert_allclose(to_radians(np.rint(true / np.pi * 4096))[0], true, atol=1e-3)
    np.testing.assert_allclose(to_radians(np.rint(true / np.pi * 2048 + 2048))[0], true, atol=1e-3)


def test_an_unknown_scale_is_refused_unless_stated():
    with pytest.raises(ValueError, match="no known phase scale"):
        to_radians(bump(1.0) * 1e5)
    np.testing.assert_allclose(to_radians(bump(1.0) * 1e5, turn=2e5 * np.pi)[0], bump(1.0))


def test_real_phase_under_an_odd_slope_matches_its_stored_radians(real):
    image = nib.load(real("multi_echo/Phase.nii"))
    radians, _ = to_radians(xr.DataArray(image.get_fdata(), dims=("x", "y", "z", "te")))
    np.testing.assert_allclose(radians, image.dataobj.get_unscaled(), atol=2e-3)


@pytest.mark.parametrize("method", ["exact", "laplacian"])
@pytest.mark.parametrize("part", [{}, {"z": [7]}, {"z": 7}, {"y": 9, "z": 7}])
def test_unwrapping_restores_the_phase_up_to_whole_turns(method, part):
    true = bump().isel(part).T
    error = unwrap(wrap(true), method) - true
    assert error.dims == true.dims
    assert error.std() < 1e-6
    assert abs(wrap(error)).max() < 1e-6


def test_exact_unwrapping_ignores_noise_outside_the_mask():
    true, mask = bump(), bump() > 0
    noisy = wrap(true).where(mask, np.random.default_rng(1).uniform(-np.pi, np.pi, true.shape))
    error = unwrap(noisy, mask=mask) - true
    assert error.std() < 1e-6
    assert (error.notnull() == mask).all()
