"""The pitch of a whole note."""

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import hz_to_key, key_to_hz, note_key
from rtdecomp.dsp.collage.bank import UNPITCHED
from rtdecomp.dsp.collage.period import key_from_correlation

_LOWEST_HZ = 27.0
_ATTACK_SECONDS, _BODY_SECONDS = 0.03, 0.2
# Correlation peaks of high notes fall between samples, so the lags are made this fine.
_LAGS_A_SECOND = 96_000
_LEAST_CLARITY = 0.7
_PARTIAL_POWER = 1e-3
_MOST_PARTIALS_OF_A_BAR = 6
_NOTE_IN_NAME = re.compile(r"(?<![A-Za-z\d])[A-G][#sb]?\d(?!\d)")


def detect_key(note: Array, rate: int) -> float:
    """A fractional MIDI key, measured just after the attack, or UNPITCHED."""
    body = note[min(round(_ATTACK_SECONDS * rate), len(note) // 4) :][: round(_BODY_SECONDS * rate)]
    lags = min(round(rate / _LOWEST_HZ), len(body) // 2)
    if lags < 4:
        return UNPITCHED
    key = key_from_correlation(*_correlation(body, lags, rate), _LEAST_CLARITY)
    partials = _partials(body, rate)
    if not 0 < len(partials) <= _MOST_PARTIALS_OF_A_BAR:
        return key
    # A bar's few partials are not harmonic, so any period that they share is an accident.
    ratios = partials / key_to_hz(key)
    harmonics = np.round(ratios[np.abs(ratios - np.round(ratios)) < 0.05])
    is_periodic = key != UNPITCHED and np.sum(harmonics <= 6) >= min(3, len(partials))
    return key if is_periodic else hz_to_key(partials[0])


def _correlation(body: Array, lags: int, rate: int) -> tuple[Array, float]:
    """Normalised autocorrelation, and how many of its lags make a second."""
    size, finer = 1 << (len(body) + lags).bit_length(), max(1, round(_LAGS_A_SECOND / rate))
    power = np.abs(np.fft.rfft(body, size)) ** 2
    products = finer * np.fft.irfft(power, size * finer)[: lags * finer]
    # The geometric mean of the two overlapping parts' energies keeps a decaying note's peaks near 1.
    energy = np.r_[0, np.cumsum(np.square(body, dtype=np.float64))]
    overlap = np.sqrt(energy[: -lags - 1 : -1] * (energy[-1] - energy[:lags]))
    overlap = np.interp(np.arange(lags * finer) / finer, np.arange(lags), overlap)
    correlation = products / (overlap + 1e-3 * energy[-1] + 1e-30)
    return correlation.astype(np.float32), float(rate * finer)


def _partials(body: Array, rate: int) -> Array:
    """The frequencies of the strong, narrow peaks, or none unless they hold most of the power."""
    size = 2 << len(body).bit_length()
    power = np.abs(np.fft.rfft(body * np.hanning(len(body)), size)) ** 2
    lobe = round(3 * size / len(body))
    strong = np.flatnonzero(power > _PARTIAL_POWER * power.max())
    around = sliding_window_view(np.pad(power, 3 * lobe), 6 * lobe + 1)[strong]
    in_lobe = around[:, 2 * lobe : 4 * lobe + 1].sum(1)
    peaks = (around.argmax(1) == 3 * lobe) & (in_lobe > 0.95 * around.sum(1)) & (strong > 2 * lobe)
    return strong[peaks] * rate / size if in_lobe[peaks].sum() > 0.8 * power.sum() else np.zeros(0)


def reconciled(key: float, stem: str) -> float:
    """A note named in the file's name corrects the pitch class. Libraries number octaves differently, so a
    detected key of that class stands."""
    names = _NOTE_IN_NAME.findall(stem)
    if len(names) != 1:
        return key
    named = note_key(names[0])
    return (
        key if key != UNPITCHED and abs((key - named + 6) % 12 - 6) < 0.6 and abs(key - named) < 13 else named
    )
