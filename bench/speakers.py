"""Closed loops through rooms: the added stable gain, the recovery, the howl guard, and what they all cost.

With --data, the rooms are the impulse responses in `real/rooms`, and the voice is `pitch/mono_singing`.
Without it, both are synthetic. The tests use the loop too.
"""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soxr
from scipy import fft, signal

from bench.kit import table
from rtdecomp.base.arrays import Array
from rtdecomp.files.audio_in import read_audio
from rtdecomp.files.preset import parse_preset
from rtdecomp.hosts.live.room_watch import read_room
from rtdecomp.hosts.processor import Processor
from rtdecomp.player.instance import PresetLike

RATE = 48000
SOUNDCHECK_SECONDS = 3
ROOM_SECONDS, ROUND_TRIP_SECONDS = 0.25, 0.02
MICROPHONE_NOISE_DB = -75
# A loop counts as stable while what it adds to the voice stays this far under the voice.
STABLE_ERROR_DB = -6
HIGHER_LOOPS_DB = (12, 15, 18, 21, 24)
ON = {"input.speakers": "on"}


def decibels(sound: Array, reference: Array) -> float:
    return float(10 * np.log10((np.sum(np.square(sound)) + 1e-30) / np.sum(np.square(reference))))


def echo_path(response: Array, rate: int, loop_db: float, round_trip: float = ROUND_TRIP_SECONDS) -> Array:
    """A quarter of a second of a room, with `loop_db` of gain at its strongest frequency."""
    response = response[np.argmax(np.abs(response) > 0.3 * np.abs(response).max()) :]
    response = response[: round(ROOM_SECONDS * rate)]
    response = np.pad(response * np.linspace(1, 0, len(response)), (round(round_trip * rate), 0))
    return response * 10 ** (loop_db / 20) / np.abs(np.fft.rfft(response, 1 << 17)).max()


def synthetic_room(rate: int, seed: int = 0) -> Array:
    """A direct sound and decaying noise, with the top octave's upper half missing, as from a loudspeaker."""
    frames = round(ROOM_SECONDS * rate * 0.75)
    response = np.random.default_rng(seed).normal(0, 0.06, frames) * np.exp(-6 * np.arange(frames) / frames)
    response[0] = 1
    return soxr.resample(np.pad(response, (100, 0)), 3, 4)


def synthetic_song(rate: int, seconds: float) -> Array:
    """Notes of half a second with vibrato, and a breath after every fourth."""
    clock = np.arange(round(seconds * rate)) / rate
    note = (clock / 0.5).astype(int)
    keys = np.random.default_rng(1).integers(0, 12, note.max() + 1)[note]
    phase = 2 * np.pi * np.cumsum(196 * 2 ** (keys / 12) * (1 + 0.01 * np.sin(35 * clock))) / rate
    envelope = np.minimum(8 * np.sin(np.pi * (clock % 0.5) / 0.5), 1) * (note % 5 != 4)
    return envelope * sum(0.06 / k**1.5 * np.sin(k * phase) for k in range(1, 10))


def in_a_room(
    processor: Processor,
    voice: Array,
    path_at: Callable[[float], Array],
    loudspeaker: Callable[[Array], Array] = lambda played: played,
    block_seconds: float = ROUND_TRIP_SECONDS,
) -> Array:
    """The stereo output. `path_at(seconds)` is one response for the mean, or (taps, 2) for the two sides."""
    block, last, spectrum = round(block_seconds * processor.rate), None, np.zeros(0)
    noise = np.random.default_rng(0).normal(0, 10 ** (MICROPHONE_NOISE_DB / 20), len(voice))
    microphone, played = np.pad(voice + noise, (0, processor.rate)), []
    for at in range(0, len(voice), block):
        played.append(processor.process(np.clip(microphone[at : min(at + block, len(voice))], -1, 1)))
        path, sound = path_at(at / processor.rate), loudspeaker(played[-1])
        size = fft.next_fast_len(len(path) + block, real=True)
        if path is not last:
            last, spectrum = path, fft.rfft(path.reshape(len(path), -1).astype(np.float32), size, axis=0)
        sound = sound.mean(1, keepdims=True) if path.ndim == 1 else sound
        microphone[at : at + size] += fft.irfft((fft.rfft(sound, size, axis=0) * spectrum).sum(1), size)
    return np.concatenate(played)


def after_soundcheck(song: Array, rate: int, rest: float = 0) -> Array:
    return np.pad(song, (SOUNDCHECK_SECONDS * rate, round(rest * rate)))


def _still(response: Array, song: Array, loop_db: float) -> tuple[float, Processor]:
    """What the loop adds to the voice, in dB, or infinity if the canceller had to duck."""
    processor, path = Processor("thru", RATE, settings=ON), echo_path(response, RATE, loop_db)
    played = in_a_room(processor, after_soundcheck(song, RATE), lambda _: path)[-len(song) :, 0]
    has_ducked = processor._player.engine.room.canceller.scalars.losses > 0
    return np.inf if has_ducked else decibels(played - song, song), processor


def _stable_gain(name: str, response: Array, song: Array) -> list[object]:
    error, processor = _still(response, song, 6)
    readings, stable = read_room(processor._player.engine.room, RATE), 6 if error < STABLE_ERROR_DB else 0
    for loop_db in HIGHER_LOOPS_DB if stable else ():
        if _still(response, song, loop_db)[0] >= STABLE_ERROR_DB:
            break
        stable = loop_db
    return [name, stable, error, readings["round_trip_ms"], readings["margin_db"]]


def _recovery(name: str, before: Array, after: Array, song: Array) -> list[object]:
    processor, stages = Processor("thru", RATE, settings=ON), []

    def path_at(seconds: float) -> Array:
        if seconds < SOUNDCHECK_SECONDS + 1:
            return before
        stages.append(read_room(processor._player.engine.room, RATE)["speakers"] != "locked")
        return after

    played = in_a_room(processor, after_soundcheck(song, RATE), path_at)[-2 * RATE :, 0]
    noticed = np.argmax(stages) * ROUND_TRIP_SECONDS if any(stages) else "never"
    return [name, noticed, sum(stages) * ROUND_TRIP_SECONDS, decibels(played, song[-2 * RATE :])]


def _share_of_a_core(preset: PresetLike, audio: Array, settings: dict[str, str] | None = None) -> float:
    """In percent, after the soundcheck's time: the best of three."""
    shares = []
    for _ in range(3):
        processor = Processor(preset, RATE, settings=settings, block=128)
        soundcheck, song = np.split(audio, [SOUNDCHECK_SECONDS * RATE])
        processor.process(soundcheck)
        start = time.thread_time()
        processor.process(song)
        shares.append(100 * (time.thread_time() - start) * RATE / len(song))
    return min(shares)


def _costs(song: Array, path: Array) -> Iterator[list[object]]:
    voice = after_soundcheck(song, RATE)
    base = _share_of_a_core("thru", voice)
    yield ["The howl guard", _share_of_a_core("thru", voice, {"input.howl_guard": "on"}) - base]
    for label, preset in (("mono", "thru"), ("stereo", "vocal")):
        played = in_a_room(Processor(preset, RATE, settings=ON), voice, lambda _: path)
        heard = voice + signal.fftconvolve(played.mean(1), path)[: len(voice)]
        cost = _share_of_a_core(preset, heard, ON) - _share_of_a_core(preset, voice)
        yield [f"The canceller and the guard, playing {label}", cost]
    every_band = {f"n.{band}_gain": "3" for band in ("low", "bell1", "bell2", "high")}
    for node, settings in (("filter", every_band), ("compressor", {}), ("reverb", {}), ("delay", {})):
        alone = parse_preset(f'version = 1\noutput = "n"\nnodes.n = {{ type = "{node}", input = "input" }}')
        yield [f"`{node}`", _share_of_a_core(alone, voice, settings) - base]


def _mono(path: Path) -> Array:
    audio, rate = read_audio(path)
    return soxr.resample(audio.reshape(len(audio), -1).mean(1), rate, RATE)


def run(data: Path | None) -> None:
    rooms = {f"Synthetic {seed}": synthetic_room(RATE, seed) for seed in range(2)}
    song = synthetic_song(RATE, 12)
    if data:
        rooms = {path.stem: _mono(path) for path in sorted((data / "real/rooms").glob("*.flac"))}
        clips = sorted((data / "pitch/mono_singing").glob("*.flac"))[:4]
        song = 0.3 * np.concatenate([_mono(clip) for clip in clips])[: 12 * RATE]
    header = ["Room", "Added stable gain, dB", "Left at +6 dB, dB", "Round trip, ms", "Margin shown, dB"]
    table("Stable gain", header, (_stable_gain(name, room, song) for name, room in rooms.items()))

    first, second = (echo_path(room, RATE, 6) for room in list(rooms.values())[-2:])
    changes = {
        "A dropout of 256 samples": np.pad(first, (256, 0)),
        "6 dB louder": 2 * first,
        "Another room": second,
    }
    header = ["Change", "Ducked after, s", "Noise for, s", "Level 9 s later, dB"]
    table(
        "A change at a stroke", header, (_recovery(name, first, path, song) for name, path in changes.items())
    )
    table("Cost", ["Part", "% of a core"], _costs(song, first / 4))
