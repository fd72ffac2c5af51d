"""The tuning that music was played to, as a ratio to A440 within a quarter tone."""

import numpy as np

from rtdecomp.analysis.melody.features import Features
from rtdecomp.base.arrays import Array
from rtdecomp.base.music import A4_HZ

# Lower features are too coarse, and higher ones are mostly harmonics that lie between the keys.
TELLING_HZ = (150, 2000)


def mean_tuning(frequency: Array, weights: Array) -> float:
    """The circular mean of the distances from the keys."""
    turns = 2 * np.pi * 12 * np.log2(frequency / A4_HZ)
    angle = np.arctan2(np.vdot(weights, np.sin(turns)), np.vdot(weights, np.cos(turns)))
    return float(2 ** (angle / (2 * np.pi * 12)))


def tuning_of_features(features: Features) -> float:
    telling = features.frequency == np.clip(features.frequency, *TELLING_HZ)
    return mean_tuning(features.frequency[telling], features.magnitude[telling])
