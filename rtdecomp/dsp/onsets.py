"""Where notes and strikes begin in a recording, by spectral flux with a maximum filter (Böck and Widmer).

Every offline method that looks for onsets in audio uses this. A live node cannot wait for a peak to pass,
so it watches for a jump in the signal that it computes anyway.
"""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.mel_bands import band_spectrogram, grid_at

SHORTEST_GAP_SECONDS = 0.09  # onsets closer than this are heard as one gesture
# A frame is compared with those from this many steps back, which its window overlaps by half or less.
_LAG_STEPS = 2
_MEMORY_STEPS = 3  # bridges the ripple of a low note and of fast beats
_NEIGHBOUR_BANDS = 3  # vibrato only moves loudness to the next band
# An onset's flux exceeds this many times the median around it, plus this share of the frame's loudness.
_OVER_MEDIAN, _SHARE_OF_LOUDNESS = 1.5, 0.05


def find_onsets(audio: Array, rate: int, *, softest: float) -> Array:
    """Samples that lie up to 30 ms before each onset. `softest` is a flux, as a share of the greatest."""
    from scipy.ndimage import maximum_filter1d, median_filter  # slow to import, and `live` seldom needs it

    step = grid_at(rate).step
    loudness = band_spectrogram(audio, rate) ** 0.25
    before = np.pad(maximum_filter1d(loudness, _NEIGHBOUR_BANDS, axis=1), ((_LAG_STEPS, 0), (0, 0)))
    before = maximum_filter1d(
        before[:-_LAG_STEPS], _MEMORY_STEPS, 0, mode="constant", origin=_MEMORY_STEPS // 2
    )
    flux = np.maximum(loudness - before, 0).sum(1)
    width = 2 * max(1, round(SHORTEST_GAP_SECONDS * rate / step)) + 1
    usual = _OVER_MEDIAN * median_filter(flux, width, mode="constant") + _SHARE_OF_LOUDNESS * loudness.sum(1)
    is_peak = flux == maximum_filter1d(flux, width, mode="constant")
    starts = (np.flatnonzero(is_peak & (flux > np.maximum(usual, softest * flux.max()))) - _LAG_STEPS) * step
    # The end of the audio is a step too, and so is no onset.
    return np.maximum(starts[starts < len(audio) - SHORTEST_GAP_SECONDS * rate / 2], 0)
