"""Lossless packing of arrays, since a plugin carries its samples at four rates. c/unpacking.c reads it.

Each value is predicted, and what is left is Rice-coded, `FRAME` values at a time. 16-bit audio is predicted
from its last `ORDER` samples, by weights that open each frame. Anything else is taken as 32-bit words, each
predicted by the word that lies one `stride` before it, such as the same band in the row above. A byte
before each such frame says whether it holds the residuals, or the steps from one to the next.

A frame's codes are a byte for the number of low bits (or `_ALL_ZERO`), a byte for the trailing zeros that all
residuals share, the low bits of each, and then the rest of each in unary.
"""

import hashlib
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecomp.base.arrays import Array
from rtdecomp.base.cache import cached
from rtdecomp.compiler.kernel_cache import digest, source_digest

FRAME, ORDER, WEIGHT_BITS = 4096, 8, 16
AUDIO = 0  # in place of a stride
# The decoder reads whole words, and so looks this far past the end.
PADDING = bytes(8)

_ALL_ZERO = 255
# Keeps the fit solvable in silence. It is far below the rounding noise of a frame.
_RIDGE = 1e-3
_LARGEST_WEIGHT = 1 << 10
# Below this, packing is quicker than looking it up.
_LEAST_CACHED_BYTES = 1 << 18


def stride_of(array: Array) -> int:
    """How to predict the array: as `AUDIO`, or from this many words before."""
    if array.dtype == np.int16:
        return AUDIO
    row_length = array.shape[-1] if array.ndim > 1 and array.shape[-1] < FRAME // 4 else 1
    return max(row_length * array.itemsize // 4, 1)


def _rice_codes(residuals: Array) -> bytes:
    if not (any_bits := int(np.bitwise_or.reduce(residuals))):
        return bytes([_ALL_ZERO, 0])
    shift = (any_bits & -any_bits).bit_length() - 1
    signed = residuals.astype(np.int64) >> shift
    folded = signed << 1 ^ signed >> 63  # 0, -1, 1, -2 become 0, 1, 2, 3
    guess = int(folded.mean()).bit_length()
    low_bits = min(range(max(guess - 2, 0), guess + 1), key=lambda k: (folded >> k).sum() + k * len(folded))
    bits = np.unpackbits(folded.astype("<u4").view(np.uint8).reshape(-1, 4), axis=1, bitorder="little")
    ends = np.cumsum((folded >> low_bits) + 1)
    unary = np.zeros(ends[-1], np.uint8)
    unary[ends - 1] = 1
    lows, highs = (np.packbits(part, bitorder="little").tobytes() for part in (bits[:, :low_bits], unary))
    return bytes([low_bits, shift]) + lows + highs


def _audio_frames(samples: Array) -> Iterator[bytes]:
    padded = np.pad(samples, (ORDER, 0))
    for start in range(0, len(samples), FRAME):
        piece = padded[start : start + FRAME + ORDER].astype(np.float64)
        lagged = sliding_window_view(piece, len(piece) - ORDER).copy()
        products = lagged @ lagged.T
        ridge = (_RIDGE + 1e-14 * products[0, 0]) * np.eye(ORDER)  # and above the solver's rounding
        fitted = np.linalg.solve(products[:ORDER, :ORDER] + ridge, products[:ORDER, ORDER])
        weights = np.rint(fitted.clip(-_LARGEST_WEIGHT, _LARGEST_WEIGHT) * 2**WEIGHT_BITS)
        # These sums are whole numbers below 2^53, so they are exact, as the decoder's are.
        prediction = np.floor(weights @ lagged[:ORDER] / 2**WEIGHT_BITS + 0.5)
        yield weights.astype("<i4").tobytes() + _rice_codes((lagged[ORDER] - prediction).astype(np.int32))


def _word_frames(words: Array, stride: int) -> Iterator[bytes]:
    residuals = words.copy()
    residuals[stride:] -= words[:-stride]
    for start in range(0, len(words), FRAME):
        frame = residuals[start : start + FRAME]
        steps = np.diff(frame, prepend=np.int32(0))
        yield min(b"\0" + _rice_codes(frame), b"\1" + _rice_codes(steps), key=len)


def pack_bytes(content: Array, stride: int) -> bytes:
    """`content` is bytes, a multiple of four of them."""

    def make() -> bytes:
        if stride == AUDIO:
            return b"".join(_audio_frames(content.view(np.int16)))
        return b"".join(_word_frames(content.view(np.int32), stride))

    if len(content) < _LEAST_CACHED_BYTES or not content.any():
        return make()
    return cached(digest(source_digest(__name__), hashlib.sha256(content.data).digest(), stride), make)
