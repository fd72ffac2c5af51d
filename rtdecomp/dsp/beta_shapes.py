"""Beta densities over equal cells of the interval from 0 to 1."""

import numpy as np

from rtdecomp.base.arrays import Array

SMALLEST, LARGEST = 0.05, 5000.0  # of alpha and beta


def mean_log_time(cells: int) -> Array:
    """The mean of log t over each cell. Reversed, it is the mean of log (1 - t)."""
    edges = np.arange(1, cells + 1) / cells
    return cells * np.diff(edges * np.log(edges) - edges, prepend=0)


def beta_shapes(alpha: Array, beta: Array, cells: int) -> Array:
    """Densities with a mean of 1, along a new last axis.

    Each cell holds its geometric mean, which is finite even where the density itself is not.
    """
    log_time = mean_log_time(cells)
    log_density = (alpha[..., None] - 1) * log_time + (beta[..., None] - 1) * log_time[::-1]
    density = np.exp(log_density - log_density.max(axis=-1, keepdims=True))
    return density / density.mean(axis=-1, keepdims=True)
