"""The way from the loudspeakers to the microphone, as a partitioned frequency-domain Kalman filter.

After Enzner and Vary (2006), and Kuech, Mabande and Enzner (2014). Each bin of each partition has a weight
and a variance, for the mid and for the side. The first partition is applied in the time domain, and the rest
need only earlier blocks, so the echo is known before the microphone hears it: there is no latency.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.feedback.reference import MID, SIDE
from rtdecomp.dsp.fft import Fft, hann, inverse_real_fft, make_fft, real_fft
from rtdecomp.dsp.fir import add_filtered
from rtdecomp.dsp.vectors import copy, energy

# Bins of 47 Hz, between a voice's harmonics. Shorter blocks cost more and learn no faster.
_BLOCK_SECONDS = 512 / 48000
# A round trip of up to 300 ms, and 250 ms of room after it.
_LENGTH_SECONDS = 0.55
# This much of it, from just before the direct sound, follows the singer. The rest stays as it was measured.
_FOLLOWED_SECONDS, _LEAD_BLOCKS = 0.28, 0.125
# One arrival reaches about a millisecond to each side of its peak.
_ARRIVAL_BLOCKS = 0.1
# The voice's power is the filter's measurement noise. It rises at once, and falls by this much a block.
_VOICE_FALL = 0.7
# A held note looks like its own echo, and says the same thing block after block. So the part of the voice
# that repeats from one block to the next counts as this many times more noise.
_HELD_NOTE_WEIGHT = 20.0
# Even noise seems to repeat by about this much.
_CHANCE_REPEAT = 0.1
# A moving voice resembles its echo too, if less. Power that the doubt cannot explain, twice over, is taken
# for the voice and counts this many times. The rest counts a little, in case it is not echo after all.
_VOICE_WEIGHT, _EXPLAINED_WEIGHT = 3.0, 0.2
_REPEAT_SMOOTHING = 0.3
# The error fills half of its frame, and is tapered, so it tells this share of what a whole frame would.
_TOLD_SHARE = 0.4
# A path changes, so each weight is this share of its power less sure than its variance says: in a still room,
# and in one that has moved. More would eat held notes.
STILL_WANDER, MOVED_WANDER = 0.0015, 0.005
# An error under half of what the variances allow proves them too large. They lose up to this share a block.
_DISPROVED_SHARE = 0.15
_TINY = np.float32(1e-12)


class EchoPath(NamedTuple):
    """Spectra are two rows, real and imaginary, of `block + 1` bins."""

    fft: Fft
    weights: Array  # (2, partitions, 2, bins)
    variances: Array  # (2, partitions, bins)
    played: Array  # (2, partitions, 2, bins): the reference's spectra, in a ring
    tapered: Array  # the same under a Hann window, to learn from. Otherwise the bass leaks into every bin
    frames: Array  # (2, 2 * block): the reference's last block, and the present one
    head: Array  # (2, block): the first partition's taps, reversed
    echo: Array  # (block,): what the present block is expected to hold
    trust: Array  # (bins,): the share of that to subtract
    trusted: Array  # (block,): the echo times the trust, unless that is 1 throughout
    trusted_head: Array  # the same of `head`
    error: Array  # (2, bins): the spectrum of what the last block held besides
    last_error: Array
    window: Array  # (block,), without which a strong note would leak into every bin
    repeats: Array  # (2, bins): the error times the conjugate of the one before, smoothed
    held: Array  # (bins,): from 0 to 1, how much of the error repeats
    voice: Array  # (bins,): the error's power
    doubt: Array  # (bins,): the power of the echo that the variances allow to be left
    gain: Array  # (bins,)
    kept: Array  # (bins,): the share of the variances that the error leaves standing
    peaks: Array  # (partitions, 3): the size and place of each one's strongest tap, and the RMS sum around it
    spectrum: Array  # scratch
    samples: Array  # scratch
    scalars: Variables


def make_echo_path(rate: int, shortest_block: int) -> EchoPath:
    block = max(1 << round(math.log2(_BLOCK_SECONDS * rate)), shortest_block)
    partitions, bins = math.ceil(_LENGTH_SECONDS * rate / block), block + 1
    return EchoPath(
        fft=make_fft(2 * block),
        weights=aligned_zeros((2, partitions, 2, bins)),
        variances=aligned_zeros((2, partitions, bins)),
        played=aligned_zeros((2, partitions, 2, bins)),
        tapered=aligned_zeros((2, partitions, 2, bins)),
        frames=aligned_zeros((2, 2 * block)),
        head=aligned_zeros((2, block)),
        echo=aligned_zeros(block),
        trusted=aligned_zeros(block),
        trusted_head=aligned_zeros((2, block)),
        window=2 * hann(block),
        peaks=aligned_zeros((partitions, 3)),
        samples=aligned_zeros(2 * block),
        **{name: aligned_zeros((2, bins)) for name in ("error", "last_error", "repeats", "spectrum")},
        **{name: aligned_zeros(bins) for name in ("trust", "kept", "held", "voice", "doubt", "gain")},
        scalars=variables(
            newest=0,
            channels=2,
            mono_blocks=0,
            first_adapted=0,
            last_adapted=partitions,
            turn=0,
            is_trusted=1,
            wander=STILL_WANDER,
        ),
    )


@kernel
def add_head(path: EchoPath, at: int, count: int) -> None:
    """Complete `count` samples of the expected echo, whose reference has just been put in `frames`."""
    for channel in range(path.scalars.channels if path.scalars.first_adapted == 0 else 0):
        add_filtered(path.echo[at : at + count], path.head[channel], path.frames[channel, at + 1 :])
        if not path.scalars.is_trusted:
            add_filtered(
                path.trusted[at : at + count], path.trusted_head[channel], path.frames[channel, at + 1 :]
            )


@kernel(reorder=True)
def _taper(plain: Array, tapered: Array) -> None:
    """A Hann window, applied to the spectrum. It is scaled to leave as much power as the error's does."""
    middle, above, inner = plain[1:], plain[2:], tapered[1:]
    for k in range(len(above)):
        inner[k] = np.float32(0.5**0.5) * (middle[k] - np.float32(0.5) * (plain[k] + above[k]))
    tapered[0], tapered[-1] = 0.5**0.5 * (plain[0] - plain[1]), 0.5**0.5 * (plain[-1] - plain[-2])


@kernel
def take_block(path: EchoPath, error: Array, is_tapered: bool) -> None:
    """Transform the block that has just ended: its reference, and the `error` that was left in it."""
    scalars, block, partitions = path.scalars, len(path.echo), len(path.peaks)
    scalars.newest = (scalars.newest - 1) % partitions
    scalars.mono_blocks += 1
    if energy(path.frames[SIDE]) > 0:
        scalars.mono_blocks = 0
    # A preset that plays mono costs half as much.
    scalars.channels = 1 if scalars.mono_blocks > partitions else 2
    for channel in range(scalars.channels):
        real_fft(path.fft, path.frames[channel], path.played[channel, scalars.newest])
        for part in range(2):
            _taper(path.played[channel, scalars.newest, part], path.tapered[channel, scalars.newest, part])
    for i in range(block):
        path.frames[MID, i], path.frames[SIDE, i] = path.frames[MID, block + i], path.frames[SIDE, block + i]
        path.samples[i], path.samples[block + i] = 0, error[i] * (path.window[i] if is_tapered else 1)
    real_fft(path.fft, path.samples, path.error)


@kernel(reorder=True)
def _add_doubt(doubt: Array, variance: Array, weight: Array, wander: float, played: Array) -> None:
    real, imag, weight_real, weight_imag = played[0], played[1], weight[0], weight[1]
    for k in range(len(doubt)):
        unknown = variance[k] + np.float32(wander) * (
            weight_real[k] * weight_real[k] + weight_imag[k] * weight_imag[k]
        )
        doubt[k] += unknown * (real[k] * real[k] + imag[k] * imag[k])


@kernel(reorder=True)
def _set_gain(path: EchoPath) -> None:
    """The Kalman gain's denominator, inverted, and `kept`."""
    error, last, repeats, smoothing = path.error, path.last_error, path.repeats, np.float32(_REPEAT_SMOOTHING)
    for k in range(len(path.gain)):
        real, imag = error[0, k], error[1, k]
        path.voice[k] = max(real * real + imag * imag, np.float32(_VOICE_FALL) * path.voice[k])
        repeats[0, k] += smoothing * (real * last[0, k] + imag * last[1, k] - repeats[0, k])
        repeats[1, k] += smoothing * (imag * last[0, k] - real * last[1, k] - repeats[1, k])
        last[0, k], last[1, k] = real, imag
        held = min((repeats[0, k] ** 2 + repeats[1, k] ** 2) / (path.voice[k] ** 2 + _TINY**2), np.float32(1))
        path.held[k] = held
        weight = _EXPLAINED_WEIGHT + _HELD_NOTE_WEIGHT * max(held - _CHANCE_REPEAT, 0.0)
        noise = weight * path.voice[k] + _VOICE_WEIGHT * max(path.voice[k] - 2 * path.doubt[k], 0.0)
        path.gain[k] = 1 / (path.doubt[k] + 2 * noise + _TINY)
        path.kept[k] = 1 - _DISPROVED_SHARE * max(1 - 2 * path.voice[k] / (path.doubt[k] + _TINY), 0.0)


@kernel(reorder=True)
def _step(
    weight: Array, variance: Array, played: Array, error: Array, gain: Array, kept: Array, wander: float
) -> None:
    """weight += variance * gain * conj(played) * error"""
    real, imag, error_real, error_imag = played[0], played[1], error[0], error[1]
    weight_real, weight_imag = weight[0], weight[1]
    for k in range(len(gain)):
        before = variance[k]
        step = gain[k] * (
            before + np.float32(wander) * (weight_real[k] * weight_real[k] + weight_imag[k] * weight_imag[k])
        )
        weight_real[k] += step * (real[k] * error_real[k] + imag[k] * error_imag[k])
        weight_imag[k] += step * (real[k] * error_imag[k] - imag[k] * error_real[k])
        told = np.float32(_TOLD_SHARE) * before * gain[k] * (real[k] * real[k] + imag[k] * imag[k])
        variance[k] = kept[k] * before * (np.float32(1) - told)


@kernel
def adapt(path: EchoPath) -> None:
    """One Kalman step on the block just taken."""
    scalars, partitions = path.scalars, len(path.peaks)
    for channel in range(scalars.channels if scalars.first_adapted == 0 else 0):
        weight, played = path.weights[channel, 0], path.tapered[channel, scalars.newest]
        _add_doubt(path.doubt, path.variances[channel, 0], weight, scalars.wander, played)
    _set_gain(path)
    for channel in range(scalars.channels):
        for partition in range(scalars.first_adapted, scalars.last_adapted):
            weight, variance = path.weights[channel, partition], path.variances[channel, partition]
            played = path.tapered[channel, (scalars.newest + partition) % partitions]
            _step(weight, variance, played, path.error, path.gain, path.kept, scalars.wander)


@kernel
def adapt_from(path: EchoPath, lag: float) -> None:
    """Save time by adapting only the partitions from the first arrival's `lag` on, or all if that is -1."""
    scalars, partitions = path.scalars, len(path.peaks)
    scalars.first_adapted = max(int(lag / len(path.echo) - _LEAD_BLOCKS), 0)
    followed = math.ceil(partitions * _FOLLOWED_SECONDS / _LENGTH_SECONDS)
    scalars.last_adapted = min(scalars.first_adapted + followed, partitions) if lag >= 0 else partitions


@kernel
def scale(path: EchoPath, gain: float) -> None:
    """Multiply the weights by `gain`."""
    for partition in range(len(path.peaks)):
        path.peaks[partition, 0] *= gain
        path.peaks[partition, 2] *= gain
        for channel in range(2):
            weight, variance = path.weights[channel, partition], path.variances[channel, partition]
            for k in range(len(variance)):
                weight[0, k] *= gain
                weight[1, k] *= gain
                variance[k] *= gain * gain


@kernel(reorder=True)
def _add_product(total: Array, weight: Array, played: Array) -> None:
    real, imag, weight_real, weight_imag = played[0], played[1], weight[0], weight[1]
    total_real, total_imag = total[0], total[1]
    for k in range(len(real)):
        total_real[k] += weight_real[k] * real[k] - weight_imag[k] * imag[k]
        total_imag[k] += weight_real[k] * imag[k] + weight_imag[k] * real[k]


@kernel
def cut_to_block(path: EchoPath, weight: Array) -> None:
    """Cut a partition back to its own block of taps, which a step in the frequency domain spills out of."""
    inverse_real_fft(path.fft, weight, path.samples)
    path.samples[len(path.echo) :] = 0
    real_fft(path.fft, path.samples, weight)


@kernel
def constrain(path: EchoPath, channel: int, partition: int) -> None:
    """Cut one of the path's own partitions, and bring `head` and `peaks` up to date."""
    block, taps = len(path.echo), path.samples
    cut_to_block(path, path.weights[channel, partition])
    if partition == 0:
        copy(taps[:block], path.head[channel, ::-1])
    if channel == MID:
        strongest = 0
        for tap in range(block):
            strongest = tap if abs(taps[tap]) > abs(taps[strongest]) else strongest
        path.peaks[partition, 0], path.peaks[partition, 1] = abs(taps[strongest]), strongest
        reach = int(_ARRIVAL_BLOCKS * block)
        path.peaks[partition, 2] = math.sqrt(energy(taps[max(strongest - reach, 0) : strongest + reach]))


@kernel
def _transform_trusted(path: EchoPath, spectrum: Array) -> None:
    for k in range(len(path.trust)):
        path.spectrum[0, k], path.spectrum[1, k] = (
            path.trust[k] * spectrum[0, k],
            path.trust[k] * spectrum[1, k],
        )
    inverse_real_fft(path.fft, path.spectrum, path.samples)


@kernel
def predict(path: EchoPath) -> None:
    """The next block's echo and doubt, from every partition but the first."""
    scalars, block, partitions = path.scalars, len(path.echo), len(path.peaks)
    first, last = scalars.first_adapted, scalars.last_adapted
    # Constraining costs two transforms, so the partitions take turns. Only the first needs it every time.
    scalars.turn += 1
    for channel in range(scalars.channels):
        constrain(path, channel, first + scalars.turn % (last - first))
        if first == 0:
            constrain(path, channel, 0)
    path.spectrum[:] = 0
    path.doubt[:] = 0
    for channel in range(scalars.channels):
        for partition in range(max(first, 1), partitions):
            age = (scalars.newest + partition - 1) % partitions
            _add_product(path.spectrum, path.weights[channel, partition], path.played[channel, age])
            if partition < last:
                _add_doubt(
                    path.doubt,
                    path.variances[channel, partition],
                    path.weights[channel, partition],
                    scalars.wander,
                    path.tapered[channel, age],
                )
    inverse_real_fft(path.fft, path.spectrum, path.samples)
    copy(path.samples[block:], path.echo)
    if not scalars.is_trusted:
        _transform_trusted(path, path.spectrum)
        copy(path.samples[block:], path.trusted)
        for channel in range(scalars.channels if first == 0 else 0):
            _transform_trusted(path, path.weights[channel, 0])
            copy(path.samples[:block], path.trusted_head[channel, ::-1])


@kernel
def drop_first_partition(path: EchoPath) -> None:
    """Move the path one block earlier, for a reference that is from now on one block later."""
    partitions = len(path.peaks)
    for earlier in range(partitions - 1):
        copy(path.peaks[earlier + 1], path.peaks[earlier])
        for channel in range(2):
            copy(path.variances[channel, earlier + 1], path.variances[channel, earlier])
            for part in range(2):
                copy(path.weights[channel, earlier + 1, part], path.weights[channel, earlier, part])
    path.weights[:, -1] = path.variances[:, -1] = 0
    path.scalars.newest = (path.scalars.newest + 1) % partitions
    adapt_from(path, -1.0)
