"""Files written by earlier releases must keep opening. Never rewrite them: add a folder for each new format."""

from pathlib import Path

import numpy as np

import mesolib
from mesolib import io


def test_format_1_opens_whole():
    folder, values = Path(__file__).parent / "format1", np.arange(48).reshape(4, 3, 2, 2)[1::2]
    results = mesolib.load(folder / "results.nc")
    for signal in (mesolib.load(folder / "echoes.nii.gz"), results["signal"]):
        np.testing.assert_array_equal(signal, values)
        np.testing.assert_allclose(io.affine(signal)[:3], [[0, -0.5, 0, 10], [1, 0, 0, -19.5], [0, 0, 2, 5]])
        assert signal.te.values.tolist() == [4, 8.5] and signal.attrs == {"units": "a.u.", "long_name": "signal"}
    np.testing.assert_array_equal(results["wave"], values * 1j)
    assert results.attrs["parameters"] == '{"bins": 4}'
