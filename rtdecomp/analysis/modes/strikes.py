"""Finds the sample at which each strike begins."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.onsets import find_onsets

_SOFTEST = 0.15  # of the hardest strike's flux, on a scale of loudness: 33 dB down is a rattle or the room
# The window sees a strike coming, so the first sample lies within this stretch around a rough onset.
_SEARCH_BEFORE_SECONDS, _SEARCH_AFTER_SECONDS = 0.025, 0.04
_PREDICTOR_ORDER = 24  # enough for a dozen modes that ring on from an earlier strike
_TOUCH = 0.1  # power before the strike proper, over the strike's
_FOOT_SECONDS = 0.004  # how long a hammer or a finger may take to reach that
_FOOT = 1e-5  # power that is the first sign of it


def _most_likely_split(errors: Array, silence: float) -> int:
    """Where errors go from quiet to loud. Below `silence` times their mean power, all are equally quiet."""
    energy, length = np.r_[0, np.cumsum(errors**2)], len(errors)
    floor, split = silence * energy[-1] / length + 1e-300, np.arange(length)
    quiet, loud = energy[:-1] / np.maximum(split, 1), (energy[-1] - energy[:-1]) / (length - split)
    cost = split * np.log(quiet + floor) + (length - split) * np.log(np.maximum(loud, quiet) + floor)
    return int(np.argmin(cost))


def _change_point(sound: Array, start: int, stop: int, rate: int) -> int:
    """Where, in a stretch, the sound stops being predictable from what came before the stretch."""
    order, length = _PREDICTOR_ORDER, stop - start
    lead = 2 * length + order
    stretch = np.pad(sound[max(0, start - lead) : stop], (max(0, lead - start), 0))
    rows = sliding_window_view(stretch, order + 1)
    known, unknown = rows[:-length], rows[-length:]
    predictor = np.linalg.lstsq(known[:, :-1], known[:, -1], rcond=1e-4)[0]
    errors = unknown[:, -1] - unknown[:, :-1] @ predictor
    # The first split ignores a finger on the string; the second finds the very first sample.
    rough = _most_likely_split(errors, _TOUCH)
    first = max(0, rough - round(_FOOT_SECONDS * rate))
    return start + first + _most_likely_split(errors[first : 2 * rough - first + 2], _FOOT)


def find_strikes(sound: Array, rate: int) -> list[int]:
    """The first sample of each strike. A sound that only fades in has one, where it starts."""
    before, after = round(_SEARCH_BEFORE_SECONDS * rate), round(_SEARCH_AFTER_SECONDS * rate)
    strikes = [
        max(0, _change_point(sound, onset - before, min(onset + after, len(sound)), rate))
        for onset in find_onsets(sound, rate, softest=_SOFTEST).tolist()
    ]
    return sorted(set(strikes)) or [int(np.argmax(sound != 0))]
