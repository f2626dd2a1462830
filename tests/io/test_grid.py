import nibabel as nib
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from mesolib import io

TILTED = nib.affines.from_matvec(Rotation.from_rotvec([0.1, 0.6, 0.05]).as_matrix() * [-0.8, 0.8, 1.3], [80, -40, -20])


def world(matrix, shape):
    return nib.affines.apply_affine(matrix, np.moveaxis(np.indices(shape), 0, -1))


def ramp(matrix, shape):
    """An image that is linear in world position, so every voxel tells where it was taken from."""
    return io.volume(world(matrix, shape) @ [1.0, 10, 100], affine=matrix)


def finer(matrix, factor):
    return matrix @ nib.affines.from_matvec(np.eye(3) / factor, [(1 / factor - 1) / 2] * 3)


crops = st.builds(slice, st.integers(2, 4), st.none(), st.sampled_from([1, 2, 3, -1, -2]))


@given(crops, crops, crops)
def test_affine_follows_crops_and_strides(x, y, z):
    part = ramp(TILTED, (9, 8, 7)).isel(x=x, y=y, z=z)
    np.testing.assert_allclose(world(io.affine(part), part.shape) @ [1, 10, 100], part)


def test_affine_survives_arithmetic_reductions_and_selection():
    echoes = io.volume(np.ones((4, 5, 6, 2)), affine=TILTED, te=[4, 8])
    with xr.set_options(keep_attrs=False):
        derived = xr.where(echoes > 0, np.log(echoes * 2) + echoes, 0).mean("te").transpose("z", "x", "y")
    np.testing.assert_allclose(io.affine(derived), TILTED)
    np.testing.assert_allclose(io.affine(derived.isel(z=3))[:, 3], TILTED @ [0, 0, 3, 1])


def test_plain_coordinates_are_world_millimetres():
    plain = xr.DataArray(np.zeros((2, 3, 2)), coords={"x": [1, 1.5], "y": [4, 2, 0], "z": [0, 3]})
    np.testing.assert_allclose(io.affine(plain)[:3], [[0.5, 0, 0, 1], [0, -2, 0, 4], [0, 0, 3, 0]])
    np.testing.assert_allclose(io.affine(io.like(plain, plain.values)), io.affine(plain))


def test_uneven_selection_has_no_affine():
    with pytest.raises(ValueError, match="evenly spaced"):
        io.affine(ramp(TILTED, (5, 5, 5)).isel(x=[0, 1, 4]))


@given(st.permutations([0, 1, 2]), st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_any_axis_order_or_flip_is_the_same_grid(order, flips):
    image = ramp(TILTED, (4, 5, 6))
    turned = nib.Nifti1Image(image.values, TILTED).as_reoriented(np.column_stack([order, flips]))
    other = io.volume(turned.get_fdata(), affine=turned.affine)
    xr.testing.assert_equal(io.match_grid(other, image), image)
    template = ramp(finer(TILTED, 2) @ nib.affines.from_matvec(np.eye(3), [0.5, 0.5, 0.5]), (6, 8, 10))
    xr.testing.assert_equal(io.resample(other, template), io.resample(image, template))  # centres lie on faces


def test_different_grids_are_refused_by_name():
    first, second = ramp(TILTED, (4, 5, 6)).rename("rim"), ramp(TILTED, (5, 5, 6))[1:].rename("map")
    with pytest.raises(io.InputError, match="rim.*map.*placed or oriented"):
        io.match_grid(first, second)


def test_resampling_follows_the_headers_and_leaves_nan_outside():
    template = ramp(finer(TILTED, 3), (30, 15, 18))
    sampled = io.resample(ramp(TILTED, (8, 5, 6)), template, order=1)
    np.testing.assert_allclose(sampled[2:22, 2:-2, 2:-2], template[2:22, 2:-2, 2:-2])
    assert sampled[24:].isnull().all() and sampled[:24].notnull().all()


def upright(sizes, origin=(80, -40, -20)):
    return nib.affines.from_matvec(np.diag(sizes), origin)


def test_a_dropped_tilt_is_matched_by_extent():
    coarse = ramp(TILTED, (12, 10, 3))
    template = io.volume(np.zeros((48, 40, 12)), affine=upright([-0.2, 0.2, 0.325]))
    with pytest.warns(UserWarning, match="lacks the tilt"):
        sampled = io.resample(coarse, template)
    np.testing.assert_array_equal(sampled, np.kron(coarse.values, np.ones((4, 4, 4))))
    mirrored = io.volume(np.zeros((48, 40, 12)), affine=io.affine(template[::-1]))
    with pytest.warns(UserWarning, match="lacks the tilt"):
        np.testing.assert_array_equal(io.resample(coarse, mirrored), sampled[::-1])


@pytest.mark.parametrize(
    ("matrix", "shape"),
    [
        (upright([-0.2, 0.2, 0.325]), (48, 40, 15)),  # another extent
        (upright([0.2, 0.2, 0.325]), (48, 40, 12)),  # the flip was dropped too, or was it?
        (finer(TILTED, 4) @ nib.affines.from_matvec(np.eye(3), [20, 0, 0]), (48, 40, 12)),  # the origin moved
        (finer(TILTED, 4) @ nib.affines.from_matvec(np.eye(3), [900, 0, 0]), (20, 20, 12)),  # elsewhere
    ],
)
def test_doubtful_headers_are_refused(matrix, shape):
    with pytest.raises(io.InputError, match="map.*rim"):
        io.resample(ramp(TILTED, (12, 10, 3)).rename("map"), ramp(matrix, shape).rename("rim"))


def test_a_slab_inside_upright_anatomy_follows_the_headers():
    head = ramp(upright([1, 1, 1], (60, -50, -35)), (35, 30, 35))
    slab = ramp(TILTED, (12, 10, 3))
    np.testing.assert_allclose(io.resample(head, slab, order=1), slab)


def test_real_unaligned_slabs_are_refused(real):
    with pytest.raises(io.InputError, match="lo_BOLD_act.*sc_rim"):
        io.resample(io.load(real("laynii/lo_BOLD_act.nii.gz")), io.load(real("laynii/sc_rim.nii.gz")))
