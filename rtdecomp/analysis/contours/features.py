"""DMD features: the frequency and magnitude of every partial, frame by frame."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.melody.subband import sliding_dmd

RATE = 16000
# Zeros after the audio, in seconds, so that no band's filter wraps from the end to the start.
PADDING = 0.4
# In widths from a band's centre. Two bands see a partial between these, and their shares of it sum to 1.
OVERLAP_START, OVERLAP_END = 0.4, 0.6
# A feature lies on a harmonic if it is off by no more than this share of the pitch for each harmonic number,
# up to a limit that keeps the highest harmonics from claiming all that lies between them.
SPREAD_PER_HARMONIC, WIDEST_SPREAD = 0.03, 0.25


class Tier(NamedTuple):
    """Sub-bands of one width. Each is sampled at twice its width, and overlaps its neighbours."""

    top: int  # Hz; the tier begins where the one before ends
    width: int  # Hz
    samples: int  # in a frame; odd, so that a frame has a middle
    delays: int


class Resolution(NamedTuple):
    frame_rate: int
    tiers: tuple[Tier, ...]


# Frames of 65 and 38 ms follow a voice's vibrato. Frames of 130 to 50 ms part the notes of a chord.
AGILE = Resolution(100, (Tier(1200, 100, 13, 6), Tier(5200, 200, 15, 6)))
FINE = Resolution(50, (Tier(800, 50, 13, 5), Tier(2400, 100, 19, 8), Tier(6400, 200, 21, 8)))


class Features(NamedTuple):
    """One row a frame. A magnitude of 0 marks an unused slot."""

    frequency: Array
    magnitude: Array

    def harmonic_numbers(self, pitch: Array, widest: float = WIDEST_SPREAD) -> Array:
        """Which harmonic of its frame's `pitch` each feature is, counting from 1; 0 if it is none."""
        ratio = self.frequency / pitch[:, None].astype(np.float32)
        number = np.round(ratio)
        close = abs(ratio - number) < np.minimum(SPREAD_PER_HARMONIC * (number + 1), widest)
        return np.where(close, number, 0).astype(np.intp)

    def harmonic_magnitudes(self, pitch: Array) -> Array:
        """Frames by harmonics, the fundamental first. Two bands may share a partial, so their parts add."""
        numbers = self.harmonic_numbers(pitch)
        magnitudes = np.zeros((len(pitch), numbers.max(initial=1)))
        np.add.at(magnitudes, (np.nonzero(numbers)[0], numbers[numbers > 0] - 1), self.magnitude[numbers > 0])
        return magnitudes

    def power(self, chosen: Array | bool = True) -> Array:
        """The summed power of the chosen features in each frame."""
        return np.asarray(np.sum(self.magnitude**2 * chosen, axis=1), np.float64)


def dmd_features(audio: Array, resolution: Resolution) -> Features:
    """Features of mono audio at `RATE`. Frame `t` is centred on `t / resolution.frame_rate`."""
    frames = -(-len(audio) * resolution.frame_rate // RATE)
    # Whole fifths of a second put every band's centre and edges on an FFT bin.
    fifths = fft.next_fast_len(int(np.ceil(5 * (len(audio) / RATE + PADDING))), real=True)
    spectrum = fft.rfft(audio, fifths * RATE // 5, norm="forward")
    bands, bottom, below = [], 0, resolution.tiers[0].width
    for tier in resolution.tiers:
        for centre in range(bottom + tier.width // 2, tier.top, tier.width):
            band = _subband(spectrum, centre * fifths // 5, tier.width * fifths // 5)
            bands.append(_band_features(band, centre, tier, below, frames, resolution.frame_rate))
            below = tier.width
        bottom = tier.top
    return Features(*(np.hstack(part, dtype=np.float32) for part in zip(*bands, strict=True)))


def _response(offset: Array) -> Array:
    """A band's gain, `offset` widths from its centre. So smooth a shape hardly rings."""
    return np.cos(np.pi / 2 * offset)


def _subband(spectrum: Array, centre: int, width: int) -> Array:
    offsets = np.arange(-width, width)
    bins = centre + offsets
    shaped = np.where(bins > 0, 2 * spectrum[bins] * _response(offsets / width), 0)
    return np.asarray(fft.ifft(fft.ifftshift(shaped), norm="forward"), np.complex128)


def _band_features(
    band: Array, centre: int, tier: Tier, width_below: int, frames: int, frame_rate: int
) -> tuple[Array, Array]:
    window = np.hanning(tier.samples + 2)[1:-1]
    taper = np.sqrt(np.hanning(tier.samples - tier.delays + 2)[1:-1])
    eigenvalues = np.empty((frames, tier.delays), np.complex128)
    magnitude = np.empty((frames, tier.delays))
    hop = 2 * tier.width // frame_rate
    sliding_dmd(np.roll(band, tier.samples // 2), hop, taper, window / window.sum(), eigenvalues, magnitude)
    offset = np.angle(eigenvalues) / np.pi
    # Above a narrower band, the overlap is that band's, or the two shares would not sum to 1.
    overlap = (OVERLAP_END - OVERLAP_START) * np.where(offset < 0, width_below / tier.width, 1)
    share = np.clip(0.5 + (0.5 - np.abs(offset)) / overlap, 0, 1)
    magnitude *= share / _response(np.minimum(np.abs(offset), OVERLAP_END))
    return np.maximum(centre + offset * tier.width, 1.0), magnitude
