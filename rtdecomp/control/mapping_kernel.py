"""MIDI mappings as a table, and the kernel that plays a message through it for every host."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numba
import numpy as np

from rtdecomp.base import midi
from rtdecomp.base.arrays import Array
from rtdecomp.compiler.intrinsics import load
from rtdecomp.compiler.jit import Variables, kernel
from rtdecomp.control.zones import configure, is_expression, is_member
from rtdecomp.engine.mpe import ZONE_PARAMETERS
from rtdecomp.engine.parameters import CURVES
from rtdecomp.engine.rpn import NO_RPN, select_rpn
from rtdecomp.engine.short_calls import short_call
from rtdecomp.engine.wires import Scale, rescale

CONTROLS = ("cc", "note", "bend", "aftertouch", "velocity", "key")
MODES = ("absolute", "pickup", "toggle", "relative")

_CC, _NOTE, _BEND, _AFTERTOUCH, _VELOCITY, _KEY = range(len(CONTROLS))
_PICKUP, _TOGGLE, _RELATIVE = (MODES.index(mode) for mode in ("pickup", "toggle", "relative"))
_LINEAR = CURVES.index("linear")
# A knob in pick-up mode takes over once it is this near the parameter, as a share of its travel.
_NEAR = 1.5 / 127
_NO_TARGET = -1

BINDING = np.dtype(
    [(name, "i8") for name in ("control", "number", "channel", "mode", "fine")]
    + [(name, "i8") for name in ("target", "is_trigger", "is_integer", "curve")]
    # The range; where the control last was; and the value that it last gave. The last two start as NaN.
    + [(name, "f8") for name in ("start", "end", "position", "gave")]
)
CHANGE = np.dtype([("target", "i8"), ("value", "f8")])


class MappingTable(NamedTuple):
    """The bindings as one device reaches them. Devices share `bindings` and `values`."""

    bindings: Array
    values: Array  # of the parameters, by `target`
    listening: Array  # for each binding, whether it hears this device
    high_bytes: Array  # (CHANNELS, FINE_OFFSET); -1 until one has come
    selected_rpn: Array  # for each channel
    zone_targets: Array  # where `ZONE_PARAMETERS` are among the values; _NO_TARGET if a control drives one
    zones: Array  # scratch space for their values
    changes: Array  # what the last message did


def make_table(bindings: Array, values: Array, listening: Array, names: Sequence[str] = ()) -> MappingTable:
    """`names` are those of the `values`."""
    zone_targets = [names.index(name) if name in names else _NO_TARGET for name in ZONE_PARAMETERS]
    return MappingTable(
        bindings,
        values,
        listening,
        np.full((midi.CHANNELS, midi.FINE_OFFSET), -1, np.int64),
        np.full(midi.CHANNELS, NO_RPN, np.int64),
        np.array(zone_targets, np.int64),
        np.zeros(len(zone_targets)),
        np.zeros(len(bindings) + len(zone_targets), CHANGE),
    )


TABLE = numba.typeof(make_table(np.zeros(1, BINDING), np.zeros(1), np.zeros(1, np.bool_)))


class _Move(NamedTuple):
    """A control's position, from 0 to 1. `fine_position` has 14 bits, and `turn` is an encoder's steps."""

    control: int
    number: int
    position: float
    fine_position: float
    turn: int
    is_low_byte: bool


@kernel
def _turn(value: int) -> int:
    """Encoders count from 0 (1 is up, 127 down) or from 64 (65 is up, 63 down). No turn is over 31 steps."""
    return value if value < 32 else value - 128 if value >= 96 else value - 64


@kernel
def _new_value(binding: Variables, move: _Move, present: float) -> float:
    """What the move makes of the parameter, or NaN to leave it."""
    position = move.fine_position if binding.fine else move.position
    previous, binding.position = binding.position, position
    if binding.is_trigger:
        return 1.0 if position >= 0.5 else math.nan
    travel, reach = Scale(0.0, 1.0, _LINEAR), Scale(binding.start, binding.end, binding.curve)
    own = rescale(present, reach, travel) if reach.start != reach.end else 0.0
    if binding.mode == _TOGGLE:
        # A pad is pressed each time it is hit, and a button each time it passes half-way going up.
        if position < 0.5 or (binding.control != _NOTE and previous >= 0.5):
            return math.nan
        position = 1.0 if own < 0.5 else 0.0
    elif binding.mode == _RELATIVE:
        # Remembering the position lets small turns add up on a parameter that moves in steps.
        start = previous if present == binding.gave else own
        position = binding.position = min(max(start + move.turn / 127, 0.0), 1.0)
    elif binding.mode == _PICKUP and present != binding.gave:
        crossed = (previous - own) * (position - own) <= 0
        if not crossed and abs(position - own) > _NEAR:
            return math.nan
    value = reach.end if position == 1 else rescale(position, travel, reach)
    binding.gave = np.rint(value) if binding.is_integer else value
    return binding.gave


@kernel
def _apply(table: MappingTable, channel: int, move: _Move, count: int) -> int:
    """Adds to the `count` changes so far, and returns how many there are then."""
    # A finger may send any controller, so in a zone a knob counts only where a mapping names its channel.
    suits_any_channel = move.control != _CC or not is_member(table.zones, channel)
    for index in range(len(table.bindings)):
        binding = table.bindings[index]
        if (
            table.listening[index]
            and binding.control == move.control
            and binding.number == move.number
            and (binding.channel == channel + 1 or (binding.channel == 0 and suits_any_channel))
            and (binding.fine or not move.is_low_byte)
        ):
            value = _new_value(binding, move, table.values[binding.target])
            if not math.isnan(value):
                if not binding.is_trigger:
                    table.values[binding.target] = value
                table.changes[count].target, table.changes[count].value = binding.target, value
                count += 1
    return count


@kernel
def _plain(control: int, number: int, position: float) -> _Move:
    return _Move(control, number, position, 0.0, 0, False)


@kernel
def _configure_zones(table: MappingTable, channel: int, number: int, value: int) -> int:
    """Returns the number of changes that a control change makes to the MPE zones."""
    table.selected_rpn[channel] = select_rpn(table.selected_rpn[channel], number, value)
    configure(table.zones, table.selected_rpn[channel], channel, number, value)
    count = 0
    for index in range(len(table.zones)):
        target, setting = table.zone_targets[index], table.zones[index]
        if target != _NO_TARGET and setting != table.values[target]:
            table.values[target] = setting
            table.changes[count].target, table.changes[count].value = target, setting
            count += 1
    return count


@kernel
def _control_change(table: MappingTable, channel: int, number: int, value: int) -> int:
    # A new high byte clears the low one.
    move = _Move(_CC, number, value / 127, (value << 7) / midi.LARGEST_14_BITS, _turn(value), False)
    count = _apply(table, channel, move, _configure_zones(table, channel, number, value))
    if number < midi.FINE_OFFSET:
        table.high_bytes[channel, number] = value
    elif number < 2 * midi.FINE_OFFSET and table.high_bytes[channel, number - midi.FINE_OFFSET] >= 0:
        high = table.high_bytes[channel, number - midi.FINE_OFFSET]
        move = _Move(
            _CC, number - midi.FINE_OFFSET, high / 127, (high << 7 | value) / midi.LARGEST_14_BITS, 0, True
        )
        count = _apply(table, channel, move, count)
    return count


@kernel
def map_message(table: MappingTable, message: int) -> int:
    """Play a packed message through the table, which moves its `values`. Returns the number of `changes`."""
    status, channel = message >> 16 & 0xF0, message >> 16 & 0x0F
    first, second = message >> 8 & 127, message & 127
    for index in range(len(table.zones)):
        target = table.zone_targets[index]
        table.zones[index] = 0.0 if target == _NO_TARGET else table.values[target]
    if is_expression(status, first) and is_member(table.zones, channel):
        return 0  # It belongs to one note.
    if status == midi.CONTROL_CHANGE:
        return _control_change(table, channel, first, second)
    if status == midi.KEY_DOWN and second:
        count = _apply(table, channel, _plain(_NOTE, first, 1.0), 0)
        count = _apply(table, channel, _plain(_KEY, 0, first / 127), count)
        return _apply(table, channel, _plain(_VELOCITY, 0, second / 127), count)
    if status in (midi.KEY_UP, midi.KEY_DOWN):
        return _apply(table, channel, _plain(_NOTE, first, 0.0), 0)
    if status == midi.BEND_WHEEL:
        # The wheel has one step fewer above its centre than below.
        offset = (second << 7 | first) - midi.BEND_CENTRE
        steps = midi.LARGEST_14_BITS - midi.BEND_CENTRE if offset > 0 else midi.BEND_CENTRE
        return _apply(table, channel, _plain(_BEND, 0, 0.5 + 0.5 * offset / steps), 0)
    if status in (midi.KEY_PRESSURE, midi.CHANNEL_PRESSURE):
        pressure = second if status == midi.KEY_PRESSURE else first
        return _apply(table, channel, _plain(_AFTERTOUCH, 0, pressure / 127), 0)
    return 0


def _map_message_at(address: int, message: int) -> int:
    return map_message(load(address, TABLE), message)


def compiled_mapping() -> Callable[..., int]:
    """`map_message` for Python, given a packed table. A live host asks for it before the first message."""
    return short_call(_map_message_at)
