"""From recordings to notes: trimming, and cutting at onsets."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.collage.mel_bands import band_spectrogram, grid_at

LONGEST_SECONDS = 4.0
_SHORTEST_CUT_SECONDS = 0.09
SILENT_PEAK = 1e-4
# A slow attack is entered where it reaches this share of its peak, so that the note speaks when asked.
_ATTACK_LEVEL = 0.2
_TAIL_LEVEL = 0.002
# Level matching would turn what is this far below the rest of a recording into loud noise.
_FAINT = 0.02


def faded(note: Array, rate: int) -> Array:
    """At most the longest length, with ends that cannot click."""
    note = note[: round(LONGEST_SECONDS * rate)].astype(np.float32)
    rise, fall = min(rate // 2000, len(note) // 4), min(rate // 50, len(note) // 4)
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


def onsets(audio: Array, rate: int) -> Array:
    """The samples just before which the loudness of many bands rises at once."""
    step = grid_at(rate).step
    loudness = band_spectrogram(audio, rate) ** 0.25
    # Comparing each band with its neighbours too keeps vibrato from counting as a rise.
    before = np.pad(loudness[:-2], ((2, 0), (1, 1)))
    before = np.maximum(np.maximum(before[:, :-2], before[:, 2:]), before[:, 1:-1])
    rise = np.maximum(loudness - before, 0).sum(1)
    gap = max(1, round(_SHORTEST_CUT_SECONDS * rate / step))
    around = sliding_window_view(np.pad(rise, gap), 2 * gap + 1)
    peaks = (around.argmax(1) == gap) & (rise > 1.5 * np.median(around, axis=1) + 0.09 * loudness.sum(1))
    return np.clip((np.flatnonzero(peaks) - 2) * step, 0, len(audio))


def cut(audio: Array, rate: int) -> Iterator[tuple[int, Array]]:
    """Each piece of a recording, with the sample at which it starts."""
    longest = round(LONGEST_SECONDS * rate)
    faint = _FAINT * np.abs(audio).max()
    starts = onsets(audio, rate)
    starts = starts[starts < len(audio) - _SHORTEST_CUT_SECONDS * rate / 2]
    for start, stop in pairwise(np.unique(np.r_[0, starts, len(audio)])):
        # A drone has no onsets, so it is cut by the clock for as long as it holds its level.
        held = 0.25 * np.abs(audio[start:stop]).max()
        for place in range(start, stop, longest):
            piece = audio[place : min(stop, place + longest)]
            if np.abs(piece).max() >= max(faint, held):
                yield place, piece
