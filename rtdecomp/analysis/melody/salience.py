"""Harmonic weights, learnt: a small convolutional network from DMD features to pitch salience.

training/melody.py trains it on synthesised music. It only rates pitches; the frequencies
that are reported come from the features themselves.
"""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtdecomp.analysis.contours.features import AGILE, Features
from rtdecomp.base.arrays import Array
from rtdecomp.dsp.layers import Taps, affine, convolve_recording, dense_recording, read_weights
from rtdecomp.dsp.melody.raster import draw, steady_part

WEIGHTS_FILE, WEIGHTS_VERSION = Path(__file__).with_name("melody.npz"), 1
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

RESOLUTION = AGILE
RATED_BINS = np.arange(36, 217)  # A1 to A6 in thirds of a semitone
PITCHES = LOWEST * 2 ** (RATED_BINS / BINS_PER_OCTAVE)
HARMONIC_TAPS: Taps = tuple((0, round(BINS_PER_OCTAVE * np.log2(ratio))) for ratio in RATIOS)


def feature_image(features: Features) -> Array:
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


def rate_pitches(image: Array) -> Array:
    """Run the network: steps x pitches x the logits of the step's two frames."""
    weights = read_weights(WEIGHTS_FILE, WEIGHTS_VERSION)
    layer = partial(affine, weights)
    x = np.maximum(convolve_recording(layer("partials"), _rectangle(3, 5), image), 0)
    x = convolve_recording(layer("harmonics"), HARMONIC_TAPS, x, RATED_BINS)
    x = np.maximum(x + weights["register"], 0)
    for i, dilation in enumerate(DILATIONS):
        context = convolve_recording(layer(f"context.{i}"), _rectangle(3, 3, dilation), x)
        context += dense_recording(layer(f"rivals.{i}"), x.max(axis=1, keepdims=True))
        x += dense_recording(layer(f"mix.{i}"), np.maximum(context, 0, out=context))
    return dense_recording(layer("out"), np.maximum(x, 0))


def _rectangle(steps: int, bins: int, dilation: int = 1) -> Taps:
    """The taps of a centred kernel, in PyTorch's order."""
    return tuple(((steps // 2 - i) * dilation, j - bins // 2) for i, j in np.ndindex(steps, bins))
