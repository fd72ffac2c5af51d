"""Pitch tracks: grown through a frames x pitches map or DMD features, weighed, and cut into steady parts."""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel

HARMONICS = 10
# A feature belongs to a harmonic that is within this ratio of it: about half a semitone.
TOLERANCE = 0.03
# Each harmonic weighs this much of the one below, since a high one more often belongs to another note.
HARMONIC_DECAY = 0.9


@kernel(reorder=True, allocates=True)
def grow(strength: Array, seeds: Array, reach: int, floor: float) -> Array:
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
def weigh_frame(frequency: Array, magnitude: Array, guess: float) -> tuple[float, float]:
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
def weigh_harmonics(frequency: Array, magnitude: Array, guess: Array) -> tuple[Array, Array]:
    """`weigh_frame` for each frame."""
    salience, pitch = np.zeros_like(guess), np.zeros_like(guess)
    for t in range(len(guess)):
        salience[t], pitch[t] = weigh_frame(frequency[t], magnitude[t], guess[t])
    return salience, pitch


@kernel(reorder=True, allocates=True)
def best_path(score: Array, slope: float, leap: float) -> Array:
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


@kernel(reorder=True, allocates=True)
def grow_from_feature(
    frequency: Array,
    magnitude: Array,
    taken: Array,
    seed: tuple[int, int],
    fade: float,
    glides: bool,
) -> tuple[int, Array, Array]:
    """The first frame, the salience and the pitch of the contour whose fundamental is the feature `seed`.

    It grows both ways until its salience falls under `fade` times the seed's, or a fundamental that is not
    yet `taken` is lacking. It looks at the seed's frequency, or if it `glides` at its own last pitch.
    Section 3 of Pogorelyuk and Rowley.
    """
    frame, slot = seed
    salience, pitch = np.zeros(len(frequency), np.float32), np.zeros(len(frequency), np.float32)
    first, last = frame, frame
    for direction in (1, -1):
        t = frame if direction > 0 else frame - 1
        guess = frequency[frame, slot]
        while 0 <= t < len(frequency):
            salience[t], pitch[t] = weigh_frame(frequency[t], magnitude[t], guess)
            free = 0.0
            for i in range(frequency.shape[1]):
                if not taken[t, i] and harmonic_of(frequency[t, i], guess) == 1:
                    free += magnitude[t, i]
            if salience[t] < fade * salience[frame] or free < fade * fade * magnitude[frame, slot]:
                break
            for i in range(frequency.shape[1]):
                if harmonic_of(frequency[t, i], guess) == 1:
                    taken[t, i] = True
            first, last = min(first, t), max(last, t)
            if glides:
                guess = pitch[t]
            t += direction
    return first, salience[first : last + 1].copy(), pitch[first : last + 1].copy()


@kernel(allocates=True)
def steady_segments(keys: Array, weight: Array, cut_cost: Array, levels: Array, cap: float) -> Array:
    """Where the segments of the cheapest partition begin, by Viterbi.

    Each segment takes one of `levels`. A frame costs its weight times its distance from that level, up to
    `cap`. A cut before frame t costs `cut_cost[t]`, so a negative one is made even where the level stays.
    """
    total = np.zeros(len(levels))
    began = np.zeros(len(levels), np.intp)
    previous = np.zeros(len(keys), np.intp)
    for t in range(len(keys)):
        best = np.argmin(total)
        previous[t] = began[best]
        after_cut = total[best] + cut_cost[t]
        for j in range(len(levels)):
            if t > 0 and after_cut < total[j]:
                total[j], began[j] = after_cut, t
            total[j] += weight[t] * min(abs(keys[t] - levels[j]), cap)
    begins = np.zeros(len(keys), np.bool_)
    begins[0] = True
    start = began[np.argmin(total)]
    while start > 0:
        begins[start] = True
        start = previous[start]
    return begins
