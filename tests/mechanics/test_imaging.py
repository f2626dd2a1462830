import numpy as np
import pytest
import xarray as xr

from mesolib import mechanics


@pytest.fixture(scope="module")
def model():
    return mechanics.Model(mechanics.draw_gyrus(), element_size=0.7)


def shifted(model, micrometres):
    rest = model.deform()
    return rest.assign(
        boundary_displacement=0 * rest.boundary_displacement + xr.DataArray(micrometres, dims="component")
    )


def test_signals_follow_table_2():
    signal = mechanics.tissue_signals().signal
    assert signal.sel(tissue="GM", contrast="BOLD") == pytest.approx(82 / np.e)
    assert signal.sel(tissue="CSF", contrast="VASO") == pytest.approx(-43.30, abs=0.01)
    assert abs(signal.sel(tissue="L2", contrast="VASO")) < 1


def test_rule_gives_the_papers_example():
    assert mechanics.shift_rule(0.25, 20, 0.25) == pytest.approx(2)


def test_image_has_the_tissues_signal_and_rings(model):
    image = mechanics.image_gyrus(model.deform(), 0.25, upsample=4).rest.sel(contrast="BOLD")
    signal = mechanics.tissue_signals().signal.sel(contrast="BOLD")
    assert image.sel(x=slice(-1, 1), y=slice(0, 5)).mean() == pytest.approx(signal.sel(tissue="WM").item(), rel=0.01)
    water, cortex = signal.sel(tissue=["CSF", "L1"]).values
    overshoot = (image.sel(y=slice(5, 9)).mean("y").max() - water) / (water - cortex)
    assert overshoot == pytest.approx(0.0895, abs=0.012)  # Gibbs's constant


@pytest.mark.parametrize("micrometres", [(1.0, 0.0), (0.01, -0.02), (30.0, 20.0)])
def test_rigid_shift_obeys_the_fourier_shift_theorem(model, micrometres):
    # Zero-filled, the magnitude of a positive image is smooth enough to be shifted by a phase ramp.
    images = mechanics.image_gyrus(shifted(model, list(micrometres)), 0.5, upsample=4).sel(contrast="PD")
    rest, deformed = (images[name].transpose("x", "y").values for name in ("rest", "deformed"))
    kx, ky = np.meshgrid(*(np.fft.fftfreq(count, 125) for count in rest.shape), indexing="ij")
    expected = np.fft.ifft2(np.fft.fft2(rest) * np.exp(-2j * np.pi * (kx * micrometres[0] + ky * micrometres[1]))).real
    np.testing.assert_allclose(deformed - rest, expected - rest, atol=1e-3 * np.abs(expected - rest).max())


@pytest.mark.parametrize("voxel", [0.25, 0.5])
def test_peak_change_follows_the_rule(model, voxel):
    moved = shifted(model, [2.0, 0.0])
    peak = (
        mechanics.image_gyrus(moved, voxel, upsample=4).difference.sel(x=slice(-5, -3), y=slice(4, 9)).max(["x", "y"])
    )
    np.testing.assert_allclose(peak, mechanics.pial_rule(moved, voxel), rtol=0.12)


def test_walls_show_opposite_changes_that_peak_at_the_surface(model):
    profile = mechanics.artefact_profile(model.gyrus, shifted(model, [5.0, 0.0]), [0.5]).sel(contrast="BOLD", voxel=0.5)
    left, right = (profile.difference.sel(wall=wall) for wall in ("left", "right"))
    np.testing.assert_allclose(left, -right, atol=0.03 * left.max().item())
    assert left.idxmax() > 0.9


@pytest.mark.parametrize("voxel", [0, np.nan, 1e-3, 500])
def test_bad_voxel_is_refused(model, voxel):
    with pytest.raises(ValueError, match="voxel"):
        mechanics.image_gyrus(model.deform(), voxel)
