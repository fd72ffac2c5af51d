"""The methods behind one call, and the ranking of sets of elements."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtdecomp.analysis.collage import convolutive, framewise, measures
from rtdecomp.analysis.collage.note_rendering import choose_notes, perform, perform_as_fitted
from rtdecomp.analysis.collage.sections import crossfade, sections
from rtdecomp.analysis.collage.target import Target, analyse_target
from rtdecomp.base.arrays import Array, as_mono, check_rate
from rtdecomp.base.jobs import spread
from rtdecomp.base.music import PITCH_CLASSES, SCALES, is_note_name, note_key
from rtdecomp.base.progress import track
from rtdecomp.dsp.collage.bank import UNPITCHED
from rtdecomp.dsp.collage.controls import notes_a_second, share_of_length
from rtdecomp.elements.building import Elements
from rtdecomp.elements.cutting import LONGEST_SECONDS
from rtdecomp.elements.loading import ElementsLike, load_elements
from rtdecomp.errors import RtdecompError, require_choice, require_range, unknown

METHODS = ("nmf", "nmf_d", "nmf_dm", "cnmf", "cnmf_c", "cnmf_c_paper")
METHODS_WITH_NOTES = METHODS[2:]
LONGEST_TARGET_SECONDS = 3600
# The paper's H has every element in every frame, so its time grows with their product.
MOST_PAPER_ELEMENTS = 512
# From instrumentality 0 to 1, in frames of 21 ms. The middles are near Driedger's own 3, 10 and 3.
_REPETITION, _POLYPHONY, _CONTINUITY = (1, 9), (30, 3), (1, 10)
_SHORTEST_NOTE_SECONDS = (0.03, 0.74)  # from a grain to a note that is heard to decay
# CNMF fits only the elements' openings: this share of the longest note.
_FITTED_SHARE, _SHORTEST_FIT_SECONDS = 0.25, 0.02

EVENT = np.dtype(
    [
        ("time", "f8"),
        ("element", "i8"),
        ("semitones", "i8"),
        ("gain", "f4"),
        ("key", "f4"),
        ("duration", "f4"),
    ]
)


@dataclass(frozen=True)
class Collage:
    """`events` has a record for each element started: `time` and `duration` in seconds, `element` as an index
    into `elements.names`, `semitones` of transposition, `gain` as the RMS of its loudest moment, and `key` as
    a fractional MIDI key or -1. `nmf` and `nmf_d` start none. `activations` are the same records, or for
    those two methods, one for each element that sounds in each frame.
    """

    audio: Array
    rate: int
    events: Array
    activations: Array
    target: Array
    elements: Elements

    @cached_property
    def reproducibility(self) -> float:
        """How much it resembles the target, up to 1."""
        return measures.reproducibility(self.target, self.audio, self.rate)

    @cached_property
    def instrumentality(self) -> float:
        """How much it resembles the elements played one at a time, up to 1."""
        return measures.instrumentality(self.audio, self.elements)

    @property
    def notes_per_second(self) -> float:
        return len(self.events) * self.rate / len(self.target)


def check_options(method: str, instrumentality: float, beta: float, iterations: int) -> None:
    require_choice("method", method, METHODS)
    require_range("instrumentality", instrumentality, 0, 1)
    require_range("beta", beta, 0, 2)
    require_range("iterations", iterations, 1, 1000)


def make_collage(
    audio: ArrayLike,
    rate: int,
    elements: ElementsLike = "builtin:marimba",
    *,
    method: str = "cnmf_c",
    instrumentality: float = 0.5,
    beta: float = 0.5,
    iterations: int = 20,
    scale: str = "chromatic",
    root: str = "C",
) -> Collage:
    """Imitate `audio` with `elements`, which is anything that `load_elements` takes or returns.

    `instrumentality` runs from many short grains (0) to few whole notes (1). `beta` chooses the divergence
    of `cnmf` and `cnmf_c`, from Itakura-Saito (0) to Euclidean (2). Only pitches in `scale` are played.

    S. Miyaguchi, N. Osaka and Y. Ikeda, "Improving Instrumentality of Sound Collage Using CNMF Constraint
    Model", which `cnmf_c_paper` follows to the letter. `nmf_d` is from J. Driedger and others, "Let It Bee".

    >>> tone = 0.1 * np.sin(2 * np.pi * 440 * np.arange(24000) / 48000)
    >>> events = make_collage(tone, 48000, "builtin:marimba").events
    >>> round(events["key"][events["gain"].argmax()])
    69
    """
    rate, mono = check_rate(rate), as_mono(audio)
    check_options(method, instrumentality, beta, iterations)
    if not 0 < len(mono) <= LONGEST_TARGET_SECONDS * rate:
        raise RtdecompError(f"the target must hold some audio, and at most {LONGEST_TARGET_SECONDS} s")
    elements = load_elements(elements, rate)
    return joined(collage_sections([mono], elements, method, instrumentality, beta, iterations, scale, root))


def collage_sections(
    blocks: Iterable[Array],
    elements: Elements,
    method: str,
    instrumentality: float,
    beta: float,
    iterations: int,
    scale: str,
    root: str,
) -> Iterator[Collage]:
    """`make_collage` in constant memory: consecutive pieces of it, whose times count from the very start."""
    allowed, pitches = _keys_in(scale, root), elements.bank.table["pitch"]
    playable = np.flatnonzero((pitches == UNPITCHED) | allowed[np.round(pitches).astype(int).clip(0, 127)])
    if not len(playable):
        raise RtdecompError(f"none of the elements is in the scale {root} {scale}")
    if method == "cnmf_c_paper" and len(playable) > MOST_PAPER_ELEMENTS:
        raise RtdecompError(
            f"{method} takes up to {MOST_PAPER_ELEMENTS} elements, not {len(playable)}; use cnmf_c"
        )
    ringing, start = np.zeros(0, np.float32), 0
    has_notes = method in METHODS_WITH_NOTES
    for section, overlap in sections(blocks, elements.rate, has_notes):
        target = analyse_target(section, elements, allowed, in_tune=method in ("cnmf", "cnmf_c"))
        audio, activations = _play(target, playable, method, instrumentality, beta, iterations)
        if not has_notes:
            crossfade(audio, ringing, overlap)
        audio = np.pad(audio, (0, max(len(ringing) - len(audio), 0)))
        audio[: len(ringing)] += ringing
        activations["time"] += start / elements.rate
        events = activations if has_notes else activations[:0]
        own = len(section) - overlap
        audio, ringing = np.split(audio, [own if overlap else len(audio)])
        yield Collage(audio, elements.rate, events, activations, section[:own], elements)
        start += own


def joined(pieces: Iterable[Collage]) -> Collage:
    parts = list(pieces)
    names = "audio", "events", "activations", "target"
    audio, events, activations, target = (np.concatenate([getattr(p, name) for p in parts]) for name in names)
    return Collage(audio, parts[0].rate, events, activations, target, parts[0].elements)


def _play(
    target: Target, playable: Array, method: str, instrumentality: float, beta: float, iterations: int
) -> tuple[Array, Array]:
    """The audio, and its activations as events."""
    if method == "cnmf_c_paper":
        notes = convolutive.cnmf_c_paper(target, playable, beta, iterations, _reach(target, instrumentality))
        audio, starts, lengths, gains = perform_as_fitted(notes, target)
    elif method in METHODS_WITH_NOTES:
        notes = _notes(target, method, instrumentality, beta, iterations)
        audio, starts, lengths, gains = perform(notes, target, scatter=method == "cnmf")
    else:
        constraints = _constraints(instrumentality) if method == "nmf_d" else None
        audio, notes = framewise.resynthesise(target, framewise.factorise(target, constraints, iterations))
        starts, lengths = notes["frame"].astype(np.int64) * target.step, notes["rows"] * target.step
        gains = np.sqrt(notes["gain"] * target.unit)
    return audio, _events(target.elements, notes["element"], starts, lengths, gains)


def _keys_in(scale: str, root: str) -> Array:
    require_choice("scale", scale, SCALES)
    if not is_note_name(f"{root}4"):
        raise unknown("root", root, PITCH_CLASSES)
    return np.isin((np.arange(128) - note_key(f"{root}4")) % 12, SCALES[scale])


def _between(ends: tuple[float, float], share: float) -> float:
    return ends[0] * (ends[1] / ends[0]) ** share


def _constraints(instrumentality: float) -> framewise.Constraints:
    return framewise.Constraints(
        *(round(_between(ends, instrumentality)) for ends in (_REPETITION, _POLYPHONY, _CONTINUITY))
    )


def _reach(target: Target, instrumentality: float) -> int:
    """The frames within which an element may not start twice."""
    return target.frames_in(1 / notes_a_second(instrumentality))


def _notes(target: Target, method: str, instrumentality: float, beta: float, iterations: int) -> Array:
    """Instrumentality means the same rate and longest length of notes here as it does live."""
    longest = LONGEST_SECONDS * share_of_length(instrumentality)
    most = int(notes_a_second(instrumentality) * target.sounding_seconds) + 1
    reach = _reach(target, instrumentality)
    if method == "nmf_dm":
        fitted = framewise.factorise(target, _constraints(instrumentality), iterations)
        whole = target.frames_in(LONGEST_SECONDS) + 4
        return choose_notes(
            framewise.whole_elements(fitted, reach // framewise.STRIDE + 1), target, most, whole, whole
        )
    rows = 2 + target.frames_in(max(_SHORTEST_FIT_SECONDS, _FITTED_SHARE * longest))
    if method == "cnmf":
        return convolutive.cnmf(target, rows, beta, iterations)
    shortest = _between(_SHORTEST_NOTE_SECONDS, instrumentality**2)
    activations = convolutive.cnmf_c(target, rows, beta, iterations, reach)
    return choose_notes(
        activations, target, most, 1 + target.frames_in(shortest), 2 + target.frames_in(longest)
    )


def _events(elements: Elements, chosen: Array, starts: Array, lengths: Array, gains: Array) -> Array:
    table, events = elements.bank.table[chosen], np.zeros(len(chosen), EVENT)
    events["time"], events["duration"] = starts / elements.rate, lengths / elements.rate
    events["element"], events["semitones"] = table["source"], table["semitones"]
    events["key"], events["gain"] = table["pitch"], gains
    return events[np.argsort(events["time"], kind="stable")]


class Ranked(NamedTuple):
    elements: ElementsLike
    reproducibility: float
    instrumentality: float
    notes_per_second: float


def _measures_of(
    audio: Array, rate: int, elements: ElementsLike, **options: Any
) -> tuple[float, float, float]:
    played = make_collage(audio, rate, elements, **options)
    return played.reproducibility, played.instrumentality, played.notes_per_second


def rank_elements(
    audio: ArrayLike,
    rate: int,
    sets: Iterable[ElementsLike],
    *,
    method: str = "cnmf_c",
    instrumentality: float = 0.5,
    jobs: int = 1,
) -> list[Ranked]:
    """Play `audio` with each set of elements, and order the sets by how well they reproduce it.

    `jobs` processes share the sets. With more than one, a script needs `if __name__ == "__main__":`.

    >>> tone = 0.1 * np.sin(2 * np.pi * 440 * np.arange(24000) / 48000)
    >>> rank_elements(tone, 48000, ["builtin:accordion", "builtin:marimba"])[0].elements
    'builtin:marimba'
    """
    mono = as_mono(audio)
    if not mono.any():
        raise RtdecompError("the target is silent, so no set of elements plays it better than another")
    sets = [sets] if isinstance(sets, str | os.PathLike | Elements) else list(sets)
    work = partial(_measures_of, mono, rate, method=method, instrumentality=instrumentality)
    measured = track(spread(work, sets, jobs), "Sets of elements", len(sets))
    ranking = [Ranked(elements, *figures) for elements, figures in zip(sets, measured, strict=True)]
    return sorted(ranking, key=lambda ranked: -ranked.reproducibility)
