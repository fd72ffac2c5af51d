"""The lead line of a mix."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import convolve1d, maximum_filter1d, uniform_filter1d
from scipy.special import softmax

from rtdecomp.analysis.melody.contours import Contour, filter_upwards, grow_paths, measure
from rtdecomp.analysis.melody.evidence import Evidence, gather, join
from rtdecomp.analysis.melody.features import Features, dmd_features
from rtdecomp.analysis.melody.salience import BINS_PER_OCTAVE, MELODY, feature_image, rate_pitches
from rtdecomp.analysis.melody.sections import sections
from rtdecomp.base.arrays import Array
from rtdecomp.dsp.melody.tracks import best_path
from rtdecomp.errors import RtdecompError, require_range

FRAME_RATE = MELODY.resolution.frame_rate
LOWEST, HIGHEST = 55.0, 1760.0

# Contours start where the network's belief is above SEED, and end where it falls below FLOOR.
SEED, FLOOR = 0.15, 0.03
BINS_PER_FRAME = 3
# Against the logarithm of the belief: the cost of moving one bin, and the most that a leap can cost.
MOVE_COST, LEAP_COST = 0.5, 12.0
# The melody sounds where its confidence is above this share of what is high for the passage.
VOICED = 0.55


@dataclass(frozen=True)
class Melody:
    """One value every 10 ms. Where no melody sounds, `frequency` is the best guess negated, or 0."""

    time: Array
    frequency: Array
    confidence: Array
    evidence: Evidence = field(repr=False)


def extract_melody(
    audio: ArrayLike, rate: float, *, lowest: float = LOWEST, highest: float = HIGHEST
) -> Melody:
    """Follow the voice or instrument that leads a mix, between `lowest` and `highest` Hz.

    After L. Pogorelyuk and C. Rowley, "Melody extraction for MIREX 2016 using dynamic mode decomposition".

    >>> t = np.arange(16000) / 16000
    >>> tone = sum(np.sin(2 * np.pi * 220 * k * t) / k for k in range(1, 6))
    >>> round(float(extract_melody(tone, 16000).frequency[50]))
    220
    """
    return extract_melody_blocks([audio], rate, lowest=lowest, highest=highest)


def extract_melody_blocks(
    blocks: Iterable[ArrayLike], rate: float, *, lowest: float = LOWEST, highest: float = HIGHEST
) -> Melody:
    """`extract_melody` for audio that comes in consecutive blocks. Only 40 s of it is held at once."""
    require_range("the lowest pitch", lowest, 1, HIGHEST, "Hz")
    require_range("the highest pitch", highest, LOWEST, 20000, "Hz")
    allowed = (MELODY.pitches > lowest * 0.99) & (MELODY.pitches < highest * 1.01)
    if lowest >= highest:
        raise RtdecompError(f"the lowest pitch ({lowest:g} Hz) must be below the highest ({highest:g} Hz)")
    tracks, evidence = [], []
    for section in sections(blocks, rate):
        features = dmd_features(section.audio, MELODY.resolution)
        logits = rate_pitches(feature_image(features, MELODY), MELODY)
        track, contours = _follow(features, logits, allowed)
        tracks.append(track[:, section.core(FRAME_RATE)])
        evidence.append(gather(section, features, contours, FRAME_RATE))
    frequency, confidence = np.hstack(tracks)
    return Melody(np.arange(len(frequency)) / FRAME_RATE, frequency, confidence, join(evidence))


def _follow(features: Features, logits: Array, allowed: Array) -> tuple[Array, list[Contour]]:
    """Rows of frequency and confidence, and the contours that were considered."""
    logits = logits.transpose(0, 2, 1).reshape(-1, len(allowed))[: len(features.frequency)]
    logits = np.where(allowed, logits, np.float32(-40))
    # The network's last choice, at logit 0, is "no melody".
    chance = softmax(np.pad(logits, ((0, 0), (0, 1))), axis=1)[:, :-1]
    belief = convolve1d(chance, np.ones(3), axis=1, mode="constant")

    def contour_along(start: int, bins: Array) -> Contour:
        return measure(features, belief, start, bins, _centroid(chance, start, bins))

    ridges = belief * (belief == maximum_filter1d(belief, 5, axis=1))
    paths = grow_paths(ridges, seed=SEED, floor=FLOOR, reach=BINS_PER_FRAME)
    contours = [contour_along(start, bins) for start, bins in paths]
    means = np.array([contour.belief.mean() for contour in contours])
    # The line favours contours that are believed as a whole, and are no harmonic of a lower one.
    standing = np.full_like(belief, 0.02)
    for contour, score in zip(contours, filter_upwards(contours, means, threshold=0.2), strict=True):
        standing[contour.frames, contour.bins] += score
    score = np.log(belief + 1e-4) + 0.5 * np.log(maximum_filter1d(standing, 3, axis=1)) - 100 * ~allowed
    line = contour_along(0, best_path(score.astype(np.float32), MOVE_COST, LEAP_COST))

    confidence = np.clip(uniform_filter1d(line.belief, 9), 0, 1)
    voiced = confidence > VOICED * max(np.quantile(confidence, 0.9), 0.3)
    frequency = np.where(line.salience > 0, np.where(voiced, line.pitch, -line.pitch), 0)
    return np.stack([frequency, confidence * (line.salience > 0)]), contours


def _centroid(chance: Array, start: int, bins: Array) -> Array:
    """The pitch that the network means, between its bins: where to look for the features."""
    near = np.clip(bins[:, None] + np.arange(-2, 3), 0, chance.shape[1] - 1)
    weights = np.take_along_axis(chance[start : start + len(bins)], near, axis=1) + 1e-20
    return LOWEST * 2 ** (np.average(near, axis=1, weights=weights) / BINS_PER_OCTAVE)
