"""The chord network on a whole recording, where it can also read ahead."""

import numpy as np

from rtdecomp.analysis.melody.features import RATE
from rtdecomp.base.arrays import Array
from rtdecomp.dsp.chords import image, network
from rtdecomp.dsp.chords.network import BLOCKS, KEYS, LOOK_AHEAD_BLOCKS, Block, Taps
from rtdecomp.dsp.partials import history

# Hops that are rated together, few enough to stay in the CPU's cache, and those around them that they read.
_HOPS_AT_ONCE, _CONTEXT_HOPS = 256, 20
_LEVEL_SECONDS = 3  # the level starts at that of this much sound, so that early noise is not taken for music


def _convolve(x: Array, name: str, taps: Taps) -> Array:
    """On hops x keys x channels, with zeros all around."""
    weights = network.load_weights()
    out = np.tile(weights[f"{name}.bias"], (*x.shape[:2], 1))
    for (lag, up), matrix in zip(taps, weights[f"{name}.weight"], strict=True):
        product = (x.reshape(-1, x.shape[2]) @ matrix).reshape(out.shape)
        out[_shifted(lag), _shifted(-up)] += product[_shifted(-lag), _shifted(up)]
    return out


def _shifted(by: int) -> slice:
    return slice(by, None) if by >= 0 else slice(by)


def _block(x: Array, index: int, block: Block) -> Array:
    name = f"blocks.{index}"
    mean = x.mean(axis=1, keepdims=True) @ network.load_weights()[f"{name}.mean"]
    hidden = np.maximum(_convolve(x, f"{name}.in_time", block.in_time) + mean, 0)
    return x + _convolve(hidden, f"{name}.across_keys", block.across_keys)


def rate_images(images: Array) -> tuple[Array, Array]:
    """For each hop and key: the live network's ratings, and the logits of sounding and of starting."""
    x = np.maximum(_convolve(images, "partials", network.PARTIAL_TAPS), 0)
    x = _convolve(x, "harmonics", network.HARMONIC_TAPS)[:, :KEYS]
    x = np.maximum(x + network.load_weights()["register"], 0)
    for index, block in enumerate(BLOCKS):
        x = _block(x, index, block)
    live = _convolve(x, "live", ((0, 0),))
    for index, block in enumerate(LOOK_AHEAD_BLOCKS, len(BLOCKS)):
        x = _block(x, index, block)
    return live, _convolve(x, "offline", ((0, 0),))


def rate_keys(audio: Array, tuning: float, seconds: Array) -> Array:
    """The logits of sounding and of starting, as `seconds` x keys x 2, for audio at `RATE`.

    `tuning` is a ratio to A440. The network knows A440 alone, so it hears other tunings at another speed.
    """
    rate = round(RATE / tuning)
    margin = _CONTEXT_HOPS * image.HOP * rate // history.RATE
    level = float(audio[: _LEVEL_SECONDS * RATE].std())
    images, _ = image.draw_images(np.pad(audio, (margin, 2 * margin)), rate, level)
    pieces = []
    for start in range(_CONTEXT_HOPS, len(images) - _CONTEXT_HOPS, _HOPS_AT_ONCE):
        _, logits = rate_images(images[start - _CONTEXT_HOPS : start + _HOPS_AT_ONCE + _CONTEXT_HOPS])
        pieces.append(logits[_CONTEXT_HOPS:-_CONTEXT_HOPS])
    logits = np.concatenate(pieces)
    # An image is drawn at the end of its hop.
    hops = (seconds * RATE + history.conversion_delay(rate)) * history.RATE / (rate * image.HOP) - 1
    below = np.clip(hops.astype(int), 0, len(logits) - 2)
    share = np.clip(hops - below, 0, 1).astype(np.float32)[:, None, None]
    return logits[below] * (1 - share) + logits[below + 1] * share
