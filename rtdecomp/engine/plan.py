"""A preset's nodes, checked by name and put in the order in which they play."""

import functools
import graphlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, Final

from rtdecomp.engine.node import Kind, NodeType
from rtdecomp.engine.parameters import CURVES, Files, Parameter
from rtdecomp.engine.tempo import tempo_ports
from rtdecomp.engine.terminals import TERMINALS
from rtdecomp.errors import RtdecompError, require_choice, unknown
from rtdecomp.files.preset import Preset

MOST_NODES = 256
MOST_SOURCES = 64
CAPTURES_FILE = "captures_file"
_NAME = re.compile(r"[^\W\d][\w-]*")

Port = tuple[str, str]


@dataclass(frozen=True)
class Driven:
    """A parameter that follows a control port. With no `range`, it takes the control's value as it is."""

    source: Port
    range: tuple[float, float] | None = None
    curve: str = "linear"
    source_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class PlannedNode:
    type_name: str
    type: NodeType
    aligned: bool = True
    sources: Mapping[str, Sequence[Port]] = field(default_factory=dict)
    drives: Mapping[str, Driven] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    captures_file: tuple[str, ...] = ()

    @property
    def files(self) -> dict[str, tuple[str, ...]]:
        """The settings that name files, and any file of captures."""
        named = {key: self.settings[key] for key, one in self.type.fixed.items() if isinstance(one, Files)}
        return named | ({CAPTURES_FILE: self.captures_file} if self.captures_file else {})

    def upstream(self) -> set[str]:
        wired = {node for ports in self.sources.values() for node, _ in ports}
        timed = {"input"} if tempo_ports(self.type) else set()
        return wired | timed | {drive.source[0] for drive in self.drives.values()}


class Plan:
    """It never changes. `nodes` is in playing order, and `values` has every parameter that can be set.

    Anything wrong with the preset is refused here, before any sound.
    """

    def __init__(self, preset: Preset, find_type: Callable[[str], NodeType]) -> None:
        self.preset: Final = preset
        # What makes two plans the same song, so that one has the other's captures.
        self.identity: Final = preset.path.resolve() if preset.path else preset.text
        if len(preset.nodes) > MOST_NODES:
            raise RtdecompError(f"it has {len(preset.nodes)} nodes; the limit is {MOST_NODES}")
        tables = {"input": {}, "midi": {}, **preset.nodes}
        tables["output"] = {"input": preset.output, "dry": "input", **tables.get("output", {})}
        nodes = {name: _typed(name, table, find_type) for name, table in tables.items()}
        self.nodes: Final = MappingProxyType(nodes)
        nodes |= {name: self._filled(name, table) for name, table in tables.items()}
        for key in nodes["input"].drives.keys() - {"trim", "tempo"}:
            raise RtdecompError(f"input.{key} takes a value, and cannot be driven by a control")
        self.midi_out = self._source("midi_out", preset.midi_out, Kind.NOTES) if preset.midi_out else None
        try:
            order = graphlib.TopologicalSorter({name: sorted(n.upstream()) for name, n in nodes.items()})
            for name in order.static_order():
                nodes[name] = nodes.pop(name)
        except graphlib.CycleError as error:
            raise RtdecompError(f"its nodes form a cycle: {' -> '.join(error.args[1])}") from None
        self.values: Final = MappingProxyType(
            {f"{name}.{key}": value for name, node in nodes.items() for key, value in node.values.items()}
        )

    def port(self, name: str, wanted: Kind | None = None) -> Port:
        """The output that `NODE.PORT` names. A bare `NODE` means its first of the `wanted` kind."""
        node, _, port = name.partition(".")
        require_choice("node", node, self.nodes)
        own = self.nodes[node].type
        if not port:
            fitting = [out for out in own.outputs if wanted and _fits(own.kinds[out], wanted)]
            port = next(iter(fitting or own.outputs), "")
        if port not in own.outputs:
            raise unknown("port", name, (f"{node}.{out}" for out in own.outputs))
        return node, port

    @property
    def hears_second_input(self) -> bool:
        """Whether the two channels are two sources, such as a voice and a guitar, and not a stereo pair."""
        return any(("input", "second") in ports for n in self.nodes.values() for ports in n.sources.values())

    @functools.cached_property
    def hears_mean(self) -> bool:
        """Whether a node takes mono, or takes audio and makes mono or rows of it."""
        for node in (planned.type for planned in self.nodes.values()):
            inputs, outputs = ({node.kinds[key] for key in keys} for keys in (node.inputs, node.outputs))
            if Kind.MONO in inputs or (Kind.STEREO in inputs and outputs & {Kind.MONO, Kind.ROWS}):
                return not self.hears_second_input
        return False

    def kind(self, port: Port) -> Kind:
        return self.nodes[port[0]].type.kinds[port[1]]

    def parameter(self, name: str) -> Parameter:
        """The parameter that `NODE.PARAM` names, if it can be moved while playing."""
        node, _, key = name.partition(".")
        require_choice("node", node, self.nodes)
        own = self.nodes[node]
        if key in own.drives:
            raise RtdecompError(f"{name} cannot be set, as {'.'.join(own.drives[key].source)} drives it")
        if key in own.type.fixed:
            raise RtdecompError(f"{name} is fixed when the preset loads, and cannot be moved while playing")
        if key not in own.type.parameters:
            raise unknown("parameter", name, (f"{node}.{known}" for known in own.type.parameters))
        return own.type.parameters[key]

    def saving(self, node: str) -> Callable[[Any, Path], None]:
        """The `save` of a node that captures."""
        able = {name: planned.type.save for name, planned in self.nodes.items() if planned.type.save}
        require_choice("node that captures", node, able)
        return able[node]

    def stored(self, values: Mapping[str, float]) -> dict[str, Any]:
        """What has to be written into the preset's text for it to load as this plan, with these values."""
        stored: dict[str, Any] = dict(self.preset.overrides)
        for name, node in self.nodes.items():
            written = self.preset.nodes.get(name, {})
            stored |= {f"{name}.{key}": paths for key, paths in node.files.items() if key in written}
        for name, loaded in self.values.items():
            parameter, value = self.parameter(name), values.get(name, loaded)
            if (value != loaded or name in stored) and not parameter.is_trigger:
                stored[name] = parameter.stored(value)
        return stored

    def _source(self, target: str, name: object, wanted: Kind) -> Port:
        if not isinstance(name, str):
            raise RtdecompError(f'{target} must name a node or a port, like "input", not {name!r}')
        try:
            port = self.port(name, wanted)
        except RtdecompError as error:
            raise RtdecompError(f"{target}: {error}") from None
        if not _fits(self.kind(port), wanted):
            raise RtdecompError(f"{target} takes {wanted.value}, but {name} gives {self.kind(port).value}")
        return port

    def _filled(self, name: str, table: Mapping[str, Any]) -> PlannedNode:
        own, sources, drives, values = self.nodes[name].type, {}, {}, {}
        settings: dict[str, Any] = {}
        known = [*own.inputs, *own.parameters, *own.fixed, "type", "align"]
        for key in table:
            if key not in known and key != CAPTURES_FILE:
                raise unknown("parameter", f"{name}.{key}", (f"{name}.{other}" for other in known))
        if table.get("align", True) not in (True, False, "true", "false", "on", "off"):
            raise RtdecompError(f"{name}.align must be true or false, not {table['align']!r}")
        for key, declared in own.inputs.items():
            label = "output" if (name, key) == ("output", "input") else f"{name}.{key}"
            names = table.get(key, [])
            names = names if isinstance(names, list) else [names]
            if not names and not declared.optional:
                raise RtdecompError(
                    f"{label} is not connected; name the {own.kinds[key].value} that it takes"
                )
            if len(names) > MOST_SOURCES:
                raise RtdecompError(f"{label} has {len(names)} sources; the limit is {MOST_SOURCES}")
            sources[key] = tuple(self._source(label, source, own.kinds[key]) for source in names)
            for source, port in sources[key]:
                if declared.columns and self.nodes[source].type.outputs[port].columns != declared.columns:
                    raise RtdecompError(
                        f"{label} takes rows of {', '.join(declared.columns)}, not {source}.{port}"
                    )
        for key, parameter in own.parameters.items():
            value = table.get(key, parameter.default)
            if isinstance(value, dict) or self._names_port(value, parameter):
                drives[key] = self._drive(f"{name}.{key}", value, parameter)
            else:
                values[key] = parameter.parse(f"{name}.{key}", value) * (not parameter.is_trigger)
        for key, setting in own.fixed.items():
            value = table.get(key, setting.default)
            if isinstance(setting, Files):
                settings[key] = self.preset.files(f"{name}.{key}", value, setting.most)
            else:
                settings[key] = setting.stored(setting.parse(f"{name}.{key}", value))
        captures = "" if CAPTURES_FILE in known else table.get(CAPTURES_FILE, "")
        return replace(
            self.nodes[name],
            aligned=table.get("align", True) not in (False, "false", "off"),
            sources=MappingProxyType(sources),
            drives=MappingProxyType(drives),
            values=MappingProxyType(values),
            settings=MappingProxyType(settings),
            captures_file=self.preset.files(f"{name}.{CAPTURES_FILE}", captures, 1),
        )

    def _names_port(self, value: object, parameter: Parameter) -> bool:
        if not isinstance(value, str) or value in parameter.choices:
            return False
        node, dot, _ = value.partition(".")
        return node in self.nodes or bool(dot and _NAME.fullmatch(node))

    def _drive(self, name: str, value: Any, parameter: Parameter) -> Driven:
        table = value if isinstance(value, dict) else {"from": value}
        keys = ("from", "range", "curve", "from_range")
        for key in table.keys() - set(keys):
            raise RtdecompError(f"{name}: {unknown('key', key, keys)}")
        source = self._source(name, table.get("from"), Kind.CONTROL)
        if table.keys() == {"from"}:
            return Driven(source)
        control = self.nodes[source[0]].type.outputs[source[1]]
        reach, curve = scaling(name, table, parameter)
        limits = Parameter("", 1e-6 if control.curve == "log" else -1e6, 1e6, 1, control.unit)
        own = _pair(f"{name}: from_range", table.get("from_range", list(control.range)), limits)
        if own[0] == own[1]:
            raise RtdecompError(f"{name}: from_range must span two different values")
        return Driven(source, reach, curve, own)


def scaling(name: str, table: Mapping[str, Any], parameter: Parameter) -> tuple[tuple[float, float], str]:
    """The `range` and `curve` over which a control or a MIDI mapping moves a parameter."""
    reach = _pair(f"the range of {name}", table.get("range", [parameter.low, parameter.high]), parameter)
    curve = table.get("curve", parameter.curve)
    if curve not in CURVES:
        raise RtdecompError(f"{name}: {unknown('curve', str(curve), CURVES)}")
    if curve == "log" and min(reach) <= 0:
        raise RtdecompError(f"{name}: a log curve needs a range above 0")
    return reach, curve


def _pair(name: str, values: object, parameter: Parameter) -> tuple[float, float]:
    if not isinstance(values, list) or len(values) != 2:
        raise RtdecompError(f"{name} must be two values, like [0, 1], not {values!r}")
    return parameter.parse(name, values[0]), parameter.parse(name, values[1])


def _fits(given: Kind, wanted: Kind) -> bool:
    return given == wanted or (given.is_audio and wanted.is_audio)


def _typed(name: str, table: Mapping[str, Any], find_type: Callable[[str], NodeType]) -> PlannedNode:
    if name in TERMINALS:
        if table.get("type", name) != name:
            raise RtdecompError(f"the name '{name}' belongs to a built-in node; give this one another")
        return PlannedNode(name, TERMINALS[name])
    if not _NAME.fullmatch(name):
        raise RtdecompError(f"the node name '{name}' must start with a letter, and hold no dot or space")
    if not isinstance(type_name := table.get("type"), str):
        raise RtdecompError(f'the node {name} needs a type, such as type = "gain"')
    try:
        return PlannedNode(type_name, find_type(type_name))
    except RtdecompError as error:
        raise RtdecompError(f"{name}: {error}") from None
