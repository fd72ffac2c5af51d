"""Who played what: each note's harmonic envelopes against the timbre models of a library."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np
from scipy.sparse import coo_array
from scipy.special import softmax

from rtdecomp.analysis.contours.features import RATE
from rtdecomp.analysis.instruments.masks import Masks
from rtdecomp.analysis.instruments.traits import CELL_RATE, CELLS, NUMBERS, measure_traits, regrid, stiffness
from rtdecomp.analysis.timbre.envelopes import FEWEST_PERIODS, measure_envelopes
from rtdecomp.analysis.timbre.library import HARMONICS, TimbreLibrary
from rtdecomp.base.arrays import Array
from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.timbre_model import TimbreModel

REST = "rest"  # the stem of all that is no note
RELEASE_SECONDS, SHORTEST_SECONDS = 0.05, 0.08  # a note's end is left out, unless too little would remain
WINDOW = 1024  # samples, for setting a note apart: shorter than for stems, to keep its attack
HIGHEST_HZ = 7600  # what the resampled audio holds
# A partial this close to one of another note's first harmonics, and this near in time, may be that one's.
OVERLAP_HZ, OVERLAP_RATIO, OVERLAP_SECONDS, RIVAL_HARMONICS = 8, 0.015, 0.05, 12
# The traits are not independent, so most count for less than one, and those that a mix spoils for least.
WEIGHTS = {"lateness": 0.3, "attack": 0.2, "roughness": 0.15, "jaggedness": 0.5, "stiffness": 1.2}
USUAL_WEIGHT = 0.7
FINE_TRAITS = ("attack", "roughness")  # beta curves alone are too smooth for these
# An instrument's traits at a pitch come from a line through its notes nearby, damped towards level.
NEARBY_OCTAVES, FAR_WEIGHT, SLOPE_RIDGE = 1.0, 0.02, 0.5
# A few notes tell little about their spread, so the spread of all instruments counts as this many more.
POOLED_NOTES, LEAST_VARIANCE = 8, 0.01
DEGREES_OF_FREEDOM = 4  # Student's heavy tails forgive a trait that another note has spoilt
# A note this far from all of an instrument's notes costs a half, and no distance costs more than the limit.
RANGE_OCTAVES, MOST_RANGE_COST = 0.4, 4
# Costs are negative log-likelihoods. A note is drawn by this much to the instrument of one that it follows
# or leads to. That falls to 0.6 at this gap, and at this leap.
CONTINUITY, LINK_SECONDS, LINK_SEMITONES = 1.0, 0.15, 7
LEAST_LEAD = 1.2  # of an instrument over the next best, on average over its notes, to be in the piece
# An instrument whose notes have their mean this late is blown or bowed, and seldom plays two notes at once.
# That costs this much, once they overlap by the time given.
SUSTAINED_MEAN, CHORD_COST, CHORD_SECONDS = 0.36, 2.5, 0.3
LINKED_NOTES = 16  # how many later notes are tried
ROUNDS = 10


class NoteLibrary(TimbreLibrary):
    """A library that also matches notes within a mix, which are cut short and overlap each other."""

    def __init__(self, instruments: Mapping[str, Sequence[TimbreModel]]) -> None:
        super().__init__(instruments)
        self.models = {name: notes for name, notes in instruments.items() if notes}
        self.names = list(self.models)
        if REST in map(str.casefold, self.names):
            raise RtdecompError(f"no instrument can be named '{REST}': that is the stem of all that is left")
        models = [model for notes in self.models.values() for model in notes]
        players = np.repeat(np.arange(len(self.names)), [*map(len, self.models.values())])
        self._plays = players == np.arange(len(self.names))[:, None]  # instruments by models
        self._octaves = np.log2([model.pitch for model in models])
        self._envelopes = np.array([_envelopes(model) for model in models])
        self._stiffness = np.array([stiffness(model.ratio, model.weight) for model in models])
        means = [
            np.average(model.alpha / (model.alpha + model.beta), weights=model.weight) for model in models
        ]
        self.sustained = self._plays @ means / self._plays.sum(axis=1) > SUSTAINED_MEAN
        self._ignored = FINE_TRAITS if any(model.measured is None for model in models) else ()
        # Each model is predicted from the others of its instrument, to learn how well that can be done.
        fellows = (players == players[:, None]) & ~np.eye(len(players), dtype=bool)
        self._from_fellows = self._regression(self._octaves, fellows)

    @classmethod
    def load(cls, library: StrPath | Mapping[str, Sequence[TimbreModel]]) -> Self:
        return cls(library) if isinstance(library, Mapping) else cls.from_folder(library)

    def distances(self, audio: Array, notes: Array) -> Iterator[Array]:
        """Each instrument's cost for each row of onset, offset, Hz and velocity, in audio at `RATE`."""
        masks = Masks(np.pad(audio, WINDOW), RATE, WINDOW, -WINDOW / RATE, notes)
        for i, (onset, offset, pitch, _) in enumerate(notes):
            shortest = max(SHORTEST_SECONDS, (FEWEST_PERIODS + 1) / pitch)
            seconds = np.clip(offset - onset - RELEASE_SECONDS, shortest, CELLS / CELL_RATE)
            sound = masks.without_others(i, WINDOW + round(onset * RATE), round(seconds * RATE))
            heard = measure_envelopes(sound.astype(float), RATE, pitch, HARMONICS, "demodulation")
            envelopes = regrid(heard.magnitude, seconds, int(seconds * CELL_RATE))
            times = onset + np.arange(envelopes.shape[1]) / CELL_RATE
            overlapped = _overlapped(pitch * NUMBERS, times, np.delete(notes, i, axis=0))
            stiff = stiffness(heard.ratio, envelopes.mean(axis=1) * (1 - overlapped.mean(axis=1)) ** 2)
            yield self._costs(envelopes, stiff, pitch, overlapped)

    def _costs(self, envelopes: Array, stiff: float, pitch: float, overlapped: Array) -> Array:
        together = np.concatenate([[envelopes], self._envelopes[..., : envelopes.shape[1]]])
        traits = measure_traits(
            together, np.append(stiff, self._stiffness), pitch * NUMBERS < HIGHEST_HZ, overlapped
        )
        at_pitch = self._regression(np.full(len(self.names), np.log2(pitch)), self._plays)
        nearest = np.where(self._plays, abs(self._octaves - np.log2(pitch)), np.inf).min(axis=1)
        total = np.minimum((nearest / RANGE_OCTAVES) ** 2 / 2, MOST_RANGE_COST)
        counts = self._plays.sum(axis=1, keepdims=True)
        for name, values in traits._asdict().items():
            if name in self._ignored:
                continue
            own, known = np.split(values.reshape(len(together), -1), [1])
            squares = self._plays @ (known - self._from_fellows @ known) ** 2
            variance = (squares + POOLED_NOTES * np.mean(squares / counts, axis=0)) / (counts + POOLED_NOTES)
            variance += LEAST_VARIANCE
            error = (own - at_pitch @ known) ** 2 / (variance * DEGREES_OF_FREEDOM)
            cost = ((DEGREES_OF_FREEDOM + 1) * np.log1p(error) + np.log(variance)) / 2
            if name == "spectrum":
                cost[:, overlapped.all(axis=1)] /= 2
            total += WEIGHTS.get(name, USUAL_WEIGHT) * cost.sum(axis=1)
        return np.asarray(total)

    def _regression(self, octaves: Array, among: Array) -> Array:
        """Weights that predict a trait at each of `octaves`, from the models in its row of `among`."""
        near = np.exp(-0.5 * ((self._octaves - octaves[:, None]) / NEARBY_OCTAVES) ** 2)
        weights = among * (near + FAR_WEIGHT) + 1e-12
        weights /= weights.sum(axis=1, keepdims=True)
        middle = weights @ self._octaves
        spread = self._octaves - middle[:, None]
        lever = (octaves - middle) / (np.sum(weights * spread**2, axis=1) + SLOPE_RIDGE)
        return np.asarray(weights * (1 + spread * lever[:, None]))


def choose_instruments(
    distances: Array, onset: Array, offset: Array, frequency: Array, sustained: Array
) -> Array:
    """Each note's instrument, by its distances, its line, and how much each instrument plays in the piece."""
    count = len(onset)
    if not count:
        return np.zeros(0, int)
    earlier = np.arange(count).repeat(LINKED_NOTES)
    later = earlier + np.tile(np.arange(1, LINKED_NOTES + 1), count)
    earlier, later = earlier[later < count], later[later < count]
    gap = (onset[later] - offset[earlier]) / LINK_SECONDS
    leap = 12 * np.log2(frequency[later] / frequency[earlier]) / LINK_SEMITONES
    together = np.clip((np.minimum(offset[earlier], offset[later]) - onset[later]) / CHORD_SECONDS, 0, 1)
    links, chords = (
        coo_array((np.tile(pull, 2), (np.r_[earlier, later], np.r_[later, earlier])), (count, count)).tocsr()
        for pull in (CONTINUITY * np.exp(-0.5 * (gap**2 + leap**2)), CHORD_COST * together)
    )
    distances = np.where(_playing(distances), distances, np.inf)
    belief = softmax(-distances, axis=1)
    for _ in range(ROUNDS):
        share = (belief.sum(axis=0) + 1) / count
        context = np.log(share) + links @ belief - sustained * (chords @ belief)
        # Half steps, or two notes that repel each other would swap in every round.
        belief = (belief + softmax(context - distances, axis=1)) / 2
    return np.asarray(belief.argmax(axis=1))


def _playing(distances: Array) -> Array:
    """What remains when each instrument whose notes fit another nearly as well is left out in turn."""
    playing = np.ones(distances.shape[1], bool)
    while playing.sum() > 1:
        costs = np.where(playing, distances, np.inf)
        best, second = np.sort(costs, axis=1)[:, :2].T
        chosen = costs.argmin(axis=1)
        counts = np.bincount(chosen, None, len(playing))
        lead = np.bincount(chosen, second - best, len(playing)) / (counts + 1)
        weakest = np.where(playing, lead, np.inf).argmin()
        if lead[weakest] >= LEAST_LEAD:
            break
        playing[weakest] = False
    return playing


def _envelopes(model: TimbreModel) -> Array:
    cells = max(round(model.seconds * CELL_RATE), 2)
    curves = model.envelopes(cells) if model.measured is None else model.measured
    return regrid(curves, model.seconds, CELLS)


def _overlapped(partials: Array, times: Array, others: Array) -> Array:
    """Partials by times: where one of the `others` has a harmonic at the same place."""
    onset, offset, pitch, _ = others[
        (others[:, 0] < times[-1] + OVERLAP_SECONDS) & (others[:, 1] > times[0] - OVERLAP_SECONDS)
    ].T
    onset, offset = onset - OVERLAP_SECONDS, offset + OVERLAP_SECONDS
    number = np.clip(np.round(partials[:, None] / pitch), 1, RIVAL_HARMONICS)
    close = abs(partials[:, None] - number * pitch) < OVERLAP_HZ + OVERLAP_RATIO * partials[:, None]
    return np.asarray(close @ ((onset[:, None] <= times) & (times <= offset[:, None])))
