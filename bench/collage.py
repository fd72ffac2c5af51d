"""Collage: likeness, the trade-off against instrumentality, cost, and growth with the corpus.

`--data` holds `targets/*.flac` and `notes/INSTRUMENT/*.flac`. Without it, signals are synthesised.
libnmfd needs an environment of its own: name its interpreter in `LIBNMFD_PYTHON`.
`COLLAGE_PICTURES` names a folder for the two pictures of docs/results/collage.md.
"""

import os
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import soundfile
from scipy.signal import stft

from bench.collage_measures import InstrumentJudge, kept_onsets, kept_pitch
from bench.kit import cpu_seconds, skipped, table
from rtdecomp.analysis.collage import convolutive, measures, methods
from rtdecomp.analysis.collage.methods import make_collage
from rtdecomp.analysis.collage.target import Target
from rtdecomp.base.arrays import Array
from rtdecomp.base.music import note_key
from rtdecomp.builtin.instruments import INSTRUMENTS, builtin_note
from rtdecomp.elements import store
from rtdecomp.elements.cutting import trimmed
from rtdecomp.elements.loading import DEFAULT_REACH, load_elements
from rtdecomp.elements.sources import find_source
from rtdecomp.files.audio_in import read_mono
from rtdecomp.files.plots import draw_spectrogram, figure
from rtdecomp.hosts.processor import Processor

RATE = 48000
ANIMALS = ("frog", "cicada", "horse", "elephant")
OTHERS = ("rooster", "baby", "drum_loop", "speech_female", "singing_female")
RECORDED = ("marimba", "accordion", "vibraphone", "violin_arco")
LOOKALIKES = {
    "marimba": "marimba",
    "metallophone": "glockenspiel",
    "accordion": "accordion",
    "violin": "violin_arco",
}

CURVES = ("live", "nmf", "nmf_d", "nmf_dm", "cnmf", "cnmf_c")
CHORDS = ((0, 4, 7), (0, 3, 7), (0, 5, 9), (0, 4, 10))
CHORD_SECONDS, CHORD_GAP_SECONDS = 0.6, 0.15

LIBNMFD = """
import sys, time
import numpy as np
from libnmfd.core import nmfdiag
from libnmfd.dsp.algorithms import griffin_lim
from libnmfd.dsp.transforms import forward_stft
nmfdiag.tnrange = lambda count, **_: range(count)
given, framing = np.load(sys.argv[1]), dict(block_size=2048, hop_size=1024, win=np.hanning(2048))
atoms, w, _ = forward_stft(given["elements"], **framing)
start = time.process_time()
v, sizes = forward_stft(given["target"], **framing)[1], w.sum(0) + 1e-9
h = np.random.default_rng(0).random((w.shape[1], v.shape[1]))
options = dict(num_iter=20, fix_W=True, cont_polyphony=10, cont_length=7, cont_grid=1, cont_sparsen=(1, 7))
h = nmfdiag.nmf_diag(v, init_W=w / sizes, init_H=h, **options)[1] / sizes[:, None]
audio = griffin_lim((w @ h) * np.exp(1j * np.angle(atoms @ h)), num_iter=8, **framing)[2]
np.savez(sys.argv[1], audio=audio.ravel(), seconds=time.process_time() - start)
"""


def _targets(data: Path | None) -> list[Array]:
    """Up to 4 s of each at one loudness, and half a second of silence. The animals come first."""
    if data:
        clips = [read_mono(data / "targets" / f"{name}.flac", rate=RATE)[0] for name in ANIMALS + OTHERS]
    else:
        times = np.arange(2 * RATE) / RATE
        cycles = [np.cumsum(hz * 2 ** (0.4 * np.sin(9 * times))) / RATE for hz in (110, 230, 500, 900)]
        clips = [
            sum(np.sin(2 * np.pi * h * c) / h for h in range(1, 8)) * np.sin(5 * times) ** 2 for c in cycles
        ]
    return [np.pad(0.05 * clip[: 4 * RATE] / clip[: 4 * RATE].std(), (0, RATE // 2)) for clip in clips]


def _likeness(clips: list[Array], result: Array) -> float:
    """Like reproducibility, but on bands and frames that no method is fitted to, and clip by clip."""
    corners = 700 * np.expm1(np.linspace(np.log1p(50 / 700), np.log1p(10_000 / 700), 98))
    filters = np.array([np.interp(np.fft.rfftfreq(2048, 1 / RATE), corners, row) for row in np.eye(98)[1:-1]])
    scores, start = [], 0
    for clip in clips:
        pair = np.array([clip, result[start : start + len(clip)]])
        loudness = (filters @ np.abs(stft(pair, nperseg=2048, noverlap=1792)[2]) ** 2) ** 0.25
        scores.append(np.corrcoef(loudness.reshape(2, -1))[0, 1] if pair[1].any() else 0)
        start += len(clip)
    return float(np.mean(scores))


def _live(elements: str, rate: int = RATE, **settings: float) -> Processor:
    named = {f"collage.{name}": value for name, value in {"elements": elements, **settings}.items()}
    return Processor("collage", rate, settings=named, taps=["collage.events"], block=128)


def _play(
    method: str, target: Array, elements: str, amount: float = 0.5, reach: int = 12, **switches: int
) -> tuple[Array, Array]:
    """The audio, and a row of time, key and gain for each note. `switches` are the live node's controls."""
    if method == "live":
        processor = _live(elements, instrumentality=amount, reach=reach)
        for name, value in switches.items():
            processor._player.graph.prepared["collage"].state.controls[name] = value
        heard = processor.process(np.pad(target, (0, processor.latency)))[processor.latency :]
        notes = processor.read("collage.events")
        return heard.mean(1), np.c_[(notes["time"] - processor.latency) / RATE, notes["key"], notes["gain"]]
    loaded = load_elements(elements, RATE, reach=reach)
    played = make_collage(target, RATE, loaded, method=method, instrumentality=amount)
    return played.audio, np.c_[played.events["time"], played.events["key"], played.events["gain"]]


def _likenesses(clips: list[Array], sets: list[str]) -> Iterator[tuple[object, ...]]:
    target = np.concatenate(clips)
    seconds = len(target) / RATE - len(clips) / 2
    judge = InstrumentJudge([load_elements(elements, RATE) for elements in sets], target)
    for method in ("live", "cnmf_c", "nmf_d"):
        figures = []
        for number, elements in enumerate(sets):
            audio, notes = _play(method, target, elements)
            narrow = _likeness(clips, _play(method, target, elements, reach=0)[0])
            kept = kept_pitch(target, audio, RATE), kept_onsets(target, audio, RATE)
            figures.append(
                (_likeness(clips, audio), narrow, len(notes) / seconds, *kept, judge.share(audio, number))
            )
        yield method, *map(float, np.mean(figures, axis=0))


def _chords(data: Path | None) -> tuple[list[Array], list[set[int]]]:
    """Sixteen triads, on a piano and on violins if there are recordings, and the keys of each."""
    sources = (
        [str(data / "notes" / name) for name in ("piano", "violin_arco")] if data else ["builtin:violin"] * 2
    )
    random, length, clips, keys = np.random.default_rng(0), round(CHORD_SECONDS * RATE), [], []
    for elements in (load_elements(source, RATE) for source in sources):
        for shape in 2 * CHORDS:
            keys.append({int(key) for key in random.integers(55, 70) + np.array(shape)})
            nearest = [np.abs(elements.bank.table["pitch"] - key).argmin() for key in keys[-1]]
            chord = sum(np.pad(elements.waveform(one), (0, length))[:length] for one in nearest)
            faded = 0.03 * chord * np.minimum(1, np.arange(length)[::-1] / 1000)
            clips.append(np.pad(faded, (0, round(CHORD_GAP_SECONDS * RATE))))
    return clips, keys


def _chord_keys(notes: Array, keys: list[set[int]]) -> tuple[float, float]:
    """The share of the notes' power that is on the chord's own keys, and the share of those keys played."""
    chord = ((notes[:, 0] + CHORD_GAP_SECONDS / 2) // (CHORD_SECONDS + CHORD_GAP_SECONDS)).clip(
        0, len(keys) - 1
    )
    right = [round(key) in keys[int(at)] for at, key in zip(chord, notes[:, 1], strict=True)]
    found = [len(own & set(notes[chord == at, 1].round())) / len(own) for at, own in enumerate(keys)]
    return float(np.average(right, weights=notes[:, 2] ** 2)), float(np.mean(found))


def _repeats(notes: Array) -> float:
    """The share of notes that start a key again within 50 ms: the stutter that the paper set out to cure."""
    ordered = notes[np.lexsort((notes[:, 0], notes[:, 1]))]
    return float(np.mean((np.diff(ordered[:, 1]) == 0) & (np.diff(ordered[:, 0]) < 0.05)))


def _ablations(data: Path | None, clips: list[Array], sets: list[str]) -> Iterator[tuple[object, ...]]:
    def unchosen(notes: Array, target: Target, most: int, *_: int) -> Array:
        return np.sort(notes[np.argsort(-notes["gain"])[:most]], order="frame")

    chords, keys = _chords(data)
    for method, label, switches, change in [
        ("live", "nothing", {}, nullcontext()),
        ("live", "the CNMF updates", {"updates": 0}, nullcontext()),
        ("live", "the rule against stutter", {"constrains": 0}, nullcontext()),
        ("cnmf_c", "nothing", {}, nullcontext()),
        ("cnmf_c", "the CNMF updates", {}, patch.object(convolutive, "minimise")),
        ("cnmf_c", "the rule against stutter", {}, patch.object(convolutive, "damp_neighbours")),
        ("cnmf_c", "the choice of notes", {}, patch.object(methods, "choose_notes", unchosen)),
    ]:
        figures = []
        with change:
            for elements in sets:
                audio, notes = _play(method, np.concatenate(clips), elements, **switches)
                of_chords, played = _play(method, np.concatenate(chords), elements, **switches)
                figures.append(
                    (
                        _likeness(clips, audio),
                        _repeats(notes),
                        _likeness(chords, of_chords),
                        *_chord_keys(played, keys),
                    )
                )
        yield method, label, *map(float, np.mean(figures, axis=0))


def _sets(data: Path | None) -> list[str]:
    return (
        [str(data / "notes" / name) for name in RECORDED]
        if data
        else ["builtin:marimba", "builtin:accordion"]
    )


def papers(data: Path | None) -> None:
    """The paper's comparison of its three models, by measures in place of listeners, and the ablations."""
    clips, sets, rows = _targets(data), _sets(data), []
    target = np.concatenate(clips[: len(ANIMALS)])
    for method in ("cnmf", "cnmf_c_paper", "nmf_dm", "cnmf_c"):
        figures = []
        for elements in sets:
            played = make_collage(target, RATE, load_elements(elements, RATE, reach=0), method=method, beta=1)
            notes = np.c_[played.events["time"], played.events["key"]]
            figures.append(
                (played.reproducibility, played.instrumentality, played.notes_per_second, _repeats(notes))
            )
        rows.append((method, *map(float, np.mean(figures, axis=0))))
    table(
        "The paper's figures 4 and 5",
        ("method", "reproducibility", "instrumentality", "notes a second", "repeats"),
        rows,
    )
    header = (
        "method",
        "without",
        "likeness",
        "repeats",
        "likeness of chords",
        "power on their keys",
        "keys found",
    )
    table("What each step earns", header, _ablations(data, clips, sets))


def _trade_off(clips: list[Array], sets: list[str], pictures: Path | None) -> None:
    target, rows = np.concatenate(clips[: len(ANIMALS)]), []
    for method in CURVES:
        for amount in (0.0,) if method == "nmf" else (0.0, 0.5, 1.0):
            figures = []
            for elements in sets:
                audio, _ = _play(method, target, elements, amount)
                character = measures.instrumentality(audio, load_elements(elements, RATE))
                figures.append((measures.reproducibility(target, audio, RATE), character))
            rows.append((method, amount, *map(float, np.mean(figures, axis=0))))
    table("The trade-off", ("method", "knob", "reproducibility", "instrumentality"), rows)
    if pictures:
        with figure(pictures / "collage-trade-off.png", 7, 5) as picture:
            axes = picture.subplots()
            for method in CURVES:
                own = [row for row in rows if row[0] == method]
                axes.plot([row[3] for row in own], [row[2] for row in own], "o-", label=method)
            axes.set(xlabel="instrumentality", ylabel="reproducibility", title="The knob at 0, 0.5 and 1")
            axes.legend()


def _against_libnmfd(clips: list[Array], elements: str, scratch: Path) -> None:
    if not (python := os.environ.get("LIBNMFD_PYTHON")):
        skipped("libnmfd", "LIBNMFD_PYTHON is not set")
        return
    clips = clips[: len(ANIMALS)]
    target, loaded = np.concatenate(clips), load_elements(elements, RATE, reach=0)
    openings = np.concatenate([loaded.waveform(element)[: 32 * 1024] for element in range(len(loaded))])
    np.savez(exchange := scratch / "peer.npz", target=target, elements=openings)
    subprocess.run([python, "-W", "ignore", "-c", LIBNMFD, exchange], check=True)
    theirs, ours = np.load(exchange), make_collage(target, RATE, loaded, method="nmf_d").audio
    seconds = cpu_seconds(lambda: make_collage(target, RATE, loaded, method="nmf_d"))
    rows = [
        ("nmf_d", _likeness(clips, ours), seconds, float(theirs["seconds"]) / seconds),
        ("libnmfd", _likeness(clips, np.pad(theirs["audio"], (0, 2048))), float(theirs["seconds"]), 1.0),
    ]
    table("The same frames of the same elements", ("", "likeness", "CPU s", "times faster"), rows)


def _cost(processor: Processor, target: Array) -> tuple[float, float]:
    share = cpu_seconds(lambda: processor.process(target)) * processor.rate / len(target)
    return 100 * share, processor.stats()["block_us_p999"]


def _costs(target: Array) -> Iterator[tuple[object, ...]]:
    import soxr

    for label, rate, settings in [
        ("65 elements", RATE, {"reach": 2}),
        ("instrumentality 0, polyphony 24", RATE, {"instrumentality": 0, "polyphony": 24}),
        ("24 long notes, transposed", RATE, {"polyphony": 24, "release": 4, "transpose": 0.5}),
        ("96 kHz", 96_000, {}),
        ("192 kHz", 192_000, {}),
    ]:
        yield label, *_cost(_live("builtin:marimba", rate, **settings), soxr.resample(target, RATE, rate))
    yield "silence", *_cost(_live("builtin:marimba"), 0 * target)


def _corpora(target: Array, scratch: Path) -> Iterator[tuple[object, ...]]:
    """Recordings of three random built-in notes at a time, about five times a second."""
    random = np.random.default_rng(0)
    notes = [builtin_note(name, key, RATE) for name, (keys, _) in INSTRUMENTS.items() for key in keys[::3]]
    fall = np.exp(-np.arange(RATE // 5, dtype=np.float32) * 10 / RATE) / 3
    notes = np.array([np.pad(note, (0, len(fall)))[: len(fall)] * fall for note in notes])
    for minutes in (1, 10, 60):
        with soundfile.SoundFile(path := scratch / f"{minutes}.wav", "w", RATE, 1) as file:
            for _ in range(minutes):
                file.write(notes[random.integers(len(notes), size=(300, 3))].sum(1).ravel())
        start = time.process_time()
        count = len(load_elements(path, RATE))
        analysed = time.process_time()
        _live(str(path))
        loaded = time.process_time()
        tracemalloc.start()
        processor = _live(str(path))
        megabytes = tracemalloc.get_traced_memory()[0] / 1e6
        tracemalloc.stop()
        yield minutes, count, analysed - start, loaded - analysed, megabytes, *_cost(processor, target)
        shutil.rmtree(store.entry_for([find_source(path)], RATE, DEFAULT_REACH), ignore_errors=True)


def _built_in_notes(data: Path, pictures: Path | None) -> None:
    rows, shown = [], []
    for name, folder in LOOKALIKES.items():
        paths = sorted((data / "notes" / folder).glob("*.flac"), key=lambda path: note_key(path.stem))
        real = {note_key(p.stem): trimmed(read_mono(p, rate=RATE)[0], RATE)[: RATE * 3 // 2] for p in paths}
        scores = [
            np.mean(
                [
                    measures.reproducibility(note, builtin_note(other, key, RATE), RATE)
                    for key, note in real.items()
                ]
            )
            for other in LOOKALIKES
        ]
        rows.append((folder, *map(float, scores)))
        key = list(real)[len(real) // 3]
        shown.append((name, builtin_note(name, key, RATE)[: len(real[key])], real[key]))
    table("Recorded notes against the built-in notes of their keys", ("recorded", *LOOKALIKES), rows)
    if pictures:
        with figure(pictures / "collage-instruments.jpg", 11, 5.5) as picture:
            for column, (name, *notes) in zip(picture.subplots(2, 4, sharey=True).T, shown, strict=True):
                for axes, note, title in zip(column, notes, (f"built-in {name}", "recorded"), strict=True):
                    draw_spectrogram(axes, note, RATE, high=16_000)
                    axes.set(title=title, ylabel="")


def run(data: Path | None) -> None:
    clips = _targets(data)
    target = np.concatenate(clips)
    sets = _sets(data)
    pictures = Path(folder) if (folder := os.environ.get("COLLAGE_PICTURES")) else None
    header = "method", "likeness", "with reach 0", "notes a second", "pitch", "onsets", "instrument"
    table("Likeness, and what is kept", header, _likenesses(clips, sets))
    _trade_off(clips, sets, pictures)
    if data:
        _built_in_notes(data, pictures)
    cost = "% of a core", "99.9th percentile block, us"
    table("Live cost at 128 frames", ("", *cost), _costs(target))
    with tempfile.TemporaryDirectory() as scratch:
        _against_libnmfd(clips, sets[0], Path(scratch))
        header = "minutes", "elements", "first analysis, s", "later loads, s", "MB", *cost
        table("Large corpora, live", header, _corpora(target, Path(scratch)))
