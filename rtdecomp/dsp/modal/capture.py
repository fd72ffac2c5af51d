"""Keeps a record of the latest strike that a tracker heard: its modes, and its first few milliseconds."""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.modal.bank import BANK_SIZE
from rtdecomp.dsp.modal.decay_fit import LOG_1000, amplitude_at
from rtdecomp.dsp.modal.tracker import MOST_MODES, RINGING, Tracker

ATTACK_SAMPLES = 1536  # room for 30 ms at the peak finder's rate
# A mode with no amplitude is an empty place. A `pitch` of 0 is still to be worked out.
OBJECT = np.dtype(
    [(name, "f8", BANK_SIZE) for name in ("frequency", "decay", "amplitude")]
    + [("attack", "f4", ATTACK_SAMPLES), ("pitch", "f8")]
)

_JUDGED_SECONDS = 0.055  # after an onset, when it is clear whether anything rang
_RINGING_SHARE = 0.1  # of the input's power that the newly struck modes must have by then
_QUIETEST_POWER = 1e-7
_LATEST_MODE = 0.3  # seconds after the strike; weak and low modes take this long to find
_MEASURED_SECONDS = 2.0
_SHORTEST_FIT = 0.04
_GONE_SECONDS = 0.1
_FORESIGHT, _FORESIGHT_GONE = 50.0, 4.0  # the longest t60, over the time for which a mode was heard
_SAME_HZ = 6.0
_MOST_GROWTH = 4.0  # from a mode's mean level back to the strike


class Capture(NamedTuple):
    latest: Array  # one object
    serials: Array  # of the tracked mode in each place
    evidence: Array
    heard: Array  # for how long after the strike
    scalars: Variables


def make_capture() -> Capture:
    scalars = variables(judged=-1.0, struck=-1e9)
    return Capture(
        np.zeros(1, OBJECT), np.zeros(BANK_SIZE, int), np.zeros(BANK_SIZE), np.zeros(BANK_SIZE), scalars
    )


@kernel
def _keep_attack(recent: Array, onset: int, reach: int, attack: Array) -> None:
    """Copy from where the sound first moves at a tenth of its greatest speed, within `reach` of `onset`."""
    first, last, steepest = max(1, onset - reach), min(onset + 2 * reach, len(recent)), 0.0
    for i in range(first, last):
        steepest = max(steepest, abs(recent[i] - recent[i - 1]))
    while first < last - 1 and abs(recent[first] - recent[first - 1]) < 0.1 * steepest:
        first += 1
    for i in range(len(attack)):
        attack[i] = recent[first - 1 + i] if first - 1 + i < len(recent) else 0


@kernel
def _note(capture: Capture, mode: Variables, age: float) -> None:
    """Enter a mode in its own place, or in the weakest. One found again keeps its better measurement."""
    latest, evidence = capture.latest[0], capture.evidence
    place, known = 0, False
    for k in range(BANK_SIZE):
        if capture.serials[k] == mode.serial or abs(latest.frequency[k] - mode.frequency) < _SAME_HZ:
            place, known = k, True
            break
        if evidence[k] < evidence[place]:
            place = k
    if known or mode.weight >= evidence[place]:
        capture.heard[place] = age
    if mode.weight >= evidence[place]:
        capture.serials[place], evidence[place] = mode.serial, mode.weight
        latest.frequency[place], latest.decay[place] = mode.frequency, mode.decay
        latest.amplitude[place] = min(
            amplitude_at(mode, capture.scalars.struck), _MOST_GROWTH * math.exp(mode.level)
        )


@kernel
def follow_strikes(capture: Capture, tracker: Tracker) -> None:
    """Call after each hop. `capture.scalars.struck` is the time of the strike in `capture.latest`."""
    modes, clock, scalars, latest = tracker.modes, tracker.scalars, capture.scalars, capture.latest[0]
    if scalars.judged < clock.onset <= clock.time - _JUDGED_SECONDS:
        scalars.judged, fresh = clock.onset, 0.0
        for k in range(MOST_MODES):
            if modes[k].state == RINGING and modes[k].struck >= clock.onset:
                fresh += modes[k].power * modes[k].trust / 2
        # The click of a button, or a cough, leaves the record as it is.
        if fresh > max(_RINGING_SHARE * clock.input_power, _QUIETEST_POWER):
            scalars.struck = clock.onset
            for k in range(BANK_SIZE):
                latest.frequency[k] = latest.amplitude[k] = capture.evidence[k] = capture.serials[k] = 0
            view, rate = tracker.finder.views[-1], tracker.finder.scalars.rate
            recent = view.history[view.scalars.oldest : view.scalars.oldest + len(view.window)]
            onset = len(recent) - int((clock.time - clock.onset) * rate)
            _keep_attack(recent, onset, int(clock.step * rate), latest.attack)
    age = clock.time - scalars.struck
    if age < _MEASURED_SECONDS:
        for k in range(MOST_MODES):
            mode = modes[k]
            belongs = scalars.struck <= mode.struck < scalars.struck + _LATEST_MODE
            if mode.state == RINGING and belongs and mode.seconds > _SHORTEST_FIT and mode.trust > 0.8:
                _note(capture, mode, age)
        for k in range(BANK_SIZE):
            if latest.amplitude[k] > 0:
                # A brief glimpse cannot show a long decay, least of all if the mode has gone since.
                reach = _FORESIGHT_GONE if age - capture.heard[k] > _GONE_SECONDS else _FORESIGHT
                latest.decay[k] = max(latest.decay[k], LOG_1000 / (reach * capture.heard[k]))
