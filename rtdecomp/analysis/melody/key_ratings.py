"""The chord network on a whole recording, where it can also read ahead."""

from collections.abc import Sequence

import numpy as np

from rtdecomp.analysis.melody.features import RATE
from rtdecomp.base.arrays import Array
from rtdecomp.dsp.chords import image, network
from rtdecomp.dsp.chords.network import BLOCKS, KEYS, LOOK_AHEAD_BLOCKS, Block
from rtdecomp.dsp.layers import Weights, affine, convolve_recording, dense_recording, read_weights
from rtdecomp.dsp.partials import history

# Hops that are rated together, few enough to stay in the CPU's cache, and those around them that they read.
_HOPS_AT_ONCE, _CONTEXT_HOPS = 256, 20
_LEVEL_SECONDS = 3  # the level starts at that of this much sound, so that early noise is not taken for music


def run_blocks(weights: Weights, images: Array, blocks: Sequence[Block]) -> Array:
    """What the last of `blocks` gives, as hops x keys x channels."""
    x = np.maximum(convolve_recording(affine(weights, "partials"), network.PARTIAL_TAPS, images), 0)
    x = convolve_recording(affine(weights, "harmonics"), network.HARMONIC_TAPS, x, np.arange(KEYS))
    x = np.maximum(x + weights["register"], 0)
    for i, block in enumerate(blocks):
        mean = x.mean(axis=1, keepdims=True) @ weights[f"blocks.{i}.mean"]
        hidden = convolve_recording(affine(weights, f"blocks.{i}.in_time"), block.in_time, x) + mean
        x += convolve_recording(affine(weights, f"blocks.{i}.across_keys"), block.across_keys, hidden.clip(0))
    return x


def rate_keys(audio: Array, tuning: float, seconds: Array) -> Array:
    """The logits of sounding and of starting, as `seconds` x keys x 2, for audio at `RATE`.

    `tuning` is a ratio to A440. The network knows A440 alone, so it hears other tunings at another speed.
    """
    rate = round(RATE / tuning)
    margin = _CONTEXT_HOPS * image.HOP * rate // history.RATE
    level = float(audio[: _LEVEL_SECONDS * RATE].std())
    images, _ = image.draw_images(np.pad(audio, (margin, 2 * margin)), rate, level)
    weights, pieces = read_weights(network.WEIGHTS_FILE, network.WEIGHTS_VERSION), []
    for start in range(_CONTEXT_HOPS, len(images) - _CONTEXT_HOPS, _HOPS_AT_ONCE):
        piece = images[start - _CONTEXT_HOPS : start + _HOPS_AT_ONCE + _CONTEXT_HOPS]
        x = run_blocks(weights, piece, BLOCKS + LOOK_AHEAD_BLOCKS)[_CONTEXT_HOPS:-_CONTEXT_HOPS]
        pieces.append(dense_recording(affine(weights, "offline"), x))
    logits = np.concatenate(pieces)
    # An image is drawn at the end of its hop.
    hops = (seconds * RATE + history.conversion_delay(rate)) * history.RATE / (rate * image.HOP) - 1
    below = np.clip(hops.astype(int), 0, len(logits) - 2)
    share = np.clip(hops - below, 0, 1).astype(np.float32)[:, None, None]
    return logits[below] * (1 - share) + logits[below + 1] * share
