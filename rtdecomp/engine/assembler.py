"""Fills a program's tables step by step, and compiles the entry point of each kind of step."""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numba
import numpy as np
from numba.core import types

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.intrinsics import load, load_plain, pack
from rtdecomp.compiler.jit import aligned_zeros, c_function
from rtdecomp.compiler.kernel_cache import describe, digest, source_digest
from rtdecomp.engine.events import EVENT, MOST_EVENTS, Events, event_dtype
from rtdecomp.engine.node import TICK, Span, arrays_in
from rtdecomp.engine.program import LINK, MIDI_LIST, RAMP, REGION, STEP, Program, program_variables

_entry_points: dict[tuple[Any, Any], Any] = {}
_PAGE = 4096


def entry_point(process: Any, frame: tuple[Any, Any]) -> Any:
    """A C function with the signature that all steps share, which calls `process(*frame, span)`."""
    frame_type = numba.typeof(frame)
    if (process, frame_type) not in _entry_points:
        # Another package's node may do anything with its state that Numba allows of a tuple.
        unpack = load if process.__module__.startswith("rtdecomp.") else load_plain

        def entry(address: int, start: int, stop: int, clock: int) -> None:
            state, io = unpack(address, frame_type)
            # The mask shows the compiler that indices are not negative, which lets loops vectorise.
            process(state, io, Span(start & (2 * TICK - 1), stop & (2 * TICK - 1), clock))

        source = source_digest(process.__module__)
        # Code with no source file, as in a notebook, cannot be recognised in a later run.
        source = secrets.token_hex() if source == digest("") else source
        variant = digest(source, process.__module__, process.__qualname__, describe(frame_type))
        # Functions from the cache share one namespace, so each needs a name of its own.
        entry.__qualname__ = f"entry_{variant}"
        package, _, name = process.__module__.rpartition(".")
        title = "" if package == __package__ else name
        _entry_points[process, frame_type] = c_function(entry, types.void, (types.int64,) * 4, variant, title)
    return _entry_points[process, frame_type]


def memory_of(state: Any) -> Iterator[Array]:
    """The bytes of each writable array and record in a state."""
    for _, array in arrays_in(state):
        if array.size and array.flags.writeable:
            if not (array.flags.c_contiguous or array.flags.f_contiguous):
                raise TypeError(f"a state's arrays must be contiguous; one of shape {array.shape} is not")
            yield array.ravel("K").view(np.uint8)


def touch(state: Any) -> None:
    """Write to every page now, or the system would stop the audio thread to map each on first use."""
    for memory in memory_of(state):
        memory[::_PAGE] |= 0


class Assembler:
    """Buffers made between `begin_outputs` and `add_step` are that step's outputs."""

    def __init__(self, signals: int, lists: int, parameters: int) -> None:
        self.source = aligned_zeros((2, TICK))
        self.signals = aligned_zeros((signals, TICK))
        self.parameters = aligned_zeros((parameters, TICK))
        # The first two lists are the host's MIDI, and the `midi` node's input.
        self._list_count = MIDI_LIST + 2
        self._events = np.zeros((self._list_count + lists, MOST_EVENTS), EVENT)
        self._used = np.zeros(len(self._events), np.int64)
        self._holds_notes = np.zeros(len(self._events), np.int64)
        self._signal_count = 0
        self._first_outputs = (0, 0)
        self._tables: dict[np.dtype[Any], list[tuple[Any, ...]]] = {STEP: [], LINK: [], REGION: [], RAMP: []}
        # All that the tables point to: each packed value with its words, and each region's first contents.
        self.packed: list[tuple[Any, Array]] = []
        self.pristine: list[Array] = []
        self.functions: list[Any] = []
        self.owner = ""
        self.owners: list[str] = []
        self.address = 0

    def new_signal(self, channels: int) -> slice:
        self._signal_count += channels
        return slice(self._signal_count - channels, self._signal_count)

    def new_list(self, holds_notes: bool = False) -> int:
        self._holds_notes[self._list_count] = holds_notes
        self._list_count += 1
        return self._list_count - 1

    def new_parameter(self, value: float, ramp_length: int, is_trigger: bool) -> int:
        ramps = self._tables[RAMP]
        self.parameters[len(ramps)] = value
        ramps.append((ramp_length, 0, 0, is_trigger, 0, value, 0.0))
        return len(ramps) - 1

    def events(self, index: int, columns: Sequence[str] = ()) -> Events:
        return Events(self._events[index].view(event_dtype(columns)), self._used[index : index + 1])

    def begin_outputs(self) -> None:
        self._first_outputs = self._signal_count, self._list_count

    def add_step(
        self, process: Any, state: Any, io: Any, links: Iterable[tuple[int, int]] = (), no_reset: Any = ()
    ) -> None:
        first_signal, first_list = self._first_outputs
        all_links, regions = self._tables[LINK], self._tables[REGION]
        first_link, first_region = len(all_links), len(regions)
        all_links += links
        touch(state)
        kept = list(memory_of(no_reset))
        for memory in memory_of((state, self.signals[first_signal : self._signal_count])):
            if not any(np.may_share_memory(memory, other) for other in kept):
                if is_filled := memory.any():
                    self.pristine.append(memory.copy())
                first = self.pristine[-1].ctypes.data if is_filled else 0
                regions.append((memory.ctypes.data, first, memory.size))
        frame = pack((state, io))
        self.packed.append(((state, io), frame))
        self.functions.append(entry_point(process, (state, io)))
        self.owners.append(self.owner)
        self._tables[STEP].append(
            (
                *(self.functions[-1].address, frame.ctypes.data),
                *(first_link, len(all_links)),
                *(first_signal, self._signal_count),
                *(first_list, self._list_count),
                *(first_region, len(regions)),
                *(0, 0),
            )
        )

    def finish(self, result: slice, warm_up: int) -> Program:
        steps, links, regions, ramps = (np.array(rows, table) for table, rows in self._tables.items())
        lists = self._events, self._used, self._holds_notes
        ends = self.source, self.signals[result]
        program = Program(
            steps,
            links,
            regions,
            ramps,
            self.parameters,
            self.signals,
            *lists,
            *ends,
            program_variables(warm_up),
        )
        touch(program)
        packed = pack(program)
        self.packed.append((program, packed))
        self.address = packed.ctypes.data
        return program
