"""The network that rates every key of the piano, from the images of the last quarter of a second.

Each layer is a convolution with a few taps: it reads some earlier hops of its own key, or some other keys of
the present hop. The weights are shared by all keys. training/chords.py trains it.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, inlined, kernel, variables
from rtdecomp.dsp.chords.image import CHANNELS, SEMITONES
from rtdecomp.dsp.layers import (
    Convolution,
    Taps,
    Weights,
    add,
    affine,
    convolve,
    convolve_recording,
    dense,
    dense_vector,
    pack,
    read_weights,
    rectify,
)

WEIGHTS_FILE, WEIGHTS_VERSION = Path(__file__).with_name("chords.npz"), 2
KEYS = 88
PARTIAL_CHANNELS, WIDTH = 16, 32
# What the live network says of a key: the odds that its last onset was in each of the last AGES hops, against
# none, and the odds that it sounds.
AGES = 7
SOUNDING = AGES
LOGITS_PER_SENSITIVITY = 4  # the ends of that control multiply or divide the odds of a note by seven


class Block(NamedTuple):
    """Two layers whose result is added to their input. The first also reads the mean over the keys."""

    in_time: Taps
    across_keys: Taps


def _block(lags: tuple[int, ...], shifts: tuple[int, ...]) -> Block:
    return Block(tuple((lag, 0) for lag in (0, *lags)), tuple((0, shift) for shift in (0, *shifts)))


PARTIAL_TAPS: Taps = ((0, 0), (1, 0), (2, 0), (0, -1), (0, 1))
# Where a key looks for evidence: its harmonics, and the places that betray a wrong octave, fifth or semitone.
HARMONIC_TAPS: Taps = tuple((0, up) for up in (0, 12, 19, 24, 28, 31, 34, 36, 38, 40, -19, -12, -5, 7, -1, 1))
BLOCKS = (
    _block((1, 2), (-12, 12)),
    _block((2, 4), (-19, -1, 1)),
    _block((3, 8), (-24, -12, 12)),
    _block((1, 2), (-19, -12, 19)),
)
# A recording can also be read ahead, by these further blocks.
LOOK_AHEAD_BLOCKS = (_block((-1, -2, -4), (-12, 12)), _block((-3, -6, -12), (-19, -12, 1, -1)))

_BLOCK_COUNT = len(BLOCKS)
_HOPS_KEPT = 1 + max(lag for block in BLOCKS for lag, _ in block.in_time)


class Layers(NamedTuple):
    partials: Convolution
    harmonics: Convolution
    register: Array
    in_time: tuple[Convolution, ...]
    means: tuple[Array, ...]
    across_keys: tuple[Convolution, ...]
    out: Array


class Network(NamedTuple):
    layers: Layers
    images: Array  # this and the next are rings of hops
    blocks: Array  # the input of each block, and the output of the last
    hidden: Array  # what lies between two layers, for the present hop alone
    gathered: Array
    summary: Array  # the mean over the keys, and what it adds to each
    ratings: Array  # a row for each key
    scalars: Variables


def make_network() -> Network:
    weights = read_weights(WEIGHTS_FILE, WEIGHTS_VERSION)

    def convolution(name: str, taps: Taps) -> Convolution:
        return Convolution(pack(affine(weights, name)), np.array(taps))

    layers = Layers(
        convolution("partials", PARTIAL_TAPS),
        convolution("harmonics", HARMONIC_TAPS),
        weights["register"],
        tuple(convolution(f"blocks.{i}.in_time", block.in_time) for i, block in enumerate(BLOCKS)),
        tuple(pack(np.c_[np.zeros(WIDTH), weights[f"blocks.{i}.mean"].T]) for i in range(len(BLOCKS))),
        tuple(convolution(f"blocks.{i}.across_keys", block.across_keys) for i, block in enumerate(BLOCKS)),
        pack(affine(weights, "live")),
    )
    return Network(
        layers,
        aligned_zeros((_HOPS_KEPT, SEMITONES, CHANNELS)),
        aligned_zeros((len(BLOCKS) + 1, _HOPS_KEPT, KEYS, WIDTH)),
        aligned_zeros((1, SEMITONES, WIDTH)),
        aligned_zeros((SEMITONES, len(HARMONIC_TAPS) * PARTIAL_CHANNELS)),
        aligned_zeros((2, WIDTH)),
        aligned_zeros((KEYS, WIDTH)),
        variables(hop=0),
    )


@inlined
def next_image(network: Network) -> Array:
    """Start a hop. Returns the place for its image."""
    network.scalars.hop = (network.scalars.hop + 1) % _HOPS_KEPT
    return network.images[network.scalars.hop]


@inlined
def rate_keys(network: Network) -> None:
    """Fill `ratings` from the image of this hop."""
    layers, now = network.layers, network.scalars.hop
    blocks, hidden, gathered = network.blocks, network.hidden, network.gathered
    convolve(layers.partials, network.images, now, gathered, hidden[0])
    rectify(hidden[0])
    convolve(layers.harmonics, hidden, now, gathered, blocks[0, now])
    add(layers.register, blocks[0, now])
    rectify(blocks[0, now])
    for block in range(_BLOCK_COUNT):
        given, result = blocks[block, now], blocks[block + 1, now]
        convolve(layers.in_time[block], blocks[block], now, gathered, hidden[0, :KEYS])
        _add_mean(layers.means[block], given, network.summary, hidden[0])
        rectify(hidden[0])
        convolve(layers.across_keys[block], hidden, now, gathered, result)
        add(given, result)
    dense(layers.out, blocks[_BLOCK_COUNT, now], network.ratings)


@kernel
def _add_mean(matrix: Array, source: Array, summary: Array, target: Array) -> None:
    """Add a layer of the mean of `source` to each key of `target`, and clear the rows beyond the keys."""
    mean, added = summary[0], summary[1]
    mean[:] = 0
    for key in range(KEYS):
        for channel in range(WIDTH):
            mean[channel] += source[key, channel] * np.float32(1 / KEYS)
    dense_vector(matrix, mean, added)
    for key in range(len(target)):
        for channel in range(WIDTH):
            target[key, channel] = target[key, channel] + added[channel] if key < KEYS else np.float32(0)


def run_blocks(weights: Weights, images: Array, blocks: Sequence[Block]) -> Array:
    """`rate_keys` on a recording, up to the last of `blocks`, as hops x keys x channels."""
    x = np.maximum(convolve_recording(affine(weights, "partials"), PARTIAL_TAPS, images), 0)
    x = convolve_recording(affine(weights, "harmonics"), HARMONIC_TAPS, x, np.arange(KEYS))
    x = np.maximum(x + weights["register"], 0)
    for i, block in enumerate(blocks):
        mean = x.mean(axis=1, keepdims=True) @ weights[f"blocks.{i}.mean"]
        hidden = convolve_recording(affine(weights, f"blocks.{i}.in_time"), block.in_time, x) + mean
        x += convolve_recording(affine(weights, f"blocks.{i}.across_keys"), block.across_keys, hidden.clip(0))
    return x
