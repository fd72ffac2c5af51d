"""The howl guard: how loud feedback gets on random stages, and what it does to a performer on headphones.

With --data, the rooms are measured ones and the sounds are real. Without it, both are synthetic.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.kit import table
from bench.rooms import GUARD, Outcome, mono, perform, random_scene, rooms_and_songs, tenths
from rtdecomp.base.arrays import Array
from rtdecomp.hosts.processor import Processor

RATE = 48000
SCENES = 150
# A song's loudest 100 ms, in dBFS: a soft voice, which leaves a howl room to be louder.
SONG_DB = -25
PERFORMERS = {
    "Singers": ("pitch/mono_singing", "real/sung_notes"),
    "Speech": ("pitch/mono_speech",),
    "Guitars and pianos": ("real/guitar_notes", "real/piano_notes"),
    "Other instruments": ("pitch/mono_instruments",),
    "Drums and objects": ("real/hits", "real/objects"),
}
CLIPS, CLIP_SECONDS, PEAK, ROOM_NOISE_DB = 20, 20, 0.5, -70


def _stages(name: str, outcomes: list[Outcome]) -> list[object]:
    breaches = sum(not outcome.is_safe for outcome in outcomes)
    loud, most = max(one.loud_seconds for one in outcomes), max(one.most_db for one in outcomes)
    return [name, len(outcomes), breaches, float(loud), float(most)]


def _gains(sound: Array) -> tuple[Array, int]:
    """What the guard lets through of each 10 ms, after a second of quiet, and the howls that it found."""
    processor = Processor("thru", RATE, settings=GUARD)
    sound = np.pad(PEAK * sound / np.abs(sound).max(), (RATE, -len(sound) % (RATE // 100)))
    sound += np.random.default_rng(0).normal(0, 10 ** (ROOM_NOISE_DB / 20), len(sound))
    played, wanted = (
        np.reshape(one, (-1, RATE // 100)).std(1) for one in (processor.process(sound)[:, 0], sound)
    )
    return 20 * np.log10(played / wanted + 1e-9)[100:], int(processor._player.engine.room.scalars.howls)


def _performers(data: Path | None, songs: list[Array]) -> Iterator[list[object]]:
    for name, folders in PERFORMERS.items() if data else [("Synthetic", ())]:
        paths = [
            path for folder in folders for path in sorted(Path(data or "", folder).rglob("*.flac"))[:CLIPS]
        ]
        found = [
            _gains(sound[: CLIP_SECONDS * RATE]) for sound in [mono(path, RATE) for path in paths] or songs
        ]
        gains = np.concatenate([gain for gain, _ in found])
        shares = (100 * np.mean(gains < -least) for least in (0.25, 4))
        yield [name, len(found), len(gains) / 100, *shares, sum(howls for _, howls in found)]


def run(data: Path | None) -> None:
    rooms, songs = rooms_and_songs(data, RATE)
    header = ["Sound", "Clips", "Seconds", "Turned down at all, %", "By over 4 dB, %", "Howls found"]
    table("On headphones", header, _performers(data, songs))
    responses = list(rooms.values())
    outcomes: dict[bool, list[Outcome]] = {True: [], False: []}
    for seed in range(SCENES):
        scene = random_scene(seed)
        song = songs[seed % len(songs)]
        song = song * 10 ** ((SONG_DB - tenths(song[:, None], RATE).max()) / 20)
        outcomes[scene.cancels].append(perform(scene, responses[seed % len(responses)], song, RATE))
    header = ["`speakers`", "Scenes", "Breaches", "Longest over +6 dB, s", "Loudest, dB"]
    table("Random stages", header, [_stages("On", outcomes[True]), _stages("Off", outcomes[False])])
