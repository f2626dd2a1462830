import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import mesolib
from mesolib import cortex, io
from mesolib.cortex import _grid
from mesolib.phantoms import cortex as phantoms

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def error(phantom, name="equivolume"):
    measured = cortex.measure_depth(phantom.rim)
    assert (measured[name].notnull() == (phantom.rim == 3)).all()
    return float(abs(measured[name] - phantom[name]).mean())


def flat_rim(voxel_size=0.5):
    """White matter to z = 3, five voxels of grey matter, then CSF."""
    return io.volume(np.tile([2] * 4 + [3] * 5 + [1] * 4, (8, 9, 1)), voxel_size=voxel_size)


@pytest.mark.parametrize("shape", ["sphere", "cylinder"])
@pytest.mark.parametrize(("voxel_size", "most"), [(0.2, 0.016), (0.35, 0.025), ((0.2, 0.2, 0.4), 0.02)])
def test_shells_meet_the_closed_form(shape, voxel_size, most):
    phantom = phantoms.shell(voxel_size, shape=shape)
    measured = cortex.measure_depth(phantom.rim)
    assert abs(measured.equivolume - phantom.equivolume).mean() < most
    assert abs(measured.equidistant - phantom.equidistant).mean() < most
    assert abs(measured.thickness - 2.5).mean() < 0.05
    curvature = (1 if shape == "sphere" else 0.5) / (4 + 2.5 * phantom.equidistant)
    assert float((measured.curvature / curvature).median()) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("sulcus", [False, True])
def test_error_falls_in_line_with_voxel_size(sulcus):
    errors = [error(phantoms.shell(size, shape="cylinder", radius=3, sulcus=sulcus)) for size in (0.4, 0.2, 0.1)]
    assert errors[2] < errors[1] < errors[0]
    assert np.log2(errors[0] / errors[2]) / 2 > 0.75


def test_curvature_is_negative_in_a_sulcus():
    measured = cortex.measure_depth(phantoms.shell(0.3, shape="cylinder", sulcus=True).rim)
    assert float(measured.curvature.median()) == pytest.approx(-0.5 / 5.4, rel=0.1)


def test_folded_and_tilted_sheets():
    sheet = phantoms.corrugated(0.25, size=24)
    whole_columns = abs(sheet.u) < 9
    assert abs(cortex.measure_depth(sheet.rim).equivolume - sheet.equivolume).where(whole_columns).mean() < 0.016
    assert error(phantoms.slab(0.25, size=16)) < 0.016


def test_surfaces_lie_on_voxel_faces():
    column = cortex.measure_depth(flat_rim()).isel(x=4, y=4)
    for name in "equivolume", "equidistant":
        np.testing.assert_allclose(column[name][4:9], [0.1, 0.3, 0.5, 0.7, 0.9], atol=1e-4)
    np.testing.assert_allclose(column.thickness[4:9], 2.5, atol=1e-4)
    outside = np.array([0.25, 0.75, 1.25, 1.75])
    np.testing.assert_allclose(column.beyond, [*-outside[::-1], *[np.nan] * 5, *outside], atol=1e-4)


def test_borders_give_what_filled_regions_give():
    filled = phantoms.shell(0.35).rim
    thin = filled.where(ndimage.binary_dilation(filled == 3), 0)
    whole, bordered = cortex.measure_depth(filled), cortex.measure_depth(thin, reach=0.75)
    xr.testing.assert_allclose(whole.drop_vars("beyond"), bordered.drop_vars("beyond"), atol=1e-4)
    xr.testing.assert_allclose(whole.beyond.where(abs(whole.beyond) <= 0.75), bordered.beyond, atol=1e-3)


def test_beyond_is_the_signed_distance_to_a_sphere():
    rim = phantoms.shell(0.2).rim
    r = np.sqrt(sum((rim[dim] - rim[dim].where(rim == 2).mean()) ** 2 for dim in "xyz"))
    beyond = cortex.measure_depth(rim).beyond
    assert abs(beyond - xr.where(rim == 2, r - 4, r - 6.5)).where(abs(beyond) < 1).mean() < 0.03


def test_distances_do_not_cross_a_narrow_sulcus():
    column = [2] + [3] * 15 + [1] + [3] * 4 + [2]
    thickness = cortex.measure_depth(io.volume(np.tile(column, (6, 6, 1)), voxel_size=0.25)).thickness[3, 3]
    np.testing.assert_allclose(thickness.dropna("z"), [3.75] * 15 + [1.0] * 4, atol=1e-3)


@given(st.permutations(range(3)), st.sets(st.integers(0, 2)), st.integers(0, 99))
def test_axis_order_and_flips_change_nothing_on_ragged_rims(order, flips, seed):
    rng, spacing = np.random.default_rng(seed), np.array([0.3, 0.4, 0.5])
    height = np.arange(18) + 25 * ndimage.gaussian_filter(rng.normal(size=(20, 16, 18)), 2.5)
    labels = np.array([2, 3, 1])[np.digitize(height + rng.normal(0, 0.4, height.shape), [5, 12])]

    def turned(array):
        return np.flip(array, tuple(flips)).transpose(order).copy()

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        first = cortex.measure_depth(io.volume(labels, voxel_size=spacing))
        second = cortex.measure_depth(io.volume(turned(labels), voxel_size=spacing[order]))
    assert 0 <= first.equivolume.min() < first.equivolume.max() <= 1
    for name in first:
        np.testing.assert_allclose(turned(first[name].values), second[name], atol=2e-3)


def test_hand_built_float_rim_with_nan_and_other_dim_order():
    clean = flat_rim()
    values = clean.values.astype(float) + 1e-4
    values[:, :, 0] = np.nan
    coords = {dim: 7 - 0.5 * np.arange(size) for dim, size in clean.sizes.items()}
    rim = xr.DataArray(values, coords).expand_dims(time=[0]).transpose("z", "time", "x", "y")
    before = rim.copy(deep=True)
    np.testing.assert_allclose(cortex.measure_depth(rim).equivolume, cortex.measure_depth(clean).equivolume, atol=1e-4)
    xr.testing.assert_identical(rim, before)


def test_one_slice_is_a_cylinder():
    phantom = phantoms.shell(0.2, shape="cylinder").isel(z=3)
    assert abs(cortex.measure_depth(phantom.rim).equivolume - phantom.equivolume).mean() < 0.016


def test_gaps_are_nan_and_counted():
    rim = flat_rim()
    rim[2:4, 2, 11] = 3
    with pytest.warns(UserWarning, match="2 of 362 grey-matter voxels"):
        assert cortex.measure_depth(rim).equivolume[2:4, 2, 11].isnull().all()
    rim = flat_rim()
    rim[0, 0, 4:9] = [2, 2, 1, 1, 1]
    with pytest.warns(UserWarning, match="white matter touches CSF at 2 voxels"):
        assert cortex.measure_depth(rim).isel(x=0, y=0, z=[5, 6]).to_dataarray().isnull().all()


@pytest.mark.parametrize(
    ("relabel", "message"),
    [
        ([0, 0, 2, 3], "no label 1"),
        ([0, 1, 0, 3], "no label 2"),
        ([0, 1, 2, 0], "no label 3"),
        ([0, 0, 0, 0], "empty"),
        ([0, 1, 3, 2], "swapped"),
        ([0, 3, 2, 1], "swapped"),
        ([0, 1, 2, 42], "value 42"),
        ([0, 1, 2, 259], "value 259"),
        ([0, 1, 2.5, 3], "value 2.5"),
        ([0, -1, 2, 3], "value -1"),
        ([0, np.inf, 2, 3], "value inf"),
    ],
)
def test_bad_labels_are_refused(relabel, message):
    rim = flat_rim()
    with pytest.raises(ValueError, match=message):
        cortex.measure_depth(rim.copy(data=np.array(relabel)[rim.values]))


def test_white_matter_around_a_closed_cortex_is_questioned():
    with pytest.warns(UserWarning, match="swapped"):
        cortex.measure_depth(phantoms.shell(0.5, sulcus=True).rim)


def test_smoothing_has_the_width_asked_for():
    grid = _grid.Grid.of(io.volume(np.full((41, 41, 21), 3), voxel_size=(0.2, 0.2, 0.4)))
    voxels = np.flatnonzero(grid.labels == 3)
    offsets = (grid.positions(voxels) - [20, 20, 10]) * [0.2, 0.2, 0.4]
    table = _grid.neighbours(grid.labels.ravel(), voxels, grid.steps)
    blurred = _grid.smooth(~offsets.any(axis=1), table, grid.spacing, 0.7)
    np.testing.assert_allclose(blurred @ offsets**2, 0.7**2, rtol=1e-3)


def test_real_ragged_rim(real):
    rim = mesolib.load(real("laynii/sc_rim.nii.gz"))
    with pytest.warns(UserWarning, match="only one border"):
        depth = cortex.measure_depth(rim).equivolume
    shares = cortex.depth_profile(depth, depth)["count"] / depth.count()
    assert 0.07 < shares.min() < shares.max() < 0.13
    assert abs(depth.diff("x", 2)).median() < 0.01
    assert xr.corr(depth, mesolib.load(real("laynii/sc_layers.nii.gz"))) > 0.9
    with pytest.raises(ValueError, match="labels 1 and 2 of the rim seem swapped"):
        cortex.measure_depth(rim.copy(data=np.array([0, 2, 1, 3])[rim.values.astype(int)]))


def test_real_open_patch_in_one_slice(real):
    rim = mesolib.load(real("laynii/lo_rim_LL.nii.gz"))
    measured = cortex.measure_depth(rim)
    assert measured.equivolume.count() == (rim == 3).sum()
    assert measured.beyond.isel(z=[0, 2]).isnull().all()
    assert float(measured.equivolume.mean()) == pytest.approx(0.5, abs=0.03)
    assert 3 < measured.thickness.median() < 4.5
