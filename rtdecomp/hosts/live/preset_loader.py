"""Changing presets while playing: by choice, by program change, or because the file was saved."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtdecomp.base.memory import return_freed_memory
from rtdecomp.control.mapping import Mapper
from rtdecomp.engine.plan import Plan
from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.preset import Preset, load_preset, parse_preset
from rtdecomp.files.preset_writer import preset_text, with_mappings, write_preset
from rtdecomp.files.set_list import read_set_list
from rtdecomp.hosts.continuity import carried
from rtdecomp.hosts.live.engine_link import EngineLink
from rtdecomp.player.instance import CARRIED, SET_UP, plan_preset
from rtdecomp.player.precompile import precompile

_POLL_SECONDS = 0.2


def _stamp(path: Path | None) -> tuple[int, int] | None:
    try:
        return (path.stat().st_mtime_ns, path.stat().st_size) if path else None
    except OSError:  # Editors save by deleting and renaming.
        return None


class PresetLoader:
    """Presets are prepared on a thread of its own. Of several requests that wait, only the last is met."""

    def __init__(self, first: StrPath, settings: Mapping[str, Any], report: Callable[[str], None]) -> None:
        self._report = report
        self.set_list = read_set_list(first)
        self.position = 0 if self.set_list else None
        name = self.set_list[0] if self.set_list else first
        self._first_plan = plan_preset(name, settings)
        # Settings from the command line stay with the preset that they were given for.
        self._first_settings = {k: v for k, v in settings.items() if k not in CARRIED}
        plans = [self._first_plan, *map(plan_preset, self.set_list[1:])]
        self.needs_second_input = any(plan.hears_second_input for plan in plans)
        self.link: EngineLink | None = None
        self.loading = ""
        self._request: tuple[str, Callable[[], Plan], int | None] | None = None
        self._seen = _stamp(self._first_plan.preset.path)
        self._wake, self._ending, self._editing = threading.Event(), threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._work, name="presets", daemon=True)

    @property
    def plan(self) -> Plan:
        return self.link.instance.plan if self.link else self._first_plan

    def values(self) -> dict[str, float]:
        if self.link:
            return dict(self.link.instance.values)
        return {f"{name}.{k}": v for name, node in self.plan.nodes.items() for k, v in node.values.items()}

    def start(self, link: EngineLink) -> None:
        """Every preset of the set list is prepared once now, so that none compiles in the show."""
        self.link = link
        plans = [plan_preset(entry) for entry in dict.fromkeys(self.set_list[1:])]
        precompile(plans)
        for plan in plans:
            link.prepare(plan)
            return_freed_memory()
        self._thread.start()

    def close(self) -> None:
        self._ending.set()
        self._wake.set()

    def load(self, name: StrPath, position: int | None = None) -> None:
        def plan() -> Plan:
            preset = load_preset(name)
            is_first = preset.path == self._first_plan.preset.path
            return self._with_carried(preset, self._first_settings if is_first else {})

        self._ask(Path(name).stem, plan, position)

    def program(self, number: int) -> None:
        if 0 <= number < len(self.set_list):
            self.load(self.set_list[number], number)
        elif self.set_list:
            self._report(f"The set list has programs 0 to {len(self.set_list) - 1}, and no {number}.")

    def change_setting(self, name: str, value: Any) -> None:
        """Load the preset again as it now sounds, but with another value for something that is fixed."""

        def plan() -> Plan:
            return plan_preset(self.plan.preset, {**self.plan.stored(self.values()), name: value})

        self._ask(name, plan, self.position)

    def _ask(self, label: str, plan: Callable[[], Plan], position: int | None) -> None:
        self._request, self.loading = (label, plan, position), label
        self._wake.set()

    def _with_carried(self, preset: Preset, settings: Mapping[str, Any]) -> Plan:
        assert self.link
        plan = plan_preset(preset, settings)
        return plan_preset(plan.preset, carried(self.link.instance, plan))

    def _work(self) -> None:
        while not self._ending.is_set():
            self._wake.wait(_POLL_SECONDS)
            self._wake.clear()
            if not self._request:
                self._notice_edit()
            request, self._request = self._request, None
            if request:
                self._meet(*request)

    def _meet(self, label: str, planned: Callable[[], Plan], position: int | None) -> None:
        assert self.link
        try:
            plan, link = planned(), self.link
            seen, kept = _stamp(plan.preset.path), link.kept(plan)
            return_freed_memory()
            instance = kept or link.prepare(plan)
            while link.is_switching and link is self.link and not self._ending.is_set():
                time.sleep(0.01)
            if not self._request and link is self.link:
                link.switch(instance, plan)
                self.position, self._seen = position, seen
                self._report(f"Playing {Path(plan.preset.name).stem}.")
        except Exception as error:  # Whatever a preset or its node does, the old one plays on.
            self._report(f"Still playing {Path(self.plan.preset.name).stem}: {error}")
        finally:
            self.loading = self.loading if self._request else ""

    def _notice_edit(self) -> None:
        preset = self.plan.preset
        if (stamp := _stamp(preset.path)) in (None, self._seen):
            return
        # An editor may be half-way through writing it.
        time.sleep(0.05)
        with self._editing:
            if _stamp(preset.path) == stamp != self._seen:
                self._seen = stamp
                self._ask(preset.name, self._reloaded, self.position)

    def _reloaded(self) -> Plan:
        """What the edit changed wins over a setting from outside the file; other settings stay."""
        old = self.plan.preset
        assert old.path
        new, before = replace(load_preset(old.path), name=old.name), parse_preset(old.text)
        kept = {
            name: value
            for name, value in self._first_settings.items()
            for node, _, key in [name.partition(".")]
            if name in old.overrides and node in new.nodes
            if new.nodes[node].get(key) == before.nodes.get(node, {}).get(key)
        }
        return self._with_carried(new, kept)

    def _adopt(self, preset: Preset) -> None:
        """Take on a text that describes the graph which is already playing."""
        assert self.link
        instance = self.link.instance
        instance.plan.preset, self._seen = preset, _stamp(preset.path)
        instance.mapper = Mapper(instance.plan)

    def remap(self, target: str, mapping: Mapping[str, Any] | None, writable: Path | None) -> bool:
        """Give a parameter a new control, or none. True if the preset is `writable`, and now says so."""
        with self._editing:
            preset = self.plan.preset
            text = with_mappings(preset.text, [mapping] if mapping else [], target)
            changed = replace(preset, text=text, midi=parse_preset(text).midi)
            plan_preset(changed)
            saved = False
            if preset.path and preset.path == writable:
                # A file with an edit that has not loaded is left alone, or the edit would be lost.
                with suppress(RtdecompError, OSError):
                    if load_preset(preset.path).text == preset.text:
                        write_preset(preset.path, text)
                        saved = True
            self._adopt(changed)
            return saved

    def save(self, path: Path) -> None:
        """Write the present state as a preset, with what its nodes have captured beside it."""
        assert self.link
        with self._editing:
            instance = self.link.instance
            values = instance.plan.stored(instance.values)
            # These belong to the evening, and a render of the preset should not open with a soundcheck.
            for name in ("output.bypass", *SET_UP):
                values.pop(name, None)
            values |= instance.save_captures(path)
            instance.files_read_at = time.time()
            text = preset_text(instance.plan.preset, values, path.parent)
            write_preset(path, text)
            # Later saves start from this text, so they have to repeat only what moves after it.
            saved = replace(load_preset(path), name=path.name)
            fresh = plan_preset(saved)
            for name, node in instance.plan.nodes.items():
                node.values.update(fresh.nodes[name].values)
                node.settings.update(fresh.nodes[name].settings)
            self._adopt(
                saved.with_settings(
                    {k: v for k, v in instance.values.items() if k in CARRIED and k in values}
                )
            )
