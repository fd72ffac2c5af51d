"""Pictures of the three stages: features, contours and result."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rtdecomp.analysis.melody.evidence import Evidence
from rtdecomp.analysis.melody.lead import Melody
from rtdecomp.analysis.melody.notes import Notes
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.plots import COLOURS, figure, log_frequency_axis

MOST_FEATURES = 60_000
MOST_CONTOUR_POINTS = 200_000


@contextmanager
def _stages(evidence: Evidence, path: StrPath, title: str, low: float, high: float) -> Iterator[Any]:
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


def plot_melody(melody: Melody, path: StrPath) -> None:
    with _stages(melody.evidence, path, "Melody (grey: best guess where none sounds)", 50, 2000) as axes:
        for sign, colour in ((-1, "#56616b"), (1, COLOURS[1])):
            shown = sign * melody.frequency > 0
            axes.plot(melody.time[shown], sign * melody.frequency[shown], ".", color=colour, markersize=2)


def plot_notes(notes: Notes, path: StrPath) -> None:
    low, high = notes.frequency.min(initial=130) / 1.3, notes.frequency.max(initial=800) * 1.3
    with _stages(notes.evidence, path, "Notes", low, high) as axes:
        axes.hlines(notes.frequency, notes.onset, notes.offset, color=COLOURS[1], linewidth=3)
        axes.plot(notes.onset, notes.frequency, "|", color=COLOURS[5], markersize=7)
