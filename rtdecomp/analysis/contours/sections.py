"""Cuts audio of any length into overlapping sections, so that memory does not grow with it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import soxr
from numpy.typing import ArrayLike

from rtdecomp.analysis.contours.features import RATE
from rtdecomp.base.arrays import Array, MonoFold, as_frames, check_rate
from rtdecomp.errors import RtdecompError

# In seconds. The margin covers all that the level estimate and the network see around a frame.
CORE, MARGIN = 32, 4
_PIECE = 1 << 16


class Section(NamedTuple):
    """Mono audio at `RATE` that begins at `origin`. Its results count from `start` to `stop` (seconds)."""

    audio: Array
    origin: int
    start: int
    stop: float

    def core(self, frame_rate: int) -> slice:
        last = np.ceil(round((self.stop - self.origin) * frame_rate, 6))
        return slice((self.start - self.origin) * frame_rate, int(last))


def _resampled(blocks: Iterable[ArrayLike], rate: float) -> Iterator[Array]:
    fold, converter = MonoFold(), soxr.ResampleStream(check_rate(rate), RATE, 1)
    for block in map(np.atleast_1d, blocks):
        for start in range(0, len(block), _PIECE):
            yield converter.resample_chunk(fold(as_frames(block[start : start + _PIECE])))
    yield converter.resample_chunk(np.zeros(0, np.float32), last=True)
    fold.finish()


def sections(blocks: Iterable[ArrayLike], rate: float) -> Iterator[Section]:
    held, count, origin, start = [], 0, 0, 0
    for piece in _resampled(blocks, rate):
        held.append(piece)
        count += len(piece)
        while count > (wanted := (start + CORE + MARGIN - origin) * RATE):
            audio = np.concatenate(held)
            yield Section(audio[:wanted], origin, start, start + CORE)
            held = [audio[wanted - 2 * MARGIN * RATE :]]
            count, origin, start = len(held[0]), start + CORE - MARGIN, start + CORE
    if not count:
        raise RtdecompError("the audio is too short to analyse")
    yield Section(np.concatenate(held), origin, start, origin + count / RATE)
