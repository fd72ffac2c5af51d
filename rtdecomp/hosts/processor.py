"""A preset as a plugin: a program feeds it blocks, and sets its parameters by name."""

import heapq
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtdecomp.base.arrays import Array, as_stereo
from rtdecomp.base.midi import CLOCK_PULSE
from rtdecomp.compiler.intrinsics import pack
from rtdecomp.engine import events
from rtdecomp.engine.callback import block_statistics, callback, make_engine, render_blocks
from rtdecomp.engine.graph import Graph, Tap
from rtdecomp.engine.node import Kind, NodeType
from rtdecomp.engine.parameters import Parameter
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.rings import free_slots, push
from rtdecomp.errors import RtdecompError, require_range, unknown, warn
from rtdecomp.files.outputs import StrPath
from rtdecomp.hosts.continuity import Continuity, carried
from rtdecomp.hosts.polarity import PolarityWatch
from rtdecomp.player.instance import SET_UP, Change, Instance, PresetLike, plan_preset

LARGEST_BLOCK = 16384
# The most changes that one scheduled action is expected to make.
_ROOM_FOR_CHANGES = 4096


class Processor:
    """The compiled graph of a preset, fed block by block. The output does not depend on the blocks' sizes.

    `preset` is a shipped name or a TOML file, and `settings` overrides its values by `NODE.PARAM`. `taps`
    names ports to `read`. `block` is the most frames for one call of the engine, as `stats` counts them.
    `node_types` adds types that are not installed. Use a processor from one thread at a time.

    >>> processor = Processor("thru", 48000)
    >>> processor.set("output.volume", "-6dB")
    >>> processor.process(np.zeros(128)).shape
    (128, 2)
    """

    def __init__(
        self,
        preset: PresetLike,
        rate: int,
        *,
        settings: Mapping[str, Any] | None = None,
        taps: Iterable[str] = (),
        block: int = LARGEST_BLOCK,
        node_types: Mapping[str, NodeType] | None = None,
    ) -> None:
        require_range("the block size", block, 1, LARGEST_BLOCK, "frames")
        self._plan = plan_preset(preset, settings, node_types)
        self._rate, self._block, self._tap_names = rate, int(block), tuple(taps)
        self._node_types = node_types
        self._order = itertools.count()
        self.reset()
        self._render, self._callback = render_blocks().ctypes, callback().address

    def reset(self) -> None:
        """Become as new: silent, at time 0, with the preset's values and nothing scheduled."""
        self._instance = Instance(self._plan, self._rate, self._tap_names)
        self._earlier_instances: list[Instance] = []
        self._continuity = Continuity()
        self._polarity = PolarityWatch(self.rate, warn)
        self._engine = make_engine(self.rate)
        self._engine.scalars.program = self._graph.address
        self._packed = pack(self._engine)
        self._scheduled: list[tuple[int, int, Callable[[], list[Change]]]] = []
        self._tapped: dict[str, list[Array]] = {name: [] for name in self._tap_names}

    @property
    def rate(self) -> int:
        return self._graph.rate

    @property
    def latency(self) -> int:
        """The samples by which the output lags the input."""
        return self._graph.latency

    @property
    def tail(self) -> float:
        """The most seconds for which it sounds on after the input ends."""
        return self._graph.tail

    @property
    def clock(self) -> int:
        """The samples processed so far."""
        return int(self._engine.scalars.clock)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """What can be `set`, by `NODE.PARAM`."""
        return {name: self._instance.plan.parameter(name) for name in self._instance.values}

    def get(self, name: str) -> float:
        self._instance.plan.parameter(name)
        self._take_due(self.clock + 1)
        return self._instance.values[name]

    def set(self, name: str, value: float | str, *, at: int | None = None) -> None:
        """Move a parameter, now or when `clock` reaches `at`. Text may carry a unit, like `-6dB`."""
        number = self._instance.plan.parameter(name).parse(name, value)
        self._perform(at, lambda: [self._instance.set(name, number)])

    def send_midi(self, message: Iterable[int], *, at: int | None = None) -> None:
        """Play one MIDI message, given as its bytes, through the preset's mappings and keys.

        Clock pulses set `input.tempo`.
        """
        data, seconds = bytes(message), self._seconds(at)
        if data == CLOCK_PULSE:
            self._schedule(at, lambda: self._continuity.clock_pulse(self._instance, seconds))
        else:
            self._perform(at, lambda: self._instance.midi(data))

    def panic(self, *, at: int | None = None) -> None:
        """Silence every node. Parameters, and what was captured, stay."""
        self._perform(at, lambda: [Change(events.PANIC)])

    def load(
        self, preset: PresetLike, *, settings: Mapping[str, Any] | None = None, at: int | None = None
    ) -> None:
        """Go over to another preset, which is prepared when its time comes. Names then refer to it.

        The old one's tail rings out, keys stay down, and a preset that returns still has its captures.
        """
        plan = self._plan_change(preset, settings)

        def switch() -> list[Change]:
            playing = self._instance
            self._enter(self._continuity.kept(playing, plan) or Instance(plan, self.rate))
            set_up = {
                k: v
                for k, v in carried(playing, plan).items()
                if k in SET_UP and k not in plan.preset.overrides
            }
            return self._continuity.switch(playing, self._instance, plan, set_up)

        self._schedule(at, switch)
        self._take_due(self.clock + 1)

    def process(self, audio: ArrayLike) -> Array:
        """Turn (frames,) or (frames, channels) into float32 (frames, 2), `latency` samples late."""
        heard = as_stereo(audio)
        if self._instance.plan.hears_mean:
            self._polarity.hear(heard)
        played = np.empty_like(heard)
        done = 0
        while done < len(heard):
            most = min(len(heard) - done, LARGEST_BLOCK // self._block * self._block)
            frames = self._take_due(self.clock + most) - self.clock
            addresses = heard[done:].ctypes.data, played[done:].ctypes.data
            self._render(self._callback, self._packed.ctypes.data, *addresses, frames, self._block)
            done += frames
            scalars = self._engine.scalars
            if self._earlier_instances and free_slots(self._engine.inbox) == len(self._engine.inbox.items):
                sounding = (scalars.program, scalars.ringing)
                self._earlier_instances = [
                    one for one in self._earlier_instances if one.graph.address in sounding
                ]
            for name, pieces in self._tapped.items():
                if len(piece := self._tap(name).read()):
                    pieces.append(piece)
        return played

    def read(self, tap: str) -> Array:
        """What a tapped port has given since the last read, on the processor's `clock`.

        Audio and controls have the shape (frames, channels). Events are records with `time` in samples,
        `kind`, and the port's columns by name, such as `rows["frequency"]`; notes have `key`, `value` and
        `channel`. In order, the columns also answer to `number`, `value`, `third` and `fourth`.
        """
        if tap not in self._tapped:
            raise unknown("tap", tap, self._tapped)
        pieces, self._tapped[tap] = self._tapped[tap], []
        port = self._tap(tap)
        given = np.concatenate([*pieces, port.read()])
        columns = events.NOTE_COLUMNS if port.kind == Kind.NOTES else port.columns
        return given.view(events.event_dtype(columns)) if port.kind.is_events else given

    def save(self, node: str, path: StrPath) -> None:
        """Write what a node has captured, such as a resonator's mode set."""
        self._instance.saver(node)(path)

    def stats(self) -> dict[str, float]:
        """The latency, and how long the blocks took."""
        return {"latency_ms": 1000 * self.latency / self.rate, **block_statistics(self._engine)}

    @property
    def _graph(self) -> Graph:
        return self._instance.graph

    def _tap(self, name: str) -> Tap:
        return self._graph.taps[name]

    def _plan_change(self, preset: PresetLike, settings: Mapping[str, Any] | None = None) -> Plan:
        if self._tap_names:
            raise RtdecompError("ports cannot be tapped across a change of preset")
        return plan_preset(preset, settings, self._node_types)

    def _enter(self, instance: Instance) -> None:
        self._earlier_instances.append(self._instance)
        self._instance = instance

    def _seconds(self, at: int | None) -> float:
        return max(int(at or 0), self.clock) / self.rate

    def _perform(self, at: int | None, action: Callable[[], list[Change]]) -> None:
        seconds = self._seconds(at)
        self._schedule(at, lambda: self._continuity.follow(self._instance, action(), seconds))

    def _schedule(self, at: int | None, action: Callable[[], list[Change]]) -> None:
        heapq.heappush(self._scheduled, (max(int(at or 0), self.clock), next(self._order), action))

    def _take_due(self, end: int) -> int:
        """Hand the engine what happens before `end`. Returns how far it can play with that."""
        while self._scheduled and (time := self._scheduled[0][0]) < end:
            if free_slots(self._engine.inbox) < _ROOM_FOR_CHANGES:
                return max(time, self.clock + 1)
            for change in heapq.heappop(self._scheduled)[2]():
                push(self._engine.inbox, change.at(time))
        return end
