"""What a plugin costs beside `render`: its export, its size, its loading and its playing, in pedalboard."""

import subprocess
import tempfile
import time
from pathlib import Path
from types import ModuleType

import numpy as np

from bench.engine import RATE, singing
from bench.kit import COMMAND, cpu_seconds, peer, table
from rtdecomp.base.arrays import Array
from rtdecomp.hosts.processor import Processor

PRESETS = ("full-rig", "pitch-correct", "voice-through-bell")
BLOCK, SECONDS = 128, 6


def measure(pedalboard: ModuleType, preset: str, voice: Array, folder: Path) -> list[object]:
    for _ in range(2):  # the second is warm
        began = time.perf_counter()
        subprocess.run([*COMMAND, "export", preset, "-o", folder], check=True, stdout=subprocess.DEVNULL)
        exporting = time.perf_counter() - began
    bundle, stereo = folder / f"{preset}.vst3", np.array([voice, voice], np.float32)
    size = sum(path.stat().st_size for path in bundle.rglob("*") if path.is_file())

    # pedalboard's own loading plays test signals, so this times an activation, which unpacks everything.
    plugin, loading = pedalboard.load_plugin(str(bundle)), []
    for rate in (96000, RATE):
        began = time.perf_counter()
        plugin(stereo[:, :BLOCK], rate, buffer_size=BLOCK, reset=False)
        loading.append(time.perf_counter() - began)

    processor = Processor(preset, RATE, block=BLOCK)
    played, wanted = plugin(stereo, RATE, buffer_size=BLOCK).T, processor.process(voice)[processor.latency :]
    difference = 10 * np.log10(np.mean((played[: len(wanted)] - wanted) ** 2) / np.mean(wanted**2) + 1e-20)
    hosted = cpu_seconds(lambda: plugin(stereo, RATE, buffer_size=BLOCK, reset=False), repeats=5)
    cost = hosted / cpu_seconds(lambda: processor.process(voice), repeats=5)
    return [f"`{preset}`", exporting, size / 1e6, *loading[::-1], cost, float(difference)]


def run(data: Path | None) -> None:
    if not (pedalboard := peer("pedalboard", "plugins in pedalboard")):
        return
    header = ["Preset", "Warm export (s)", "Size (MB)", "Load at 48 kHz (s)", "At 96 kHz"]
    with tempfile.TemporaryDirectory() as folder:
        rows = (measure(pedalboard, preset, singing(data, SECONDS), Path(folder)) for preset in PRESETS)
        table("Exported plugins", [*header, "Cost over `render`'s", "Difference (dB)"], rows)
