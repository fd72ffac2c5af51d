"""What a note's harmonic envelopes say about its instrument, even when other notes sound with it."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rtdecomp.analysis.timbre.library import HARMONICS
from rtdecomp.base.arrays import Array

# Envelopes are compared in seconds from the onset, since a note in a piece is cut short and a model is whole.
CELL_RATE, CELLS = 200, 200
NUMBERS = np.arange(1, HARMONICS + 1)
# They start where they pass this share of their early peak, so that a breath before the note is left out.
START_LEVEL, EARLY_CELLS = 0.3, 40
# Against the whole note and against its strongest moment. Below lies the other notes' noise.
SPECTRUM_FLOOR, ENVELOPE_FLOOR = 0.02, 0.01
OVERLAPPED_WEIGHT = 0.03  # of a cell in which another note has a partial at the same place
ATTACK_LEVEL, ATTACK_CELLS, SMOOTHING_CELLS = 0.6, 12, 2
# The size below which differences in a trait mean nothing.
LEAST_ATTACK_SECONDS, LEAST_DB_PER_SECOND, LEAST_ROUGHNESS_DB = 0.02, 5, 0.03
LEAST_JAGGEDNESS, LEAST_CENTS_PER_SQUARE = 0.2, 0.11


class Traits(NamedTuple):
    """Each has a row for each note, on a scale where its errors are about even."""

    spectrum: Array  # the logarithm of each harmonic's share
    tilt: Array  # its slope
    jaggedness: Array  # how far it zigzags from one harmonic to the next
    decay: Array
    lateness: Array  # log(alpha / beta) by moments: of the first harmonic, the next two, and the others
    attack: Array
    roughness: Array
    stiffness: Array  # how sharp the upper partials are


def regrid(magnitude: Array, seconds: float, cells: int) -> Array:
    """Envelopes that last `seconds`, as harmonics by `cells` from their start. The last level is held."""
    magnitude = np.pad(magnitude[:HARMONICS], ((0, max(HARMONICS - len(magnitude), 0)), (0, 0)))
    old = np.linspace(0, seconds, magnitude.shape[1] + 1)
    new = np.arange(max(min(int(seconds * CELL_RATE), cells + EARLY_CELLS), 1) + 1) / CELL_RATE
    grid = np.diff([np.interp(new, old, np.append(0, np.cumsum(row))) for row in magnitude])
    early = np.linalg.norm(grid[:, :EARLY_CELLS], axis=0)
    grid = grid[:, np.argmax(early >= START_LEVEL * early.max()) :][:, :cells]
    return np.pad(grid, ((0, 0), (0, cells - grid.shape[1])), "edge")


def stiffness(ratio: Array, strength: Array) -> float:
    """A stiff string's partials are sharp by the square of their number."""
    count = min(len(ratio), HARMONICS)
    numbers, strength = NUMBERS[:count], strength[:count]
    weights = np.sqrt(strength) * (strength > ENVELOPE_FLOOR * strength.max()) * (numbers**2 - 1) + 1e-12
    cents = 1200 * np.log2(ratio[:count] / numbers) / numbers**2
    median = np.quantile(cents, 0.5, weights=weights, method="inverted_cdf")
    return float(np.arcsinh(max(median, 0) / LEAST_CENTS_PER_SQUARE))


def measure_traits(envelopes: Array, stiff: Array, audible: Array, overlapped: Array) -> Traits:
    """Of notes by harmonics by cells. All are measured alike: without the partials that one note lacks."""
    envelopes = envelopes * audible[:, None] + 1e-30
    envelopes /= envelopes.max(axis=(1, 2), keepdims=True)
    cells = envelopes.shape[2]
    time = (np.arange(cells) + 0.5) / cells
    level = np.linalg.norm(envelopes, axis=1)
    smooth = gaussian_filter1d(level, SMOOTHING_CELLS)
    attack = np.argmax(smooth >= ATTACK_LEVEL * smooth.max(axis=1, keepdims=True), axis=1) / CELL_RATE
    decay = -np.polyfit(np.arange(cells) / CELL_RATE, 20 * np.log10(level + ENVELOPE_FLOOR).T, 1)[0]

    floored = envelopes + ENVELOPE_FLOOR
    mean = floored @ time / floored.sum(axis=2)
    late = np.log(mean / (1 - mean))
    decibels = 20 * np.log10(floored)
    ripple = abs(decibels - gaussian_filter1d(decibels, SMOOTHING_CELLS))[
        ..., min(ATTACK_CELLS, cells // 2) :
    ]
    roughness = np.average(np.median(ripple, axis=2), axis=1, weights=np.sqrt(envelopes.mean(axis=2)))
    return Traits(
        *_spectrum(envelopes, audible, np.where(overlapped, OVERLAPPED_WEIGHT, 1)),
        decay=np.arcsinh(decay / LEAST_DB_PER_SECOND),
        lateness=np.column_stack([late[:, 0], late[:, 1:3].mean(axis=1), late[:, 3:].mean(axis=1)]),
        attack=np.arcsinh(attack / LEAST_ATTACK_SECONDS),
        roughness=np.log(roughness + LEAST_ROUGHNESS_DB),
        stiffness=stiff,
    )


def _spectrum(envelopes: Array, audible: Array, trust: Array) -> tuple[Array, Array, Array]:
    """The spectrum is each harmonic's regression on the note's level, so it comes from the loud part."""
    level = np.sqrt(np.sum(envelopes**2 * trust.mean(axis=1, keepdims=True), axis=1, keepdims=True))
    share = np.sum(envelopes * level * trust, axis=2) / np.sum(level**2 * trust, axis=2)
    spectrum = np.log(share / share.sum(axis=1, keepdims=True) + SPECTRUM_FLOOR)
    weight = trust.max(axis=1) * audible + 1e-6
    tilt = np.polyfit(np.log(NUMBERS), spectrum.T, 1, w=np.sqrt(weight))[0]
    bends = np.average(abs(np.diff(spectrum, 2)), axis=1, weights=weight[:-2] * weight[1:-1] * weight[2:])
    return spectrum, tilt, np.log(bends + LEAST_JAGGEDNESS)
