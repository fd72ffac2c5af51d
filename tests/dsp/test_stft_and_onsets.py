import numpy as np
import pytest
from hypothesis import given, strategies as st
from signals.collage import RATE, hit, silence, tone

from rtdecomp.dsp.fft import hann
from rtdecomp.dsp.onsets import find_onsets
from rtdecomp.dsp.stft import overlap_add, pieces, stft, windowed_sum


@given(st.integers(1, 90), st.integers(4, 32), st.integers(0, 9))
def test_frames_are_those_of_the_padded_signal_and_add_up_to_it_again(length, size, padding):
    audio, window = np.random.default_rng(length).normal(size=length), hann(size)
    starts = np.arange(-2 * size, length + size, size // 2)
    padded = np.pad(audio, 2 * size)
    expected = [np.fft.rfft(padded[s + 2 * size :][:size] * window, size + padding) for s in starts]
    spectra = stft(audio, window, starts, size + padding)
    np.testing.assert_allclose(spectra, expected, atol=1e-5)
    coverage = overlap_add(np.tile(window**2, (len(starts), 1)), starts, length)
    summed = windowed_sum(spectra, window, starts, length, size + padding)
    np.testing.assert_allclose(summed / coverage, audio, atol=1e-5)


def test_onsets_of_notes_slurs_and_drums_but_not_of_vibrato_or_beats():
    time = np.arange(RATE) / RATE
    phase = 2 * np.pi * np.cumsum(330 * 2 ** (0.5 / 12 * np.sin(2 * np.pi * 6 * time))) / RATE
    vibrato = 0.1 * sum(np.sin(k * phase) / k for k in range(1, 7))
    beating = tone(60, 1) + 0.5 * tone(60.3, 1)
    audio = np.concatenate([silence(0.25), vibrato, beating, hit(0, 0.5), tone(72, 0.25)])
    onsets = find_onsets(audio, RATE, softest=0.03) / RATE
    assert onsets == pytest.approx(np.array([0.25, 1.25, 2.25, 2.75]) - 0.015, abs=0.015)
    assert not len(find_onsets(silence(0.5), RATE, softest=0))


@pytest.mark.parametrize(
    ("overlap", "expected"), [(0, ["0123", "4567", "8"]), (2, ["0123", "2345", "4567", "678"])]
)
@pytest.mark.parametrize("blocks", [1, 4, 12])
def test_pieces_do_not_depend_on_the_blocks(blocks, overlap, expected):
    found = pieces(np.array_split(np.arange(9), blocks), 4, overlap)
    assert ["".join(f"{sample:.0f}" for sample in piece) for piece in found] == expected
