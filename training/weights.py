"""Stores a trained network as `rtdecomp.dsp.layers.read_weights` expects it."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike


def write_weights(path: Path, version: int, weights: Mapping[str, ArrayLike]) -> None:
    """`version` is the `WEIGHTS_VERSION` of the module that runs the network."""
    halves = {name: np.asarray(values).astype(np.float16) for name, values in weights.items()}
    np.savez_compressed(path, version=version, **halves)
