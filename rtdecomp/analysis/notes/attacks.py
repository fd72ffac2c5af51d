"""Places a known note's onset to a few ms, by the rise of its own partials.

`dsp.onsets` finds onsets in a whole spectrum, on a coarser grid. Here the note and its rough time are given.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rtdecomp.analysis.contours.features import RATE
from rtdecomp.base.arrays import Array
from rtdecomp.dsp.stft import stft

WINDOW, HOP = 512, 64  # 32 ms parts the harmonics of most notes; a parabola refines the steps of 4 ms
LAG_STEPS = 4  # the rise is taken over half a window
COMPRESSION = 0.3  # the exponent of the magnitudes, which gives the faint upper partials a say
HARMONICS = 12
# How far the rough time is trusted: a rise this far from it counts 0.6.
DOUBT_SECONDS = 0.045
# A window feels a sudden sound before its centre reaches it.
EARLY_SECONDS = 0.006


class Attacks:
    """The rise of each frequency in some audio at `RATE`."""

    def __init__(self, audio: Array) -> None:
        starts = np.arange(-LAG_STEPS // 2, len(audio) // HOP + LAG_STEPS // 2 + 1) * HOP - WINDOW // 2
        level = abs(stft(audio, np.hanning(WINDOW).astype(np.float32), starts)) ** COMPRESSION
        self._rise = np.maximum(level[LAG_STEPS:] - level[:-LAG_STEPS], 0)

    def place(self, seconds: float, pitch: float) -> float:
        """The time near `seconds` at which the harmonics of `pitch` rise fastest."""
        step, reach = HOP / RATE, round(2 * DOUBT_SECONDS * RATE / HOP)
        steps = np.clip(round(seconds / step) + np.arange(-reach, reach + 1), 0, len(self._rise) - 1)
        bins = np.round(pitch * np.arange(1, HARMONICS + 1) * WINDOW / RATE).astype(int)
        rise = self._rise[steps][:, bins[bins < WINDOW // 2]].sum(axis=1)
        score = gaussian_filter1d(rise + 1e-12, 1) * np.exp(
            -0.5 * ((steps * step - seconds) / DOUBT_SECONDS) ** 2
        )
        best = int(score[1:-1].argmax()) + 1
        before, peak, after = score[best - 1 : best + 2]
        shift = np.clip(0.5 * (after - before) / max(2 * peak - before - after, 1e-30), -1, 1)
        return max(float((steps[best] + shift) * step + EARLY_SECONDS), 0.0)
