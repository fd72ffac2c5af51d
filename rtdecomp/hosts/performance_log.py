"""The log of a performance: every preset and control change, at the sample where it took effect.

It is JSON Lines, so that a log cut short by a crash still opens. With the dry input, it is all that
`render` needs to make the same sound again.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtdecomp.control.messages import is_channel_message, pack_message, unpack_message
from rtdecomp.engine import events
from rtdecomp.engine.parameters import Files
from rtdecomp.engine.plan import Plan
from rtdecomp.errors import RtdecompError, warn
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.preset import Preset, parse_preset
from rtdecomp.files.text import check_version, decode, read_bytes
from rtdecomp.hosts.instance import CARRIED, Change, Instance, plan_preset
from rtdecomp.hosts.processor import Processor

VERSION = 1
SUFFIX = ".jsonl"
_LARGEST_FILE = 1 << 30


def is_performance(preset: object) -> bool:
    return isinstance(preset, str | Path) and Path(preset).suffix.lower() == SUFFIX


def _preset_entry(plan: Plan) -> dict[str, Any]:
    settings = {}
    for name, value in plan.preset.overrides.items():
        node, _, key = name.partition(".")
        names_files = isinstance(plan.nodes[node].type.fixed.get(key), Files)
        settings[name] = plan.nodes[node].settings[key] if names_files else value
    preset = plan.preset
    return {"name": preset.name, "text": preset.text, "folder": str(preset.folder), "settings": settings}


def header_line(instance: Instance) -> str:
    return json.dumps(
        {"version": VERSION, "rate": instance.graph.rate, "preset": _preset_entry(instance.plan)},
        default=float,
    )


def event_line(event: tuple[Any, ...], instance: Instance) -> str:
    """`instance` is the one that the event is meant for: for a change of preset, the new one."""
    time, kind, number, value, from_midi, _ = event
    entry: dict[str, Any] = {"time": time}
    if kind == events.SET:
        entry |= {"set": instance.parameter_names[number], "value": value} | (
            {"mapped": True} if from_midi else {}
        )
    elif kind == events.MIDI:
        entry["midi"] = unpack_message(number).hex()
    elif kind == events.SWITCH:
        entry["preset"] = _preset_entry(instance.plan)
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
        except (ValueError, KeyError, TypeError):
            raise self._damaged from None
        check_version(version, VERSION, path, "performance")
        self._first, self._rate = self._preset(header.get("preset")), header.get("rate")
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
            except ValueError:
                if number < len(self._lines):
                    raise RtdecompError(f"{self._path} is damaged at line {number}") from None
                warn(f"{self._path} was cut short; playing what is there")

    def schedule(self, processor: Processor, plan: Plan) -> None:
        exact, parameters = self._is_own(plan), processor.parameters
        try:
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
            processor.load(self._preset(entry["preset"]), at=at)
        elif "set" in entry:
            name, value = str(entry["set"]), entry["value"]
            processor._schedule(at, lambda: [processor._instance.set(name, value)])
        elif is_channel_message(message := bytes.fromhex(entry["midi"])):
            # What the mappings made of it is in the log already.
            processor._schedule(at, lambda: [Change(events.MIDI, pack_message(message))])
