"""Measuring the envelope of each harmonic of a note."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import uniform_filter1d
from scipy.special import erfc

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.stft import frames_at
from rtdecomp.errors import RtdecompError

Method = Literal["demodulation", "cqt"]

FEWEST_PERIODS = 12  # four windows; fewer cannot show a shape
MOST_CELLS = 2048  # finer than any beta can bend
WIDEST_BEND = 0.1  # of the pitch, either way
_RELIABLE = 0.02  # of the strongest harmonic: a weaker one's frequency says nothing of the string's stiffness
_GUIDING_HARMONICS = 4  # the lowest, which stiffness hardly moves, steer the pitch
_PITCH_SMOOTHING_SECONDS = 0.02  # short against a cycle of vibrato
# In harmonics. Further off is the neighbour's; what wanders more is noise; a nearer one is in place.
_FURTHEST_OFFSET, _FURTHEST_SHIFT, _STEADY_OFFSET, _NEGLIGIBLE_SHIFT = 0.45, 0.4, 0.1, 0.005
CQT_PERIODS = 1 / (2 ** (1 / 36) - 1)  # the Q of 36 bins an octave


@dataclass(frozen=True)
class Envelopes:
    """A note's harmonics, over equal cells of its duration."""

    magnitude: Array
    """Amplitudes, harmonics by cells. A harmonic above Nyquist is all zeros."""
    ratio: Array
    """Each harmonic's frequency over the pitch."""
    track: Array
    """The fundamental in Hz at each cell."""
    pitch: float
    seconds: float


def measure_envelopes(note: Array, rate: float, pitch: float, harmonics: int, method: Method) -> Envelopes:
    """Follow the pitch of `note` from a first guess, then each harmonic on top of it."""
    periods = len(note) * pitch / rate
    if periods < FEWEST_PERIODS:
        raise RtdecompError(
            f"the note is too short: {periods:.0f} periods, and a model needs {FEWEST_PERIODS}"
        )
    signal = _analytic(note, pitch / rate)
    cells = min(int(periods), MOST_CELLS)
    centres = (np.arange(cells) + 0.5) * len(note) / cells
    demodulator = _Demodulator(signal, centres, pitch / rate)
    pitch = rate * demodulator.follow_pitch(cells_per_second=cells * rate / len(note))

    magnitude, ratio = np.zeros((harmonics, cells)), np.arange(1.0, harmonics + 1)
    stretch = 1.0
    for k in range(harmonics):
        ratio[k] *= stretch
        if ratio[k] * pitch >= rate / 2:
            continue
        magnitude[k], ratio[k] = demodulator.follow_partial(ratio[k])
        if magnitude[k].sum() > _RELIABLE * magnitude.sum(axis=1).max():
            stretch = max(1.0, ratio[k] / (k + 1))  # a stiff string's next partial is sharper still
    if method == "cqt":
        for k in np.flatnonzero(magnitude.any(axis=1)).tolist():
            magnitude[k] = _constant_q(signal, centres, (k + 1) * pitch / rate)
    return Envelopes(magnitude, ratio, demodulator.track * rate, pitch, len(note) / rate)


class _Demodulator:
    """Shifts a partial to 0 Hz and averages it three times over one period.

    That window has a triple zero at every other harmonic, so that even fast-changing neighbours
    cancel. Frequencies are in cycles a sample.
    """

    def __init__(self, signal: Array, centres: Array, pitch: float) -> None:
        # The samples that the widest window covers around each centre, and their distances from it.
        half, whole = int(1.5 / pitch / (1 - WIDEST_BEND)) + 2, centres.astype(int)
        self.frames = frames_at(signal, 2 * half, whole - half)
        self.lag = (np.arange(-half, half) + 0.5 - (centres - whole)[:, None]).astype(np.float32)
        self.cut = int(np.sum(centres < 1.4 / pitch))  # cells whose window overhangs the note
        self._tune(np.full(len(centres), pitch))

    def _tune(self, track: Array) -> None:
        self.track = track
        self.turns = self.lag * track.astype(np.float32)[:, None]
        outer, inner = (np.maximum(edge - np.abs(self.turns), 0) for edge in (1.5, 0.5))
        self.weighted = self.frames * (0.5 * outer**2 - 1.5 * inner**2)
        self.sloped = self.frames * (np.sign(self.turns) * (3 * inner - outer))

    def _demodulate(self, ratio: float) -> tuple[Array, Array]:
        """The amplitude near `ratio` times the pitch, and how many harmonics sharp of it that is."""
        carrier = _phasor(np.float32(ratio) * self.turns)
        value = np.einsum("ij,ij->i", self.weighted, carrier).astype(np.complex128)
        slope = np.einsum("ij,ij->i", self.sloped, carrier)
        offset = -(slope * value.conj()).imag / (2 * np.pi * np.abs(value) ** 2 + 1e-30)
        return np.abs(value) * self.track, np.clip(offset, -1, 1)

    def follow_pitch(self, cells_per_second: float) -> float:
        """Tune to the note's vibrato and drift, and return its mean pitch."""
        guess = self.track[0]
        power, moment = np.zeros((2, len(self.track)))
        for number in range(1, min(_GUIDING_HARMONICS, int(0.5 / guess)) + 1):
            amplitude, offset = self._demodulate(number)
            weight = amplitude**2 * (np.abs(offset) < _FURTHEST_OFFSET)
            power += weight
            moment += weight * offset / number
        width = max(3, round(_PITCH_SMOOTHING_SECONDS * cells_per_second))
        power, moment = uniform_filter1d([power, moment], width, axis=1)
        power = np.maximum(power, 0) + 1e-4 * power.max() + 1e-30  # no wandering in the noise
        self._tune(guess * (1 + np.clip(moment / power, -WIDEST_BEND, WIDEST_BEND)))
        return float(np.average(self.track, weights=power))

    def follow_partial(self, ratio: float) -> tuple[Array, float]:
        """The envelope and the true ratio of the partial nearest to `ratio`."""
        amplitude, offset = self._demodulate(ratio)
        power = amplitude**2 + 1e-30
        shift = float(np.average(offset, weights=power))
        steady = np.average(np.abs(offset - shift), weights=power) < _STEADY_OFFSET
        if steady and _NEGLIGIBLE_SHIFT < abs(shift) < _FURTHEST_SHIFT:
            ratio += shift
            amplitude, _ = self._demodulate(ratio)
        if self.cut:  # the jump at either end splatters over all harmonics: extrapolate instead
            amplitude[0] = max(0.0, 2 * amplitude[1] - amplitude[2])
            amplitude[-1] = max(0.0, 2 * amplitude[-2] - amplitude[-3])
        return amplitude, ratio


def _constant_q(signal: Array, centres: Array, frequency: float) -> Array:
    """The magnitude of the constant-Q bin at `frequency` (Brown, 1991), under a Hann window."""
    reach = CQT_PERIODS / frequency / 2
    lag = np.arange(-int(reach), int(reach) + 1)
    kernel = np.cos(np.pi * lag / (2 * reach)) ** 2 * np.exp(2j * np.pi * frequency * lag) / reach
    size = next_fast_len(len(signal) + len(kernel))
    filtered = np.fft.ifft(np.fft.fft(signal, size) * np.fft.fft(kernel, size))
    return np.abs(filtered[centres.astype(int) + int(reach)])


def _analytic(note: Array, pitch: float) -> Array:
    """Without negative frequencies, whose image would beat with a harmonic close to Nyquist.

    The note's ends and the cut at Nyquist both slope: sheer ones would ring through the note.
    """
    size = next_fast_len(len(note) * 5 // 4)
    inside = np.minimum(np.arange(len(note)), np.arange(len(note))[::-1]) + 0.5
    fade = np.sin(np.pi * np.minimum(inside * pitch, 0.5)) ** 2
    margin = max(0.5 % pitch, 1 / size)  # from the highest harmonic up to Nyquist
    gain = erfc(2 * (np.arange(size) / size - 0.5) / margin)
    return np.fft.ifft(gain * np.fft.fft(fade * note, size))[: len(note)].astype(np.complex64)


def _phasor(turns: Array) -> Array:
    """exp(-2 pi i turns), from the real functions, which NumPy vectorises."""
    angle = np.float32(-2 * np.pi) * turns
    phasor = np.empty(turns.shape, np.complex64)
    phasor.real, phasor.imag = np.cos(angle), np.sin(angle)
    return phasor
