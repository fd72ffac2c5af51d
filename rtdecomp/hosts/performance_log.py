"""The log of a performance: every preset and control change, at the sample where it took effect.

It is JSON Lines, so that a log cut short by a crash still opens. With the dry input, it is all that
`render` needs to make the same sound again.
"""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtdecomp.base.midi import is_channel_message, pack_message, unpack_message
from rtdecomp.engine import events
from rtdecomp.engine.events import DUCK, HELD, NOISE
from rtdecomp.engine.parameters import Files
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.room import NOISES, REPLAY
from rtdecomp.errors import RtdecompError, warn
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.preset import Preset, parse_preset
from rtdecomp.files.text import check_version, decode, read_bytes
from rtdecomp.hosts.processor import Processor
from rtdecomp.player.instance import CARRIED, Change, Instance, plan_preset

# Version 2 added `instance`, `held`, `duck` and `noise`. A log of version 1 reads as it is.
VERSION = 2
SUFFIX = ".jsonl"
_LARGEST_FILE = 1 << 30


def is_performance(preset: object) -> bool:
    return isinstance(preset, str | Path) and Path(preset).suffix.lower() == SUFFIX


def _preset_entry(instance: Instance, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A preset that comes back with its captures has the `instance` number that it had before."""
    plan, settings = instance.plan, {}
    for name, value in plan.preset.overrides.items():
        node, _, key = name.partition(".")
        names_files = isinstance(plan.nodes[node].type.fixed.get(key), Files)
        settings[name] = plan.nodes[node].settings[key] if names_files else value
    preset = plan.preset
    text = {"name": preset.name, "text": preset.text, "folder": str(preset.folder)}
    return text | {"settings": settings | dict(overrides), "instance": instance.serial}


def header_line(instance: Instance, overrides: Mapping[str, Any]) -> str:
    """`overrides` are what has changed since the preset was loaded."""
    header = {"version": VERSION, "rate": instance.graph.rate, "preset": _preset_entry(instance, overrides)}
    return json.dumps(header, default=float)


def event_line(event: tuple[Any, ...], instance: Instance) -> str:
    """`instance` is the one that the event is meant for: for a change of preset, the new one."""
    time, kind, number, value, from_midi, _ = event
    entry: dict[str, Any] = {"time": time}
    if kind == events.SET:
        entry |= {"set": instance.parameter_names[number], "value": value} | (
            {"mapped": True} if from_midi else {}
        )
    elif kind in (events.MIDI, HELD):
        entry["midi" if kind == events.MIDI else "held"] = unpack_message(number).hex()
    elif kind == DUCK:
        entry["duck"] = value
    elif kind == NOISE:
        entry["noise"] = number
    elif kind == events.SWITCH:
        entry["preset"] = _preset_entry(instance, {})
    else:
        entry["panic"] = True
    return json.dumps(entry, default=float)


class Replay:
    """Through the preset that it began with, a log is played exactly, changes of preset included.

    Through another, its MIDI goes through that preset's mappings, and other changes apply where names fit.
    """

    def __init__(self, path: StrPath) -> None:
        self._path = path
        self._lines = decode(read_bytes(path, _LARGEST_FILE))[0].strip().split("\n")
        self._damaged = RtdecompError(f"{path} is not the log of a performance, or is damaged")
        try:
            header = json.loads(self._lines[0])
            version = header["version"]
        except (ValueError, KeyError, TypeError, RecursionError):
            raise self._damaged from None
        check_version(version, VERSION, path, "performance")
        self._first, self._rate = self._preset(header.get("preset")), header.get("rate")
        self._first_serial = header["preset"].get("instance")
        self._capturing: dict[int, Instance] = {}
        self._returns: Counter[int | None] = Counter()
        if not isinstance(self._rate, int) or self._rate <= 0:
            raise self._damaged

    def _preset(self, entry: Any) -> Preset:
        try:
            preset = parse_preset(entry["text"], entry["name"], Path(entry["folder"]))
            return preset.with_settings(entry["settings"])
        except (KeyError, TypeError, AttributeError):
            raise self._damaged from None

    def first_preset(self) -> Preset:
        return replace(self._first, overrides={})

    def _is_own(self, plan: Plan) -> bool:
        return plan.preset.text == self._first.text

    def starting(self, plan: Plan) -> Plan:
        """The plan with the settings that the performance began with, under any that it has of its own."""
        kept = {k: v for k, v in self._first.overrides.items() if self._is_own(plan) or k in CARRIED}
        return plan_preset(plan.preset, kept | plan.preset.overrides)

    def _entries(self) -> Iterator[dict[str, Any]]:
        for number, line in enumerate(self._lines[1:], 2):
            try:
                yield json.loads(line)
            except (ValueError, RecursionError):
                if number < len(self._lines):
                    raise RtdecompError(f"{self._path} is damaged at line {number}") from None
                warn(f"{self._path} was cut short; playing what is there")

    def schedule(self, processor: Processor, plan: Plan) -> None:
        exact, parameters = self._is_own(plan), processor.parameters
        # The dry input is clean already, and what the canceller did to the output is in the log.
        processor._engine.room.scalars.host = REPLAY
        try:
            self._keep(self._first_serial, processor._instance)
            for entry in self._entries():
                at = round(entry["time"] * processor.rate / self._rate)
                if "panic" in entry:
                    processor.panic(at=at)
                elif exact:
                    self._schedule_exactly(processor, entry, at)
                elif "midi" in entry:
                    processor.send_midi(bytes.fromhex(entry["midi"]), at=at)
                elif (parameter := parameters.get(entry.get("set", ""))) and not entry.get("mapped"):
                    processor.set(
                        entry["set"], min(max(entry["value"], parameter.low), parameter.high), at=at
                    )
        except RtdecompError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError):
            raise self._damaged from None

    def _schedule_exactly(self, processor: Processor, entry: dict[str, Any], at: int) -> None:
        if "preset" in entry:
            plan, serial = (
                processor._plan_change(self._preset(entry["preset"])),
                entry["preset"].get("instance"),
            )
            serial = None if serial is None else int(serial)
            self._returns[serial] += 1
            processor._schedule(at, lambda: self._switch(processor, plan, serial))
        elif "duck" in entry:
            gain = min(1.0, max(0.0, float(entry["duck"])))
            processor._schedule(at, lambda: [Change(DUCK, value=gain)])
        elif "noise" in entry:
            noise = NOISES[NOISES.index(entry["noise"])]
            processor._schedule(at, lambda: [Change(NOISE, noise)])
        elif "set" in entry:
            name, value = str(entry["set"]), entry["value"]
            processor._schedule(at, lambda: [processor._instance.set(name, value)])
        elif is_channel_message(message := bytes.fromhex(entry.get("held") or entry["midi"])):
            # What the mappings made of it is in the log already.
            kind = HELD if "held" in entry else events.MIDI
            processor._schedule(at, lambda: [Change(kind, pack_message(message))])

    def _keep(self, serial: int | None, instance: Instance) -> None:
        if serial is not None and instance.can_capture:
            self._capturing[serial] = instance

    def _switch(self, processor: Processor, plan: Plan, serial: int | None) -> list[Change]:
        """The values that a returning preset was given follow in the log."""
        instance = self._capturing.get(serial) if serial is not None else None
        processor._enter(instance or Instance(plan, processor.rate))
        self._keep(serial, processor._instance)
        self._returns[serial] -= 1
        if serial is not None and not self._returns[serial]:
            self._capturing.pop(serial, None)
        return [Change(events.SWITCH, processor._graph.address)]
