"""Turns the latest strike into an object to play, and improves it for as long as it rings.

The tracker only says when something was struck. Its modes forget quickly, so that they can follow a voice,
and hold a beating pair as one; so the object is measured apart, by `partial_envelopes` and `envelope_fit`.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, inlined, kernel, variables
from rtdecomp.dsp.modal.bank import BANK_SIZE
from rtdecomp.dsp.modal.decay_fit import LOG_1000, LONGEST_T60
from rtdecomp.dsp.modal.envelope_fit import MODE, EnvelopeFit, locate, make_envelope_fit, step_fit, to_modes
from rtdecomp.dsp.modal.instrument import ATTACK_SAMPLES, OBJECT, heard_pitch
from rtdecomp.dsp.modal.partial_envelopes import (
    HISTORY,
    HOPS_PER_WINDOW,
    MOST_BANDS,
    PartialEnvelopes,
    advance,
    begin_survey,
    make_partial_envelopes,
)
from rtdecomp.dsp.modal.strike_gate import is_new_strike, make_strike_gate

# The frames in each survey. The first makes the object playable in 0.15 s; the second sees past its knock.
_FIRST_SURVEY, _LAST_SURVEY = 3, 14
_GROWTH = 1.25  # the fit is made again whenever this much more has been heard
_FRAMES_A_TICK, _STEP_OVERHEAD = 1024, 40  # the fit's share of one tick, and a step's fixed cost, in frames
# The longest t60, over the time for which a partial was heard: a glimpse cannot show a long decay.
_FORESIGHT = 40.0
_WANDER = 0.4  # radians a frame, 3 Hz: the centre of a band of noise strays about twice as far
_FEWEST_TAIL_FRAMES = 24
_THUMP_HZ = 200.0  # under this, a band counts towards the pitch only as far as it is a tone
_SAME_HZ = 12.0  # a mode that moves less from one fit to the next keeps its place


class Capture(NamedTuple):
    latest: Array  # one object
    gate: Variables  # its `struck` is the time of the strike that is being measured
    envelopes: PartialEnvelopes
    fit: EnvelopeFit
    fitted: Array  # the modes of the round of fits that is under way
    partials: Array  # (2, bands): the frequency and the early amplitude of each band, which give the pitch
    taken: Array  # which places in `latest` have been filled
    scalars: Variables


def make_capture(rate: float) -> Capture:
    scalars = variables(
        survey=0,  # the length of the last one begun
        band=-1,  # being fitted; -1 between rounds
        length=0,  # the frames of it that are
        noise=0.0,  # the power of its noise
        modes=0,  # fitted so far in this round
        frames=0,  # that this round fits, or the last one did; 0 after a survey
        ringing=0,  # whether any band still was, then
        rounds=0,  # since the survey
    )
    return Capture(
        np.zeros(1, OBJECT),
        make_strike_gate(),
        make_partial_envelopes(rate),
        make_envelope_fit(),
        np.zeros(BANK_SIZE, MODE),
        np.zeros((2, MOST_BANDS)),
        np.zeros(BANK_SIZE, np.bool_),
        scalars,
    )


@kernel
def _restart(envelopes: PartialEnvelopes, start: int, frames: int, scalars: Variables) -> None:
    begin_survey(envelopes, start, frames)
    scalars.survey, scalars.band, scalars.frames, scalars.rounds = frames, -1, 0, 0


@inlined
def notice_strike(capture: Capture, modes: Array, clock: Variables) -> None:
    """Call after each hop, with the tracker's `modes` and `clock`."""
    if is_new_strike(capture.gate, modes, clock, capture.envelopes.history, capture.envelopes.scalars.rate):
        _restart(capture.envelopes, capture.gate.start, _FIRST_SURVEY, capture.scalars)


@kernel
def _tone_share(levels: Array, centres: Array) -> float:
    """Near 1 for a mode, whose centre stays put, and near 0 for noise, whose centre wanders."""
    total, mean, square = 1e-60, 0.0, 0.0
    for m in range(len(levels)):
        power, offset = np.float64(levels[m]) ** 2, centres[m] - centres[0]
        total, mean, square = total + power, mean + power * offset, square + power * offset * offset
    return 1 / (1 + ((square / total - (mean / total) ** 2) / _WANDER**2) ** 2)


@kernel
def _noise_in_tail(levels: Array, centres: Array) -> float:
    """The power of a band that has ended in noise. Rumble may have paused before the strike."""
    first, power = len(levels) - len(levels) // 3, 0.0
    if len(levels) < _FEWEST_TAIL_FRAMES or _tone_share(levels[first:], centres[first:]) > 0.5:
        return 0.0
    for level in levels[first:]:
        power += level * level
    return power / (len(levels) - first)


@kernel
def _place(fitted: Array, taken: Array, latest: Variables) -> None:
    """Put each mode where it was before, since a key may be ringing with it, or else in the weakest place."""
    taken[:] = False
    for mode in fitted:
        place, least = 0, math.inf
        for k in range(BANK_SIZE):
            apart = abs(latest.frequency[k] - mode.frequency)
            unlike = abs(latest.amplitude[k] - mode.amplitude) / (latest.amplitude[k] + mode.amplitude)
            cost = apart / _SAME_HZ + unlike - 2 if apart < _SAME_HZ else latest.amplitude[k]
            if cost < least and not taken[k]:
                place, least = k, cost
        taken[place] = True
        latest.frequency[place], latest.decay[place] = mode.frequency, mode.decay
        latest.amplitude[place], latest.phase[place] = mode.amplitude, mode.phase
    for k in range(BANK_SIZE):
        if not taken[k]:
            latest.frequency[k] = latest.amplitude[k] = 0


@kernel
def _fit_bands(capture: Capture) -> None:
    """A tick's worth of the round under way."""
    scalars, envelopes, fit = capture.scalars, capture.envelopes, capture.fit
    frame_rate, count = envelopes.scalars.rate / envelopes.scalars.hop, envelopes.scalars.count
    budget = _FRAMES_A_TICK
    while budget > 0 and scalars.band < count:
        k, band = scalars.band, envelopes.bands[scalars.band]
        if fit.scalars.step == 0:
            scalars.length = min(band.frames, scalars.frames)
        levels, centres = envelopes.levels[k, : scalars.length], envelopes.centres[k, : scalars.length]
        if fit.scalars.step == 0:
            scalars.noise = max(band.noise, _noise_in_tail(levels, centres))
        slowest = LOG_1000 / min(_FORESIGHT * len(levels), LONGEST_T60 * frame_rate)
        places = BANK_SIZE - scalars.modes - (count - 1 - k)
        budget -= len(levels) + _STEP_OVERHEAD
        # The first round fits no pairs, since a player is waiting for it.
        if step_fit(fit, envelopes.fft, levels, scalars.noise, slowest, places > 1 and scalars.rounds > 0):
            speed = locate(fit.best, levels, centres)
            first = scalars.modes
            scalars.modes += to_modes(fit.best, speed, band.phase, frame_rate, capture.fitted[first:])
            early = levels[1:_LAST_SURVEY]
            capture.partials[0, k], capture.partials[1, k] = capture.fitted[first].frequency, 0.0
            for level in early:
                capture.partials[1, k] += level / len(early)
            if capture.partials[0, k] < _THUMP_HZ:
                capture.partials[1, k] *= _tone_share(early, centres[1:])
            scalars.band += 1


@kernel
def refine(capture: Capture, wanted: bool) -> bool:
    """Call once a tick. A strike is always measured, and fitted if `wanted`. True if `latest` is new."""
    scalars, envelopes, latest = capture.scalars, capture.envelopes, capture.latest[0]
    measured = envelopes.scalars
    if advance(envelopes):
        if measured.surveying == _FIRST_SURVEY == measured.frames:
            for i in range(ATTACK_SAMPLES):
                latest.attack[i] = envelopes.history[(measured.start + i) % HISTORY]
        return False
    has_rung_on = measured.heard - measured.start > (_LAST_SURVEY + HOPS_PER_WINDOW) * measured.hop
    if scalars.survey == _FIRST_SURVEY and has_rung_on:
        _restart(envelopes, measured.start, _LAST_SURVEY, scalars)
    if not wanted or measured.surveying or measured.count == 0:
        return False
    if scalars.band < 0:
        grown = measured.frames >= _GROWTH * scalars.frames or (scalars.ringing and not measured.ringing)
        if not (grown or scalars.rounds == 1):
            return False
        scalars.band, scalars.modes, scalars.frames, scalars.ringing = 0, 0, measured.frames, measured.ringing
        capture.fit.scalars.step = 0
    _fit_bands(capture)
    if scalars.band < measured.count:
        return False
    _place(capture.fitted[: scalars.modes], capture.taken, latest)
    if scalars.rounds == 0:
        latest.pitch = heard_pitch(
            capture.partials[0, : measured.count], capture.partials[1, : measured.count]
        )
    latest.recorded, scalars.band, scalars.rounds = 1, -1, scalars.rounds + 1
    return True
