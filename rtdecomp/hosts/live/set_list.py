"""The performer's place in a set list, through jumps, detours and songs that will not load."""

from collections.abc import Sequence
from pathlib import Path

from rtdecomp.files.preset import shipped_presets


class SetList:
    """Songs count from 0. `place` is the last that played, and `position` is None during a detour from it."""

    def __init__(self, entries: Sequence[str]) -> None:
        self.entries, self.place = list(entries), 0
        self.position = 0 if entries else None
        self.failures: dict[int, str] = {}
        # A song that is loading, or that failed: the next step starts there, and so gets past it.
        self.asked: int | None = None
        shipped = shipped_presets()
        self.paths = [shipped.get(entry, Path(entry)).resolve() for entry in entries]

    def neighbour(self, step: int) -> int | None:
        """Where a step of 1 or -1 leads. A step back from a detour returns to the song that it left."""
        asked = self.asked
        if asked is None:
            song = self.place + (0 if self.position is None and step < 0 else step)
        else:
            song = asked + (2 * step if asked in self.failures and asked + step == self.position else step)
        return song if 0 <= song < len(self.entries) else None

    def arrive(self, song: int | None, path: object) -> None:
        """A preset that was chosen by name counts as its next appearance in the list, if it has one."""
        if song is None:
            from_here = [*range(self.place, len(self.paths)), *range(self.place)]
            song = next((number for number in from_here if self.paths[number] == path), None)
        self.position, self.asked = song, None
        if song is not None:
            self.place = song
            self.failures.pop(song, None)
