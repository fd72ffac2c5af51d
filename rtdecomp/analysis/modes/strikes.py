"""Finds the sample at which each strike begins."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from rtdecomp.base.arrays import Array

_FRAME_SECONDS = 0.02
_HOPS_A_FRAME = 4
_MEMORY_HOPS = 16  # a strike must exceed all of the last 80 ms, which beats and low notes' ripple do not
_NOVELTY = 0.3  # the new magnitude, over the old
_SOFTEST = 0.04  # the new magnitude, over that of the hardest strike
_GAP_HOPS = 20
_PREDICTOR_ORDER = 24
_TOUCH = 0.1  # power before the strike proper, over the strike's
_FOOT_SECONDS = 0.004


def _novelty(sound: Array, hop: int) -> tuple[Array, Array]:
    """For the frame that ends at each hop, the spectrum's excess over the recent past, and its share."""
    size = hop * _HOPS_A_FRAME
    past = _MEMORY_HOPS + _HOPS_A_FRAME
    padded = np.pad(sound.astype(np.float32), (size + past * hop, 0))
    frames, window = sliding_window_view(padded, size)[::hop], np.hanning(size).astype(np.float32)
    new, shares = [], []
    for start in range(0, len(frames) - past, 1000):
        magnitude = np.abs(fft.rfft(frames[start : start + past + 1000] * window, fft.next_fast_len(size)))
        count = len(magnitude) - past
        before = magnitude[:count].copy()
        for lag in range(1, _MEMORY_HOPS + 1):
            np.maximum(before, magnitude[lag : lag + count], out=before)
        after = np.maximum(magnitude[past:], before)
        new.append((after - before).sum(1))
        # On ringing modes, a second strike shows only as a click, which square roots bring out.
        growth = [(after**power).sum(1) / ((before**power).sum(1) + 1e-20) for power in (1, 0.5)]
        shares.append(np.maximum(*growth) - 1)
    return np.concatenate(new), np.concatenate(shares)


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
    return start + first + _most_likely_split(errors[first : 2 * rough - first + 2], 1e-5)


def find_strikes(sound: Array, rate: int) -> list[int]:
    """The first sample of each strike. A sound that only fades in has one, where it starts."""
    hop = round(_FRAME_SECONDS * rate / _HOPS_A_FRAME)
    new, share = _novelty(sound, hop)
    struck = np.flatnonzero((share > _NOVELTY) & (new > _SOFTEST * new.max()))
    firsts = struck[np.diff(struck, prepend=-_GAP_HOPS) >= _GAP_HOPS // 2]
    strikes: list[int] = []
    for frame in firsts:
        loudest = frame + new[frame : frame + _GAP_HOPS // 2].argmax()
        start, stop = (frame - _HOPS_A_FRAME - 2) * hop, min((loudest + 1) * hop, len(sound))
        strike = max(0, _change_point(sound, int(start), int(stop), rate))
        if not strikes or strike - strikes[-1] >= _GAP_HOPS * hop // 2:
            strikes.append(strike)
    return strikes or [int(np.argmax(sound != 0))]
