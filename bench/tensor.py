"""Tensor decomposition: error and time beside TensorLy, notes found, and the cost of a large collection."""

import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import permutations
from pathlib import Path
from unittest.mock import patch

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.kit import COMMAND, peak_megabytes, peer, skipped, table
from rtdecomp import decompose_tensor, describe_components, split_components, synthesize_timbre
from rtdecomp.analysis.tensor import decompose, search
from rtdecomp.analysis.tensor.solvers import random_model
from rtdecomp.base.music import key_to_hz, note_key
from rtdecomp.builtin.timbres import load_timbre
from rtdecomp.dsp.fft import hann
from rtdecomp.files.audio_in import read_mono
from rtdecomp.files.audio_out import write_audio
from rtdecomp.files.factors import RATE, write_factors
from rtdecomp.files.folders import audio_files_in
from rtdecomp.hosts.render import render

CLIP, BEAT, RANK = 5 * RATE, RATE // 2, 12


def run(data: Path | None) -> None:
    if data is None:
        skipped("real recordings", "no --data folder was given")
    else:
        sets = {"Bass lines": data / "bass", "Quartets": data / "pitch/poly_quartet"}
        rows = (row for name, folder in sets.items() for row in solvers(name, clips_in(folder)))
        table(f"Rank {RANK}", ("Recordings", "Solver", "Relative error", "Seconds"), list(rows))
        table(
            "Riffs made of real notes",
            (
                "Instrument",
                "Played",
                "Named at that rank",
                "Median SDR, dB",
                "Automatic rank",
                "Named with it",
            ),
            (
                notes_found(data / "notes" / name)
                for name in ("bass_electric", "piano", "vibraphone", "guitar")
            ),
        )
        table(
            "Live: one of two equally loud notes muted",
            ("Instrument", "Built-in spectra", "Learnt spectra"),
            live(data),
        )
    table(
        "Collections, without stems",
        ("Clips", "Fit, s", "Whole command, s", "Peak memory, MB"),
        collections(),
    )


def papers(data: Path | None) -> None:
    """The paper's experiment, 27 clips of bass at rank 11, on riffs whose twelve notes are known."""
    if data:
        notes = [read_mono(path, rate=RATE)[0] for path in audio_files_in(data / "notes/bass_electric")]
    else:
        guitar = load_timbre("builtin:guitar")
        notes = [synthesize_timbre(guitar, RATE, pitch=key_to_hz(key), seconds=1) for key in range(28, 40)]
    clips, rows = [lines.sum(axis=0) for lines in riffs(notes, 27)], []
    for label, options, change in [
        ("the paper's: gradient, rank 11", {"solver": "gradient", "rank": 11}, nullcontext()),
        ("gradient, rank 12", {"solver": "gradient", "rank": 12}, nullcontext()),
        ("ours, automatic rank", {}, nullcontext()),
        (
            "ours, keeping split notes",
            {},
            patch.object(decompose, "splits_a_note", lambda *_: np.zeros(1, bool)),
        ),
        ("ours at rank 12, no exchanges", {"rank": 12}, patch.object(search, "SHAKES", 0)),
        ("HALS from a random start, rank 12", {"rank": 12}, patch.object(decompose, "search", random_model)),
    ]:
        with change:
            factors = decompose_tensor(clips, RATE, **options)
        named = {one.note for one in describe_components(factors)} - {""}
        rows.append((label, factors.rank, f"{factors.relative_error:.4f}", len(named)))
    table("27 clips of bass", ("Method", "Rank", "Relative error", "Different notes named"), rows)


def clips_in(folder: Path) -> list[np.ndarray]:
    songs = [read_mono(path, rate=RATE)[0] for path in audio_files_in(folder)]
    return [clip for song in songs for clip in song[: len(song) // CLIP * CLIP].reshape(-1, CLIP)]


def solvers(name: str, clips: list[np.ndarray]) -> Iterator[tuple[object, ...]]:
    for title, solver in (("rtdecomp", "hals"), ("the paper's gradient", "gradient")):
        factors = decompose_tensor(clips, RATE, rank=RANK, solver=solver)
        yield f"{name}, {len(clips)} clips", title, f"{factors.relative_error:.4f}", factors.fit_seconds
    if tensorly := peer("tensorly.decomposition", "TensorLy"):
        frames = np.array([sliding_window_view(clip / np.abs(clip).max(), 4096)[::2048] for clip in clips])
        tensor = np.ascontiguousarray(np.abs(np.fft.rfft(frames * hann(4096))).T, np.float32)
        started = time.perf_counter()
        weights, found = tensorly.non_negative_parafac_hals(tensor, RANK, n_iter_max=200, init="svd")
        seconds = time.perf_counter() - started
        missed = tensor - np.einsum("r,fr,tr,cr->ftc", weights, *found, optimize=True)
        error = np.linalg.norm(missed) / np.linalg.norm(tensor)
        yield f"{name}, {len(clips)} clips", f"TensorLy HALS, {found[0].dtype}", f"{error:.4f}", seconds


def riffs(notes: list[np.ndarray], takes: int) -> Iterator[np.ndarray]:
    """Takes of riffs of three notes each, as a row of audio for every note."""
    random = np.random.default_rng(0)
    hits = [np.resize(note, BEAT) * np.minimum(1, np.linspace(25, 0, BEAT)) for note in notes]
    patterns = [
        random.permutation(np.resize(three, 10)) for three in random.permutation(len(notes)).reshape(-1, 3)
    ]
    for take in range(takes):
        pattern, gains = patterns[take % len(patterns)], random.uniform(0.5, 1, len(notes))
        yield np.array([gains[n] * np.outer(pattern == n, hit).ravel() for n, hit in enumerate(hits)], "f4")


def notes_found(folder: Path) -> tuple[object, ...]:
    paths = audio_files_in(folder)
    paths = paths[: len(paths) // 3 * 3]
    keys = [note_key(path.stem) for path in paths]
    lines = np.hstack(list(riffs([read_mono(path, rate=RATE)[0] for path in paths], 16)))
    song = lines.sum(axis=0)
    given, automatic = decompose_tensor(song, RATE, rank=len(keys)), decompose_tensor(song, RATE)
    named, also = (
        [one.note and note_key(one.note) for one in describe_components(f)] for f in (given, automatic)
    )
    parts = split_components(song, RATE, given)
    ratios = [
        np.sum(line**2) / np.sum((line - parts[named.index(key)]) ** 2) if key in named else 1
        for key, line in zip(keys, lines, strict=True)
    ]
    sdr = float(np.median(10 * np.log10(ratios)))
    return folder.name, len(keys), len({*keys} & {*named}), sdr, automatic.rank, len({*keys} & {*also})


def live(data: Path) -> Iterator[tuple[object, ...]]:
    """The median SDR in dB of the note that is left. Spectra are learnt from an earlier part of each note."""
    for name in ("piano", "guitar", "flute", "trumpet", "violin_arco", "accordion"):
        paths = [path for path in audio_files_in(data / "notes" / name) if 48 <= note_key(path.stem) < 84]
        keys, notes = (
            [note_key(path.stem) for path in paths],
            [read_mono(path, rate=RATE)[0] for path in paths],
        )
        lessons = [note[:BEAT] for note in notes]
        factors = decompose_tensor(lessons, RATE, rank=len(notes), window=2048, clip_seconds=0.5)
        played = [0.05 * note[BEAT:RATE] / note[BEAT:RATE].std() for note in notes]
        pairs = [(a, b) for a, b in permutations(range(len(notes)), 2) if (keys[a] - keys[b]) % 12]
        with tempfile.TemporaryDirectory() as folder:
            write_factors(Path(folder, "factors.npz"), factors)
            medians = []
            for spectra, faders in (
                ("builtin:notes", np.mod(keys, 12)),
                (folder, factors.clip.argmax(axis=1)),
            ):
                ratios = []
                for muted, kept in pairs:
                    settings = {"components.spectra": spectra, f"components.level_{faders[muted] + 1}": 0}
                    heard = render("note-faders", played[muted] + played[kept], RATE, settings=settings)
                    ratios.append(np.sum(played[kept] ** 2) / np.sum((heard[:BEAT, 0] - played[kept]) ** 2))
                medians.append(f"{np.median(10 * np.log10(ratios)):.1f}")
        yield name, *medians


def collections() -> Iterator[tuple[object, ...]]:
    guitar = load_timbre("builtin:guitar")
    notes = [synthesize_timbre(guitar, RATE, pitch=key_to_hz(key), seconds=1) for key in range(40, 52)]
    with tempfile.TemporaryDirectory() as name:
        folder, paths = Path(name), []
        for take, lines in enumerate(riffs(notes, 500)):
            paths.append(folder / f"{take}.wav")
            write_audio(paths[-1], lines.sum(axis=0), RATE)
        for count in (50, 500):
            command = ["tensor", *paths[:count], "--rank", str(RANK), "--no-stems", "-o", folder / "out"]
            started = time.perf_counter()
            memory = peak_megabytes([*COMMAND, *command])
            report = json.loads((folder / "out/report.json").read_text())
            yield count, report["fit_seconds"], time.perf_counter() - started, memory
