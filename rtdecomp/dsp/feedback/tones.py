"""Tells the tones of a howl, which stand alone in a power spectrum, from the harmonics of a note."""

import math

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.vectors import argmax

# A Hann window spreads a tone over this many bins on each side.
LOBE = 2
# Where the strongest of a note's first five harmonics has its neighbours. A clipped howl has none there.
_NEIGHBOUR_RATIOS = (2.0, 1 / 2, 3 / 2, 2 / 3, 4 / 3, 3 / 4, 5 / 4, 4 / 5)
# A neighbour with this share of the tone's power makes it a note. A loud howl is rougher than a quiet one,
# but that is allowed for only above the sung range, since a sung "oo" is nearly as pure. This is 1.1 kHz.
_NEIGHBOUR_SHARE, _ROUGH_NEIGHBOUR_SHARE, _HIGHEST_SUNG_BIN = 1e-3, 0.03, 47
# A lone tone has this share of all the power, and one of several this.
_LONE_SHARE, _SEVERAL_SHARE = 0.4, 0.1
# A note's upper harmonics have company of at least this share, within this ratio of their frequency.
_COMPANY_SHARE, _COMPANY_RATIO = 0.25, 0.2
# Above 5 kHz, no voice or whistle has a strong tone at all.
_SHRILL_BIN = 213
# A second tone is sought from this far above the first, clear of its own skirts and octave.
_SECOND_TONE_RATIO = 2.5


@kernel
def power_around(power: Array, centre: int, reach: int) -> float:
    total = 0.0
    for k in range(max(centre - reach, 0), min(centre + reach + 1, len(power))):
        total += power[k]
    return total


@kernel
def strongest(power: Array, first: int) -> float:
    """The place of the highest peak from the bin `first` up, to a fraction of a bin."""
    first = min(first, len(power) - 2)
    peak = first + argmax(power[first:-1])
    below, above = math.log(power[peak - 1] / power[peak]), math.log(power[peak + 1] / power[peak])
    return peak + (0.5 * (below - above) / (below + above) if max(below, above) < 0 else 0.0)


@kernel
def _is_bare(power: Array, place: float, tone: float, is_rough: bool) -> bool:
    least = tone * (_ROUGH_NEIGHBOUR_SHARE if is_rough else _NEIGHBOUR_SHARE)
    for ratio in _NEIGHBOUR_RATIOS:
        if abs(ratio - 1) * place > 2 * LOBE and power_around(power, round(ratio * place), 1) > least:
            return False
    return True


@kernel
def is_lone(power: Array, place: float, total: float, is_loud: bool, is_square: bool) -> bool:
    """Whether the strongest peak, at `place`, is most of the sound and no harmonic.

    `is_square` says that the sound is clipped almost to a square wave.
    """
    tone = power_around(power, round(place), LOBE)
    is_rough = is_square or (is_loud and place > _HIGHEST_SUNG_BIN)
    return tone > _LONE_SHARE * total and _is_bare(power, place, tone, is_rough)


@kernel
def has_stray_tone(power: Array, place: float, total: float, is_square: bool) -> bool:
    """Whether the strongest peak, or the strongest well above it, is a loud tone that belongs to no note."""
    for candidate in (place, strongest(power, int(_SECOND_TONE_RATIO * place))):
        # Two modes that lie close together count as one tone.
        tone = power_around(power, round(candidate), LOBE + 1)
        company = power_around(power, round(candidate), int(_COMPANY_RATIO * candidate)) - tone
        is_alone = tone > _SEVERAL_SHARE * total and company < _COMPANY_SHARE * tone
        if is_alone and _is_bare(power, candidate, tone, is_square or candidate > _HIGHEST_SUNG_BIN):
            return True
    shrill = round(strongest(power, _SHRILL_BIN))
    return shrill >= _SHRILL_BIN and power_around(power, shrill, LOBE + 1) > _SEVERAL_SHARE * total
