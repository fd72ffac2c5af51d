"""The built-in instruments, synthesised from their partials so that nothing has to be downloaded.

The numbers in each recipe are that instrument's acoustics. training/ has synthesisers of its own, which draw
a new instrument for every scene, so that no network learns these few.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import hz_to_key, key_to_hz

_HIGHEST_PARTIAL_HZ = 12_000.0
_MIDDLE_C = 261.6
# A violin body's main resonances as (Hz, octaves wide, dB): air, two of the wood, and the bridge hill.
_VIOLIN_BODY = ((280, 0.12, 9), (470, 0.14, 10), (560, 0.1, 7), (1100, 0.3, 6), (2600, 0.55, 12))


class Instrument(NamedTuple):
    keys: range
    play: Callable[[float, int, np.random.Generator], Array]  # (Hz, rate, random) -> a note


def _times(seconds: float, rate: int) -> Array:
    return np.arange(round(seconds * rate), dtype=np.float32) / rate


def _decay(times: Array, t60: float) -> Array:
    return np.exp(np.maximum(times * np.float32(-6.91 / t60), -30))


def _sine(cycles: Array) -> Array:
    return np.sin((2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32))


def _noise(count: int, rate: int, corner: float, random: np.random.Generator) -> Array:
    """Unit noise that falls by 12 dB an octave above the corner."""
    hz = np.fft.rfftfreq(count, 1 / rate)
    noise = np.fft.irfft(np.fft.rfft(random.normal(size=count)) / (1 + (hz / corner) ** 2), count)
    return noise / noise.std()


def struck(modes: Sequence[tuple[float, float, float]], knock: Array, rate: int) -> Array:
    """Damped sinusoids, each (Hz, level, T60), after a short noise."""
    times = _times(min(3.0, max(t60 for _, _, t60 in modes)), rate)
    note = np.zeros_like(times)
    for hz, level, t60 in modes:
        if hz < min(_HIGHEST_PARTIAL_HZ, 0.45 * rate):
            ringing = times[: round(1.5 * t60 * rate)]
            note[: len(ringing)] += (
                level * _decay(ringing, t60) * _sine(np.arange(len(ringing)) * (hz / rate))
            )
    note[: len(knock)] += knock
    return note * (1 - _decay(times, 0.004)) * np.minimum(1, (times[-1] - times) / (0.2 * times[-1]))


def knock_noise(level: float, corner: float, t60: float, rate: int, random: np.random.Generator) -> Array:
    times = _times(t60, rate)
    return level * _noise(len(times), rate, corner, random) * _decay(times, t60)


def _marimba(hz: float, rate: int, random: np.random.Generator) -> Array:
    """Bars are undercut to put their modes near 1 : 4 : 10. A yarn mallet barely reaches the high ones."""
    t60 = 2.6 * (_MIDDLE_C / hz) ** 0.65
    modes = [
        (hz * ratio, level / (1 + (hz * ratio / 2200) ** 2), t60 / ratio**0.8)
        for ratio, level in ((1, 1.0), (3.99, 0.45), (9.9, 0.3), (17.8, 0.12))
    ]
    return struck(modes, knock_noise(0.08, 900, 0.08, rate, random), rate)


def _metallophone(hz: float, rate: int, random: np.random.Generator) -> Array:
    """A plain metal bar keeps the free beam's ratios, and rings for long."""
    t60 = 6.0 * (_MIDDLE_C / hz) ** 0.5
    modes = [
        (hz * ratio, level / (1 + (hz * ratio / 7000) ** 2), t60 / ratio**1.1)
        for ratio, level in ((1, 1.0), (2.756, 0.4), (5.404, 0.3), (8.933, 0.15))
    ]
    return struck(modes, knock_noise(0.06, 3000, 0.03, rate, random), rate)


def _violin_body(hz: Array) -> Array:
    decibels = sum(db * np.exp(-((np.log2(hz / centre) / width) ** 2)) for centre, width, db in _VIOLIN_BODY)
    return 10 ** (decibels / 20) / np.sqrt((1 + (250 / hz) ** 8) * (1 + (hz / 4500) ** 4))


def _pizzicato(hz: float, rate: int, random: np.random.Generator) -> Array:
    numbers = np.arange(1, 25)
    levels = np.sin(np.pi * 0.22 * numbers) / numbers**2 * _violin_body(numbers * hz)
    t60 = 1.2 * (_MIDDLE_C / hz) ** 0.6 / numbers**0.7
    modes = list(zip(numbers * hz, levels / np.abs(levels).max(), t60, strict=True))
    return struck(modes, knock_noise(0.1, 500, 0.06, rate, random), rate)


def _harmonics(hz: Array, levels: Array, rate: int, random: np.random.Generator) -> Array:
    """A tone that follows the pitch curve `hz`, read from a table of one period."""
    count = min(len(levels), int(min(_HIGHEST_PARTIAL_HZ, 0.45 * rate) / hz.max()))
    spectrum = np.r_[0, levels[:count] * np.exp(2j * np.pi * random.random(count))]
    period = np.fft.irfft(spectrum, 8192)
    places = np.cumsum(hz, dtype=np.float64) / rate % 1 * len(period)
    return np.interp(places, np.arange(len(period) + 1), np.r_[period, period[0]]) / (period.std() + 1e-12)


def _sustained(tone: Array, rate: int, attack: float, hiss: float, random: np.random.Generator) -> Array:
    times = _times(len(tone) / rate, rate)
    unsteady = 1 + 0.06 * _noise(len(tone), rate, 3, random)
    envelope = (1 - _decay(times, attack)) * np.minimum(1, (times[-1] - times) / 0.15) * unsteady
    return (tone + hiss * _noise(len(tone), rate, 3500, random)) * envelope


def _accordion(hz: float, rate: int, random: np.random.Generator) -> Array:
    """Two free reeds a few cents apart, whose beating is the instrument's shimmer."""
    numbers = np.arange(1, 97)
    levels = np.where(numbers % 2, 1, 0.7) / numbers**0.6 / np.sqrt(1 + (numbers * hz / 2200) ** 3.5)
    levels *= 10 ** (random.normal(0, 2.5, len(numbers)) / 20)
    steady = np.full(2 * rate, hz)
    tone = _harmonics(steady, levels, rate, random) + 0.35 * _harmonics(steady * 1.004, levels, rate, random)
    return _sustained(tone, rate, 0.08, 0.006, random)


def _vibrato(times: Array) -> Array:
    return 0.16 * np.minimum(1, times / 0.4) * np.sin(2 * np.pi * 5.7 * times)


def _glissando(times: Array, semitones: float) -> Array:
    return semitones * (0.5 - 0.5 * np.cos(np.pi * np.clip((times - 0.05) / 0.7, 0, 1)))


def _trill(times: Array) -> Array:
    return 1 - np.tanh(5 * np.cos(2 * np.pi * 6.5 * times))


def _bowed(
    gesture: Callable[[Array], Array], seconds: float, hz: float, rate: int, random: np.random.Generator
) -> Array:
    """A string's sawtooth heard through the body. `gesture` gives semitones above the note, over time."""
    times = _times(seconds, rate)
    numbers = np.arange(1, 65)
    levels = _violin_body(numbers * hz) / numbers * 10 ** (random.normal(0, 3, len(numbers)) / 20)
    semitones = gesture(times) + 0.02 * _noise(len(times), rate, 12, random)
    return _sustained(_harmonics(hz * 2 ** (semitones / 12), levels, rate, random), rate, 0.12, 0.015, random)


def _slide(hz: float, rate: int, random: np.random.Generator) -> Array:
    """Neighbouring keys slide in opposite directions, so that both are always at hand."""
    upwards = round(hz_to_key(hz)) % 2 == 1
    return _bowed(partial(_glissando, semitones=5 if upwards else -5), 1.0, hz, rate, random)


_VIOLIN_KEYS = range(55, 101)
INSTRUMENTS = {
    "marimba": Instrument(range(36, 97), _marimba),
    "metallophone": Instrument(range(53, 109), _metallophone),
    "accordion": Instrument(range(41, 94), _accordion),
    "violin": Instrument(_VIOLIN_KEYS, partial(_bowed, _vibrato, 2.0)),
    "violin-glissando": Instrument(_VIOLIN_KEYS, _slide),
    "violin-trill": Instrument(_VIOLIN_KEYS, partial(_bowed, _trill, 1.5)),
    "violin-pizzicato": Instrument(_VIOLIN_KEYS, _pizzicato),
}


def builtin_note(instrument: str, key: int, rate: int) -> Array:
    """The same samples on every call."""
    note = INSTRUMENTS[instrument].play(key_to_hz(key), rate, np.random.default_rng(key))
    return (0.5 * note / np.abs(note).max()).astype(np.float32)
