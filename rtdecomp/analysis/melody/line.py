"""The lead line of one section, from the network's ratings.

A pitch that lies outside a range is kept from being written as its octave or twelfth.
"""

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d, uniform_filter1d
from scipy.special import softmax

from rtdecomp.analysis.contours.features import Features
from rtdecomp.analysis.contours.paths import Contour, grow_paths, measure
from rtdecomp.analysis.melody.salience import BINS_PER_OCTAVE, PITCHES
from rtdecomp.base.arrays import Array
from rtdecomp.dsp.melody.tracks import best_path

# A belief is the network's chance summed over a semitone of bins. A ridge is its peak among a few more.
BELIEF_BINS, RIDGE_BINS = 3, 5
# Contours start where the belief is above SEED, and end where it falls below FLOOR.
SEED, FLOOR = 0.15, 0.03
BINS_PER_FRAME = 3
# The line favours contours that are believed as a whole, by this power of their mean belief. The floors
# let it pass through a frame with no belief, or no contour.
CONTOUR_EXPONENT, BELIEF_FLOOR, CONTOUR_FLOOR = 0.5, 1e-4, 0.02
# Against the logarithm of the belief: the cost of moving one bin, and the most that a leap can cost.
MOVE_COST, LEAP_COST = 0.5, 12.0
RULED_OUT = -100.0  # a logit or a score that nothing makes up for
# The melody sounds where its confidence is above this share of what is high for the passage. A passage with
# no melody has nothing high, so that has a least value.
VOICED_SHARE, HIGH_QUANTILE, LEAST_HIGH = 0.55, 0.9, 0.3
CONFIDENCE_FRAMES = 9  # bridges a flicker, and keeps a consonant
RANGE_SLACK = 1.03  # half a semitone, so that a note at the end of a range may be out of tune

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


def follow_line(
    features: Features, logits: Array, lowest: float, highest: float
) -> tuple[Contour, Array, list[Contour]]:
    """The line, whose `belief` is its confidence; where it is voiced; and the contours considered."""
    lowest, highest = lowest / RANGE_SLACK, highest * RANGE_SLACK
    logits = logits.transpose(0, 2, 1).reshape(-1, len(PITCHES))[: len(features.frequency)]
    allowed = (lowest < PITCHES) & (highest > PITCHES)
    line, contours = _best_line(features, logits, allowed)
    folded = _is_too_low(features, line.pitch)
    if not allowed.all():
        free, _ = _best_line(features, logits, np.ones_like(allowed))
        outside = _voiced(free.belief) & ((free.pitch < lowest) | (free.pitch > highest))
        folded |= maximum_filter1d(outside, CONFIDENCE_FRAMES) & _is_alias(features, line.pitch, free.pitch)
    belief = line.belief * ~folded

    pitch, share = _whistle(features, line.pitch)
    if share.any():
        high = measure(features, 0, share, pitch)
        followed = (share > 0) & (high.pitch > lowest) & (high.pitch < highest)
        belief = np.where(followed, np.sqrt(share), belief * (share == 0))
        line.salience[followed], line.pitch[followed] = high.salience[followed], high.pitch[followed]
    belief *= (line.salience > 0) & (line.pitch > lowest) & (line.pitch < highest)
    return line._replace(belief=belief), _voiced(belief), contours


def _voiced(confidence: Array) -> Array:
    return confidence > VOICED_SHARE * max(float(np.quantile(confidence, HIGH_QUANTILE)), LEAST_HIGH)


def _best_line(features: Features, logits: Array, allowed: Array) -> tuple[Contour, list[Contour]]:
    # The network's last choice, at logit 0, is "no melody".
    logits = np.pad(np.where(allowed, logits, np.float32(RULED_OUT)), ((0, 0), (0, 1)))
    chance = softmax(logits, axis=1)[:, :-1]
    belief = convolve1d(chance, np.ones(BELIEF_BINS), axis=1, mode="constant")

    def contour_along(start: int, bins: Array) -> Contour:
        along = belief[start + np.arange(len(bins)), bins]
        return measure(features, start, along, _centroid(chance, start, bins))

    ridges = belief * (belief == maximum_filter1d(belief, RIDGE_BINS, axis=1))
    contours, mean_belief = [], np.full_like(belief, CONTOUR_FLOOR)
    for start, bins in grow_paths(ridges, seed=SEED, floor=FLOOR, reach=BINS_PER_FRAME):
        contours.append(contour := contour_along(start, bins))
        mean_belief[contour.frames, bins] += contour.belief.mean()
    score = np.log(belief + BELIEF_FLOOR) + RULED_OUT * ~allowed
    score += CONTOUR_EXPONENT * np.log(maximum_filter1d(mean_belief, BELIEF_BINS, axis=1))
    line = contour_along(0, best_path(score.astype(np.float32), MOVE_COST, LEAP_COST))
    return line._replace(belief=np.clip(uniform_filter1d(line.belief, CONFIDENCE_FRAMES), 0, 1)), contours


def _centroid(chance: Array, start: int, bins: Array) -> Array:
    """The pitch that the network means, between its bins: where to look for the features."""
    near = np.clip(bins[:, None] + np.arange(RIDGE_BINS) - RIDGE_BINS // 2, 0, chance.shape[1] - 1)
    weights = np.take_along_axis(chance[start : start + len(bins)], near, axis=1) + 1e-20
    return np.asarray(PITCHES[0] * 2 ** (np.average(near, axis=1, weights=weights) / BINS_PER_OCTAVE))


def _whistle(features: Features, line: Array) -> tuple[Array, Array]:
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


def _is_alias(features: Features, line: Array, other: Array) -> Array:
    """Where `line` is only a harmonic or a subharmonic of the pitch `other`."""
    on_line, on_other = features.harmonic_numbers(line) > 0, features.harmonic_numbers(other) > 0
    negligible = NEGLIGIBLE_SHARE * features.power(on_other)
    adds_nothing = features.power(on_line & ~on_other) < negligible
    return _majority(adds_nothing & ((other > line) | (features.power(on_other & ~on_line) > negligible)))


def _is_too_low(features: Features, line: Array) -> Array:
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
