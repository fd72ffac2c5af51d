"""Turns down only those high frequencies at which the loop would ring, with no latency.

A movement spoils the echo path from the top down, where a voice has little of its loudness.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.fft import Fft, inverse_real_fft, make_fft
from rtdecomp.dsp.fir import minimum_phase
from rtdecomp.dsp.vectors import copy, dot, greatest

# The curve has a point for this many of the canceller's bins, so one each 375 Hz. It starts at 1.5 kHz.
_BINS_A_POINT, _FIRST_POINT = 8, 4
# Past this the words would suffer, so the whole output is turned down instead.
_DEEPEST_CUT_DB = 18.0
# A short filter cannot follow a steeper curve.
_STEEPEST_DB_A_POINT = 3.0
_RELEASE_DB_A_SECOND = 4.0
# The taps glide to each new curve, or the change would click.
_GLIDE_SECONDS = 0.02
# A first tap this near 1 has finished gliding back, and the filter is left out.
_UNCUT_TAP = 0.9999
_NEPERS_A_DB = math.log(10) / 20


class TrebleCut(NamedTuple):
    fft: Fft
    loop_db: Array  # (points,): the loop's gain, were nothing turned down
    cut_db: Array  # (points,)
    spectrum: Array  # scratch
    cepstrum: Array  # scratch
    taps: Array  # (2, length), reversed: those in use, and those that they glide to
    inputs: Array  # (length + step,)
    scalars: Variables


def make_treble_cut(rate: int, block: int, step: int) -> TrebleCut:
    length = max(block // _BINS_A_POINT, 2 * _FIRST_POINT)
    taps = aligned_zeros((2, length))
    taps[:, -1] = 1
    return TrebleCut(
        make_fft(2 * length),
        np.zeros(length + 1),
        np.zeros(length + 1),
        aligned_zeros((2, length + 1)),
        aligned_zeros(2 * length),
        taps,
        aligned_zeros(length + step),
        variables(
            is_cutting=0,
            deepest_db=0.0,  # in the lower half of the curve, where it is heard
            glide=min(step / (_GLIDE_SECONDS * rate), 1.0),
        ),
    )


@kernel
def measure(cut: TrebleCut, residue: Array, gain: float) -> float:
    """The loop's power gain in each bin is the `residue` times the `gain`.

    Returns the loop's greatest gain in dB, with the treble cut as far as it may be.
    """
    worst_db = -math.inf
    for point in range(len(cut.loop_db)):
        centre = point * _BINS_A_POINT
        near = residue[max(centre - _BINS_A_POINT // 2, 0) : centre + _BINS_A_POINT // 2]
        cut.loop_db[point] = 10 * math.log10(greatest(near) * gain + 1e-20)
        allowed_db = min(max(point + 1 - _FIRST_POINT, 0) * _STEEPEST_DB_A_POINT, _DEEPEST_CUT_DB)
        worst_db = max(worst_db, cut.loop_db[point] - allowed_db)
    return worst_db


@kernel
def aim(cut: TrebleCut, most_db: float, seconds: float) -> float:
    """Cut wherever the loop's gain is over `most_db`, `seconds` after last time. Returns its new greatest."""
    cut_db, points, worst_db = cut.cut_db, len(cut.cut_db), -math.inf
    for point in range(points):
        needed_db = min(cut.loop_db[point] - most_db, _DEEPEST_CUT_DB) if point >= _FIRST_POINT else 0.0
        below_db = cut_db[point - 1] - _STEEPEST_DB_A_POINT if point else 0.0
        cut_db[point] = max(needed_db, below_db, cut_db[point] - _RELEASE_DB_A_SECOND * seconds, 0.0)
    for point in range(points - 2, -1, -1):
        cut_db[point] = max(cut_db[point], cut_db[point + 1] - _STEEPEST_DB_A_POINT)
    for point in range(points):
        cut.spectrum[0, point], cut.spectrum[1, point] = -_NEPERS_A_DB * cut_db[point], 0
        worst_db = max(worst_db, cut.loop_db[point] - cut_db[point])
    cut.scalars.deepest_db, cut.scalars.is_cutting = greatest(cut_db[: points // 2]), greatest(cut_db) > 0
    inverse_real_fft(cut.fft, cut.spectrum, cut.cepstrum)
    response = cut.spectrum[0, :-1]
    minimum_phase(cut.cepstrum, response)
    copy(response, cut.taps[1, ::-1])
    return worst_db


@kernel
def clear(cut: TrebleCut) -> None:
    cut.cut_db[:] = cut.scalars.deepest_db = cut.scalars.is_cutting = 0
    cut.taps[:] = 0
    cut.taps[:, -1] = 1


@kernel
def begin_step(cut: TrebleCut) -> None:
    taps, length = cut.taps, cut.taps.shape[1]
    copy(cut.inputs[-length:], cut.inputs)
    for tap in range(length):
        taps[0, tap] += np.float32(cut.scalars.glide) * (taps[1, tap] - taps[0, tap])


@kernel
def apply(cut: TrebleCut, samples: Array, start: int, stop: int) -> None:
    """Filter part of a step, in place."""
    taps, length = cut.taps[0], cut.taps.shape[1]
    copy(samples[start:stop], cut.inputs[length + start :])
    # A sample at a time, so that the rounding does not depend on where a block ends.
    for i in range(start, stop if cut.scalars.is_cutting or taps[-1] < _UNCUT_TAP else 0):
        samples[i] = dot(taps, cut.inputs[i + 1 :])
