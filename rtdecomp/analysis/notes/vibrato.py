"""Finds where a pitch swings to and fro, and tells a vibrato from a trill.

A vibrato moves like a sine, and a trill dwells on its two notes. DMD frames are too long to show which,
so the shape is measured on the waveform.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rtdecomp.analysis.contours.features import RATE
from rtdecomp.analysis.contours.paths import runs
from rtdecomp.base.arrays import Array
from rtdecomp.base.music import key_to_hz
from rtdecomp.dsp.stft import frames_at

FRAME_RATE = 100
TREND_SECONDS = 0.09  # a Gaussian this wide keeps under a tenth of a swing at 4 Hz
HALF_CYCLE_SECONDS = (0.05, 0.15)  # swings of 3.3 to 10 Hz
DEPTH_SEMITONES = (0.15, 2.2)  # each way: less needs no mending, and more is a leap
FEWEST_HALF_CYCLES = 4
# Two crests on one side differ by less than this share of the swing, unless the note has changed.
MOST_UNEVENNESS = 0.5
# The swing's third harmonic over its first is 0 for a sine, and 1/3 for a square wave.
TRILL_SQUARENESS = 0.12
# The waveform's window parts the harmonics, and is short against a half-cycle.
WINDOW_PERIODS, SHORTEST_WINDOW_SECONDS = 3, 0.025
HARMONICS = 5


class Swing(NamedTuple):
    """Frames count from the start of the curve in which it was found."""

    crossings: Array  # the frames, with fractions, at which the pitch passes its centre
    frames: slice  # with the unfinished half-cycle at each end
    centre: Array  # over those frames, as a MIDI key: the mean of each whole cycle
    is_trill: bool


def find_swings(audio: Array, start: int, keys: Array) -> Iterator[Swing]:
    """The swings of an unbroken pitch curve in MIDI keys, which begins at frame `start` of `audio`."""
    if not list(_regular_crossings(keys)):
        return
    exact = _instantaneous_keys(audio, start, keys)
    for crossings in _regular_crossings(exact):
        edges, half_cycle = np.round(crossings).astype(int), round(np.diff(crossings).mean())
        frames = slice(max(edges[0] - half_cycle, 0), min(edges[-1] + half_cycle, len(keys)))
        means = [exact[first:stop].mean() for first, stop in zip(edges, edges[2:], strict=False)]
        centre = np.interp(np.arange(frames.start, frames.stop), edges[1:-1], means)
        yield Swing(crossings, frames, centre, _squareness(exact, crossings) > TRILL_SQUARENESS)


def usual_peak(curve: Array, cycles: int) -> float:
    return float(np.median([cycle.max() for cycle in np.array_split(curve, cycles)]))


def _deviation(keys: Array) -> Array:
    return np.asarray(keys - gaussian_filter1d(keys, TREND_SECONDS * FRAME_RATE))


def _regular_crossings(keys: Array) -> Iterator[Array]:
    deviation = gaussian_filter1d(_deviation(keys), 1)
    before = np.flatnonzero(np.diff(deviation > 0))
    if len(before) <= FEWEST_HALF_CYCLES:
        return
    crossings = before + deviation[before] / (deviation[before] - deviation[before + 1])
    seconds = np.diff(crossings) / FRAME_RATE
    depth = np.maximum.reduceat(abs(deviation), before + 1)[:-1]
    regular = (seconds == np.clip(seconds, *HALF_CYCLE_SECONDS)) & (depth == np.clip(depth, *DEPTH_SEMITONES))
    crest = np.interp((crossings[:-1] + crossings[1:]) / 2, np.arange(len(keys)), keys)
    regular[1:-1] &= abs(crest[2:] - crest[:-2]) < MOST_UNEVENNESS * 2 * depth[1:-1]
    for run in runs(regular):
        if run.stop - run.start >= FEWEST_HALF_CYCLES:
            yield crossings[run.start : run.stop + 1]


def _squareness(keys: Array, crossings: Array) -> float:
    frames = np.arange(np.ceil(crossings[0]), crossings[-1]).astype(int)
    phase = np.pi * np.interp(frames, crossings, np.arange(len(crossings)))
    deviation = _deviation(keys)[frames]
    return float(deviation @ np.sin(3 * phase) / (deviation @ np.sin(phase)))


def _instantaneous_keys(audio: Array, start: int, keys: Array) -> Array:
    """Correct a rough pitch curve by the reassigned frequencies of its harmonics."""
    pitch = key_to_hz(keys)
    half = round(RATE * max(WINDOW_PERIODS / pitch.mean(), SHORTEST_WINDOW_SECONDS) / 2)
    hop, lag = RATE // FRAME_RATE, np.arange(-half, half + 1, dtype=np.float32)
    frames = frames_at(audio, len(lag), (start + np.arange(len(keys))) * hop - half)
    window, slope = np.cos(np.pi * lag / (2 * half)) ** 2, -np.pi / (2 * half) * np.sin(np.pi * lag / half)
    carrier = np.exp(-2j * np.pi / RATE * np.outer(pitch, lag)).astype(np.complex64)
    power, error = np.full(len(keys), 1e-30), np.zeros(len(keys))
    for number in range(1, int(np.clip(RATE / 2 / pitch.max(), 1, HARMONICS)) + 1):
        frames = frames * carrier
        value = frames @ window
        power += number * abs(value) ** 2
        error -= (frames @ slope * value.conj()).imag
    correction = np.clip(error / power * RATE / (2 * np.pi) / pitch, -0.5, 0.5)
    return np.asarray(keys + 12 * np.log2(1 + correction))
