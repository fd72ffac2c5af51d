"""Writing what is still unsaved when a performance ends into presets of its own."""

import functools
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from rtdecomp.errors import RtdecompError
from rtdecomp.files.captures import Captured
from rtdecomp.files.preset_writer import preset_text, write_preset
from rtdecomp.hosts.live.drafts import Draft, saved_values
from rtdecomp.hosts.live.engine_link import in_first_writable
from rtdecomp.hosts.live.preset_loader import PresetLoader
from rtdecomp.player.captures import store
from rtdecomp.player.instance import Instance, Kept

_MARK = "unsaved"


def without_rescue_mark(path: Path) -> Path:
    return path.with_name(re.sub(rf"\.{_MARK}(-\d+)?$", "", path.stem) + ".toml")


def _write(
    draft: Draft,
    holder: Instance | Kept,
    captured: Mapping[str, Captured],
    masters: Mapping[str, float],
    beside: Path,
) -> Path:
    beside, values = without_rescue_mark(beside), saved_values(draft.plan, {**masters, **draft.faders})
    for node, one in captured.items():
        key, path = holder.store(node, one, beside)
        values[f"{node}.{key}"] = (str(path),)
    text = preset_text(draft.plan.preset, values, beside.parent)
    return store(lambda path: write_preset(path, text), beside, _MARK, ".toml")


def rescue(loader: PresetLoader, folder: Path, saved_nodes: Collection[str] = ()) -> Iterator[str]:
    """Says where each went. A shipped preset's goes into `folder`. `saved_nodes` have files of their own."""
    if not (link := loader.link):
        return
    # The faders may have been set against these.
    masters = {
        name: value for name, value in loader.values().items() if name in ("input.trim", "output.volume")
    }
    with link.changing:
        holders, drafts = link.holders(), loader.drafts() if loader.keeps_drafts else {}
        for song in holders | drafts:
            draft = drafts.get(song) or Draft(holders[song].plan)
            holder = holders.get(song) or Kept(draft.plan, {})
            skipped = saved_nodes if holder is link.instance else ()
            captured = {node: one for node, one in holder.unsaved().items() if node not in skipped}
            if captured or draft.changes:
                write = functools.partial(_write, draft, holder, captured, masters)
                try:
                    path = in_first_writable(draft.plan, write, folder)
                    yield f"What you had not saved of {draft.plan.preset.title} is in {path}."
                except RtdecompError as error:
                    yield f"Lost: {error}."
