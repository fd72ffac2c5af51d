"""The steps that the engine puts between a preset's nodes: sums, delays, drives and taps.

They keep the node contract, but a preset never names them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.engine.events import EVENT, MOST_EVENTS, Events, due
from rtdecomp.engine.node import TICK, Span
from rtdecomp.engine.parameters import CURVES, Parameter
from rtdecomp.engine.rings import WRITTEN, Ring, advance, reserve

_LOG, _SQUARE = CURVES.index("log"), CURVES.index("square")
# A driven parameter is this near its goal after its smoothing time, which is too near to hear.
_LEFT_AFTER_SMOOTHING = 0.01


class Ends(NamedTuple):
    """Signals have the shape (channels, TICK) here."""

    source: Any
    target: Any


class Wire(NamedTuple):
    line: Array
    delay: int
    adds: int


def make_wire(delay: int, adds: bool) -> Wire:
    return Wire(np.zeros((2, 1 << (delay + TICK).bit_length()), np.float32), delay, int(adds))


@kernel
def carry_signal(wire: Wire, ends: Ends, span: Span) -> None:
    """Delay a signal, turn it to mono or stereo, and write or add it to the target."""
    mask, last = wire.line.shape[1] - 1, len(ends.source) - 1
    for side in range(len(ends.target)):
        line, target = wire.line[side], ends.target[side]
        # A mono target takes the mean; otherwise both terms are the same channel.
        first = ends.source[min(side, last)]
        second = ends.source[last] if len(ends.target) == 1 else first
        for i in range(span.start, span.stop):
            line[(span.clock + i) & mask] = np.float32(0.5) * (first[i] + second[i])
            so_far = target[i] if wire.adds else np.float32(0)
            target[i] = line[(span.clock + i - wire.delay) & mask] + so_far


class EventDelay(NamedTuple):
    queue: Array
    delay: int
    scalars: Variables


def make_event_delay(delay: int) -> EventDelay:
    return EventDelay(np.zeros((delay // TICK + 2) * MOST_EVENTS, EVENT), delay, variables(written=0, read=0))


@kernel
def delay_events(state: EventDelay, ends: Ends, span: Span) -> None:
    scalars, queue, target = state.scalars, state.queue, ends.target
    for event in due(ends.source):
        if scalars.written - scalars.read < len(queue):
            queue[scalars.written % len(queue)] = event
            queue[scalars.written % len(queue)].time += span.clock + state.delay
            scalars.written += 1
    while scalars.read < scalars.written and queue[scalars.read % len(queue)].time < span.clock + span.stop:
        if target.used[0] < len(target.items):
            target.items[target.used[0]] = queue[scalars.read % len(queue)]
            target.items[target.used[0]].time -= span.clock
            target.used[0] += 1
        scalars.read += 1


class Scale(NamedTuple):
    start: float
    end: float
    curve: int


def make_scale(start: float, end: float, curve: str) -> Scale:
    return Scale(float(start), float(end), CURVES.index(curve))


class Drive(NamedTuple):
    """Turns a control into a parameter, by way of a knob's position."""

    control: Scale
    parameter: Scale
    direct: int  # the control is already in the parameter's unit, and is only kept in range
    rounds: int
    speed: float
    scalars: Variables


def make_drive(control: Scale | None, onto: Scale, parameter: Parameter, rate: int) -> Drive:
    speed = 1 - _LEFT_AFTER_SMOOTHING ** (1 / (parameter.smoothing * rate)) if parameter.smoothing else 1.0
    scalars = variables(seen=math.nan, goal=0.0, value=0.0)
    return Drive(control or onto, onto, int(control is None), int(parameter.integer), speed, scalars)


@kernel
def rescale(value: float, control: Scale, onto: Scale) -> float:
    value = min(max(value, min(control.start, control.end)), max(control.start, control.end))
    position = (value - control.start) / (control.end - control.start)
    if control.curve == _LOG:
        position = math.log(value / control.start) / math.log(control.end / control.start)
    elif control.curve == _SQUARE:
        position = math.sqrt(position)
    if onto.curve == _LOG:
        return onto.start * (onto.end / onto.start) ** position
    return onto.start + (onto.end - onto.start) * (position * position if onto.curve == _SQUARE else position)


@kernel
def drive_parameter(drive: Drive, ends: Ends, span: Span) -> None:
    scalars, onto = drive.scalars, drive.parameter
    for i in range(span.start, span.stop):
        control = ends.source[0, i]
        if control != scalars.seen:
            in_range = min(max(control, onto.start), onto.end)
            goal = in_range if drive.direct else rescale(control, drive.control, onto)
            scalars.goal = np.rint(goal) if drive.rounds else goal
            if math.isnan(scalars.seen):
                scalars.value = scalars.goal
            scalars.seen = control
        scalars.value += drive.speed * (scalars.goal - scalars.value)
        ends.target[0, i] = scalars.value


@kernel
def tap_signal(ring: Ring, source: Array, span: Span) -> None:
    position = reserve(ring.cursors, len(ring.items), span.stop - span.start)
    if position >= 0:
        for i in range(span.start, span.stop):
            for side in range(len(source)):
                ring.items[(position + i - span.start) & (len(ring.items) - 1), side] = source[side, i]
        advance(ring.cursors, WRITTEN, span.stop - span.start)


@kernel
def tap_events(ring: Ring, source: Events, span: Span) -> None:
    """A table's rows are handed over together, so that a reader never sees half of one."""
    events = due(source)
    position = reserve(ring.cursors, len(ring.items), len(events))
    if position >= 0:
        for index in range(len(events)):
            slot = (position + index) & (len(ring.items) - 1)
            ring.items[slot] = events[index]
            ring.items[slot].time += span.clock
        advance(ring.cursors, WRITTEN, len(events))
