import numpy as np
import pytest
from scipy import signal

from mesolib import elastography, io
from mesolib.phantoms import vibration

WAVES = vibration.plane_wave(2000 + 200j, 60, 1.5, (1, 2, 1), (20, 18, 8))
SIGNS = {"hadamard": [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)], "xyz": np.eye(3)}


def encode(frames, protocol):
    pairs = [(signs, offset) for signs in SIGNS[protocol.encoding] for offset in range(protocol.offsets)]
    if protocol.fastest == "encodings":
        pairs.sort(key=lambda pair: pair[1])
    background = 0.4 * np.arange(20)[:, None, None]
    volumes = [
        background + (frame.values @ signs * np.exp(2j * np.pi * offset / protocol.offsets)).real
        for frame in frames
        for signs, offset in pairs
    ]
    return io.like(WAVES, np.angle(np.exp(1j * np.stack(volumes, -1))), time=2.0 * np.arange(len(volumes)))


@pytest.mark.parametrize("fastest", ["offsets", "encodings"])
@pytest.mark.parametrize(("encoding", "offsets"), [("hadamard", 3), ("xyz", 8)])
def test_wrapped_phase_decodes_to_the_waves(encoding, offsets, fastest):
    protocol = elastography.Protocol(60, encoding, offsets, fastest)
    frames = [2 * WAVES, 2.1 * WAVES, -2 * WAVES]  # the last is too unlike the first to be unwrapped against it
    field = elastography.wave_field(encode(frames, protocol), protocol)
    np.testing.assert_array_equal(field.time, 2 * protocol.volumes * np.arange(3))
    for index, frame in enumerate(frames):
        assert (field.isel(time=index) - frame).std(["x", "y", "z"]).max() < 1e-4


def test_a_count_that_does_not_fit_says_what_was_expected():
    protocol = elastography.Protocol()
    with pytest.raises(ValueError, match="found 11 volumes but expected 12.*4 hadamard encodings × 3 offsets"):
        elastography.wave_field(encode([WAVES], protocol)[..., :11], protocol)


@pytest.mark.parametrize("cycles", [0.1, 0.25, 0.4])
def test_slice_filter_has_the_butterworth_gain(cycles):
    column = io.volume(np.exp(2j * np.pi * cycles * np.arange(101))[None, None] * np.ones((2, 2, 1)), (1, 1, 3))
    _, gain = signal.freqs(*signal.butter(4, 0.25, analog=True), [cycles])
    assert abs(elastography.filter_slices(column)[0, 0, 50]) == pytest.approx(abs(gain[0]), abs=1e-3)


def test_slice_filter_leaves_outer_slices_unbiased():
    waves = vibration.plane_wave(2000 + 500j, 60, 3, (0, 0, 1), (9, 9, 12), compression=10)
    assert abs(elastography.shear_modulus(elastography.filter_slices(waves), 60) / (2000 + 500j) - 1).max() < 0.03


def test_directions_name_the_anatomy_not_the_file():
    protocol = elastography.Protocol(encoding="xyz", directions="ALS")
    phase = encode([WAVES[..., [1, 0, 2]] * [1, -1, 1]], protocol)
    assert (elastography.wave_field(phase, protocol) - WAVES).std(["x", "y", "z"]).max() < 1e-4
    with pytest.raises(ValueError, match="one each"):
        elastography.Protocol(directions="RLS")
