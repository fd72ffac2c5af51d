"""What the performer is shown and told about the loudspeakers."""

import math
from typing import TypedDict

from rtdecomp.dsp.feedback.canceller import STAGES
from rtdecomp.engine.room import Room
from rtdecomp.errors import Report


class RoomReadings(TypedDict):
    """`margin_db` is how much louder the plain voice could be played, by the canceller's own estimate."""

    speakers: str  # one of the canceller's stages
    round_trip_ms: float | None
    margin_db: float | None
    duck_db: float


def read_room(room: Room, rate: int) -> RoomReadings:
    scalars = room.canceller.scalars
    stage = STAGES[scalars.stage]
    is_measured = stage not in ("off", "soundcheck")
    duck_db = float(room.scalars.howl_duck_db + (scalars.duck_db if is_measured else 0))
    return RoomReadings(
        speakers=stage,
        round_trip_ms=round(1000 * float(scalars.round_trip) / rate, 1)
        if is_measured and scalars.round_trip
        else None,
        margin_db=round(float(scalars.margin_db) + duck_db, 1) if stage in ("locked", "learning") else None,
        duck_db=math.ceil(duck_db),
    )


def _measurement(readings: RoomReadings) -> str:
    if readings["round_trip_ms"] is None:
        return "the microphone does not hear the loudspeakers."
    round_trip, margin = readings["round_trip_ms"], readings["margin_db"]
    return f"the round trip is {round_trip:.1f} ms, and the margin {margin:.0f} dB."


class RoomWatch:
    def __init__(self, room: Room, rate: int, report: Report) -> None:
        self._room, self._rate, self._report = room, rate, report
        self._stage, self._losses, self._howls = "off", 0, 0

    def read(self) -> RoomReadings:
        readings = read_room(self._room, self._rate)
        stage, losses = readings["speakers"], int(self._room.canceller.scalars.losses)
        howls = int(self._room.scalars.howls)
        if stage == "soundcheck" != self._stage:
            self._report("Soundcheck: 3 s of soft noise. Keep quiet, with the microphone in its place.")
        if losses > self._losses:
            self._report(
                "The echo has changed or is too loud, so the output is turned down, with a little noise, "
                "while the room is learnt again. A pause in the singing speeds that up."
            )
        elif stage == "locked" != self._stage:
            done = "The room is learnt" if self._stage in ("searching", "learning") else "Soundcheck done"
            self._report(f"{done}: {_measurement(readings)}")
        if howls > self._howls:
            self._report(
                f"Howl! The output is turned down by {readings['duck_db']:.0f} dB. Turn the loudspeakers "
                "down, or switch on input.speakers to cancel them."
            )
        self._stage = stage if losses == self._losses else "searching"
        self._losses, self._howls = losses, howls
        return readings
