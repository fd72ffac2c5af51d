"""From recordings to notes: trimming, and cutting at onsets."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.onsets import find_onsets

LONGEST_SECONDS = 4.0
_SOFTEST_ONSET = 0.03  # of the sharpest, on a scale of loudness: 60 dB down is the noise between notes
_FADE_IN_SECONDS, _FADE_OUT_SECONDS = 0.0005, 0.02  # the first is too short to soften an attack
SILENT_PEAK = 1e-4  # -80 dBFS: dither
# A slow attack is entered where it reaches this share of its peak, so that the note speaks when asked.
_ATTACK_LEVEL = 0.2
_TAIL_LEVEL = 0.002  # of the peak: -54 dB, which the next note masks
# Level matching would turn what is this far below the rest of a recording into loud noise.
_FAINT = 0.02
_HELD_LEVEL = 0.25  # of a piece's peak: a sound that is still within 12 dB is a drone, not a tail


def faded(note: Array, rate: int) -> Array:
    """At most the longest length, with ends that cannot click."""
    note = note[: round(LONGEST_SECONDS * rate)].astype(np.float32)
    rise = min(int(_FADE_IN_SECONDS * rate), len(note) // 4)
    fall = min(int(_FADE_OUT_SECONDS * rate), len(note) // 4)
    note[:rise] *= np.arange(rise) / max(rise, 1)
    note[len(note) - fall :] *= np.arange(fall)[::-1] / max(fall, 1)
    return note


def trimmed(note: Array, rate: int) -> Array:
    """Without the silence at either end, or any offset. Empty if nothing else is left."""
    block = max(1, rate // 1000)
    peaks = np.maximum.reduceat(np.abs(note - np.median(note[::7])), np.arange(0, len(note), block))
    if peaks.max() < SILENT_PEAK:
        return note[:0]
    first = max(0, int(np.argmax(peaks >= _ATTACK_LEVEL * peaks.max())) - 2)
    last = np.flatnonzero(peaks >= _TAIL_LEVEL * peaks.max())[-1] + 2
    note = note[first * block : last * block]
    return note - note.mean()


def cut(audio: Array, rate: int) -> Iterator[tuple[int, Array]]:
    """Each piece of a recording, with the sample at which it starts."""
    longest = round(LONGEST_SECONDS * rate)
    faint = _FAINT * np.abs(audio).max()
    starts = find_onsets(audio, rate, softest=_SOFTEST_ONSET)
    for start, stop in pairwise(np.unique(np.r_[0, starts, len(audio)])):
        # A drone has no onsets, so it is cut by the clock for as long as it holds its level.
        held = _HELD_LEVEL * np.abs(audio[start:stop]).max()
        for place in range(start, stop, longest):
            piece = audio[place : min(stop, place + longest)]
            if np.abs(piece).max() >= max(faint, held):
                yield place, piece
