"""Live pitch and sing-to-midi: accuracy beside the peers that are installed, delay, and cost.

Every folder under `--data` in which clips have `NAME.f0.csv` (time, Hz) is a set, except the mixes in
folders named `melody*`. Single notes come from `notes/INSTRUMENT/NOTE.flac`, named like `Cs4`.
"""

import warnings
from collections.abc import Callable
from pathlib import Path

import mir_eval
import numpy as np
import soxr
from scipy.signal import butter, sosfilt

from bench.kit import cpu_seconds, peer, skipped, table
from rtdecomp.base.music import is_note_name, note_key
from rtdecomp.compiler.jit import kernel
from rtdecomp.compiler.lanes import LANES
from rtdecomp.dsp.pitch.dmd import DELAYS, RANK, SAMPLES, decompose, make_dmd
from rtdecomp.engine.events import NOTE_ON
from rtdecomp.files.audio_in import audio_files_in, read_mono
from rtdecomp.hosts.pitch import track_pitch
from rtdecomp.hosts.processor import Processor

Tracker = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
Clip = tuple[np.ndarray, np.ndarray]
RATE = 48000
NOTE_SECONDS, SLOT_SECONDS, ONSET_TOLERANCE = 0.6, 0.75, 0.15
A2 = 45


def trackers() -> dict[str, Tracker]:
    """Each turns audio at RATE into times and frequencies, which are negative where unvoiced."""

    def signed(hz, voiced):
        return np.where(voiced, hz, -hz)

    def yinfast(audio):
        detector = aubio.pitch("yinfast", 2048, 256, RATE)
        hops = audio[: len(audio) // 256 * 256].reshape(-1, 256)
        hz, confidence = np.transpose([(detector(hop)[0], detector.get_confidence()) for hop in hops])
        # YIN compares the older half of its window with what follows.
        return (256 * np.arange(1, len(hz) + 1) - 1280) / RATE, signed(hz, confidence > 0.8)

    def yinfft(audio):
        window, spectrum = essentia.Windowing(), essentia.Spectrum()
        detector = essentia.PitchYinFFT(frameSize=2048, sampleRate=RATE)
        frames = essentia.FrameGenerator(audio, 2048, 480)
        hz, confidence = np.transpose([detector(spectrum(window(frame))) for frame in frames])
        return np.arange(len(hz)) / 100, signed(hz, confidence > 0.6)

    def praat(audio):
        found = parselmouth.Sound(audio, RATE).to_pitch_ac(0.01, pitch_floor=55, pitch_ceiling=1600)
        return found.xs(), found.selected_array["frequency"]

    def swift(audio):
        found = model.detect(soxr.resample(audio, RATE, 16000), 16000)
        return found.timestamps, signed(found.pitch_hz, found.confidence > 0.5)

    found: dict[str, Tracker] = {
        "rtdecomp": lambda audio: track_pitch(audio, RATE)[:2],
    }
    if aubio := peer("aubio", "aubio"):
        found["aubio yinfast"] = yinfast
    if essentia := peer("essentia.standard", "Essentia"):
        found["Essentia YinFFT"] = yinfft
    if parselmouth := peer("parselmouth", "Praat"):
        found["Praat"] = praat
    if swift_f0 := peer("swift_f0", "SwiftF0"):
        model, found["SwiftF0"] = swift_f0.SwiftF0(), swift
    return found


def in_a_noisy_room(audio: np.ndarray, seed: int) -> np.ndarray:
    """20 dB quieter, with rumble, hiss and 60 Hz hum that together lie 10 dB below it."""
    random, time = np.random.default_rng(seed), np.arange(len(audio)) / RATE
    rumble = sosfilt(butter(1, 200, fs=RATE, output="sos"), random.normal(size=len(audio)))
    hum = np.sin(2 * np.pi * 60 * np.outer(time, [1, 2, 3])) @ [1, 0.4, 0.5]
    noise = 0.8 * rumble / rumble.std() + 0.5 * random.normal(size=len(audio)) + 0.33 * hum / hum.std()
    return (0.1 * (audio + audio.std() * 10**-0.5 * noise)).astype(np.float32)


def labelled_sets(data: Path) -> dict[str, list[Clip]]:
    sets: dict[str, list[Clip]] = {}
    for path in audio_files_in(data):
        if (labels := path.with_suffix(".f0.csv")).exists() and not path.parent.name.startswith("melody"):
            clip = read_mono(path, rate=RATE)[0], np.loadtxt(labels, delimiter=",", ndmin=2)
            sets.setdefault(path.parent.name, []).append(clip)
    if sets:
        name = max(sets, key=lambda name: sum(len(audio) for audio, _ in sets[name]))
        halved = enumerate(sets[name][::2])
        sets[f"{name}, noisy"] = [(in_a_noisy_room(audio, seed), labels) for seed, (audio, labels) in halved]
    return sets


def accuracy(tracker: Tracker, clips: list[Clip]) -> np.ndarray:
    scores = []
    for audio, labels in clips:
        time, hz = tracker(audio)
        with warnings.catch_warnings(action="ignore"):
            score = mir_eval.melody.evaluate(*labels.T, time[time >= 0], hz[time >= 0])
        scores.append([score["Raw Pitch Accuracy"], score["Overall Accuracy"]])
    return np.mean(scores, axis=0)


def compare_accuracy(methods: dict[str, Tracker], sets: dict[str, list[Clip]]) -> None:
    def row(name):
        scores = [accuracy(methods[name], clips) for clips in sets.values()]
        return [name, *(f"{raw:.3f} / {overall:.3f}" for raw, overall in [*scores, np.mean(scores, axis=0)])]

    header = [f"{name} ({len(clips)})" for name, clips in sets.items()]
    table("Raw pitch / overall accuracy", ["Tracker", *header, "Mean"], map(row, methods))


def play_notes(paths: list[Path]) -> list[object]:
    """Notes played, F-measure, and median delays from A2 up: from the attack, and from the first sample."""
    length, slot = round(NOTE_SECONDS * RATE), round(SLOT_SECONDS * RATE)
    processor = Processor("sing-to-midi", RATE, taps=["pitch.notes"])
    sent, right, delays = 0, 0, []
    for path in paths:
        note, key, start = read_mono(path, rate=RATE)[0][:length], note_key(path.stem), processor.clock
        note = 0.5 * note * np.clip((len(note) - np.arange(len(note))) / (0.05 * RATE), 0, 1)
        processor.process(np.pad(note, (0, slot - len(note))))
        events = processor.read("pitch.notes")
        events = events[events["kind"] == NOTE_ON]
        times = (events["time"][events["number"] == key] - start) / RATE
        opening = np.abs(note[: round(ONSET_TOLERANCE * RATE)])
        attack = np.argmax(opening > 0.1 * opening.max()) / RATE
        sent += len(events)
        if len(times) and times[0] - attack < ONSET_TOLERANCE:
            right += 1
            delays += [(times[0] - attack, times[0])] * (key >= A2)
    medians = 1000 * np.median(delays, axis=0) if delays else ["", ""]
    return [len(paths), f"{2 * right / (sent + len(paths)):.3f}", *medians]


def compare_notes(folder: Path) -> None:
    paths = [
        path for path in audio_files_in(folder) if is_note_name(path.stem) and 28 <= note_key(path.stem) <= 93
    ]
    groups = {
        name: [p for p in paths if p.parent.name == name] for name in sorted({p.parent.name for p in paths})
    }
    # Bars and bells have no harmonic series, so they are left out of the total.
    groups["all but bars and bells"] = [
        p for p in paths if not any(word in p.parent.name for word in ("marimba", "vibra", "glock", "bell"))
    ]
    header = ["Instrument", "Notes", "Note F", "Delay from attack, ms", "From first sample, ms"]
    table("sing-to-midi, E1 to A6", header, ([name, *play_notes(group)] for name, group in groups.items()))


def play_phrases(data: Path) -> None:
    """A stem `PIECE-INSTRUMENT` plays those of the notes in `PIECE.notes.csv` that its own labels follow."""
    counts = np.zeros(5)
    for score in sorted(data.rglob("*.notes.csv")):
        for stem in data.rglob(score.name.replace(".notes.csv", "-*.flac")):
            notes, labels = (np.loadtxt(p, delimiter=",") for p in (score, stem.with_suffix(".f0.csv")))
            during = (labels[:, 0] > notes[:, :1]) & (labels[:, 0] < notes[:, 1:2])
            in_tune = abs(np.log2((labels[:, 1] + 1) / notes[:, 2:])) < 1 / 24
            notes = notes[(during & in_tune).sum(axis=1) > 0.8 * during.sum(axis=1)]
            notes = notes[notes[:, 0].argsort()]
            notes = notes[np.diff(notes[:, 0], prepend=-1) > 0.08]  # Two parts may be in unison.
            processor = Processor("sing-to-midi", RATE, taps=["pitch.notes"])
            processor.process(read_mono(stem, rate=RATE)[0])
            sent = processor.read("pitch.notes")
            sent = sent[sent["kind"] == NOTE_ON]
            heard = sent["time"][:, None] / RATE + [0, 0.1], mir_eval.util.midi_to_hz(sent["number"])
            matches = mir_eval.transcription.match_notes(
                notes[:, :2], notes[:, 2], *heard, onset_tolerance=ONSET_TOLERANCE, offset_ratio=None
            )
            repeats = set(1 + np.flatnonzero(abs(np.diff(np.log2(notes[:, 2]))) < 1 / 24))
            counts += len(notes), len(sent), len(matches), len(repeats), len(repeats & set(dict(matches)))
    if counts.any():
        header = ["Played", "Sent", "Right", "Repeats of a pitch", "Of those, found", "Note F"]
        table(
            "sing-to-midi on phrases",
            header,
            [[*map(int, counts), f"{2 * counts[2] / counts[:2].sum():.3f}"]],
        )


@kernel
def decompose_often(dmd, times):
    for _ in range(times):
        decompose(dmd)


def compare_cost(methods: dict[str, Tracker]) -> None:
    random, seconds = np.random.default_rng(0), 20
    phase = 2 * np.pi * np.cumsum(220 * 2 ** np.sin(np.arange(seconds * RATE) / RATE)) / RATE
    audio = (
        0.1 * sum(np.sin(k * phase) / k for k in range(1, 12)) + random.normal(0, 0.003, len(phase))
    ).astype("f4")

    def share(tracker):
        tracker(audio[:RATE])
        return (
            100
            * (cpu_seconds(lambda: tracker(audio)) - cpu_seconds(lambda: tracker(audio[:RATE])))
            / (seconds - 1)
        )

    table("Cost at 48 kHz", ["Tracker", "% of one core"], ([name, share(methods[name])] for name in methods))

    dmd = make_dmd()
    dmd.series[:] = random.normal(size=dmd.series.shape)
    parts = dmd.series.reshape(SAMPLES, 2, LANES)
    delays = np.lib.stride_tricks.sliding_window_view((parts[:, 0] + 1j * parts[:, 1]).T, DELAYS, axis=1).mT
    matrices = np.concatenate([delays, delays[:, ::-1].conj()], axis=2)

    def fresh_dmd():
        basis = np.linalg.svd(matrices, full_matrices=False)[0][..., :RANK]
        return np.linalg.eigvals(np.linalg.pinv(basis[:, :-1]) @ basis[:, 1:])

    decompose_often(dmd, 1)
    tracked = cpu_seconds(lambda: decompose_often(dmd, 5000)) / 5000
    fresh = {
        "Fresh SVD alone": lambda: np.linalg.svd(matrices, full_matrices=False),
        "Fresh SVD and poles": fresh_dmd,
    }
    costs = {"Tracked subspace, poles and amplitudes": tracked}
    costs |= {
        name: cpu_seconds(lambda work=work: [work() for _ in range(100)]) / 100
        for name, work in fresh.items()
    }
    rows = ([name, 1e6 * cost, cost / tracked] for name, cost in costs.items())
    table(f"DMD of {LANES} bands", ["Method", "us a hop", "Times the tracked cost"], rows)


def run(data: Path | None) -> None:
    methods = trackers()
    if sets := labelled_sets(data) if data else {}:
        compare_accuracy(methods, sets)
    else:
        skipped("pitch accuracy", "--data names no clips with .f0.csv labels")
    if data and (data / "notes").is_dir():
        compare_notes(data / "notes")
        play_phrases(data)
    else:
        skipped("sing-to-midi", "--data has no notes folder")
    compare_cost(methods)
