"""The log of a performance: every preset and control change, at the sample where it took effect.

It is JSON Lines, so that a log cut short by a crash still opens. With the dry input, it is all that
`render` needs to make the same sound again.
"""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from rtdecomp.base.midi import is_channel_message, pack_message, unpack_message
from rtdecomp.engine import events
from rtdecomp.engine.events import DUCK, HELD, NOISE
from rtdecomp.engine.plan import CAPTURES_FILE, Plan
from rtdecomp.engine.room import REPLAY
from rtdecomp.engine.room_output import NOISES, RAMPS, SMOOTH
from rtdecomp.errors import RtdecompError, warn
from rtdecomp.files.captures import Captured
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.preset import Preset, parse_preset
from rtdecomp.files.text import check_version, decode, read_bytes
from rtdecomp.hosts.offline import OfflinePlayer
from rtdecomp.player.captures import store
from rtdecomp.player.instance import Change, Instance, plan_preset
from rtdecomp.player.player import CARRIED

# Version 2 added `instance`, `held`, `duck` and `noise`, and version 3 `captures`, a duck's `ramp`, and a
# noise's `level` and `played`. Each reads as it is.
VERSION = 3
SUFFIX = ".jsonl"
_LARGEST_FILE = 1 << 30


def is_performance(preset: object) -> bool:
    return isinstance(preset, str | Path) and Path(preset).suffix.lower() == SUFFIX


def _gain(value: Any) -> float:
    return min(1.0, max(0.0, float(value)))


class Entry(NamedTuple):
    """A preset as it was at the moment when it came on. `captured` is what it held beyond its files."""

    instance: Instance
    plan: Plan
    values: Mapping[str, float]
    captured: Mapping[str, Captured]

    @classmethod
    def of(cls, instance: Instance, captured: Mapping[str, Captured]) -> "Entry":
        return cls(instance, instance.plan, dict(instance.values), captured)


class LogWriter:
    """Writes the lines of a log, and beside it the captures that each preset comes on with."""

    def __init__(self, path: Path, file: TextIO) -> None:
        self._path, self._file = path, file
        self._serials: set[int] = set()

    def header(self, entry: Entry, is_under_way: bool) -> None:
        preset = self._preset(entry)
        preset["settings"] |= entry.instance.store_all({}, self._path) if is_under_way else {}
        self._write({"version": VERSION, "rate": entry.instance.graph.rate, "preset": preset})

    def event(self, event: tuple[Any, ...], entry: Entry) -> None:
        """`entry` is the preset that the event is meant for: for a change of preset, the new one."""
        time, kind, number, value, from_midi, _ = event
        line: dict[str, Any] = {"time": time}
        if kind == events.SET:
            line |= {"set": entry.instance.parameter_names[number], "value": value}
            line |= {"mapped": True} if from_midi else {}
        elif kind in (events.MIDI, HELD):
            line["midi" if kind == events.MIDI else "held"] = unpack_message(number).hex()
        elif kind == DUCK:
            line |= {"duck": value} | ({} if number == SMOOTH else {"ramp": RAMPS[number]})
        elif kind == NOISE:
            played, noise = divmod(number, len(NOISES))
            line |= {"noise": noise} | ({"level": value, "played": played} if noise else {})
        elif kind == events.SWITCH:
            line["preset"] = self._preset(entry)
        else:
            line["panic"] = True
        self._write(line)

    def _write(self, line: Mapping[str, Any]) -> None:
        print(json.dumps(line, default=float), file=self._file)

    def _preset(self, entry: Entry) -> dict[str, Any]:
        """A graph that comes back has the `instance` number that it had before, and still its captures."""
        preset, serial = entry.plan.preset, entry.instance.serial
        unknown = {} if serial in self._serials else entry.captured
        files = {node: store(captured.save, self._path, node) for node, captured in unknown.items()}
        self._serials.add(serial)
        return {
            "name": preset.name,
            "text": preset.text,
            "folder": str(preset.folder),
            "settings": entry.plan.stored(entry.values),
            "instance": serial,
            "captures": {node: path.name for node, path in files.items()},
        }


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
        self._returning: dict[int | None, Instance] = {}
        self._returns: Counter[int | None] = Counter()
        if not isinstance(self._rate, int) or self._rate <= 0:
            raise self._damaged

    def _preset(self, entry: Any) -> Preset:
        try:
            preset = parse_preset(entry["text"], entry["name"], Path(entry["folder"]))
            beside, names = Path(self._path).absolute().parent, entry.get("captures", {})
            files = {f"{node}.{CAPTURES_FILE}": beside / name for node, name in names.items()}
            return preset.with_settings(entry["settings"] | files)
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

    def schedule(self, player: OfflinePlayer) -> None:
        plan = player.plan
        # The dry input is clean already, and what the canceller did to the output is in the log.
        player.engine.room.scalars.host = REPLAY
        try:
            for entry in self._entries():
                at = round(entry["time"] * player.rate / self._rate)
                if "panic" in entry:
                    player.at(at, player.panic)
                elif self._is_own(plan):
                    self._schedule_exactly(player, entry, at)
                elif "midi" in entry:
                    player.at(at, player.midi, bytes.fromhex(entry["midi"]))
                elif (name := entry.get("set", "")) in plan.values and not entry.get("mapped"):
                    parameter = plan.parameter(name)
                    value = min(max(entry["value"], parameter.low), parameter.high)
                    player.at(at, player.set, name, parameter.parse(name, value))
            self._keep(self._first_serial, player.instance)
        except RtdecompError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError):
            raise self._damaged from None

    def _schedule_exactly(self, player: OfflinePlayer, entry: dict[str, Any], at: int) -> None:
        """What the mappings, the taps and a change of preset made is in the log already."""
        if "preset" in entry:
            player.require_no_taps()
            plan, serial = plan_preset(self._preset(entry["preset"])), entry["preset"].get("instance")
            self._returns[serial] += serial is not None
            player.at(at, self._enter, player, plan, serial)
        elif "duck" in entry:
            ramp = RAMPS.index(entry.get("ramp", RAMPS[SMOOTH]))
            player.at(at, player.send, [Change(DUCK, ramp, _gain(entry["duck"]))])
        elif "noise" in entry:
            played = int(entry.get("played", 0)) % (1 << 40)
            number = NOISES.index(entry["noise"]) + len(NOISES) * played
            player.at(at, player.send, [Change(NOISE, number, _gain(entry.get("level", 1)))])
        elif "set" in entry:
            name, value = str(entry["set"]), entry["value"]
            player.at(at, lambda: player.send([player.instance.set(name, value)]))
        elif is_channel_message(message := bytes.fromhex(entry.get("held") or entry["midi"])):
            kind = HELD if "held" in entry else events.MIDI
            player.at(at, player.send, [Change(kind, pack_message(message))])

    def _keep(self, serial: int | None, instance: Instance) -> None:
        if self._returns[serial] > 0:
            self._returning[serial] = instance

    def _enter(self, player: OfflinePlayer, plan: Plan, serial: int | None) -> None:
        is_back = serial in self._returning
        player.enter(self._returning.pop(serial) if is_back else Instance(plan, player.rate), {})
        self._returns[serial] -= 1
        self._keep(serial, player.instance)
