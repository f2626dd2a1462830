import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants, linalg

from mesolib.physics import bloch, sequences

GAMMA = constants.value("proton gyromag. ratio")


def test_equilibrium_matches_the_two_boltzmann_populations():
    ratio = np.exp(2 * constants.value("proton mag. mom.") * 7 / (constants.k * 293))
    assert float(bloch.polarisation(7, 293)) == pytest.approx((ratio - 1) / (ratio + 1), rel=1e-6)
    assert float(bloch.larmor_frequency(3)) == pytest.approx(127.732, abs=1e-3)


def test_free_decay_follows_the_exponentials():
    sequence = sequences.join(sequences.pulse(60, 1e-7), sequences.wait(200))
    spin = bloch.simulate(sequence, t1=900, t2=70, offset=13).sel(t=slice(1, None))
    t = spin.t.values
    np.testing.assert_allclose(
        spin.transverse, 1j * np.sin(np.pi / 3) * np.exp(-t / 70 - 0.026j * np.pi * t), atol=1e-7
    )
    np.testing.assert_allclose(spin.longitudinal, 1 - 0.5 * np.exp(-t / 900), atol=1e-7)


def test_relaxation_during_a_pulse_converges_on_the_matrix_exponential_at_second_order():
    (wx, wy), wz, r1, r2 = np.array([np.cos(0.5), np.sin(0.5)]) * np.pi / 5, 2 * np.pi * 0.08, 1 / 20, 1 / 4
    system = np.array([[-r2, wz, -wy, 0], [-wz, -r2, wx, 0], [wy, -wx, -r1, r1], [0, 0, 0, 0]])
    mx, my, mz, _ = linalg.expm(5 * system) @ [0, 0, 1, 1]
    errors = []
    for steps in (32, 64):
        end = bloch.simulate(sequences.pulse(180, 5, np.rad2deg(0.5), steps=steps), 20, 4, 80).isel(t=-1)
        errors.append(np.hypot(abs(end.transverse.item() - mx - 1j * my), end.longitudinal.item() - mz))
    assert errors[1] < 1e-4
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)


@settings(max_examples=20, deadline=None)
@given(flip=st.floats(1, 360), offset=st.floats(-2000, 2000))
def test_off_resonance_follows_rabi_and_keeps_the_length(flip, offset):
    end = bloch.simulate(sequences.pulse(flip, 1, steps=4), offset=offset).isel(t=-1)
    tip = np.deg2rad(flip)
    angle = np.hypot(tip, 2e-3 * np.pi * offset)
    assert end.longitudinal.item() == pytest.approx(1 - 2 * (tip / angle * np.sin(angle / 2)) ** 2, abs=1e-12)
    assert np.hypot(abs(end.transverse.item()), end.longitudinal.item()) == pytest.approx(1)


def test_small_flips_excite_the_fourier_transform_of_the_pulse():
    pulse = sequences.pulse(1, 2, time_bandwidth=4, gz=10, steps=256)
    z = xr.DataArray(np.linspace(-6, 6, 25), dims="z")
    profile = abs(bloch.simulate(pulse, position=(0, 0, z)).transverse.isel(t=-1))
    spectrum = abs((pulse.rf * np.exp(1j * GAMMA * 1e-9 * 10 * z * pulse.t)).sum("t")) * GAMMA * 1e-9 * 2 / 256
    np.testing.assert_allclose(profile, spectrum, atol=1e-5)


def test_spoiled_signal_is_where_a_pulse_train_settles_and_peaks_at_the_ernst_angle():
    repetition = sequences.join(sequences.pulse(25, 1e-6, steps=2), sequences.wait(10, 1), sequences.wait(90, 1))
    train = bloch.simulate(sequences.join(*[repetition] * 80), t1=1200, t2=5)
    assert abs(train.transverse[-2].item()) == pytest.approx(
        float(bloch.spoiled_signal(25, 100, 1200, 10, 5)), rel=1e-5
    )
    flips = xr.DataArray(np.arange(1, 90, 0.01), dims="flip")
    best = flips[bloch.spoiled_signal(flips, 100, 1200).argmax("flip")]
    assert float(best) == pytest.approx(float(bloch.ernst_angle(100, 1200)), abs=0.01)


def test_spins_keep_their_labels_and_bad_times_are_refused():
    t2 = xr.DataArray([10.0, 20.0], coords={"tissue": ["a", "b"]})
    spins = bloch.simulate(sequences.join(sequences.pulse(90, 1e-7), sequences.wait(20)), t2=t2)
    assert abs(spins.transverse.sel(tissue="b")[-1].item()) == pytest.approx(np.exp(-1))
    with pytest.raises(ValueError, match="positive"):
        bloch.simulate(sequences.wait(1), t2=0)
