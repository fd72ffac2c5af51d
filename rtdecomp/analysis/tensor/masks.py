"""Each component's audio, by masking the recording's own spectrum, so that the phase is the original's."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from rtdecomp.analysis.tensor.components import Component
from rtdecomp.base.arrays import Array, as_mono, check_rate
from rtdecomp.dsp.fft import hann
from rtdecomp.dsp.stft import overlap_add, pieces, stft, windowed_sum
from rtdecomp.errors import require_range
from rtdecomp.files.factors import MASK_REACH, RATE, Factors

LONGEST_ELEMENT_SECONDS = 2.0
_LEAD_SECONDS = 0.01  # a rhythm places an onset only this well
_AUDIBLE = 0.03  # of a hit's peak; what is 30 dB down is mostly leakage from other components
_FADE_IN_SECONDS, _FADE_OUT_SECONDS = 0.002, 0.02


def split_components(audio: ArrayLike, rate: int, factors: Factors, *, recording: int = 0) -> Array:
    """A row of audio for each component, and a last one for the remainder. They sum to the mono input.

    `audio` is the recording with that index among those that were decomposed.

    >>> from rtdecomp import decompose_tensor
    >>> audio = np.sin(np.arange(48000) / 20)
    >>> parts = split_components(audio, 48000, decompose_tensor(audio, 48000, rank=1))
    >>> parts.shape, np.allclose(parts.sum(axis=0), audio, atol=1e-6)
    ((2, 48000), True)
    """
    require_range("the recording's index", recording, 0, factors.recording.max())
    splitter = Splitter(factors, check_rate(rate), recording, np.arange(factors.rank))
    return np.hstack([np.zeros((factors.rank + 1, 0), np.float32), *splitter.split([as_mono(audio)])])


class Splitter:
    """Splits one recording, at its own rate and a clip at a time, into the `chosen` components and the rest.

    Frames run on across the cuts between clips, so that the parts have no seams.
    """

    def __init__(self, factors: Factors, rate: int, recording: int, chosen: Array) -> None:
        framing, clips = factors.framing, factors.recording == recording
        self._factors, self._chosen = factors, chosen
        self._window = hann(max(8, round(framing.window * rate / RATE)))
        self._hop = framing.hop * rate / RATE
        self._length = round(framing.clip_seconds * rate)
        self._size = next_fast_len(len(self._window), real=True)
        self._spectra = framing.spectra_at(factors.frequency.T, np.fft.rfftfreq(self._size, 1 / rate))
        level = factors.peak[clips] * len(self._window) / framing.window
        self._presence = (factors.clip[clips] * level[:, None] ** framing.exponent).astype(np.float32)
        own = np.arange(0, self._length, self._hop).astype(int)
        self._starts = np.append(own[-3:] - self._length, own)
        self._starts = self._starts[self._starts > -len(self._window)]
        self._coverage = overlap_add(
            np.tile(self._window**2, (len(self._starts), 1)), self._starts, self._length
        )

    def split(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """For each clip, a row for each chosen component and one for the remainder."""
        reach, none = len(self._window), np.zeros(0, np.float32)
        clips = chain(pieces(blocks, self._length), [none])
        before, clip = np.zeros(reach, np.float32), next(clips)
        for index, after in enumerate(clips):
            context = np.concatenate([before[-reach:], clip, after[:reach]])
            parts = self._components(context, index)[:, : len(clip)]
            yield np.vstack([parts, clip - parts.sum(axis=0)])
            before, clip = clip, after

    def _components(self, context: Array, index: int) -> Array:
        reach = len(self._window)
        spectrum = stft(context, self._window, self._starts + reach, self._size)
        levels = self._levels(index * self._length + self._starts + reach / 2)
        model, exponent = levels @ self._spectra + 1e-20, self._factors.framing.exponent
        explained = (model / np.maximum(model, (np.abs(spectrum) / MASK_REACH) ** exponent)) ** (1 / exponent)
        # The components share that by their squares, as a Wiener filter would.
        levels, shapes = levels**2, self._spectra**2
        spectrum *= explained / (levels @ shapes + 1e-30)
        parts = np.zeros((len(self._chosen), self._length), np.float32)
        for part, component in zip(parts, self._chosen, strict=True):
            if levels[:, component].any():
                masked = spectrum * np.outer(levels[:, component], shapes[component])
                part[:] = (
                    windowed_sum(masked, self._window, self._starts, self._length, self._size)
                    / self._coverage
                )
        return parts

    def _levels(self, centres: Array) -> Array:
        """The components' levels in the model's frames that lie nearest to these samples."""
        clip = np.clip(centres // self._length, 0, len(self._presence) - 1).astype(int)
        frame = np.rint((centres - clip * self._length - len(self._window) / 2) / self._hop).astype(int)
        return self._presence[clip] * self._factors.time[np.clip(frame, 0, len(self._factors.time) - 1)]


def cut_element(part: Array, rate: int, component: Component) -> Array:
    """The strongest hit in one clip of a component's audio, faded, for use as a collage element."""
    starts = np.maximum(component.onsets - _LEAD_SECONDS, 0) * rate
    hits = np.split(part, starts.astype(int))
    hit = max(hits, key=lambda one: float(one @ one))[: round(LONGEST_ELEMENT_SECONDS * rate)]
    loud = np.flatnonzero(np.abs(hit) >= _AUDIBLE * np.abs(hit).max())
    hit = hit[loud[0] : loud[-1] + 1]
    ramp = np.arange(len(hit), dtype=np.float32) / rate
    return hit * np.minimum(1, np.minimum(ramp / _FADE_IN_SECONDS, ramp[::-1] / _FADE_OUT_SECONDS))
