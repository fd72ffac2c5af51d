"""A graph as data, and the compiled loop that walks it. A new preset compiles nothing."""

from typing import Any, NamedTuple

import numba
import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.intrinsics import call, nanoseconds, restore_bytes
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.engine.events import ALL_OFF, EVENT, MOST_EVENTS
from rtdecomp.engine.node import TICK


def _record(integers: str, floats: str = "") -> np.dtype[Any]:
    return np.dtype([(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()])


# One call of a node. Each pair of fields is a range of rows in another table.
STEP = _record(
    "function frame first_link last_link first_signal last_signal first_list last_list "
    "first_region last_region resets busy"
)
# Events go from a node's output list to another's input list.
LINK = _record("source target")
# Memory that a reset restores: from `pristine`, or with zeros if that is 0.
REGION = _record("address pristine size")
# A parameter that moves to `target` over `length` samples. A trigger is `held` instead, and then falls.
# Its buffer is `stale` until a whole tick has been written with the final value.
RAMP = _record("length remaining stale is_trigger held", "target step")

# The engine itself reads these. Each has its index among the program's scalars, or -1 if a control drives it.
ENGINE_PARAMETERS = ("input.trim", "input.speakers", "input.howl_guard", "output.volume", "output.bypass")
# Hosts put MIDI into this list.
MIDI_LIST = 0
# No port has a use for larger values; a node that makes one has blown up.
_BLOWN_UP = np.float32(1e6)


class Program(NamedTuple):
    steps: Array
    links: Array
    regions: Array
    ramps: Array
    parameters: Array  # (ramps, TICK)
    signals: Array  # (audio channels and controls, TICK)
    events: Array  # (lists, MOST_EVENTS)
    used: Array  # (lists,)
    holds_notes: Array  # (lists,)
    source: Array  # (2, TICK): the host writes the input here
    result: Array  # (2, TICK): and finds the output here
    scalars: Variables


def program_variables(warm_up: int = 0) -> Variables:
    return variables(
        clock=0,
        profiling=0,
        panicked=0,
        # In samples: how long it plays before it is faded in, and after it is left.
        warm_up=warm_up,
        ring_out=0,
        latency=0,
        ceiling=1.0,
        **{name.partition(".")[2]: -1 for name in ENGINE_PARAMETERS},
    )


_ROWS = np.zeros((2, TICK), np.float32)
PROGRAM = numba.typeof(
    Program(
        steps=np.zeros(1, STEP),
        links=np.zeros(1, LINK),
        regions=np.zeros(1, REGION),
        ramps=np.zeros(1, RAMP),
        parameters=_ROWS,
        signals=_ROWS,
        events=np.zeros((1, MOST_EVENTS), EVENT),
        used=np.zeros(1, np.int64),
        holds_notes=np.zeros(1, np.int64),
        source=_ROWS,
        result=_ROWS,
        scalars=program_variables(),
    )
)


@kernel
def setting(program: Program, index: int, if_driven: float) -> float:
    return program.ramps[index].target if index >= 0 else if_driven


@kernel
def set_parameter(ramp: Any, value: float) -> None:
    if ramp.is_trigger:
        if value == 0:
            return
        ramp.held = TICK
    else:
        present = ramp.target - ramp.step * ramp.remaining
        ramp.target, ramp.remaining = value, ramp.length
        ramp.step = (value - present) / max(ramp.length, 1)
    ramp.stale = ramp.length + 2 * TICK


@kernel
def _move_parameters(ramps: Array, parameters: Array, start: int, stop: int) -> None:
    for index in range(len(ramps)):
        ramp = ramps[index]
        if ramp.stale > 0:
            ramp.stale -= stop - start
            for i in range(start, stop):
                ramp.remaining = max(ramp.remaining - 1, 0)
                parameters[index, i] = 1.0 if ramp.held else ramp.target - ramp.step * ramp.remaining
                ramp.held = max(ramp.held - 1, 0)


@kernel
def _deliver(links: Array, events: Array, used: Array, start: int, stop: int) -> int:
    """Put the events at `start` on a node's inputs. Returns the time of its next event, or `stop`."""
    for link in links:
        used[link.target] = 0
    for link in links:
        for event in events[link.source, : used[link.source]]:
            if event.time > start:
                stop = min(stop, event.time)
            elif event.time == start and used[link.target] < MOST_EVENTS:
                events[link.target, used[link.target]] = event
                used[link.target] += 1
    return stop


@kernel
def _has_blown_up(signals: Array, start: int, stop: int) -> bool:
    faults = 0
    for row in range(len(signals)):
        samples = signals[row, start:stop]
        for i in range(len(samples)):
            faults += not abs(samples[i]) < _BLOWN_UP
    return faults > 0


@kernel
def _reset(step: Any, program: Program, start: int) -> None:
    for region in program.regions[step.first_region : step.last_region]:
        restore_bytes(region.address, region.pristine, region.size)
    # Whatever listens to this node must not be left holding a note.
    for index in range(step.first_list, step.last_list):
        event = program.events[index, 0]
        event.time, event.kind, event.number, event.value = start, ALL_OFF, 0, 0.0
        program.used[index] = program.holds_notes[index]


@kernel
def run(program: Program, start: int, stop: int) -> None:
    """Audio thread. Play one part of a tick through every step, in order."""
    scalars, events, used = program.scalars, program.events, program.used
    _move_parameters(program.ramps, program.parameters, start, stop)
    for step in program.steps:
        began = nanoseconds() if scalars.profiling else 0
        for index in range(step.first_list, step.last_list):
            used[index] = 0
        if scalars.panicked:
            _reset(step, program, start)
        position = start
        while position < stop:
            end = _deliver(program.links[step.first_link : step.last_link], events, used, position, stop)
            call(step.function, (step.frame, position, end, scalars.clock))
            position = end
        if _has_blown_up(program.signals[step.first_signal : step.last_signal], start, stop):
            _reset(step, program, start)
            step.resets += 1
        if scalars.profiling:
            step.busy += nanoseconds() - began
    used[MIDI_LIST] = scalars.panicked = 0
    if stop == TICK:
        scalars.clock += TICK
