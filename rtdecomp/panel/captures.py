"""How the captures are doing, and which presets have some that no file holds. Reading them takes a while."""

import time
from pathlib import Path
from typing import Any

from rtdecomp.hosts.live.preset_loader import PresetLoader

# A capture with no `progress` gives no sign of a change, so it is read again this often.
_READING_SECONDS = 2.0


class CaptureWatch:
    def __init__(self, loader: PresetLoader) -> None:
        self._loader = loader
        self._seen: object = None
        self._due = 0.0
        self.progress: dict[str, dict[str, Any]] = {}  # by node
        self.unsaved: dict[Path | str, list[str]] = {}  # the nodes, by the identity of their plan

    def look(self) -> None:
        """One call at a time."""
        if not (link := self._loader.link):
            return
        instance = link.instance
        self.progress = {
            node: capture.progress()._asdict()
            for node, captures in instance.captures.declared.items()
            for capture in captures.values()
            if capture.progress
        }
        seen = instance.plan, [one["stage"] for one in self.progress.values()]
        if seen != self._seen or time.monotonic() > self._due:
            with link.changing:
                found = {song: list(holder.unsaved()) for song, holder in link.holders().items()}
            self.unsaved = {song: nodes for song, nodes in found.items() if nodes}
            self._seen, self._due = seen, time.monotonic() + _READING_SECONDS
