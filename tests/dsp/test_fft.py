import numpy as np
import pytest
from hypothesis import given, strategies as st

from rtdecomp.dsp.fft import analyse, hann, inverse_real_fft, make_fft, make_sliding_spectrum, push, real_fft


@pytest.mark.parametrize("size", [4, 8, 16, 64, 512, 2048, 16384])
def test_both_directions_match_numpy(size):
    signal = np.random.default_rng(size).normal(size=size).astype(np.float32)
    fft, spectrum, back = make_fft(size), np.zeros((2, size // 2 + 1), np.float32), np.zeros_like(signal)
    real_fft(fft, signal, spectrum)
    np.testing.assert_allclose(spectrum[0] + 1j * spectrum[1], np.fft.rfft(signal), atol=2e-6 * size**0.5)
    inverse_real_fft(fft, spectrum, back)
    np.testing.assert_allclose(back, signal, atol=3e-6)


def test_other_sizes_are_refused():
    with pytest.raises(ValueError, match="power of two"):
        make_fft(100)


@given(st.integers(5, 200), st.lists(st.integers(0, 300), min_size=1, max_size=8))
def test_the_sliding_spectrum_sees_the_last_window_however_it_arrived(length, spans):
    signal = np.random.default_rng(0).normal(size=sum(spans)).astype(np.float32)
    sliding = make_sliding_spectrum(hann(length))
    for span in np.split(signal, np.cumsum(spans)[:-1]):
        push(sliding, span)
    analyse(sliding)
    expected = np.fft.rfft(np.r_[np.zeros(length), signal][-length:] * hann(length), len(sliding.frame))
    np.testing.assert_allclose(sliding.spectrum[0] + 1j * sliding.spectrum[1], expected, atol=1e-4)
