"""What the performer has changed in a preset and not saved: faders, chosen files and learnt mappings."""

import functools
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from rtdecomp.base.midi import SUSTAIN
from rtdecomp.control.controls import momentary_switches
from rtdecomp.control.mapping import read_mappings
from rtdecomp.engine.plan import Plan
from rtdecomp.errors import RtdecompError
from rtdecomp.files.preset import Preset, parse_preset
from rtdecomp.player.instance import plan_preset
from rtdecomp.player.player import CARRIED, SET_UP, TEMPO

TextEdit = Callable[[str], str]


@functools.lru_cache(maxsize=2)
def _kept_faders(plan: Plan) -> list[str]:
    """Not what goes on from song to song anyway, nor what only follows a finger or a foot."""
    passing = {
        one.target
        for one in read_mappings(plan)
        if one.mode != "toggle" and (one.source != "cc" or one.number == SUSTAIN or one.parameter.is_switch)
    }
    passing |= momentary_switches(plan) | set(CARRIED)
    if "tempo" in plan.preset.nodes.get("input", {}) and TEMPO not in plan.preset.overrides:
        passing.remove(TEMPO)
    return [name for name in plan.values if name not in passing and plan.parameter(name).is_saved]


def saved_values(plan: Plan, values: Mapping[str, float]) -> dict[str, Any]:
    """What Save writes into the preset's text."""
    stored = plan.stored(values)
    # These belong to the evening, and a render of the preset should not open with a soundcheck.
    for name in ("output.bypass", *SET_UP, *momentary_switches(plan)):
        stored.pop(name, None)
    for name, value in plan.values.items():
        if not (parameter := plan.parameter(name)).is_saved:
            stored.pop(name, None)
            if value != parameter.default:
                stored[name] = parameter.stored(parameter.default)
    return stored


def surviving_settings(old: Preset, new: Preset) -> dict[str, Any]:
    """What an edit of the file changed wins over a setting from outside the file; other settings stay."""
    before = parse_preset(old.text)
    return {
        name: value
        for name, value in old.overrides.items()
        for node, _, key in [name.partition(".")]
        for written, now in [(before.nodes.get(node, {}), new.nodes.get(node, {}))]
        if (now.get(key), now.get("type")) == (written.get(key), written.get("type"))
    }


def with_new_mappings(preset: Preset, edit: TextEdit) -> Preset:
    text = edit(preset.text)
    return replace(preset, text=text, midi=parse_preset(text).midi)


@dataclass(frozen=True)
class Draft:
    """`plan` and `values` are as the preset last played. `mappings` has each one's target, and its edit."""

    plan: Plan
    values: Mapping[str, float] = field(default_factory=dict)
    files: set[str] = field(default_factory=set)
    mappings: list[tuple[str, TextEdit]] = field(default_factory=list)

    @functools.cached_property
    def faders(self) -> dict[str, float]:
        """Those that have moved."""
        now, loaded = self.values, self.plan.values
        return {
            name: now[name] for name in _kept_faders(self.plan) if now.get(name, loaded[name]) != loaded[name]
        }

    @functools.cached_property
    def changes(self) -> list[str]:
        """Each as `NODE.PARAM`."""
        chosen = self.files & self.plan.preset.overrides.keys()
        return sorted({*self.faders, *chosen, *(target for target, _ in self.mappings)})

    def mapped(self, preset: Preset) -> Preset:
        """The preset from its file, with the learnt mappings whose targets it still has."""
        for _, edit in self.mappings:
            with suppress(RtdecompError):
                preset = plan_preset(with_new_mappings(preset, edit)).preset
        return preset
