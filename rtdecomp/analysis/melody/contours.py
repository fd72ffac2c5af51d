"""Pitch contours: grown from the strongest points of a map, and measured on their harmonics."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtdecomp.analysis.melody.features import Features
from rtdecomp.base.arrays import Array
from rtdecomp.dsp.melody.tracks import HARMONICS, TOLERANCE, Floats, Indices, grow, weigh_harmonics


class Contour(NamedTuple):
    """One pitch over consecutive frames. The arrays have a value for each frame."""

    start: int
    belief: Array  # how surely it sounds; 1 is sure
    salience: Floats  # the weighted magnitudes of its harmonics
    pitch: Floats  # their weighted frequency

    @property
    def stop(self) -> int:
        return self.start + len(self.pitch)

    @property
    def frames(self) -> NDArray[np.intp]:
        return np.arange(self.start, self.stop)

    def part(self, start: int, stop: int) -> "Contour":
        span = slice(start - self.start, stop - self.start)
        return Contour(start, self.belief[span], self.salience[span], self.pitch[span])


def runs(mask: Array) -> list[slice]:
    """The stretches over which `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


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


def measure(features: Features, start: int, belief: Array, guess: Array) -> Contour:
    """Gather the features on the harmonics of a path, whose rough pitch is `guess`."""
    span = slice(start, start + len(guess))
    salience, pitch = weigh_harmonics(
        features.frequency[span], features.magnitude[span], guess.astype(np.float32)
    )
    return Contour(start, belief, salience, pitch)


def filter_upwards(contours: list[Contour], scores: list[float], threshold: float, penalty: float) -> Array:
    """The scores that remain when each accepted contour, lowest first, penalises its harmonics.

    A contour that lies wholly over one an octave below loses `penalty` times that one's score. The loss
    falls with less overlap, and with the number of the harmonic.
    """
    pitch = np.array([np.median(contour.pitch) for contour in contours])
    start, stop = np.array([(contour.start, contour.stop) for contour in contours]).reshape(-1, 2).T
    remaining = np.array(scores, float)
    for i in np.argsort(pitch):
        if remaining[i] < threshold:
            continue
        harmonic = np.maximum(np.round(pitch / pitch[i]), 1)
        close = abs(pitch / (harmonic * pitch[i]) - 1) < TOLERANCE
        above = close & (harmonic > 1) & (harmonic <= HARMONICS)
        overlap = np.maximum(np.minimum(stop, stop[i]) - np.maximum(start, start[i]), 0) / (stop - start)
        remaining -= above * penalty * overlap * remaining[i] * np.sqrt(2 / harmonic)
    return remaining
