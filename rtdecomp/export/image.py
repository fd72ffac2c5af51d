"""A prepared preset as one stretch of memory, with a list of the words in it that are addresses.

Nothing here knows a node or the engine's tables. It finds every array that the processor keeps alive, and
takes for an address any word outside the nodes' own data that equals the start of one, or of a function.
"""

import ctypes
import json
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import byte_bounds

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.intrinsics import pack
from rtdecomp.engine.assembler import _entry_points
from rtdecomp.engine.graph import Graph
from rtdecomp.engine.node import NodeType
from rtdecomp.engine.parameters import Files
from rtdecomp.engine.plan import Plan
from rtdecomp.errors import RtdecompError
from rtdecomp.export.bridge import make_bridge
from rtdecomp.export.packing import pack_bytes, stride_of
from rtdecomp.hosts.processor import Processor

_WORD, _CACHE_LINE = 8, 64
# It takes a rare coincidence to need a second.
_MOST_ATTEMPTS = 3


class PackedArray(NamedTuple):
    offset: int
    size: int
    stride: int
    packed: bytes
    capture_id: int  # 0 unless a node keeps its captures here


class Step(NamedTuple):
    """A compiled function that the graph calls, and the first node that uses it."""

    function: Any
    node: str


@dataclass
class Image:
    """As c/preset.h describes it. Places in it are offsets in bytes."""

    rate: int
    latency: int
    midi_delay: int
    tail: float
    size: int = 0
    engine: int = 0
    bridge: int = 0
    values: int = 0
    arrays: list[PackedArray] = field(default_factory=list)
    pointers: dict[int, int] = field(default_factory=dict)
    steps: dict[int, Step] = field(default_factory=dict)


@dataclass
class _Stretch:
    """Memory that some overlapping arrays cover."""

    start: int
    end: int
    arrays: list[Array]
    offset: int = -1


def _arrays_in(value: Any, seen: set[int] | None = None) -> Iterator[Array]:
    """Every array and record that a value keeps alive, through containers and rtdecomp's own objects."""
    seen = set() if seen is None else seen
    if id(value) in seen:
        return
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, np.void):
        yield np.frombuffer(value.data, np.uint8).view(value.dtype)
    else:
        if type(value).__module__.startswith("rtdecomp.") and not isinstance(value, tuple):
            value = getattr(value, "__dict__", ())
        members = value.values() if isinstance(value, dict) else value
        for member in members if isinstance(value, tuple | list | dict) else ():
            yield from _arrays_in(member, seen)


class _Memory:
    def __init__(self, arrays: Sequence[Array]) -> None:
        self._stretches: list[_Stretch] = []
        for array in sorted(arrays, key=lambda array: (byte_bounds(array)[0], -array.nbytes)):
            start, end = byte_bounds(array) if array.size else (array.ctypes.data,) * 2
            if not self._stretches or start >= max(self._stretches[-1].end, self._stretches[-1].start + 1):
                self._stretches.append(_Stretch(start, end, []))
            self._stretches[-1].end = max(self._stretches[-1].end, end)
            self._stretches[-1].arrays.append(array)
        self._starts = [stretch.start for stretch in self._stretches]
        self.addresses = {array.ctypes.data for array in arrays}
        sizes = {n for array in arrays for n in (array.size, array.nbytes, *array.shape, *array.strides)}
        # Where Python's heap lies low, the length of a long array can be mistaken for an address.
        self.is_ambiguous = not sizes.isdisjoint(self.addresses)

    def around(self, address: int) -> _Stretch:
        return self._stretches[bisect_right(self._starts, address) - 1]


def _paths_in(state: Any, path: str = "") -> Iterator[tuple[str, Array]]:
    """Each array of a state, with the names or numbers of the fields that lead to it."""
    if isinstance(state, tuple):
        for name, member in zip(getattr(state, "_fields", range(len(state))), state, strict=True):
            yield from _paths_in(member, f"{path}.{name}")
    else:
        yield from ((path, array) for array in _arrays_in(state))


def _capture_ids(graph: Graph) -> Iterator[tuple[int, int]]:
    """The address and the id of each array in which a node keeps captures. Saved projects hold these ids.

    The upper half stands for the node, and the files that the preset gives it. The lower half stands for the
    array: its path in the state, its layout and the rate. Nothing else about a later export matters.
    """
    for name, node in graph.plan.nodes.items():
        if not node.type.save:
            continue
        prepared, written = graph.prepared[name], graph.plan.preset.nodes[name]
        files = {
            key: [Path(path).name for path in node.settings[key]]
            for key in sorted(written)
            if isinstance(node.type.fixed.get(key), Files)
        }
        kept = {array.ctypes.data for array in _arrays_in(prepared.keep) if array.flags.writeable}
        for path, array in _paths_in(prepared.state):
            if array.ctypes.data in kept:
                halves = (name, files), (path, array.dtype.descr, array.shape, graph.rate)
                upper, lower = (zlib.crc32(json.dumps(half).encode()) for half in halves)
                yield array.ctypes.data, upper << 32 | lower | 1


def _lay_out(image: Image, memory: _Memory, graph: Graph, root: int) -> None:
    """Fill the image with all that can be reached from the address `root`."""
    functions = {function.address: function for function in _entry_points.values()}
    owners = dict(zip(graph.program.steps["function"].tolist()[::-1], graph.owners[::-1], strict=True))
    known = np.array([*memory.addresses, *functions], np.int64)
    states = [prepared.state for prepared in graph.prepared.values()]
    node_data = {memory.around(array.ctypes.data).start for array in _arrays_in(states) if array.size}
    captures = {memory.around(address).start: identity for address, identity in _capture_ids(graph)}
    waiting: list[_Stretch] = []

    def place(address: int) -> int:
        stretch = memory.around(address)
        if stretch.offset < 0:
            # Compiled code may count on the alignment that an array had.
            stretch.offset = image.size + (stretch.start - image.size) % _CACHE_LINE
            image.size = stretch.offset + stretch.end - stretch.start + _WORD
            waiting.append(stretch)
        return stretch.offset + address - stretch.start

    place(root)
    for stretch in waiting:
        size, largest = stretch.end - stretch.start, max(stretch.arrays, key=lambda array: array.nbytes)
        content = np.zeros(size + -size % _WORD, np.uint8)
        ctypes.memmove(content.ctypes.data, stretch.start, size)
        if stretch.start not in node_data and (largest.dtype == np.int64 or largest.dtype.names):
            words = content.view(np.int64)
            filled = np.flatnonzero(words)
            for index in filled[np.isin(words[filled], known)].tolist():
                address, offset, words[index] = int(words[index]), stretch.offset + _WORD * index, 0
                if address in functions:
                    image.steps[offset] = Step(functions[address], owners.get(address, ""))
                else:
                    image.pointers[offset] = place(address)
        stride, identity = stride_of(largest), captures.get(stretch.start, 0)
        image.arrays.append(
            PackedArray(stretch.offset, len(content), stride, pack_bytes(content, stride), identity)
        )


def freeze(
    plan: Plan, rate: int, parameters: Sequence[str], node_types: Mapping[str, NodeType] | None = None
) -> Image:
    """The image of what `render` would play at this rate. `parameters` are the plugin's, in order."""
    attempts = []  # kept alive, so that the next lies elsewhere
    for _ in range(_MOST_ATTEMPTS):
        taps = [".".join(plan.midi_out)] if plan.midi_out else []
        processor = Processor(plan.preset, rate, taps=taps, node_types=node_types)
        graph = processor._graph
        bridge = make_bridge(processor._packed.ctypes.data, graph, parameters)
        packed_bridge = pack(bridge)
        attempts.append(memory := _Memory(list(_arrays_in((processor, bridge, packed_bridge)))))
        if not memory.is_ambiguous:
            break
    else:
        raise RtdecompError("the preset's addresses could not be told from its data; export it again")
    image = Image(rate, graph.latency, graph.latency - graph.lookahead, graph.tail)
    _lay_out(image, memory, graph, packed_bridge.ctypes.data)
    roots = bridge.engine, packed_bridge.ctypes.data, bridge.mappings.values.ctypes.data
    image.engine, image.bridge, image.values = (
        memory.around(root).offset + root - memory.around(root).start for root in roots
    )
    return image
