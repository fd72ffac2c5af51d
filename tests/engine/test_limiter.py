import numpy as np
import pytest
from hypothesis import given, strategies as st
from probes import RATE, TYPES, preset, tone

from rtdecomp.hosts.processor import Processor


def limited(audio, lookahead, ceiling=1.0):
    graph = Processor("thru", RATE, settings={"output.ceiling": ceiling, "output.lookahead": lookahead})
    return graph.process(np.r_[audio, np.zeros(graph.latency)])[graph.latency :, 0]


@given(st.floats(0.05, 1), st.floats(1.01, 900), st.sampled_from([0, 0.4, 1.5]))
def test_it_holds_its_ceiling_and_lets_go_completely(ceiling, overload, lookahead):
    quiet = tone(level=0.95 * ceiling, seconds=1.5)
    bursts = ceiling * overload * np.random.default_rng(0).uniform(-1, 1, RATE // 4) ** 99
    output = limited(np.r_[quiet, tone(level=ceiling * overload), bursts, quiet], lookahead, ceiling)
    assert np.abs(output).max() <= ceiling * (1 + 1e-6)
    untouched = len(quiet) - round(lookahead * RATE / 1000)
    np.testing.assert_array_equal(output[:untouched], quiet[:untouched])
    np.testing.assert_array_equal(output[-1000:], quiet[-1000:])


@pytest.mark.parametrize("lookahead", [0, 1.5])
def test_it_does_not_distort_a_held_bass_note(lookahead):
    output = limited(tone(50, seconds=1, level=4), lookahead)[RATE // 2 :]
    np.testing.assert_allclose(output, tone(50, seconds=1, level=1)[RATE // 2 :], atol=1e-3)


def test_the_gain_is_a_straight_ramp_that_ends_on_the_crest():
    audio = np.full(2000, 0.5)
    audio[1000] = 4
    gain = limited(audio, 1.5) / audio
    np.testing.assert_allclose(gain, np.interp(np.arange(2000), [1000 - 73, 1000], [1, 0.25]), atol=1e-6)


def test_only_a_look_ahead_keeps_the_first_crest_round():
    audio = np.r_[np.zeros(500), tone(1000, 0.01, level=4)]
    flat = [np.sum(limited(audio, lookahead)[:524] > 0.9999) for lookahead in (0, 1.5)]
    assert flat[0] > 10
    assert flat[1] == 1


@pytest.mark.parametrize(
    ("own", "total"), [(0, 0), (100, 172), (450, 480), (480, 480), (700, 720), (721, 793)]
)
def test_left_unset_the_look_ahead_fits_under_a_round_latency(own, total):
    late = preset("d", d=f'type="delay", input="input", samples={own}')
    graph = Processor(late, RATE, node_types=TYPES)
    assert graph.latency == total
    assert np.flatnonzero(graph.process(np.r_[0.5, np.zeros(999)])[:, 0]).tolist() == [total]
