"""The canceller in closed loops: the added stable gain, the margin that it shows, its recovery, and its cost.

With --data, the rooms are measured ones and the voice is real. Without it, both are synthetic.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import fft, signal

from bench.kit import table
from bench.rooms import (
    ON,
    ROUND_TRIP_SECONDS,
    SOUNDCHECK_SECONDS,
    Scene,
    after_soundcheck,
    decibels,
    echo_path,
    in_a_room,
    perform,
    rooms_and_songs,
)
from rtdecomp.base.arrays import Array
from rtdecomp.files.preset import parse_preset
from rtdecomp.hosts.live.room_watch import read_room
from rtdecomp.hosts.processor import Processor
from rtdecomp.player.instance import PresetLike

RATE = 48000
# A still loop counts as stable while what it adds to the voice stays this far under the voice.
STABLE_ERROR_DB = -6
HIGHER_LOOPS_DB = (12, 15, 18, 21, 24)
# A moving one does while no howl is found, and its level and its peaks stay this near those on headphones.
MOVING_LEVEL_DB = 3
# Each sway, in centimetres, with the loop gain that it is meant to bear.
SWAYS = {1: 12, 5: 6, 15: 3}
WIDEST_MARGIN_DB = 20


def true_margin(processor: Processor, path: Array) -> float:
    """By how much `thru` could be turned up before the loop's gain reached 1, were all to stay as it is."""
    room, size = processor._player.engine.room, 1 << 16
    own, turns = room.canceller.path, 2j * np.pi * fft.rfftfreq(size)
    taps = fft.irfft((own.weights[0, :, 0] + 1j * own.weights[0, :, 1]) * own.trust)[:, : len(own.echo)]
    subtracted = fft.rfft(taps.ravel(), size) * np.exp(-turns * room.canceller.reference.scalars.delay)
    loop = (fft.rfft(path, size) - subtracted) * fft.rfft(room.canceller.margin.treble.taps[0], size)
    return -20 * float(np.log10(np.abs(loop).max() * room.output.scalars.gain + 1e-9))


def margins(scene: Scene, response: Array, song: Array, rate: int) -> tuple[Array, Array]:
    """For each 2 s of the song after the first, the least margin that was shown, and the least true one."""
    shown, true = [], []

    def watch(processor: Processor, seconds: float, path: Array) -> None:
        if (
            round(100 * seconds) % 20 == 0
            and seconds >= 2
            and not processor._player.engine.room.guard.scalars.dip_db
        ):
            shown.append(read_room(processor._player.engine.room, rate)["margin_db"])
            true.append(min(true_margin(processor, path), WIDEST_MARGIN_DB))

    perform(scene, response, song, rate, 0, watch)
    shown_least, true_least = (
        np.reshape(one[: len(true) // 10 * 10], (-1, 10)).min(1) for one in (shown, true)
    )
    return shown_least, true_least


def _still(response: Array, song: Array, loop_db: float) -> float:
    """What the loop adds to the voice, in dB, or infinity if the room was lost."""
    processor, path = Processor("thru", RATE, settings=ON), echo_path(response, RATE, loop_db)
    played = in_a_room(processor, after_soundcheck(song, RATE), lambda _: path)[-len(song) :, 0]
    room = processor._player.engine.room
    return np.inf if room.canceller.scalars.losses or room.scalars.howls else decibels(played - song, song)


def _stable_gain(name: str, response: Array, song: Array) -> list[object]:
    error = _still(response, song, 6)
    stable = 6 if error < STABLE_ERROR_DB else 0
    for loop_db in HIGHER_LOOPS_DB if stable else ():
        if _still(response, song, loop_db) >= STABLE_ERROR_DB:
            break
        stable = loop_db
    return [name, stable, error]


def _moving_gain(response: Array, song: Array, sway_cm: int) -> str:
    """It starts at the gain that is aimed for, and goes up or down from there."""

    def bears(loop_db: int) -> str:
        outcome = perform(Scene(loop_db=loop_db, sway_cm=sway_cm), response, song, RATE, 0)
        is_stable = max(abs(outcome.level_db), outcome.most_db) <= MOVING_LEVEL_DB and not outcome.howls
        treble_db = outcome.readings["treble_db"]
        return f"{loop_db} ({treble_db} dB, {100 * outcome.noisy_share:.0f}%)" if is_stable else ""

    loop_db = SWAYS[sway_cm]
    best = bears(loop_db)
    while best and loop_db < HIGHER_LOOPS_DB[-1] and (higher := bears(loop_db := loop_db + 3)):
        best = higher
    while not best and loop_db > -6:
        best = bears(loop_db := loop_db - 3)
    return best


def _margin_errors(name: str, scene: Scene, rooms: dict[str, Array], song: Array) -> list[object]:
    errors = np.concatenate([np.subtract(*margins(scene, room, song, RATE)) for room in rooms.values()])
    return [name, float(np.median(errors)), 100 * np.mean(np.abs(errors) <= 3), 100 * np.mean(errors > 3)]


def _recovery(name: str, before: Array, after: Array, song: Array) -> list[object]:
    processor, stages, ducks = Processor("thru", RATE, settings=ON), [], []

    def path_at(seconds: float) -> Array:
        if seconds < SOUNDCHECK_SECONDS + 1:
            return before
        readings = read_room(processor._player.engine.room, RATE)
        stages.append(readings["speakers"] != "locked")
        ducks.append(readings["duck_db"] > 0)
        return after

    played = in_a_room(processor, after_soundcheck(song, RATE), path_at)[-2 * RATE :, 0]
    noticed = np.argmax(ducks) * ROUND_TRIP_SECONDS if any(ducks) else "never"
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


def run(data: Path | None) -> None:
    rooms, (song, *_) = rooms_and_songs(data, RATE)
    header = ["Room", "Added stable gain, dB", "Left at +6 dB, dB"]
    table("A still room", header, (_stable_gain(name, room, song) for name, room in rooms.items()))
    rows = ([name, *(_moving_gain(room, song, sway) for sway in SWAYS)] for name, room in rooms.items())
    table("Stable gain in dB (treble cut, time under noise)", ["Room", *(f"{cm} cm" for cm in SWAYS)], rows)
    scenes = {
        "Still, +18 dB": Scene(loop_db=18),
        "A band in the soundcheck, 0 dB": Scene(loop_db=0, band_db=-30),
    }
    scenes |= {
        f"A sway of {cm} cm, +{gain} dB": Scene(loop_db=gain, sway_cm=cm) for cm, gain in SWAYS.items()
    }
    header = ["Scene", "Median error, dB", "Within 3 dB, %", "Over 3 dB too high, %"]
    table(
        "The margin shown",
        header,
        (_margin_errors(name, scene, rooms, song) for name, scene in scenes.items()),
    )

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
