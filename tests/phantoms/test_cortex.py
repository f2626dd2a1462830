import numpy as np
import pytest

from mesolib.phantoms import cortex as phantoms


@pytest.mark.parametrize("sulcus", [False, True])
def test_true_layers_of_a_shell_hold_equal_volumes(sulcus):
    phantom = phantoms.shell(0.2, radius=2, sulcus=sulcus)
    counts = np.histogram(phantom.equivolume, 5, (0, 1))[0]
    np.testing.assert_allclose(counts * 0.2**3, 4 / 3 * np.pi * (4.5**3 - 2**3) / 5, rtol=0.02)


def test_corrugated_sheet_is_unstretched_and_its_crowns_have_equal_layers():
    section = phantoms.corrugated((0.04, 12, 0.04), size=20).isel(y=1)
    stretch = np.hypot(section.u.differentiate("x"), section.u.differentiate("z"))
    assert float(stretch.where(abs(section.equidistant - 0.5) < 0.02).mean()) == pytest.approx(1, abs=0.01)
    counts = np.histogram(section.equivolume.where(abs(section.u - 6) < 3), 5, (0, 1))[0]
    np.testing.assert_allclose(counts * 0.04**2, 6 * 2.5 / 5, rtol=0.02)


def test_veins_darken_t2star_alone_and_scans_are_seeded():
    plain, veined = (phantoms.folded(0.5, size=12, vessels=density) for density in (0, 0.1))
    assert (veined.t1 == plain.t1).all()
    assert (veined.t2star <= plain.t2star).all()
    assert (veined.t2star / plain.t2star).min() < 0.6
    assert phantoms.scan(plain, seed=1).equals(phantoms.scan(plain, seed=1))
    ratio = (phantoms.scan(plain).t2star / plain.t2star).where(plain.rim == 3)
    assert float(ratio.median()) == pytest.approx(1, abs=0.01)
