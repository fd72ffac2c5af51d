"""Live pitch: accuracy and cost, beside the peers that are installed.

Every folder under `--data` in which clips have `NAME.f0.csv` (time, Hz) is a set, except the mixes in
folders named `melody*`. The scenes put the voices of `pitch/melody_karaoke` into `real/rooms` and
`real/crowds`.
"""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import mir_eval
import numpy as np
import soxr
from scipy.signal import butter, fftconvolve, sosfilt

from bench.kit import cpu_seconds, peer, skipped, table
from rtdecomp.compiler.jit import kernel
from rtdecomp.compiler.lanes import LANES
from rtdecomp.dsp.partials.dmd import DELAYS, RANK, SAMPLES, decompose, make_dmd
from rtdecomp.files.audio_in import read_mono
from rtdecomp.files.folders import audio_files_in
from rtdecomp.hosts.pitch import track_pitch

Tracker = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
RATE = 48000
ROOM_DB, BAND_DB, CROWD_DB = -6, -10, -10  # against the singer
DIRECT_SECONDS = 0.0025  # of a room's response


class Clip(NamedTuple):
    audio: np.ndarray
    labels: np.ndarray
    start: float = 0.0  # seconds into the audio at which the labels begin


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
            clip = Clip(read_mono(path, rate=RATE)[0], np.loadtxt(labels, delimiter=",", ndmin=2))
            sets.setdefault(path.parent.name, []).append(clip)
    if sets:
        name = max(sets, key=lambda name: sum(len(clip.audio) for clip in sets[name]))
        halved = enumerate(sets[name][::2])
        sets[f"{name}, noisy"] = [
            Clip(in_a_noisy_room(clip.audio, seed), clip.labels) for seed, clip in halved
        ]
    return sets


def reverberation(audio: np.ndarray, response: np.ndarray) -> np.ndarray:
    """What a room adds to `audio`, at unit level."""
    direct = np.argmax(abs(response) > abs(response).max() / 2)
    tail = response[direct:] * (np.arange(len(response) - direct) >= DIRECT_SECONDS * RATE)
    wet = fftconvolve(audio, tail)[: len(audio)]
    return wet / wet.std()


def scenes(data: Path) -> dict[str, list[Clip]]:
    """Singers with their own room, their band or a crowd in the microphone, and singers who drop by 20 dB."""
    rooms, crowds = (
        [read_mono(path, rate=RATE)[0] for path in audio_files_in(data / "real" / name)]
        for name in ("rooms", "crowds")
    )
    sets: dict[str, list[Clip]] = {"Room": [], "Band": [], "Crowd": [], "Quiet verse": []}
    for number, mixed in enumerate(audio_files_in(data / "pitch/melody_karaoke")):
        path, room = data / "pitch/mono_singing" / mixed.name, rooms[number % len(rooms)]
        voice, labels = read_mono(path, rate=RATE)[0], np.loadtxt(path.with_suffix(".f0.csv"), delimiter=",")
        # The mix is the mean of the voice and the band.
        band = 2 * np.resize(read_mono(mixed, rate=RATE)[0], len(voice)) - voice
        others = {
            "Room": (reverberation(voice, room), ROOM_DB),
            "Band": (band / band.std() + reverberation(band, room), BAND_DB),
            "Crowd": (np.resize(crowds[number % len(crowds)], len(voice)), CROWD_DB),
        }
        for name, (other, decibels) in others.items():
            heard = voice + other * (voice.std() / other.std() * 10 ** (decibels / 20))
            sets[name].append(Clip((0.3 * heard / abs(heard).max()).astype(np.float32), labels))
        # The same verse again, 20 dB softer, with the crowd 10 dB below that. Only the second is labelled.
        crowd = np.resize(others["Crowd"][0], 2 * len(voice))
        verses = np.r_[voice, 0.1 * voice] + crowd * (0.1 * voice.std() / crowd.std() * 10 ** (CROWD_DB / 20))
        sets["Quiet verse"].append(Clip(verses.astype(np.float32), labels, len(voice) / RATE))
    return sets


def accuracy(tracker: Tracker, clips: list[Clip]) -> np.ndarray:
    scores = []
    for audio, labels, start in clips:
        time, hz = tracker(audio)
        time = np.round(time - start, 6)  # mir_eval takes a time just over 0 for a second 0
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
    if data and all((data / name).is_dir() for name in ("pitch/melody_karaoke", "real/rooms", "real/crowds")):
        compare_accuracy(methods, scenes(data))
    else:
        skipped("pitch in rooms", "--data lacks pitch/melody_karaoke, real/rooms or real/crowds")
    compare_cost(methods)
