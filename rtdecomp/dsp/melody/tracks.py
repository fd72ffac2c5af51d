"""Paths through a frames x pitches map, and the DMD features that lie on their harmonics."""

import numpy as np
from numpy.typing import NDArray

from rtdecomp.compiler.jit import kernel

Floats = NDArray[np.float32]
Indices = NDArray[np.intp]

HARMONICS = 10
# A feature belongs to a harmonic that is within this ratio of it: about half a semitone.
TOLERANCE = 0.03
# Each harmonic weighs this much of the one below, since a high one more often belongs to another note.
HARMONIC_DECAY = 0.9


@kernel(reorder=True, allocates=True)
def grow(strength: Floats, seeds: Indices, reach: int, floor: float) -> Indices:
    """Number the contours that grow from `seeds` (flat indices, strongest first); 0 is none.

    A contour moves up to `reach` bins a frame, to the strongest, until that is weak or taken.
    """
    frames, bins = strength.shape
    labels = np.zeros((frames, bins), np.intp)
    count = 0
    for seed in seeds:
        if labels[seed // bins, seed % bins]:
            continue
        count += 1
        for direction in (-1, 1):
            t, here = seed // bins, seed % bins
            labels[t, here] = count
            while 0 <= t + direction < frames:
                t += direction
                low = max(here - reach, 0)
                for candidate in range(low, min(here + reach + 1, bins)):
                    if strength[t, candidate] > strength[t, here]:
                        here = candidate
                if strength[t, here] < floor or labels[t, here]:
                    break
                labels[t, here] = count
    return labels


@kernel(reorder=True)
def harmonic_of(frequency: float, pitch: float) -> int:
    """Which harmonic of `pitch` a feature is, counting from 1; 0 if it is none."""
    harmonic = round(frequency / pitch)
    close = abs(frequency - harmonic * pitch) < TOLERANCE * harmonic * pitch
    return harmonic if close and harmonic <= HARMONICS else 0


@kernel(reorder=True)
def weigh_frame(frequency: Floats, magnitude: Floats, guess: float) -> tuple[float, float]:
    """Salience and pitch, from the features near the harmonics of `guess`.

    Equation 6 of Pogorelyuk and Rowley. Weights fall with the harmonic's number and distance.
    """
    salience, weighted = 0.0, 0.0
    for i in range(len(frequency)):
        harmonic = harmonic_of(frequency[i], guess)
        if harmonic:
            fundamental = frequency[i] / harmonic
            closeness = 1 - ((fundamental / guess - 1) / TOLERANCE) ** 2
            weight = closeness * HARMONIC_DECAY ** (harmonic - 1) * magnitude[i]
            salience += weight
            weighted += weight * fundamental
    return (salience, weighted / salience) if salience > 0 else (0.0, guess)


@kernel(reorder=True, allocates=True)
def weigh_harmonics(frequency: Floats, magnitude: Floats, guess: Floats) -> tuple[Floats, Floats]:
    """`weigh_frame` for each frame."""
    salience, pitch = np.zeros_like(guess), np.zeros_like(guess)
    for t in range(len(guess)):
        salience[t], pitch[t] = weigh_frame(frequency[t], magnitude[t], guess[t])
    return salience, pitch


@kernel(reorder=True, allocates=True)
def best_path(score: Floats, slope: float, leap: float) -> Indices:
    """Viterbi: the bins with the highest total score, less `slope` a bin moved, up to `leap`."""
    frames, bins = score.shape
    total = np.zeros(bins)
    origin = np.empty((frames, bins), np.intp)
    for t in range(frames):
        leader = np.argmax(total)
        from_afar = total[leader] - leap
        for b in range(bins):
            origin[t, b] = b
            if total[b] < from_afar:
                total[b], origin[t, b] = from_afar, leader
        # A linear cost spreads in one sweep up and one down.
        for b in range(1, bins):
            if total[b - 1] - slope > total[b]:
                total[b], origin[t, b] = total[b - 1] - slope, origin[t, b - 1]
        for b in range(bins - 2, -1, -1):
            if total[b + 1] - slope > total[b]:
                total[b], origin[t, b] = total[b + 1] - slope, origin[t, b + 1]
        total += score[t]
    path = np.empty(frames, np.intp)
    path[-1] = np.argmax(total)
    for t in range(frames - 1, 0, -1):
        path[t - 1] = origin[t, path[t]]
    return path
