"""What the performer is shown and told about the loudspeakers."""

import math
from typing import TypedDict

from rtdecomp.dsp.feedback.canceller import STAGES
from rtdecomp.engine.room import Room
from rtdecomp.errors import Report


class RoomReadings(TypedDict):
    """`margin_db` is how much louder the output could be played before it rings, as it is turned down now."""

    speakers: str  # one of the canceller's stages
    round_trip_ms: float | None
    margin_db: float | None
    duck_db: float
    treble_db: float  # the deepest cut


def read_room(room: Room, rate: int) -> RoomReadings:
    scalars, margin, howl_db = room.canceller.scalars, room.canceller.margin, float(room.scalars.howl_duck_db)
    stage = STAGES[scalars.stage]
    if stage in ("off", "soundcheck"):
        return RoomReadings(
            speakers=stage, round_trip_ms=None, margin_db=None, duck_db=math.ceil(howl_db), treble_db=0
        )
    return RoomReadings(
        speakers=stage,
        round_trip_ms=round(1000 * float(scalars.round_trip) / rate, 1) if scalars.round_trip else None,
        margin_db=round(float(margin.scalars.margin_db) + howl_db, 1),
        duck_db=math.ceil(howl_db + margin.scalars.duck_db),
        treble_db=round(margin.treble.scalars.deepest_db),
    )


def _measurement(readings: RoomReadings) -> str:
    round_trip, margin, duck = readings["round_trip_ms"], readings["margin_db"], readings["duck_db"]
    held = f" The output stays {duck:.0f} dB down, as no more has been shown to be safe." if duck else ""
    if round_trip is None:
        return f"the microphone does not hear the loudspeakers.{held}"
    return f"the round trip is {round_trip:.1f} ms, and the margin {margin:.0f} dB.{held}"


class RoomWatch:
    def __init__(self, room: Room, rate: int, report: Report) -> None:
        self._room, self._rate, self._report = room, rate, report
        self._stage, self._losses, self._howls = "off", 0, 0

    def _tell_stage(self, readings: RoomReadings, is_lost: bool) -> None:
        stage, before = readings["speakers"], self._stage
        if stage == "soundcheck" != before:
            self._report("Soundcheck: 3 s of soft noise. Keep quiet, with the microphone in its place.")
        elif is_lost:
            self._report(
                "Too much of the echo gets through, so the room is learnt again, with 3 s of soft noise. "
                "A pause in the singing helps."
            )
        elif stage == "learning" and before in ("off", "soundcheck"):
            self._report(
                "The room was too loud for the soundcheck, so the noise goes on for a moment. For the most "
                "gain, switch input.speakers off and on again when it is quiet."
            )
        elif stage == "locked" and before not in ("locked", "searching"):
            done = "The room is learnt" if before == "learning" else "Soundcheck done"
            self._report(f"{done}: {_measurement(readings)}")

    def read(self) -> RoomReadings:
        readings = read_room(self._room, self._rate)
        losses, howls = int(self._room.canceller.scalars.losses), int(self._room.scalars.howls)
        self._tell_stage(readings, losses > self._losses)
        if howls > self._howls:
            cure = ", or switch on input.speakers to cancel them" if readings["speakers"] == "off" else ""
            self._report(
                f"Howl! The output is turned down by {readings['duck_db']:.0f} dB. "
                f"Turn the loudspeakers down{cure}."
            )
        self._stage = readings["speakers"] if losses == self._losses else "learning"
        self._losses, self._howls = losses, howls
        return readings
