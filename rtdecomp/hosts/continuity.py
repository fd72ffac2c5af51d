"""What outlasts a change of preset: the set-up, the tempo, held keys, and each preset's captures."""

from collections.abc import Container, Iterable
from pathlib import Path

from rtdecomp.base.midi import pack_message, unpack_message
from rtdecomp.control.held_keys import HeldKeys
from rtdecomp.control.tempo import TempoFollower
from rtdecomp.control.zones import Zones
from rtdecomp.engine import events
from rtdecomp.engine.events import HELD
from rtdecomp.engine.plan import Plan
from rtdecomp.player.instance import CARRIED, SET_UP, TEMPO, Change, Instance

# A preset with samples takes tens of megabytes, so past this many the one left longest ago is dropped.
_MOST_KEPT = 32


def carried(instance: Instance, to: Plan) -> dict[str, float]:
    """The values that go from the playing preset to the next. A song that names its tempo keeps it."""
    plan, moved = instance.plan, {}
    for name in CARRIED:
        node, _, key = name.partition(".")
        if name not in instance.values or key not in to.nodes[node].values:
            continue
        if name == TEMPO and key in to.preset.nodes.get(node, {}) and name not in to.preset.overrides:
            continue
        value = instance.values[name]
        is_set_up = name in SET_UP and value != plan.parameter(name).default
        if is_set_up or value != plan.nodes[node].values[key] or name in plan.preset.overrides:
            moved[name] = value
    return moved


class Continuity:
    """It sees every change on its way to the engine. Times are in seconds, on any one clock."""

    def __init__(self) -> None:
        self._keys, self._tempo = HeldKeys(), TempoFollower()
        self._kept: dict[Path | str, Instance] = {}

    def follow(self, instance: Instance, changes: Iterable[Change], now: float) -> list[Change]:
        """The changes, and any change of tempo that a tap among them makes."""
        changes, bpm = list(changes), None
        for change in changes:
            if change.kind == events.MIDI:
                self._keys.track(unpack_message(change.number), Zones.of(instance.values))
            elif change.kind == events.PANIC:
                self._keys = HeldKeys()
            elif change.kind == events.SET and instance.parameter_names[change.number] == "input.tap":
                bpm = self._tempo.tap(now) if change.value else bpm
        return changes + _set_tempo(instance, bpm)

    def clock_pulse(self, instance: Instance, now: float, device: str = "") -> list[Change]:
        if TEMPO not in instance.values:
            return []
        return _set_tempo(instance, self._tempo.pulse(now, instance.values[TEMPO], device))

    def held_keys(self) -> list[Change]:
        return [Change(HELD, pack_message(message)) for message in self._keys.messages()]

    def kept(self, playing: Instance, plan: Plan) -> Instance | None:
        """The instance that holds this preset's captures, if it has played before."""
        found = playing if _identity(plan) == _identity(playing.plan) else self._kept.get(_identity(plan))
        return found if found and found.can_capture and found.fits(plan) else None

    def release_unused(self, sounding: Container[int]) -> None:
        """Let go of the presets that were left with nothing captured. `sounding` are graphs' addresses."""
        for identity, instance in list(self._kept.items()):
            if instance.graph.address not in sounding and not instance.has_captured():
                self._kept.pop(identity, None)

    def switch(
        self, playing: Instance, instance: Instance, plan: Plan, values: dict[str, float]
    ) -> list[Change]:
        """What takes the engine to an instance of `plan`, new or kept, with these `values` carried over."""
        self._kept.pop(_identity(playing.plan), None)
        if playing.can_capture:
            self._kept[_identity(playing.plan)] = playing
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        keys = [] if instance is playing else self.held_keys()
        return [Change(events.SWITCH, instance.graph.address), *instance.adopt(plan, values), *keys]


def _identity(plan: Plan) -> Path | str:
    return plan.preset.path.resolve() if plan.preset.path else plan.preset.text


def _set_tempo(instance: Instance, bpm: float | None) -> list[Change]:
    return [instance.set(TEMPO, bpm)] if bpm and TEMPO in instance.values else []
