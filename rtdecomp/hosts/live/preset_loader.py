"""Changing presets while playing: by choice, by program change, or because the file was saved."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rtdecomp.base.memory import return_freed_memory
from rtdecomp.control.mapping import share_a_control
from rtdecomp.engine.plan import CAPTURES_FILE, Plan
from rtdecomp.errors import Report, RtdecompError, collected_warnings
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.preset import Preset, load_preset, parse_preset
from rtdecomp.files.preset_writer import preset_text, with_mappings, write_preset
from rtdecomp.files.set_list import read_set_list
from rtdecomp.hosts.live.drafts import Draft, saved_values, surviving_settings, with_new_mappings
from rtdecomp.hosts.live.engine_link import EngineLink
from rtdecomp.hosts.live.set_list import SetList
from rtdecomp.player.edits import unedited
from rtdecomp.player.instance import Instance, plan_preset
from rtdecomp.player.player import CARRIED
from rtdecomp.player.precompile import precompile

_POLL_SECONDS = 0.2


class _Request(NamedTuple):
    label: str
    planned: Callable[[], Plan]
    song: int | None = None  # in the set list
    is_edit: bool = False
    reverts: bool = False
    chosen: str = ""  # the setting for which other files were chosen
    otherwise: Callable[[], Plan] | None = None


def _stamp(path: Path | None) -> tuple[int, int] | None:
    try:
        return (path.stat().st_mtime_ns, path.stat().st_size) if path else None
    except OSError:  # Editors save by deleting and renaming.
        return None


def _read_again(preset: Preset) -> Preset:
    assert preset.path
    return replace(load_preset(preset.path), name=preset.name)


class PresetLoader:
    """Presets are prepared on a thread of its own. Of several requests that wait, only the last is met.

    With `keeps_drafts`, a preset comes back as it was left. That takes a panel, to save it or to revert.
    """

    def __init__(self, first: StrPath, settings: Mapping[str, Any], report: Report) -> None:
        self._report = report
        self.set_list = SetList(read_set_list(first))
        name, others = next(iter(self.set_list.entries), first), self.set_list.entries[1:]
        self._first_plan = plan_preset(name, settings)
        # Settings from the command line stay with the preset that they were given for.
        self._first_settings = {k: v for k, v in settings.items() if k not in CARRIED}
        plans = [self._first_plan, *map(plan_preset, others)]
        self.needs_second_input = any(plan.hears_second_input for plan in plans)
        self.link: EngineLink | None = None
        self.loading, self.keeps_drafts = "", False
        self.is_heard: Callable[[], bool] = lambda: True
        self.on_change: list[Callable[[bool], None]] = []  # told whether it was an edit
        self._drafts: dict[Path | str, Draft] = {}
        self._request: _Request | None = None
        self._seen = _stamp(self._first_plan.preset.path)
        self._wake, self._ending = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="presets", daemon=True)

    @property
    def plan(self) -> Plan:
        return self.link.plan if self.link else self._first_plan

    def values(self) -> dict[str, float]:
        return dict(self.link.instance.values if self.link else self.plan.values)

    def drafts(self) -> dict[Path | str, Draft]:
        """By the identity of their plans, with that of the preset that is playing."""
        draft = self.draft()
        return self._drafts | {draft.plan.identity: draft}

    def draft(self) -> Draft:
        plan, values = self.link.state() if self.link else (self.plan, {})
        return replace(self._drafts.get(plan.identity) or Draft(plan), plan=plan, values=values)

    def start(self, link: EngineLink) -> None:
        """Every preset of the set list is prepared once now, so that none compiles in the show."""
        self.link = link
        plans = [plan_preset(entry) for entry in dict.fromkeys(self.set_list.entries[1:])]
        precompile(plans)
        for plan in plans:
            link.prepare(plan)
            return_freed_memory()
        self._thread.start()

    def close(self) -> None:
        self._ending.set()
        self._wake.set()

    def _as_stored(self, preset: Preset) -> Plan:
        return plan_preset(
            preset, self._first_settings if preset.path == self._first_plan.preset.path else {}
        )

    def _as_left(self, preset: Preset) -> Plan:
        assert preset.path
        if not (draft := self.keeps_drafts and self.drafts().get(preset.path.resolve())):
            return self._as_stored(preset)
        settings = surviving_settings(draft.plan.preset, preset)
        return plan_preset(draft.mapped(preset), {k: v for k, v in settings.items() if k not in CARRIED})

    def load(self, name: StrPath, song: int | None = None) -> None:
        def without_chosen_files() -> Plan:
            preset = load_preset(name)
            draft = self._drafts.get(preset.path.resolve() if preset.path else "")
            return self._as_stored(draft.mapped(preset) if draft else preset)

        otherwise = without_chosen_files if any(draft.files for draft in self._drafts.values()) else None
        self._ask(
            _Request(Path(name).stem, lambda: self._as_left(load_preset(name)), song, otherwise=otherwise)
        )

    def program(self, number: int) -> None:
        entries = self.set_list.entries
        if 0 <= number < len(entries):
            self.load(entries[number], number)
        elif entries:
            self._report(f"The set list has programs 0 to {len(entries) - 1}, and no {number}.")

    def step(self, step: int) -> None:
        if (song := self.set_list.neighbour(step)) is not None:
            self.program(song)

    def revert(self) -> None:
        """Drop the playing preset's draft. Its captures stay."""
        preset, song = self.plan.preset, self.set_list.position
        self._ask(_Request(preset.title, lambda: self._as_stored(_read_again(preset)), song, reverts=True))

    def change_setting(self, name: str, files: str | None) -> None:
        """Load the preset again as it now sounds, but with other files for a setting. None means its own."""

        def plan() -> Plan:
            preset, (node, _, key) = self.plan.preset, name.partition(".")
            own, changes = self.plan.nodes[node], {name: files}
            # A file of captures would be heard in place of the one that is chosen.
            if key == own.type.save_setting and (own.captures_file or files is None):
                changes[f"{node}.{CAPTURES_FILE}"] = None if files is None else ""
            settings = {k: v for k, v in (preset.overrides | changes).items() if v is not None}
            return plan_preset(replace(preset, nodes=parse_preset(preset.text).nodes, overrides={}), settings)

        self._ask(_Request(name, plan, is_edit=True, chosen=name))

    def _ask(self, request: _Request) -> None:
        songs = self.set_list
        if not (request.is_edit and songs.asked in songs.failures):
            songs.asked = request.song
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
                self.loading = self.loading if self._request else ""

    def _try(self, request: _Request, link: EngineLink) -> bool:
        """False if a Save, a new mapping or another rate came in between, so that it has to start again."""
        before, (node, _, key) = (link.plan, link.rate), request.chosen.partition(".")
        with collected_warnings() as cautions:
            plan = request.planned()
            seen = _stamp(plan.preset.path)
            emptied = node if key and key == plan.nodes[node].type.save_setting else ""
            return_freed_memory()
            instance = link.prepare(plan, anew=bool(emptied))
        while link.is_switching and self.is_heard() and not self._ending.is_set():
            time.sleep(0.01)
        with link.changing:
            if self._request or before != (link.plan, link.rate):
                return bool(self._request)
            self._switch(request, instance, plan, emptied)
            self._seen = seen
        title = plan.preset.title
        self._report(f"Playing {title}." if self.is_heard() else f"{title} will play when the sound is back.")
        if cautions:
            more = f" ({len(cautions) - 1} more like it)" * (len(cautions) > 1)
            self._report(f"Warning: {cautions[0]}{more}.")
        return True

    def _switch(self, request: _Request, instance: Instance, plan: Plan, emptied: str) -> None:
        assert self.link
        drafts = self.drafts() if self.keeps_drafts or request.is_edit else {}
        draft = None if request.reverts else drafts.get(plan.identity)
        faders = unedited(draft.plan, plan, draft.faders) if draft else {}
        self.link.switch(instance, plan, is_edit=request.is_edit, faders=faders, emptied=emptied)
        self._drafts = {song: one for song, one in drafts.items() if one.changes and song != plan.identity}
        if draft:
            self._drafts[plan.identity] = replace(draft, files=draft.files | {request.chosen} - {""})
        if not request.is_edit:
            self.set_list.arrive(request.song, plan.identity)
        for listener in self.on_change:
            listener(request.is_edit)

    def _meet(self, request: _Request) -> bool:
        assert self.link
        try:
            while not self._try(request, self.link):
                pass
        except Exception as error:  # Whatever a preset or its node does, the old one plays on.
            if not request.otherwise:
                if request.song is not None and not request.reverts:
                    self.set_list.failures[request.song] = str(error)
                self._report(f"Still playing {self.plan.preset.title}: {error}")
                return False
            if self._meet(request._replace(planned=request.otherwise, otherwise=None)):
                self._report(f"It plays without the files that you chose: {error}")
        return True

    def _notice_edit(self) -> None:
        preset = self.plan.preset
        if (stamp := _stamp(preset.path)) in (None, self._seen):
            return
        # An editor may be half-way through writing it.
        time.sleep(0.05)
        assert self.link
        with self.link.changing:
            if not self._request and _stamp(preset.path) == stamp != self._seen:
                self._seen = stamp
                self._ask(_Request(preset.name, self._reloaded, is_edit=True))

    def _reloaded(self) -> Plan:
        new = _read_again(self.plan.preset)
        return plan_preset(self.draft().mapped(new), surviving_settings(self.plan.preset, new))

    def remap(
        self, target: str, mapping: Mapping[str, Any] | None, writable: Path | None, *, alone: bool = False
    ) -> bool:
        """Give a parameter a new control, or none. True if the preset is `writable`, and now says so.

        With `alone`, that control moves nothing else any more.
        """

        def edit(text: str) -> str:
            added = [mapping] if mapping else []
            return with_mappings(text, added, target, lambda old: alone and share_a_control(old, added[0]))

        assert self.link
        with self.link.changing:
            preset, draft = self.plan.preset, self.draft()
            changed = plan_preset(with_new_mappings(preset, edit))
            saved = False
            if preset.path and preset.path == writable:
                # A file with an edit that has not loaded is left alone, or the edit would be lost.
                with suppress(RtdecompError, OSError):
                    if load_preset(preset.path).text == preset.text:
                        write_preset(preset.path, changed.preset.text)
                        saved, self._seen = True, _stamp(preset.path)
            self.link.adopt(changed)
            if not saved:
                self._drafts[changed.identity] = replace(draft, mappings=[*draft.mappings, (target, edit)])
            return saved

    def save(self, path: Path) -> None:
        """Write the present state as a preset, with what its nodes have captured beside it."""
        assert self.link
        with self.link.changing:
            instance, plan, draft = self.link.instance, self.plan, self.draft()
            values, unsaved = saved_values(plan, self.values()), instance.unsaved()
            values |= instance.store_all(unsaved, path)
            write_preset(path, preset_text(plan.preset, values, path.parent))
            # Later saves start from this text, so they have to repeat only what moves after it.
            self.link.adopt(plan_preset(replace(load_preset(path), name=path.name)), unsaved)
            instance.mark_saved()
            # A song of the set list that was saved under another name still has to come back as it was left.
            kept = {plan.identity: draft} if plan.identity in self.set_list.paths else {}
            others = {song: one for song, one in self._drafts.items() if song != plan.identity}
            self._drafts = {song: one for song, one in (others | kept).items() if song != self.plan.identity}
            if self.plan.identity != plan.identity:
                self.set_list.arrive(None, self.plan.identity)
            self._seen = _stamp(path)
            if self.plan.identity == self._first_plan.identity:
                self._first_settings = {}
