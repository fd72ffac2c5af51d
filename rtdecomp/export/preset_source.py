"""Writes the one C file that differs between plugins: the tables that c/preset.h declares."""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence

import rtdecomp
from rtdecomp.compiler.kernel_cache import digest
from rtdecomp.control.messages import WRITER
from rtdecomp.engine.parameters import GAIN, Parameter
from rtdecomp.export.description import BYPASS, TEMPO, Description, parameter_id
from rtdecomp.export.image import Image, Step
from rtdecomp.export.packing import PADDING

PACKED_FILE = "arrays.bin"
_MOST_DECIMALS = 6
# An assembler takes a file in at once, where a compiler would need minutes to read it as numbers.
_PACKED_ARRAYS = rf"""
#if defined __APPLE__
#define LABEL ".const\n.private_extern _packed_arrays\n_packed_arrays:"
#elif defined _WIN32
#define LABEL ".section .rdata,\"dr\"\n.globl packed_arrays\npacked_arrays:"
#else
#define LABEL ".section .rodata\n.globl packed_arrays\n.hidden packed_arrays\npacked_arrays:"
#endif
__asm__(LABEL "\n.incbin \"{PACKED_FILE}\"\n.text");
"""


def step_symbol(step: Step) -> str:
    return f"step_{digest(step.function.__qualname__)}"


def _literal(value: object) -> str:
    """A C literal. Text is spelled as bytes, all but letters and digits in octal, so none of it is code."""
    if isinstance(value, str):
        spelled = (chr(byte) if bytes([byte]).isalnum() else f"\\{byte:03o}" for byte in value.encode())
        return f'"{"".join(spelled)}"'
    if isinstance(value, float):
        return value.hex() if math.isfinite(value) else f"{'-' if value < 0 else ''}__builtin_inf()"
    assert isinstance(value, int)
    return f"{value:d}u" if value >= 0 else str(value)


def _fields(**values: object) -> str:
    return ", ".join(f".{name} = {_literal(value)}" for name, value in values.items())


def _table(declaration: str, rows: Iterable[str]) -> str:
    return f"static const {declaration}[] = {{\n" + "".join(f"    {{{row}}},\n" for row in rows) + "};"


def _decimals(parameter: Parameter) -> int:
    """Enough for a thousandth of the range, or on a log curve for a hundredth of the lowest value."""
    if parameter.integer or parameter.unit == GAIN:
        return 0 if parameter.integer else 1
    finest = parameter.low / 100 if parameter.curve == "log" else (parameter.high - parameter.low) / 1000
    return min(max(-math.floor(math.log10(finest or 1)), 0), _MOST_DECIMALS)


def _parameter_row(name: str, parameter: Parameter, initial: float) -> str:
    is_gain = parameter.unit == GAIN and parameter.low >= 0
    row = _fields(
        id=parameter_id(name),
        name=name,
        node=name.partition(".")[0],
        unit="dB" if is_gain else parameter.unit,
        low=float(parameter.low),
        high=float(parameter.high),
        initial=float(initial),
        decimals=_decimals(parameter),
        is_integer=parameter.integer,
        is_trigger=parameter.is_trigger,
        is_gain=is_gain,
    )
    if parameter.choices:
        row += f", .choices = (const char *const[]){{{', '.join(map(_literal, parameter.choices))}}}"
    return f"{row}, .curve = {'LINEAR' if parameter.integer else parameter.curve.upper()}"


def _image_tables(image: Image, places: dict[bytes, int]) -> Iterator[str]:
    arrays = (
        _fields(offset=offset, size=size, packed_at=places[packed], stride=stride, has_captures=has_captures)
        for offset, size, stride, packed, has_captures in image.arrays
    )
    yield _table(f"Array arrays_{image.rate}", arrays)
    parts = (
        _fields(offset=at, size=array.nbytes, starts_capture=starts, id=own, first_id=first, skipped=skipped)
        for at, (array, starts, own, first, skipped) in image.parts.items()
    )
    yield _table(f"Part parts_{image.rate}", [*parts, "0"])
    pointers = [_fields(offset=offset, target=target) for offset, target in image.pointers.items()]
    pointers += [f"{_fields(offset=at)}, .function = {step_symbol(step)}" for at, step in image.steps.items()]
    yield _table(f"Pointer pointers_{image.rate}", pointers)


def _image_row(image: Image) -> str:
    row = _fields(
        rate=image.rate,
        latency=image.latency,
        midi_delay=image.midi_delay,
        tail_seconds=float(image.tail),
        size=image.size,
        engine=image.engine,
        bridge=image.bridge,
        values=image.values,
        array_count=len(image.arrays),
        pointer_count=len(image.pointers) + len(image.steps),
    )
    return ", ".join([row, *(f".{name} = {name}_{image.rate}" for name in ("arrays", "parts", "pointers"))])


def preset_source(description: Description, images: Sequence[Image]) -> tuple[str, bytes]:
    """The C, and the content of `PACKED_FILE`. An array that several rates share is stored once."""
    places, end = dict[bytes, int](), 0
    for array in (array for image in images for array in image.arrays):
        if array.packed not in places:
            places[array.packed], end = end, end + len(array.packed)
    names = list(description.parameters)
    preset = _fields(
        name=description.name,
        description=description.summary,
        version=rtdecomp.__version__,
        uri=description.uri,
        clap_id=description.clap_id,
        is_instrument=description.is_instrument,
        sends_notes=description.sends_notes,
        parameter_count=len(names),
        bypass=names.index(BYPASS),
        tempo=names.index(TEMPO) if TEMPO in names else -1,
        image_count=len(images),
        note_writer_size=WRITER.itemsize,
    )
    uid = ", ".join(map(_literal, struct.unpack(">4I", description.uid)))
    symbols = {step_symbol(step) for image in images for step in image.steps.values()}
    initial = description.initial
    parameters = (_parameter_row(name, one, initial[name]) for name, one in description.parameters.items())
    parts = [
        '#include "preset.h"',
        _PACKED_ARRAYS,
        *(f"void {symbol}(void);" for symbol in sorted(symbols)),
        _table("Parameter parameters", parameters),
        *(table for image in images for table in _image_tables(image, places)),
        _table("Image images", map(_image_row, images)),
        f"const Preset preset = {{{preset},",
        f"    .uid = {{{uid}}}, .parameters = parameters, .images = images}};\n",
    ]
    return "\n".join(parts), b"".join([*places, PADDING])
