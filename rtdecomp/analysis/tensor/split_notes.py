"""Finds the components that only split a note, which an automatic rank should not count.

A real note is not quite rank one. Its upper partials die first, and its attack is a smear around them all.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from rtdecomp.analysis.tensor.solvers import Model, activations, unit
from rtdecomp.base.arrays import Array
from rtdecomp.base.music import hz_to_key
from rtdecomp.dsp.spectral_pitch import pitch_of_spectrum
from rtdecomp.files.factors import RATE, Framing

# A cosine. Two parts of one note rise and fall alike from clip to clip, more so than two notes of a riff.
_SAME_CLIPS = 0.99
_ON_HARMONIC_SEMITONES, _HIGHEST_HARMONIC = 0.5, 4
_WEAK = 0.05  # share of the energy; an unpitched component with more is a drum
_MOSTLY = 0.8  # share of a factor's energy
_SMEAR_BINS, _SMEAR_FRAMES = 13, 3  # how far a sudden start spreads a partial, and leads its level
_SOUNDING = 0.05  # of a component's highest magnitude or level


def splits_a_note(model: Model, framing: Framing) -> Array:
    """A flag for each component of a normalised model."""
    hz = np.array(
        [pitch_of_spectrum(one ** (1 / framing.exponent), RATE / framing.window) for one in model.spectra]
    )
    energy, levels = np.sum(model.presence**2, axis=1), activations(model.rhythms, model.presence)
    same_clips = unit(model.presence) @ unit(model.presence).T > _SAME_CLIPS
    splits = np.zeros(model.rank, np.bool_)
    for part in range(model.rank):
        if hz[part]:
            stronger = np.flatnonzero(same_clips[part] & (energy > energy[part]) & (hz > 0))
            splits[part] = any(
                _is_part(hz[part], model.rhythms[part], hz[n], model.rhythms[n]) for n in stronger
            )
        elif hz.any() and energy[part] < _WEAK * energy.sum():
            beside = _share_within(model.spectra[part], model.spectra[hz > 0], _SMEAR_BINS)
            splits[part] = min(beside, _share_within(levels[part], levels[hz > 0], _SMEAR_FRAMES)) > _MOSTLY
    return splits


def _is_part(hz: float, rhythm: Array, note_hz: float, note_rhythm: Array) -> bool:
    """At the note's own pitch, or at a harmonic that sounds whenever the note starts and never without it."""
    number = min(max(round(hz / note_hz), 1), _HIGHEST_HARMONIC)
    if abs(hz_to_key(hz) - hz_to_key(number * note_hz)) > _ON_HARMONIC_SEMITONES:
        return False
    starts = np.maximum(np.diff(note_rhythm, prepend=0), 0)
    pairs = (rhythm, note_rhythm), (starts, rhythm)
    return number == 1 or all(
        _share_within(own, other[None], _SMEAR_FRAMES) > _MOSTLY for own, other in pairs
    )


def _share_within(own: Array, others: Array, width: int) -> float:
    """The share of a factor's energy that lies within `width` of where any of the others sounds."""
    near = maximum_filter1d((others > _SOUNDING * others.max(axis=1, keepdims=True)).any(axis=0), width)
    return float(np.sum(own[near] ** 2) / np.sum(own**2))
