"""The unlearned method of Pogorelyuk and Rowley: contours from the features, then harmonic filtering.

The paper gives the steps and no values. These were chosen on the benchmark's recordings.
"""

import numpy as np

from rtdecomp.analysis.contours.features import Features
from rtdecomp.analysis.contours.paths import Contour
from rtdecomp.base.arrays import Array
from rtdecomp.dsp.melody.tracks import HARMONICS, TOLERANCE, grow_from_feature

# Against the strongest feature of a loud frame. A weaker one could only start a contour that is dropped.
FAINTEST_SEED = 0.05
LOUD_QUANTILE = 0.9
# The voicing rule: a contour ends where its salience falls to this share of that at its first feature.
FADE = 0.3
# A contour needs this share of the salience of a loud frame's best contour.
NOTE_THRESHOLD, MELODY_THRESHOLD = 0.3, 0.4
# An accepted contour takes this share of its own salience from one at its octave, and less from higher ones.
PENALTY = 0.5
BASS_HZ = 300  # for a melody, features fall by 12 dB an octave below this, or the bass would lead
SHORTEST_MELODY_FRAMES = 7  # shorter contours are mostly noise
PIANO_HZ = (26.7, 4310.0)  # A0 to C8, and half a semitone beyond


def grow_contours(features: Features, lowest: float, highest: float, *, glides: bool) -> list[Contour]:
    """Contours in order of their strongest feature. A contour's `belief` is its relative salience."""
    frequency, magnitude = features
    faintest = FAINTEST_SEED * np.quantile(magnitude.max(axis=1), LOUD_QUANTILE)
    frames, slots = np.nonzero((magnitude > faintest) & (frequency > lowest) & (frequency < highest))
    order = np.argsort(-magnitude[frames, slots], kind="stable")
    taken, best = np.zeros(frequency.shape, bool), np.zeros(len(frequency))
    grown = []
    for seed in zip(frames[order].tolist(), slots[order].tolist(), strict=True):
        if not taken[seed]:
            start, salience, pitch = grow_from_feature(frequency, magnitude, taken, seed, FADE, glides)
            grown.append((start, salience, pitch))
            span = best[start : start + len(salience)]
            np.maximum(span, salience, out=span)
    loud = np.quantile(best[best > 0], LOUD_QUANTILE) if grown else 1.0
    return [Contour(start, salience / loud, salience, pitch) for start, salience, pitch in grown]


def _filtered(contours: list[Contour], threshold: float) -> Array:
    return filter_upwards(contours, [contour.belief.mean() for contour in contours], threshold, PENALTY)


def find_line(features: Features, lowest: float, highest: float) -> tuple[Contour, Array, list[Contour]]:
    """In each frame the most salient contour after filtering; where that is accepted; and all of them."""
    weighted = features.magnitude / np.sqrt(1 + (BASS_HZ / features.frequency) ** 4)
    contours = grow_contours(
        features._replace(magnitude=weighted.astype(np.float32)), lowest, highest, glides=True
    )
    contours = [contour for contour in contours if len(contour.pitch) >= SHORTEST_MELODY_FRAMES]
    frames = len(features.frequency)
    belief, salience, pitch = np.zeros(frames), np.zeros(frames, np.float32), np.ones(frames, np.float32)
    remaining = _filtered(contours, MELODY_THRESHOLD)
    for i in np.argsort(remaining):
        span = contours[i].frames
        belief[span], salience[span], pitch[span] = remaining[i], contours[i].salience, contours[i].pitch
    return Contour(0, np.clip(belief, 0, 1), salience, pitch), belief >= MELODY_THRESHOLD, contours


def find_notes(
    features: Features, sensitivity: float, fewest_frames: float
) -> tuple[list[Contour], list[Contour]]:
    """All the contours, and those that are notes."""
    contours = grow_contours(features, *PIANO_HZ, glides=False)
    contours = [contour for contour in contours if len(contour.pitch) >= fewest_frames]
    threshold = NOTE_THRESHOLD * 4 ** (0.5 - sensitivity)
    return contours, [contours[i] for i in np.flatnonzero(_filtered(contours, threshold) >= threshold)]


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
