"""Objective stand-ins for the paper's two listening scales. They are measures, not listening results."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecomp.analysis.collage.framewise import STRIDE, opening_frames, passages
from rtdecomp.analysis.collage.target import analyse_target
from rtdecomp.base.arrays import Array
from rtdecomp.dsp.collage.bank import ONSET_ROW
from rtdecomp.dsp.mel_bands import band_spectrogram
from rtdecomp.elements.building import Elements

_STRETCH = 12  # frames: a quarter of a second


def _standardised(rows: Array) -> Array:
    rows = rows - rows.mean(-1, keepdims=True)
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-20)


def reproducibility(target: Array, result: Array, rate: int) -> float:
    """The correlation between the two sounds' loudness (power^1/4), over all frames and mel bands."""
    result = np.pad(result[: len(target)], (0, max(0, len(target) - len(result))))
    spectra = (band_spectrogram(audio, rate) for audio in (target, result))
    first, second = (spectrum.ravel().astype(float) ** 0.25 for spectrum in spectra)
    return float(_standardised(first) @ _standardised(second))


def _stretches(power: Array) -> Array:
    """Every run of frames along the last axis but one, as a row of magnitudes."""
    runs = sliding_window_view(np.sqrt(power), _STRETCH, axis=-2)
    return runs.reshape(-1, runs.shape[-2] * _STRETCH)


def instrumentality(result: Array, elements: Elements) -> float:
    """How much a quarter of a second of the result looks like a quarter of a second of one element.

    The mean, weighted by magnitude, of each stretch's highest correlation with the opening of an element.
    """
    heard = analyse_target(result, elements, np.ones(128, np.bool_))
    power = np.pad(heard.power[ONSET_ROW::STRIDE], ((0, _STRETCH), (0, 0)))
    total = weight = 0.0
    for wide, own, chosen in passages(heard):
        stretches = _stretches(power[wide.start + own.start : wide.start + own.stop + _STRETCH - 1])[::3]
        best = (_standardised(stretches) @ _standardised(_stretches(opening_frames(elements, chosen))).T).max(
            1
        )
        sizes = np.linalg.norm(stretches, axis=1)
        total, weight = total + float(best @ sizes), weight + float(sizes.sum())
    return total / weight if weight else 0.0
