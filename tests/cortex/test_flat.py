import numpy as np
import pytest
import xarray as xr
from scipy.linalg import orthogonal_procrustes

from mesolib import cortex, io
from mesolib.phantoms import cortex as phantoms

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def misfit(coordinates, u, v):
    """RMS distance from the true coordinates after the best rigid fit."""
    inside = coordinates.u.notnull().values
    ours, true = (
        np.column_stack([np.asarray(a)[inside] for a in pair]) for pair in ((coordinates.u, coordinates.v), (u, v))
    )
    ours, true = ours - ours.mean(axis=0), true - true.mean(axis=0)
    return np.sqrt(np.mean(np.sum((ours @ orthogonal_procrustes(ours, true)[0] - true) ** 2, axis=1)))


@pytest.mark.parametrize("sheet", [phantoms.slab, phantoms.corrugated])
def test_sheets_unroll_to_their_true_coordinates(sheet):
    phantom = sheet(0.25)
    coordinates = cortex.flat_coordinates(phantom.rim, phantom.origin, 15)
    assert misfit(coordinates, phantom.u, phantom.v) < 0.05
    assert coordinates.distortion.max() < 0.02
    radius = np.hypot(phantom.u, phantom.v)
    assert coordinates.u.notnull().values[radius < 14.7].all()
    assert coordinates.u.isnull().values[~(radius < 15.3)].all()


@pytest.mark.parametrize(("gap", "tilt"), [(0, 0), (0, 25), (0, 45), (0.4, 25)])
def test_disc_goes_round_a_sulcus_whose_banks_touch(gap, tilt):
    x, y, z = np.meshgrid(*(np.arange(-n, n, 0.3) + 0.04 for n in (14, 9, 14)), indexing="ij")
    turned = (x + 1j * z) * np.exp(1j * np.radians(tilt)) + 6j
    across, up, middle = turned.real, turned.imag, gap / 2 + 1.25
    away = np.hypot(across, np.minimum(up, 0))
    length = np.where(up > 0, np.sign(across) * (up + middle * np.pi / 2), middle * np.arctan2(across, -up))
    rim = io.volume(np.select([(away < gap / 2) | (up > 14), away > gap / 2 + 2.5], [1, 2], 3), voxel_size=0.3)
    rim = rim.where((up <= 14) | (away < 2), 0)
    origin = np.unravel_index(np.argmin(np.hypot(across - middle, up - 4) + abs(y)), x.shape)
    coordinates = cortex.flat_coordinates(rim, origin, 7)
    inside = coordinates.u.notnull().values
    assert not inside[(across < -0.3) & (up > 1)].any()
    assert inside[(rim.values == 3) & (across > 0.5) & (np.hypot(up - 4, y) < 3)].all()
    assert misfit(coordinates, length, y) < 0.3
    if not gap:
        thickness = cortex.measure_depth(cortex.open_sulci(rim)).thickness
        assert float(thickness[origin]) == pytest.approx(2.5, abs=0.45)  # the sheet of CSF costs up to a voxel


def test_open_sulci_leaves_open_folds_alone():
    rim = phantoms.corrugated(0.4, size=24).rim
    assert (cortex.open_sulci(rim) == rim).all()


def test_distortion_of_a_spherical_cap_is_that_of_its_geometry():
    rim = phantoms.shell(0.4, radius=7).rim
    centre = np.array(rim.shape) // 2
    coordinates = cortex.flat_coordinates(rim, centre + [0, 0, 21], 8)
    offsets = [rim[dim] - rim[dim].where(rim == 2).mean() for dim in "xyz"]
    angle = np.arctan2(np.hypot(*offsets[:2]), offsets[2])
    radius = np.hypot(coordinates.u, coordinates.v)
    assert float((radius / (8.25 * angle)).median()) == pytest.approx(1, abs=0.07)
    # A circle's flat length over its length on the sphere is one principal stretch, so it bounds the distortion.
    stretch = (radius / (8.25 * np.sin(angle)) - 1).where(radius > 7)
    assert float(coordinates.distortion.where(radius > 7).median()) == pytest.approx(float(stretch.median()), abs=0.02)
    assert coordinates.area_ratio.where(radius < 2).mean() < 1 < coordinates.area_ratio.where(radius > 7).mean()


def test_disc_that_wraps_round_a_gyrus_is_cut():
    phantom = phantoms.shell(0.3, shape="cylinder", radius=1.5)
    origin = np.array(phantom.rim.shape) // 2 + [9, 0, 0]
    coordinates = cortex.flat_coordinates(phantom.rim, origin, 15)
    assert coordinates.distortion.quantile(0.95) < 0.03
    assert float(coordinates.u.max() - coordinates.u.min()) == pytest.approx(2 * np.pi * 2.75, rel=0.06)


def test_coordinates_follow_the_world_not_the_file():
    phantom = phantoms.corrugated((0.4, 0.5, 0.45), size=16)
    first = cortex.flat_coordinates(phantom.rim, phantom.origin, 6)
    flipped = phantom.rim[::-1]
    other = io.volume(flipped.values.transpose(2, 0, 1).copy(), affine=io.affine(flipped)[:, [2, 0, 1, 3]])
    i, j, k = phantom.origin
    second = cortex.flat_coordinates(other, (k, flipped.shape[0] - 1 - i, j), 6)
    for name in "uv":
        np.testing.assert_allclose(io.match_grid(second[name], phantom.rim), first[name], atol=0.01)


def test_one_slice_unrolls_to_a_line():
    phantom = phantoms.corrugated(0.25).isel(y=[72])
    coordinates = cortex.flat_coordinates(phantom.rim, (phantom.origin[0], 0, phantom.origin[2]), 12)
    assert misfit(coordinates, phantom.u, phantom.v) < 0.1
    flat = cortex.flatten_patch(phantom.equivolume, coordinates, phantom.equivolume)
    assert abs(flat - flat.depth).mean() < 0.03


@pytest.mark.parametrize(
    ("origin", "radius", "message"),
    [((0, 0, 0), 3, "not within 1 mm"), ((-1, 5, 5), 3, "no voxel"), ((5, 5), 3, "no voxel"), ((5, 5, 5), 0, "radius")],
)
def test_bad_discs_are_refused(origin, radius, message):
    with pytest.raises(ValueError, match=message):
        cortex.flat_coordinates(phantoms.shell(0.5).rim, origin, radius)


@pytest.mark.parametrize("method", ["mean", "nearest"])
def test_patch_puts_values_where_they_belong(method):
    phantom = phantoms.corrugated(0.3, size=16)
    disc = phantom[["u", "v"]].where(np.hypot(phantom.u, phantom.v) < 6)
    values = xr.concat([phantom.u, phantom.v, phantom.equivolume], io.coordinate("te", [1, 2, 3]))
    flat = cortex.flatten_patch(values, disc, phantom.equivolume, method=method)
    assert flat.dims == ("u", "v", "depth", "te")
    assert flat.where(np.hypot(flat.u, flat.v) > 6).isnull().all()
    assert flat.sel(u=slice(-4, 4), v=slice(-4, 4)).notnull().all()
    for te, name, most in (1, "u", 0.12), (2, "v", 0.12), (3, "depth", 0.04):
        assert abs(flat.sel(te=te) - flat[name]).mean() < most
    assert float(cortex.median_projection(flat.sel(te=3), (0.5, 1)).mean()) == pytest.approx(0.73, abs=0.02)


def test_cubes_keep_their_size_on_a_level_slab():
    phantom = phantoms.slab(0.35, size=18, tilt=(0, 0))
    coordinates = cortex.flat_coordinates(phantom.rim, phantom.origin, 8)
    flat = cortex.flatten_patch(phantoms.cubes(phantom.rim), coordinates, phantom.equivolume, method="nearest")
    _, cells = np.unique(flat.sel(depth=0.5).values[flat.sel(depth=0.5).notnull()], return_counts=True)
    assert np.median(cells) * 0.35**2 == cells.max() * 0.35**2 == pytest.approx(2.1**2)
