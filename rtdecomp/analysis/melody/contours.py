"""Pitch contours: grown from the strongest points, measured on their harmonics, then filtered."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtdecomp.analysis.melody.features import Features
from rtdecomp.dsp.melody.tracks import HARMONICS, TOLERANCE, Floats, Indices, grow, weigh_harmonics

# The most of its score that a contour loses to one an octave below.
PENALTY = 0.3


class Contour(NamedTuple):
    """One pitch over consecutive frames. The arrays have a value for each frame."""

    start: int
    bins: Indices  # where it lies in the network's map
    belief: Floats  # the network's rating there, from 0 to 1
    salience: Floats  # the weighted magnitudes of its harmonics
    pitch: Floats  # their weighted frequency

    @property
    def stop(self) -> int:
        return self.start + len(self.bins)

    @property
    def frames(self) -> NDArray[np.intp]:
        return np.arange(self.start, self.stop)


def grow_paths(belief: Floats, *, seed: float, floor: float, reach: int) -> Iterator[tuple[int, Indices]]:
    """The first frame and the bins of each ridge that rises above `seed`."""
    seeds = np.flatnonzero(belief > seed)
    labels = grow(belief, seeds[np.argsort(-belief.flat[seeds], kind="stable")], reach, floor)
    frames, bins = np.nonzero(labels)
    owners = labels[frames, bins]
    order = np.argsort(owners, kind="stable")
    for points in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        if len(points):
            yield int(frames[points[0]]), bins[points]


def measure(
    features: Features, belief: Floats, start: int, bins: Indices, guess: NDArray[np.floating]
) -> Contour:
    """Gather the features on the harmonics of a path, whose rough pitch is `guess`."""
    span = slice(start, start + len(bins))
    salience, pitch = weigh_harmonics(
        features.frequency[span], features.magnitude[span], guess.astype(np.float32)
    )
    return Contour(start, bins, belief[span][np.arange(len(bins)), bins], salience, pitch)


def filter_upwards(
    contours: list[Contour], scores: NDArray[np.floating], *, threshold: float
) -> NDArray[np.float64]:
    """The scores that remain when each accepted contour, lowest first, penalises its harmonics.

    A penalty grows with the overlap and the lower contour's score, and falls with the harmonic.
    """
    pitch = np.array([np.median(contour.pitch) for contour in contours])
    start, stop = np.array([(contour.start, contour.stop) for contour in contours]).reshape(-1, 2).T
    remaining = scores.astype(np.float64)
    for i in np.argsort(pitch):
        if remaining[i] < threshold:
            continue
        harmonic = np.maximum(np.round(pitch / pitch[i]), 1)
        above = (
            (harmonic > 1) & (harmonic <= HARMONICS) & (abs(pitch / (harmonic * pitch[i]) - 1) < TOLERANCE)
        )
        overlap = np.maximum(np.minimum(stop, stop[i]) - np.maximum(start, start[i]), 0) / (stop - start)
        remaining *= 1 - above * PENALTY * overlap * remaining[i] * np.sqrt(2 / harmonic)
    return remaining
