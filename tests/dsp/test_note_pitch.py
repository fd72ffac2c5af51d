import numpy as np
import pytest
from hypothesis import given, strategies as st

from rtdecomp.dsp.note_pitch import pitch_of_partials

# The pitch, and each partial's ratio to it and level in dB.
NOTES = {
    "a bar under its own overtone": (175, [1, 4, 10.9], [-11, -30, 0]),
    "a glockenspiel": (2093, [1, 2.76, 5.4], [-5, 0, -17]),
    "a chime": (262, [0.62, 1.22, 2, 2.96, 4.08, 5.35, 6.76], [-30, -20, -15, -10, -4, 0, -5]),
    "a church bell": (392, [0.5, 1, 1.19, 1.5, 2, 3, 4.15], [-8, -10, -3, -20, 0, -5, -8]),
    "a string with no fundamental": (55, [2, 3, 4, 5, 6, 7], [-3, 0, -4, -2, -8, -9]),
    "a stiff string": (55, [n * (1 + 2e-4 * n * n) ** 0.5 for n in range(2, 30)], -0.5 * np.arange(28)),
    "a string with odd harmonics": (147, [1, 3, 5, 7], [0, -3, -6, -12]),
    "a high note over a thump": (1760, [1, 2.02, *np.arange(1, 9) / 36.5], [0, -30, *[-29] * 8]),
}


@pytest.mark.parametrize("name", NOTES)
def test_the_pitch_is_the_one_that_is_heard(name):
    pitch, ratios, decibels = NOTES[name]
    found = pitch_of_partials(pitch * np.array(ratios, float), 10 ** (np.array(decibels) / 20), 0.0)
    assert found == pytest.approx(pitch, rel=0.005)


@given(st.floats(41, 1500), st.lists(st.floats(-15, 0), min_size=1, max_size=12), st.floats(1e-6, 1e3))
def test_any_full_harmonic_series_has_its_fundamental(pitch, decibels, gain):
    numbers = np.arange(1, len(decibels) + 1)[::-1]
    amplitude = gain * 10 ** (np.array(decibels) / 20) / numbers
    assert pitch_of_partials(pitch * numbers, amplitude, 0.0) == pytest.approx(pitch)


def test_silence_has_no_pitch():
    assert pitch_of_partials(np.array([440.0]), np.zeros(1), 0.0) == 0
