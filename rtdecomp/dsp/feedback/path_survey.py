"""What an echo path says as a whole: when the echo arrives, how loud it is, and how much may be left."""

from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.feedback.echo_path import EchoPath
from rtdecomp.dsp.feedback.reference import MID
from rtdecomp.dsp.vectors import energy, greatest

# A tap smaller than this is no echo to speak of.
_FAINTEST_TAP = 2e-3
# A bin holds the mean over 47 Hz. The peaks within it, which howl first, have about this much more power.
_PEAK_OVER_MEAN = 4.0
# A new path is expected near the old one's lags, by half as much for each partition between them. This share
# of it may lie anywhere.
_NEARBY_FALL, _ANYWHERE_SHARE = 0.5, 0.2
# It may have this much power at any frequency, however faint the old one was there.
_LEAST_NEW_POWER = 1.0
# Loudspeakers play nothing in the outermost bins, where the measurement is therefore never sure.
_EDGE_BINS = 2


@kernel
def first_arrival(path: EchoPath, share: float) -> float:
    """The lag of the first peak that has this share of the strongest, or -1 if there is no echo."""
    strongest = greatest(path.peaks[:, 0])
    for partition in range(len(path.peaks)):
        if strongest > _FAINTEST_TAP and path.peaks[partition, 0] > share * strongest:
            return partition * len(path.echo) + path.peaks[partition, 1]
    return -1.0


@kernel
def peak_power(path: EchoPath) -> float:
    """The power gain of the mid's path at its strongest frequency."""
    total = path.spectrum[0]
    total[:] = 0
    for partition in range(len(path.peaks)):
        real, imag = path.weights[MID, partition, 0], path.weights[MID, partition, 1]
        for k in range(len(total)):
            total[k] += real[k] * real[k] + imag[k] * imag[k]
    return _PEAK_OVER_MEAN * greatest(total[_EDGE_BINS:-_EDGE_BINS])


@kernel
def peak_residue(path: EchoPath) -> float:
    """The same for what the variances allow to be left of it."""
    total = path.spectrum[0]
    total[:] = 0
    for partition in range(path.scalars.first_adapted, path.scalars.last_adapted):
        variance = path.variances[MID, partition]
        for k in range(len(total)):
            total[k] += variance[k]
    return _PEAK_OVER_MEAN * greatest(total[_EDGE_BINS:-_EDGE_BINS])


@kernel
def doubt_everything(path: EchoPath) -> None:
    """Set the variances for a path that is unknown, but about as loud as the present one."""
    power = max(peak_power(path) / _PEAK_OVER_MEAN, _LEAST_NEW_POWER)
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
            path.variances[channel, partition] = share * power
