"""A preset's `[[midi]]` tables: which control moves which parameter, and how."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.midi import CHANNELS, FINE_OFFSET, KEYS, SUSTAIN, pack_message
from rtdecomp.base.music import note_name
from rtdecomp.compiler.intrinsics import pack
from rtdecomp.control.mapping_kernel import (
    BINDING,
    CONTROLS,
    MODES as MODES,
    MappingTable,
    compiled_mapping,
    make_table,
)
from rtdecomp.engine.mpe import ZONE_PARAMETERS
from rtdecomp.engine.parameters import CURVES, Parameter, count
from rtdecomp.engine.plan import Plan, scaling
from rtdecomp.errors import RtdecompError, unknown

SOURCES = ("bend", "aftertouch", "sustain", "velocity", "key")
_KEYS = ("cc", "note", "source", "target", "range", "curve", "mode", "fine", "channel", "device")
_NUMBER, _CHANNEL = count("", 0, KEYS - 1, 0, "key"), count("", 0, CHANNELS, 0)


@dataclass(frozen=True)
class Binding:
    """One control, moving one parameter."""

    source: str
    number: int
    target: str
    parameter: Parameter
    range: tuple[float, float]
    curve: str
    mode: str = "absolute"
    fine: bool = False
    channel: int = 0
    device: str = ""

    def hears(self, device: str) -> bool:
        return not self.device or not device or names_match(self.device, device)


def names_match(wanted: str, name: str) -> bool:
    """Whether `wanted` is part of a device's name, and no part of a number: `Port 1` is not `Port 10`."""
    wanted, name = wanted.casefold(), name.casefold()
    ends = (start + len(wanted) for start in range(len(name) + 1) if name.startswith(wanted, start))
    return any(not (wanted[-1:].isdigit() and name[end : end + 1].isdigit()) for end in ends)


def _control(table: Mapping[str, Any]) -> tuple[str, int]:
    named = [key for key in ("cc", "note", "source") if key in table]
    if len(named) != 1:
        raise RtdecompError("it needs exactly one of cc, note and source")
    if named != ["source"]:
        return named[0], round(_NUMBER.parse(named[0], table[named[0]]))
    if table["source"] not in SOURCES:
        raise unknown("source", str(table["source"]), SOURCES)
    return ("cc", SUSTAIN) if table["source"] == "sustain" else (table["source"], 0)


def targets_of(table: Mapping[str, Any]) -> list[Any]:
    return table["target"] if isinstance(table.get("target"), list) else [table.get("target")]


def control_name(table: Mapping[str, Any]) -> str:
    source, number = _control(table)
    return {"cc": f"CC {number}", "note": note_name(number)}.get(source, source)


def share_a_control(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether one message could play both of these mappings."""
    channels = {round(_CHANNEL.parse("channel", table.get("channel", 0))) for table in (first, second)}
    return _control(first) == _control(second) and len(channels - {0}) < 2


def _bindings(table: Mapping[str, Any], plan: Plan) -> Iterator[Binding]:
    for key in table.keys() - set(_KEYS):
        raise unknown("key", key, _KEYS)
    source, number = _control(table)
    mode, fine, device = table.get("mode", "absolute"), table.get("fine", False), table.get("device", "")
    if mode not in MODES:
        raise unknown("mode", str(mode), MODES)
    if not isinstance(fine, bool) or (fine and not (source == "cc" and number < FINE_OFFSET)):
        raise RtdecompError("fine = true is for a 14-bit controller, whose cc is below 32")
    if mode == "relative" and source != "cc":
        raise RtdecompError("the relative mode is for an encoder's cc")
    targets = targets_of(table)
    if not targets or not all(isinstance(text, str) for text in (*targets, device)):
        raise RtdecompError('it needs a target like "output.volume", and any device is text too')
    channel = round(_CHANNEL.parse("channel", table.get("channel", 0)))
    for target in targets:
        parameter = plan.parameter(target)
        reach, curve = scaling(target, table, parameter)
        yield Binding(source, number, target, parameter, reach, curve, mode, fine, channel, device)


def read_mappings(plan: Plan) -> list[Binding]:
    """All of a preset's bindings, checked."""
    bindings: list[Binding] = []
    for index, table in enumerate(plan.preset.midi, 1):
        try:
            bindings += _bindings(table, plan)
        except RtdecompError as error:
            raise RtdecompError(f"MIDI mapping {index}: {error}") from None
    return bindings


def binding_rows(bindings: Sequence[Binding], parameters: Sequence[str]) -> Array:
    """The bindings as the kernel reads them. A row's `target` is an index into `parameters`."""
    places = {name: index for index, name in enumerate(parameters)}
    rows = [
        (
            *(CONTROLS.index(one.source), one.number, one.channel, MODES.index(one.mode), one.fine),
            *(places[one.target], one.parameter.is_trigger, one.parameter.integer, CURVES.index(one.curve)),
            *(*one.range, math.nan, math.nan),
        )
        for one in bindings
    ]
    return np.array(rows, BINDING)


class Mapper:
    """Turns MIDI messages into changes of parameters: those that are mapped, and the MPE zones."""

    def __init__(self, plan: Plan) -> None:
        self._bindings = read_mappings(plan)
        settable = {f"midi.{key}": value for key, value in plan.nodes["midi"].values.items()}
        self._zones = {name: settable[name] for name in ZONE_PARAMETERS if name in settable}
        self._targets = list(dict.fromkeys([*(binding.target for binding in self._bindings), *self._zones]))
        self._rows, self._values = binding_rows(self._bindings, self._targets), np.zeros(len(self._targets))
        self._devices: dict[str, tuple[MappingTable, Array]] = {}

    def changes(
        self, message: bytes, values: Mapping[str, float], device: str = ""
    ) -> Iterator[tuple[str, float]]:
        if device not in self._devices:
            listening = np.array([binding.hears(device) for binding in self._bindings], np.bool_)
            table = make_table(self._rows, self._values, listening, self._targets)
            self._devices[device] = table, pack(table)
        table, packed = self._devices[device]
        self._values[:] = [values.get(target, self._zones.get(target, math.nan)) for target in self._targets]
        made = compiled_mapping()(packed.ctypes.data, pack_message(message))
        for target, value in table.changes[:made].tolist():
            yield self._targets[target], value
