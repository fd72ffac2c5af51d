"""The one owner of what is playing: its values, its keys, its captures, and every change of preset.

A host adds a clock and I/O. It says when a change takes effect, and runs the engine's callback.
"""

import abc
import threading
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from rtdecomp.base.midi import CLOCK_PULSE, pack_message, unpack_message
from rtdecomp.compiler.intrinsics import pack
from rtdecomp.control.held_keys import HeldKeys
from rtdecomp.control.tempo import TempoFollower
from rtdecomp.control.zones import Zones
from rtdecomp.engine import events
from rtdecomp.engine.callback import Engine
from rtdecomp.engine.mpe import ZONE_PARAMETERS
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.rings import free_slots
from rtdecomp.errors import RtdecompError
from rtdecomp.files.captures import Captured
from rtdecomp.player.edits import heirs, missing_sources, require_same_sources, unedited
from rtdecomp.player.instance import Change, Instance, Kept, plan_preset

# These belong to the performer's set-up rather than to a sound, so they outlast a change of preset.
SET_UP = ("input.speakers", "input.howl_guard", *ZONE_PARAMETERS)
TEMPO = "input.tempo"
# On a stage, so do these.
CARRIED = ("input.trim", "output.volume", "output.bypass", TEMPO, *SET_UP)
# The one that plays, the one that rings out, and one before: the block that dropped it may still be running.
_GRAPHS_IN_REACH = 3


class Player(abc.ABC):
    """Any thread may call it. Its locks are among Python's threads; the audio thread never takes them.

    `changing` is held for slow work that replaces the plan or the graph, and `_lock` only for moments, so
    that MIDI never waits long.
    """

    def __init__(self, plan: Plan, rate: int) -> None:
        self.changing, self._lock = threading.RLock(), threading.RLock()
        self._tempo, self.panics = TempoFollower(), 0
        self._carried: dict[str, float] = {}
        # Presets that were left: whole while they still sound, and then only what they had captured.
        self._left: dict[Path | str, Instance | Kept] = {}
        self._start(self._new_instance(plan, rate), {})

    @abc.abstractmethod
    def _new_instance(self, plan: Plan, rate: int) -> Instance: ...

    @abc.abstractmethod
    def _new_engine(self, rate: int) -> Engine: ...

    @abc.abstractmethod
    def _seconds(self) -> float:
        """The time of a change that is made now, on any one clock."""

    @abc.abstractmethod
    def send(self, changes: Iterable[Change]) -> None:
        """Put changes, as they are, into the engine's inbox."""

    @abc.abstractmethod
    def _lose(self, holder: Instance | Kept, node: str, captured: Captured, reason: str) -> None:
        """Told of captures that cannot go on, before they go. An error stops the change."""

    def _start(self, instance: Instance, captured: Mapping[str, Captured]) -> None:
        """Begin at time 0, on a new engine."""
        engine = self._new_engine(instance.graph.rate)
        engine.scalars.program, instance.has_played = instance.graph.address, True
        with self._lock:
            self.engine, self._packed, self.instance = engine, pack(engine), instance
            self.address, self.rate = self._packed.ctypes.data, instance.graph.rate
            # Every graph that the audio thread may still reach, oldest first.
            self._in_reach, self._keys = [instance], HeldKeys()

    @property
    def plan(self) -> Plan:
        return self.instance.plan

    @property
    def is_switching(self) -> bool:
        return bool(self.engine.scalars.program != self.instance.graph.address)

    @property
    def keys_down(self) -> tuple[list[int], bool]:
        """The keys that are down, and whether a pedal is."""
        with self._lock:
            return self._keys.down, self._keys.has_pedal

    def state(self) -> tuple[Plan, dict[str, float]]:
        """The plan and its values, as at one moment."""
        with self._lock:
            return self.plan, dict(self.instance.values)

    def set(self, name: str, value: object) -> None:
        with self._lock:
            self._perform([self.instance.set(name, value)])

    def midi(self, message: bytes, device: str = "") -> None:
        """Through the preset's mappings and keys. Clock pulses set the tempo."""
        with self._lock:
            if message != CLOCK_PULSE:
                self._perform(self.instance.midi(message, device))
            elif TEMPO in self.instance.values:
                self._set_tempo(self._tempo.pulse(self._seconds(), self.instance.values[TEMPO], device))

    def panic(self) -> None:
        with self._lock:
            self._keys, self.panics = HeldKeys(), self.panics + 1
            self.send([Change(events.PANIC)])

    def _perform(self, changes: list[Change]) -> None:
        self.send(changes)
        for kind, number, value, _ in changes:
            if kind == events.MIDI:
                self._keys.track(unpack_message(number), Zones.of(self.instance.values))
            elif value and self.instance.parameter_names[number] == "input.tap":
                self._set_tempo(self._tempo.tap(self._seconds()))

    def _set_tempo(self, bpm: float | None) -> None:
        if bpm and TEMPO in self.instance.values:
            self.send([self.instance.set(TEMPO, bpm)])

    def _held_keys(self) -> list[Change]:
        return [Change(events.HELD, pack_message(message)) for message in self._keys.messages()]

    def prepare(self, plan: Plan, *, anew: bool = False) -> Instance:
        """The slow half of a change of preset. Unless `anew`, it reuses a sounding graph with captures."""
        with self.changing:
            scalars = self.engine.scalars
            self._shelve(unless_at=(scalars.incoming, scalars.program, scalars.ringing))
            holder = self._holder(plan)
        if not anew and isinstance(holder, Instance) and holder.can_capture and holder.fits(plan):
            return holder
        return self._new_instance(plan, self.rate)

    def switch(
        self,
        instance: Instance,
        plan: Plan,
        *,
        carry: bool = True,
        is_edit: bool = False,
        faders: Mapping[str, float] | None = None,
        emptied: str = "",
    ) -> None:
        """Go over to what `prepare` gave for `plan`. Its captures come along, and `CARRIED` or `SET_UP`.

        In an edit of the playing preset, every fader that the edit left alone stays where it is too.
        Otherwise they start from `faders`, or the plan. The node `emptied` starts without its captures.
        A change while `is_switching` cuts the last fade.
        """
        with self.changing:
            if not free_slots(self.engine.inbox):
                raise RtdecompError("the preset cannot change while the audio device is away")
            playing, captured = self.instance, self._hand_over(instance, plan, emptied)
            # The preset will not load again without these files, so Save could no longer reach them.
            for node, *_ in missing_sources(playing.plan):
                if orphan := playing.unsaved().get(node):
                    self._lose(playing, node, orphan, "its file has gone")
            self._left[playing.plan.identity] = playing
            self._left.pop(plan.identity, None)
            with self._lock:
                values = unedited(playing.plan, plan, playing.values) if is_edit else dict(faders or {})
                changes = instance.move_to(plan, values | self._carry_over(plan, carry))
                self.enter(instance, captured)
                self.send(changes + ([] if instance is playing else self._held_keys()))

    def enter(self, instance: Instance, captured: Mapping[str, Captured]) -> None:
        """Make a graph the one that plays, and no more. `captured` is what it holds beyond its plan."""
        if instance is not self.instance:
            self._in_reach.append(instance)
        self.instance, instance.has_played = instance, True
        self.send([Change(events.SWITCH, instance.graph.address)])

    def change_rate(self, rate: int) -> None:
        """While nothing runs the engine. Values and every preset's captures stay; the clock starts again."""
        with self.changing:
            # A capture whose file has gone is still in memory, so its node can start from the default.
            missing = {f"{node}.{key}": default for node, key, default in missing_sources(self.plan)}
            plan = plan_preset(self.plan.preset, missing) if missing else self.plan
            instance = self._new_instance(plan, rate)
            captured = self._hand_over(instance, self.plan)
            self._shelve(unless_at=())
            with self._lock:
                instance.move_to(self.plan, self.instance.values)
                self._start(instance, captured)

    def adopt(self, plan: Plan, unsaved: Mapping[str, Captured] | None = None) -> None:
        """Take on a plan that describes the graph which is playing, as after a Save.

        If that was under another name, `unsaved` is what the preset of the old name keeps.
        """
        with self.changing:
            if plan.identity != self.plan.identity:
                if replaced := self._left.pop(plan.identity, None):
                    for node, captured in replaced.unsaved().items():
                        self._lose(replaced, node, captured, "another preset was saved in its place")
                self._keep(self.plan, dict(unsaved or {}))
            with self._lock:
                self._note_moved(CARRIED)
                self.instance.adopt(plan)

    def release_unused(self) -> None:
        """Free the graphs that the audio thread is done with."""
        with self._lock:
            inbox, has_spare = self.engine.inbox, len(self._in_reach) > _GRAPHS_IN_REACH
            if has_spare and free_slots(inbox) == len(inbox.items) and not self.is_switching:
                del self._in_reach[:-_GRAPHS_IN_REACH]

    def holders(self) -> dict[Path | str, Instance | Kept]:
        """What has each preset's captures, by the identity of its plan."""
        with self.changing:
            return self._left | {self.plan.identity: self.instance}

    def _holder(self, plan: Plan) -> Instance | Kept | None:
        """What has this preset's captures, if it has played before."""
        return self.instance if plan.identity == self.plan.identity else self._left.get(plan.identity)

    def _shelve(self, unless_at: Collection[int]) -> None:
        """A graph with samples takes tens of megabytes, so only its captures outlast its sound."""
        for identity, left in list(self._left.items()):
            if isinstance(left, Instance) and left.graph.address not in unless_at:
                captured = left.unsaved()
                del self._left[identity]
                self._keep(left.plan, captured)

    def _keep(self, plan: Plan, captured: dict[str, Captured]) -> None:
        if captured:
            self._left[plan.identity] = Kept(plan, captured)

    def _hand_over(self, instance: Instance, plan: Plan, emptied: str = "") -> dict[str, Captured]:
        """Put a preset's captures into its next graph. Returns those that it now holds, by node."""
        if not (holder := self._holder(plan)) or instance.has_played:
            return instance.unsaved() if holder else {}
        placed, heir_of = {}, heirs(holder.plan, plan)
        for node, captured in holder.unsaved().items():
            try:
                if node not in heir_of:
                    raise RtdecompError("the preset no longer has that node")
                if node == emptied:
                    raise RtdecompError("another sound was chosen in its place")
                require_same_sources(holder.plan, node, plan, heir_of[node])
                instance.captures.restore(heir_of[node], captured)
                placed[heir_of[node]] = captured
            except RtdecompError as error:
                self._lose(holder, node, captured, str(error))
        return placed

    def _note_moved(self, names: Collection[str]) -> None:
        """Once the performer has set one of these, it goes on from song to song."""
        old, values = self.plan, self.instance.values
        for name in values.keys() & set(names):
            is_set_up = name in SET_UP and values[name] != old.parameter(name).default
            is_moved = values[name] != old.values[name] or name in old.preset.overrides
            if is_set_up or is_moved or name in self._carried:
                self._carried[name] = values[name]

    def _carry_over(self, plan: Plan, carry: bool) -> dict[str, float]:
        if not carry:
            self._carried.clear()
        self._note_moved(CARRIED if carry else SET_UP)
        for name in list(self._carried):
            is_songs_own = name == TEMPO and "tempo" in plan.preset.nodes.get("input", {})
            if name in plan.preset.overrides or is_songs_own:
                del self._carried[name]
        return {name: value for name, value in self._carried.items() if name in plan.values}
