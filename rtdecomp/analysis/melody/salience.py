"""Harmonic weights, learnt: a small convolutional network from DMD features to pitch salience.

training/melody.py trains it on synthesised music. It only rates pitches; the frequencies
that are reported come from the features themselves.
"""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from rtdecomp.analysis.melody.features import AGILE, Features
from rtdecomp.dsp.melody.raster import draw, steady_part

Floats = NDArray[np.float32]

STEP_RATE = 50  # of the network's output
LOWEST = 27.5
BINS_PER_OCTAVE = 36
BINS = 288
# Where a pitch looks for evidence: its harmonics, and the places that betray a wrong octave or fifth.
RATIOS = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 1, 4 / 3, 3 / 2, 2, 5 / 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13)
DILATIONS = (1, 2, 5, 12)
# The network was trained with the settings from here to `CHANNELS`. A change needs new weights.
LEVEL_SECONDS = 6  # magnitudes count against the level over this time, which spans a phrase
TILT_PIVOT_HZ, TILT_TOP_HZ = 500, 2000  # 3 dB an octave: high partials are weak but telling
STEADY_SECONDS = 0.04  # a quarter of a cycle of vibrato
# The gain into log(1 + x) and the scale after it: for faint partials, steady ones and strong ones.
CHANNELS = ((60, 0.5), (15, 0.5), (4, 1.0))
# Rows of a convolution that are worked out together, few enough to stay in the CPU's cache.
CACHED_ROWS = 1024

RESOLUTION = AGILE
_RATED_BINS = np.arange(36, 217)  # A1 to A6 in thirds of a semitone
PITCHES = LOWEST * 2 ** (_RATED_BINS / BINS_PER_OCTAVE)
_SHIFTED = _RATED_BINS[:, None] + np.round(BINS_PER_OCTAVE * np.log2(RATIOS)).astype(np.intp)
# The image bin for each pitch and ratio. Bin `BINS` stands for all that lie outside.
TAPS = np.where((_SHIFTED >= 0) & (_SHIFTED < BINS), _SHIFTED, BINS)


def feature_image(features: Features) -> Floats:
    """The network's input: steps x bins x channels, whatever the recording's level."""
    frame_rate = RESOLUTION.frame_rate
    magnitude = features.magnitude * np.sqrt(np.minimum(features.frequency, TILT_TOP_HZ) / TILT_PIVOT_HZ)
    power = np.sum(magnitude.astype(np.float64) ** 2, axis=1)
    level = np.sqrt(np.maximum(uniform_filter1d(power, LEVEL_SECONDS * frame_rate), 1e-10))
    magnitude /= level[:, None].astype(np.float32)
    steady = steady_part(features.frequency, magnitude, round(STEADY_SECONDS * frame_rate))
    position = (BINS_PER_OCTAVE * np.log2(features.frequency / LOWEST)).astype(np.float32)
    whole, held = draw(position, magnitude, BINS), draw(position, steady, BINS)
    layers = zip((whole, held, whole), CHANNELS, strict=True)
    image = np.stack([scale * np.log1p(gain * layer) for layer, (gain, scale) in layers], axis=2)
    # Frames that share a step become channels.
    stack = frame_rate // STEP_RATE
    image = np.pad(image, ((0, -len(image) % stack), (0, 0), (0, 0)))
    return np.concatenate([image[i::stack] for i in range(stack)], axis=2)


@cache
def load_weights() -> dict[str, Floats]:
    with files(__package__).joinpath("melody.npz").open("rb") as file, np.load(file) as stored:
        return {key: stored[key].astype(np.float32) for key in stored.files}


def rate_pitches(image: Floats) -> Floats:
    """Run the network: steps x pitches x the logits of the step's two frames."""
    weights = load_weights()

    def layer(name: str, x: Floats, dilation: int = 1) -> Floats:
        kernel = weights[f"{name}.weight"]
        if kernel.shape[:2] == (1, 1):
            out = (x.reshape(-1, x.shape[2]) @ kernel[0, 0]).reshape(*x.shape[:2], -1)
        else:
            out = _convolve(x, kernel, dilation)
        out += weights[f"{name}.bias"]
        return out

    partials = np.pad(np.maximum(layer("partials", image), 0), ((0, 0), (0, 1), (0, 0)))
    # A few steps at a time, because the gathered harmonics are large.
    pieces = np.array_split(partials, -(-len(image) // 64))
    gathered = (piece.take(TAPS, axis=1).reshape(len(piece), len(PITCHES), -1) for piece in pieces)
    x = np.concatenate([layer("harmonics", piece) for piece in gathered])
    x = np.maximum(x + weights["register"], 0)
    for i, dilation in enumerate(DILATIONS):
        rivals = layer(f"rivals.{i}", x.max(axis=1, keepdims=True))
        context = layer(f"context.{i}", x, dilation) + rivals
        x += layer(f"mix.{i}", np.maximum(context, 0, out=context))
    return layer("out", np.maximum(x, 0))


def _convolve(x: Floats, kernel: Floats, dilation: int) -> Floats:
    """Same-size correlation of steps x bins x in with a kernel of steps x bins x in x out."""
    steps, bins, channels = x.shape
    reach, spread = kernel.shape[0] // 2 * dilation, kernel.shape[1] // 2
    width = bins + 2 * spread
    # With steps and bins on one axis, each tap of the kernel reads consecutive rows, and nothing is copied.
    rows = np.pad(x, ((reach, reach + 1), (spread, spread), (0, 0))).reshape(-1, channels)
    out = np.zeros((steps * width, kernel.shape[3]), np.float32)
    for first in range(0, len(out), CACHED_ROWS):
        piece = out[first : first + CACHED_ROWS]
        for i, j in np.ndindex(kernel.shape[:2]):
            piece += rows[first + i * dilation * width + j :][: len(piece)] @ kernel[i, j]
    return out.reshape(steps, width, -1)[:, :bins]
