"""What a result was drawn from, thinned enough to keep for a long file, and its picture."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from rtdecomp.analysis.contours.features import Features
from rtdecomp.analysis.contours.paths import Contour
from rtdecomp.analysis.contours.sections import Section
from rtdecomp.base.arrays import Array
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.plots import COLOURS, figure, log_frequency_axis

FEATURES_PER_SECOND = 1000

MOST_FEATURES = 60_000
MOST_CONTOUR_POINTS = 200_000


class Evidence(NamedTuple):
    features: Array  # the strongest, as rows of time, frequency and magnitude
    contours: Array  # rows of time and pitch, with a row of NaN after each contour


def gather(section: Section, features: Features, contours: Sequence[Contour], frame_rate: int) -> Evidence:
    core = section.core(frame_rate)
    kept = FEATURES_PER_SECOND // frame_rate
    strongest = np.argpartition(-features.magnitude[core], kept, axis=1)[:, :kept]
    time = section.origin + np.arange(core.start, core.start + len(strongest)).repeat(kept) / frame_rate
    columns = [np.take_along_axis(values[core], strongest, axis=1).ravel() for values in features]
    lines = [np.zeros((0, 2))]
    for contour in contours:
        inside = (contour.frames >= core.start) & (contour.frames < core.stop)
        points = np.column_stack([section.origin + contour.frames / frame_rate, contour.pitch])
        lines += [points[inside], np.full((1, 2), np.nan)]
    return Evidence(np.column_stack([time, *columns]).astype(np.float32), np.vstack(lines, dtype=np.float32))


def join(parts: Sequence[Evidence]) -> Evidence:
    return Evidence(*map(np.vstack, zip(*parts, strict=True)))


@contextmanager
def plot_stages(evidence: Evidence, path: StrPath, title: str, low: float, high: float) -> Iterator[Any]:
    """Draws the features and the contours, and yields the axes for the result."""
    with figure(path, 12, 10) as picture:
        features, contours, result = picture.subplots(3, sharex=True)
        # An odd stride visits every one of a frame's slots in turn.
        shown = evidence.features[:: len(evidence.features) // MOST_FEATURES | 1]
        time, frequency, magnitude = shown[np.argsort(shown[:, 2])].T
        size = np.sqrt(magnitude / max(magnitude[-1], 1e-6))
        features.scatter(time, frequency, s=9 * size, c=size, vmin=-0.15, linewidths=0, rasterized=True)
        log_frequency_axis(features, 40, 6400)
        for first in range(0, len(evidence.contours), MOST_CONTOUR_POINTS):
            points = evidence.contours[first : first + MOST_CONTOUR_POINTS + 1]
            contours.plot(*points.T, color=COLOURS[0], linewidth=0.9)
        for axes in (contours, result):
            log_frequency_axis(axes, low, high)
        features.set(title="DMD features", xlim=(0, max(time.max(), 0.01)))
        contours.set(title="Contours")
        result.set(title=title, xlabel="seconds")
        yield result
