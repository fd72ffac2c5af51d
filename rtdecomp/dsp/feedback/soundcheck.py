"""Measuring the echo path outright, with a noise whose spectrum is exactly flat.

The noise repeats after twice the path's length, and the side plays it half a period after the mid. Over whole
periods it correlates with no shift of itself, so correlating it with the microphone gives both paths. A first
half-period fills the room, and two whole ones are measured, each on its own: 2.8 s in all.
"""

import functools
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.feedback import path_estimate
from rtdecomp.dsp.feedback.echo_path import EchoPath, constrain, cut_to_block
from rtdecomp.dsp.feedback.path_estimate import PathEstimate
from rtdecomp.dsp.feedback.reference import MID, Reference
from rtdecomp.dsp.feedback.search import Search, find_echo
from rtdecomp.dsp.fft import push
from rtdecomp.dsp.vectors import energy

# In a period. Less is one clock, and more is over 600 parts in a million at 48 kHz, which no clocks differ
# by.
_LEAST_SLIP_SAMPLES, _MOST_SLIP_SAMPLES = 0.1, 32
# Two stretches that are less alike than this are the room's own noise, and not the soundcheck.
_LEAST_LIKENESS = 0.15
# Cutting the partitions to size is spread over blocks.
_PARTITIONS_A_BLOCK = 8


class Soundcheck(NamedTuple):
    estimate: PathEstimate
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
    scalars = variables(blocks=0, played=0.0)
    return Soundcheck(path_estimate.make_path_estimate(path), scalars)


@kernel
def begin(check: Soundcheck, path: EchoPath) -> None:
    check.scalars.blocks, check.scalars.played = 0, 1e-20
    check.estimate.first[:] = 0
    path.weights[:] = 0
    path.head[:] = 0


@kernel
def is_sounding(check: Soundcheck, path: EchoPath) -> bool:
    return check.scalars.blocks <= 5 * len(path.peaks)


@kernel(reorder=True)
def _add_cross(weight: Array, played: Array, heard: Array) -> None:
    """weight += conj(played) * heard"""
    real, imag, heard_real, heard_imag = played[0], played[1], heard[0], heard[1]
    weight_real, weight_imag = weight[0], weight[1]
    for k in range(len(real)):
        weight_real[k] += real[k] * heard_real[k] + imag[k] * heard_imag[k]
        weight_imag[k] += real[k] * heard_imag[k] - imag[k] * heard_real[k]


@kernel
def _correlate(weights: Array, path: EchoPath) -> None:
    """Add the last block to `weights`."""
    partitions = len(path.peaks)
    for channel in range(2):
        for partition in range(partitions):
            played = path.played[channel, (path.scalars.newest + partition) % partitions]
            _add_cross(weights[channel, partition], played, path.error)


@kernel
def _normalise(path: EchoPath, weight: Array, played: float) -> None:
    share = np.float32(1 / played)
    for k in range(weight.shape[1]):
        weight[0, k] *= share
        weight[1, k] *= share
    cut_to_block(path, weight)


@kernel
def _finish(check: Soundcheck, path: EchoPath, step: int, has_drifted: bool) -> bool:
    partitions = len(path.peaks)
    steps = -(-partitions // _PARTITIONS_A_BLOCK)
    if step == steps:
        # Drift has smeared the first period, and then the second stands alone.
        path_estimate.combine(check.estimate, path.weights, not has_drifted)
        return False
    if step == steps + 1:
        path_estimate.fit_prior(check.estimate, path.weights)
        return False
    first = (step if step < steps else step - steps - 2) * _PARTITIONS_A_BLOCK
    for partition in range(first, min(first + _PARTITIONS_A_BLOCK, partitions)):
        for channel in range(2):
            if step < steps:
                _normalise(path, check.estimate.first[channel, partition], check.scalars.played)
                _normalise(path, path.weights[channel, partition], check.scalars.played)
            else:
                path_estimate.shrink(check.estimate, path, channel, partition)
                constrain(path, channel, partition)
    return step == 2 * steps + 1


@kernel
def listen(check: Soundcheck, path: EchoPath, reference: Reference, search: Search, heard: Array) -> bool:
    """Take in a block of the microphone, after `take_block`. True once the path is known."""
    scalars, half, number = check.scalars, len(path.peaks), check.scalars.blocks
    scalars.blocks += 1
    if number > 5 * half:
        return _finish(check, path, number - 5 * half - 1, reference.scalars.drift != 0)
    if number > 3 * half:
        _correlate(path.weights, path)
    elif number > half:
        _correlate(check.estimate.first, path)
        # The second has the same energy, but for what following a drift takes off the top.
        scalars.played += energy(path.frames[MID, len(heard) :])
    # Two clocks show as a slip between the sound that ends the first period and the same a period earlier.
    if number <= half:
        push(search.echo, heard)
    push(search.heard, heard)
    if number == 3 * half:
        find_echo(search, 2 * _MOST_SLIP_SAMPLES)
        slip = search.scalars.shift + search.scalars.fraction
        if search.scalars.likeness > _LEAST_LIKENESS and _LEAST_SLIP_SAMPLES < abs(slip) < _MOST_SLIP_SAMPLES:
            reference.scalars.drift = slip / (2 * half * len(heard))
    return False
