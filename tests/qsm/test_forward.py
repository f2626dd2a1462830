import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from mesolib import io, qsm
from mesolib.physics import dipole


def grid(shape, size, tilt=0.0):
    """World x, y, z of a grid centred on the origin and turned about x."""
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("x", tilt, degrees=True).as_matrix() * size
    index = np.moveaxis(np.indices(shape), 0, -1) - (np.array(shape) - 1) / 2
    return [io.volume(index @ row, affine=affine) for row in affine[:3, :3]]


def relative_error(ours, theirs):
    return float(np.sqrt(((ours - theirs) ** 2).sum() / (theirs**2).sum()))


@pytest.mark.parametrize(("size", "tilt"), [((1, 1, 1), 0), ((1, 1, 1), 30), ((0.8, 1, 1.6), 0), ((0.8, 1, 1.6), 55)])
def test_field_outside_a_sphere_is_within_two_percent(size, tilt):
    fine = grid([3 * round(36 / step) for step in size], np.array(size) / 3, tilt)
    chi = qsm.voxel_mean(1.0 * (sum(p**2 for p in fine) < 100), 3)
    x, y, z = (qsm.voxel_mean(p, 3) for p in fine)
    exact = dipole.sphere_field(z, np.hypot(x, y), 10, 1).where(np.sqrt(x**2 + y**2 + z**2) > 10 + max(size))
    assert relative_error(qsm.forward_field(chi), exact) < 0.02


@pytest.mark.parametrize("degrees", [0, 30, 54.7, 90])
def test_field_of_a_long_cylinder_at_any_angle(degrees):
    fine = grid((120, 120, 12), (0.25, 0.25, 20))
    chi = qsm.voxel_mean(1.0 * (fine[0] ** 2 + fine[1] ** 2 < 25), 4)
    u, v = (qsm.voxel_mean(p, 4) for p in fine[:2])
    angle = np.radians(degrees)
    error = qsm.forward_field(chi, (np.sin(angle), 0, np.cos(angle))) - dipole.cylinder_field(u, v, 5, angle, 1)
    assert abs(error.isel(z=1).where(abs(np.hypot(u, v) - 5) > 2)).max() < 0.005


def test_a_source_at_one_edge_does_not_wrap_to_the_other():
    chi = io.volume(np.zeros((5, 5, 30)), 1.0)
    chi[2, 2, 0] = 1
    assert float(qsm.forward_field(chi)[2, 2, -1]) == pytest.approx(2 / (4 * np.pi * 29**3), rel=0.01)


def test_agrees_with_the_qsm_forward_package():
    peer = pytest.importorskip("qsm_forward")
    x, y, z = grid((48, 48, 36), (1, 1, 1.5))
    chi = np.exp(-((x - 4) ** 2 + y**2 + z**2 / 2) / 20) - np.exp(-((x + 6) ** 2 + (y - 3) ** 2 + z**2) / 30)
    theirs = chi.copy(data=peer.generate_field(chi.values, voxel_size=[1, 1, 1.5]))
    assert relative_error(qsm.forward_field(chi), theirs) < 0.02


@settings(max_examples=15, deadline=None)
@given(st.permutations("xyz"), st.sampled_from("xyz"))
def test_axis_order_and_flips_do_not_matter(order, flipped):
    coords = {"x": np.arange(6.0), "y": 2 * np.arange(5.0), "z": 0.5 * np.arange(7.0)}
    chi = xr.DataArray(np.random.default_rng(0).normal(size=(6, 5, 7)), coords)
    turned = chi.transpose(*order).isel({flipped: slice(None, None, -1)})
    field = qsm.forward_field(turned, (1, 2, 3))
    assert field.dims == turned.dims
    assert abs(field - qsm.forward_field(chi, (1, 2, 3))).max() < 1e-5


def test_a_linear_gradient_dephases_as_a_sinc():
    field = 0.02 * grid((64, 32, 32), (1 / 32,) * 3)[0]
    signal = qsm.gradient_echo(field, 7, 29, factor=32).squeeze()
    across = 2 * np.pi * 42.577 * 7 * 0.029 * 0.02
    np.testing.assert_allclose(signal, np.sinc(across / 2 / np.pi) * np.exp([-0.5j * across, 0.5j * across]), atol=1e-3)
