"""The Python side of the engine: any thread may send it changes, and one collects what it gives back."""

import threading
from collections.abc import Iterable
from typing import Any, NamedTuple

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.intrinsics import pack
from rtdecomp.control.messages import pack_message
from rtdecomp.engine import events
from rtdecomp.engine.assembler import touch
from rtdecomp.engine.callback import callback, make_engine
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.rings import audio_clock, drain, push, room
from rtdecomp.errors import RtdecompError
from rtdecomp.hosts.instance import CARRIED, Change, Instance

# How long Python may be held up before a recording loses sound.
_MONITOR_SECONDS = 10
_ALL_NOTES_OFF = 123


class Collected(NamedTuple):
    frames: Array  # input left, input right, output left, output right
    applied: list[tuple[tuple[Any, ...], Instance]]  # each event that took effect, and for which preset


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
        touch(self.engine)
        self._packed = pack(self.engine)
        self.address = self._packed.ctypes.data
        # Every graph that the audio thread may still reach, oldest first.
        self._instances = [self.instance]
        self._lock = threading.RLock()
        self._last_time = 0
        self._overflowed = False
        # Nothing may be left to compile once sound has started.
        callback()
        audio_clock()

    def prepare(self, plan: Plan) -> Instance:
        return Instance(plan, self.rate, watched_ports(plan))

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
            self._send([self.instance.set(name, value)])

    def midi(self, message: bytes, device: str = "") -> None:
        with self._lock:
            self._send(self.instance.midi(message, device))

    def panic(self) -> None:
        with self._lock:
            self._send([Change(events.PANIC)])

    def fade_out(self) -> None:
        """Before the stream stops, so that it does not stop on a click. The volume still reads as it did."""
        with self._lock:
            if (index := self.instance.graph.parameter_index.get("output.volume")) is not None:
                self._send([Change(events.SET, index, 0.0)])

    def carried(self) -> dict[str, float]:
        """What the performer has set that outlasts a change of preset."""
        instance = self.instance
        loaded = {
            name: instance.plan.nodes[name.partition(".")[0]].values.get(name.partition(".")[2])
            for name in CARRIED
        }
        return {
            name: instance.values[name]
            for name in CARRIED
            if name in instance.values
            and (instance.values[name] != loaded[name] or name in instance.plan.preset.overrides)
        }

    @property
    def is_switching(self) -> bool:
        return bool(self.engine.scalars.program != self.instance.graph.address)

    def switch(self, instance: Instance) -> None:
        """Crossfade to a prepared preset. Wait for `is_switching` to end first, or the last fade is cut."""
        with self._lock:
            if not room(self.engine.inbox):
                raise RtdecompError("the preset cannot change while the audio device is away")
            moved = {k: v for k, v in self.carried().items() if instance.values.get(k, v) != v}
            self._instances.append(instance)
            self.instance = instance
            self._send(
                [
                    Change(events.SWITCH, instance.graph.address),
                    *(instance.set(*pair) for pair in moved.items()),
                ]
            )

    def collect(self) -> Collected:
        """Call often, from one thread."""
        settled = self.engine.scalars.program
        applied = []
        with self._lock:
            for event in drain(self.engine.journal).tolist():
                if event[1] == events.SWITCH:
                    self._journalled = next(
                        instance for instance in self._instances if instance.graph.address == event[2]
                    )
                applied.append((event, self._journalled))
            # The last retired graph stays a while longer, as the block that retired it may still be running.
            playing = next(
                index for index, instance in enumerate(self._instances) if instance.graph.address == settled
            )
            del self._instances[: max(playing - 1, 0)]
            if self._overflowed and room(self.engine.inbox) > len(self.engine.inbox.items) // 2:
                self._catch_up()
        return Collected(drain(self.engine.monitor), applied)

    def _catch_up(self) -> None:
        """Changes were lost while the device was away: send every parameter again, and end every note."""
        self._overflowed = False
        self._send(self.instance.set(name, value) for name, value in list(self.instance.values.items()))
        self._send(Change(events.MIDI, pack_message(bytes([0xB0 + n, _ALL_NOTES_OFF, 0]))) for n in range(16))
