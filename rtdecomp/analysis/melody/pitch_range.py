"""Keeps a pitch from being written as its octave or twelfth because it lies outside a range."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtdecomp.analysis.melody.features import Features
from rtdecomp.analysis.melody.salience import PITCHES
from rtdecomp.base.arrays import Array

# A verdict is the majority's over this many frames, so that one odd frame neither makes nor breaks it.
VOTING_FRAMES, LOW_VOTING_FRAMES = 9, 31
# Partials with less than this share of a tone's power are no evidence of another pitch.
NEGLIGIBLE_SHARE = 0.05
# A whistle holds at least this share of its frame's power. The harmonic of a voice that does has neighbours.
WHISTLE_SHARE = 0.4
# It has this much of the power of the loud frames too, unlike the whine of a device in a pause.
FAINTEST_WHISTLE, LOUD_QUANTILE = 0.003, 0.9
# A tone under the network's range has this much between the line's harmonics, and nothing else sounds.
BETWEEN_SHARE = 0.1
DIVISORS = (2, 3, 4)
LOW_SPREAD = 0.1  # of the low pitch. Its harmonics lie so close that a wider spread would fit anything


def whistle(features: Features, line: Array) -> tuple[Array, Array]:
    """The pitch of a tone above the network's range, and its share of the power; 0 where none leads."""
    strongest = features.frequency[np.arange(len(line)), features.magnitude.argmax(axis=1)]
    on_tone = features.harmonic_numbers(strongest) > 0
    power = features.power(on_tone)
    share = power / (features.power() + 1e-30)
    rest_of_line = features.power((features.harmonic_numbers(line) > 0) & ~on_tone)
    high = strongest > PITCHES[-1]
    loud = power > FAINTEST_WHISTLE * np.quantile(features.power(), LOUD_QUANTILE)
    leads = high & loud & (share > WHISTLE_SHARE) & (rest_of_line < NEGLIGIBLE_SHARE * power)
    return strongest, share * (high & _majority(leads))


def is_alias(features: Features, line: Array, other: Array) -> Array:
    """Where `line` is only a harmonic or a subharmonic of the pitch `other`."""
    on_line, on_other = features.harmonic_numbers(line) > 0, features.harmonic_numbers(other) > 0
    negligible = NEGLIGIBLE_SHARE * features.power(on_other)
    adds_nothing = features.power(on_line & ~on_other) < negligible
    return _majority(adds_nothing & ((other > line) | (features.power(on_other & ~on_line) > negligible)))


def is_too_low(features: Features, line: Array) -> Array:
    """Where `line` is a harmonic of a lone tone below the network's range."""
    found = np.zeros(len(line), bool)
    total, own = features.power(), features.power(features.harmonic_numbers(line) > 0)
    for divisor in DIVISORS:
        numbers = features.harmonic_numbers(line / divisor, LOW_SPREAD)
        series = features.power(numbers > 0)
        alone = total - series < NEGLIGIBLE_SHARE * total
        # A bass under a singer has faded by the singer's register, where one tone has not.
        between = features.power((numbers > divisor) & (numbers < 3 * divisor) & (numbers % divisor > 0))
        found |= (line / divisor < PITCHES[0]) & alone & (between > BETWEEN_SHARE * own)
    return _majority(found, LOW_VOTING_FRAMES)


def _majority(votes: Array, frames: int = VOTING_FRAMES) -> Array:
    return np.asarray(uniform_filter1d(votes.astype(float), frames) > 0.5)
