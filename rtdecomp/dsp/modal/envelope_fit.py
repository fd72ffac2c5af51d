"""Fits one or two modes to the level of a partial over time, a small step in each call.

    power(t) = |a exp(-d t) + b exp(-e t + i (beat t + phase))|^2 + noise

Two modes at one frequency give a two-stage decay, and two close ones beat. Only the level is fitted. A fit
to the waveform, as `analysis.modes` makes, takes a drifting phase for damping, and so dies too soon.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.fft import Fft, real_fft
from rtdecomp.dsp.modal.partial_envelopes import FFT_SIZE, HOPS_PER_WINDOW, MOST_FRAMES, PHASE_FRAME
from rtdecomp.dsp.vectors import copy

# A model is a vector of these. Amplitudes are at the first frame, and rates are per frame.
LOG_A, DECAY_A, LOG_B, DECAY_B, BEAT, PHASE = range(6)
_UNKNOWNS = 6
ABSENT = -100.0  # the log amplitude of a second mode that is not there
# The variance in time of the squared Hann window, in frames squared. It blurs beats and quick decays.
WINDOW_VARIANCE = (1 / 12 - 5 / (8 * math.pi**2)) * HOPS_PER_WINDOW**2

# The steps at which the fit starts afresh: as one mode, as two stages and as a beating pair.
_SINGLE, _TWO_STAGE, _BEATING, _FINISHED = 0, 6, 16, 30
_FEWEST_PAIR_FRAMES = 12  # twice the unknowns
_WORTH_A_MODE = 0.7  # the most of the error that a second mode may leave
_CLOSE_ENOUGH = 1e-5  # of the summed squares: one mode that errs by under 0.05 dB needs no second
_FASTEST_DECAY = 2.0  # 17 dB a frame
_FASTEST_BEAT = 2.0  # radians a frame, about 15 Hz; the window hides quicker ones
_MOST_OVERSHOOT = 2.0  # a mode's amplitude over the loudest frame's, so that a pair cannot grow and cancel
_EARLY_FRAMES = 25.0  # half a second; after it each doubling of time weighs the same
_FIRST_DAMPING, _DAMPING_FACTOR = 0.01, 6.0  # Levenberg and Marquardt's
_AFTERSOUND_SHARE, _STAGE_RATIO = 0.4, 2.5  # the first guess at two stages, against the single mode
_MOST_GROWTH = 4.0  # from a mode's amplitude in the first frame back to the strike
_FAINTEST_PARTNER = 1e-3  # a pair's weaker mode, against the stronger

MODE = np.dtype([(name, "f8") for name in ("frequency", "decay", "amplitude", "phase")])


class EnvelopeFit(NamedTuple):
    best: Array  # of all the starts
    model: Array  # the best from this start
    trial: Array
    slopes: Array
    equations: Array  # (3, unknowns, unknowns + 1): the normal equations of trial and model, and scratch
    errors: Array
    spectrum: Array
    weights: Array
    scalars: Variables


def make_envelope_fit() -> EnvelopeFit:
    best, model, trial, slopes = (np.zeros(_UNKNOWNS) for _ in range(4))
    return EnvelopeFit(
        best,
        model,
        trial,
        slopes,
        np.zeros((3, _UNKNOWNS, _UNKNOWNS + 1)),
        np.zeros(FFT_SIZE, np.float32),
        np.zeros((2, FFT_SIZE // 2 + 1), np.float32),
        (1 + np.arange(MOST_FRAMES) / _EARLY_FRAMES) ** -0.5,
        variables(step=0, cost=0.0, cost_to_beat=0.0, damping=0.0, loudest=0.0, total=0.0),
    )


@kernel
def _evaluate(fit: EnvelopeFit, levels: Array, noise: float) -> float:
    """The trial's squared error and normal equations. Levels are compared by their roots, as loudness is."""
    trial, slopes, equations = fit.trial, fit.slopes, fit.equations[0]
    equations[:] = 0
    a, b, cost = math.exp(trial[LOG_A]), math.exp(trial[LOG_B]), 0.0
    fall_a, fall_b = math.exp(-trial[DECAY_A]), math.exp(-trial[DECAY_B])
    beat = cmath.rect(math.exp(-WINDOW_VARIANCE * trial[BEAT] ** 2 / 2), trial[PHASE])
    turn = cmath.rect(1.0, trial[BEAT])
    for m in range(len(levels)):
        cross = a * b * beat.real
        power = a * a + b * b + 2 * cross + noise + 1e-30
        root = math.sqrt(math.sqrt(power))
        error, scale = fit.weights[m] * (math.sqrt(levels[m]) - root), fit.weights[m] * root / (2 * power)
        slopes[LOG_A], slopes[LOG_B] = scale * (a * a + cross), scale * (b * b + cross)
        slopes[PHASE] = -scale * a * b * beat.imag
        slopes[DECAY_A], slopes[DECAY_B] = -m * slopes[LOG_A], -m * slopes[LOG_B]
        slopes[BEAT] = m * slopes[PHASE]
        for row in range(_UNKNOWNS):
            for column in range(_UNKNOWNS):
                equations[row, column] += slopes[row] * slopes[column]
            equations[row, _UNKNOWNS] += slopes[row] * error
        fit.errors[m], cost = error * fit.weights[m] * root, cost + error * error
        a, b, beat = a * fall_a, b * fall_b, beat * turn
    return cost


@kernel
def _propose(fit: EnvelopeFit, unknowns: int, slowest: float) -> None:
    """Solve the model's damped equations for its first `unknowns`, and make that step the trial."""
    system, trial = fit.equations[2], fit.trial
    for row in range(unknowns):
        copy(fit.equations[1, row], system[row])
        system[row, row] += fit.scalars.damping * system[row, row] + 1e-9 * fit.scalars.total
    for pivot in range(unknowns):
        for row in range(unknowns):
            factor = system[row, pivot] / system[pivot, pivot] if row != pivot else 0.0
            for column in range(_UNKNOWNS + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(unknowns):
        trial[row] = fit.model[row] + system[row, _UNKNOWNS] / system[row, row]
    for amplitude, decay in ((LOG_A, DECAY_A), (LOG_B, DECAY_B)):
        trial[amplitude] = min(trial[amplitude], math.log(_MOST_OVERSHOOT * fit.scalars.loudest))
        trial[decay] = min(max(trial[decay], fit.model[decay] / _DAMPING_FACTOR, slowest), _FASTEST_DECAY)
    trial[BEAT] = min(max(trial[BEAT], -_FASTEST_BEAT), _FASTEST_BEAT)


@kernel
def _start_single(fit: EnvelopeFit, levels: Array, slowest: float) -> None:
    """Start from the exponential that has the loudest frame's level, and the same area."""
    scalars, area = fit.scalars, 1e-30
    scalars.loudest, scalars.total, scalars.cost_to_beat = 1e-30, 1e-30, math.inf
    for m in range(len(levels)):
        scalars.loudest, area = max(scalars.loudest, levels[m]), area + levels[m]
        scalars.total += levels[m] * fit.weights[m] ** 2
    fit.trial[:] = 0
    fit.trial[LOG_A], fit.trial[LOG_B] = math.log(scalars.loudest), ABSENT
    fit.trial[DECAY_A] = fit.trial[DECAY_B] = max((scalars.loudest - levels[-1]) / area, slowest)


@kernel
def _start_two_stage(fit: EnvelopeFit, slowest: float) -> None:
    trial, single = fit.trial, fit.best
    trial[LOG_A], trial[DECAY_A] = math.log(fit.scalars.loudest), single[DECAY_A] * _STAGE_RATIO
    trial[LOG_B] = single[LOG_A] + math.log(_AFTERSOUND_SHARE)
    trial[DECAY_B] = max(single[DECAY_A] / math.sqrt(_STAGE_RATIO), slowest)
    trial[BEAT] = trial[PHASE] = 0


@kernel
def _start_beating(fit: EnvelopeFit, fft: Fft, levels: Array, noise: float) -> None:
    """Start from the strongest ripple in the error of the best fit so far."""
    trial, best = fit.trial, fit.best
    copy(best, trial)
    _evaluate(fit, levels, noise)
    fit.errors[len(levels) :] = 0
    real_fft(fft, fit.errors, fit.spectrum)
    peak, ripple = 0, 0j
    for i in range(FFT_SIZE // (2 * len(levels)), int(_FASTEST_BEAT / (2 * math.pi) * FFT_SIZE)):
        if fit.spectrum[0, i] ** 2 + fit.spectrum[1, i] ** 2 > ripple.real**2 + ripple.imag**2:
            peak, ripple = i, complex(fit.spectrum[0, i], fit.spectrum[1, i])
    if best[LOG_B] == ABSENT:
        trial[DECAY_B] = best[DECAY_A]
    # A mode of relative amplitude r ripples the root by r / 2, and half of that falls in this bin.
    depth = min(4 * abs(ripple) / fit.scalars.total + 1e-9, 0.8)
    trial[LOG_A] = math.log(math.exp(best[LOG_A]) + math.exp(best[LOG_B]))
    trial[DECAY_A] = trial[DECAY_B] = math.sqrt(trial[DECAY_A] * trial[DECAY_B])
    trial[LOG_B] = trial[LOG_A] + math.log(depth)
    trial[BEAT], trial[PHASE] = 2 * math.pi * peak / FFT_SIZE, math.atan2(ripple.imag, ripple.real)


@kernel
def step_fit(fit: EnvelopeFit, fft: Fft, levels: Array, noise: float, slowest: float, pair: bool) -> bool:
    """One iteration. True when `fit.best` is ready, after which the next call starts on new `levels`.

    `noise` is a power, `slowest` the least decay, and `pair` allows a second mode.
    """
    scalars = fit.scalars
    if scalars.step == _SINGLE:
        _start_single(fit, levels, slowest)
    elif scalars.step == _TWO_STAGE:
        _start_two_stage(fit, slowest)
    elif scalars.step == _BEATING:
        _start_beating(fit, fft, levels, noise)
    if scalars.step in (_SINGLE, _TWO_STAGE, _BEATING):
        scalars.cost, scalars.damping = math.inf, _FIRST_DAMPING * _DAMPING_FACTOR

    cost = _evaluate(fit, levels, noise)
    if cost < scalars.cost:
        scalars.cost, scalars.damping = cost, scalars.damping / _DAMPING_FACTOR
        copy(fit.trial, fit.model)
        for row in range(_UNKNOWNS):
            copy(fit.equations[0, row], fit.equations[1, row])
    else:
        scalars.damping = max(scalars.damping, _FIRST_DAMPING) * _DAMPING_FACTOR
    single = scalars.step < _TWO_STAGE
    _propose(fit, LOG_B if single else _UNKNOWNS, slowest)

    scalars.step += 1
    if scalars.step in (_TWO_STAGE, _BEATING, _FINISHED) and scalars.cost < scalars.cost_to_beat:
        scalars.cost_to_beat = scalars.cost * (_WORTH_A_MODE if single else 1.0)
        copy(fit.model, fit.best)
    hopeless = not pair or len(levels) < _FEWEST_PAIR_FRAMES or scalars.cost < _CLOSE_ENOUGH * scalars.total
    if scalars.step == _FINISHED or (scalars.step == _TWO_STAGE and hopeless):
        scalars.step = _SINGLE
    return scalars.step == _SINGLE


@kernel
def locate(model: Array, levels: Array, centres: Array) -> float:
    """The first mode's frequency, in radians a frame, from the partial's spectral `centres`.

    Levels do not show on which side the second mode lies. The centre does, since it swings towards that mode
    when the two are in step, so this also gives `model` the right sign of beat.
    """
    a, b = math.exp(model[LOG_A]), math.exp(model[LOG_B])
    fall_a, fall_b = math.exp(-model[DECAY_A]), math.exp(-model[DECAY_B])
    beat = cmath.rect(math.exp(-WINDOW_VARIANCE * model[BEAT] ** 2 / 2), model[PHASE])
    turn = cmath.rect(1.0, model[BEAT])
    total, centre, pull, product = 1e-60, 0.0, 0.0, 0.0
    for m in range(len(levels)):
        # The first frames still hear the knock, which has no pitch.
        weight = np.float64(levels[m]) ** 2 * min(1.0, (m + 1) / HOPS_PER_WINDOW) ** 2
        cross = a * b * beat.real
        own_pull = model[BEAT] * (b * b + cross) / (a * a + b * b + 2 * cross + 1e-30)
        total, centre, pull = total + weight, centre + weight * centres[m], pull + weight * own_pull
        product += weight * own_pull * centres[m]
        a, b, beat = a * fall_a, b * fall_b, beat * turn
    if product * total < centre * pull:
        model[BEAT], model[PHASE], pull = -model[BEAT], -model[PHASE], -pull
    return (centre - pull) / total


@kernel
def to_modes(model: Array, speed: float, phase: float, frame_rate: float, fitted: Array) -> int:
    """Write a partial's one or two modes, as they were at the strike, and return how many there are."""
    if model[LOG_B] > model[LOG_A]:
        speed += model[BEAT]
        model[LOG_A], model[LOG_B], model[BEAT] = model[LOG_B], model[LOG_A], -model[BEAT]
        model[DECAY_A], model[DECAY_B], model[PHASE] = model[DECAY_B], model[DECAY_A], -model[PHASE]
    first = complex(model[LOG_A], 0), complex(-model[DECAY_A], speed)
    second = complex(model[LOG_B], model[PHASE]), complex(-model[DECAY_B], speed + model[BEAT])
    both = cmath.exp(first[0] + first[1] * PHASE_FRAME) + cmath.exp(second[0] + second[1] * PHASE_FRAME)
    count = min(len(fitted), 2 if model[LOG_B] > model[LOG_A] + math.log(_FAINTEST_PARTNER) else 1)
    lead = HOPS_PER_WINDOW / 2  # frames from the strike to the middle of the first window
    for k in range(count):
        log_phasor, pole = second if k else first
        growth = min(-pole.real * lead - WINDOW_VARIANCE * pole.real**2, math.log(_MOST_GROWTH))
        mode = fitted[k]
        mode.frequency, mode.decay = pole.imag * frame_rate / (2 * math.pi), -pole.real * frame_rate
        mode.amplitude = math.exp(log_phasor.real + growth)
        mode.phase = (log_phasor.imag - pole.imag * lead + phase - cmath.phase(both)) % (2 * math.pi)
    return count
