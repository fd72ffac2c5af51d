"""Timbre models that need no file."""

from collections.abc import Callable

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.errors import require_choice
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.preset import BUILTIN
from rtdecomp.files.timbre_model import MOST_HARMONICS, TimbreModel, read_timbre

# The numbers in these formulas are the models themselves, drawn by hand for a note at this pitch.
_PITCH_HZ = 440.0
# Blown and bowed models have every harmonic, so that they reach the treble from a man's low notes too.
_ALL_HARMONICS = np.arange(1, MOST_HARMONICS + 1)


def _model(seconds: float, alpha: Array, beta: Array, weight: Array, stiffness: float = 0.0) -> TimbreModel:
    k = np.arange(1, len(weight) + 1)
    ratio = k * np.sqrt((1 + stiffness * k**2) / (1 + stiffness))
    return TimbreModel(_PITCH_HZ, seconds, alpha, beta, weight / weight.sum(), ratio)


def _piano() -> TimbreModel:
    """Table 1 of Nakashika, Takiguchi and Ariki."""
    alpha = np.array([0.9340, 1.0227, 1.0172, 1.2040, 1.3916, 1.0109, 1.0282, 2.9105])
    beta = np.array([1.1868, 1.3798, 1.3889, 5.7828, 5.1418, 3.2020, 2.5836, 28.0358])
    weight = np.array([0.301137, 0.204969, 0.203554, 0.053784, 0.075078, 0.051976, 0.080684, 0.028818])
    return _model(3.9, alpha, beta, weight)


def _guitar() -> TimbreModel:
    """A string plucked a seventh of the way along, whose high partials die first."""
    k = np.arange(1, 17)
    beta = 3 + 0.9 * k**1.4
    return _model(3.0, np.ones(16), beta, np.abs(np.sin(np.pi * k / 7)) / k**1.6 / beta, stiffness=4e-5)


def _trumpet() -> TimbreModel:
    """A broad formant; the high harmonics come in last and leave first."""
    k = _ALL_HARMONICS
    return _model(2.0, 1.02 + 0.015 * k, 1.1 + 0.05 * k, k / (1 + (k / 3.5) ** 3.8))


def _clarinet() -> TimbreModel:
    """A stopped pipe, which lacks its low even harmonics."""
    k = _ALL_HARMONICS
    return _model(
        2.0, 1.05 + 0.01 * k, 1.1 + 0.02 * k, np.where(k % 2, 1, np.minimum(k / 25, 1)) * np.exp(-0.33 * k)
    )


def _flute() -> TimbreModel:
    """Nearly a sine, whose overtones speak just before it."""
    k = _ALL_HARMONICS
    return _model(2.0, np.maximum(1.25 - 0.03 * k, 1.07), np.full(len(k), 1.2), k**-2.2)


def _violin() -> TimbreModel:
    """The bow's sawtooth, swelling, with a lift where the bridge resonates."""
    k = _ALL_HARMONICS
    lift = 1 + np.exp(-(((k - 6.5) / 2) ** 2))
    return _model(2.5, 1.25 + 0.01 * k, 1.3 + 0.01 * k, lift / k * np.exp(-k / 14))


BUILT_IN: dict[str, Callable[[], TimbreModel]] = {
    "piano": _piano,
    "guitar": _guitar,
    "trumpet": _trumpet,
    "clarinet": _clarinet,
    "flute": _flute,
    "violin": _violin,
}


def load_timbre(source: StrPath) -> TimbreModel:
    """The model in a JSON file, or a built-in one such as `builtin:piano`."""
    if not str(source).startswith(BUILTIN):
        return read_timbre(source)
    name = str(source).removeprefix(BUILTIN)
    require_choice("built-in timbre", name, BUILT_IN)
    return BUILT_IN[name]()
