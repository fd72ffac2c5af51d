"""Changing presets while playing: by choice, by program change, or because the file was saved."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rtdecomp.base.memory import return_freed_memory
from rtdecomp.engine.plan import CAPTURES_FILE, Plan
from rtdecomp.errors import Report, RtdecompError
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.preset import load_preset, parse_preset
from rtdecomp.files.preset_writer import preset_text, with_mappings, write_preset
from rtdecomp.files.set_list import read_set_list
from rtdecomp.hosts.live.engine_link import EngineLink
from rtdecomp.player.instance import plan_preset
from rtdecomp.player.player import CARRIED, SET_UP
from rtdecomp.player.precompile import precompile

_POLL_SECONDS = 0.2


class _Request(NamedTuple):
    label: str
    planned: Callable[[], Plan]
    position: int | None  # in the set list
    is_edit: bool = False


def _stamp(path: Path | None) -> tuple[int, int] | None:
    try:
        return (path.stat().st_mtime_ns, path.stat().st_size) if path else None
    except OSError:  # Editors save by deleting and renaming.
        return None


class PresetLoader:
    """Presets are prepared on a thread of its own. Of several requests that wait, only the last is met."""

    def __init__(self, first: StrPath, settings: Mapping[str, Any], report: Report) -> None:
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
        self._request: _Request | None = None
        self._seen = _stamp(self._first_plan.preset.path)
        self._wake, self._ending = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="presets", daemon=True)

    @property
    def plan(self) -> Plan:
        return self.link.plan if self.link else self._first_plan

    def values(self) -> dict[str, float]:
        return dict(self.link.instance.values if self.link else self.plan.values)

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
            return plan_preset(preset, self._first_settings if is_first else {})

        self._ask(_Request(Path(name).stem, plan, position))

    def program(self, number: int) -> None:
        if 0 <= number < len(self.set_list):
            self.load(self.set_list[number], number)
        elif self.set_list:
            self._report(f"The set list has programs 0 to {len(self.set_list) - 1}, and no {number}.")

    def change_setting(self, name: str, value: Any) -> None:
        """Load the preset again as it now sounds, but with another value for something that is fixed."""

        def plan() -> Plan:
            node, _, key = name.partition(".")
            own = self.plan.nodes[node]
            # A file of captures would be heard in place of the one that is chosen.
            if own.captures_file and key == own.type.save_setting:
                return plan_preset(self.plan.preset, {name: value, f"{node}.{CAPTURES_FILE}": ""})
            return plan_preset(self.plan.preset, {name: value})

        self._ask(_Request(name, plan, self.position, is_edit=True))

    def _ask(self, request: _Request) -> None:
        self._request, self.loading = request, request.label
        self._wake.set()

    def _work(self) -> None:
        while not self._ending.is_set():
            self._wake.wait(_POLL_SECONDS)
            self._wake.clear()
            if not self._request:
                self._notice_edit()
            request, self._request = self._request, None
            if request:
                self._meet(request)

    def _try(self, request: _Request, link: EngineLink) -> bool:
        """False if a Save, a new mapping or another rate came in between, so that it has to start again."""
        before, plan = (link.plan, link.rate), request.planned()
        seen = _stamp(plan.preset.path)
        return_freed_memory()
        instance = link.prepare(plan)
        while link.is_switching and not self._ending.is_set():
            time.sleep(0.01)
        with link.changing:
            if not self._request and before == (link.plan, link.rate):
                link.switch(instance, plan, is_edit=request.is_edit)
                self.position, self._seen = request.position, seen
                self._report(f"Playing {Path(plan.preset.name).stem}.")
                return True
        return bool(self._request)

    def _meet(self, request: _Request) -> None:
        assert self.link
        try:
            while not self._try(request, self.link):
                pass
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
        assert self.link
        with self.link.changing:
            if _stamp(preset.path) == stamp != self._seen:
                self._seen = stamp
                self._ask(_Request(preset.name, self._reloaded, self.position, is_edit=True))

    def _reloaded(self) -> Plan:
        """What the edit changed wins over a setting from outside the file; other settings stay."""
        old = self.plan.preset
        assert old.path
        new, before = replace(load_preset(old.path), name=old.name), parse_preset(old.text)
        kept = {
            name: value
            for name, value in old.overrides.items()
            for node, _, key in [name.partition(".")]
            for written, now in [(before.nodes.get(node, {}), new.nodes.get(node, {}))]
            if (now.get(key), now.get("type")) == (written.get(key), written.get("type"))
        }
        return plan_preset(new, kept)

    def remap(self, target: str, mapping: Mapping[str, Any] | None, writable: Path | None) -> bool:
        """Give a parameter a new control, or none. True if the preset is `writable`, and now says so."""
        assert self.link
        with self.link.changing:
            preset = self.plan.preset
            text = with_mappings(preset.text, [mapping] if mapping else [], target)
            changed = plan_preset(replace(preset, text=text, midi=parse_preset(text).midi))
            saved = False
            if preset.path and preset.path == writable:
                # A file with an edit that has not loaded is left alone, or the edit would be lost.
                with suppress(RtdecompError, OSError):
                    if load_preset(preset.path).text == preset.text:
                        write_preset(preset.path, text)
                        saved, self._seen = True, _stamp(preset.path)
            self.link.adopt(changed)
            return saved

    def save(self, path: Path) -> None:
        """Write the present state as a preset, with what its nodes have captured beside it."""
        assert self.link
        with self.link.changing:
            instance, plan = self.link.instance, self.plan
            values, unsaved = plan.stored(self.values()), instance.unsaved()
            # These belong to the evening, and a render of the preset should not open with a soundcheck.
            for name in ("output.bypass", *SET_UP):
                values.pop(name, None)
            for name, value in plan.values.items():
                if not (parameter := plan.parameter(name)).is_saved:
                    values.pop(name, None)
                    if value != parameter.default:
                        values[name] = parameter.stored(parameter.default)
            values |= instance.store_all(unsaved, path)
            write_preset(path, preset_text(plan.preset, values, path.parent))
            # Later saves start from this text, so they have to repeat only what moves after it.
            self.link.adopt(plan_preset(replace(load_preset(path), name=path.name)), unsaved)
            instance.mark_saved()
            self._seen = _stamp(path)
            if self.plan.identity == self._first_plan.identity:
                self._first_settings = {}
