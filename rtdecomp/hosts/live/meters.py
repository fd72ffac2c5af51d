"""What a performer is shown: levels, load, and the latest from every port that is not audio."""

import time
from dataclasses import dataclass, field

import numpy as np

from rtdecomp.base.arrays import Array, without_faults
from rtdecomp.base.music import hz_to_key, note_name
from rtdecomp.devices.microphone_permission import silence_advice
from rtdecomp.engine.callback import dropouts
from rtdecomp.engine.graph import Tap
from rtdecomp.engine.node import Kind
from rtdecomp.engine.rings import DROPPED
from rtdecomp.errors import Report
from rtdecomp.hosts.live.engine_link import EngineLink
from rtdecomp.hosts.live.room_watch import RoomReadings, RoomWatch
from rtdecomp.hosts.polarity import PolarityWatch
from rtdecomp.hosts.tap_files import table_rows

_FULL_SCALE = 0.999
_CLIP_LIGHT_SECONDS = 1.5
_SILENT_INPUT_SECONDS = 3
_MOST_ROWS = 256
# The load is averaged over about five readings, so that it can be read.
_LOAD_SMOOTHING = 0.2


@dataclass(frozen=True)
class Readings:
    """Peaks are linear, since the last readings. `load` is the share of real time that the callback took."""

    input_peak: float = 0.0
    output_peak: float = 0.0
    input_clips: bool = False
    output_limits: bool = False
    load: float = 0.0
    dropouts: int = 0
    note: str = ""
    room: RoomReadings | None = None
    controls: dict[str, float] = field(default_factory=dict)
    rows: dict[str, list[tuple[object, ...]]] = field(default_factory=dict)


def _latest_rows(tap: Tap, rows: Array) -> list[tuple[object, ...]]:
    """Rows that begin with an index make up a table, of which only the newest matters."""
    if tap.columns[0] == "index" and len(starts := np.flatnonzero(rows["number"] == 0)):
        rows = rows[starts[-1] :]
    cells = table_rows(tap, rows[-_MOST_ROWS:])
    return [tuple(float(cell) if isinstance(cell, np.floating) else cell for cell in row) for row in cells]


class Meter:
    """Takes readings from the engine, and reports what they show to be wrong."""

    def __init__(self, link: EngineLink, report: Report) -> None:
        self._link, self._report = link, report
        self._busy = self._clock = self._zeros = self._lost = self._resets = self._clipped = 0
        self._room = RoomWatch(link.engine.room, link.rate, report)
        self._polarity = PolarityWatch(link.rate, lambda text: report(text[0].upper() + text[1:]))
        self._load = 0.0
        self._lit_until = [0.0, 0.0]
        self._controls: dict[str, float] = {}

    def read(self, frames: Array) -> Readings:
        scalars, instance = self._link.engine.scalars, self._link.instance
        peaks = np.abs(without_faults(frames)).max(axis=0, initial=0).reshape(2, 2).max(axis=1).tolist()
        trim = instance.values.get("input.trim", 1.0)
        ceiling = instance.plan.nodes["output"].settings["ceiling"]
        # With the loudspeakers cancelled, only the engine has seen the microphone itself.
        before, self._clipped = self._clipped, int(self._link.engine.room.scalars.clipped)
        input_share = 1.0 if self._clipped > before else peaks[0] * max(trim, 1)
        for side, share in enumerate((input_share, peaks[1] / ceiling)):
            if share >= _FULL_SCALE:
                self._lit_until[side] = time.monotonic() + _CLIP_LIGHT_SECONDS
        if (played := int(scalars.clock) - self._clock) > 0:
            load = (int(scalars.busy) - self._busy) / (played * float(scalars.sample_period))
            self._load += _LOAD_SMOOTHING * (load - self._load)
            self._busy, self._clock = int(scalars.busy), self._clock + played
        room = self._room.read()
        self._watch(0 if room["speakers"] == "soundcheck" else len(frames), peaks[0])
        if instance.plan.hears_mean:
            self._polarity.hear(frames[:, :2])

        controls, rows = {}, {}
        for name, tap in instance.graph.taps.items():
            if tap.kind == Kind.CONTROL:
                given = tap.read()
                controls[name] = float(given[-1, 0]) if len(given) else self._controls.get(name, 0.0)
            elif tap.kind == Kind.ROWS and len(given := tap.read()):
                rows[name] = _latest_rows(tap, given)
        self._controls = controls
        pitch = next((name for name, node in instance.plan.nodes.items() if node.type_name == "pitch"), "")
        frequency = controls.get(f"{pitch}.frequency", 0) * (controls.get(f"{pitch}.gate", 0) > 0.5)
        clips, limits = (time.monotonic() < until for until in self._lit_until)
        note = note_name(hz_to_key(frequency)) if frequency > 0 else ""
        gaps = dropouts(self._link.engine)
        return Readings(
            peaks[0] * trim, peaks[1], clips, limits, self._load, gaps, note, room, controls, rows
        )

    def _watch(self, frames: int, input_peak: float) -> None:
        link = self._link
        before, self._zeros = self._zeros, 0 if input_peak else self._zeros + frames
        if before < _SILENT_INPUT_SECONDS * link.rate <= self._zeros and not len(link.engine.loop):
            self._report(f"The input has been exactly zero for 3 s. {silence_advice()}")
        if (lost := int(link.engine.monitor.cursors[DROPPED])) > self._lost:
            self._report(
                f"The computer stalled, and any recording lacks {(lost - self._lost) / link.rate:.1f} s."
            )
            self._lost = lost
        before, self._resets = self._resets, int(link.instance.graph.program.steps["resets"].sum())
        if self._resets > before:
            nodes = [node for node, resets in link.instance.graph.per_node("resets").items() if resets]
            self._report(f"The node {nodes[0] if nodes else ''} blew up, and was reset.")
