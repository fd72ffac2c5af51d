"""A preset made ready to play: its graph, its MIDI mappings, and the events that move it."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rtdecomp.base.arrays import check_rate
from rtdecomp.control.mapping import Mapper
from rtdecomp.control.messages import is_channel_message, pack_message
from rtdecomp.engine import events
from rtdecomp.engine.graph import Graph
from rtdecomp.engine.node import NodeType
from rtdecomp.engine.parameters import Files
from rtdecomp.engine.plan import Plan
from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.preset import BUILTIN, Preset, load_preset
from rtdecomp.hosts.precompile import precompile
from rtdecomp.nodes import find_node

PresetLike = StrPath | Preset
# These belong to the performer's set-up rather than to a sound, so they outlast a change of preset.
CARRIED = ("input.trim", "output.volume", "output.bypass")


class Change(NamedTuple):
    """An event without its time. `from_midi` marks a change of parameter that a mapping made."""

    kind: int
    number: int = 0
    value: float = 0.0
    from_midi: bool = False

    def at(self, time: int) -> tuple[Any, ...]:
        return time, self.kind, self.number, self.value, float(self.from_midi), 0.0


def plan_preset(
    preset: PresetLike,
    settings: Mapping[str, Any] | None = None,
    node_types: Mapping[str, NodeType] | None = None,
) -> Plan:
    """Check a preset from end to end, without preparing or compiling anything."""
    preset = preset if isinstance(preset, Preset) else load_preset(preset)
    find: Callable[[str], NodeType] = lambda name: (node_types or {}).get(name) or find_node(name)  # noqa: E731
    try:
        plan = Plan(preset.with_settings(settings or {}), find)
        Mapper(plan)
    except RtdecompError as error:
        raise RtdecompError(f"{preset.name}: {error}") from None
    return plan


def files_of(plan: Plan) -> list[Path]:
    """What the preset reads, so that no output replaces it."""
    named = [
        Path(path)
        for node in plan.nodes.values()
        for key, setting in node.type.fixed.items()
        if isinstance(setting, Files)
        for path in node.settings[key]
        if not path.startswith(BUILTIN)
    ]
    inside = [path for folder in named if folder.is_dir() for path in folder.rglob("*")]
    return [*named, *inside, *filter(None, [plan.preset.path])]


class Instance:
    """Python thread. `values` holds each parameter as it was last set."""

    def __init__(self, plan: Plan, rate: int, taps: Iterable[str] = ()) -> None:
        self.plan = plan
        self.midi_out = ".".join(plan.midi_out) if plan.midi_out else None
        rate = check_rate(rate)
        precompile([plan])
        self.graph = Graph(plan, rate, taps)
        self.mapper = Mapper(plan)
        self.values = self.graph.values
        self.parameter_names = list(self.graph.parameter_index)

    def set(self, name: str, value: object, from_midi: bool = False) -> Change:
        parameter = self.plan.parameter(name)
        number = parameter.parse(name, value)
        if not parameter.is_trigger:
            self.values[name] = number
        return Change(events.SET, self.graph.parameter_index[name], number, from_midi)

    def midi(self, message: bytes, device: str = "") -> list[Change]:
        """The changes that the mappings make, and then the message itself, for the nodes that take keys."""
        if not is_channel_message(message):
            return []
        changes = [self.set(*change, True) for change in self.mapper.changes(message, self.values, device)]
        return [*changes, Change(events.MIDI, pack_message(message))]

    def saver(self, node: str) -> Callable[[StrPath], None]:
        """The function that writes what a node has captured."""
        save = self.plan.saving(node)
        return lambda path: save(self.graph.prepared[node].state, Path(path))
