"""Naming the instrument of a note, from the models of known ones."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from rtdecomp.analysis.timbre.fit import fit_timbre
from rtdecomp.analysis.timbre.traits import TRAITS
from rtdecomp.base.arrays import Array
from rtdecomp.base.jobs import attempt, spread
from rtdecomp.base.progress import track
from rtdecomp.errors import RtdecompError, warn
from rtdecomp.files.audio_in import read_mono
from rtdecomp.files.folders import audio_files_in
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.suffixes import AUDIO_SUFFIXES
from rtdecomp.files.timbre_model import LONGEST_NOTE, TimbreModel, read_timbre

HARMONICS = 8  # the paper's; every note up to C7 has that many
# Added to the variance within instruments, since a library has too few notes to measure it well.
SHRINKAGE = 0.2
# Added to each feature's spread, so that one that hardly varies cannot dominate: more when the notes are few.
_LEAST_SPREAD, _LEAST_SPREAD_OF_FEW = 0.05, 0.3
# Below these, a harmonic's weight and a partial's stretch are measuring noise.
_FAINTEST_WEIGHT, _LEAST_STRETCH = 0.002, 3e-4


class TimbreMatch(NamedTuple):
    instrument: str
    distance: float
    """Smaller is more alike. Its scale depends on the library."""


class TimbreLibrary:
    """Models of notes, by instrument.

    The distance is learnt from the library: it discounts the ways in which one instrument's notes differ
    from each other, pitch above all.

    >>> from rtdecomp import load_timbre
    >>> library = TimbreLibrary({name: [load_timbre(f"builtin:{name}")] for name in ("flute", "guitar")})
    >>> library.match(load_timbre("builtin:clarinet")).instrument
    'flute'
    """

    def __init__(self, instruments: Mapping[str, Sequence[TimbreModel]]) -> None:
        known = {name: np.array([*map(_features, notes)]) for name, notes in instruments.items() if notes}
        if not known:
            raise RtdecompError("the library is empty: it needs a folder of notes for each instrument")
        self._names = [name for name, notes in known.items() for _ in notes]
        notes = np.vstack(list(known.values()))
        centres = np.vstack([np.tile(own.mean(axis=0), (len(own), 1)) for own in known.values()])
        least_spread = _LEAST_SPREAD if len(notes) > 2 * len(known) else _LEAST_SPREAD_OF_FEW
        self._scale = notes.std(axis=0) + least_spread
        scatter = (notes - centres) / self._scale
        self._covariance = scatter.T @ scatter / max(1, len(notes) - len(known))
        self._covariance += SHRINKAGE * np.eye(notes.shape[1])
        # Half-way to their instrument's mean, notes keep their register and lose their accidents.
        self._references = (notes + centres) / 2

    @classmethod
    def from_folder(cls, folder: StrPath, *, jobs: int = 1) -> Self:
        """One instrument for each folder of notes or models in `folder`, and for each model beside those.

        `jobs` processes fit the notes. With more than one, a script needs `if __name__ == "__main__":`.
        """
        instruments: dict[str, list[TimbreModel]] = {}
        paths = library_files(folder)
        models = spread(partial(attempt, model_of), paths, jobs)
        for path, model in zip(track(paths, "Library"), models, strict=True):
            place = path.relative_to(folder)
            name = place.parts[0] if len(place.parts) > 1 else path.stem
            if isinstance(model, RtdecompError):
                warn(f"left {path} out of the library: {model}")
            else:
                instruments.setdefault(name, []).append(model)
        return cls(instruments)

    def match(self, model: TimbreModel) -> TimbreMatch:
        """The nearest instrument."""
        gaps = (self._references - _features(model)) / self._scale
        usable = np.isfinite(gaps).all(axis=0)  # a model written by hand has no traits
        gaps, covariance = gaps[:, usable], self._covariance[np.ix_(usable, usable)]
        distances = np.sqrt(np.mean(gaps.T * np.linalg.solve(covariance, gaps.T), axis=0))
        return TimbreMatch(self._names[distances.argmin()], float(distances.min()))


def library_files(folder: StrPath) -> list[Path]:
    """The models in a folder and below it, and the notes that have no model beside them."""
    if not Path(folder).is_dir():
        raise RtdecompError(f"the library {folder} is not a folder")
    paths = audio_files_in(folder, {*AUDIO_SUFFIXES, ".json"})
    models = {path.with_suffix(""): path for path in paths if path.suffix.lower() == ".json"}
    return [path for path in paths if models.get(path.with_suffix(""), path) == path]


def model_of(path: Path) -> TimbreModel:
    """The model that a JSON file holds, or the model of the note in an audio file."""
    if path.suffix.lower() == ".json":
        return read_timbre(path)
    return fit_timbre(*read_mono(path, longest=LONGEST_NOTE), peaks=1)


def _features(model: TimbreModel) -> Array:
    def first(values: Array, missing: float) -> Array:
        return np.append(values, np.full(HARMONICS, missing))[:HARMONICS]

    alpha, beta, weight = first(model.alpha, 1), first(model.beta, 1), first(model.weight, 0)
    weight = weight / max(weight.sum(), 1e-9)
    stretch = first(np.abs(model.ratio / np.arange(1, len(model.ratio) + 1) - 1), 0)
    return np.hstack(
        [
            np.log(weight + _FAINTEST_WEIGHT),
            np.log(alpha / beta),  # how late each harmonic sounds
            np.log(alpha + beta),  # and how briefly
            np.log(np.average(stretch, weights=np.sqrt(weight) + 1e-9) + _LEAST_STRETCH),
            np.log2(model.pitch),
            [np.arcsinh(model.traits.get(name, np.nan) / unit) for name, unit in TRAITS.items()],
        ]
    )
