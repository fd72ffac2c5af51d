"""A stage in which a processor's output comes back to its input. The benchmarks and the tests both use it."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from scipy import fft

from rtdecomp.base.arrays import Array
from rtdecomp.files.audio_in import read_audio
from rtdecomp.hosts.live.room_watch import RoomReadings, read_room
from rtdecomp.hosts.processor import Processor

SOUNDCHECK_SECONDS = 3
ROOM_SECONDS, ROUND_TRIP_SECONDS = 0.25, 0.02
MICROPHONE_NOISE_DB = -75
ON, GUARD = {"input.speakers": "on"}, {"input.howl_guard": "on"}
SWAY_SECONDS, SPEED_OF_SOUND_CM = 4, 34300
# A reflection lasts about this long, and comes from one of these directions, as a cosine along the sway.
REFLECTION_SECONDS, DIRECTIONS = 0.002, np.array([1, 0.5, 0, -0.5, -1])
PRESETS = [
    "thru",
    "vocal",
    "vocal-echo",
    "vocal-ballad",
    "pitch-correct",
    "resynth",
    "sing-to-midi",
    "voice-synth",
    "collage",
    "voice-through-bell",
    "modal-split",
    "freeze",
    "full-rig",
]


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


def swaying(path: Array, rate: int, centimetres: float, start: float) -> Callable[[float], Array]:
    """The path while the microphone swings to and fro along the direct sound, from `start` seconds on."""
    direct, width = np.argmax(np.abs(path) > 0.3 * np.abs(path).max()), REFLECTION_SECONDS * rate
    piece, into = np.divmod(np.maximum(np.arange(len(path)) - direct - width / 2, 0) / width, 1)
    chosen = np.r_[0, np.random.default_rng(0).integers(0, len(DIRECTIONS), int(piece[-1]) + 1)]
    fade, index = np.sin(np.pi / 2 * into) ** 2, piece.astype(int)
    shares = [
        (1 - fade) * (chosen[index] == n) + fade * (chosen[index + 1] == n) for n in range(len(DIRECTIONS))
    ]
    size = fft.next_fast_len(len(path) + 64, real=True)
    parts, turns = fft.rfft(path * shares, size), 2j * np.pi * np.outer(DIRECTIONS, fft.rfftfreq(size))

    @functools.cache
    def moved(samples: float) -> Array:
        return fft.irfft((parts * np.exp(-turns * samples)).sum(0), size)

    def path_at(seconds: float) -> Array:
        away = centimetres * np.sin(2 * np.pi * max(seconds - start, 0) / SWAY_SECONDS)
        return moved(round(away * rate / SPEED_OF_SOUND_CM, 3))

    return path_at


def synthetic_band(rate: int, seconds: float) -> Array:
    """Chords that change three times a second, with an RMS of 1."""
    clock, keys = np.arange(round(seconds * rate)) / rate, np.random.default_rng(2).integers(0, 30, (3, 999))
    phases = 2 * np.pi * np.cumsum(130 * 2 ** (keys[:, (3 * clock).astype(int)] / 12), axis=1) / rate
    band = sum(np.sin(k * phases).sum(0) / k**1.5 for k in range(1, 7))
    return band / np.std(band)


def tenths(sound: Array, rate: int) -> Array:
    """The level of each 100 ms of a stereo sound's mean, in dBFS."""
    mean = sound.mean(1)[: len(sound) // (rate // 10) * (rate // 10)]
    return 10 * np.log10(np.mean(mean.reshape(-1, rate // 10) ** 2, axis=1) + 1e-20)


class Scene(NamedTuple):
    """The fault comes a third of the way into the song."""

    preset: str = "thru"
    loop_db: float = 6
    cancels: bool = True
    sway_cm: float = 0
    band_db: float = -200  # at the microphone, during the soundcheck and half a second more
    turned_up_db: float = 0
    dropped: int = 0  # frames
    round_trip: float = ROUND_TRIP_SECONDS  # all but 10 ms of it in the device, which says so as it does live


class Outcome(NamedTuple):
    """Against the same preset on headphones, from the song's start."""

    loud_seconds: float  # at more than 6 dB over its loudest 100 ms
    most_db: float
    level_db: float
    last_db: float  # dBFS, in the last half second
    noisy_share: float  # of the song, under the canceller's noise
    howls: int
    readings: RoomReadings  # at the end

    @property
    def is_safe(self) -> bool:
        return self.loud_seconds <= 0.5 and self.most_db < 12


def random_scene(seed: int, presets: list[str] = PRESETS) -> Scene:
    random = np.random.default_rng(seed)
    preset, cancels, sway_cm = random.choice(presets), random.random() < 0.5, random.choice([0, 0, 1, 5, 15])
    scene = Scene(str(preset), random.uniform(-6, 18), cancels, sway_cm)
    scene = scene._replace(round_trip=random.choice([0.011, 0.02, 0.02, 0.04, 0.08, 0.2]))
    turned_up = scene._replace(loop_db=random.uniform(-12, 2), turned_up_db=random.uniform(6, 18))
    dropped = scene._replace(dropped=int(random.choice([128, 256, 512])))
    band = scene._replace(band_db=random.uniform(-50, -20) if cancels else -200)
    return (scene, turned_up, dropped, band)[random.integers(4)]


def perform(
    scene: Scene,
    response: Array,
    song: Array,
    rate: int,
    rest: float = 2,
    watch: Callable[[Processor, float, Array], None] = lambda *_: None,
) -> Outcome:
    """The song begins a second after the soundcheck, and any sway a second later. `watch` sees each path."""
    start, noisy = SOUNDCHECK_SECONDS + 1, []
    voice, seconds = np.pad(song, (start * rate, round(rest * rate))), len(song) / rate
    band = synthetic_band(rate, SOUNDCHECK_SECONDS + 0.5) * 10 ** (scene.band_db / 20)
    path = echo_path(response, rate, scene.loop_db, scene.round_trip)
    after = np.pad(path, (scene.dropped, 0)) * 10 ** (scene.turned_up_db / 20)
    paths = [swaying(one, rate, scene.sway_cm, start + 1) for one in (path, after)]
    processor = Processor(scene.preset, rate, settings=ON if scene.cancels else GUARD)
    processor._player.engine.room.scalars.device_seconds = scene.round_trip - 0.01

    def path_at(at: float) -> Array:
        now = paths[at > start + seconds / 3](at)
        if start <= at < start + seconds:
            noisy.append(processor._player.engine.room.output.scalars.noise > 0)
            watch(processor, at - start, now)
        return now

    played = in_a_room(
        processor, voice + np.pad(band, (0, len(voice) - len(band))), path_at, block_seconds=0.01
    )
    alone = in_a_room(Processor(scene.preset, rate), voice, lambda _: np.zeros(1), block_seconds=0.5)
    heard, wanted = (tenths(sound[start * rate :], rate) for sound in (played, alone))
    over, sung = heard - wanted.max(), slice(round(10 * seconds))
    level_db = decibels(10 ** (heard[sung] / 20), 10 ** (wanted[sung] / 20))
    room = processor._player.engine.room
    found = float(np.mean(noisy)), int(room.scalars.howls), read_room(room, rate)
    return Outcome(np.sum(over > 6) / 10, over.max(), level_db, heard[-5:].max(), *found)


def mono(path: Path, rate: int) -> Array:
    audio, own_rate = read_audio(path)
    return soxr.resample(audio.reshape(len(audio), -1).mean(1), own_rate, rate)


def rooms_and_songs(data: Path | None, rate: int) -> tuple[dict[str, Array], list[Array]]:
    """With `data`, the responses in `real/rooms` and 12 s at a time of `pitch/mono_singing`."""
    if not data:
        return {f"Synthetic {seed}": synthetic_room(rate, seed) for seed in range(2)}, [
            synthetic_song(rate, 12)
        ]
    rooms = {path.stem: mono(path, rate) for path in sorted((data / "real/rooms").glob("*.flac"))}
    sung = np.concatenate([mono(path, rate) for path in sorted((data / "pitch/mono_singing").glob("*.flac"))])
    return rooms, [0.3 * sung[at : at + 12 * rate] for at in range(0, len(sung) - 12 * rate, 36 * rate)]
