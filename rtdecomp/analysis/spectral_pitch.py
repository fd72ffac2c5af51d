"""The pitch of one magnitude spectrum, for sounds that are known to hold a single note."""

import numpy as np
from scipy.ndimage import median_filter

from rtdecomp.base.arrays import Array

LOWEST_HZ, HIGHEST_HZ = 26.0, 4500.0
PEAKS = 24
PEAK_FLOOR = 0.004  # below the strongest peak
PROMINENCE = 3.0  # over the neighbourhood's median, which the ripples of noise do not reach
HIGHEST_FLANK = 0.3  # of a peak; a drum's peaks are broader
LEAST_TONAL = 0.55  # share of the power in narrow peaks; drums and noise stay under it
LEAST_HARMONIC = 0.2  # share of the peaks' magnitude that one series must explain


def spectral_pitch(spectrum: Array, bin_hz: float) -> float | None:
    """The fundamental in Hz of an unpadded Hann magnitude spectrum, or None if it has no pitch."""
    spectrum = spectrum.astype(np.float64)
    bins = _peak_bins(spectrum, bin_hz)
    lobes = np.unique(bins[:, None] + np.arange(-1, 2))
    if np.sum(spectrum[lobes] ** 2) <= LEAST_TONAL * np.sum(spectrum[1:] ** 2):
        return None
    before, height, after = (spectrum[bins + step] for step in (-1, 0, 1))
    hz = bin_hz * (bins + 2 * (after - before) / (before + 2 * height + after))  # exact for Hann

    candidates = (hz[:6, None] / np.arange(1, 9)).ravel()
    lowest = max(LOWEST_HZ, 2.5 * bin_hz)
    candidates = candidates[(candidates >= lowest) & (candidates <= HIGHEST_HZ)]
    if not len(candidates):
        return None
    ratio = hz / candidates[:, None]
    number = np.maximum(np.rint(ratio), 1)
    closeness = np.exp(-0.5 * ((ratio - number) / np.minimum(0.02 + 0.012 * number, 0.12)) ** 2)
    # A subharmonic explains the same peaks as the true pitch, but with higher harmonic numbers.
    # Low peaks count for more, since a struck bar's overtone can be louder than its fundamental.
    score = (closeness * number**-0.35) @ (np.sqrt(height) * np.maximum(hz, 150) ** -0.3)
    present = np.array([np.max(closeness * (number == k), axis=1) for k in range(1, 6)])
    best = np.argmax(score * np.clip(0.35 + 0.2 * present[1:].sum(axis=0), present[0], 1))
    weight = closeness[best] * height
    if weight.sum() < LEAST_HARMONIC * height.sum():
        return None
    return float(np.average(hz / number[best], weights=weight**2))


def _peak_bins(spectrum: Array, bin_hz: float) -> Array:
    """The narrow peaks, strongest first."""
    inner = spectrum[1:-1]
    background = median_filter(spectrum, 41, mode="mirror")[1:-1]
    floor = np.maximum(PROMINENCE * background, PEAK_FLOOR * spectrum[2:].max())
    bins = 1 + np.flatnonzero((inner > spectrum[:-2]) & (inner >= spectrum[2:]) & (inner > floor))
    bins = bins[bins * bin_hz >= LOWEST_HZ]
    reach = np.maximum(2, np.rint(0.05 * bins).astype(int))  # past the window's lobe, and past vibrato
    flanks = spectrum.take(bins - reach, mode="clip") + spectrum.take(bins + reach, mode="clip")
    bins = bins[flanks < 2 * HIGHEST_FLANK * spectrum[bins]]
    return bins[np.argsort(-spectrum[bins])[:PEAKS]]
