"""What each voice effect costs, and how it sounds on recordings, beside Rubber Band and Signalsmith."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import soxr
from scipy import signal

from bench.kit import cpu_seconds, peer, skipped, table
from rtdecomp import extract_melody
from rtdecomp.base.music import hz_to_key
from rtdecomp.files.audio_in import read_mono
from rtdecomp.files.folders import audio_files_in
from rtdecomp.hosts.processor import Processor
from rtdecomp.hosts.render import render

RATE = 48000
PRESETS = ("resynth", "resynth-bell", "resynth-glass", "pitch-correct", "harmoniser")
CHORD = [bytes([0x90, key, 100]) for key in (52, 55, 59, 62)]
SEMITONES = 4
SPEECH_RATE = 16000  # wide-band PESQ's
Shift = Callable[[np.ndarray, float], np.ndarray]


def cost(preset: str) -> list[object]:
    """On a low voice, which has the most harmonics."""
    t = np.arange(4 * RATE) / RATE
    phase = 2 * np.pi * 110 * t + 0.5 * np.sin(2 * np.pi * 5 * t)
    voice = 0.1 * sum(np.sin(k * phase) / k for k in range(1, 100))
    processor = Processor(preset, RATE)
    for message in CHORD:
        processor.send_midi(message)
    share = cpu_seconds(lambda: processor.process(voice)) / 4
    return [preset, 100 * share, 1000 * processor.latency / RATE]


def keys_sung(audio: np.ndarray, frames: int) -> np.ndarray:
    """By the offline analysis, which shares no code with the effects. NaN where there is no pitch."""
    frequency = extract_melody(audio, RATE).frequency[:frames]
    return hz_to_key(np.where(frequency > 0, frequency, np.nan))


def tuning(clips: list[np.ndarray]) -> list[list[object]]:
    def off_key(before, after):
        return after - after.round()

    cases = [
        ("`thru`, from the nearest semitone", "thru", {}, off_key),
        ("`pitch-correct`, retune 0, likewise", "pitch-correct", {"correct.retune": 0}, off_key),
        ("`pitch-correct` as shipped, likewise", "pitch-correct", {}, off_key),
        ("`resynth`, from 7 semitones up", "resynth", {}, lambda before, after: after - before - 7),
    ]
    sung, rows = [keys_sung(clip, len(clip) * 100 // RATE) for clip in clips], []
    for label, preset, settings, error in cases:
        outputs = [render(preset, clip, RATE, settings=settings)[: len(clip), 0] for clip in clips]
        errors = [error(keys, keys_sung(out, len(keys))) for keys, out in zip(sung, outputs, strict=True)]
        level = 20 * np.log10(np.concatenate(outputs).std() / np.concatenate(clips).std())
        cents = np.nanpercentile(100 * abs(np.concatenate(errors)), [50, 90])
        rows.append([label, *(f"{value:.1f}" for value in (*cents, level))])
    return rows


def resynth(audio: np.ndarray, semitones: float) -> np.ndarray:
    return render("resynth", audio, RATE, settings={"resynth.transpose": semitones})[: len(audio), 0]


def shifters() -> dict[str, Shift]:
    found: dict[str, Shift] = {"`resynth`": resynth}
    if pedalboard := peer("pedalboard", "Rubber Band"):
        found["Rubber Band"] = lambda audio, semitones: pedalboard.time_stretch(
            audio[None], RATE, pitch_shift_in_semitones=semitones, preserve_formants=True
        )[0, : len(audio)]
    if python_stretch := peer("python_stretch", "Signalsmith"):

        def signalsmith(audio: np.ndarray, semitones: float) -> np.ndarray:
            stretch = python_stretch.Signalsmith.Stretch()
            stretch.preset(1, RATE)
            stretch.setTransposeSemitones(semitones)
            return stretch.process(audio[None])[0, : len(audio)]

        found["Signalsmith, formants not kept"] = signalsmith
    return found


def vowel_error(before: np.ndarray, after: np.ndarray) -> float:
    """The RMS change, in dB, of 14 mel bands from 400 Hz to 5 kHz, in frames within 25 dB of the loudest."""
    hz, _, spectra = signal.stft(np.array([before, after]), SPEECH_RATE, nperseg=512)
    edges = np.geomspace(700 + 400, 700 + 5000, 16) - 700
    bands = np.array([np.interp(hz, edges[i : i + 3], [0, 1, 0]) for i in range(14)])
    old, new = 10 * np.log10(bands @ abs(spectra) ** 2 + 1e-12)
    return float(np.sqrt(np.mean((new - old) ** 2, axis=0))[old.max(axis=0) > old.max() - 25].mean())


def quality(clips: list[np.ndarray]) -> None:
    pesq, praat = peer("pesq", "PESQ"), peer("parselmouth", "the harmonics-to-noise ratio")
    if not (pesq and praat):
        return

    def row(name: str, shift: Shift) -> list[object]:
        scores, vowels, breath = [], [], []
        for clip in clips:
            up = shift(clip, SEMITONES)
            old, new, back = (soxr.resample(x, RATE, SPEECH_RATE) for x in (clip, up, shift(up, -SEMITONES)))
            scores.append(pesq.pesq(SPEECH_RATE, old, back, "wb"))
            vowels.append(vowel_error(old, new))
            ratios = np.array([praat.Sound(x, SPEECH_RATE).to_harmonicity_cc().values[0] for x in (old, new)])
            breath.extend((ratios[1] - ratios[0])[(ratios > 0).all(axis=0)])
        return [name, *(f"{value:.2f}" for value in (np.mean(scores), np.mean(vowels), np.median(breath)))]

    header = ["Shifter", "PESQ, up and back", "Vowel error (dB)", "Harmonics-to-noise change (dB)"]
    table(f"Four semitones, on {len(clips)} clips", header, (row(*item) for item in shifters().items()))


def clips_in(folder: Path, every: int) -> list[np.ndarray]:
    clips = [read_mono(path, rate=RATE)[0][: 8 * RATE] for path in audio_files_in(folder)[::every]]
    return [(0.4 * clip / abs(clip).max()).astype(np.float32) for clip in clips]


def run(data: Path | None) -> None:
    table("Cost at 48 kHz, with the tracker", ["Preset", "% of a core", "Latency (ms)"], map(cost, PRESETS))
    singing, speech = (
        next(data.rglob(name), None) if data else None for name in ("mono_singing", "mono_speech")
    )
    if not (singing and speech):
        return skipped("real voices", "--data holds no mono_singing and mono_speech folders")
    sung = clips_in(singing, 4)
    quality(sung + clips_in(speech, 12))
    header = ["Error of", "Median (cents)", "90th percentile", "Level (dB)"]
    table(f"Tuning on {len(sung)} sung clips", header, tuning([clip[: 6 * RATE] for clip in sung]))
