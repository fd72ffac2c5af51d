"""The lead line of a mix."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from rtdecomp.analysis.contours import paper
from rtdecomp.analysis.contours.evidence import Evidence, gather, join, plot_stages
from rtdecomp.analysis.contours.features import Features, dmd_features
from rtdecomp.analysis.contours.paths import Contour
from rtdecomp.analysis.contours.sections import Section, sections
from rtdecomp.analysis.melody.line import follow_line
from rtdecomp.analysis.melody.salience import RESOLUTION, feature_image, rate_pitches
from rtdecomp.base.arrays import Array
from rtdecomp.errors import RtdecompError, require_choice, require_range
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.plots import COLOURS

Method = Literal["network", "paper"]

FRAME_RATE = RESOLUTION.frame_rate
LOWEST, HIGHEST = 55.0, 4186.0  # A1 and C8


@dataclass(frozen=True)
class Melody:
    """One value every 10 ms. Where no melody sounds, `frequency` is the best guess negated, or 0."""

    time: Array
    frequency: Array
    confidence: Array
    evidence: Evidence = field(repr=False)


class Lead(NamedTuple):
    """The line through one section, and what it was drawn from."""

    features: Features
    line: Contour
    voiced: Array
    contours: list[Contour]

    def melody(self, section: Section) -> Melody:
        """The part in the section's core."""
        core, line = section.core(FRAME_RATE), self.line
        frequency = np.where(line.salience > 0, np.where(self.voiced, line.pitch, -line.pitch), 0)
        time = (section.origin * FRAME_RATE + line.frames) / FRAME_RATE
        evidence = gather(section, self.features, self.contours, FRAME_RATE)
        return Melody(time[core], frequency[core], line.belief[core], evidence)


def extract_melody(
    audio: ArrayLike,
    rate: float,
    *,
    lowest: float = LOWEST,
    highest: float = HIGHEST,
    method: Method = "network",
) -> Melody:
    """Follow the voice or instrument that leads a mix, between `lowest` and `highest` Hz.

    After L. Pogorelyuk and C. Rowley, "Melody extraction for MIREX 2016 using dynamic mode decomposition".
    `method="paper"` uses their rules in place of the trained network.

    >>> t = np.arange(16000) / 16000
    >>> tone = sum(np.sin(2 * np.pi * 220 * k * t) / k for k in range(1, 6))
    >>> round(float(extract_melody(tone, 16000).frequency[50]))
    220
    """
    return extract_melody_blocks([audio], rate, lowest=lowest, highest=highest, method=method)


def extract_melody_blocks(
    blocks: Iterable[ArrayLike],
    rate: float,
    *,
    lowest: float = LOWEST,
    highest: float = HIGHEST,
    method: Method = "network",
) -> Melody:
    """`extract_melody` for audio that comes in consecutive blocks. Only 40 s of it is held at once."""
    require_range("the lowest pitch", lowest, 1, HIGHEST, "Hz")
    require_range("the highest pitch", highest, LOWEST, 20000, "Hz")
    if lowest >= highest:
        raise RtdecompError(f"the lowest pitch ({lowest:g} Hz) must be below the highest ({highest:g} Hz)")
    require_choice("method", method, get_args(Method))
    parts = [
        find_lead(section.audio, method, lowest, highest).melody(section)
        for section in sections(blocks, rate)
    ]
    return join_melodies(parts)


def find_lead(audio: Array, method: Method, lowest: float = LOWEST, highest: float = HIGHEST) -> Lead:
    features = dmd_features(audio, RESOLUTION)
    if method == "paper":
        return Lead(features, *paper.find_line(features, lowest, highest))
    logits = rate_pitches(feature_image(features))
    return Lead(features, *follow_line(features, logits, lowest, highest))


def join_melodies(parts: Sequence[Melody]) -> Melody:
    columns = zip(*((part.time, part.frequency, part.confidence) for part in parts), strict=True)
    time, frequency, confidence = map(np.concatenate, columns)
    return Melody(time, frequency, confidence, join([part.evidence for part in parts]))


def plot_melody(melody: Melody, path: StrPath) -> None:
    with plot_stages(melody.evidence, path, "Melody (grey: best guess where none sounds)", 50, 2000) as axes:
        for sign, colour in ((-1, "#56616b"), (1, COLOURS[1])):
            shown = sign * melody.frequency > 0
            axes.plot(melody.time[shown], sign * melody.frequency[shown], ".", color=colour, markersize=2)
