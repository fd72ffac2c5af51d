"""What an echo path says as a whole: when the echo arrives, how loud it is, and how much may be left."""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.feedback.echo_path import EchoPath
from rtdecomp.dsp.feedback.path_estimate import add_power
from rtdecomp.dsp.feedback.reference import MID
from rtdecomp.dsp.vectors import energy, greatest

# A tap smaller than this is no echo to speak of.
_FAINTEST_TAP = 2e-3
# A new path is expected near the old one's lags, by half as much for each partition between them. This share
# of it may lie anywhere.
_NEARBY_FALL, _ANYWHERE_SHARE = 0.5, 0.2


@kernel
def first_arrival(path: EchoPath, share: float) -> float:
    """The lag of the first peak that has this share of the strongest, or -1 if there is no echo."""
    strongest = greatest(path.peaks[:, 0])
    for partition in range(len(path.peaks)):
        if strongest > _FAINTEST_TAP and path.peaks[partition, 0] > share * strongest:
            return partition * len(path.echo) + path.peaks[partition, 1]
    return -1.0


@kernel
def reflected_share(path: EchoPath, power: Array) -> float:
    """Of the path's `power`, what is not in its strongest arrival."""
    return max(1 - greatest(path.peaks[:, 2]) ** 2 * len(power) / (power.sum() + 1e-20), 0.0)


@kernel
def find_power(path: EchoPath, power: Array) -> None:
    """The mean power gain of the mid's path in each bin."""
    power[:] = 0
    for partition in range(path.scalars.first_adapted, path.scalars.last_adapted):
        add_power(power, path.weights[MID, partition], 1.0)


@kernel(reorder=True)
def add_variance(path: EchoPath, power: Array, times: float) -> None:
    """Add the power by which the mid's path may be wrong, in each bin."""
    for partition in range(path.scalars.first_adapted, path.scalars.last_adapted):
        variance = path.variances[MID, partition]
        for k in range(len(power)):
            power[k] += np.float32(times) * variance[k]


@kernel
def doubt(path: EchoPath, power: Array) -> None:
    """Keep the trusted share of the path, and open the variances to an unknown one of this `power`."""
    partitions, by_lag, total = len(path.peaks), path.samples, 1e-20
    for partition in range(partitions):
        by_lag[partition] = energy(path.weights[MID, partition, 0]) + energy(path.weights[MID, partition, 1])
        total += by_lag[partition]
    nearby_sum = (1 + _NEARBY_FALL) / (1 - _NEARBY_FALL)
    for partition in range(partitions):
        share = _ANYWHERE_SHARE / partitions
        for other in range(partitions):
            share += by_lag[other] / total * _NEARBY_FALL ** abs(other - partition) / nearby_sum
        for channel in range(2):
            weight, variance = path.weights[channel, partition], path.variances[channel, partition]
            for k in range(len(variance)):
                variance[k] += share * power[k]
                weight[0, k] *= path.trust[k]
                weight[1, k] *= path.trust[k]
