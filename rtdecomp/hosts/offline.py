"""The player on a clock of samples: actions are scheduled, and the caller feeds it sound."""

import functools
import heapq
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtdecomp.base.arrays import Array, as_stereo
from rtdecomp.engine import events
from rtdecomp.engine.callback import Engine, block_statistics, callback, make_engine, render_blocks
from rtdecomp.engine.graph import Graph
from rtdecomp.engine.node import Kind
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.rings import free_slots, push
from rtdecomp.errors import RtdecompError, require_choice, require_range, warn
from rtdecomp.files.captures import Captured
from rtdecomp.hosts.polarity import PolarityWatch
from rtdecomp.player.instance import Change, Instance, Kept
from rtdecomp.player.player import Player

LARGEST_BLOCK = 16384
# The most changes that one scheduled action is expected to make.
_MOST_CHANGES = 4096


class OfflinePlayer(Player):
    """For one thread. `block` is the most frames for one call of the engine."""

    def __init__(self, plan: Plan, rate: int, taps: Iterable[str] = (), block: int = LARGEST_BLOCK) -> None:
        require_range("the block size", block, 1, LARGEST_BLOCK, "frames")
        self._tapped: dict[str, list[Array]] = {name: [] for name in taps}
        super().__init__(plan, rate)
        self.polarity, self._block = PolarityWatch(self.rate, warn), int(block)
        self._scheduled: list[tuple[int, int, bool, Callable[[], None]]] = []
        self._order, self._time = itertools.count(), 0
        self._render, self._callback = render_blocks().ctypes, callback().address

    def _new_instance(self, plan: Plan, rate: int) -> Instance:
        return Instance(plan, rate, self._tapped)

    def _new_engine(self, rate: int) -> Engine:
        return make_engine(rate)

    def _seconds(self) -> float:
        return max(self._time, self.clock) / self.rate

    def send(self, changes: Iterable[Change]) -> None:
        for change in changes:
            push(self.engine.inbox, change.at(self._time))

    def _lose(self, holder: Instance | Kept, node: str, captured: Captured, reason: str) -> None:
        warn(f"what {node} captured is dropped, as {reason}")

    @property
    def graph(self) -> Graph:
        return self.instance.graph

    @property
    def clock(self) -> int:
        return int(self.engine.scalars.clock)

    def at(self, time: int | None, action: Callable[..., None], *arguments: Any, waits: bool = False) -> None:
        """Schedule an action for a sample. One that `waits` finds the graph as it is at that very sample."""
        call: Callable[[], None] = functools.partial(action, *arguments)
        heapq.heappush(self._scheduled, (max(int(time or 0), self.clock), next(self._order), waits, call))

    def require_no_taps(self) -> None:
        if self._tapped:
            raise RtdecompError("ports cannot be tapped across a change of preset")

    def load(self, plan: Plan, carry: bool, time: int | None) -> None:
        self.require_no_taps()
        self.at(time, lambda: self.switch(self.prepare(plan), plan, carry=carry), waits=True)
        self.take_due(self.clock + 1)

    def take_due(self, end: int) -> int:
        """Hand the engine what happens before `end`. Returns how far it can play with that."""
        while self._scheduled and (time := self._scheduled[0][0]) < end:
            if free_slots(self.engine.inbox) < _MOST_CHANGES or (self._scheduled[0][2] and time > self.clock):
                return max(time, self.clock + 1)
            self._time = time
            heapq.heappop(self._scheduled)[3]()
        return end

    def process(self, audio: ArrayLike) -> Array:
        heard = as_stereo(audio)
        if self.plan.hears_mean:
            self.polarity.hear(heard)
        played, done = np.empty_like(heard), 0
        while done < len(heard):
            most = min(len(heard) - done, LARGEST_BLOCK // self._block * self._block)
            frames = self.take_due(self.clock + most) - self.clock
            addresses = heard[done:].ctypes.data, played[done:].ctypes.data
            self._render(self._callback, self.address, *addresses, frames, self._block)
            done += frames
            self.release_unused()
            for name, pieces in self._tapped.items():
                if len(piece := self.graph.taps[name].read()):
                    pieces.append(piece)
        return played

    def read(self, tap: str) -> Array:
        require_choice("tap", tap, self._tapped)
        pieces, self._tapped[tap] = self._tapped[tap], []
        port = self.graph.taps[tap]
        given = np.concatenate([*pieces, port.read()])
        columns = events.NOTE_COLUMNS if port.kind == Kind.NOTES else port.columns
        return given.view(events.event_dtype(columns)) if port.kind.is_events else given

    def stats(self) -> dict[str, float]:
        return {"latency_ms": 1000 * self.graph.latency / self.rate, **block_statistics(self.engine)}
