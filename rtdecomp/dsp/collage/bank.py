"""The elements as kernels see them: waveforms, spectrograms, and an index for finding the likely ones."""

from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import inlined, kernel
from rtdecomp.dsp.mel_bands import BANDS
from rtdecomp.dsp.nmf import loudness

UNPITCHED = -1.0
# An element's first row of spectra lies one step before its first sample, and its last row is zero.
ONSET_ROW = 1
# The two ages, in steps, that tell most about an element: its attack and its early body.
ATTACK, BODY = 1, 4

ELEMENT = np.dtype(
    [
        ("start", "i8"),  # in `samples`
        ("length", "i8"),
        ("row", "i8"),  # in `spectra`
        ("rows", "i8"),
        ("scale", "f4"),  # brings the samples to the level of the spectra, whose loudest row has power 1
        ("pitch", "f4"),  # as a fractional MIDI key, or UNPITCHED
        ("source", "i4"),  # the recording that it was made from
        ("semitones", "i4"),  # how far that recording was transposed
    ]
)


class Bank(NamedTuple):
    table: Array  # of ELEMENT
    samples: Array  # int16, so that an hour fits in 350 MB
    spectra: Array  # (rows, BANDS)


class Index(NamedTuple):
    """Signatures, grouped by likeness so that a search can skip most groups."""

    signatures: Array  # (elements, BANDS), group after group
    elements: Array  # whose each signature is
    bounds: Array  # where each group lies
    centres: Array  # (groups, BANDS)


@inlined
def spectrum_at(bank: Bank, element: int, age: int) -> Array:
    """An element's band powers, `age` steps after its start."""
    entry = bank.table[element]
    return bank.spectra[entry.row + min(ONSET_ROW + age, entry.rows - 1)]


@kernel(reorder=True)
def dot(a: Array, b: Array) -> float:
    """`vectors.dot` at a length that the compiler knows, so that it unrolls the search's inner loop."""
    total = np.float32(0)
    for band in range(BANDS):
        total += a[band] * b[band]
    return total  # type: ignore[return-value]


@kernel(reorder=True)
def sign(bank: Bank, element: int, signature: Array) -> None:
    """The shape of an element's loudness over the bands, as a unit vector."""
    attack, body = spectrum_at(bank, element, ATTACK), spectrum_at(bank, element, BODY)
    for band in range(BANDS):
        signature[band] = loudness(attack[band]) + loudness(body[band])
    scale = np.float32(1 / np.sqrt(dot(signature, signature) + 1e-20))
    for band in range(BANDS):
        signature[band] *= scale
