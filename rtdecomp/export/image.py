"""A prepared preset as one stretch of memory, with a list of the words in it that are addresses."""

import ctypes
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import byte_bounds

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.intrinsics import pack, pointers_in
from rtdecomp.engine.callback import make_engine
from rtdecomp.engine.graph import Graph
from rtdecomp.engine.node import as_array
from rtdecomp.engine.plan import Plan
from rtdecomp.export.bridge import make_bridge
from rtdecomp.export.capture_parts import Part, capture_parts
from rtdecomp.export.packing import pack_bytes, stride_of
from rtdecomp.player.instance import Instance

_WORD, _CACHE_LINE = 8, 64


class PackedArray(NamedTuple):
    offset: int
    size: int
    stride: int
    packed: bytes
    has_captures: bool


class Step(NamedTuple):
    """A compiled function that the graph calls, and the node that uses it."""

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
    parts: dict[int, Part] = field(default_factory=dict)
    pointers: dict[int, int] = field(default_factory=dict)
    steps: dict[int, Step] = field(default_factory=dict)


@dataclass
class _Stretch:
    """Memory that some overlapping arrays cover."""

    start: int
    end: int
    largest: Array
    order: int
    offset: int = 0


class _Layout:
    """A place for each array. The order is that of `arrays`, so that it is the same on every run."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self.stretches: list[_Stretch] = []
        for order, array in sorted(enumerate(arrays), key=lambda pair: byte_bounds(pair[1])):
            start, end = byte_bounds(array)
            if not self.stretches or start >= self.stretches[-1].end:
                self.stretches.append(_Stretch(start, end, array, order))
            last = self.stretches[-1]
            last.end, last.order = max(last.end, end), min(last.order, order)
            last.largest = max(last.largest, array, key=lambda one: one.nbytes)
        self._by_address = list(self.stretches)
        self._starts = np.array([stretch.start for stretch in self.stretches])
        self.stretches.sort(key=lambda stretch: stretch.order)
        self.size = 0
        for stretch in self.stretches:
            # Compiled code may count on the alignment that an array had.
            stretch.offset = self.size + (stretch.start - self.size) % _CACHE_LINE
            self.size = stretch.offset + stretch.end - stretch.start + _WORD

    def offset(self, address: int) -> int:
        stretch = self._by_address[int(self._starts.searchsorted(address, "right")) - 1]
        return stretch.offset + address - stretch.start


def _column(table: Array, name: str) -> Iterator[tuple[int, int]]:
    """The address and the value of each word in one column of a table."""
    column = table[name]
    return ((column.ctypes.data + row * table.itemsize, word) for row, word in enumerate(column.tolist()))


def _fill(image: Image, graph: Graph, packed: Sequence[tuple[Any, Array]], layout: _Layout) -> None:
    """Find the words that are addresses, and store all the rest."""
    targets = {
        words.ctypes.data + _WORD * index: array.ctypes.data if array.size else words.ctypes.data
        for value, words in packed
        for index, array in pointers_in(value)
    }
    program = graph.program
    for table, names in ((program.steps, ["frame"]), (program.regions, ["address", "pristine"])):
        targets |= {word: target for name in names for word, target in _column(table, name) if target}
    image.pointers |= {layout.offset(word): layout.offset(target) for word, target in targets.items()}
    steps = map(Step, graph.assembler.functions, graph.owners)
    image.steps = {layout.offset(word): next(steps) for word, _ in _column(program.steps, "function")}
    addresses = np.array([*image.pointers, *image.steps])
    for stretch in layout.stretches:
        size, stride = stretch.end - stretch.start, stride_of(stretch.largest)
        content = np.zeros(size + -size % _WORD, np.uint8)
        ctypes.memmove(content.ctypes.data, stretch.start, size)
        inside = range(stretch.offset, stretch.offset + size)
        own = addresses[(addresses >= inside.start) & (addresses < inside.stop)]
        content.view(np.int64)[(own - inside.start) // _WORD] = 0
        has_captures = any(offset in inside for offset in image.parts)
        image.arrays.append(
            PackedArray(stretch.offset, len(content), stride, pack_bytes(content, stride), has_captures)
        )


def freeze(plan: Plan, rate: int, parameters: Sequence[str]) -> Image:
    """The image of what `render` would play at this rate. `parameters` are the plugin's, in order."""
    graph = Instance(plan, rate, [".".join(plan.midi_out)] if plan.midi_out else []).graph
    engine = make_engine(rate)
    engine_words = pack(engine)
    bridge = make_bridge(engine_words.ctypes.data, plan, graph, parameters)
    bridge_words = pack(bridge)
    packed = [(bridge, bridge_words), (engine, engine_words), *graph.assembler.packed]
    arrays = [one for value, words in packed for one in (words, *(array for _, array in pointers_in(value)))]
    layout = _Layout([array for array in (*arrays, *graph.assembler.pristine) if array.size])

    image = Image(rate, graph.latency, graph.latency - graph.lookahead, graph.tail, layout.size)
    roots = engine_words, bridge_words, bridge.mappings.values
    image.engine, image.bridge, image.values = (layout.offset(root.ctypes.data) for root in roots)
    image.parts = {layout.offset(part.array.ctypes.data): part for part in capture_parts(plan, graph)}
    # The two addresses that are held as plain numbers.
    image.pointers[image.bridge + _WORD * bridge._fields.index("engine")] = image.engine
    ((program, _),) = _column(as_array(engine.scalars), "program")
    image.pointers[layout.offset(program)] = layout.offset(graph.address)
    _fill(image, graph, packed, layout)
    return image
