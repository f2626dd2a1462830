from dataclasses import replace

import dask
import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from mesolib import io
from mesolib.relaxometry import Mp2rageProtocol, Status, mp2rage_signals, mp2rage_t1, mp2rage_uni

SLAB = Mp2rageProtocol(5000, (800, 2700), (4, 5), 7.0, 120)
WHOLE_BRAIN = Mp2rageProtocol(5000, (900, 2750), (5, 3), 6.0, 240, partial_fourier=6 / 8)
T1 = np.linspace(900, 2800, 20)


def bloch(t1, protocol, b1=1.0):
    """Both inversions, from rotating and relaxing a magnetisation vector pulse by pulse, with ideal spoiling."""
    p, m, clock = protocol, np.outer([0, 0, 1.0], np.ones_like(t1)), 0.0
    lines = range(p.excitations // 2 - round(p.excitations * p.partial_fourier), p.excitations // 2)
    signals = [None, None]
    for start in np.arange(12) * p.tr:
        m[2] = -p.inversion_efficiency * (1 - (1 - m[2]) * np.exp(-(start - clock) / t1))
        clock = start
        for train in (0, 1):
            cos, sin = (f(np.radians(p.flip_angles[train]) * b1) for f in (np.cos, np.sin))
            for line in lines:
                now = start + p.ti[train] + line * p.echo_spacing
                m[:2], m[2], clock = 0, 1 - (1 - m[2]) * np.exp(-(now - clock) / t1), now
                m[1], m[2] = cos * m[1] + sin * m[2], cos * m[2] - sin * m[1]
                if line == 0:
                    signals[train] = xr.DataArray(m[1] * np.exp(0.8j), dims="voxel")
    return signals


@pytest.mark.parametrize("protocol", [SLAB, WHOLE_BRAIN, replace(SLAB, inversion_efficiency=0.85)])
def test_t1_matches_a_bloch_simulation(protocol):
    inversions = bloch(T1, protocol)
    np.testing.assert_allclose(mp2rage_t1(mp2rage_uni(*inversions), protocol), T1, rtol=1e-4)
    for ours, theirs in zip(mp2rage_signals(xr.DataArray(T1), protocol), inversions, strict=True):
        np.testing.assert_allclose(ours * np.exp(0.8j), theirs, atol=1e-8)


def test_ignoring_partial_fourier_would_show():
    protocol = replace(SLAB, partial_fourier=6 / 8)
    assert abs(mp2rage_t1(mp2rage_uni(*bloch(T1, protocol)), SLAB) / T1 - 1).max() > 0.01


def test_a_b1_map_removes_the_transmit_bias():
    b1 = xr.DataArray(np.linspace(1.337, 0.613, len(T1)), dims="voxel")
    uni = mp2rage_uni(*bloch(T1, SLAB, b1.values))
    np.testing.assert_allclose(mp2rage_t1(uni, SLAB, b1), T1, rtol=1e-4)
    assert abs(mp2rage_t1(uni, SLAB) / T1 - 1).max() > 0.03
    with pytest.raises(ValueError, match="percent"):
        mp2rage_t1(uni, SLAB, 100 * b1)


def test_scanner_scaling_is_recognised_in_a_mostly_masked_image():
    counts = np.round((mp2rage_uni(*bloch(T1, SLAB)).values + 0.5) * 4095).astype(np.uint16)
    t1 = mp2rage_t1(xr.DataArray(np.pad(counts, (0, 500))), SLAB)
    np.testing.assert_allclose(t1[: len(T1)], T1, rtol=2e-3)
    assert t1[len(T1) :].isnull().all()


def test_an_unknown_scale_is_refused():
    with pytest.raises(ValueError, match="0 to 4095"):
        mp2rage_t1(xr.DataArray(np.linspace(0, 1, 50)), SLAB)


@given(t1=st.floats(110, 4900), protocol=st.sampled_from([SLAB, WHOLE_BRAIN]))
def test_a_t1_is_right_or_flagged(t1, protocol):
    found = mp2rage_t1(mp2rage_uni(*mp2rage_signals(xr.DataArray(t1), protocol)), protocol)
    assert found.status != Status.OK or found == pytest.approx(t1, rel=0.01)


def test_flags_where_the_curve_turns_back_or_inputs_are_bad():
    uni = [*mp2rage_uni(*bloch(np.array([1500.0, 300.0]), WHOLE_BRAIN)).values, np.nan, 0.1, 0.1, 0.5005]
    t1 = mp2rage_t1(xr.DataArray(uni), WHOLE_BRAIN, xr.DataArray([1, 1, 1, 0, np.nan, 1]))
    names = [Status(code).name for code in t1.status.values]
    assert names == ["OK", "AMBIGUOUS", "MISSING", "NOT_POSITIVE", "MISSING", "OUT_OF_RANGE"]
    assert t1.isnull().values.tolist() == [False, False, True, True, True, True]


def test_magnitudes_alone_are_refused():
    first, second = bloch(T1, SLAB)
    for pair in ((abs(first), abs(second)), (first, abs(second))):
        with pytest.raises(ValueError, match="sign of UNI"):
            mp2rage_uni(*pair)


def test_lazy_volumes_keep_their_grid_and_match_b1_by_name():
    rng = np.random.default_rng(0)
    uni = io.volume(rng.uniform(500, 3500, (4, 5, 6)), affine=np.diag([-0.5, 1, 2, 1]))
    b1 = io.like(uni, rng.uniform(0.8, 1.2, uni.shape))
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        lazy = mp2rage_t1(uni.chunk(x=2), SLAB, b1.transpose("z", "x", "y").isel(x=slice(None, None, -1)))
    xr.testing.assert_allclose(lazy.compute(), mp2rage_t1(uni, SLAB, b1))
    np.testing.assert_allclose(io.affine(lazy), io.affine(uni))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tr": 5, "ti": (0.8, 2.7)}, "seconds"),
        ({"excitations": 256}, "before the first inversion time"),
        ({"ti": (800, 1200)}, "between the inversion times"),
        ({"tr": 2800}, "before the next inversion"),
        ({"partial_fourier": 6}, "partial_fourier"),
        ({"flip_angles": [4]}, "give two"),
    ],
)
def test_impossible_protocols_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        replace(SLAB, **change)


def test_real_specimen_t1_reproduces_its_uni_through_the_bloch_simulation(real):
    with h5py.File(real("mp2rage/mp2rage.jld2")) as file:
        images = file["im_reco"][()].view(np.complex64)
        ti1, ti2, spacing, tr, excitations, *angles = file["params_MP2RAGE"][()].item()
    protocol = Mp2rageProtocol(tr, (ti1, ti2), angles, spacing, excitations)
    bright = abs(images[1]) > 0.4 * abs(images[1]).max()
    uni = mp2rage_uni(*(xr.DataArray(image[bright], dims="voxel") for image in images))
    t1 = mp2rage_t1(uni, protocol)
    assert t1.notnull().mean() > 0.9
    again = mp2rage_uni(*bloch(t1.fillna(1000).values.astype(float), protocol))
    assert abs(again - uni).where(t1.notnull()).max() < 1e-4
