"""Timbre models: recovering known parameters, fitting real notes, and naming their instruments."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import stats

from bench.kit import skipped, table
from rtdecomp import TimbreLibrary, fit_timbre, synthesize_timbre
from rtdecomp.base.music import note_key
from rtdecomp.builtin.timbres import load_timbre
from rtdecomp.files.audio_in import read_mono
from rtdecomp.files.folders import audio_files_in
from rtdecomp.files.timbre_model import TimbreModel

Notes = dict[str, list[TimbreModel]]
RATE = 48000
EIGHT = ("piano", "marimba", "vibraphone", "accordion", "violin_arco", "guitar", "flute", "trumpet")
SPLITS = {
    "every other note": lambda notes: (notes[::2], notes[1::2]),
    "the others": lambda notes: (notes[1::2], notes[::2]),
    "the lower half": lambda notes: (notes[: len(notes) // 2], notes[len(notes) // 2 :]),
}


def papers(data: Path | None) -> None:
    """The paper's table 1, recovered by its own CQT and by demodulation, and what each addition earns."""
    header = "Harmonic", "Paper's alpha", "CQT", "Demodulation", "Paper's beta", "CQT", "Demodulation"
    piano = load_timbre("builtin:piano")
    note = np.pad(synthesize_timbre(piano, RATE), RATE // 4)
    models = piano, *(fit_timbre(note, RATE, peaks=1, method=method) for method in ("cqt", "demodulation"))
    columns = [m.alpha for m in models] + [m.beta for m in models]
    table("The paper's table 1", header, ((k + 1, *(f"{c[k]:.3f}" for c in columns)) for k in range(8)))
    if data is None:
        skipped("real notes", "no --data folder was given")
        return
    recordings, rows = {name: notes for name, notes in read_notes(data).items() if name in EIGHT}, []
    for label, method, peaks in (("ours", "demodulation", 2), ("the paper's CQT and one beta", "cqt", 1)):
        fits = {
            name: [fit_timbre(*note, method=method, peaks=peaks) for note in notes]
            for name, notes in recordings.items()
        }
        named = np.array([row[-2:] for row in naming({label: fits})], float).mean(axis=0)
        rows.append((label, *(f"{share:.2f}" for share in named)))
    table(
        "Eight instruments named, mean of three splits", ("Envelopes", "Our distance", "Plain distance"), rows
    )


def read_notes(data: Path) -> dict[str, list[tuple[np.ndarray, int]]]:
    return {
        folder.name: [
            read_mono(path) for path in sorted(audio_files_in(folder), key=lambda p: note_key(p.stem))
        ]
        for folder in sorted(path for path in (data / "notes").iterdir() if path.is_dir())
    }


def run(data: Path | None) -> None:
    table(
        "The paper's table 1: worst error in alpha or beta, %",
        ("Hz", "Periods", "Demodulation", "CQT"),
        recovery(),
    )
    if data is None:
        skipped("real notes", "no --data folder was given")
        return
    recordings = read_notes(data)
    whole = {name: [fit_timbre(*note) for note in notes] for name, notes in recordings.items()}
    everything = [model for notes in whole.values() for model in notes]
    table(
        "Mean error of the envelopes",
        ("Instrument", "Notes", "One beta", "Mixture of two"),
        (
            (name, len(notes), *(f"{np.mean([m.error(single=s) for m in notes]):.2f}" for s in (True, False)))
            for name, notes in (whole | {"all": everything}).items()
        ),
    )
    sets = {
        "Eight instruments": {name: whole[name] for name in EIGHT if name in whole},
        "All instruments": whole,
        "All, first second only": {
            name: [fit_timbre(audio[:rate], rate, peaks=1) for audio, rate in notes]
            for name, notes in recordings.items()
        },
    }
    header = ("Notes", "In the library", "Queries", "rtdecomp", "Plain multi-beta")
    table("Instruments named at unseen pitches", header, naming(sets))


def recovery() -> Iterator[tuple[object, ...]]:
    piano, random = load_timbre("builtin:piano"), np.random.default_rng(0)
    for hz, periods in (
        (27.5, 200),
        (98, 200),
        (440, 200),
        (440, 1716),
        (2000, 200),
        (2940, 200),
        (2990, 200),
    ):
        time = np.arange(0.5, periods / hz * RATE) / RATE
        shapes = piano.weight * stats.beta.pdf(time[:, None] * hz / periods, piano.alpha, piano.beta)
        worst = {"demodulation": 0.0, "cqt": 0.0}
        for phases in random.uniform(0, 2 * np.pi, (5, 8)):
            audio = np.sum(shapes * np.sin(2 * np.pi * hz * np.outer(time, piano.ratio) + phases), axis=1)
            for method in worst:
                model = fit_timbre(np.pad(audio, RATE // 4), RATE, peaks=1, method=method)
                errors = np.abs([model.alpha / piano.alpha - 1, model.beta / piano.beta - 1])
                worst[method] = max(worst[method], 100 * float(errors.max()))
        yield (f"{hz:g}", periods, *(f"{error:.1f}" for error in worst.values()))


def naming(sets: dict[str, Notes]) -> Iterator[tuple[object, ...]]:
    for title, instruments in sets.items():
        for how, split in SPLITS.items():
            known = {name: split(notes)[0] for name, notes in instruments.items()}
            queries = [(name, model) for name, notes in instruments.items() for model in split(notes)[1]]
            library, plain = TimbreLibrary(known), nearest_neighbour(known)
            right = [
                (library.match(model).instrument == name, plain(model) == name) for name, model in queries
            ]
            yield (title, how, len(queries), *(f"{share:.2f}" for share in np.mean(right, axis=0)))


def nearest_neighbour(known: Notes) -> Callable[[TimbreModel], str]:
    """On the standardised logarithms of alpha, beta and weight."""

    def features(model: TimbreModel) -> np.ndarray:
        return np.log([*model.alpha, *model.beta, *model.weight + 1e-4])

    names = [name for name, notes in known.items() for _ in notes]
    points = np.array([features(model) for notes in known.values() for model in notes])
    return lambda model: names[
        np.linalg.norm((points - features(model)) / points.std(axis=0), axis=1).argmin()
    ]
