"""The notes of one line, as a singer meant them.

A scoop, a fall, vibrato and drift belong to their note. A consonant starts a new one, even on the same pitch.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d, grey_closing, maximum_filter1d

from rtdecomp.analysis.contours.features import Features
from rtdecomp.analysis.contours.paths import Contour, runs
from rtdecomp.analysis.notes.vibrato import find_swings, usual_peak
from rtdecomp.base.arrays import Array
from rtdecomp.base.music import hz_to_key, key_to_hz
from rtdecomp.dsp.melody.tracks import steady_segments

# Times are in frames of 10 ms. Costs are in semitone-frames: a new note must explain this much pitch.
NOTE_COST = 9.0
LEVEL_STEP_SEMITONES = 0.1  # the pitches tried for a note, which need not be keys
FARTHEST_SEMITONES = 2.0  # a frame that is further from its note is a slip, and costs no more
# A frame counts half when its pitch slides this fast, so a note's pitch is that of its steady part.
SLIDING_SEMITONES_PER_FRAME, SLOPE_FRAMES = 0.1, 2
SYLLABLE_FRAMES = 27  # a dip is a consonant if it is shorter than this
UPPER_HZ, UPPER_FLOOR = 1000, 1e-4  # an l, m or n dims the harmonics above this; 40 dB down they are noise
# What a dip takes off the cost of a note: for each dB of the whole and of the upper harmonics, and for
# the whole range of the confidence.
PER_DB, PER_UPPER_DB, PER_CONFIDENCE = 0.4, 0.4, 7.0
# The same for a clean step, as an instrument makes in a fast run: for each semitone, up to one, between the
# plateaus on either side, if those are flat to within this many semitones.
PER_STEP, PLATEAU_FRAMES, PLATEAU_SEMITONES = 7.0, 5, 0.08
CUT_SPACING_FRAMES = 11  # only the deepest point of a dip counts
EDGE_FRAMES = 5  # no cut lies this close to the end of a phrase
FAINTEST_DB = 30  # under the singer's usual level lie only breath and the room


def split_line(
    audio: Array, features: Features, line: Contour, voiced: Array, sensitivity: float
) -> Iterator[Contour]:
    """One contour for each note of `line`, whose `pitch` is the note's own throughout."""
    if not voiced.any():
        return
    level, upper = _levels(features, line.pitch)
    voiced = voiced & (level > np.quantile(level[voiced], 0.75) - FAINTEST_DB)
    loudness = 10 ** ((level - maximum_filter1d(level, SYLLABLE_FRAMES)) / 20)
    consonant = PER_DB * _dip(level) + PER_UPPER_DB * _dip(upper) + PER_CONFIDENCE * _dip(line.belief)
    note_cost = NOTE_COST * 4 ** (0.5 - sensitivity)
    for phrase in runs(voiced):
        keys = hz_to_key(line.pitch[phrase].astype(float))
        swings = list(find_swings(audio, phrase.start, keys))
        centred, relief = keys.copy(), consonant[phrase].copy()
        for swing in swings:
            if not swing.is_trill:
                centred[swing.frames] = swing.centre
                # A vibrato sweeps the harmonics over the formants, so the level dips in every cycle.
                relief[swing.frames] -= usual_peak(relief[swing.frames], len(swing.crossings) // 2)
        relief += PER_STEP * _steps(centred)
        cost = note_cost - relief * (relief == maximum_filter1d(relief, CUT_SPACING_FRAMES))
        for swing in swings:
            if swing.is_trill:
                cost[swing.frames] = np.inf
                cost[np.round(swing.crossings).astype(int)] = -1
        cost[:EDGE_FRAMES] = cost[-EDGE_FRAMES:] = np.inf
        slope = gaussian_filter1d(centred, SLOPE_FRAMES, order=1)
        weight = loudness[phrase] / (1 + (slope / SLIDING_SEMITONES_PER_FRAME) ** 2)
        levels = np.arange(centred.min(), centred.max() + LEVEL_STEP_SEMITONES, LEVEL_STEP_SEMITONES)
        begins = steady_segments(centred, weight, cost, levels, FARTHEST_SEMITONES)
        for start, stop in pairwise([*np.flatnonzero(begins).tolist(), len(keys)]):
            key = np.quantile(centred[start:stop], 0.5, weights=weight[start:stop], method="inverted_cdf")
            note = line.part(phrase.start + start, phrase.start + stop)
            yield note._replace(pitch=np.full_like(note.pitch, key_to_hz(key)))


def _levels(features: Features, pitch: Array) -> tuple[Array, Array]:
    """The level in dB of all the line's harmonics, and of the upper ones."""
    power = features.harmonic_magnitudes(pitch) ** 2
    whole = power.sum(axis=1)
    upper = np.sum(power * (np.outer(pitch, 1 + np.arange(power.shape[1])) > UPPER_HZ), axis=1)
    level, upper = 10 * np.log10(gaussian_filter1d([whole, upper + UPPER_FLOOR * whole], 1) + 1e-20)
    return level, upper


def _dip(curve: Array) -> Array:
    return np.asarray(grey_closing(curve, SYLLABLE_FRAMES) - curve)


def _steps(keys: Array) -> Array:
    """From 0 to 1: how cleanly the pitch steps from one plateau to another at each frame."""
    distances = np.arange(PLATEAU_FRAMES) + SLOPE_FRAMES
    frames = np.arange(len(keys))[:, None]
    before, after = keys.take(frames - 1 - distances, mode="clip"), keys.take(frames + distances, mode="clip")
    roughness = (before.var(axis=1) + after.var(axis=1)) / PLATEAU_SEMITONES**2
    return np.asarray(np.minimum(abs(after.mean(axis=1) - before.mean(axis=1)), 1) ** 2 / (1 + roughness))
