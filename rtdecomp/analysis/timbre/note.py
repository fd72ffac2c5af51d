"""Finding the note in a recording: where it is, and its pitch."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from rtdecomp.analysis.spectral_pitch import spectral_pitch
from rtdecomp.base.arrays import Array
from rtdecomp.errors import RtdecompError

SILENCE = 1e-6
START_LEVEL, END_LEVEL = 0.01, 0.002  # -40 and -54 dB from the peak
GAP_SECONDS = 0.1  # a quiet stretch this long parts one sound from the next
ROOM_SECONDS = 0.05
STEADY_SECONDS = 0.14  # resolves the harmonics of A0
WAVERING_SECONDS = 0.04  # short against a cycle of vibrato


def find_note(audio: Array, rate: float) -> Array:
    """The loudest sound, cut to the sample, since a beta's shape hangs on where it starts."""
    audio = audio - audio.sum() / max(1, len(audio))
    level = np.abs(audio)
    if not len(level) or level.max() < SILENCE:
        raise RtdecompError("the recording is silent")
    peak, room = int(level.argmax()), _room_level(level, rate)
    loud = np.flatnonzero(level >= max(END_LEVEL * level[peak], room))
    sounds = np.split(loud, 1 + np.flatnonzero(np.diff(loud) > GAP_SECONDS * rate))
    sound = next(part for part in sounds if part[-1] >= peak)
    start = sound[np.argmax(level[sound] >= START_LEVEL * level[peak])]
    return audio[start : sound[-1] + 1]


def _room_level(level: Array, rate: float) -> float:
    """A level that the background does not reach; 0 when the recording has no quiet part."""
    quietest = float(maximum_filter1d(level, max(1, round(ROOM_SECONDS * rate))).min())
    return 2 * quietest if quietest < 0.03 * level.max() else 0.0


def find_pitch(note: Array, rate: float) -> float:
    """The note's pitch in Hz, to about a percent."""
    if len(note) >= 32:
        spectra, bin_hz = _spectra(note, rate, STEADY_SECONDS)
        if pitch := spectral_pitch(np.sqrt(np.mean(spectra**2, axis=0)), bin_hz):
            return pitch
        # A wide vibrato blurs the mean spectrum, but not the spectra of short frames.
        spectra, bin_hz = _spectra(note, rate, WAVERING_SECONDS)
        pitches = np.array([spectral_pitch(one, bin_hz) or 0 for one in spectra[:: 1 + len(spectra) // 40]])
        middle = float(np.median(pitches))
        if np.mean(np.abs(pitches - middle) < 0.1 * middle) > 0.6:
            return middle
    raise RtdecompError(
        "found no pitch: a timbre model needs one pitched note (if this is one, give its pitch)"
    )


def _spectra(note: Array, rate: float, seconds: float) -> tuple[Array, float]:
    size = min(len(note), round(seconds * rate))
    frames = sliding_window_view(note, size)[:: size // 4]
    return np.abs(np.fft.rfft(frames * np.hanning(size))), rate / size
