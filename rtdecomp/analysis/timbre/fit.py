"""Fitting a timbre model to one note, or to many."""

from collections.abc import Sequence
from statistics import median_low
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from rtdecomp.analysis.timbre.beta import fit_beta, fit_mixture
from rtdecomp.analysis.timbre.envelopes import Method, measure_envelopes
from rtdecomp.analysis.timbre.note import find_note, find_pitch
from rtdecomp.analysis.timbre.traits import measure_traits
from rtdecomp.base.arrays import Array, as_mono, check_rate
from rtdecomp.errors import RtdecompError, require_choice, require_range
from rtdecomp.files.timbre_model import LONGEST_NOTE, MOST_HARMONICS, MOST_PEAKS, TimbreModel, check_pitch

MERGED_CELLS = 512


def fit_timbre(
    audio: ArrayLike,
    rate: int,
    *,
    harmonics: int = 8,
    peaks: int = 2,
    method: Method = "demodulation",
    pitch: float | None = None,
) -> TimbreModel:
    """Model the loudest note in `audio` with a beta distribution over time for each harmonic.

    Each harmonic also gets a mixture of `peaks` betas, unless that is 1. `method` measures the
    envelopes: "demodulation" over three periods, or the paper's "cqt" over fifty. `pitch`, in Hz, replaces
    the search for one.

    T. Nakashika, T. Takiguchi and Y. Ariki, "Mathematical modeling of harmonic-timbre structure with
    multi-beta-distribution".

    >>> time = np.linspace(0, 1, 16000)
    >>> model = fit_timbre(time * (1 - time) ** 2 * np.sin(2 * np.pi * 220 * time), 16000)
    >>> round(model.pitch), round(model.alpha[0]), round(model.beta[0])
    (220, 2, 3)
    """
    rate, mono = check_rate(rate), as_mono(audio, np.float64)
    require_range("harmonics", harmonics, 1, MOST_HARMONICS)
    require_range("peaks", peaks, 1, MOST_PEAKS)
    require_range("the recording's length", len(mono) / rate, 0, LONGEST_NOTE, "s")
    require_choice("method", method, get_args(Method))
    note = find_note(mono, rate)
    pitch = find_pitch(note, rate) if pitch is None else pitch
    check_pitch(pitch, rate)
    found = measure_envelopes(note, rate, pitch, harmonics, method)
    return _fit(found.magnitude, peaks, found.pitch, found.seconds, found.ratio, measure_traits(found))


def merge_timbres(models: Sequence[TimbreModel], *, peaks: int = 2) -> TimbreModel:
    """One model of an instrument from those of its notes, each of which counts equally.

    The betas are fitted to the mean envelopes, which maximises the likelihood of all the notes together.
    """
    require_range("peaks", peaks, 1, MOST_PEAKS)
    if not models:
        raise RtdecompError("there are no notes to merge")
    count = max(len(model.weight) for model in models)
    envelopes = np.zeros((count, MERGED_CELLS))
    ratios = np.tile(np.arange(1.0, count + 1), (len(models), 1))
    for model, ratio in zip(models, ratios, strict=True):
        own = model.envelopes(MERGED_CELLS) if model.measured is None else _regrid(model.measured)
        envelopes[: len(own)] += own / own.sum()
        ratio[: len(own)] = model.ratio
    shared = [name for name in models[0].traits if all(name in model.traits for model in models)]
    traits = {name: float(np.median([model.traits[name] for model in models])) for name in shared}
    # The mean of the two middle pitches could lie between the keys.
    pitch = median_low(model.pitch for model in models)
    seconds = float(np.median([model.seconds for model in models]))
    return _fit(envelopes, peaks, pitch, seconds, np.median(ratios, axis=0), traits)


def _regrid(envelopes: Array) -> Array:
    """The same mass over `MERGED_CELLS` cells."""
    old, new = (np.linspace(0, 1, cells + 1) for cells in (envelopes.shape[1], MERGED_CELLS))
    return np.diff([np.interp(new, old, np.append(0, np.cumsum(row))) for row in envelopes])


def _fit(
    envelopes: Array, peaks: int, pitch: float, seconds: float, ratio: Array, traits: dict[str, float]
) -> TimbreModel:
    envelopes = envelopes / envelopes.mean(axis=1).sum()
    alpha, beta = fit_beta(envelopes)
    mixture = np.stack(fit_mixture(envelopes, peaks), axis=-1) if peaks > 1 else None
    return TimbreModel(pitch, seconds, alpha, beta, envelopes.mean(axis=1), ratio, mixture, traits, envelopes)
