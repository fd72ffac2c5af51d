"""The player on a sound card's clock: any thread may send it changes, and one collects what it gives back."""

import functools
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import soxr

from rtdecomp.base.arrays import Array, as_stereo
from rtdecomp.base.midi import ALL_NOTES_OFF, CHANNELS, CONTROL_CHANGE, pack_message
from rtdecomp.engine import events
from rtdecomp.engine.assembler import touch
from rtdecomp.engine.callback import Engine, callback, make_engine
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.rings import DROPPED, audio_clock, drain, free_slots, push
from rtdecomp.engine.room import LIVE
from rtdecomp.errors import Report, RtdecompError, warn
from rtdecomp.files.captures import Captured
from rtdecomp.files.preset import shipped_presets
from rtdecomp.hosts.performance_log import Entry
from rtdecomp.player.instance import Change, Instance, Kept
from rtdecomp.player.player import Player

# How long Python may be held up before a recording loses sound.
_MONITOR_SECONDS = 10
Loop = tuple[Array, int] | None
T = TypeVar("T")


class Collected(NamedTuple):
    frames: Array  # input left, input right, output left, output right
    applied: list[tuple[tuple[Any, ...], Entry]]  # each event that took effect, and for which preset
    first_frame: int = 0  # on the engine's clock


def watched_ports(plan: Plan) -> list[str]:
    """Everything but audio: what the status line, the panel, OSC and MIDI out are fed from."""
    return [
        f"{name}.{port}"
        for name, node in plan.nodes.items()
        for port in node.type.outputs
        if not node.type.kinds[port].is_audio and (name != "midi" or plan.midi_out == (name, port))
    ]


def in_first_writable(plan: Plan, write: Callable[[Path], T], folder: Path) -> T:
    """`write` is given a name to write beside: the user's own preset, else one in `folder` or anywhere."""
    preset = plan.preset
    own = [] if preset.path in shipped_presets().values() else [preset.folder]
    for place in (*own, folder, Path(tempfile.gettempdir())):
        with suppress(RtdecompError, OSError):
            return write(place / Path(preset.name).name)
    raise RtdecompError(f"no folder can take what is unsaved in {preset.title}")


class EngineLink(Player):
    """`loop` is sound, with its rate, to play in place of the input."""

    def __init__(self, plan: Plan, rate: int, loop: Loop = None, report: Report = warn) -> None:
        self._loop, self._report = loop, report
        super().__init__(plan, rate)
        # Nothing may be left to compile once sound has started.
        callback()
        audio_clock()

    def _new_instance(self, plan: Plan, rate: int) -> Instance:
        return Instance(plan, rate, watched_ports(plan), self._report)

    def _new_engine(self, rate: int) -> Engine:
        loop = as_stereo(soxr.resample(as_stereo(self._loop[0]), self._loop[1], rate)) if self._loop else None
        engine = make_engine(rate, monitor_frames=_MONITOR_SECONDS * rate, loop=loop)
        if loop is None:
            engine.room.scalars.host = LIVE
        touch(engine)
        return engine

    def _start(self, instance: Instance, captured: Mapping[str, Captured]) -> None:
        super()._start(instance, captured)
        # The preset that the journal has reached, and those that it has yet to.
        self.journalled, self._entries = Entry.of(instance, captured), deque[Entry]()
        self._last_time = self._collected = 0
        self._overflowed = False

    def _seconds(self) -> float:
        return time.perf_counter()

    def send(self, changes: Iterable[Change]) -> None:
        """One block from now: a constant delay is easier to play against than one that varies."""
        scalars = self.engine.scalars
        playing = (audio_clock() - scalars.epoch) / scalars.sample_period
        self._last_time = max(self._last_time, int(min(playing, scalars.clock) + scalars.block_frames))
        for change in changes:
            if not push(self.engine.inbox, change.at(self._last_time)):
                self._overflowed = True

    def _lose(self, holder: Instance | Kept, node: str, captured: Captured, reason: str) -> None:
        key, path = in_first_writable(
            holder.plan, functools.partial(holder.store, node, captured), Path.cwd()
        )
        self._report(
            f"What {node} captured cannot play on, as {reason}. It is safe in {path}, "
            f"which loads as {node}.{key}."
        )

    def enter(self, instance: Instance, captured: Mapping[str, Captured]) -> None:
        for tap in instance.graph.taps.values() if instance is not self.instance else ():
            tap.read()  # What a graph sent as it rang out is old news.
        self._entries.append(Entry.of(instance, captured))
        super().enter(instance, captured)

    def fade_out(self) -> None:
        """Before the stream stops, so that it does not stop on a click. The volume still reads as it did."""
        with self._lock:
            if (index := self.instance.graph.parameter_index.get("output.volume")) is not None:
                self.send([Change(events.SET, index, 0.0)])

    def mark(self) -> list[Change]:
        """Put a change of preset in the journal, for a log to begin at, though the preset stays the same.

        If nothing is lost by it, a new graph takes over, as in a replay. Returns what else a replay has to
        be told.
        """
        with self.changing:
            if not self.instance.may_hold_sound and not self.is_switching:
                self.switch(self.prepare(self.plan), self.plan, is_edit=True)
                return []
            captured = self.instance.unsaved()
            with self._lock:
                self.enter(self.instance, captured)
                return self._held_keys()

    def collect(self) -> Collected:
        """Call often, from one thread. No frame comes before the events that shaped it."""
        frames, applied = drain(self.engine.monitor), []
        self._collected += len(frames)
        first = self._collected - len(frames) + int(self.engine.monitor.cursors[DROPPED])
        self.release_unused()
        with self._lock:
            for event in drain(self.engine.journal).tolist():
                # A full journal may have missed a change.
                while event[1] == events.SWITCH and self._entries:
                    self.journalled = self._entries.popleft()
                    if self.journalled.instance.graph.address == event[2]:
                        break
                applied.append((event, self.journalled))
            if self._overflowed and free_slots(self.engine.inbox) > len(self.engine.inbox.items) // 2:
                self._catch_up()
        return Collected(frames, applied, first)

    def _catch_up(self) -> None:
        """Changes were lost while the device was away: send every parameter again, and end every note."""
        self._overflowed = False
        self.send(self.instance.set(name, value) for name, value in list(self.instance.values.items()))
        endings = (bytes([CONTROL_CHANGE | channel, ALL_NOTES_OFF, 0]) for channel in range(CHANNELS))
        self._perform([Change(events.MIDI, pack_message(message)) for message in endings])
