import numpy as np
import pytest

from mesolib.phantoms import artery


def test_lumen_has_the_stated_diameter():
    lumen = artery.truth(artery.Artery(diameter=2.0, voxel_size=0.25, shape=(40, 40, 12))).lumen
    height = lumen.z - lumen.z.mean()
    assert np.sqrt((height**2).weighted(lumen.sum(["x", "y"])).mean()) == pytest.approx(2.0 / 4, rel=0.05)
    assert lumen.where(lumen > 0.9).median() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("phase", "readout"), [("x", "y"), ("y", "x")])
def test_blood_moves_along_the_readout_by_velocity_times_echo_time(phase, readout):
    # After one whole meander, every spin has advanced by the wavelength along the diagonal.
    along = np.linspace(0, 14, 2000)
    meander = np.hypot(np.diff(along), np.diff(2 * np.sin(2 * np.pi * along / 14))).sum()
    shape = (64, 160, 8) if phase == "x" else (160, 64, 8)
    flowing, still = (artery.Artery(velocity, shape=shape) for velocity in (meander / 0.020, 0))
    change = (artery.scan(flowing, [20], phase) - artery.scan(still, [20], phase)).isel(te=0)
    blood = artery.truth(still).lumen.sum() * 2.5 * np.exp(-20 / 35)
    assert (change * change[readout]).sum() / blood == pytest.approx(14 / np.sqrt(2), rel=0.01)
    assert abs(change.sum(readout)).max() < 1e-4 * blood
