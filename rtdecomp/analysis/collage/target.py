"""A target as the methods see it, beside the elements that may play it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.collage.search import make_shortlist
from rtdecomp.dsp.collage.sparse_cnmf import propose
from rtdecomp.dsp.collage.tuner import keys_over_time, make_tuner
from rtdecomp.dsp.mel_bands import BANDS, band_spectrogram, grid_at
from rtdecomp.elements.building import Elements

_ROUNDS, _PLACES = 3, 6  # a shortlist has a round for each note of a triad
# The steps that it takes to hear the pitch of a bass note.
_AHEAD = 4
_SILENCE = 1e-7  # of the loudest frame's power: 70 dB down
_LEVEL_SECONDS = 0.25  # follows a phrase, and leaves each note its own shape
_LEAST_MAKEUP, _MOST_MAKEUP = 0.1, 4.0  # more would turn a hopeless fit into loud noise


@dataclass(frozen=True)
class Target:
    elements: Elements
    samples: int
    step: int
    unit: float  # the power that reads 1 in `power`, so that no constant depends on the recording's level
    power: Array  # (frames, BANDS); silent frames are zero
    shortlists: Array  # (frames, places): the elements worth starting at each frame, or -1

    def frames_in(self, seconds: float) -> int:
        return max(1, round(seconds * self.elements.rate / self.step))

    @property
    def sounding_seconds(self) -> float:
        return float(np.count_nonzero(self.power.any(1))) * self.step / self.elements.rate

    def favourites(self, frames: slice, most: int) -> Array:
        """The elements that are highest on the shortlists of some frames, in the bank's order."""
        lists = self.shortlists[frames]
        weights = np.broadcast_to(1 / (1 + np.arange(lists.shape[1]) % _PLACES) ** 2, lists.shape)
        votes = np.bincount(lists[lists >= 0], weights[lists >= 0], minlength=1)
        best = np.argsort(-votes, kind="stable")[:most]
        return np.sort(best[votes[best] > 0])

    def makeup(self, result: Array) -> Array:
        """For each frame, the slowly changing gain that brings a result to the target's level.

        Where the elements fit badly the best fit is a quiet one, but a listener wants the level anyway.
        """
        heard = band_spectrogram(result[: self.samples], self.elements.rate).sum(1)
        width = self.frames_in(_LEVEL_SECONDS) | 1
        wanted, given = (
            uniform_filter1d(uniform_filter1d(power, width, output=float), width).clip(0) + 1e-9
            for power in (self.power.sum(1), heard / self.unit)
        )
        return np.sqrt(wanted / given).clip(_LEAST_MAKEUP, _MOST_MAKEUP)


def analyse_target(audio: Array, elements: Elements, allowed: Array, *, in_tune: bool = False) -> Target:
    """`allowed` has a flag for each MIDI key. `in_tune` narrows it to the harmonics of a clear pitch."""
    step = grid_at(elements.rate).step
    power = band_spectrogram(audio, elements.rate)
    totals = power.sum(1)
    unit = max(float(totals.max()), 1e-14)
    power *= (totals > _SILENCE * max(unit, 1e-7))[:, None] / np.float32(unit)
    lists = np.zeros((len(audio) // step + 1, _ROUNDS, _PLACES), np.int32)
    shortlist, work = make_shortlist(elements.index, _PLACES), np.zeros((2, BANDS), np.float32)
    keys = np.tile(allowed, (len(lists) + _AHEAD, 1))
    if in_tune:
        tuner = make_tuner(elements.bank.table, elements.rate)
        keys_over_time(tuner, np.pad(audio, (0, (_AHEAD + 1) * step)), step, allowed, keys)
        # A note's pitch becomes clear only some way into it, and holds for the frames that lead up to that.
        for _ in range(_AHEAD):
            unclear = np.flatnonzero((keys[:-1] == allowed).all(1))
            keys[unclear] = keys[unclear + 1]
    propose(power, elements.bank, elements.index, keys[_AHEAD:], shortlist, work, lists)
    return Target(elements, len(audio), step, unit, power, lists.reshape(len(lists), -1))
