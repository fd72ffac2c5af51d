"""Finds the sample at which each strike begins."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from rtdecomp.arrays import Array

_FRAME_SECONDS = 0.02
_HOPS_A_FRAME = 4
_MEMORY_HOPS = 16  # a strike must exceed all of the last 80 ms, which beats and low notes' ripple do not
_NOVELTY = 0.3  # the new magnitude, over the old
_SOFTEST = 0.03  # the new magnitude, over that of the hardest strike
_GAP_HOPS = 20
_PREDICTOR_ORDER = 24


def _new_and_old_magnitude(sound: Array, hop: int) -> tuple[Array, Array]:
    """For the frame that ends at each hop, the spectrum's excess over the recent past, and that past."""
    size = hop * _HOPS_A_FRAME
    past = _MEMORY_HOPS + _HOPS_A_FRAME
    padded = np.pad(sound.astype(np.float32), (size + past * hop, 0))
    frames, window = sliding_window_view(padded, size)[::hop], np.hanning(size).astype(np.float32)
    new, old = [], []
    for start in range(0, len(frames) - past, 1000):
        magnitude = np.abs(fft.rfft(frames[start : start + past + 1000] * window, fft.next_fast_len(size)))
        count = len(magnitude) - past
        before = magnitude[:count].copy()
        for lag in range(1, _MEMORY_HOPS + 1):
            np.maximum(before, magnitude[lag : lag + count], out=before)
        new.append(np.maximum(magnitude[past:] - before, 0).sum(1))
        old.append(before.sum(1))
    return np.concatenate(new), np.concatenate(old)


def _change_point(sound: Array, start: int, stop: int) -> int:
    """Where, in a stretch, the sound stops being predictable from what came before the stretch."""
    order, length = _PREDICTOR_ORDER, stop - start
    lead = 2 * length + order
    stretch = np.pad(sound[max(0, start - lead) : stop], (max(0, lead - start), 0))
    rows = sliding_window_view(stretch, order + 1)
    known, unknown = rows[:-length], rows[-length:]
    predictor = np.linalg.lstsq(known[:, :-1], known[:, -1], rcond=1e-4)[0]
    energy = np.r_[0, np.cumsum((unknown[:, -1] - unknown[:, :-1] @ predictor) ** 2)]
    # The most likely split into a quiet part and a loud one. Whatever is 50 dB down counts as silence.
    floor = 1e-5 * energy[-1] / length + 1e-300
    split = np.arange(length)
    quiet, loud = energy[:-1] / np.maximum(split, 1), (energy[-1] - energy[:-1]) / (length - split)
    cost = split * np.log(quiet + floor) + (length - split) * np.log(np.maximum(loud, quiet) + floor)
    return start + max(0, int(np.argmin(cost)))


def find_strikes(sound: Array, rate: int) -> list[int]:
    """The first sample of each strike. A sound that only fades in has one, where it starts."""
    hop = round(_FRAME_SECONDS * rate / _HOPS_A_FRAME)
    new, old = _new_and_old_magnitude(sound, hop)
    struck = np.flatnonzero((new > _NOVELTY * old) & (new > _SOFTEST * new.max()))
    firsts = struck[np.diff(struck, prepend=-_GAP_HOPS) >= _GAP_HOPS // 2]
    strikes: list[int] = []
    for frame in firsts:
        start, stop = (frame - _HOPS_A_FRAME - 2) * hop, min((frame + 1) * hop, len(sound))
        strike = max(0, _change_point(sound, int(start), int(stop)))
        if not strikes or strike - strikes[-1] >= _GAP_HOPS * hop // 2:
            strikes.append(strike)
    return strikes or [int(np.argmax(sound != 0))]
