"""A preset made ready to play: its graph, its MIDI mappings, and the events that move it."""

import itertools
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from rtdecomp.base.arrays import check_rate
from rtdecomp.base.midi import is_channel_message, pack_message
from rtdecomp.control.controls import read_controls
from rtdecomp.control.mapping import Mapper
from rtdecomp.engine import events
from rtdecomp.engine.graph import Graph
from rtdecomp.engine.node import NodeType
from rtdecomp.engine.plan import CAPTURES_FILE, Plan
from rtdecomp.engine.terminals import TERMINALS
from rtdecomp.errors import Report, RtdecompError, warn
from rtdecomp.files.captures import Captured
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.preset import BUILTIN, Preset, load_preset, shipped_presets
from rtdecomp.nodes import find_node
from rtdecomp.player.captures import Captures, store
from rtdecomp.player.edits import missing_sources, structure
from rtdecomp.player.precompile import precompile

PresetLike = StrPath | Preset
_serials = itertools.count()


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
        read_controls(plan)
    except RtdecompError as error:
        raise RtdecompError(f"{preset.name}: {error}") from None
    return plan


def precompile_shipped() -> None:
    """All at once, which starts fewer workers than preset by preset."""
    precompile(map(plan_preset, shipped_presets()))


def files_of(plan: Plan) -> list[Path]:
    """What the preset reads, so that no output replaces it."""
    paths = (path for node in plan.nodes.values() for paths in node.files.values() for path in paths)
    named = [Path(path) for path in paths if not path.startswith(BUILTIN)]
    inside = [path for folder in named if folder.is_dir() for path in folder.rglob("*")]
    return [*named, *inside, *filter(None, [plan.preset.path])]


class Kept(NamedTuple):
    """All that stays of a preset that has stopped sounding."""

    plan: Plan
    captured: dict[str, Captured]

    def unsaved(self) -> dict[str, Captured]:
        return self.captured

    def store(self, node: str, captured: Captured, beside: Path) -> tuple[str, Path]:
        return CAPTURES_FILE, store(captured.save, beside, node)


class Instance:
    """Python thread. `values` is the one place that has each parameter as it was last set."""

    def __init__(self, plan: Plan, rate: int, taps: Iterable[str] = (), report: Report = warn) -> None:
        self.serial, self.files_read_at, self.has_played = next(_serials), time.time(), False
        self.midi_out = ".".join(plan.midi_out) if plan.midi_out else None
        rate = check_rate(rate)
        precompile([plan])
        self.graph = Graph(plan, rate, taps)
        self.captures = Captures(self.graph, plan, report)
        self.values, self.parameter_names = dict(plan.values), list(self.graph.parameter_index)
        self.adopt(plan)

    @property
    def can_capture(self) -> bool:
        return bool(self.captures.declared) or any(node.type.save for node in self.plan.nodes.values())

    @property
    def may_hold_sound(self) -> bool:
        """Whether a new graph with the same values might lack something: a capture, or a frozen sound."""
        return self.can_capture or any(
            self.values[name] != value and self.plan.parameter(name).is_switch
            for name, value in self.plan.values.items()
            if name.partition(".")[0] not in TERMINALS
        )

    def fits(self, plan: Plan) -> bool:
        """Whether `plan` would make this very graph, but for the values of its parameters."""
        try:
            changed = [path for path in files_of(plan) if path.stat().st_mtime > self.files_read_at]
        except OSError:
            return False
        return structure(plan) == structure(self.plan) and set(changed) <= {plan.preset.path}

    def adopt(self, plan: Plan) -> None:
        """Take on a plan that fits."""
        self.plan, self.mapper = plan, Mapper(plan)

    def move_to(self, plan: Plan, values: Mapping[str, float]) -> list[Change]:
        """Take on a plan's values, under these `values`. Only a graph that has played needs changes."""
        if plan is not self.plan:
            self.adopt(plan)
        moved = {name: value for name, value in (plan.values | values).items() if value != self.values[name]}
        if self.has_played:
            return [self.set(name, value) for name, value in moved.items()]
        self.values |= moved
        for name, value in moved.items():
            self.graph.start_at(name, value)
        return []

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

    def unsaved(self) -> dict[str, Captured]:
        return self.captures.unsaved({node for node, *_ in missing_sources(self.plan)})

    def store(self, node: str, captured: Captured | None, beside: Path) -> tuple[str, Path]:
        """Write a node's captures to a file. Returns the key of the node's table that loads it, and it."""
        own = self.plan.nodes[node]
        if own.type.save_setting and not own.captures_file:
            try:
                return own.type.save_setting, store(self.saver(node), beside, node, own.type.save_suffix)
            except RtdecompError:  # The node's own format cannot hold it.
                if not captured:
                    raise
        assert captured
        return CAPTURES_FILE, store(captured.save, beside, node)

    def mark_saved(self) -> None:
        """The plan that it has just adopted names the files from `store_all`."""
        self.captures.mark_saved()
        self.files_read_at = time.time()

    def store_all(self, unsaved: Mapping[str, Captured], beside: Path) -> dict[str, tuple[str]]:
        """Write what `unsaved` gave. Returns the settings that load it again."""
        stored = {node: self.store(node, captured, beside) for node, captured in unsaved.items()}
        for name, node in self.plan.nodes.items():
            # A node that declares no captures alone knows whether it has any.
            is_known = name in stored or node.captures_file or self.graph.prepared[name].captures
            if node.type.save_setting and not is_known:
                with suppress(RtdecompError):
                    stored[name] = self.store(name, None, beside)
        return {f"{node}.{key}": (str(path),) for node, (key, path) in stored.items()}
