"""A graph's captures: which of them no file holds yet, and how they get into another graph or a file."""

import filecmp
import zlib
from collections.abc import Callable, Container, Mapping
from pathlib import Path

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.engine.graph import Graph
from rtdecomp.engine.node import Capture
from rtdecomp.engine.plan import Plan
from rtdecomp.errors import Report, RtdecompError
from rtdecomp.files.captures import SUFFIX, Captured, read_captured
from rtdecomp.files.outputs import draft_beside, numbered
from rtdecomp.player.edits import type_of

# The audio thread may be writing, so a capture is read until two readings agree. An overdub never does.
_MOST_READINGS = 4

Form = Mapping[str, Array]


class _MisfitError(RtdecompError):
    """Captures with no `write` have met another rate or layout."""


def _checksum(form: Form) -> int:
    total = 0
    for array in form.values():
        total = zlib.crc32(array.tobytes(), total)
    return total


def _read(capture: Capture) -> tuple[Form, int]:
    checksum = -1
    for _ in range(_MOST_READINGS):
        arrays = capture.read() if capture.read else capture.arrays
        form = {name: np.array(array) for name, array in arrays.items()}
        before, checksum = checksum, _checksum(form)
        if checksum == before:
            break
    return form, checksum


def _layout(form: Form) -> dict[str, object]:
    return {name: (array.dtype, array.shape) for name, array in form.items()}


def store(write: Callable[[Path], None], beside: Path, node: str, suffix: str = SUFFIX) -> Path:
    """Write to `song.NODE.npz`, or `song.NODE-2.npz` and so on, unless one of those holds the same."""
    first = beside.with_name(f"{beside.stem}.{node}{suffix}")
    with draft_beside(first) as draft:
        write(draft)
        for path in numbered(first):
            if not path.exists() and not path.is_symlink():
                draft.replace(path)
            elif not path.is_file() or not filecmp.cmp(path, draft, shallow=False):
                continue
            break
    return path.resolve()


class Captures:
    """Python thread. It starts by putting each node's `captures_file` into a graph that has yet to play."""

    def __init__(self, graph: Graph, plan: Plan, report: Report) -> None:
        self._rate, self._types = graph.rate, {name: type_of(plan, name) for name in plan.nodes}
        found = {name: node.type.captures_in(graph.prepared[name]) for name, node in plan.nodes.items()}
        self.declared = {name: captures for name, captures in found.items() if captures}
        self._as_prepared = {node: self.read(node)[1] for node in self.declared}
        self._as_saved = dict(self._as_prepared)
        # What was put in stands for itself until it changes, so a visit to a low rate costs it nothing.
        self._given: dict[str, tuple[Captured, dict[str, int]]] = {}
        self._last_read: dict[str, dict[str, int]] = {}
        for name, node in plan.nodes.items():
            for path in node.captures_file:
                try:
                    self.restore(name, read_captured(path))
                    self._as_saved[name] = self._given.pop(name)[1]
                except _MisfitError as error:  # The file is safe, and the song has to play at any rate.
                    report(f"The node {name} starts without the captures in {path}, as {error}.")
                except RtdecompError as error:
                    raise RtdecompError(f"{name} cannot take the captures in {path}: {error}") from None

    def read(self, node: str) -> tuple[dict[str, Form], dict[str, int]]:
        """Each of a node's captures, and their checksums."""
        readings = {name: _read(capture) for name, capture in self.declared[node].items()}
        return {k: form for k, (form, _) in readings.items()}, {k: sum_ for k, (_, sum_) in readings.items()}

    def unsaved(self, orphans: Container[str]) -> dict[str, Captured]:
        """By node, all that a new graph of the same preset would lack. The files of `orphans` have gone."""
        found = {}
        for node in self.declared:
            forms, now = self.read(node)
            self._last_read[node], prepared, saved = now, self._as_prepared[node], self._as_saved[node]
            if node in self._given and self._given[node][1] == now:
                found[node] = self._given[node][0]
            elif now != saved or node in orphans:
                # What is only in `keep`, and has never changed, is a constant.
                constants = {k for k in forms if now[k] == prepared[k] == saved[k] and not k.isidentifier()}
                changed = {name: form for name, form in forms.items() if name not in constants}
                found[node] = Captured(self._types[node], self._rate, changed)
        return found

    def mark_saved(self) -> None:
        """The preset now names files with what `unsaved` last gave."""
        self._as_saved, self._given = dict(self._last_read), {}

    def restore(self, node: str, captured: Captured) -> None:
        """Only before the graph plays. If the node cannot take them, the error says why."""
        own = self.declared.get(node, {})
        if captured.node_type != self._types[node] or not own or captured.forms.keys() - own.keys():
            raise RtdecompError(f"they are another kind of node's, a {captured.node_type}'s")
        for name, form in captured.forms.items():
            if not own[name].write and captured.rate != self._rate:
                raise _MisfitError(f"it can only play them at {captured.rate} Hz")
            if not own[name].write and _layout(form) != _layout(own[name].arrays):
                raise _MisfitError("they were made with other settings, or by another version of the node")
        for name, form in captured.forms.items():
            if write := own[name].write:
                try:
                    write(form, captured.rate)
                except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
                    raise RtdecompError(f"they are damaged: {error}") from None
            else:
                for key, array in own[name].arrays.items():
                    array[...] = form[key]
        self._given[node] = captured, self.read(node)[1]
