"""The short-time Fourier transform of every offline analysis. The audio thread has `fft.SlidingSpectrum`."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecomp.base.arrays import Array


def frames_at(audio: Array, length: int, starts: Array) -> Array:
    """The `length` samples from each of the ascending `starts`, along the last axis. Outside is silence."""
    first, last = int(starts[0]), int(starts[-1]) + length
    stretch = np.zeros((*audio.shape[:-1], last - first), audio.dtype)
    inside = audio[..., max(first, 0) : max(last, 0)]
    stretch[..., max(-first, 0) :][..., : inside.shape[-1]] = inside
    return sliding_window_view(stretch, length, axis=-1)[..., starts - first, :]


def stft(audio: Array, window: Array, starts: Array, size: int | None = None) -> Array:
    """A complex spectrum for the frame at each of `starts`, padded with zeros to `size`."""
    # NumPy stays in single precision only when it has a factor to apply. SciPy is slow to import for `live`.
    size = size or len(window)
    return np.fft.rfft(frames_at(audio, len(window), starts) * (window * size), size, norm="forward")


def whole_frames(length: int, window: Array, hop: int) -> Array:
    """The starts of the frames that lie wholly within `length` samples."""
    return np.arange(0, length - len(window) + 1, hop)


def overlap_add(frames: Array, starts: Array, length: int) -> Array:
    """The sum of the frames, from sample 0 to `length`."""
    total = np.zeros(length, frames.dtype)
    for start, frame in zip(starts.tolist(), frames, strict=True):
        part = frame[max(-start, 0) : max(length - start, 0)]
        total[max(start, 0) :][: len(part)] += part
    return total


def windowed_sum(spectra: Array, window: Array, starts: Array, length: int, size: int | None = None) -> Array:
    """The inverse of `stft`, once it is divided by the `overlap_add` of the squared window."""
    return overlap_add(np.fft.irfft(spectra, size or len(window))[:, : len(window)] * window, starts, length)


def pieces(blocks: Iterable[Array], size: int, overlap: int = 0) -> Iterator[Array]:
    """The same samples, `size` at a time, with `overlap` of them repeated. The last may be short."""
    held = np.zeros(0, np.float32)
    for block in blocks:
        held = np.concatenate([held, block])
        while len(held) >= size:
            yield held[:size]
            held = held[size - overlap :]
    if len(held):
        yield held
