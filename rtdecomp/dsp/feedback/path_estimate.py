"""Makes one echo path, and honest variances for it, from the soundcheck's two measurements.

Each measurement checks the other: what they disagree on was a voice, a band or a movement, and not the room.
Whatever such noise has drowned is not subtracted, and stays as uncertain as an echo there could be loud.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.feedback.echo_path import EchoPath
from rtdecomp.dsp.feedback.reference import MID

# Noise spreads evenly over the lags, and an echo does not. So the noise is the power of the emptiest group of
# this many partitions, times about this factor, by which the least of several noisy means lies too low.
_GROUP, _NOISE_BIAS = 8, 2.0
# Powers are averaged over this many bins on each side. Noise alone seldom passes this many times its mean.
_NEIGHBOURS, _CHANCE_POWER = 4, 2.5
# What any loudspeaker plays, 190 Hz to 8 kHz, is where the echo is looked for.
_LOWEST_BIN, _HIGHEST_BIN = 4, 170
# An echo must stand out of the noise by this many standard deviations.
_SIGNIFICANT = 4.0
# Bass rings longer than the treble that showed the echo, so each partition passes this share on to the next.
# This share of an echo may lie at any lag.
_TAIL_SHARE, _ANYWHERE_SHARE = 0.4, 0.01
# A drowned frequency is taken to have this many times the power of the strongest that was measured, and at
# least and at most this. The least leaves just the safe margin, so noise goes on to prove more.
_UNHEARD_POWER, _LEAST_UNHEARD, _MOST_UNHEARD = 2.5, 0.08, 1.0
# Noise with more than this share of the echo's power makes up what seems to stand out of it.
_MISLEADING_SHARE = np.float32(0.003)
# A note's partial repeats from one partition to the next, and so does about this many times the harm of
# noise.
_NOISE_WEIGHT = np.float32(2)
# The microphone has moved if, in this share of the bins, the two disagree by this many times their even
# noise.
_MOVED_SHARE, _MOVED_POWER = 0.6, 4.0
_TINY = np.float32(1e-15)


class PathEstimate(NamedTuple):
    first: Array  # like the weights: the first measurement, and then in each real row the disagreement
    noise: Array  # (2, bins): in a weight of each measurement, and then in row 0 of their combination
    decay: Array  # (2, partitions): each one's share of the echo's power
    level: Array  # (bins,): the echo's power, or the most that it may be
    work: Array  # (2, bins)
    scalars: Variables


def make_path_estimate(path: EchoPath) -> PathEstimate:
    _, partitions, bins = path.variances.shape
    shapes = path.weights.shape, (2, bins), (2, partitions), bins, (2, bins)
    first, noise, decay, level, work = (aligned_zeros(shape) for shape in shapes)
    return PathEstimate(first, noise, decay, level, work, variables(has_moved=0, has_echo=0))


@kernel(reorder=True)
def add_power(total: Array, weight: Array, share: float) -> None:
    real, imag, single = weight[0], weight[1], np.float32(share)
    for k in range(len(total)):
        total[k] += single * (real[k] * real[k] + imag[k] * imag[k])


@kernel
def _find_noise(weights: Array, earliest: int, noise: Array, power: Array) -> None:
    noise[:] = np.inf
    for channel in range(2):
        for first in range(earliest, weights.shape[1] - _GROUP + 1, _GROUP):
            power[:] = _TINY
            for partition in range(first, first + _GROUP):
                add_power(power, weights[channel, partition], _NOISE_BIAS / _GROUP)
            for k in range(len(noise)):
                noise[k] = min(noise[k], power[k])


@kernel(reorder=True)
def _blend(first: Array, second: Array, share: Array, disagreement: Array) -> None:
    first_real, first_imag, real, imag = first[0], first[1], second[0], second[1]
    for k in range(len(share)):
        gap_real, gap_imag = first_real[k] - real[k], first_imag[k] - imag[k]
        real[k] += share[k] * gap_real
        imag[k] += share[k] * gap_imag
        first_real[k] = gap_real * gap_real + gap_imag * gap_imag
        disagreement[k] += first_real[k]


@kernel
def combine(estimate: PathEstimate, weights: Array, uses_first: bool) -> None:
    """Blend the first measurement into `weights`, the second. At each frequency the quieter counts more."""
    noise, share, disagreement = estimate.noise, estimate.work[0], estimate.work[1]
    _find_noise(estimate.first, 0, noise[0], share)
    # Without the first there was a drift, and beginning to follow that has left most noise at the last lags.
    _find_noise(weights, 0 if uses_first else weights.shape[1] - _GROUP, noise[1], share)
    for k in range(len(share)):
        share[k], disagreement[k] = uses_first * noise[1, k] / (noise[0, k] + noise[1, k]), 0
    for channel in range(2):
        for partition in range(weights.shape[1]):
            _blend(estimate.first[channel, partition], weights[channel, partition], share, disagreement)
    unexplained, last = 0, min(_HIGHEST_BIN, len(share))
    for k in range(len(share)):
        gap, even = uses_first * disagreement[k] / estimate.decay.size, noise[0, k] + noise[1, k]
        unexplained += k < last and gap > _MOVED_POWER * even
        # A steady tone can agree with itself by chance, but fills every lag.
        noise[0, k] = max(
            share[k] * (1 - share[k]) * gap, noise[0, k] * noise[1, k] / even if uses_first else noise[1, k]
        )
    estimate.scalars.has_moved = unexplained > _MOVED_SHARE * last


@kernel(reorder=True)
def _fit_decay(estimate: PathEstimate, weights: Array) -> None:
    """Every bin has the same say, so those that a band has drowned add only a little noise."""
    noise, total, decay = estimate.noise[0], estimate.work[0], estimate.decay
    partitions, last, spread = weights.shape[1], min(_HIGHEST_BIN, len(noise)), 0.0
    total[:] = _TINY
    for channel in range(2):
        for partition in range(partitions):
            add_power(total, weights[channel, partition], 1.0)
    for k in range(_LOWEST_BIN, last):
        spread += 2 * (noise[k] / total[k]) ** 2  # Twice, since neighbouring bins are half the same.
    for channel in range(2):
        passed_on = 0.0
        for partition in range(partitions):
            weight, found = weights[channel, partition], -_SIGNIFICANT * math.sqrt(spread)
            for k in range(_LOWEST_BIN, last):
                found += (weight[0, k] ** 2 + weight[1, k] ** 2 - noise[k]) / total[k]
            decay[channel, partition] = max(found, passed_on)
            passed_on = _TAIL_SHARE * decay[channel, partition]
    whole = decay[MID].sum()
    estimate.scalars.has_echo = whole > 0
    for channel in range(2):
        for partition in range(partitions):
            share = decay[channel, partition] / whole if whole > 0 else 1 / partitions
            decay[channel, partition] = share + _ANYWHERE_SHARE / partitions


@kernel
def fit_prior(estimate: PathEstimate, weights: Array) -> None:
    """Model the echo's power as a decay over the lags times a level at each frequency."""
    _fit_decay(estimate, weights)
    noise, decay, level = estimate.noise[0], estimate.decay[MID], estimate.level
    matched, bins, squares = estimate.work[0], len(level), 0.0
    matched[:] = 0
    for partition in range(len(decay)):
        add_power(matched, weights[MID, partition], decay[partition])
        squares += decay[partition] ** 2
    whole, loudest, least_error = decay.sum(), 0.0, math.inf
    for k in range(bins):
        mean = precision = 0.0
        for near in range(max(k - _NEIGHBOURS, 0), min(k + _NEIGHBOURS + 1, bins)):
            sureness = 1 / np.float64(noise[near]) ** 2
            mean += sureness * (matched[near] - whole * noise[near]) / squares
            precision += sureness
        mean, error = max(mean / precision, 0.0), math.sqrt(2 / (precision * squares))
        level[k], loudest = (
            mean + error,
            max(loudest, mean - _SIGNIFICANT * (error + math.sqrt(mean * error))),
        )
        least_error = min(least_error, error) if _LOWEST_BIN <= k < _HIGHEST_BIN else least_error
    # A crowd can hide this much at every frequency.
    loudest += min(_SIGNIFICANT**2 * least_error, _MOST_UNHEARD / 2)
    most = max(min(max(_UNHEARD_POWER * loudest, _LEAST_UNHEARD), _MOST_UNHEARD), 2 * loudest)
    for k in range(bins):
        level[k] = min(level[k], most)


@kernel(reorder=True)
def _average_neighbours(values: Array, means: Array) -> None:
    means[:] = 0
    for offset in range(_NEIGHBOURS + 1):
        later, later_means = values[offset:], means[offset:]
        for k in range(len(later)):
            means[k] += later[k] * np.float32(1 / (2 * _NEIGHBOURS + 1))
        for k in range(len(later) if offset else 0):
            later_means[k] += values[k] * np.float32(1 / (2 * _NEIGHBOURS + 1))


@kernel(reorder=True)
def shrink(estimate: PathEstimate, path: EchoPath, channel: int, partition: int) -> None:
    """Wiener's estimate of a partition, and its variance."""
    weight, variance = path.weights[channel, partition], path.variances[channel, partition]
    noise, power, disagreement = estimate.noise[0], estimate.work[0], estimate.work[1]
    compared, chance = estimate.first[channel, partition, 0], np.float32(_CHANCE_POWER)
    has_moved, has_echo = np.float32(estimate.scalars.has_moved), np.float32(estimate.scalars.has_echo)
    for k in range(len(noise)):
        variance[k] = (weight[0, k] * weight[0, k] + weight[1, k] * weight[1, k]) / noise[k]
        compared[k] /= noise[k]
    _average_neighbours(variance, power)
    _average_neighbours(compared, disagreement)
    for k in range(len(noise)):
        clear = np.float32(1) / (
            np.float32(1) + (noise[k] / (_MISLEADING_SHARE * estimate.level[k] + _TINY)) ** 2
        )
        seen = clear * min((power[k] - chance) * noise[k], estimate.level[k])
        expected = max(estimate.decay[channel, partition] * estimate.level[k], seen)
        moved = has_moved * min(disagreement[k] * noise[k], _MOVED_POWER * expected)
        kept = expected / (expected + _NOISE_WEIGHT * noise[k] + moved)
        weight[0, k] *= has_echo * kept
        weight[1, k] *= has_echo * kept
        variance[k] = kept * _NOISE_WEIGHT * noise[k] + moved
