"""Tests the expected echo against the microphone, band by band.

The trust is the least-squares share of the expected echo that the microphone holds, so subtracting that much
of it can only help. A wrong path shows in all of a band's bins alike, and a voice in a few. So the spread of
the bins tells how far a finding may be chance.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.vectors import interpolate

# The bands are an octave wide. The lowest ends at 1.5 kHz, since fewer bins cannot outvote a voice's
# harmonics.
FIRST_EDGE = 32
# The recent sums span 0.15 s, and show a large change. The lasting ones span a second, and show a small one.
_RECENT, _LASTING = 0, 1
_KEPT = (0.93, 0.99)
# How many standard deviations a finding needs: in the recent sums, the lasting ones, and of the echo's
# timing.
_SIGNIFICANT, _LATE_SIGNIFICANT = (4.0, 3.0), 4.0
# Timing is judged in this share of the bins, which the reference's interpolator gets right.
TIMED_SHARE = 0.8
# A bin with less weight than this has had too faint an echo to say anything.
_FAINT = 0.03
_MOST_TRUST = 4.0
# The path has been turned up if all bands from 1.5 to 12 kHz show this gain for this long. The same is not
# concluded of a loss, which may be a movement or a loudspeaker that distorts.
_LEAST_GAIN, _GAIN_SECONDS = 1.15, 0.25
_IN_PHASE, _ACROSS, _EXPECTED = range(3)


class BandTrust(NamedTuple):
    edges: Array  # (bands + 1,), in bins
    places: Array  # (bins,): where each lies among the bands' centres, in octaves
    sums: Array  # (2, 3, bins): the error against the echo, in phase and across, and the echo's power
    shares: Array  # (bands,): the trust
    least: Array  # (bands,): the trust, or what it has been over the last second if that is less
    scalars: Variables


def make_band_trust(block: int) -> BandTrust:
    edges = np.r_[0, FIRST_EDGE << np.arange(int(math.log2(block / FIRST_EDGE))), block + 1]
    places = np.log2(np.maximum(np.arange(block + 1), 1) / FIRST_EDGE) + 0.5
    bands, scalars = len(edges) - 1, variables(gain_seconds=0.0)
    return BandTrust(edges, places, aligned_zeros((2, 3, block + 1)), np.ones(bands), np.ones(bands), scalars)


@kernel
def forget(bands: BandTrust) -> None:
    bands.sums[:] = 0
    bands.shares[:] = 1


@kernel(reorder=True)
def add_block(bands: BandTrust, error: Array, echo: Array, weights: Array) -> None:
    """Take in the spectra of the error and of the expected echo, and how much each bin counts."""
    real, imag, echo_real, echo_imag = error[0], error[1], echo[0], echo[1]
    for span in (_RECENT, _LASTING):
        sums, kept = bands.sums[span], np.float32(_KEPT[span])
        in_phase, across, expected = sums[_IN_PHASE], sums[_ACROSS], sums[_EXPECTED]
        for k in range(len(weights)):
            weighted_real, weighted_imag = weights[k] * echo_real[k], weights[k] * echo_imag[k]
            in_phase[k] = kept * in_phase[k] + real[k] * weighted_real + imag[k] * weighted_imag
            across[k] = kept * across[k] + imag[k] * weighted_real - real[k] * weighted_imag
            expected[k] = kept * expected[k] + echo_real[k] * weighted_real + echo_imag[k] * weighted_imag


@kernel(reorder=True)
def _surplus(bands: BandTrust, span: int, band: int, prior: float) -> float:
    """The trust less 1. It leaves the `prior` only as far as the finding is significant."""
    sums = bands.sums[span, :, bands.edges[band] : bands.edges[band + 1]]
    in_phase, across, expected = sums[_IN_PHASE], sums[_ACROSS], sums[_EXPECTED]
    faint = _FAINT * len(expected)
    whole, spread = expected.sum() + faint, np.float32(0)
    surplus = np.float32((in_phase.sum() + prior * faint) / whole)
    for k in range(len(expected)):
        spread += (in_phase[k] - surplus * expected[k]) ** 2 + across[k] ** 2
    chance = _SIGNIFICANT[span] ** 2 * spread / (((surplus - prior) * whole) ** 2 + 1e-20)
    return float(prior + (surplus - prior) * max(1 - chance**2, 0.0))


@kernel
def judge(bands: BandTrust, trust: Array) -> bool:
    """Fill the `trust` in each bin. Returns whether it is 1 throughout, which is the most."""
    shares, is_whole = bands.shares, True
    for band in range(len(shares) - 1, -1, -1):
        lasting = _surplus(bands, _LASTING, band, 0.0)
        shares[band] = min(max(1 + _surplus(bands, _RECENT, band, lasting), 0.0), _MOST_TRUST)
        bands.least[band] = min(shares[band], max(1 + lasting, 0.0))
        is_whole &= shares[band] >= 1
    # The voice misleads the lowest band most, and nothing spoils that band without the next.
    shares[0] = min(max(shares[0], shares[1] ** 2), max(shares[1], 1.0))
    bands.least[0] = min(shares[0], max(bands.least[0], shares[1]))
    for k in range(len(trust)):
        trust[k] = min(interpolate(shares, len(shares), bands.places[k]), 1.0)
    return is_whole


@kernel
def middle(bands: BandTrust) -> float:
    """The trust from 1.5 to 6 kHz, where there is always an echo, and the voice does not hide it."""
    return (bands.shares[1] + bands.shares[min(2, len(bands.shares) - 1)]) / 2


@kernel(reorder=True)
def is_late(bands: BandTrust) -> bool:
    """Whether the echo is surely earlier or later than expected, which turns each bin by its frequency."""
    in_phase, across = bands.sums[_RECENT, _IN_PHASE], bands.sums[_RECENT, _ACROSS]
    turned = spread = np.float32(0)
    for k in range(int(TIMED_SHARE * len(across))):
        turned += np.float32(k) * across[k]
        spread += np.float32(k * k) * (in_phase[k] * in_phase[k] + across[k] * across[k])
    return bool(turned**2 > _LATE_SIGNIFICANT**2 * spread)


@kernel
def common_gain(bands: BandTrust, seconds: float) -> float:
    """What a fader has turned the path up by, or 1."""
    scalars, gain = bands.scalars, _MOST_TRUST
    for share in bands.shares[1:4]:
        gain = min(gain, share)
    scalars.gain_seconds = scalars.gain_seconds + seconds if gain > _LEAST_GAIN else 0.0
    return gain if scalars.gain_seconds > _GAIN_SECONDS else 1.0
