"""The demo: a made-up phrase through the full rig, as sound and as a picture."""

from pathlib import Path
from typing import Any

import numpy as np

from rtdecomp.base.arrays import Array, as_stereo
from rtdecomp.base.music import key_to_hz
from rtdecomp.builtin.demo_phrase import demo_phrase
from rtdecomp.devices.listing import portaudio
from rtdecomp.errors import RtdecompError
from rtdecomp.files.audio_out import write_audio
from rtdecomp.files.outputs import staged_folder
from rtdecomp.files.plots import COLOURS, draw_spectrogram, figure, log_frequency_axis
from rtdecomp.hosts.offline import OfflinePlayer
from rtdecomp.player.instance import plan_preset

RATE = 48000
_RING_OUT_SECONDS = 0.8
_PARTS = {
    "input": "the phrase",
    "synth": "a synth on its pitch",
    "collage": "a marimba's collage",
    "modal": "its modes",
}
_FINDINGS = ("pitch.partials", "pitch.track", "collage.events", "modal.modes")


def _dots(axes: Any, rows: Array, frequency: Array, amplitude: Array, size: float, colour: str) -> None:
    strength = np.clip(1 + np.log10(amplitude / amplitude.max() + 1e-9) / 2.5, 0, 1)
    axes.scatter(rows["time"] / RATE, frequency, size * strength**2, colour, alpha=strength, linewidths=0)


def _draw(path: Path, heard: dict[str, Array]) -> None:
    partials, track, started, modes = (heard[name] for name in _FINDINGS)
    with figure(path, 12, 7.5) as picture:
        grid = picture.subplots(2, 2, sharex=True, sharey=True)
        phrase, pitch, collage, modal = grid.flat
        draw_spectrogram(phrase, heard["input"].mean(axis=1), RATE)
        _dots(pitch, partials, partials["frequency"], partials["amplitude"], 9, COLOURS[0])
        pitch.plot(
            track["time"] / RATE, np.where(track["voiced"], track["frequency"], np.nan), "white", lw=1.5
        )
        _dots(collage, started, key_to_hz(started["key"]), started["gain"], 60, COLOURS[1])
        _dots(modal, modes, modes["frequency"], modes["amplitude"], 22, COLOURS[2])
        titles = (
            "A sung line, then a struck glass",
            "Pitch and partials",
            "Marimba notes that imitate it",
            "Its modes",
        )
        for axes, title in zip(grid.flat, titles, strict=True):
            log_frequency_axis(axes, 100, 7000)
            axes.set(title=title, xlabel="seconds")
            axes.label_outer()


def make_demo(folder: Path) -> tuple[Array, list[tuple[float, str]]]:
    """Writes phrase.wav, demo.wav and demo.png. Returns the demo's audio, and when each part of it starts."""
    phrase = demo_phrase(RATE)
    player = OfflinePlayer(plan_preset("full-rig"), RATE, [*_PARTS, *_FINDINGS])
    together = player.process(np.pad(phrase, (0, round(_RING_OUT_SECONDS * RATE))))
    heard = {name: player.read(name) for name in (*_PARTS, *_FINDINGS)}
    for name in _FINDINGS:
        heard[name]["time"] -= player.graph.taps[name].latency
    fade = np.minimum(np.arange(len(together))[::-1, None] / (0.3 * RATE), 1)
    audio = np.concatenate([fade * as_stereo(part) for part in (*(heard[name] for name in _PARTS), together)])
    audio = (audio * min(1, 0.9 / np.abs(audio).max())).astype(np.float32)
    with staged_folder(folder) as draft:
        write_audio(draft / "phrase.wav", phrase, RATE)
        write_audio(draft / "demo.wav", audio, RATE)
        _draw(draft / "demo.png", heard)
    titles = [*_PARTS.values(), "all three, as full-rig mixes them"]
    return audio, [(index * len(together) / RATE, title) for index, title in enumerate(titles)]


def play(audio: Array) -> None:
    """On the default output, at its own rate."""
    import soxr

    library = portaudio()
    try:
        output = library.query_devices(kind="output")
        rate = output["default_samplerate"]
        library.play(
            soxr.resample(audio, RATE, rate)[:, : output["max_output_channels"]], rate, blocking=True
        )
    except (library.PortAudioError, ValueError):
        raise RtdecompError("there is no audio output") from None
    finally:
        library.stop()
