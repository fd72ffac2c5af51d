"""What a result was drawn from, thinned enough to keep for a plot of a long file."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdecomp.analysis.melody.contours import Contour
from rtdecomp.analysis.melody.features import Features
from rtdecomp.analysis.melody.sections import Section
from rtdecomp.base.arrays import Array

FEATURES_PER_SECOND = 1000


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
