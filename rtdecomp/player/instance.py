"""A preset made ready to play: its graph, its MIDI mappings, and the events that move it."""

import itertools
import time
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rtdecomp.base.arrays import check_rate
from rtdecomp.base.midi import is_channel_message, pack_message
from rtdecomp.control.mapping import Mapper
from rtdecomp.engine import events
from rtdecomp.engine.assembler import memory_of
from rtdecomp.engine.graph import Graph
from rtdecomp.engine.mpe import ZONE_PARAMETERS
from rtdecomp.engine.node import NodeType
from rtdecomp.engine.parameters import Files
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.terminals import TERMINALS
from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.preset import BUILTIN, Preset, load_preset, shipped_presets
from rtdecomp.nodes import find_node
from rtdecomp.player.precompile import precompile

PresetLike = StrPath | Preset
# These belong to the performer's set-up rather than to a sound, so they outlast a change of preset.
SET_UP = ("input.speakers", "input.howl_guard", *ZONE_PARAMETERS)
TEMPO = "input.tempo"
CARRIED = ("input.trim", "output.volume", "output.bypass", TEMPO, *SET_UP)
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
    except RtdecompError as error:
        raise RtdecompError(f"{preset.name}: {error}") from None
    return plan


def precompile_shipped() -> None:
    """All at once, which starts fewer workers than preset by preset."""
    precompile(map(plan_preset, shipped_presets()))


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


def _structure(plan: Plan) -> object:
    nodes = {name: replace(node, values=dict.fromkeys(node.values, 0.0)) for name, node in plan.nodes.items()}
    return nodes, plan.midi_out, "lookahead" in plan.preset.nodes.get("output", {})


def _unused(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}-{n}{path.suffix}") if n > 1 else path for n in itertools.count(1))
    return next(name for name in names if not name.exists() and not name.is_symlink())


class Instance:
    """Python thread. `values` holds each parameter as it was last set."""

    def __init__(self, plan: Plan, rate: int, taps: Iterable[str] = ()) -> None:
        self.plan, self.serial = plan, next(_serials)
        self.files_read_at = time.time()
        self.midi_out = ".".join(plan.midi_out) if plan.midi_out else None
        rate = check_rate(rate)
        precompile([plan])
        self.graph = Graph(plan, rate, taps)
        self.mapper = Mapper(plan)
        self.values = self.graph.values
        self.parameter_names = list(self.graph.parameter_index)
        self._as_prepared = self._kept_checksums()

    @property
    def can_capture(self) -> bool:
        """Whether a node can save what it heard, or has a button and keeps something through a reset."""
        return any(
            node.type.save
            or (
                self.graph.prepared[name].keep
                and any(one.is_trigger for one in node.type.parameters.values())
            )
            for name, node in self.plan.nodes.items()
        )

    def _kept_checksums(self) -> list[int]:
        kept = tuple(prepared.keep for prepared in self.graph.prepared.values()) if self.can_capture else ()
        return [zlib.crc32(memory.data) for memory in memory_of(kept)]

    def has_captured(self) -> bool:
        """Whether anything that outlasts a reset has changed. It reads all of that, samples included."""
        return self._kept_checksums() != self._as_prepared

    @property
    def may_hold_sound(self) -> bool:
        """Whether a new graph with the same values might lack something: a capture, or a frozen sound."""
        switches = (
            self.values[f"{name}.{key}"] != value
            for name, node in self.plan.nodes.items()
            for key, value in node.values.items()
            if name not in TERMINALS and node.type.parameters[key].choices == ("off", "on")
            if not node.type.parameters[key].is_trigger
        )
        return self.can_capture or any(switches)

    def fits(self, plan: Plan) -> bool:
        """Whether `plan` would make this very graph, but for the values of its parameters."""
        try:
            changed = [path for path in files_of(plan) if path.stat().st_mtime > self.files_read_at]
        except OSError:
            return False
        return _structure(plan) == _structure(self.plan) and set(changed) <= {plan.preset.path}

    def adopt(self, plan: Plan, values: Mapping[str, float]) -> list[Change]:
        """Take on a plan that fits. Returns the changes that bring its values, under these `values`."""
        if plan is not self.plan:
            self.plan, self.mapper = plan, Mapper(plan)
        own = {
            f"{name}.{key}": value for name, node in plan.nodes.items() for key, value in node.values.items()
        }
        return [
            self.set(name, value)
            for name, value in (own | dict(values)).items()
            if value != self.values[name] and not plan.parameter(name).is_trigger
        ]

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

    def save_captures(self, beside: Path) -> dict[str, tuple[str]]:
        """Write what each node has captured to a new file. Returns the settings that load them again."""
        settings = {}
        for name, node in self.plan.nodes.items():
            if node.type.save and node.type.save_setting:
                captured = _unused(beside.with_name(f"{beside.stem}.{name}{node.type.save_suffix}"))
                with suppress(RtdecompError):  # It has captured nothing.
                    self.saver(name)(captured)
                    settings[f"{name}.{node.type.save_setting}"] = (str(captured.resolve()),)
        return settings
