"""The layers of every network, and their weights on disk.

The audio thread advances a network by one hop, in kernels. A recording goes through NumPy, many hops at once.
"""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, inlined, kernel
from rtdecomp.compiler.lanes import WIDTH, everywhere, lanes
from rtdecomp.errors import RtdecompError

Weights = dict[str, Array]
Taps = tuple[tuple[int, int], ...]  # what a convolution reads: hops back, and bins up

_TANH_LIMIT = 4.97  # where the approximation reaches 1
_CACHED_FLOATS = 1 << 17  # of a recording's gathered taps: few enough to stay in the CPU's cache


@functools.cache
def read_weights(path: Path, version: int) -> Weights:
    """Each network has a `version` of its own. Raise it when its inputs or its layers change."""
    with np.load(path) as file:
        if (found := file.get("version", "none")) != version:
            raise RtdecompError(
                f"the weights in {path} have version {found}, and this rtdecomp needs {version}; "
                "install it again, or train them again"
            )
        return {name: file[name].astype(np.float32) for name in file if name != "version"}


def affine(weights: Weights, name: str, suffix: str = "") -> Array:
    """A layer under PyTorch's names, as one matrix whose first column is the bias."""
    weight = weights[f"{name}.weight{suffix}"]
    if weight.ndim > 2:  # a convolution is stored by tap, input and output
        weight = weight.reshape(-1, weight.shape[-1]).T
    return np.c_[weights.get(f"{name}.bias{suffix}", np.zeros(len(weight), np.float32)), weight]


def dense_recording(matrix: Array, x: Array) -> Array:
    """An `affine` layer on hops x bins x channels."""
    out = x.reshape(-1, x.shape[2]) @ np.ascontiguousarray(matrix[:, 1:].T)
    out += matrix[:, 0].copy()
    return out.reshape(*x.shape[:2], -1)


def convolve_recording(matrix: Array, taps: Taps, x: Array, bins: Array | None = None) -> Array:
    """`convolve` on hops x bins x channels, with zeros all around. It gives all bins, or only `bins`."""
    (hops, size, channels), (lags, ups) = x.shape, np.transpose(taps)
    read, reach = (np.arange(size) if bins is None else bins)[:, None] + ups, abs(lags).max()
    rows = np.pad(x, ((reach, reach), (0, 1), (0, 0))).reshape(-1, channels)
    out = np.empty((hops, len(read), len(matrix)), np.float32)
    step = _CACHED_FLOATS // (read.size * channels) + 1
    # The bin that was added stands for all that lie outside.
    read = np.where((read >= 0) & (read < size), read, size)
    wanted = (np.arange(step)[:, None, None] + reach - lags) * (size + 1) + read
    for hop in range(0, hops, step):
        gathered = rows[hop * (size + 1) :].take(wanted[: hops - hop], axis=0)
        out[hop : hop + step] = dense_recording(matrix, gathered.reshape(*gathered.shape[:2], -1))
    return out


def pack(matrix: Array) -> Array:
    """For `dense`: for each WIDTH of a layer's outputs, the bias and then a row for each input."""
    groups = np.pad(matrix, ((0, -len(matrix) % WIDTH), (0, 0))).reshape(-1, WIDTH, matrix.shape[1])
    layer = aligned_zeros((len(groups), matrix.shape[1], WIDTH))
    layer[:] = groups.transpose(0, 2, 1)
    return layer


@kernel
def dense(layer: Array, inputs: Array, outputs: Array) -> None:
    """An affine layer on an even number of rows. They go in pairs, so that two sums are in flight."""
    matrix, result = lanes(layer), lanes(outputs)
    for group in range(len(layer)):
        for row in range(0, len(inputs), 2):
            first, second = inputs[row], inputs[row + 1]
            one = other = matrix[group, 0, 0]
            for i in range(layer.shape[1] - 1):
                weight = matrix[group, i + 1, 0]
                one += weight * first[i]
                other += weight * second[i]
            result[row, group], result[row + 1, group] = one, other


@kernel
def dense_vector(layer: Array, inputs: Array, outputs: Array) -> None:
    """An affine layer on one vector of even length. Odd and even inputs are summed apart, likewise."""
    matrix, result = lanes(layer), lanes(outputs)
    for group in range(len(layer)):
        even, odd = matrix[group, 0, 0], everywhere(0.0)
        for pair in range(layer.shape[1] // 2):
            even += matrix[group, 2 * pair + 1, 0] * inputs[2 * pair]
            odd += matrix[group, 2 * pair + 2, 0] * inputs[2 * pair + 1]
        result[group] = even + odd


class Convolution(NamedTuple):
    matrix: Array  # as `dense` takes it, with the inputs of one tap after another
    taps: Array


@kernel
def convolve(layer: Convolution, source: Array, now: int, gathered: Array, target: Array) -> None:
    """Hop `now` of `source`, a ring of hops x bins x channels. Bins beyond its ends count as zero."""
    channels = (layer.matrix.shape[1] - 1) // len(layer.taps)
    for tap in range(len(layer.taps)):
        rows = source[(now - layer.taps[tap, 0]) % len(source)]
        for place in range(len(target)):
            other, into = place + layer.taps[tap, 1], gathered[place, tap * channels :]
            if 0 <= other < len(rows):
                row = rows[other]
                for channel in range(channels):
                    into[channel] = row[channel]
            else:
                for channel in range(channels):
                    into[channel] = 0
    dense(layer.matrix, gathered[: len(target)], target)


@kernel
def add(source: Array, target: Array) -> None:
    """Rows of WIDTH. The loop is faster for a length that the compiler knows."""
    for row in range(len(source)):
        for channel in range(WIDTH):
            target[row, channel] += source[row, channel]


@kernel
def rectify(values: Array) -> None:
    """A multiple of WIDTH values, likewise."""
    for group in range(values.size // WIDTH):
        for i in range(WIDTH):
            values.flat[group * WIDTH + i] = max(values.flat[group * WIDTH + i], np.float32(0))


@inlined
def _tanh(value: np.float32) -> np.float32:
    """Lambert's continued fraction to seven terms. Within 1e-4, and unlike `math.tanh` it vectorises."""
    x: Any = min(max(value, np.float32(-_TANH_LIMIT)), np.float32(_TANH_LIMIT))
    square = x * x
    above = np.float32(135135) + square * (np.float32(17325) + square * (np.float32(378) + square))
    below = np.float32(135135) + square * (
        np.float32(62370) + square * (np.float32(3150) + square * np.float32(28))
    )
    return x * above / below


@inlined
def sigmoid(value: np.float32) -> Any:
    half = np.float32(0.5)
    return half + half * _tanh(half * value)


@kernel(reorder=True)
def update_gru(new: Array, old: Array, state: Array) -> None:
    """A gated recurrent unit. `new` and `old` are the reset, keep and value gates' two inputs."""
    size = len(state)
    new_keep, new_value, old_keep, old_value = new[size:], new[2 * size :], old[size:], old[2 * size :]
    for i in range(size):
        reset, keep = sigmoid(new[i] + old[i]), sigmoid(new_keep[i] + old_keep[i])
        value = _tanh(new_value[i] + reset * old_value[i])
        state[i] = value + keep * (state[i] - value)
