"""New elements from the microphone, made on the audio thread from frames that are analysed anyway."""

from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, inlined, kernel, variables
from rtdecomp.dsp.collage.bank import ELEMENT, ONSET_ROW, UNPITCHED, Bank, sign
from rtdecomp.dsp.mel_bands import BANDS, grid_at
from rtdecomp.dsp.vectors import copy

CAPTURE_SLOTS = 48
_LONGEST_SECONDS, _SHORTEST_SECONDS = 1.0, 0.09  # from a held syllable to a quick one
_NOTICE_SECONDS = 0.02  # half a window: how late the next note is seen
_FADE_IN_SECONDS, _FADE_OUT_SECONDS = 0.001, 0.02  # the first is too short to soften an attack
_FULL_SCALE = 16384  # leaves 6 dB above 0 dBFS
# A piece ends when it has fallen this far below its peak, when its spectrum has become this unlike its
# start (as a cosine), or when its pitch has moved by this many semitones.
_DECAYED, _CHANGED, _NEXT_NOTE = 1e-4, 0.7, 0.8
# Keys. An element may be transposed past MIDI's own, but not this far.
_LOWEST_PITCH, _HIGHEST_PITCH = -128, 256


class Capture(NamedTuple):
    """A ring of slots after the loaded elements of a bank. The oldest is recorded over."""

    first: int
    rate: float
    hop: int
    ready: Array
    signatures: Array
    scalars: Variables
    slot_samples: int
    slot_rows: int
    first_source: int


def make_capture(bank: Bank, rate: int) -> tuple[Capture, Bank]:
    """Also returns a copy of the bank, with empty slots for what is captured."""
    grid = grid_at(rate)
    length = round(_LONGEST_SECONDS * rate / grid.step) * grid.step
    rows, slots = length // grid.step + ONSET_ROW + 2, np.arange(CAPTURE_SLOTS)
    empty = np.zeros(CAPTURE_SLOTS, ELEMENT)
    empty["start"], empty["row"] = len(bank.samples) + slots * length, len(bank.spectra) + slots * rows
    empty["rows"], empty["source"] = 1, bank.table["source"].max() + 1 + slots
    samples = np.zeros(CAPTURE_SLOTS * length, np.int16)
    spectra = np.zeros((CAPTURE_SLOTS * rows, BANDS), np.float32)
    capture = Capture(
        len(bank.table),
        float(rate),
        grid.hop,
        np.zeros(CAPTURE_SLOTS, np.bool_),
        aligned_zeros((CAPTURE_SLOTS, BANDS)),
        variables(slot=0, hops=0, most_hops=length // grid.hop, peak=0.0),
        length,
        rows,
        int(empty["source"][0]),
    )
    return capture, Bank(
        *(np.concatenate([a, b]) for a, b in zip(bank, (empty, samples, spectra), strict=True))
    )


@kernel
def confine(capture: Capture, bank: Bank) -> None:
    """Keep every index inside its array. A DAW restores them from a project file, which may hold anything."""
    scalars, samples, rows = capture.scalars, len(bank.samples), len(bank.spectra)
    scalars.slot, scalars.most_hops = scalars.slot % CAPTURE_SLOTS, capture.slot_samples // capture.hop
    scalars.hops = min(max(scalars.hops, 0), scalars.most_hops)
    for element in range(len(bank.table)):
        entry, from_end = bank.table[element], len(bank.table) - element
        if element >= capture.first:
            entry.start = samples - from_end * capture.slot_samples
            entry.row = rows - from_end * capture.slot_rows
            entry.source = capture.first_source + element - capture.first
        entry.start, entry.row = min(max(entry.start, 0), samples), min(max(entry.row, 0), rows - 1)
        entry.length = min(max(entry.length, 0), samples - entry.start)
        entry.rows = min(max(entry.rows, 1), rows - entry.row)
        if not _LOWEST_PITCH < entry.pitch < _HIGHEST_PITCH:
            entry.pitch = UNPITCHED


@inlined
def _finish(capture: Capture, bank: Bank) -> None:
    scalars, element = capture.scalars, capture.first + capture.scalars.slot
    entry = bank.table[element]
    entry.length, entry.rows = scalars.hops * capture.hop, ONSET_ROW + (scalars.hops + 1) // 2 + 1
    entry.scale = 1 / (_FULL_SCALE * np.sqrt(scalars.peak))
    samples = bank.samples[entry.start :]
    rise, fall = int(_FADE_IN_SECONDS * capture.rate), int(_FADE_OUT_SECONDS * capture.rate)
    for i in range(rise):
        samples[i] = samples[i] * i // rise
    for i in range(fall):
        samples[entry.length - 1 - i] = samples[entry.length - 1 - i] * i // fall
    for row in range(entry.rows):
        spectrum, scale = bank.spectra[entry.row + row], np.float32((row < entry.rows - 1) / scalars.peak)
        for band in range(BANDS):
            spectrum[band] *= scale
    sign(bank, element, capture.signatures[scalars.slot])
    capture.ready[scalars.slot] = True
    scalars.slot = (scalars.slot + 1) % CAPTURE_SLOTS
    # Retired a whole piece early, so that its voices have faded before it is recorded over.
    capture.ready[(scalars.slot + 1) % CAPTURE_SLOTS] = False


@kernel(reorder=True)
def _has_changed(before: Array, after: Array) -> bool:
    shared = first = second = np.float32(0)
    for band in range(BANDS):
        shared += np.sqrt(before[band] * after[band])
        first += before[band]
        second += after[band]
    return shared < _CHANGED * np.sqrt(first * second)


@kernel
def record(
    capture: Capture, bank: Bank, heard: Array, bands: Array, power: float, key: float, is_onset: bool
) -> None:
    """Call it every hop, with a `power` of 0 while nothing is to be recorded.

    `heard` starts at the middle of the window that gave `bands`, and `key` is the pitch if it is steady.
    """
    scalars = capture.scalars
    seconds = scalars.hops * capture.hop / capture.rate
    if seconds >= _SHORTEST_SECONDS:
        piece = bank.table[capture.first + scalars.slot]
        early = bank.spectra[piece.row + ONSET_ROW + 3]
        has_moved = min(key, piece.pitch) != UNPITCHED and abs(key - piece.pitch) > _NEXT_NOTE
        if (
            is_onset
            or scalars.hops == scalars.most_hops
            or power <= _DECAYED * scalars.peak
            or has_moved
            or _has_changed(early, bands)
        ):
            # It takes a moment to notice the next note, which would otherwise end this piece.
            scalars.hops -= round(_NOTICE_SECONDS * capture.rate / capture.hop)
            _finish(capture, bank)
            scalars.hops, seconds = 0, 0.0
    if power == 0:
        scalars.hops = 0
        return
    entry = bank.table[capture.first + scalars.slot]
    if scalars.hops == 0:
        scalars.peak, entry.pitch = 0.0, UNPITCHED
    scalars.peak = max(scalars.peak, power)
    if entry.pitch == UNPITCHED and seconds >= _SHORTEST_SECONDS / 2:
        entry.pitch = key
    samples = bank.samples[entry.start + scalars.hops * capture.hop :]
    for i in range(capture.hop):
        samples[i] = int(min(max(heard[i] * _FULL_SCALE, -32767), 32767))
    if scalars.hops % 2 == 0:
        copy(bands, bank.spectra[entry.row + ONSET_ROW + scalars.hops // 2])
    scalars.hops += 1
