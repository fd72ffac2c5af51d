"""What the live graph costs: the full rig, every preset, growth, start-up and the memory of `render`."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import soxr

from bench.kit import COMMAND, peak_megabytes, table
from rtdecomp import measure_headroom, render, write_audio
from rtdecomp.base.arrays import Array
from rtdecomp.builtin.demo_phrase import demo_phrase
from rtdecomp.files.audio_in import read_mono
from rtdecomp.files.audio_out import AudioWriter
from rtdecomp.files.preset import parse_preset, shipped_presets
from rtdecomp.hosts.processor import Processor

RATE = 48000


def singing(data: Path | None, seconds: int) -> Array:
    """Real singing at half of full scale if there are recordings, or else the demo's phrase."""
    clips = sorted((data / "pitch/mono_singing").glob("*.flac"))[:12] if data else []
    sound = (
        0.5 * np.concatenate([read_mono(clip, rate=RATE)[0] for clip in clips])
        if clips
        else demo_phrase(RATE)
    )
    return np.resize(sound, seconds * RATE)


def full_rig(voice: Array) -> None:
    fading = np.pad(voice[: 3 * RATE], (0, len(voice) - 3 * RATE))
    cases = (("singing", 128, voice), ("singing", 64, voice), ("3 s, then silence", 128, fading))
    found = [measure_headroom("full-rig", block=block, audio=audio) for _, block, audio in cases]
    rows = (
        (name, block, f"{h.load:.2%}", f"{h.peak:.1%}")
        for (name, block, _), h in zip(cases, found, strict=True)
    )
    table("full-rig", ("Input", "Frames", "Share of a core", "99.9th percentile block / deadline"), rows)
    shares = sorted(found[0].nodes.items(), key=lambda item: -item[1])
    table("Its nodes", ("Node", "Share of a core"), ((name, f"{share:.2%}") for name, share in shares))


def presets(voice: Array) -> None:
    def row(name: str) -> tuple[object, ...]:
        found = measure_headroom(name, audio=voice)
        output = render(name, voice, RATE)[: len(voice)]
        level = (
            f"{10 * np.log10(np.mean(output**2) / np.mean(voice**2)):+.1f}" if output.any() else "needs keys"
        )
        return name, f"{found.load:.2%}", f"{found.peak:.1%}", level

    header = (
        "Preset",
        "Share of a core",
        "99.9th percentile block / deadline",
        "Level against the input, dB",
    )
    table("Every preset at 128 frames, with no keys held", header, map(row, shipped_presets()))


def held_keys(node: str, voices: int) -> float:
    preset = parse_preset(
        f'version = 1\noutput = "n"\nnodes.n = {{ {node}, keys = "midi", voices = {voices} }}'
    )
    processor = Processor(preset, RATE, block=128)
    for key in range(voices):
        processor.send_midi([0x90, 24 + key, 20])
    processor.process(np.zeros(5 * RATE))
    return processor.stats()["load"]


def growth(voice: Array) -> None:
    rows: list[tuple[object, ...]] = []
    for rate in (24000, 48000, 96000, 192000, 384000):
        found = measure_headroom("full-rig", rate=rate, audio=soxr.resample(voice[: 5 * RATE], RATE, rate))
        rows.append(("full-rig, sample rate", rate, f"{found.load:.2%}"))
    rows += [("synth, voices", n, f"{held_keys('type = ' + repr('synth'), n):.2%}") for n in (1, 8, 24, 80)]
    for nodes, modes in ((1, 8), (1, 32), (1, 64), (5, 64), (10, 64)):
        names = [f"m{index}" for index in range(nodes)]
        tables = (
            f'nodes.{name} = {{ type = "modal", input = "input", most_modes = {modes} }}' for name in names
        )
        preset = parse_preset("\n".join(["version = 1", f"output = {names}", *tables]))
        load = measure_headroom(preset, audio=voice[: 5 * RATE]).load
        rows.append(("modal, modes (64 a node)", nodes * modes, f"{load:.2%}"))
    table("Growth", ("What grows", "To", "Share of a core"), rows)


def streaming(voice: Array, folder: Path) -> None:
    rows = []
    for minutes in (1, 60):
        with AudioWriter(folder / "long.wav", RATE, 1, depth=16) as writer:
            for _ in range(minutes):
                writer.write(np.resize(voice, (60 * RATE, 1)))
        began = time.perf_counter()
        peak = peak_megabytes([*COMMAND, "render", "full-rig", folder / "long.wav", "-o", folder / "out.wav"])
        rows.append((minutes, peak, time.perf_counter() - began))
    table("`render full-rig`", ("Minutes of input", "Peak memory, MB", "Seconds"), rows)

    inputs = [folder / f"{index}.wav" for index in range(4)]
    for path in inputs:
        write_audio(path, np.resize(voice, 60 * RATE), RATE)
    rows = []
    for jobs in (1, 2):
        began = time.perf_counter()
        subprocess.run(
            [*COMMAND, "render", "full-rig", *inputs, "-o", folder / "many", f"--jobs={jobs}"], check=True
        )
        rows.append((jobs, time.perf_counter() - began))
    table("Four files of a minute", ("`--jobs`", "Seconds"), rows)


def run(data: Path | None) -> None:
    voice = singing(data, 30)
    full_rig(voice)
    presets(voice[: 12 * RATE])
    growth(voice)
    with tempfile.TemporaryDirectory() as folder:
        streaming(voice, Path(folder))
