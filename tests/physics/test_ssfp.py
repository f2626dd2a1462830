import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mesolib.physics import ssfp


@given(st.floats(8, 60), st.floats(5, 170), st.floats(300, 2500), st.floats(5, 120))
def test_pulse_by_pulse_reaches_the_closed_form(tr, flip, t1, t2):
    reached = ssfp.approach(ssfp.Train(tr, flip, t1, t2))[-1].item()
    assert reached == pytest.approx(ssfp.s2_signal(tr, flip, t1, t2), rel=3e-3)


def test_first_echo_is_a_hahn_echo():
    first, second = ssfp.approach(ssfp.Train(10, 40, 900, 60), pulses=2).values
    assert first == 0
    assert second == pytest.approx(np.sin(np.radians(40)) * np.sin(np.radians(20)) ** 2 * np.exp(-20 / 60))


def test_a_short_t2_leaves_only_the_effective_echo_time():
    slope = np.log(ssfp.s2_signal(13.4, 23, 2000, 1.0, 7.14) / ssfp.s2_signal(13.4, 23, 2000, 0.5, 7.14))
    assert slope == pytest.approx(ssfp.effective_te(13.4, 7.14))


@pytest.mark.parametrize("arguments", [{"tr": 0}, {"flip": 180}, {"t1": 2}])
def test_impossible_trains_are_refused(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        ssfp.Train(**arguments)
