"""Plays timbre models: aims a bank of oscillators at amplitudes that are read from tables of envelopes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.oscillators import aim, whole_vectors
from rtdecomp.dsp.vectors import interpolate

CELLS = 1024
# A model's loudness is averaged over this many cells, since a beta may begin with a spike.
_LOUDNESS_CELLS = 8
# Partials fade over these last cycles a sample below Nyquist, so that none clicks in or out during a glide.
_TOP_FADE = 0.03
_FAINT = 1e-15  # in place of 0, in what is divided by


class Timbres(NamedTuple):
    """Models, padded to one number of partials."""

    envelopes: Array  # (models, CELLS + 1, partials); the last row is silence
    ratios: Array  # (models, partials)
    formants: Array  # (models, partials): the mean spectrum, without the ripple of odd and even harmonics
    pitches: Array  # of the notes that were modelled, in cycles a sample
    seconds: Array
    amplitudes: Array  # scratch space


def make_timbres(
    envelopes: Sequence[Array], ratios: Sequence[Array], pitches: Sequence[float], seconds: Sequence[float]
) -> Timbres:
    """From each model's (partials, CELLS) envelopes. At their loudest, all have the power of a unit sine."""
    width = whole_vectors(max(map(len, ratios), default=0))
    tables = np.zeros((len(seconds), CELLS + 1, width), np.float32)
    padded = np.tile(np.arange(1.0, width + 1), (len(seconds), 1))
    formants = np.full((len(seconds), width), _FAINT)
    for index, (envelope, ratio) in enumerate(zip(envelopes, ratios, strict=True)):
        loudest = np.sum(envelope**2, axis=0).reshape(-1, _LOUDNESS_CELLS).mean(axis=1).max()
        tables[index, :CELLS, : len(ratio)] = envelope.T / np.sqrt(loudest)
        padded[index, : len(ratio)] = ratio
        spectrum = np.pad(envelope.mean(axis=1), 1, "reflect")
        formants[index, : len(ratio)] += np.convolve(spectrum, [0.25, 0.5, 0.25], "valid")
    return Timbres(
        tables, padded, formants, np.array(pitches, float), np.array(seconds, float), np.zeros(width)
    )


class Note(NamedTuple):
    morph: float  # from the first model, at 0, through the others to the last, at 1
    formants: float  # 1 keeps a model's resonances at their frequencies, and 0 moves them with the pitch
    position: float  # in the model's time, from 0 to 1
    cycles: float  # the pitch, a sample


@kernel
def _add_model(timbres: Timbres, model: int, share: float, note: Note) -> None:
    envelopes, formants = timbres.envelopes[model], timbres.formants[model]
    cell = min(int(note.position * CELLS), CELLS - 1)
    along, count = note.position * CELLS - cell, len(timbres.amplitudes)
    spacing = (note.cycles / timbres.pitches[model]) ** note.formants
    # The first pass finds the power that moving the formants gains or loses, and the second undoes it.
    before = after = _FAINT
    for adding in range(2):
        gain = share * math.sqrt(before / after)
        for k in range(count):
            own = moved = envelopes[cell, k] + along * (envelopes[cell + 1, k] - envelopes[cell, k])
            if note.formants:
                moved *= interpolate(formants, count, (k + 1) * spacing - 1) / formants[k]
            if adding:
                timbres.amplitudes[k] += gain * moved
            else:
                before, after = before + own * own, after + moved * moved


@kernel
def tune_bank(bank: Array, timbres: Timbres, note: Note, samples: int) -> tuple[float, float]:
    """Aim at a note's sound. Returns the note's length in seconds, and its level against a unit sine."""
    ratios, seconds, amplitudes = timbres.ratios, timbres.seconds, timbres.amplitudes
    place = note.morph * (len(seconds) - 1)
    first = int(place)
    second, across = min(first + 1, len(seconds) - 1), place - first
    amplitudes[:] = 0
    _add_model(timbres, first, 1 - across, note)
    if across:
        _add_model(timbres, second, across, note)
    power = 0.0
    for k in range(len(amplitudes)):
        cycles = note.cycles * ((1 - across) * ratios[first, k] + across * ratios[second, k])
        aim(bank, k, cycles, amplitudes[k] * min((0.5 - cycles) / _TOP_FADE, 1.0), samples)
        power += amplitudes[k] ** 2
    return seconds[first] ** (1 - across) * seconds[second] ** across, math.sqrt(power)
