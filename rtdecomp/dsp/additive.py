"""Plays timbre models: a bank of sines for each voice, with amplitudes read from tables of envelopes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, kernel

CELLS = 1024
_LANES = 8
# Partials fade over this last stretch below Nyquist, so that none clicks in or out during a glide.
_TOP_FADE = 0.03
_FAINT = 1e-12  # in place of 0, which an amplitude would approach through subnormal numbers
# The rows of a bank.
_REAL, _IMAG, _COS, _SIN, _AMPLITUDE, _GOAL = range(6)


class Timbres(NamedTuple):
    """Models, padded to one number of partials."""

    envelopes: Array  # (models, CELLS + 1, partials); the last row is silence
    ratios: Array  # (models, partials)
    seconds: Array


def make_timbres(envelopes: Sequence[Array], ratios: Sequence[Array], seconds: Sequence[float]) -> Timbres:
    """From each model's (partials, CELLS) envelopes. At their loudest, all have the power of a unit sine."""
    width = -(-max(map(len, ratios), default=0) // _LANES) * _LANES
    tables = np.zeros((len(seconds), CELLS + 1, width), np.float32)
    padded = np.tile(np.arange(1.0, width + 1), (len(seconds), 1))
    for table, row, envelope, ratio in zip(tables, padded, envelopes, ratios, strict=True):
        # Over a stretch of cells, since a beta may begin with a spike.
        loudest = np.sum(envelope**2, axis=0).reshape(-1, 8).mean(axis=1).max()
        table[:CELLS, : len(ratio)], row[: len(ratio)] = envelope.T / np.sqrt(loudest), ratio
    return Timbres(tables, padded, np.array(seconds, np.float64))


def make_banks(voices: int, timbres: Timbres) -> Array:
    banks = aligned_zeros((voices, 6, timbres.ratios.shape[1]))
    banks[:, _REAL] = 1
    return banks


@kernel
def tune_bank(bank: Array, timbres: Timbres, morph: float, position: float, step: float) -> float:
    """Aim at the sound `position` (0 to 1) into a note of `step` cycles a sample. Returns its seconds.

    `morph` runs from the first model, at 0, through the others to the last, at 1.
    """
    envelopes, ratios, seconds = timbres
    place, time = morph * (len(seconds) - 1), position * CELLS
    first, cell = int(place), min(int(time), CELLS - 1)
    second, across, along = min(first + 1, len(seconds) - 1), place - first, time - cell
    for k in range(bank.shape[1]):
        early = (1 - across) * envelopes[first, cell, k] + across * envelopes[second, cell, k]
        late = (1 - across) * envelopes[first, cell + 1, k] + across * envelopes[second, cell + 1, k]
        cycles = min(step * ((1 - across) * ratios[first, k] + across * ratios[second, k]), 0.5)
        bank[_GOAL, k] = (early + along * (late - early)) * min((0.5 - cycles) / _TOP_FADE, 1.0) + _FAINT
        angle = np.float32(2 * math.pi * cycles)
        # The turn also pulls the phasor back to unit length, from which rounding lets it drift.
        pull = 1 + (1 - bank[_REAL, k] ** 2 - bank[_IMAG, k] ** 2) / 256
        bank[_COS, k], bank[_SIN, k] = pull * math.cos(angle), pull * math.sin(angle)
    return seconds[first] ** (1 - across) * seconds[second] ** across


@kernel(reorder=True)
def play_bank(bank: Array, ease: float, wave: Array) -> None:
    """Fill `wave`. Each sample, the amplitudes move by the share `ease` towards their goals."""
    real, imag, cos, sin = bank[_REAL], bank[_IMAG], bank[_COS], bank[_SIN]
    amplitude, goal, share = bank[_AMPLITUDE], bank[_GOAL], np.float32(ease)
    for i in range(len(wave)):
        total = np.float32(0)
        for k in range(len(real)):
            x, y = real[k] * cos[k] - imag[k] * sin[k], real[k] * sin[k] + imag[k] * cos[k]
            size = amplitude[k] + share * (goal[k] - amplitude[k])
            real[k], imag[k], amplitude[k] = x, y, size
            total += size * y
        wave[i] = total
