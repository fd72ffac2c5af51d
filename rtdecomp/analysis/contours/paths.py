"""Pitch contours: grown from the strongest points of a map, and measured on their harmonics."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtdecomp.analysis.contours.features import Features
from rtdecomp.base.arrays import Array
from rtdecomp.dsp.melody.tracks import grow, weigh_harmonics


class Contour(NamedTuple):
    """One pitch over consecutive frames. The arrays have a value for each frame."""

    start: int
    belief: Array  # how surely it sounds; 1 is sure
    salience: Array  # the weighted magnitudes of its harmonics
    pitch: Array  # their weighted frequency

    @property
    def stop(self) -> int:
        return self.start + len(self.pitch)

    @property
    def frames(self) -> Array:
        return np.arange(self.start, self.stop)

    def part(self, start: int, stop: int) -> "Contour":
        span = slice(start - self.start, stop - self.start)
        return Contour(start, self.belief[span], self.salience[span], self.pitch[span])


def runs(mask: Array) -> list[slice]:
    """The stretches over which `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def grow_paths(belief: Array, *, seed: float, floor: float, reach: int) -> Iterator[tuple[int, Array]]:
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
