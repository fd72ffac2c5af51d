"""The node contract.

A node type is a table of ports and parameters, a `prepare` that allocates its state in Python, and a
`process` kernel for the audio thread. `nodes/gain.py` is the smallest, and `nodes/synth.py` uses it all.

Time is cut into ticks of `TICK` samples. Every audio port, control port and parameter is a float32 buffer
one tick long, and `process(state, io, span)` reads and writes it from `span.start` to `span.stop`.
A call never crosses a tick, and events only ever fall on its first sample. Buffers keep their contents, so
at `span.stop == TICK` the whole tick's input is there to analyse, and at `span.start == 0` a node may write
the whole tick's output. Work done at those two moments is the same for every block size of the host.

The engine resets a node, on a panic or when its output stops being finite, by restoring the first contents
of its state.
"""

import ctypes
import enum
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_type_hints

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.engine.events import NOTE_COLUMNS, Events
from rtdecomp.engine.meaning import Meaning, Usage
from rtdecomp.engine.parameters import Files, Parameter

TICK = 64


class Kind(enum.Enum):
    MONO = "mono audio"
    STEREO = "stereo audio"
    CONTROL = "control"
    NOTES = "notes"
    ROWS = "rows"

    @property
    def is_audio(self) -> bool:
        return self in (Kind.MONO, Kind.STEREO)

    @property
    def is_events(self) -> bool:
        return self in (Kind.NOTES, Kind.ROWS)


Mono = Annotated[Array, Kind.MONO]  # (TICK,); a stereo source arrives as its mean
Stereo = Annotated[Array, Kind.STEREO]  # (2, TICK); a mono source arrives on both sides
Control = Annotated[Array, Kind.CONTROL]  # (TICK,); a control input is a Parameter
Notes = Annotated[Events, Kind.NOTES]
Rows = Annotated[Events, Kind.ROWS]


class Span(NamedTuple):
    """The part of the tick to process. `clock` counts the samples before this tick."""

    start: int
    stop: int
    clock: int


@dataclass(frozen=True)
class In:
    """An input. An `optional` one that a preset leaves unconnected is silent.

    `plays` marks notes that start sounds: when they come from MIDI, the node is never delayed to align it.
    `columns` are those that rows must have.
    """

    doc: str
    optional: bool = False
    plays: bool = False
    columns: tuple[str, ...] = ()


@dataclass(frozen=True)
class Out:
    """An output. The first is the one meant by the node's bare name.

    A control has a `unit`, and the `range` and `curve` by which it drives a parameter's range. Rows have up
    to four `columns`, the first a whole number. `latency` is False if the node's own does not apply.
    """

    doc: str
    unit: str = ""
    range: tuple[float, float] = (0.0, 1.0)
    curve: str = "linear"
    columns: tuple[str, ...] = ()
    latency: bool = True


class NoSettings(NamedTuple):
    pass


def as_array(member: Any) -> Array:
    """An array of a state, or its `variables()` as an array of one record in the same memory."""
    if not isinstance(member, np.void):
        return member
    # NumPy offers a record's memory only to be read.
    address = np.frombuffer(member.data, np.uint8).ctypes.data
    return np.ctypeslib.as_array((ctypes.c_uint8 * member.nbytes).from_address(address)).view(member.dtype)


def arrays_in(state: Any, path: str = "") -> Iterator[tuple[str, Array]]:
    """Each array of a state, with the names or numbers of the fields that lead to it."""
    if isinstance(state, tuple):
        for name, member in zip(getattr(state, "_fields", range(len(state))), state, strict=True):
            yield from arrays_in(member, f"{path}.{name}")
    elif isinstance(state, np.ndarray | np.void):
        yield path, as_array(state)


class Progress(NamedTuple):
    """What the performer is shown of a capture. `stage` is empty until there is something to say."""

    stage: Literal["", "waiting", "listening", "captured", "failed"]
    text: str
    is_held: bool = False  # whether the node has a capture, as it may while it waits for the next
    # What it plays, to draw: each mode's frequency, t60 and amplitude, or each piece's peaks from 0 to 1.
    modes: Sequence[Sequence[float]] = ()
    pieces: Sequence[Sequence[float]] = ()


@dataclass(frozen=True)
class Capture:
    """Something that a node takes from the performer, such as a loop. A reset leaves it alone.

    `parts` are the arrays and `variables()` of the state that hold it, by name; a DAW stores them as they
    are. `read()` gives it as named arrays that do not depend on the state's layout, while the node may be
    playing. `write(arrays, rate)` replaces it with what was read at that rate, before the node plays, or
    raises RtdecompError. Without the two, it fits only the same parts at the same rate. `progress()`, too,
    is called while the node plays.
    """

    parts: Mapping[str, Any]
    read: Callable[[], Mapping[str, Any]] | None = None
    write: Callable[[Mapping[str, Array], int], None] | None = None
    progress: Callable[[], Progress] | None = None

    def __post_init__(self) -> None:
        if (self.read is None) != (self.write is None):
            raise ValueError("a capture needs both `read` and `write`, or neither")

    @property
    def arrays(self) -> dict[str, Array]:
        return {name: as_array(part) for name, part in self.parts.items()}


@dataclass(frozen=True)
class Prepared:
    """A node that is ready to play.

    `state` is a tuple, nested at will, of arrays, `variables()`, ints and floats, whose types do not depend
    on the settings. `latency` is in samples. `tail` is the most seconds that it sounds on after its input;
    rendering stops sooner if it falls silent. `labels` name the numbers in the first column of a rows port.

    A reset leaves alone the `captures`, and what `no_reset` lists: constants, and buffers too big to clear.
    `keep` is the older way to list both; `NodeType.captures_in` says which it is taken for.
    """

    state: Any
    latency: int = 0
    tail: float = 0.0
    keep: tuple[Any, ...] = ()
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    captures: Mapping[str, Capture] = field(default_factory=dict)
    no_reset: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        arrays = [array for _, array in arrays_in(self.state)] if self.captures else []
        for name, capture in self.captures.items():
            inside = (any(np.may_share_memory(part, a) for a in arrays) for part in capture.arrays.values())
            if not name.isidentifier() or not capture.parts or not all(inside):
                raise ValueError(f"the capture '{name}' needs a plain name, and parts that lie in the state")


@dataclass(frozen=True)
class NodeType:
    """`ports` and `settings` are NamedTuple classes whose annotations declare each field.

    `prepare(settings, rate)` runs in Python, and `process(state, io, span)` on the audio thread.
    `save(state, path)`, in Python, writes what the node has captured, to a name that ends in `save_suffix`;
    it may run while the node plays, and raises RtdecompError if there is nothing yet. If a `Files` setting
    loads that file again, and `save_setting` names it, then Save stores the node's captures in this way.
    `describe(usage)` says what those parameters mean that depend on how a preset uses the node.
    """

    doc: str
    ports: type[Any]
    prepare: Callable[[Any, int], Prepared]
    process: Callable[[Any, Any, Span], None]
    settings: type[Any] = NoSettings
    save: Callable[[Any, Path], None] | None = None
    save_suffix: str = ""
    save_setting: str = ""
    describe: Callable[[Usage], Mapping[str, Meaning]] = lambda usage: {}

    @functools.cached_property
    def kinds(self) -> dict[str, Kind]:
        return _declared(self.ports, Kind)

    @functools.cached_property
    def inputs(self) -> dict[str, In]:
        return _declared(self.ports, In)

    @functools.cached_property
    def outputs(self) -> dict[str, Out]:
        return _declared(self.ports, Out)

    @functools.cached_property
    def parameters(self) -> dict[str, Parameter]:
        return _declared(self.ports, Parameter)

    @functools.cached_property
    def fixed(self) -> dict[str, Parameter | Files]:
        """The settings, which cannot change while the node plays."""
        return _declared(self.settings, Parameter | Files)

    def captures_in(self, prepared: Prepared) -> dict[str, Capture]:
        """Arrays in `keep` count too, by their places in the state, if there is a `save` or a switch."""
        records = self.save or any(one.choices == ("off", "on") for one in self.parameters.values())
        kept = {memory.ctypes.data for _, memory in arrays_in(prepared.keep if records else ())}
        return dict(prepared.captures) | {
            path: Capture({"kept": array})
            for path, array in arrays_in(prepared.state)
            if array.ctypes.data in kept and array.flags.writeable and array.size
        }

    def columns_in(self, port: str) -> tuple[str, ...]:
        """The names that `process` may use for the fields of an input's events."""
        if port not in self.inputs:
            return ()
        return NOTE_COLUMNS if self.kinds[port] == Kind.NOTES else self.inputs[port].columns


def _declared(table: type[Any], declaration: Any) -> dict[str, Any]:
    return {
        name: note
        for name, hint in get_type_hints(table, include_extras=True).items()
        for note in getattr(hint, "__metadata__", ())
        if isinstance(note, declaration)
    }
