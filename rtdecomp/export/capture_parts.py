"""The memory that a DAW saves with a project, and the ids by which a later export finds its place again."""

import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.engine.graph import Graph
from rtdecomp.engine.node import arrays_in
from rtdecomp.engine.plan import Plan


class Part(NamedTuple):
    """One array of a capture.

    `first_id` is that of the state's array around it, which starts `skipped` bytes earlier. A project
    has that id if it is of version 1, or if the node listed the array in `keep` when it was saved.
    """

    array: Array
    starts_capture: bool
    id: int
    first_id: int
    skipped: int


def _id(node: object, name: str, array: Array, rate: int) -> int:
    """The upper half stands for the node, and the lower for the array. Saved projects hold these."""
    halves = node, (name, array.dtype.descr, array.shape, rate)
    upper, lower = (zlib.crc32(json.dumps(half).encode()) for half in halves)
    return upper << 32 | lower | 1


def capture_parts(plan: Plan, graph: Graph) -> Iterator[Part]:
    """What a node only lists in `keep` may depend on its files, so their names are part of those ids."""
    for name, node in plan.nodes.items():
        prepared, written = graph.prepared[name], sorted(plan.preset.nodes.get(name, {}))
        keys = [key for key in written if key in node.files and key in node.settings]
        files = {key: [Path(path).name for path in node.files[key]] for key in keys}
        arrays = list(arrays_in(prepared.state))
        for label, capture in node.type.captures_in(prepared).items():
            for number, (key, part) in enumerate(capture.arrays.items()):
                path, whole = next(one for one in arrays if np.may_share_memory(one[1], part))
                own_id = first_id = _id((name, files), path, whole, graph.rate)
                if label in prepared.captures:
                    own_id = _id(name, f"{label}/{key}", part, graph.rate)
                yield Part(part, number == 0, own_id, first_id, part.ctypes.data - whole.ctypes.data)
