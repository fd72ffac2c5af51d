"""A preset's `[[midi]]` tables: which control moves which parameter, and how."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from rtdecomp.control.messages import ControlMove, ControlReader
from rtdecomp.engine.parameters import Parameter, along, count, position_of
from rtdecomp.engine.plan import Plan, scaling
from rtdecomp.errors import RtdecompError, unknown

SOURCES = ("bend", "aftertouch", "sustain", "velocity", "key")
MODES = ("absolute", "pickup", "toggle", "relative")
_KEYS = ("cc", "note", "source", "target", "range", "curve", "mode", "fine", "channel", "device")
_NUMBER, _CHANNEL = count("", 0, 127, 0, "key"), count("", 0, 16, 0)
_SUSTAIN = 64
# A knob in pick-up mode takes over once it is this near the parameter, as a share of its travel.
_NEAR = 1.5 / 127


@dataclass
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
    # Where the control last was, and the value that it last gave the parameter.
    _position: float | None = field(default=None, repr=False)
    _gave: float | None = field(default=None, repr=False)

    def hears(self, move: ControlMove, device: str) -> bool:
        return (
            self.channel in (0, move.channel)
            and (self.fine or not move.is_fine_byte)
            and (not self.device or not device or names_match(self.device, device))
        )

    def move(self, move: ControlMove, present: float) -> float | None:
        """The parameter's new value, or None to leave it."""
        position = move.fine_position if self.fine else move.position
        previous, self._position = self._position, position
        own = position_of(present, *self.range, self.curve)
        # A pad is pressed each time it is hit, and a button each time it passes half-way going up.
        pressed = position >= 0.5 and (self.source == "note" or (previous or 0) < 0.5)
        if self.parameter.is_trigger:
            return 1.0 if position >= 0.5 else None
        if self.mode == "toggle":
            if not pressed:
                return None
            position = float(own < 0.5)
        elif self.mode == "relative":
            # Remembering the position lets small turns add up on a parameter that moves in steps.
            start = previous if previous is not None and present == self._gave else own
            position = self._position = min(max(start + move.turn / 127, 0.0), 1.0)
        elif self.mode == "pickup" and present != self._gave:
            crossed = previous is not None and (previous - own) * (position - own) <= 0
            if not crossed and abs(position - own) > _NEAR:
                return None
        value = along(position, *self.range, self.curve)
        self._gave = float(round(value)) if self.parameter.integer else value
        return self._gave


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
    return ("cc", _SUSTAIN) if table["source"] == "sustain" else (table["source"], 0)


def read_bindings(table: Mapping[str, Any], plan: Plan) -> Iterator[Binding]:
    for key in table.keys() - set(_KEYS):
        raise unknown("key", key, _KEYS)
    source, number = _control(table)
    mode, fine, device = table.get("mode", "absolute"), table.get("fine", False), table.get("device", "")
    if mode not in MODES:
        raise unknown("mode", str(mode), MODES)
    if not isinstance(fine, bool) or (fine and not (source == "cc" and number < 32)):
        raise RtdecompError("fine = true is for a 14-bit controller, whose cc is below 32")
    if mode == "relative" and source != "cc":
        raise RtdecompError("the relative mode is for an encoder's cc")
    targets = table.get("target")
    targets = targets if isinstance(targets, list) else [targets]
    if not targets or not all(isinstance(text, str) for text in (*targets, device)):
        raise RtdecompError('it needs a target like "output.volume", and any device is text too')
    channel = round(_CHANNEL.parse("channel", table.get("channel", 0)))
    for target in targets:
        parameter = plan.parameter(target)
        reach, curve = scaling(target, table, parameter)
        yield Binding(source, number, target, parameter, reach, curve, mode, fine, channel, device)


class Mapper:
    """Turns MIDI messages into changes of parameters."""

    def __init__(self, plan: Plan) -> None:
        self._bindings: dict[tuple[str, int], list[Binding]] = {}
        self._reader = ControlReader()
        for index, table in enumerate(plan.preset.midi, 1):
            try:
                for binding in read_bindings(table, plan):
                    self._bindings.setdefault((binding.source, binding.number), []).append(binding)
            except RtdecompError as error:
                raise RtdecompError(f"MIDI mapping {index}: {error}") from None

    def changes(
        self, message: bytes, values: Mapping[str, float], device: str = ""
    ) -> Iterator[tuple[str, float]]:
        for move in self._reader.read(message, device):
            for binding in self._bindings.get((move.source, move.number), ()):
                if binding.hears(move, device):
                    value = binding.move(move, values[binding.target])
                    if value is not None:
                        yield binding.target, value
