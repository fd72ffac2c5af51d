import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import signal

from rtdecomp.dsp.fir import minimum_phase
from rtdecomp.dsp.history import make_interpolator, read
from rtdecomp.dsp.oscillators import aim, make_banks, play, set_phase
from rtdecomp.dsp.voice.harmonics import make_harmonics, measure


@given(st.floats(20, 80), st.floats(0, 0.3))
def test_a_read_between_samples_lies_on_the_sine(place, cycles):
    samples = np.sin(2 * np.pi * cycles * np.arange(100)).astype(np.float32)
    truth = np.sin(2 * np.pi * cycles * place)
    assert read(samples, place, make_interpolator(), 0) == pytest.approx(truth, abs=0.006)


def test_minimum_phase_recovers_a_filter_from_its_magnitude():
    zeros, poles = [2, -1], [1, -1.2, 0.72]
    cepstrum = np.fft.irfft(np.log(abs(np.fft.rfft(zeros, 512) / np.fft.rfft(poles, 512))))
    response = np.zeros(64, np.float32)
    minimum_phase(cepstrum.astype(np.float32), response)
    np.testing.assert_allclose(response, signal.lfilter(zeros, poles, signal.unit_impulse(64)), atol=1e-4)


@given(st.floats(60, 500))
def test_each_harmonic_is_measured_at_its_amplitude(period):
    amplitudes, time = 0.5 / np.arange(1, 21), np.arange(4000)
    samples = sum(a * np.sin(2 * np.pi * k * time / period + k) for k, a in enumerate(amplitudes, 1))
    harmonics = make_harmonics(48000, 2000)
    measure(harmonics, samples.astype(np.float32), period, 500)
    assert np.sqrt(harmonics.power[:20]) == pytest.approx(amplitudes, rel=0.05)


def test_an_oscillator_ramps_and_changes_frequency_without_a_jump_in_phase():
    bank, out, steps = make_banks(1, 20)[0], np.zeros((2, 100), np.float32), np.arange(1, 101)
    aim(bank, 17, 0.013, 0.5, 100)
    set_phase(bank, 17, 1.0)
    play(bank, out[0])
    aim(bank, 17, 0.2, 0.1, 100)
    play(bank, out[1])
    levels = np.r_[0.005 * steps, 0.5 - 0.004 * steps]
    phases = 1 + 2 * np.pi * np.r_[0.013 * steps, 1.3 + 0.2 * steps]
    np.testing.assert_allclose(out.ravel(), levels * np.cos(phases), atol=1e-5)
