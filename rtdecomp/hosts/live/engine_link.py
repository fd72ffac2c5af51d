"""The Python side of the engine: any thread may send it changes, and one collects what it gives back."""

import threading
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

from rtdecomp.base.arrays import Array
from rtdecomp.base.midi import (
    ALL_NOTES_OFF,
    CONTROL_CHANGE,
    pack_message,
)
from rtdecomp.compiler.intrinsics import pack
from rtdecomp.engine import events
from rtdecomp.engine.assembler import touch
from rtdecomp.engine.callback import callback, make_engine
from rtdecomp.engine.events import DUCK
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.rings import DROPPED, audio_clock, drain, free_slots, push
from rtdecomp.engine.room import LIVE
from rtdecomp.errors import RtdecompError
from rtdecomp.hosts.continuity import Continuity, carried
from rtdecomp.player.instance import Change, Instance, plan_preset

# How long Python may be held up before a recording loses sound.
_MONITOR_SECONDS = 10
# The one that plays, the one that rings out, and one before: the block that dropped it may still be running.
_GRAPHS_IN_REACH = 3


class Collected(NamedTuple):
    frames: Array  # input left, input right, output left, output right
    applied: list[tuple[tuple[Any, ...], Instance]]  # each event that took effect, and for which preset
    first_frame: int = 0  # on the engine's clock


def watched_ports(plan: Plan) -> list[str]:
    """Everything but audio: what the status line, the panel, OSC and MIDI out are fed from."""
    return [
        f"{name}.{port}"
        for name, node in plan.nodes.items()
        for port in node.type.outputs
        if not node.type.kinds[port].is_audio and (name != "midi" or plan.midi_out == (name, port))
    ]


class EngineLink:
    """The lock is among Python's threads only; the audio thread never takes it."""

    def __init__(self, plan: Plan, rate: int, loop: Array | None = None) -> None:
        self.rate = rate
        self.instance = self._journalled = self.prepare(plan)
        self.engine = make_engine(rate, monitor_frames=_MONITOR_SECONDS * rate, loop=loop)
        self.engine.scalars.program = self.instance.graph.address
        if loop is None:
            self.engine.room.scalars.host = LIVE
        touch(self.engine)
        self._packed = pack(self.engine)
        self.address = self._packed.ctypes.data
        # Every graph that the audio thread may still reach, oldest first.
        self._instances = [self.instance]
        self._lock = threading.RLock()
        self._last_time = self._collected = 0
        self._continuity = Continuity()
        self._overflowed = False
        # Nothing may be left to compile once sound has started.
        callback()
        audio_clock()

    def prepare(self, plan: Plan) -> Instance:
        return Instance(plan, self.rate, watched_ports(plan))

    def kept(self, plan: Plan) -> Instance | None:
        # Outside the lock, as MIDI must not wait for it.
        scalars = self.engine.scalars
        self._continuity.release_unused((scalars.incoming, scalars.program, scalars.ringing))
        with self._lock:
            return self._continuity.kept(self.instance, plan)

    def _perform(self, changes: Iterable[Change]) -> None:
        self._send(self._continuity.follow(self.instance, changes, time.perf_counter()))

    def _send(self, changes: Iterable[Change]) -> None:
        """One block from now: a constant delay is easier to play against than one that varies."""
        scalars = self.engine.scalars
        playing = (audio_clock() - scalars.epoch) / scalars.sample_period
        self._last_time = max(self._last_time, int(min(playing, scalars.clock) + scalars.block_frames))
        for change in changes:
            if not push(self.engine.inbox, change.at(self._last_time)):
                self._overflowed = True

    def set(self, name: str, value: object) -> None:
        with self._lock:
            self._perform([self.instance.set(name, value)])

    def midi(self, message: bytes, device: str = "") -> None:
        with self._lock:
            self._perform(self.instance.midi(message, device))

    def clock_pulse(self, device: str = "") -> None:
        with self._lock:
            self._send(self._continuity.clock_pulse(self.instance, time.perf_counter(), device))

    def panic(self) -> None:
        with self._lock:
            self._perform([Change(events.PANIC)])

    def fade_out(self) -> None:
        """Before the stream stops, so that it does not stop on a click. The volume still reads as it did."""
        with self._lock:
            if (index := self.instance.graph.parameter_index.get("output.volume")) is not None:
                self._send([Change(events.SET, index, 0.0)])

    @property
    def is_switching(self) -> bool:
        return bool(self.engine.scalars.program != self.instance.graph.address)

    def switch(self, instance: Instance, plan: Plan | None = None) -> None:
        """Go over to a prepared preset, or to one that was `kept` for `plan`.

        Wait for `is_switching` to end first, or the last fade is cut.
        """
        with self._lock:
            if not free_slots(self.engine.inbox):
                raise RtdecompError("the preset cannot change while the audio device is away")
            playing, plan = self.instance, plan or instance.plan
            changes = self._continuity.switch(playing, instance, plan, carried(playing, plan))
            if instance is not playing:
                for tap in instance.graph.taps.values():
                    tap.read()  # What a kept graph sent as it rang out is old news.
                self._instances.append(instance)
            self.instance = instance
            self._send(changes)

    def mark(self, restart: bool) -> list[Change]:
        """Put a change of preset in the journal, for a log to begin at, though the preset stays the same.

        With `restart`, a new graph takes over, as in a replay. Returns what else a replay has to be told.
        """
        with self._lock:
            playing, gain = self.instance, float(self.engine.room.scalars.gain)
            opening = [Change(DUCK, value=gain)] if gain != 1 else []
            if restart and not self.is_switching:
                self.switch(
                    self.prepare(plan_preset(playing.plan.preset, playing.plan.stored(playing.values)))
                )
                return opening
            self._send([Change(events.SWITCH, playing.graph.address)])
            return opening + self._continuity.held_keys()

    def collect(self) -> Collected:
        """Call often, from one thread. No frame comes before the events that shaped it."""
        frames, applied = drain(self.engine.monitor), []
        self._collected += len(frames)
        first = self._collected - len(frames) + int(self.engine.monitor.cursors[DROPPED])
        with self._lock:
            is_settled = not self.is_switching
            for event in drain(self.engine.journal).tolist():
                if event[1] == events.SWITCH:
                    self._journalled = next(
                        instance for instance in self._instances if instance.graph.address == event[2]
                    )
                applied.append((event, self._journalled))
            if is_settled:
                del self._instances[:-_GRAPHS_IN_REACH]
            if self._overflowed and free_slots(self.engine.inbox) > len(self.engine.inbox.items) // 2:
                self._catch_up()
        return Collected(frames, applied, first)

    def _catch_up(self) -> None:
        """Changes were lost while the device was away: send every parameter again, and end every note."""
        self._overflowed = False
        self._send(self.instance.set(name, value) for name, value in list(self.instance.values.items()))
        self._perform(
            Change(events.MIDI, pack_message(bytes([CONTROL_CHANGE | n, ALL_NOTES_OFF, 0])))
            for n in range(16)
        )
