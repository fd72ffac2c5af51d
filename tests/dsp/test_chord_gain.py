import numpy as np
import pytest
from hypothesis import given, strategies as st

from rtdecomp.dsp.chord_gain import aim_chord_gain, make_chord_gain, next_chord_gain

RATE = 2000


def gains(chord, levels, seconds):
    aim_chord_gain(chord, float(np.sum(np.square(levels))), float(max(levels)))
    return [next_chord_gain(chord) for _ in range(round(seconds * RATE))]


@given(st.floats(0, 4))
def test_a_single_key_is_left_alone(level):
    assert gains(make_chord_gain(0.25, RATE), [level], 0.01)[-1] == pytest.approx(1)


@pytest.mark.parametrize(("levels", "gain"), [([0.1] * 6, 1), ([0.25] * 4, 0.5), ([0.6, 0.8], 0.8)])
def test_a_chord_is_held_to_the_room_or_its_loudest_key_within_5_ms(levels, gain):
    assert gains(make_chord_gain(0.25, RATE), levels, 0.005)[-1] == pytest.approx(gain, abs=0.001)


def test_the_gain_comes_back_slowly():
    chord = make_chord_gain(1, RATE)
    gains(chord, [1] * 4, 0.01)
    back = gains(chord, [1], 1)
    assert back[RATE // 50] < 0.6
    assert back[-1] > 0.99
