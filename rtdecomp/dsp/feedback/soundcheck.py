"""Measuring the echo path outright, with a noise whose spectrum is exactly flat.

The noise repeats after twice the path's length, and the side plays it half a period after the mid. Over whole
periods it correlates with no shift of itself, so correlating it with the microphone gives both paths. A first
half-period fills the room, and two whole ones are measured: 2.8 s in all.
"""

import functools
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.feedback.echo_path import EchoPath, constrain, correct
from rtdecomp.dsp.feedback.reference import MID, Reference
from rtdecomp.dsp.vectors import argmax, dot, energy

# Two clocks are compared over this many blocks, a period apart.
_COMPARED_BLOCKS = 16
# 600 parts in a million, at 48 kHz.
_MOST_SLIP_SAMPLES = 32
# Less than this in a period is one clock.
_LEAST_SLIP_SAMPLES = 0.05
# Two stretches that correlate less than this are the room's own noise, and not the soundcheck.
_LEAST_CORRELATION = 0.2
# The measurement's noise is the power of the emptiest group of this many partitions.
_GROUP = 8
# A weight's power is averaged over this many bins on each side.
_NEIGHBOURS = 4
# The least of several noisy means lies under the true one, by about this factor.
_NOISE_BIAS = 2.0
# Where nothing stood out of the noise, this share of the noise is still left open to learning.
_LEAST_VARIANCE = 0.05
# Someone who sings through the soundcheck drowns it at their own frequencies. Past this noise, what seems to
# stand out is more likely chance than echo. With more than this left open, a held note would pass for one.
_DROWNING_NOISE, _MOST_OPEN = 0.005, 1e-6
# Cutting the partitions to size is spread over blocks.
_PARTITIONS_A_BLOCK = 7


class Soundcheck(NamedTuple):
    compared: Array  # the microphone, in the first period
    correlation: Array  # (2 * _MOST_SLIP_SAMPLES + 1,), of that with the same stretch of the next period
    noise: Array  # (bins,)
    power: Array  # (bins,), scratch
    scalars: Variables


@functools.cache
def flat_noise(period: int) -> Array:
    """Read-only, with an RMS of 1."""
    spectrum = np.exp(2j * np.pi * np.random.default_rng(0).random(period // 2 + 1))
    spectrum[[0, -1]] = 1
    noise = (np.fft.irfft(spectrum) * np.sqrt(period)).astype(np.float32)
    noise.flags.writeable = False
    return noise


def make_soundcheck(path: EchoPath) -> Soundcheck:
    block = len(path.echo)
    return Soundcheck(
        aligned_zeros(_COMPARED_BLOCKS * block + 2 * _MOST_SLIP_SAMPLES),
        np.zeros(2 * _MOST_SLIP_SAMPLES + 1),
        aligned_zeros(block + 1),
        aligned_zeros(block + 1),
        variables(blocks=0, played=0.0, energy=0.0),
    )


@kernel
def begin(check: Soundcheck, path: EchoPath) -> None:
    check.scalars.blocks, check.scalars.played, check.scalars.energy = 0, 0.0, 1e-20
    check.correlation[:] = 0
    path.weights[:] = 0
    path.head[:] = 0
    path.variances[:] = 1


@kernel
def is_sounding(check: Soundcheck, path: EchoPath) -> bool:
    return check.scalars.blocks <= 5 * len(path.peaks)


@kernel(reorder=True)
def _compare(check: Soundcheck, heard: Array, place: int) -> None:
    for slip in range(len(check.correlation)):
        check.correlation[slip] += dot(heard, check.compared[place + 2 * _MOST_SLIP_SAMPLES - slip :])
    check.scalars.energy += energy(heard)


@kernel
def _slip(check: Soundcheck) -> float:
    """By how many samples the echo came later in the second period than in the first."""
    correlation, best = check.correlation, 1 + argmax(check.correlation[1:-1])
    before, peak, after = correlation[best - 1], correlation[best], correlation[best + 1]
    if not (peak > _LEAST_CORRELATION * check.scalars.energy and 2 * peak > before + after):
        return 0.0
    slip = best - _MOST_SLIP_SAMPLES + 0.5 * (after - before) / (2 * peak - before - after)
    return slip if abs(slip) > _LEAST_SLIP_SAMPLES else 0.0


@kernel(reorder=True)
def _find_noise(check: Soundcheck, path: EchoPath) -> None:
    """Noise and singing spread evenly over the lags, and an echo does not."""
    check.noise[:] = np.inf
    for channel in range(2):
        for first in range(0, len(path.peaks) - _GROUP + 1, _GROUP):
            check.power[:] = 0
            for partition in range(first, first + _GROUP):
                real, imag = path.weights[channel, partition, 0], path.weights[channel, partition, 1]
                for k in range(len(real)):
                    check.power[k] += real[k] * real[k] + imag[k] * imag[k]
            for k in range(len(check.noise)):
                check.noise[k] = min(check.noise[k], np.float32(_NOISE_BIAS / _GROUP) * check.power[k])


@kernel
def _shrink(check: Soundcheck, weight: Array, variance: Array) -> None:
    """Wiener's estimate of a partition, and its variance."""
    bins = len(variance)
    for k in range(bins):
        check.power[k] = (weight[0, k] ** 2 + weight[1, k] ** 2) / (check.noise[k] + 1e-20)
    for k in range(bins):
        low, high, over_noise = max(k - _NEIGHBOURS, 0), min(k + _NEIGHBOURS + 1, bins), 1e-20
        for near in range(low, high):
            over_noise += check.power[near]
        audible = 1 / (1 + (check.noise[k] / _DROWNING_NOISE) ** 2)
        kept = audible * max(1 - (high - low) / over_noise, 0.0)
        weight[0, k] *= kept
        weight[1, k] *= kept
        variance[k] = kept * check.noise[k] + audible * min(_LEAST_VARIANCE * check.noise[k], _MOST_OPEN)


@kernel
def _correlate(check: Soundcheck, path: EchoPath) -> None:
    partitions = len(path.peaks)
    path.gain[:] = 1
    for channel in range(2):
        for partition in range(partitions):
            played = path.played[channel, (path.scalars.newest + partition) % partitions]
            weight, ones = path.weights[channel, partition], path.variances[channel, partition]
            correct(weight, ones, played, path.error, path.gain)
    check.scalars.played += energy(path.frames[MID, len(path.echo) :])


@kernel
def _finish(check: Soundcheck, path: EchoPath, step: int) -> bool:
    partitions = len(path.peaks)
    steps = -(-partitions // _PARTITIONS_A_BLOCK)
    if step == steps:
        _find_noise(check, path)
    first = step % steps * _PARTITIONS_A_BLOCK
    for partition in range(first, min(first + _PARTITIONS_A_BLOCK, partitions)):
        for channel in range(2):
            weight = path.weights[channel, partition]
            if step < steps:
                for k in range(weight.shape[1]):
                    weight[0, k] /= check.scalars.played + 1e-20
                    weight[1, k] /= check.scalars.played + 1e-20
            else:
                _shrink(check, weight, path.variances[channel, partition])
            constrain(path, channel, partition)
    return step == 2 * steps - 1


@kernel
def listen(check: Soundcheck, path: EchoPath, reference: Reference, heard: Array) -> bool:
    """Take in a block of the microphone, after `take_block`. True once the path is known."""
    block, half, number = len(heard), len(path.peaks), check.scalars.blocks
    check.scalars.blocks += 1
    if number > 5 * half:
        return _finish(check, path, number - 5 * half - 1)
    if number > half:
        _correlate(check, path)
    # The stretch that ends where the first measured period begins is compared with the one that ends it.
    place = (number - half - 1 + _COMPARED_BLOCKS) * block
    for i in range(block):
        if 0 <= place + i + _MOST_SLIP_SAMPLES < len(check.compared):
            check.compared[place + i + _MOST_SLIP_SAMPLES] = heard[i]
    if 3 * half - _COMPARED_BLOCKS < number <= 3 * half:
        _compare(check, heard, place - 2 * half * block)
    slip = _slip(check) if number == 3 * half else 0.0
    if slip != 0:
        # The first period was smeared by the drift, so the second stands alone.
        reference.scalars.drift = slip / (2 * half * block)
        path.weights[:] = 0
        check.scalars.played = 0.0
    return False
