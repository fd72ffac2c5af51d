"""Every note of polyphonic music."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

from rtdecomp.analysis.melody.contours import Contour, filter_upwards, grow_paths, measure
from rtdecomp.analysis.melody.evidence import Evidence, gather, join
from rtdecomp.analysis.melody.features import Features, dmd_features
from rtdecomp.analysis.melody.salience import NOTES, feature_image, rate_pitches
from rtdecomp.analysis.melody.sections import sections
from rtdecomp.base.arrays import Array
from rtdecomp.errors import require_range

FRAME_RATE = NOTES.resolution.frame_rate
# Contours start where the network's belief is above SEED, and end where it falls below FLOOR.
SEED, FLOOR = 0.4, 0.2
# A key that already sounds is struck again at an onset this sure, at least this many frames later.
RESTRIKE, RESTRIKE_FRAMES = 0.6, 4
# A contour's score is its mean belief, with this share given to its onset. A note needs the threshold.
ONSET_SHARE, THRESHOLD = 0.4, 0.5
# Two onsets on one key that are closer than this, in seconds, are one.
SAME_ONSET = 0.07


@dataclass(frozen=True)
class Notes:
    """One value a note, in order of onset. Seconds, Hz as played, and MIDI velocity."""

    onset: Array
    offset: Array
    frequency: Array
    velocity: Array
    evidence: Evidence = field(repr=False)

    @property
    def tuning(self) -> float:
        """The A4, within a quarter tone of 440 Hz, that the notes were played to."""
        return 440 * _detuning(self.frequency, self.offset - self.onset)


def transcribe_notes(
    audio: ArrayLike, rate: float, *, sensitivity: float = 0.5, shortest: float = 0.07
) -> Notes:
    """Find the notes from A0 to C8. A higher `sensitivity` (0 to 1) keeps more doubtful ones.

    After L. Pogorelyuk and C. Rowley, "Melody extraction for MIREX 2016 using dynamic mode decomposition".

    >>> t = np.arange(16000) / 16000
    >>> third = sum(np.sin(2 * np.pi * hz * k * t) / k for hz in (262, 330) for k in range(1, 6))
    >>> sorted(transcribe_notes(third, 16000).frequency.round().tolist())
    [262.0, 330.0]
    """
    return transcribe_notes_blocks([audio], rate, sensitivity=sensitivity, shortest=shortest)


def transcribe_notes_blocks(
    blocks: Iterable[ArrayLike], rate: float, *, sensitivity: float = 0.5, shortest: float = 0.07
) -> Notes:
    """`transcribe_notes` for audio that comes in consecutive blocks. Only 40 s of it is held at once."""
    require_range("the sensitivity", sensitivity, 0, 1)
    require_range("the shortest note", shortest, 0, 2, "s")
    rows: list[list[float]] = []
    ringing: list[list[float]] = []
    evidence = []
    for section in sections(blocks, rate):
        features = dmd_features(section.audio, NOTES.resolution)
        tuning = _tuning(features)
        logits = rate_pitches(feature_image(features, NOTES, tuning), NOTES)
        contours, accepted = _find(features, logits, tuning, sensitivity, shortest)
        evidence.append(gather(section, features, contours, FRAME_RATE))
        found = [_row(contour, section.origin) for contour in accepted]
        found = [row for row in found if row[0] < section.stop and row[1] > section.start]
        rows += [row for row in found if not _continues(row, ringing, section.start)]
        ringing = [row for row in rows if row[1] > section.stop]
    onset, offset, frequency, velocity = np.array(sorted(rows)).reshape(-1, 4).T
    return Notes(onset, np.minimum(offset, section.stop), frequency, velocity.astype(int), join(evidence))


def _detuning(frequency: Array, weights: Array) -> float:
    """The ratio, within a quarter tone, between the semitones of some music and those of A440."""
    turns = 2 * np.pi * 12 * np.log2(frequency / 440)
    angle = np.arctan2(np.vdot(weights, np.sin(turns)), np.vdot(weights, np.cos(turns)))
    return float(2 ** (angle / (2 * np.pi * 12)))


def _tuning(features: Features) -> float:
    # Lower features are too coarse, and higher ones are mostly harmonics that lie between the keys.
    telling = (features.frequency > 150) & (features.frequency < 2000)
    return _detuning(features.frequency[telling], features.magnitude[telling])


def _find(
    features: Features, logits: Array, tuning: float, sensitivity: float, shortest: float
) -> tuple[list[Contour], list[Contour]]:
    """All the contours, and those that are notes."""
    sounding, starting = np.ascontiguousarray(expit(logits + 4 * (sensitivity - 0.5)).transpose(2, 0, 1))
    contours, scores = [], []
    for start, bins in grow_paths(sounding, seed=SEED, floor=FLOOR, reach=0):
        key = bins[0]
        for first, stop in _strokes(starting[:, key], start, start + len(bins)):
            guess = np.full(stop - first, NOTES.pitches[key] * tuning)
            contour = measure(features, sounding, first, bins[: stop - first], guess)
            if stop - first >= shortest * FRAME_RATE and contour.salience.any():
                attack = starting[max(first - 2, 0) : first + 3, key].max()
                contours.append(contour)
                scores.append((1 - ONSET_SHARE) * contour.belief.mean() + ONSET_SHARE * attack)
    remaining = filter_upwards(contours, np.array(scores), threshold=THRESHOLD)
    return contours, [contours[i] for i in np.flatnonzero(remaining >= THRESHOLD)]


def _strokes(starting: Array, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Split a key's contour wherever the key is struck again."""
    span = starting[start:stop]
    peaks = np.flatnonzero((span > RESTRIKE) & (span == maximum_filter1d(span, 2 * RESTRIKE_FRAMES + 1)))
    again = start + peaks[peaks >= RESTRIKE_FRAMES]
    return pairwise([start, *again.tolist(), stop])


def _row(contour: Contour, origin: int) -> list[float]:
    order = np.argsort(contour.pitch)
    weight = np.cumsum(contour.salience[order])
    pitch = contour.pitch[order[np.searchsorted(weight, weight[-1] / 2)]]
    # General MIDI's curve: amplitude goes with the square of the velocity.
    velocity = np.clip(round(127 * np.sqrt(contour.salience.max() / 0.5)), 1, 127)
    return [origin + contour.start / FRAME_RATE, origin + contour.stop / FRAME_RATE, float(pitch), velocity]


def _continues(row: list[float], ringing: list[list[float]], border: float) -> bool:
    """If the section before has this note too, lengthen that one."""
    for earlier in ringing:
        same_key = abs(12 * np.log2(row[2] / earlier[2])) < 0.5
        if same_key and (row[0] < border or row[0] - earlier[0] < SAME_ONSET):
            earlier[1] = row[1]
            return True
    return False
