"""The layers of the tracker's two networks, and their weights on disk."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, inlined, kernel
from rtdecomp.compiler.lanes import WIDTH, everywhere, lanes
from rtdecomp.errors import RtdecompError

WEIGHTS_VERSION = 2
_TANH_LIMIT = 4.97  # where the approximation reaches 1


def read_weights(path: Path) -> dict[str, Array]:
    with np.load(path) as file:
        if file["version"] != WEIGHTS_VERSION:
            raise RtdecompError(f"{path} belongs to another version of rtdecomp; install it again")
        return dict(file)


def affine(stored: dict[str, Array], name: str, suffix: str = "") -> Array:
    """A layer under PyTorch's names, as one matrix whose first column is the bias."""
    weight = stored[f"{name}.weight{suffix}"]
    return np.c_[stored.get(f"{name}.bias{suffix}", np.zeros(len(weight))), weight]


def pack(matrices: Iterable[Array]) -> list[Array]:
    """For `dense`: for each WIDTH of a layer's outputs, the bias and then a row for each input."""
    layers = []
    for matrix in matrices:
        groups = np.pad(matrix, ((0, -len(matrix) % WIDTH), (0, 0))).reshape(-1, WIDTH, matrix.shape[1])
        layers.append(aligned_zeros((len(groups), matrix.shape[1], WIDTH)))
        layers[-1][:] = groups.transpose(0, 2, 1)
    return layers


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


@kernel
def copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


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
