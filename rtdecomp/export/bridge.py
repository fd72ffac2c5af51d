"""The compiled calls by which a plugin's C layer moves the engine, so that C knows none of its layouts.

All run on the audio thread, between calls of the engine's callback.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import types

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.intrinsics import load
from rtdecomp.compiler.jit import Variables, c_function, kernel
from rtdecomp.control.mapping import binding_rows, read_mappings
from rtdecomp.control.mapping_kernel import BINDING, MappingTable, make_table, map_message
from rtdecomp.control.messages import WRITER_TYPE, write_event
from rtdecomp.engine.callback import ENGINE, callback
from rtdecomp.engine.events import ALL_OFF, EVENT, MIDI, PANIC
from rtdecomp.engine.graph import Graph
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.program import PROGRAM, set_parameter
from rtdecomp.engine.rings import READ, WRITTEN, Ring, advance, make_ring, reserve, waiting

_NOT_IN_THE_GRAPH = -1


class Bridge(NamedTuple):
    engine: int  # the address of a packed `Engine`
    ramps: Array  # for each of the plugin's parameters, its index in the graph
    mappings: MappingTable  # its `values` are those of the plugin's parameters
    notes: Ring  # what `midi_out` gives
    note_delay: int  # samples by which the notes would come before the sound that they belong to


def make_bridge(engine: int, plan: Plan, graph: Graph, parameters: Sequence[str]) -> Bridge:
    """`graph` taps its `midi_out`, if it has one, and nothing else. A host does not name its MIDI devices."""
    bindings = [binding for binding in read_mappings(plan) if binding.target in parameters]
    values = np.array([plan.values.get(name, 0.0) for name in parameters])
    table = make_table(
        binding_rows(bindings, parameters), values, np.ones(len(bindings), np.bool_), parameters
    )
    ramps = np.array([graph.parameter_index.get(name, _NOT_IN_THE_GRAPH) for name in parameters], np.int64)
    for tap in graph.taps.values():
        return Bridge(engine, ramps, table, tap.ring, max(graph.latency - tap.latency, 0))
    return Bridge(engine, ramps, table, make_ring(1, EVENT), 0)


_NO_MAPPINGS = make_table(np.zeros(0, BINDING), np.zeros(0), np.zeros(0, np.bool_))
BRIDGE = numba.typeof(Bridge(0, np.zeros(0, np.int64), _NO_MAPPINGS, make_ring(1, EVENT), 0))


@kernel
def _move(bridge: Bridge, index: int, value: float, may_jump: bool) -> None:
    if bridge.ramps[index] != _NOT_IN_THE_GRAPH:
        scalars = load(bridge.engine, ENGINE).scalars
        ramp = load(scalars.program, PROGRAM).ramps[bridge.ramps[index]]
        set_parameter(ramp, value)
        # Before the first sample there is nothing to glide from: a project opens with its own settings.
        if may_jump and scalars.clock == 0:
            ramp.remaining = 0


@kernel
def _send(inbox: Ring, kind: int, number: int) -> None:
    slot = reserve(inbox.cursors, len(inbox.items), 1)
    if slot >= 0:
        event = inbox.items[slot & (len(inbox.items) - 1)]
        event.time, event.kind, event.number = 0, kind, number
        advance(inbox.cursors, WRITTEN, 1)


def _set_parameter(address: int, index: int, value: float) -> None:
    bridge = load(address, BRIDGE)
    bridge.mappings.values[index] = value
    _move(bridge, index, value, True)


def _send_midi(address: int, message: int) -> None:
    """The changes that the mappings make, and then the message itself, for the nodes that take keys."""
    bridge = load(address, BRIDGE)
    for change in bridge.mappings.changes[: map_message(bridge.mappings, message)]:
        _move(bridge, change.target, change.value, False)
    _send(load(bridge.engine, ENGINE).inbox, MIDI, message)


def _panic(address: int) -> None:
    _send(load(load(address, BRIDGE).engine, ENGINE).inbox, PANIC, 0)


@kernel
def _next_message(notes: Ring, writer: Variables, now: int) -> int:
    while writer.taken == writer.count:
        event = notes.items[notes.cursors[READ] & (len(notes.items) - 1)]
        if not waiting(notes.cursors) or event.time >= now:
            return -1
        write_event(writer, event.kind, event.number, event.value, event.third)
        writer.time = event.time
        advance(notes.cursors, READ, 1)
    writer.taken += 1
    return (now - writer.time) << 24 | writer.messages[writer.taken - 1]


def _next_note(address: int, writer_address: int, end_all: int) -> int:
    """The next MIDI message to send, with its age in samples above its three bytes; or -1."""
    bridge, writer = load(address, BRIDGE), load(writer_address, WRITER_TYPE)
    now = load(bridge.engine, ENGINE).scalars.clock - bridge.note_delay
    if end_all and writer.taken == writer.count:
        write_event(writer, ALL_OFF, 0, 0.0, 0.0)
        writer.time = now
    return _next_message(bridge.notes, writer, now)


@functools.cache
def entry_points() -> dict[str, Any]:
    """The compiled functions, by the names that c/preset.h declares."""
    integer, void = types.int64, types.void
    return {
        "kernel_play": callback(),
        "kernel_set_parameter": c_function(_set_parameter, void, (integer, integer, types.float64)),
        "kernel_send_midi": c_function(_send_midi, void, (integer, integer)),
        "kernel_panic": c_function(_panic, void, (integer,)),
        "kernel_next_note": c_function(_next_note, integer, (integer, integer, integer)),
    }
