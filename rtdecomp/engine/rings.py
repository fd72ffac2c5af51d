"""Lock-free rings between the audio thread and Python, each with one producer and one consumer."""

from typing import Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.intrinsics import acquire, nanoseconds, release
from rtdecomp.compiler.jit import aligned_zeros, kernel
from rtdecomp.engine.short_calls import short_call

# Counts since the start, a cache line apart.
WRITTEN, READ, DROPPED = 0, 8, 16
_CURSORS, _CURSOR_BYTES = 24, 8
_LOAD_ONLY = -1  # in place of a value to store


class Ring(NamedTuple):
    items: Array
    cursors: Array


def make_ring(capacity: int, dtype: Any, *shape: int) -> Ring:
    """A ring of at least `capacity` items."""
    return Ring(
        np.zeros((1 << (capacity - 1).bit_length(), *shape), dtype), aligned_zeros(_CURSORS, np.int64)
    )


@kernel
def reserve(cursors: Array, capacity: int, count: int) -> int:
    """Producer. The position at which to write `count` items, or -1 if they have to be dropped."""
    if cursors[WRITTEN] + count - acquire(cursors.ctypes.data + _CURSOR_BYTES * READ) > capacity:
        cursors[DROPPED] += count
        return -1
    return cursors[WRITTEN]


@kernel
def advance(cursors: Array, cursor: int, count: int) -> None:
    """Hand items that were written or read over to the other thread."""
    release(cursors.ctypes.data + _CURSOR_BYTES * cursor, cursors[cursor] + count)


@kernel
def waiting(cursors: Array) -> int:
    """Consumer. How many items there are to read."""
    return acquire(cursors.ctypes.data + _CURSOR_BYTES * WRITTEN) - cursors[READ]


def _exchange(address: int, value: int) -> int:
    """Python has no ordered loads and stores of its own."""
    if address == 0:
        return nanoseconds()
    if value >= 0:
        release(address, value)
    return acquire(address)


def audio_clock() -> int:
    """Python. The nanoseconds by which the audio thread stamps its blocks."""
    return short_call(_exchange)(0, _LOAD_ONLY)


def free_slots(ring: Ring) -> int:
    """Python, as the producer."""
    read = short_call(_exchange)(ring.cursors.ctypes.data + _CURSOR_BYTES * READ, _LOAD_ONLY)
    return len(ring.items) - int(ring.cursors[WRITTEN]) + read


def push(ring: Ring, item: tuple[Any, ...]) -> bool:
    """Python, as the producer. False if the ring is full."""
    if not free_slots(ring):
        return False
    written = int(ring.cursors[WRITTEN])
    ring.items[written % len(ring.items)] = item
    short_call(_exchange)(ring.cursors.ctypes.data + _CURSOR_BYTES * WRITTEN, written + 1)
    return True


def drain(ring: Ring) -> Array:
    """Python, as the consumer. A copy of everything that is waiting."""
    exchange, address, size = short_call(_exchange), ring.cursors.ctypes.data, len(ring.items)
    read, written = int(ring.cursors[READ]), exchange(address + _CURSOR_BYTES * WRITTEN, _LOAD_ONLY)
    first = ring.items[read % size :][: written - read]
    items = np.concatenate([first, ring.items[: written - read - len(first)]])
    exchange(address + _CURSOR_BYTES * READ, written)
    return items
