"""How hard a key was struck: the power that its onset added at its harmonics."""

import math

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.chords.image import HOP
from rtdecomp.dsp.partials.history import KEPT, RATE

_HARMONICS = 6  # they hold nearly all of a string's power, and higher ones mostly lie on other notes
_LEAST_NEW_SHARE = 0.25  # a string that is struck again at its old level adds no power, but is no soft note
_LONGEST_HOPS = 3  # enough to part the harmonics of the lowest notes


@kernel
def onset_level(samples: Array, hz: float, age: int) -> float:
    """The amplitude in dB of a note that began in the hop `age` back, where 1 is the newest."""
    length, onset = HOP * min(max(age - 1, 1), _LONGEST_HOPS), KEPT - age * HOP
    now = _harmonic_power(samples[KEPT - length :], hz)
    before = _harmonic_power(samples[onset - length : onset], hz)
    return 10 * math.log10(max(now - before, _LEAST_NEW_SHARE * now) + 1e-20)


@kernel
def _harmonic_power(samples: Array, hz: float) -> float:
    """The sum of the harmonics' squared amplitudes, by Goertzel's recursion under a parabolic window."""
    length, power = len(samples), 0.0
    for number in range(1, min(_HARMONICS, int(RATE / 2 / hz)) + 1):
        twice_cosine, last, before = 2 * math.cos(2 * math.pi * number * hz / RATE), 0.0, 0.0
        for i in range(length):
            last, before = samples[i] * i * (length - i) + twice_cosine * last - before, last
        power += last * last + before * before - twice_cosine * last * before
    return power * (12 / length**3) ** 2
