import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from mesolib import elastography
from mesolib.elastography import _helmholtz, _kernels
from mesolib.phantoms import vibration

G = 2000 + 600j
WAVELENGTH = 1000 / (60 * np.sqrt(1000 / G).real)  # mm
directions = st.tuples(*[st.floats(-1, 1)] * 3).filter(lambda vector: np.linalg.norm(vector) > 0.1)


def error(waves, truth=G, **options):
    return abs(elastography.shear_modulus(waves, 60, **options) / truth - 1)


def noisy(waves, deviation):
    return waves + deviation * np.random.default_rng(0).normal(size=(*waves.shape, 2)) @ [1, 1j]


@given(directions, st.tuples(*[st.floats(8, 20)] * 3))
def test_plane_wave_in_any_direction_under_compression(direction, voxels):
    waves = vibration.plane_wave(G, 60, WAVELENGTH / np.array(voxels), direction, (14, 12, 10), compression=10)
    assert error(waves).values.max() < 0.002


def test_short_compression_wave_is_removed():
    waves = vibration.plane_wave(G, 60, WAVELENGTH / np.array([12, 10, 8]), (1, -2, 1), (16, 16, 16))
    along = xr.DataArray([2 / 7, 6 / 7, 3 / 7], dims="component")
    pressure = np.exp(-2j * np.pi / (3 * WAVELENGTH) * (2 * waves.x + 6 * waves.y + 3 * waves.z) / 7)
    assert error(waves + 10 * along * pressure).values.max() < 0.02


@pytest.mark.parametrize("voxels", [6, 8, 16])
def test_plain_variant_has_the_bias_of_a_second_difference(voxels):
    half = np.pi * 60 * np.sqrt(1000 / G) * WAVELENGTH / voxels / 1000
    waves = vibration.plane_wave(G, 60, WAVELENGTH / voxels, shape=(12, 9, 9))
    assert error(waves, G * (half / np.sin(half)) ** 2, correct=False).max() < 1e-3


def test_crossing_waves():
    waves = sum(vibration.plane_wave(G, 60, WAVELENGTH / 8, way) for way in [(1, 0, 0), (-1, 2, 0), (1, 1, -2)])
    assert error(waves).median() < 0.015


@pytest.mark.parametrize("scale", [1e-12, 1, 1e9])
def test_scale_order_and_flips_do_not_matter(scale):
    waves = noisy(vibration.plane_wave(G, 60, (2, 2, 3), (1, 2, 1), (16, 14, 8)), 0.05).drop_vars("spatial_ref")
    turned = (scale * waves).isel(x=slice(None, None, -1), component=[2, 0, 1]).transpose("component", "z", "x", "y")
    before = turned.copy()
    xr.testing.assert_allclose(
        elastography.shear_modulus(turned, 60).sortby("x"), elastography.shear_modulus(waves, 60), rtol=1e-4
    )
    xr.testing.assert_identical(turned, before)


@pytest.mark.parametrize(("shape", "direction"), [((20, 20, 1), (1, 2, 0)), ((1, 20, 20), (0, 1, 2))])
def test_one_slice(shape, direction):
    assert error(vibration.plane_wave(G, 60, 2.5, direction, shape, compression=10)).values.max() < 0.002


def test_edges_of_a_mask_are_not_soft():
    waves = vibration.plane_wave(G, 60, 2, (1, 1, 1))
    ball = (waves.x - 23) ** 2 + (waves.y - 23) ** 2 + (waves.z - 23) ** 2 < 20**2
    found = error(waves.where(ball), smoothing=8)
    assert found.max() < 0.002 and (found.notnull() == ball).all()


def test_rule_smooths_more_as_noise_grows():
    waves = vibration.plane_wave(G, 60, 2, (1, 1, 0.5), (36, 36, 12))
    radii = [float(elastography.choose_smoothing(noisy(waves, level), 60).chosen) for level in (0.001, 0.3)]
    assert WAVELENGTH / 5 <= radii[0] < WAVELENGTH / 4 < radii[1]
    assert error(noisy(waves, 0.3), smoothing=radii[1]).median() < 0.1 < error(noisy(waves, 0.3)).median()


@pytest.mark.parametrize("smoothing", [None, 25])
def test_noise_is_not_confident(smoothing):
    waves = vibration.plane_wave(G, 60, 2, shape=(40, 40, 12))
    assert elastography.elastogram(waves, 60).confident[2:-2, 2:-2, 2:-2].all()
    assert elastography.elastogram(noisy(0 * waves, 1), 60, smoothing=smoothing).confident.mean() < 0.05


def test_filters_match_scipy_and_the_paper():
    values = np.random.default_rng(0).normal(size=(7, 60, 50))
    ours = _kernels.median_filter(values, np.ones(values.shape, bool), 1)
    np.testing.assert_array_equal(ours[1:-1, 1:-1, 1:-1], ndimage.median_filter(values, 3)[1:-1, 1:-1, 1:-1])
    assert ours[0, 0, 0] == np.median(values[:2, :2, :2])
    for axis in range(3):
        weights = np.arange(9.0)
        theirs = ndimage.correlate1d(values * (1 + 2j), weights, axis, mode="constant")
        np.testing.assert_allclose(_kernels.correlate(values * (1 + 2j), weights, axis), theirs, atol=1e-12)
    printed = ((1 - np.linspace(-1, 1, 7) ** 2) ** 2)[1:-1]
    np.testing.assert_allclose(_helmholtz.quartic(3), printed / printed.sum())


def test_bad_input_is_refused():
    waves = vibration.plane_wave(G, 60, 2, shape=(8, 8, 4))
    for array, frequency, options, message in [
        (waves.real, 60, {}, "complex first harmonic"),
        (waves[..., :2], 60, {}, "three components"),
        (waves, 0, {}, "must be positive"),
        (waves, 60, {"slicewise": False}, "at least 5 slices"),
        (waves * np.nan, 60, {}, "no voxel"),
        (waves[:4, :4], 60, {}, "five voxels across"),
    ]:
        with pytest.raises(ValueError, match=message):
            elastography.shear_modulus(array, frequency, **options)
