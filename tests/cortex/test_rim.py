import numpy as np
import pytest
from scipy import ndimage

from mesolib import cortex, io
from mesolib.phantoms import cortex as phantoms

RIM = phantoms.shell(0.5).rim


def relabelled(csf, white, grey):
    return RIM.copy(data=np.array([0, csf, white, grey], float)[RIM.values])


def test_rim_from_labels():
    assert (cortex.rim_from_labels(relabelled(1, 3, 2), grey=2, white=3) == RIM).all()
    labels = relabelled(7, 3, 2)
    labels[0] = np.nan
    rim = cortex.rim_from_labels(labels, grey=[2, 9], white=3, csf=7)
    assert (rim[0] == 0).all()
    assert (rim[1:] == RIM[1:]).all()
    with pytest.raises(ValueError, match=r"choose among \[0, 2, 3, 7\]"):
        cortex.rim_from_labels(labels, grey=1, white=3)
    with pytest.raises(ValueError, match="two tissues"):
        cortex.rim_from_labels(labels, grey=2, white=2)
    with pytest.raises(ValueError, match="fractions"):
        cortex.rim_from_labels(labels / 7, grey=1, white=0)


def test_rim_from_probabilities():
    csf, white, grey = (RIM.copy(data=ndimage.gaussian_filter(1.0 * (RIM.values == k), 0.5)) for k in (1, 2, 3))
    assert (cortex.rim_from_probabilities(grey, white[::-1]) == RIM).all()
    rim = cortex.rim_from_probabilities(grey, white, csf.where(csf.x > 0))
    assert (rim[0] == 0).all()
    assert (rim[1:] == RIM[1:]).all()
    with pytest.raises(ValueError, match="0 to 255"):
        cortex.rim_from_probabilities(255 * grey, white)


def test_ribbon_parts_the_hemispheres():
    ribbon = io.volume(np.tile([0, 3, 2, 2, 3, 3, 42, 42, 41, 42, 0], (3, 3, 1)), voxel_size=1)
    assert cortex.rim_from_ribbon(ribbon)[1, 1].values.tolist() == [1, 3, 2, 2, 3, 1, 1, 3, 2, 3, 1]
    with pytest.raises(ValueError, match="no FreeSurfer ribbon"):
        cortex.rim_from_ribbon(RIM)


def test_scoops_are_spheres_in_mm():
    template = io.volume(np.zeros((60, 30, 20)), voxel_size=(0.4, 0.4, 0.6))
    mask = cortex.scoops(template, [(14, 15, 10), (45, 15, 10)], 5)
    assert int(mask.sum()) * 0.4 * 0.4 * 0.6 == pytest.approx(2 * 4 / 3 * np.pi * 5**3, rel=0.02)
    assert cortex.tissue_histogram(template + template.x, mask).sum() > 0.99 * mask.sum()


@pytest.mark.parametrize("brightest", ["white", "csf"])
def test_tissue_is_labelled_inside_a_scoop(brightest):
    phantom = phantoms.folded(size=24)
    t1 = phantoms.scan(phantom).t1
    mask = cortex.scoops(t1, phantom.origin, 9)
    rim = cortex.label_tissue(t1 if brightest == "csf" else 1 / t1, mask, brightest=brightest)
    assert ((rim > 0) == mask).all()
    ours, true = rim == 3, (phantom.rim == 3) & mask
    assert 2 * (ours & true).sum() / (ours.sum() + true.sum()) > 0.96


def test_the_edge_from_white_matter_to_csf_is_not_grey():
    tissue = np.full((30, 20, 40), 100.0)
    tissue[:, :, 20:] = 10
    tissue[:15, :, 20:28] = 55
    image = ndimage.gaussian_filter(tissue, 1) + np.random.default_rng(0).normal(0, 1, tissue.shape)
    rim = cortex.label_tissue(io.volume(image, voxel_size=0.35))
    assert (rim[:12, :, 21:27] == 3).all()
    assert not (rim[20:] == 3).any()
    with pytest.raises(ValueError, match="three"):
        cortex.label_tissue(io.volume(np.ones((5, 5, 5)), voxel_size=1))
