"""What the chord network sees at each hop: DMD partials and spectra, on an axis of thirds of a semitone.

Every window ends at the newest sample. Short ones show a note soon, and long ones part close partials.
The network was trained with every setting in this file, so a change needs new weights.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import key_to_hz
from rtdecomp.compiler.jit import Variables, aligned_zeros, inlined, kernel, variables
from rtdecomp.compiler.lanes import LANES
from rtdecomp.dsp.fft import Fft, make_fft, real_fft
from rtdecomp.dsp.mel_bands import Triangles, make_triangles, pool
from rtdecomp.dsp.partials.bands import Bands, Group, Partials, find_partials, make_bands, make_partials
from rtdecomp.dsp.partials.dmd import RANK, Dmd, make_dmd
from rtdecomp.dsp.partials.history import KEPT, RATE, History, listen, make_history, recent

HOP = 192  # 16 ms
FIRST_KEY, SEMITONES, BINS_PER_SEMITONE = 21, 96, 3  # from A0 to beyond the highest partial
BINS = SEMITONES * BINS_PER_SEMITONE
FAST_DMD, SLOW_DMD, SHORT, MEDIUM, LONG, NOVEL = range(LAYERS := 6)
CHANNELS = LAYERS * BINS_PER_SEMITONE
COMPRESSION_GAIN = 300.0  # the image is about linear below a three-hundredth of the level, and a root above

_FAST_BANDS = Group(0, step=32, bands=5), Group(0, step=20, bands=11)  # windows of 67 and 42 ms
_SLOW_BANDS = Group(0, step=72, bands=6), Group(0, step=44, bands=10)  # of 150 and 92 ms
# For SHORT, MEDIUM and LONG, the samples over which the window rises, and over which it falls.
_WINDOWS = ((256, 256), (768, 256), (1664, 384))
_LOWEST_HZ = key_to_hz(FIRST_KEY - 1 / BINS_PER_SEMITONE)
_TILT_PIVOT_HZ, _TILT_TOP_HZ = 500.0, 2000.0  # 3 dB an octave: high partials are weak but telling
# The image counts against the level, which follows the peaks and falls slowly enough to span a phrase.
_LEVEL_KEPT = 10 ** (-3 / 20 * HOP / RATE)  # 3 dB a second
_LOWEST_LEVEL = 10 ** (-66 / 20)


class Imager(NamedTuple):
    fast_bands: Bands
    slow_bands: Bands
    fast: Dmd
    slow: Dmd
    partials: Partials
    fft: Fft
    windows: Array
    frame: Array
    spectrum: Array
    earlier: Array  # the MEDIUM spectrum of the last hop, and of the one before
    triangles: Triangles
    tilt: Array
    layers: Array  # layer, bin: amplitudes
    scalars: Variables


def make_imager(level: float = _LOWEST_LEVEL) -> Imager:
    """`level` is the RMS amplitude that is expected, until the sound shows its own."""
    windows = aligned_zeros((len(_WINDOWS), KEPT))
    for window, (rise, fall) in zip(windows, _WINDOWS, strict=True):
        shape = np.r_[np.hanning(2 * rise + 1)[:rise], np.hanning(2 * fall + 1)[fall:-1]]
        window[-len(shape) :] = 2 * shape / shape.sum()
    centres = _LOWEST_HZ * 2 ** (np.arange(BINS)[:, None] / (12 * BINS_PER_SEMITONE))
    hz = np.fft.rfftfreq(KEPT, 1 / RATE)
    widths = np.maximum(centres * math.log(2) / (12 * BINS_PER_SEMITONE), hz[1])
    return Imager(
        make_bands(_FAST_BANDS),
        make_bands(_SLOW_BANDS),
        make_dmd(),
        make_dmd(),
        make_partials(1, LANES * RANK),
        make_fft(KEPT),
        windows,
        aligned_zeros(KEPT),
        aligned_zeros((2, len(hz))),
        aligned_zeros((2, 2, len(hz))),
        make_triangles((1 - abs(hz - centres) / widths).clip(0).astype(np.float32)),
        np.sqrt(np.minimum(centres[:, 0], _TILT_TOP_HZ) / _TILT_PIVOT_HZ).astype(np.float32),
        aligned_zeros((LAYERS, BINS)),
        variables(level=float(level), newest=0.0),
    )


@inlined
def draw_image(imager: Imager, samples: Array, image: Array) -> None:
    """Fill `image`, a row of CHANNELS for each semitone, from the last KEPT samples."""
    _draw_partials(imager.fast_bands, imager.fast, imager.partials, samples, imager.layers[FAST_DMD])
    _draw_partials(imager.slow_bands, imager.slow, imager.partials, samples, imager.layers[SLOW_DMD])
    for layer in range(SHORT, NOVEL):
        for i in range(KEPT):
            imager.frame[i] = samples[i] * imager.windows[layer - SHORT, i]
        real_fft(imager.fft, imager.frame, imager.spectrum)
        pool(imager.spectrum, imager.triangles, imager.layers[layer])
        if layer == MEDIUM:
            _subtract_continuation(imager.spectrum, imager.earlier[0], imager.earlier[1])
            pool(imager.spectrum, imager.triangles, imager.layers[NOVEL])
    _compress(imager.layers, imager.tilt, _follow_level(imager.scalars, samples), image)


@kernel
def _draw_partials(bands: Bands, dmd: Dmd, partials: Partials, samples: Array, layer: Array) -> None:
    """Each amplitude is shared between the two bins around its frequency, which keeps that frequency."""
    find_partials(bands, dmd, samples, partials)
    layer[:] = 0
    for i in range(partials.found[0]):
        position = 12 * BINS_PER_SEMITONE * math.log2(max(partials.frequency[0, i] / _LOWEST_HZ, 1.0))
        below = int(position)
        layer[below] += (below + 1 - position) * partials.amplitude[0, i]
        layer[below + 1] += (position - below) * partials.amplitude[0, i]


@kernel(reorder=True)
def _subtract_continuation(spectrum: Array, last: Array, before: Array) -> None:
    """Leave what steady partials do not explain. A string struck again shows even at its old level."""
    for k in range(spectrum.shape[1]):
        real, imag, last_real, last_imag = spectrum[0, k], spectrum[1, k], last[0, k], last[1, k]
        cos = last_real * before[0, k] + last_imag * before[1, k]
        sin = last_imag * before[0, k] - last_real * before[1, k]
        scale = np.float32(1) / np.sqrt(cos * cos + sin * sin + np.float32(1e-30))
        spectrum[0, k] = real - scale * (last_real * cos - last_imag * sin)
        spectrum[1, k] = imag - scale * (last_real * sin + last_imag * cos)
        before[0, k], before[1, k], last[0, k], last[1, k] = last_real, last_imag, real, imag


@kernel(reorder=True)
def _follow_level(scalars: Variables, samples: Array) -> float:
    newest, energy = samples[KEPT - 2 * HOP :], np.float32(0)
    for i in range(2 * HOP):
        energy += newest[i] ** 2
    scalars.newest = math.sqrt(energy / (2 * HOP))
    scalars.level = max(scalars.newest, scalars.level * _LEVEL_KEPT, _LOWEST_LEVEL)
    return scalars.level


@kernel(reorder=True)
def _compress(layers: Array, tilt: Array, level: float, image: Array) -> None:
    """A fourth root, which vectorises where a logarithm would not. The spectra arrive as powers."""
    gain, one = np.float32(COMPRESSION_GAIN / level), np.float32(1)
    for layer in range(LAYERS):
        values = layers[layer]
        for i in range(BINS):
            amplitude = np.sqrt(values[i]) if layer >= SHORT else values[i]
            values[i] = np.sqrt(np.sqrt(one + gain * tilt[i] * amplitude)) - one
        for semitone in range(SEMITONES):
            for third in range(BINS_PER_SEMITONE):
                image[semitone, layer * BINS_PER_SEMITONE + third] = values[
                    semitone * BINS_PER_SEMITONE + third
                ]


@kernel
def _draw_all(history: History, imager: Imager, audio: Array, images: Array, levels: Array) -> None:
    at = 0
    for hop in range(len(images)):
        at, _ = listen(history, audio, at, len(audio))
        draw_image(imager, recent(history), images[hop])
        levels[hop] = imager.scalars.level


def draw_images(audio: Array, rate: int, level: float) -> tuple[Array, Array]:
    """The image at the end of each hop of a recording, and the level that it counts against."""
    hops = len(audio) * RATE // (rate * HOP)
    images, levels = np.zeros((hops, SEMITONES, CHANNELS), np.float32), np.zeros(hops)
    _draw_all(make_history(rate, HOP), make_imager(level), audio.astype(np.float32), images, levels)
    return images, levels
