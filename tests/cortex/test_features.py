import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from mesolib import cortex
from mesolib.phantoms import cortex as phantoms

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def patch(amplitude, seed, noise=2.0, gaussian=True):
    """A dip 0.18 wide on a sloping profile, under noise correlated over about 1 mm."""
    axis, depth = np.arange(-12, 12, 0.5), (np.arange(21) + 0.5) / 21
    away = (depth - 0.45) / 0.18
    shape = 16 ** -(away**2) if gaussian else np.cos(np.clip(away, -1, 1) * np.pi / 2) ** 2
    profile = 30 + 5 * depth - amplitude * shape
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(48, 48, 21)), 1, mode="wrap")
    return xr.DataArray(profile + noise * field / field.std(), {"u": axis, "v": axis, "depth": depth})


@pytest.fixture(scope="module")
def geometry():
    phantom = phantoms.folded(vessels=0)
    return cortex.flat_coordinates(phantom.rim, phantom.origin, 15), cortex.measure_depth(phantom.rim)


def test_intervals_cover_the_truth_and_noise_is_no_stria():
    dips = xr.concat([cortex.stria_dip(patch(2, seed)) for seed in range(30)], "run")
    assert dips.detected.all()
    assert float(dips.amplitude.mean()) == pytest.approx(2, rel=0.07)
    assert float(dips.width.mean()) == pytest.approx(0.18, abs=0.02)
    assert ((dips.centre_low <= 0.45) & (dips.centre_high >= 0.45)).sum() >= 26
    assert ((dips.amplitude_low <= 2) & (dips.amplitude_high >= 2)).sum() >= 25
    assert sum(bool(cortex.stria_dip(patch(0, seed)).detected) for seed in range(30)) <= 2
    assert not cortex.stria_dip(patch(0, 0, noise=0)).detected


def test_a_dip_of_another_shape_is_placed_rightly_and_sized_roughly():
    dip = cortex.stria_dip(patch(2, 0, noise=0, gaussian=False))
    assert float(dip.centre) == pytest.approx(0.45, abs=0.005)
    assert float(dip.amplitude) == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("stria", [True, False])
def test_stria_through_the_whole_chain(geometry, stria):
    maps = phantoms.scan(phantoms.folded(stria=stria, seed=3))
    for name in maps:
        dip = cortex.stria_dip(cortex.flatten_patch(maps[name], *geometry, bins=21))
        assert bool(dip.detected) == stria
        assert not stria or abs(dip.centre - 0.5) < 0.03


@pytest.mark.parametrize("seed", [11, 12])
def test_vessels_are_found_with_precision_and_recall(geometry, seed):
    phantom = phantoms.folded(seed=seed)
    found = cortex.detect_vessels(cortex.flatten_patch(phantoms.scan(phantom, seed=seed).t2star, *geometry))
    score = phantoms.score_vessels(found, geometry[0], phantom)
    assert score.precision >= 0.9
    assert score.recall >= 0.8
    assert phantoms.score_vessels(found.assign(u=-found.u), geometry[0], phantom).precision < 0.3


def test_no_vessels_where_there_are_none(geometry):
    phantom = phantoms.folded(vessels=0)
    found = cortex.detect_vessels(cortex.flatten_patch(phantoms.scan(phantom).t2star, *geometry))
    assert found.sizes["vessel"] == 0
    assert phantoms.score_vessels(found, geometry[0], phantom).recall.isnull()


def test_a_column_is_a_vessel_and_a_line_is_not_at_any_scale():
    flat = patch(2, 0, noise=0.3)
    flat = flat * (
        1 - 0.3 * np.exp(-((flat.u - 3) ** 2 + (flat.v + 5) ** 2) / 0.3) - 0.3 * np.exp(-((flat.u + 6) ** 2) / 0.3)
    )
    for scale in 1, 1e-3:
        found = cortex.detect_vessels(scale * flat.transpose("depth", "v", "u"))
        assert (found.u.item(), found.v.item(), found.span.item()) == (3, -5, 1)


def test_too_little_is_refused():
    with pytest.raises(ValueError, match="11 bins"):
        cortex.stria_dip(patch(2, 0)[:, :, ::4])
    with pytest.raises(ValueError, match="widen its radius"):
        cortex.stria_dip(patch(2, 0)[:8, :8])
    with pytest.raises(ValueError, match="no positive values"):
        cortex.detect_vessels(-patch(2, 0))
