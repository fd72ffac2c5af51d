"""A made-up performance, for when there is no microphone: a sung line, and then a struck glass."""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import key_to_hz
from rtdecomp.builtin.instruments import knock_noise, struck

_BEAT = 0.36
# Key (0 is a breath), beats, and the vowel's first three formants.
_AH, _EH, _OH, _OO = (750, 1150, 2800), (480, 1900, 2700), (480, 820, 2750), (330, 700, 2600)
_LINE = (
    (0, 0.3, _AH), (57, 1, _AH), (60, 1, _EH), (64, 1.5, _AH), (62, 0.5, _OH), (67, 2, _AH), (0, 0.5, _OH),
    (64, 1, _OH), (62, 0.5, _EH), (60, 0.5, _EH), (57, 2.5, _OO), (0, 0.7, _OO),
)  # fmt: skip
# Each mode's frequency over the lowest's, its amplitude, and its t60.
_GLASS = ((1, 0.2, 1.6), (2.32, 0.12, 1.1), (4.25, 0.07, 0.7), (6.63, 0.04, 0.4))


def _smoothed(values: Array, samples: float) -> Array:
    """Two moving averages, which round a step into an S."""
    width = round(samples / 2)
    for _ in range(2):
        sums = np.cumsum(np.pad(values, (width // 2 + 1, width - width // 2 - 1), "edge"))
        values = (sums[width:] - sums[:-width]) / width
    return values


def _voice(rate: int) -> Array:
    lengths = [round(beats * _BEAT * rate) for _, beats, _ in _LINE]
    keys = np.repeat([key for key, _, _ in _LINE], lengths)
    position, sung = np.arange(len(keys)), keys > 0
    age = np.concatenate([np.arange(length) for length in lengths]) / rate
    depth = _smoothed(0.4 * np.clip((age - 0.25) * 3, 0, 1), 0.1 * rate)
    pitch = _smoothed(np.interp(position, position[sung], keys[sung]), 0.07 * rate)
    frequency = key_to_hz(pitch + depth * np.sin(2 * np.pi * 5.5 * position / rate))
    formants = [_smoothed(track, 0.12 * rate) for track in np.repeat([v for *_, v in _LINE], lengths, 0).T]
    phase, voice = 2 * np.pi * np.cumsum(frequency) / rate, np.zeros(len(keys))
    for harmonic in range(1, min(16, int(rate / 2 / frequency.max())) + 1):
        resonance = sum(1 / np.hypot(1, (harmonic * frequency - formant) / 90) for formant in formants)
        voice += (0.15 + resonance) / harmonic * np.sin(harmonic * phase)
    voice += np.random.default_rng(0).normal(0, 0.004, len(voice))
    voice *= _smoothed(sung * (0.7 + 0.3 * np.exp(-4 * age)), 0.06 * rate)
    return 0.35 * voice / np.abs(voice).max()


def _glass(frequency: float, seconds: float, rate: int) -> Array:
    modes = [(ratio * frequency, amplitude, t60) for ratio, amplitude, t60 in _GLASS]
    strike = struck(modes, knock_noise(0.05, 6000, 0.014, rate, np.random.default_rng(1)), rate)
    return np.pad(strike, (0, round(seconds * rate)))[: round(seconds * rate)]


def demo_phrase(rate: int) -> Array:
    """About six seconds."""
    second = np.pad(_glass(880, 1.5, rate), (round(0.4 * rate), 0))
    strikes = _glass(659.3, 2, rate)[: len(second)] + second
    return np.concatenate([_voice(rate), strikes]).astype(np.float32)
