"""How much of each bin of a spectrogram belongs to each note: Wiener masks over the notes' harmonics."""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.fft import hann
from rtdecomp.dsp.stft import stft, whole_frames, windowed_sum

OVERLAP = 4
HANN_POWER_SUM = 3 / 8 * OVERLAP  # what the squared windows add up to
# A partial's power is expected within the window's main lobe, widened by vibrato and a string's stiffness.
LOBE_BINS, WIDTH_RATIO = 0.7, 0.005
ROLL_OFF = 2.0  # the expected power falls with this power of the harmonic's number
# After its offset a note's power falls by e in the first time, and is dropped after the second.
RELEASE_SECONDS, TAIL_SECONDS = 0.06, 0.35
# Against a note of velocity 127: where the notes expect less, the sound is no note's. It falls above a knee.
REST_POWER, REST_KNEE_HZ = 1e-7, 1000
# Where a bin holds more than this many times the expected power, the excess is a note that was missed.
MOST_EXCESS = 4.0


class Masks:
    """For `audio` that begins at `origin` seconds, and rows of onset, offset, Hz and velocity.

    `size` is the window's, a multiple of `OVERLAP`. What lies within a window of
    either end of the audio is not given back whole.
    """

    def __init__(self, audio: Array, rate: int, size: int, origin: float, notes: Array) -> None:
        self._window = hann(size)
        self._starts = whole_frames(len(audio), self._window, size // OVERLAP)
        self._spectra = stft(audio, self._window, self._starts)
        times, hz = origin + (self._starts + size / 2) / rate, np.fft.rfftfreq(size, 1 / rate)
        self._rest = (REST_POWER * (1 + hz / REST_KNEE_HZ) ** -ROLL_OFF).astype(np.float32)
        # The expected power of each note that is heard: its frames, a gain for each, and its spectrum.
        self._notes: dict[int, tuple[slice, Array, Array]] = {}
        before, after = notes[:, 0] - size / rate / 2, notes[:, 1] + TAIL_SECONDS
        for i in np.flatnonzero((before < times[-1]) & (after > times[0])).tolist():
            _, offset, pitch, velocity = notes[i]
            frames = slice(*np.searchsorted(times, [before[i], after[i]]))
            entry = np.minimum((times[frames] - before[i]) * rate / size, 1) ** 4
            course = entry * np.exp(-np.maximum(times[frames] - offset, 0) / RELEASE_SECONDS)
            # Amplitude goes with the square of the velocity.
            self._notes[i] = frames, (course * (velocity / 127) ** 4).astype(np.float32), _comb(hz, pitch)
        self._total = self._rest + self._expected(list(self._notes))

    def _expected(self, chosen: list[int]) -> Array:
        power = np.zeros(self._spectra.shape, np.float32)
        for i in self._notes.keys() & chosen:
            frames, gain, comb = self._notes[i]
            power[frames] += np.outer(gain, comb)
        return power

    def sound_of(self, chosen: list[int], length: int) -> Array:
        """The sound of some of the notes."""
        heard = abs(self._spectra * (4 / len(self._window))) ** 2  # a sine's amplitude, squared
        spectra = self._spectra * (self._expected(chosen) / np.maximum(self._total, heard / MOST_EXCESS))
        return np.asarray(
            windowed_sum(spectra, self._window, self._starts, length) / HANN_POWER_SUM, np.float32
        )

    def without_others(self, note: int, start: int, length: int) -> Array:
        """The audio from sample `start`, less the sound of every note but one."""
        frames, gain, comb = self._notes[note]
        spectra = self._spectra[frames] * ((np.outer(gain, comb) + self._rest) / self._total[frames])
        return windowed_sum(spectra, self._window, self._starts[frames] - start, length) / HANN_POWER_SUM


def _comb(hz: Array, pitch: float) -> Array:
    """The expected power at each frequency. Its skirts are wide, so that they take in an attack's noise."""
    number = np.maximum(np.round(hz / pitch), 1)
    distance = (hz - number * pitch) / (LOBE_BINS * hz[1] + WIDTH_RATIO * hz)
    return np.asarray(number**-ROLL_OFF / (1 + distance**2) ** 2, np.float32)
