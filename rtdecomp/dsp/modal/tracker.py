"""Splits a sound into modes and attack as it arrives, with no latency.

The modes are resonators that share one error, the causal form of the modal decomposition problem:

    y = sum Re z[k],    e = x - y,    z[k] <- p[k] (z[k] + g[k] e)

Each hop, the corrections that a mode received also move its pole. Its gains are those of a least-squares
line through its recent past, as in a Kalman filter: the memory grows while the mode predicts well, and
shrinks when its errors stand out from the noise beside it. Spectral peaks that no mode explains start
new ones. An estimate only ever changes a pole or a gain, so the output never jumps.

These resonators are not `bank`'s. The shared error feeds back at every sample, so they cannot run a span at
a time, and their corrections are too small for single precision.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, inlined, kernel, variables
from rtdecomp.dsp.fft import analyse
from rtdecomp.dsp.modal.decay_fit import FIT_FIELDS, extend_fit, start_fit
from rtdecomp.dsp.modal.peaks import PeakFinder, find_peaks, make_peak_finder, push_samples
from rtdecomp.dsp.modal.strike_and_damping import ENERGY_VARIABLES, STRIKE_SECONDS, memory_kept, notice_onset
from rtdecomp.dsp.vectors import abs2

MOST_MODES = 64
HOP_SECONDS = 256 / 48000
FREE, RINGING, LEAVING = 0, 1, 2

_WINDOW_TURNS = (0, 1, 0, 2, 0, 1, 2, 3)  # which of the peak finder's windows each hop searches
_URGENT_SECONDS = 0.022  # after an onset, every hop searches the shortest window
# The gains of a critically damped tracking loop, whose corrections span about the mode's memory.
_PHASOR_GAIN = 12.0  # over the memory
_POLE_GAIN = 18.0  # over its square
_BIAS_GAIN, _QUICKEST_BIAS = 3.0, 0.5  # the mean error spans a third of the memory, and at least two hops
_SHORTEST_MEMORY, _LONGEST_MEMORY = 0.01, 1.0  # seconds
_JUDGED_MEMORY = 0.08  # a mode is judged as if it remembered this much, or every surprise would drown it
_FIRST_MEMORY = 0.4  # a new mode's share of the time since the onset, most of which was the attack
_NOISE_SECONDS = 0.017  # about three hops, so that a knock is soon forgotten
_SURPRISING = 1.2  # the power of the mean error, over what noise would give
_FORGETTING = 0.4  # how much of the memory each further unit of surprise costs
_TRUST_SPEED = 0.7  # the share of the way that trust moves in a hop
_STRUCK_TRUST, _MEASURED_TRUST = 0.7, 0.5  # a mode's after an onset, and the least that is reported
_KICK_SHARE = 0.2  # of its power: a mode that an onset corrected by more than this was struck
_DROWNED = 0.25  # a mode's power over its own uncertainty, under which it is noise
_NEAREST_BINS = 3.0  # a peak this near a mode is that mode
_MISPLACED_BINS, _MISPLACED_SHARE = 0.5, 0.25  # a young mode moves to a peak this far off, of this much power
_REPLACED_SHARE = 0.5  # of a new peak's power; the margin keeps two alike from taking turns
_UNSEEN_SECONDS = 0.03  # a drowned mode stays for this long after its last peak
_FIRST_DECAY, _FASTEST_DECAY, _FASTEST_GROWTH = 3.0, 200.0, 2.5  # a second; a voice may swell a little
_LOWEST_SPEED = 2 * math.pi * 20  # radians a second
_HIGHEST_ANGLE = 0.98 * math.pi  # radians a sample
_QUIETEST_POWER = 1e-12
_SETTLING = 0.02  # seconds until a new or newly struck mode is judged and measured

_LANES = ("real", "imag", "cos", "sin", "gain", "trust", "trust_step")
_BANK = np.dtype([(name, "f8", MOST_MODES) for name in _LANES], align=True)
_MODE = np.dtype(
    [
        ("state", "i8"),
        ("serial", "i8"),  # tells a mode from earlier ones in the same slot
        ("pole", "c16"),  # -decay + i speed, per second
        ("phasor", "c16"),  # at the start of the hop
        ("bias", "c16"),  # the recent mean error
        ("kick", "c16"),  # all the corrections since the last onset
        ("power", "f8"),
        ("noise", "f8"),  # the variance of one hop's error
        ("memory", "f8"),
        ("trust", "f8"),  # 0 to 1: how much of the mode is heard
        ("born", "f8"),
        ("seen", "f8"),  # when it last had a spectral peak
        ("struck", "f8"),
        *FIT_FIELDS,
    ],
    align=True,
)


class Tracker(NamedTuple):
    bank: Array  # one record of lanes, which the compiler can see do not overlap
    modes: Array
    finder: PeakFinder
    scalars: Variables


def make_tracker(rate: float, tick: int) -> Tracker:
    ticks = max(1, round(HOP_SECONDS * rate / tick))
    scalars = variables(
        rate=float(rate),
        hop=ticks * tick,
        step=ticks * tick / rate,
        filled=0,
        hops=0,
        time=0.0,
        onset=-1.0,
        serial=0,
        error_scale=1.0,
        input_power=0.0,
        previous=0.0,
        **ENERGY_VARIABLES,
    )
    return Tracker(
        aligned_zeros(1, _BANK), np.zeros(MOST_MODES, _MODE), make_peak_finder(rate, tick), scalars
    )


@kernel(reorder=True)
def _step(bank: Variables, sample: float, error_scale: float) -> float:
    predicted = heard = 0.0
    for k in range(MOST_MODES):
        bank.trust[k] += bank.trust_step[k]
        predicted += bank.real[k]
        heard += bank.real[k] * bank.trust[k]
    error = (sample - predicted) * error_scale
    for k in range(MOST_MODES):
        real, imag = bank.real[k] + bank.gain[k] * error, bank.imag[k]
        bank.real[k] = real * bank.cos[k] - imag * bank.sin[k]
        bank.imag[k] = real * bank.sin[k] + imag * bank.cos[k]
    return heard


@kernel
def split(banks: Array, scalars: Variables, sound: Array, modes: Array) -> None:
    """Write the modes' share of `sound`; the rest is the attack. Call `end_tick` after every tick."""
    for n in range(len(sound)):
        heard = _step(banks[0], np.float64(sound[n]), scalars.error_scale)
        modes[n] = heard
        attack = sound[n] - heard
        scalars.energy += sound[n] * sound[n]
        scalars.modes_energy += heard * heard
        scalars.attack_energy += attack * attack
        scalars.edge_energy += (attack - scalars.previous) * (attack - scalars.previous)
        scalars.overlap += attack * heard
        scalars.previous = attack


@kernel
def _refine(mode: Variables, phasor: complex, gain: float, kept: float, scalars: Variables) -> None:
    """Learn from the corrections that brought a mode to `phasor` during this hop."""
    step = scalars.step
    turn = cmath.rect(math.exp(mode.pole.real * step), mode.pole.imag * step)
    correction = phasor - mode.phasor * turn
    error = correction * (2 / (gain * scalars.hop))
    smoothing = min(_QUICKEST_BIAS, _BIAS_GAIN * step / mode.memory)
    scatter = error - mode.bias * turn
    mode.bias = mode.bias * turn + smoothing * scatter
    mode.noise += (
        (abs2(scatter) - mode.noise) * step / min(_NOISE_SECONDS, scalars.time - mode.born + 2 * step)
    )
    surprise = abs2(mode.bias) / (mode.noise * smoothing / (2 - smoothing) + 1e-30)
    uncertainty = mode.noise * _PHASOR_GAIN * step / max(mode.memory, _JUDGED_MEMORY)
    power = abs2(phasor)

    # A large error says that the phasor is wrong, and little about the pole.
    weight = (
        _POLE_GAIN * step / (mode.memory * mode.memory * (power + uncertainty + 2 * abs2(mode.bias) + 1e-30))
    )
    pole = mode.pole + weight * error * phasor.conjugate()
    mode.pole = complex(min(max(pole.real, -_FASTEST_DECAY), _FASTEST_GROWTH), pole.imag)
    memory = kept * (mode.memory + step) / (1 + _FORGETTING * max(0.0, surprise - _SURPRISING))
    period = 2 * math.pi / max(pole.imag, _LOWEST_SPEED)
    mode.memory = min(max(memory, _SHORTEST_MEMORY, period), _LONGEST_MEMORY)
    clear = power / (power + uncertainty + 1e-30)
    smoothstep = clear * clear * (3 - 2 * clear)
    mode.trust += _TRUST_SPEED * (smoothstep - mode.trust)

    # The phase that the corrections added counts too, so the fit is right even while the pole is not.
    speed = pole.imag + (correction * phasor.conjugate()).imag / (step * (power + uncertainty + 1e-30))
    if scalars.time - scalars.onset < STRIKE_SECONDS:
        mode.kick = mode.kick * turn + correction
        if mode.struck < scalars.onset and abs2(mode.kick) > _KICK_SHARE * power:
            mode.struck = scalars.time
            start_fit(mode, mode.frequency)
    else:
        mode.kick = 0
    mode.phasor, mode.power = phasor, power
    drowned = power < _DROWNED * uncertainty and scalars.time - mode.seen > _UNSEEN_SECONDS
    if drowned or power < _QUIETEST_POWER or not _LOWEST_SPEED < pole.imag < _HIGHEST_ANGLE * scalars.rate:
        mode.state = LEAVING
    elif scalars.time - mode.struck > _SETTLING:
        extend_fit(mode, scalars.time, speed / (2 * math.pi), power)


@kernel
def _retire_doubles(modes: Array, limit: int) -> None:
    """Of two modes that have met, the weaker goes. So does any beyond the limit."""
    for k in range(MOST_MODES):
        mode = modes[k]
        if mode.state != RINGING:
            continue
        if k >= limit:
            mode.state = LEAVING
        for j in range(k):
            other = modes[j]
            apart = abs(other.pole.imag - mode.pole.imag) * min(other.memory, mode.memory)
            if apart < 1 and other.state == RINGING:
                modes[j if other.power < mode.power else k].state = LEAVING


@kernel
def _admit(peak: Variables, window: float, modes: Array, scalars: Variables) -> None:
    """Start a mode at a peak that none explains. If all are taken, the weakest leaves for the next search."""
    slot, weakest = -1, _REPLACED_SHARE * abs2(peak.phasor)
    for k in range(len(modes)):
        mode = modes[k]
        bins = abs(mode.pole.imag - peak.speed) * window / (2 * math.pi)
        if mode.state == RINGING and bins < _NEAREST_BINS:
            if bins < 1:
                mode.seen = scalars.time
            # A young mode was placed by a shorter window, or by one that the strike had only half filled.
            young = scalars.time - mode.born < 2 * window
            if young and bins > _MISPLACED_BINS and abs2(peak.phasor) > _MISPLACED_SHARE * mode.power:
                mode.pole = complex(mode.pole.real, peak.speed)
            return
        power = -1.0 if mode.state == FREE else mode.power
        if mode.state != LEAVING and power < weakest:
            slot, weakest = k, power
    if slot < 0:
        return
    mode = modes[slot]
    if mode.state == RINGING:
        mode.state = LEAVING
        return
    scalars.serial += 1
    mode.state, mode.serial, mode.born, mode.struck = RINGING, scalars.serial, scalars.time, scalars.time
    mode.pole = complex(-_FIRST_DECAY, peak.speed)
    mode.phasor, mode.power = peak.phasor, abs2(peak.phasor)
    mode.bias = mode.kick = 0.0
    # A peak that follows an onset is unlikely to be noise, so it is heard without waiting for proof.
    mode.trust = _STRUCK_TRUST if scalars.time - scalars.onset < STRIKE_SECONDS else 0.0
    mode.seen = scalars.time
    mode.noise = peak.noise / scalars.step
    mode.memory = max(
        min(window, _FIRST_MEMORY * (scalars.time - scalars.onset)),
        _SHORTEST_MEMORY,
        2 * math.pi / peak.speed,
    )
    start_fit(mode, peak.speed / (2 * math.pi))


@kernel
def _load(bank: Variables, modes: Array, scalars: Variables) -> None:
    """Set the resonators for the next hop. A leaving mode fades out over it."""
    total_gain = 0.0
    for k in range(MOST_MODES):
        mode = modes[k]
        if mode.state == FREE:
            bank.real[k] = bank.imag[k] = bank.gain[k] = bank.trust[k] = bank.trust_step[k] = 0.0
            continue
        if mode.state == LEAVING:
            mode.trust = 0.0
        pole = cmath.rect(math.exp(mode.pole.real / scalars.rate), mode.pole.imag / scalars.rate)
        bank.real[k], bank.imag[k] = mode.phasor.real, mode.phasor.imag
        bank.cos[k], bank.sin[k] = pole.real, pole.imag
        bank.gain[k] = 2 * _PHASOR_GAIN / (mode.memory * scalars.rate)
        bank.trust_step[k] = (mode.trust - bank.trust[k]) / scalars.hop
        total_gain += bank.gain[k]
    # This makes the loop the trapezoidal form of a passive one, which is stable for any gains.
    scalars.error_scale = 1 / (1 + total_gain / 2)


@inlined
def end_tick(tracker: Tracker, tick: Array, limit: int) -> bool:
    """Take in a whole tick of sound, keeping at most `limit` modes. True if that ended a hop."""
    bank, modes, finder, scalars = tracker.bank[0], tracker.modes, tracker.finder, tracker.scalars
    push_samples(finder, tick)
    scalars.filled += len(tick)
    if scalars.filled < scalars.hop:
        return False
    scalars.filled = 0
    scalars.hops += 1
    scalars.time = scalars.hops * scalars.step
    notice_onset(scalars)
    kept = memory_kept(scalars)
    scalars.input_power = scalars.energy / scalars.hop
    scalars.energy = scalars.modes_energy = scalars.attack_energy = 0.0
    scalars.edge_energy = scalars.overlap = 0.0

    for k in range(MOST_MODES):
        if modes[k].state == RINGING:
            _refine(modes[k], complex(bank.real[k], bank.imag[k]), bank.gain[k], kept, scalars)
        else:
            modes[k].state = FREE
    _retire_doubles(modes, limit)
    if scalars.input_power > _QUIETEST_POWER:
        is_urgent = scalars.time - scalars.onset < _URGENT_SECONDS
        which = 0 if is_urgent else _WINDOW_TURNS[scalars.hops % len(_WINDOW_TURNS)]
        analyse(finder.views[which])
        window = len(finder.views[which].window) / finder.scalars.rate
        for i in range(find_peaks(finder, which)):
            _admit(finder.peaks[i], window, modes[:limit], scalars)
    _load(bank, modes, scalars)
    return True


@kernel
def is_measured(mode: Variables, time: float) -> bool:
    """Whether a mode is more than a passing peak of the noise."""
    return mode.state == RINGING and mode.trust > _MEASURED_TRUST and time - mode.born > _SETTLING
