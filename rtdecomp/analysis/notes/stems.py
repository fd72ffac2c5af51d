"""Each instrument's share of a mix, by a Wiener mask over the harmonics of its notes."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from rtdecomp.analysis.instruments.library import REST
from rtdecomp.analysis.instruments.masks import OVERLAP, Masks
from rtdecomp.analysis.notes.transcription import Notes
from rtdecomp.base.arrays import Array, as_mono, check_rate
from rtdecomp.dsp.stft import pieces
from rtdecomp.errors import RtdecompError

WINDOW_SECONDS = 0.128  # parts the partials of two low notes
PIECE_FRAMES = 256  # worked on at once


def split_instruments(audio: ArrayLike, rate: int, notes: Notes) -> dict[str, Array]:
    """The sound of each instrument in `notes.instrument`, and "rest". They sum to the channels' mean."""
    parts = list(split_instruments_blocks([as_mono(audio)], check_rate(rate), notes))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def split_instruments_blocks(blocks: Iterable[Array], rate: int, notes: Notes) -> Iterator[dict[str, Array]]:
    """`split_instruments` for mono audio that comes in consecutive blocks, a few seconds at a time."""
    if notes.instrument is None:
        raise RtdecompError("these notes have no instruments: transcribe them with a library")
    size = OVERLAP * next_fast_len(round(WINDOW_SECONDS * rate / OVERLAP), real=True)
    piece = PIECE_FRAMES * size // OVERLAP
    rows = np.column_stack([notes.onset, notes.offset, notes.frequency, notes.velocity])
    players = np.array(notes.instrument)
    played = {name: np.flatnonzero(players == name).tolist() for name in sorted(set(notes.instrument))}
    # Each piece has a window before it and a window after it.
    margin = [np.zeros(size, np.float32)]
    for index, audio in enumerate(pieces(chain(margin, blocks, margin), piece + 2 * size, 2 * size)):
        masks = Masks(audio, rate, size, (index * piece - size) / rate, rows)
        stems = {name: masks.sound_of(own, len(audio))[size:-size] for name, own in played.items()}
        yield stems | {REST: audio[size:-size] - sum(stems.values())}
