"""The pitch of a recording or a spectrum that holds a single note: its peaks, handed to `note_pitch`."""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.fft import hann
from rtdecomp.dsp.note_pitch import LOWEST_HZ, pitch_of_partials
from rtdecomp.dsp.stft import stft, whole_frames

_MOST_PEAKS = 24
_PEAK_FLOOR = 0.004  # of the strongest peak: -48 dB, which the window's own sidelobes soon fall under
_NEIGHBOURHOOD_BINS = 41
_PROMINENCE = 3.0  # over the neighbourhood's median, which the ripples of noise do not reach
_FLANK_BINS, _FLANK_SHARE = 2, 0.05  # how far out a flank lies: past the window's lobe, and past vibrato
_HIGHEST_FLANK = 0.3  # of a peak; a drum's peaks are broader
_LEAST_TONAL = 0.55  # share of the power in narrow peaks; drums and noise stay under it
_RESOLVED_BINS = 2.5  # the closest that harmonics can lie and still make separate peaks
_STEADY_SECONDS = 0.14  # resolves the harmonics of A0
_WAVERING_SECONDS = 0.04  # short against a cycle of vibrato
_MOST_SHORT_FRAMES = 40
# Short frames name a pitch if this share of them lie within this share of their median.
_AGREEING, _SPREAD = 0.6, 0.1
_FEWEST_SAMPLES = 32


def pitch_of_spectrum(spectrum: Array, bin_hz: float) -> float:
    """The fundamental in Hz of an unpadded Hann magnitude spectrum, or 0 if it has no pitch."""
    spectrum = spectrum.astype(np.float64)
    bins = _peak_bins(spectrum, bin_hz)
    lobes = np.unique(bins[:, None] + np.arange(-1, 2))
    if np.sum(spectrum[lobes] ** 2) <= _LEAST_TONAL * np.sum(spectrum[1:] ** 2):
        return 0.0
    before, height, after = (spectrum[bins + step] for step in (-1, 0, 1))
    hz = bin_hz * (bins + 2 * (after - before) / (before + 2 * height + after))  # exact for Hann
    return pitch_of_partials(hz, height, float(_RESOLVED_BINS * bin_hz))


def pitch_of_note(note: Array, rate: float) -> float:
    """In Hz, or 0 if it has no pitch."""
    if len(note) < _FEWEST_SAMPLES:
        return 0.0
    spectra, bin_hz = _magnitudes(note, rate, _STEADY_SECONDS)
    if pitch := pitch_of_spectrum(np.sqrt(np.mean(spectra**2, axis=0)), bin_hz):
        return pitch
    # A wide vibrato blurs the mean spectrum, but not the spectra of short frames.
    spectra, bin_hz = _magnitudes(note, rate, _WAVERING_SECONDS)
    pitches = np.array(
        [pitch_of_spectrum(one, bin_hz) for one in spectra[:: 1 + len(spectra) // _MOST_SHORT_FRAMES]]
    )
    middle = float(np.median(pitches))
    return middle if np.mean(np.abs(pitches - middle) < _SPREAD * middle) > _AGREEING else 0.0


def _magnitudes(note: Array, rate: float, seconds: float) -> tuple[Array, float]:
    window = hann(min(len(note), round(seconds * rate)))
    return np.abs(stft(note, window, whole_frames(len(note), window, len(window) // 4))), rate / len(window)


def _peak_bins(spectrum: Array, bin_hz: float) -> Array:
    """The narrow peaks, strongest first."""
    from scipy.ndimage import median_filter  # slow to import, and `live` seldom needs it

    inner = spectrum[1:-1]
    background = median_filter(spectrum, _NEIGHBOURHOOD_BINS, mode="mirror")[1:-1]
    floor = np.maximum(_PROMINENCE * background, _PEAK_FLOOR * spectrum[2:].max())
    bins = 1 + np.flatnonzero((inner > spectrum[:-2]) & (inner >= spectrum[2:]) & (inner > floor))
    bins = bins[bins * bin_hz >= LOWEST_HZ]
    reach = np.maximum(_FLANK_BINS, np.rint(_FLANK_SHARE * bins).astype(int))
    flanks = spectrum.take(bins - reach, mode="clip") + spectrum.take(bins + reach, mode="clip")
    bins = bins[flanks < 2 * _HIGHEST_FLANK * spectrum[bins]]
    return bins[np.argsort(-spectrum[bins])[:_MOST_PEAKS]]
