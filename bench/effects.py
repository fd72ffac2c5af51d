"""What each effect preset costs, and how level and in tune it comes out on recorded singing."""

from pathlib import Path

import numpy as np

from bench.kit import cpu_seconds, skipped, table
from rtdecomp.analysis.melody import extract_melody
from rtdecomp.files.audio_in import audio_files_in, read_mono
from rtdecomp.hosts.processor import Processor
from rtdecomp.hosts.render import render

RATE = 48000
PRESETS = ("resynth", "resynth-bell", "resynth-glass", "pitch-correct", "harmoniser")
CHORD = [bytes([0x90, key, 100]) for key in (52, 55, 59, 62)]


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
    return 69 + 12 * np.log2(np.where(frequency > 0, frequency, np.nan) / 440)


def tuning(clips: list[np.ndarray]) -> list[list[object]]:
    def off_key(before, after):
        return after - after.round()

    cases = [
        ("`thru`, from the nearest semitone", "thru", {}, off_key),
        ("`pitch-correct`, retune 0, likewise", "pitch-correct", {"correct.retune": 0}, off_key),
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


def run(data: Path | None) -> None:
    table("Cost at 48 kHz, with the tracker", ["Preset", "% of a core", "Latency (ms)"], map(cost, PRESETS))
    folder = next(data.rglob("mono_singing"), None) if data else None
    if not folder:
        return skipped("tuning on real singing", "--data holds no mono_singing folder")
    clips = [read_mono(path, rate=RATE)[0][: 6 * RATE] for path in audio_files_in(folder)[::4]]
    header = ["Error of", "Median (cents)", "90th percentile", "Level (dB)"]
    table(f"Tuning on {len(clips)} sung clips", header, tuning(clips))
