"""Lays a plan out in memory: prepares its nodes, aligns their paths, and fills the program's tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.engine import wires
from rtdecomp.engine.assembler import Assembler
from rtdecomp.engine.events import EVENT, Events
from rtdecomp.engine.node import TICK, Kind, Prepared
from rtdecomp.engine.plan import Driven, Plan, PlannedNode, Port
from rtdecomp.engine.program import ENGINE_PARAMETERS, MIDI_LIST
from rtdecomp.engine.rings import Ring, drain, make_ring
from rtdecomp.engine.tempo import tempo_ports
from rtdecomp.engine.terminals import FROM_HOST, fitting_lookahead
from rtdecomp.engine.transition import FADING_SHARE

# After a change of preset, the analyses hear this much before the new graph is faded in.
_WARM_UP_SECONDS = 0.06
TAP_FRAMES = 1 << 16


@dataclass(frozen=True)
class _Outlet:
    """An output port, and how late its signal is.

    `counts`: other paths wait for it. `waits`: it waits for other paths. MIDI does neither, nor does a path
    that the preset opts out; a sound played from keys makes the others wait, but is never held back.
    """

    place: slice | int  # rows of the signals, or an event list
    latency: int = 0
    tail: float = 0.0
    counts: bool = True
    waits: bool = True
    from_keys: bool = False


@dataclass(frozen=True)
class Tap:
    """A port whose signal or events are passed out to Python."""

    name: str
    node_type: str
    kind: Kind
    columns: tuple[str, ...]
    labels: tuple[str, ...]
    latency: int
    ring: Ring = field(repr=False)

    def read(self) -> Array:
        """What has come since the last call: (frames, channels), or event records."""
        return drain(self.ring)


class Graph:
    """A preset that is ready to play at one rate. Python thread; it keeps all that the program points to."""

    def __init__(self, plan: Plan, rate: int, taps: Iterable[str] = ()) -> None:
        self._plan, self.rate = plan, rate
        tapped = {name: plan.port(name) for name in taps}
        self.prepared: dict[str, Prepared] = {}
        self.parameter_index: dict[str, int] = {}
        self.assembler = Assembler(*_table_sizes(plan, len(tapped)))
        self._outlets: dict[Port, _Outlet] = {}
        self._input_ports: dict[str, Any] = {}
        for name, node in plan.nodes.items():
            self._add_node(name, node)
        self.taps = {name: self._add_tap(name, port) for name, port in tapped.items()}
        end = self._outlets["output", "out"]
        self.latency, self.tail, self.plays_keys = end.latency, end.tail, end.from_keys
        # Keys and the master volume are heard this late, and no later.
        self.lookahead = self.prepared["output"].latency
        assert isinstance(end.place, slice)
        self.program = self.assembler.finish(end.place, self.latency + round(_WARM_UP_SECONDS * rate))
        self.address, self.owners = self.assembler.address, self.assembler.owners
        self._tell_engine()

    def _tell_engine(self) -> None:
        scalars, settings = self.program.scalars, self._plan.nodes["output"].settings
        scalars.latency, scalars.ceiling = self.latency, settings["ceiling"]
        # A tail that ends by itself does so before the fade begins.
        needed = (self.tail + (self.latency + TICK) / self.rate) / (1 - FADING_SHARE)
        scalars.ring_out = round(min(needed, settings["ring_out"]) * self.rate)
        for name in ENGINE_PARAMETERS:
            scalars[name.partition(".")[2]] = self.parameter_index.get(name, -1)

    def start_at(self, name: str, value: float) -> None:
        """Before it plays: give a parameter its first value, so that there is nothing to glide from."""
        index = self.parameter_index[name]
        self.program.parameters[index] = self.program.ramps["target"][index] = value

    def per_node(self, column: str) -> dict[str, int]:
        """A column of the steps, `busy` or `resets`, with each node's wires counted as its own."""
        totals: dict[str, int] = {}
        for owner, value in zip(self.owners, self.program.steps[column].tolist(), strict=True):
            totals[owner] = totals.get(owner, 0) + value
        return totals

    def _prepare(self, name: str, node: PlannedNode, arrival: int) -> Prepared:
        settings = dict(node.settings)
        if name == "output" and "lookahead" not in self._plan.preset.nodes.get(name, {}):
            settings["lookahead"] = fitting_lookahead(arrival, self.rate)
        self.prepared[name] = node.type.prepare(node.type.settings(**settings), self.rate)
        return self.prepared[name]

    def _add_node(self, name: str, node: PlannedNode) -> None:
        assembler, own = self.assembler, node.type
        assembler.owner = name
        wired = [self._outlets[port] for ports in node.sources.values() for port in ports]
        feeding = wired + [self._outlets[drive.source] for drive in node.drives.values()]
        if name == "output":
            feeding = [self._outlets[port] for port in node.sources["input"]]
        counted = [outlet for outlet in feeding if outlet.counts]
        arrival = max((outlet.latency for outlet in counted or feeding), default=0)
        prepared = self._prepare(name, node, arrival)
        played = any(
            self._outlets[port].from_keys
            for key, ports in node.sources.items()
            for port in ports
            if own.inputs[key].plays or not own.kinds[key].is_events
        )

        ports: dict[str, Any] = {}
        links: list[tuple[int, int]] = []
        if name == "input":
            ports[FROM_HOST] = assembler.source
        elif name == "midi":
            ports[FROM_HOST] = assembler.events(MIDI_LIST + 1)
            links.append((MIDI_LIST, MIDI_LIST + 1))
        for key, sources in node.sources.items():
            if own.kinds[key].is_events:
                target = assembler.new_list()
                links += [(self._delayed_events(self._outlets[port], arrival), target) for port in sources]
                ports[key] = assembler.events(target, own.columns_in(key))
            else:
                ports[key] = _shaped(self._gather(sources, own.kinds[key], arrival), own.kinds[key])
        for key, drive in node.drives.items():
            ports[key] = self._add_drive(node, key, drive, arrival)
        for key, value in node.values.items():
            parameter = own.parameters[key]
            index = assembler.new_parameter(
                value, round(parameter.smoothing * self.rate), parameter.is_trigger
            )
            self.parameter_index[f"{name}.{key}"] = index
            ports[key] = assembler.parameters[index]
        if name == "input":
            self._input_ports = ports
        ports |= {key: self._input_ports["tempo"] for key in tempo_ports(own)}

        assembler.begin_outputs()
        for key, declared in own.outputs.items():
            kind = own.kinds[key]
            place = (
                assembler.new_list(kind == Kind.NOTES)
                if kind.is_events
                else assembler.new_signal(_channels(kind))
            )
            ports[key] = (
                assembler.events(place) if isinstance(place, int) else _shaped(assembler.signals[place], kind)
            )
            counts = node.aligned and (name == "input" or bool(counted))
            self._outlets[name, key] = _Outlet(
                place,
                latency=arrival + (prepared.latency if declared.latency else 0),
                tail=prepared.tail + max((outlet.tail for outlet in feeding), default=0.0),
                counts=counts,
                waits=counts and not played and all(outlet.waits for outlet in counted),
                from_keys=played or name == "midi",
            )
        parts = tuple(part for capture in prepared.captures.values() for part in capture.parts.values())
        no_reset = prepared.no_reset, prepared.keep, parts
        assembler.add_step(own.process, prepared.state, own.ports(**ports), links, no_reset)

    def _gather(self, sources: Sequence[Port], kind: Kind, arrival: int) -> Array:
        """The rows that hold the sum of the sources, aligned. A lone source that fits is read in place."""
        assembler = self.assembler
        outlets = [self._outlets[port] for port in sources]
        if len(sources) == 1 and self._plan.kind(sources[0]) == kind and not _delay(outlets[0], arrival):
            return assembler.signals[outlets[0].place]
        target = assembler.signals[assembler.new_signal(_channels(kind))]
        for index, outlet in enumerate(outlets):
            assembler.begin_outputs()
            wire = wires.make_wire(_delay(outlet, arrival), adds=index > 0)
            assembler.add_step(wires.carry_signal, wire, wires.Ends(assembler.signals[outlet.place], target))
        return target

    def _delayed_events(self, outlet: _Outlet, arrival: int) -> int:
        assembler = self.assembler
        assert isinstance(outlet.place, int)
        if not (delay := _delay(outlet, arrival)):
            return outlet.place
        inlet = assembler.new_list()
        assembler.begin_outputs()
        delayed = assembler.new_list()
        ends = wires.Ends(assembler.events(inlet), assembler.events(delayed))
        assembler.add_step(wires.delay_events, wires.make_event_delay(delay), ends, [(outlet.place, inlet)])
        return delayed

    def _add_drive(self, node: PlannedNode, key: str, drive: Driven, arrival: int) -> Array:
        assembler, parameter = self.assembler, node.type.parameters[key]
        source = self._gather([drive.source], Kind.CONTROL, arrival)
        curve = self._plan.nodes[drive.source[0]].type.outputs[drive.source[1]].curve
        control = wires.make_scale(*drive.source_range, curve) if drive.source_range else None
        onto = wires.make_scale(*(drive.range or (parameter.low, parameter.high)), drive.curve)
        target = assembler.signals[assembler.new_signal(1)]
        assembler.begin_outputs()
        state = wires.make_drive(control, onto, parameter, self.rate)
        assembler.add_step(wires.drive_parameter, state, wires.Ends(source, target))
        return target[0]

    def _add_tap(self, name: str, port: Port) -> Tap:
        assembler, outlet, node = self.assembler, self._outlets[port], self._plan.nodes[port[0]]
        assembler.owner = port[0]
        source: Array | Events
        if isinstance(outlet.place, int):
            ring, inlet = make_ring(TAP_FRAMES, EVENT), assembler.new_list()
            process, source, links = wires.tap_events, assembler.events(inlet), [(outlet.place, inlet)]
        else:
            source, links = assembler.signals[outlet.place], []
            process, ring = wires.tap_signal, make_ring(TAP_FRAMES, np.float32, len(source))  # type: ignore[assignment]
        assembler.begin_outputs()
        assembler.add_step(process, ring, source, links, no_reset=ring)
        columns = node.type.outputs[port[1]].columns or (port[1],)
        labels = tuple(self.prepared[port[0]].labels.get(port[1], ()))
        return Tap(name, node.type_name, self._plan.kind(port), columns, labels, outlet.latency, ring)


def _delay(outlet: _Outlet, arrival: int) -> int:
    return max(arrival - outlet.latency, 0) if outlet.waits else 0


def _channels(kind: Kind) -> int:
    return 2 if kind == Kind.STEREO else 1


def _shaped(rows: Array, kind: Kind) -> Array:
    return rows if kind == Kind.STEREO else rows[0]


def _table_sizes(plan: Plan, taps: int) -> tuple[int, int, int]:
    """Enough signals, event lists and parameters for the plan and its wires."""
    signals, lists, parameters = 0, taps, 0
    for node in plan.nodes.values():
        parameters += len(node.values)
        signals += 2 * len(node.drives)
        for key in (*node.type.inputs, *node.type.outputs):
            if node.type.kinds[key].is_events:
                lists += 1 + 2 * len(node.sources.get(key, ()))
            else:
                signals += 2
    return signals, lists, parameters
