"""The tensor, clips by frames by bins, and the two products with it that every solver needs.

In this package a factor has a row for each component, so that each is contiguous.
"""

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.cache import cache_folder
from rtdecomp.dsp.fft import hann
from rtdecomp.dsp.stft import stft, whole_frames
from rtdecomp.errors import RtdecompError
from rtdecomp.files.factors import Framing

IN_MEMORY_BYTES = 64 << 20
CHUNK_BYTES = 2 << 20  # stays in the processor's cache between being read and being multiplied
LARGEST_BYTES = 4 << 30
SILENCE = 1e-4  # normalising a clip with a lower peak would only raise its dither


class Spectrograms:
    """The whole tensor. A large one lives in a temporary file, and every product streams through it.

    `energy` is the sum of squares. A frame's index runs over the clips, and within each over time.
    """

    def __init__(self, framing: Framing) -> None:
        self.framing = framing
        self.shape = (0, len(framing.times), len(framing.frequencies))
        self.energy = 0.0
        self.peaks: list[float] = []
        self._file = SpooledTemporaryFile(IN_MEMORY_BYTES, dir=str(cache_folder("tensor")))  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    def append(self, clip: Array) -> None:
        """Add a clip, without its offset, padded with silence to the full length and peak-normalised."""
        if self._file.tell() > LARGEST_BYTES:
            raise RtdecompError(f"the limit is {self.shape[0]} clips of this length")
        clip = clip - clip.mean()
        peak, framing = float(np.abs(clip).max()), self.framing
        clip = np.pad(clip / peak if peak >= SILENCE else 0 * clip, (0, framing.clip_samples - len(clip)))
        window = hann(framing.window)
        starts = whole_frames(len(clip), window, framing.hop)
        magnitude = np.abs(stft(clip, window, starts)) ** framing.exponent
        self._file.write(magnitude.astype(np.float32, copy=False).data)
        self.energy += float(np.sum(magnitude**2, dtype=np.float64))
        self.peaks.append(peak if peak >= SILENCE else 0.0)
        self.shape = (len(self.peaks), *self.shape[1:])

    def chunks(self) -> Iterator[tuple[slice, Array]]:
        """Runs of frames, each valid until the next."""
        clips, frames, bins = self.shape
        buffer = np.empty((CHUNK_BYTES // (4 * bins), bins), np.float32)
        self._file.seek(0)
        for start in range(0, clips * frames, len(buffer)):
            count = self._file.readinto(buffer.data) // (4 * bins)
            yield slice(start, start + count), buffer[:count]

    def over_frames(self, weights: Array) -> Array:
        """Weighted sums of the frames: (n, frames) gives (n, bins)."""
        return np.asarray(sum(weights[:, run] @ chunk for run, chunk in self.chunks()))

    def over_bins(self, spectra: Array) -> Array:
        """Each frame's product with each spectrum: (n, bins) gives (n, frames)."""
        return np.hstack([spectra @ chunk.T for _, chunk in self.chunks()])


class Sketch:
    """The tensor with its bins projected onto their `size` strongest directions.

    The spectra of a low-rank model lie almost wholly among those, so a solver finds nearly the same
    factors here, at a small part of the cost. The directions come from a randomised range finder.
    """

    def __init__(self, whole: Spectrograms, size: int, random: np.random.Generator) -> None:
        self.shape, self.energy = whole.shape, whole.energy
        basis = random.standard_normal((self.shape[2], min(size, self.shape[2])), np.float32)
        for _ in range(2):
            basis = np.linalg.qr(np.asarray(sum(chunk.T @ (chunk @ basis) for _, chunk in whole.chunks()))).Q
        self.basis = basis
        self.frames = np.vstack([chunk @ basis for _, chunk in whole.chunks()])

    def over_frames(self, weights: Array) -> Array:
        return (weights @ self.frames) @ self.basis.T

    def over_bins(self, spectra: Array) -> Array:
        return (spectra @ self.basis) @ self.frames.T
