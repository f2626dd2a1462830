import numpy as np
import pytest
import xarray as xr

from mesolib.physics import bold


def test_a_large_vein_at_high_field_follows_static_dephasing():
    shift = 2.675e8 * 7 * (4 * np.pi * 0.264e-6 * 0.4 * 0.1) / 2  # rad/s less at the wall, for 10 points of saturation
    change = bold.signal_change(200, 28, 7, angle=90)
    assert float(change.signal_change) == pytest.approx(100 * np.expm1(0.025 * shift * 0.028), rel=0.03)


def test_a_spin_echo_sees_only_the_blood_of_a_large_vein():
    rest, active = (np.exp(-0.09 * (3.51 + 12.67 * 1.5**2 * (1 - y) ** 2)) for y in (0.6, 0.7))
    expected = 100 * 0.025 * (active - rest) / (0.975 * np.exp(-0.09 * 10.38) + 0.025 * rest)
    assert float(bold.signal_change(1000, 90, 1.5, "SE").signal_change) == pytest.approx(expected, rel=0.005)


def test_the_sign_follows_oxygenation():
    active = xr.DataArray([0.5, 0.6, 0.7], dims="state")
    change = bold.signal_change(4, 40, 3, saturation=(0.6, active))
    for part in change.values():
        np.testing.assert_array_equal(np.sign(part), [-1, 0, 1])
    with pytest.raises(ValueError, match="fractions"):
        bold.signal_change(4, 40, 3, saturation=(60, 70))
