import numpy as np
import pytest
import xarray as xr
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mesolib import io, relaxometry
from mesolib.phantoms import artery

TE = [3.83, 8.20, 12.57, 16.94, 21.31, 25.68]
STILL = artery.Artery(velocity=0, shape=(48, 48, 20))
MOTION = from_matvec(Rotation.from_rotvec([1, -1.5, 2], degrees=True).as_matrix(), [0.8, -0.5, 0.3])
OBLIQUE = from_matvec(Rotation.from_rotvec([0.3, 0, 0.2]).as_matrix() * [-0.5, 0.7, 1.1], [4, -9, 2])


def world(image):
    return apply_affine(io.affine(image), np.moveaxis(np.indices([image.sizes[dim] for dim in "xyz"]), 0, -1))


def rms_error(matrix, truth, image):
    points = world(image)
    return np.sqrt(((apply_affine(matrix, points) - apply_affine(truth, points)) ** 2).sum(-1).mean())


def unmoved(count):
    return xr.Dataset({"matrix": (("run", "row", "column"), [np.eye(4)] * count)})


def test_crop_keeps_the_mask_and_its_margin_in_place():
    image = io.volume(np.random.default_rng(0).random((12, 10, 8)), affine=OBLIQUE)
    mask = xr.zeros_like(image)
    mask[4:6, 0:3, 5] = 1
    cropped = relaxometry.crop(image, mask.transpose("z", "y", "x"), margin=1.0)
    np.testing.assert_array_equal(cropped, image[2:8, 0:5, 4:7])
    np.testing.assert_allclose(world(cropped), world(image)[2:8, 0:5, 4:7], atol=1e-5)
    with pytest.raises(ValueError, match="empty"):
        relaxometry.crop(image, mask * 0)


@pytest.mark.parametrize("factor", [2, 3])
def test_upsampling_is_scipys_cubic_zoom_in_the_same_field_of_view(factor):
    image = io.volume(np.random.default_rng(0).random((12, 10, 9, 2)), affine=OBLIQUE, te=[4, 8])
    fine = relaxometry.upsample(image.transpose("te", "z", "x", "y"), factor)
    expected = ndimage.zoom(image.sel(te=8).values, factor, order=3, mode="reflect", grid_mode=True)
    np.testing.assert_allclose(fine.sel(te=8), expected, atol=1e-5)
    centres = world(fine).reshape(12, factor, 10, factor, 9, factor, 3).mean(axis=(1, 3, 5))
    np.testing.assert_allclose(centres, world(image), atol=1e-5)


@pytest.mark.parametrize("blank", [0, np.nan])
def test_masked_voxels_neither_ring_nor_spread_in_a_single_slice(blank):
    values = np.full((8, 8, 1), 5.0)
    values[:3] = blank
    fine = relaxometry.upsample(io.volume(values, voxel_size=1))
    np.testing.assert_allclose(fine, np.kron(values, np.ones((2, 2, 2))), rtol=1e-5)


def test_motion_is_found_to_a_tenth_of_a_voxel_and_repeats_exactly():
    runs = [artery.scan(STILL, TE, "x", 20, motion, seed) for seed, motion in enumerate([None, MOTION])]
    motion = relaxometry.estimate_motion(runs)
    assert rms_error(motion.matrix[1].values, MOTION, runs[0]) < 0.035
    assert motion["shift"][1] == pytest.approx(np.linalg.norm(MOTION[:3, 3]), abs=0.03)
    assert motion.rotation[1] == pytest.approx(np.linalg.norm([1, 1.5, 2]), abs=0.2)
    xr.testing.assert_identical(motion, relaxometry.estimate_motion(runs))
    stored_otherwise = runs[1].isel(x=slice(None, None, -1)).transpose("z", "te", "y", "x") * 1e-4
    assert rms_error(relaxometry.register_rigid(stored_otherwise, runs[0]), motion.matrix[1].values, runs[0]) < 0.005


def test_displaced_blood_does_not_steer_the_registration():
    fixed, moving = artery.scan(artery.Artery(), TE, "x", 20), artery.scan(artery.Artery(), TE, "y", 20, MOTION, 1)
    assert rms_error(relaxometry.register_rigid(moving, fixed), MOTION, fixed) < 0.1


def test_a_mask_keeps_what_did_not_move_out_of_the_estimate():
    fixed, moving = (artery.scan(STILL, TE[:1], "x", motion=motion).isel(te=0) for motion in (None, MOTION))
    moving[:24] = fixed[:24]
    mask = xr.ones_like(fixed).where(fixed.x > 10, 0)
    assert rms_error(relaxometry.register_rigid(moving, fixed, mask), MOTION, fixed) < 0.1
    assert rms_error(relaxometry.register_rigid(moving, fixed), MOTION, fixed) > 0.3


def test_another_contrast_on_another_grid_registers_to_a_fitted_s0():
    s0 = relaxometry.fit_t2star(artery.scan(STILL, TE, "x", 40)).s0
    other = artery.Artery(velocity=0, voxel_size=0.4, shape=(48, 48, 24))
    inverted = 3 - artery.scan(other, TE[:1], "x", 40, MOTION, seed=1)
    assert rms_error(relaxometry.register_rigid(inverted, s0), MOTION, s0) < 0.1


def test_real_scan_moved_by_fourier_shift_is_brought_back(real):
    fixed = io.load(real("multi_echo/Mag.nii"), te=[4, 8, 12])
    shift = [1.4, -2.3, 0.6]
    moved = np.fft.ifftn(ndimage.fourier_shift(np.fft.fftn(fixed.sel(te=8)), shift)).real
    inner = {dim: slice(4, -4) for dim in "xyz"}
    matrix = relaxometry.register_rigid(io.like(fixed, moved).isel(inner), fixed.sel(te=8))
    assert rms_error(matrix, from_matvec(np.eye(3), np.multiply(shift, io.voxel_size(fixed))), fixed) < 0.047


def test_scans_that_cannot_be_registered_are_refused():
    fixed = artery.scan(STILL, TE[:1], "x")
    far = io.volume(fixed.values[..., 0], affine=from_matvec(np.eye(3), [500, 0, 0]))
    for moving, message in ((far, "overlap"), (fixed * 0, "blank"), (fixed.isel(z=[0]), "4 voxels")):
        with pytest.raises(ValueError, match=message):
            relaxometry.register_rigid(moving, fixed)


def test_apply_rigid_is_exact_for_a_ramp_and_nan_outside():
    grid = io.volume(np.zeros((14, 12, 10)), affine=OBLIQUE)
    moved = relaxometry.apply_rigid(io.like(grid, world(grid) @ [1, 2, 3]), MOTION, grid)
    expected = apply_affine(MOTION, world(grid)) @ [1, 2, 3]
    np.testing.assert_allclose(moved[4:-4, 3:-3, 2:-2], expected[4:-4, 3:-3, 2:-2], atol=1e-4)
    assert moved.isnull().any()


def test_upsampling_first_keeps_detail():
    fine = artery.Artery(velocity=0, voxel_size=0.175, shape=(96, 96, 40))
    truth, moving = artery.scan(fine, TE[:1], "x"), artery.scan(STILL, TE[:1], "x", motion=MOTION)
    linear = relaxometry.apply_rigid(moving, MOTION, truth)
    cubic = relaxometry.apply_rigid(moving, MOTION, moving, upsampling=2)
    assert np.nanstd(cubic.values - truth.values) < 0.85 * np.nanstd(linear.values - truth.values)


def test_runs_are_averaged_within_an_axis_before_the_minimum_is_taken():
    values = np.random.default_rng(0).uniform(1, 2, (4, 5, 6, 7, 2))
    runs = [io.volume(run, voxel_size=1, te=[4, 8]) for run in values]
    before = runs[0].copy()
    combined = relaxometry.combine_runs(runs, unmoved(4), ["RL", "j", "LR", "j-"], upsampling=1)
    np.testing.assert_allclose(combined, np.minimum(values[::2].mean(0), values[1::2].mean(0)), rtol=1e-6)
    xr.testing.assert_identical(runs[0], before)
    partial = relaxometry.combine_runs([runs[0], runs[1][:3]], unmoved(2), upsampling=1)
    np.testing.assert_allclose(partial, np.concatenate([values[:2, :3].mean(0), values[0, 3:]]), rtol=1e-6)
    with pytest.raises(ValueError, match="run 2 has other echoes"):
        relaxometry.combine_runs([runs[0], runs[1].assign_coords(te=[4, 9])], unmoved(2))


def test_compositing_removes_most_displaced_blood():
    runs = [artery.scan(artery.Artery(), TE[-1:], axis) for axis in "xy"]
    still = artery.scan(artery.Artery(velocity=0), TE[-1:], "x")
    average, composite = (relaxometry.combine_runs(runs, unmoved(2), axes, upsampling=1) for axes in (None, "xy"))
    assert (composite - still).clip(0).sum() < 0.2 * (average - still).clip(0).sum()


@pytest.mark.parametrize(("mean", "expected"), [("geometric", 4.0), ("arithmetic", 17 / 3)])
def test_repair_interpolates_in_echo_time(mean, expected):
    values = [[16, 8, 30, 1], [16, 8, 4, 9], [16, 8, 30, np.nan], [16, 8, 30, 0]]
    echoes = xr.DataArray(values, dims=("voxel", "te"), coords={"te": [1, 2, 3, 5]}).isel(te=[2, 0, 3, 1]).T
    for given in (echoes, echoes.chunk(te=1)):
        repaired = relaxometry.repair_decay(given, mean)
        assert (repaired.dims, repaired.chunks is None) == (given.dims, given.chunks is None)
        np.testing.assert_allclose(repaired.sortby("te").T, [[16, 8, expected, 1], *values[1:]])
    assert echoes.sel(te=3)[0] == 30
