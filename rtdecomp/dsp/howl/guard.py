"""Holds the output under a `ceiling` just over the performance, and puts what presses against it on `trial`.

So a howl is never loud, and the guard can take its time over the verdict. A performer who passes raises the
ceiling. An echo that fails several times gets a `closure`, and is a howl if that ends it. A quieter sound
takes the same way once it has been held for long.
"""

import math
from typing import NamedTuple

from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.howl import ceiling, closure, levels, likeness, sustain, trial
from rtdecomp.dsp.howl.levels import HEARD, SILENT_DB, WANTED, Levels
from rtdecomp.dsp.howl.likeness import Likeness

# Bins of 47 Hz part the harmonics of most voices.
_HOP_SECONDS = 512 / 48000
# After the round trip, an echo begins to follow within this time. A phase then lasts this much longer, or
# this much once there is doubt, which shows a slow mode and an unexpected delay better. It never lasts less
# than one more round trip, so that it sees all of a sound that circles in bursts.
_LAG_SECONDS, _SETTLED_SECONDS, _LONG_SETTLED_SECONDS = 0.04, 0.08, 0.16
# The ceiling takes this much off a note for this long, as a compressor would, before it comes to a trial.
_LIMITED_DB, _LIMITED_SECONDS, _LIMITED_RECOVERY = 3.0, 0.7, 0.25
_LOUD_DIP_DB = 10.0
# A clipped input gets its trial this much lower each time. If it clips even at this level, it is no echo.
_CLIPPED_STEP_DB, _LOWEST_TRIAL_DB = 10.0, -45.0
# A clear verdict scores 2 points, and a doubtful one 1. A performer needs 2 to pass, or 3 if the guard is
# wary, and an echo 6 to have the microphone closed.
_CLEAR, _ACQUITTAL, _WARY_ACQUITTAL, _CONVICTION = 2, 2, 3, 6
# Trials that follow within this time are of the same sound. After a howl, the guard is wary for this long.
_SAME_CASE_SECONDS, _WARY_SECONDS = 1.0, 30.0
# A ring that a dip has sunk by this much is given this long to rise again, or the next dip would end it
# unproven.
_SUNK_DB, _RISING_SECONDS = 4.0, 4.0
# The trials themselves can end a howl before the closure sees it. If it is back within this time, two will
# do.
_RELAPSE_SECONDS = 15.0
# A quiet trial is broken off at a new note, which is less like the last than this.
_NEW_NOTE = 0.7
# Quiet trials that find nothing come up to this many times more seldom, and recover by this much a second.
_MOST_PATIENCE, _UNCLEAR_PATIENCE, _PATIENCE_A_SECOND = 16.0, 0.5, 0.1
# A synth that has held itself on is known again by an input that is at most this much stronger than it was.
_SAME_PATH_DB = 4.0
# If it starts again this often by itself, with no onset of this size in this time, it counts as a howl.
_MOST_RESTARTS, _ONSET_DB, _ONSET_SECONDS = 3, 12.0, 0.075
_ONLY_ECHO_SECONDS = 0.3


class HowlGuard(NamedTuple):
    levels: Levels
    likeness: Likeness  # `push` the input and the output into it
    ceiling: Variables
    sustain: Variables
    trial: Variables
    closure: Variables
    scalars: Variables


def make_howl_guard(rate: int, step: int) -> HowlGuard:
    """The sound comes `step` samples at a time."""
    hop = max(1 << round(math.log2(_HOP_SECONDS * rate)), step)
    scalars = variables(
        # The caller keeps these two up to date.
        round_trip=0.0,  # seconds, as far as it is known
        is_only_echo=0,  # the canceller hears no performer
        has_rested=0,
        dip_db=0.0,  # what the output has to be turned down by
        limited_seconds=0.0,
        only_echo_seconds=0.0,
        wary_seconds=0.0,
        relapse_seconds=0.0,
        patience=1.0,
        synth_path_db=SILENT_DB,
        restarts=0,
        # The case against the present sound.
        case_seconds=0.0,
        passed=0,
        failed=0,
        echoes=0,
        clipped_db=0.0,
    )
    parts = ceiling.make_ceiling(), sustain.make_sustain(), trial.make_trial(), closure.make_closure()
    return HowlGuard(levels.make_levels(rate, step, hop), likeness.make_likeness(hop), *parts, scalars)


@kernel
def stand_down(guard: HowlGuard) -> None:
    """For each step that the guard does not `judge`."""
    guard.trial.phase, guard.closure.is_closed, guard.scalars.dip_db = trial.IDLE, 0, 0.0
    guard.scalars.has_rested = 1


@kernel
def _resume(guard: HowlGuard) -> None:
    """Anything may have been played meanwhile, so what is heard now is no onset."""
    guard.levels.past[WANTED:] = guard.ceiling.sudden_db = 0.0
    guard.ceiling.onset_seconds, guard.scalars.has_rested = 0.0, 0
    _close_case(guard.scalars)


@kernel
def _begin_trial(guard: HowlGuard, depth_db: float, is_loud: bool) -> None:
    scalars, test = guard.scalars, guard.trial
    settled_seconds = _LONG_SETTLED_SECONDS if scalars.passed or scalars.echoes else _SETTLED_SECONDS
    test.lag = scalars.round_trip + _LAG_SECONDS
    test.length = test.lag + max(settled_seconds, scalars.round_trip)
    if is_loud and test.length > ceiling.BRIEF_SECONDS:
        ceiling.lower(guard.ceiling)
    test.top_db = min(ceiling.ceiling_db(guard.ceiling), guard.levels.scalars.wanted_db) - scalars.clipped_db
    # What an earlier trial of the same sound did to it does not count.
    test.is_smooth = sustain.is_smooth(guard.sustain) or (test.is_smooth and scalars.case_seconds > 0)
    trial.begin(test, guard.levels, depth_db, is_loud)
    if is_loud:
        scalars.limited_seconds, guard.closure.is_closed = 0.0, 0
        ceiling.lower(guard.ceiling)


@kernel
def _close_case(scalars: Variables) -> None:
    scalars.passed = scalars.failed = scalars.echoes = 0
    scalars.clipped_db = 0.0


@kernel
def _pass(guard: HowlGuard, level_db: float, points: int, is_loud: bool) -> None:
    scalars = guard.scalars
    scalars.passed, scalars.clipped_db = scalars.passed + points, 0.0
    scalars.failed = max(scalars.failed - _CLEAR, 0)
    if is_loud and scalars.passed < (
        _WARY_ACQUITTAL if guard.ceiling.is_wary or guard.trial.is_smooth else _ACQUITTAL
    ):
        level_db = min(level_db, ceiling.performance_db(guard.ceiling) + ceiling.SMALL_STEP_DB)
    else:
        _close_case(scalars)
        scalars.restarts, guard.ceiling.lowered_seconds = 0, 0.0
    ceiling.trust(guard.ceiling, level_db)


@kernel
def _fail(guard: HowlGuard, is_echo: bool) -> None:
    scalars, test = guard.scalars, guard.trial
    scalars.failed += _CLEAR if is_echo else 1
    if is_echo:
        scalars.echoes, scalars.passed = scalars.echoes + 1, 0
    if test.is_loud and scalars.echoes > 1:
        ceiling.distrust(guard.ceiling)
    is_known = not test.is_loud and test.path_db < scalars.synth_path_db + _SAME_PATH_DB
    is_known |= is_echo and scalars.echoes > 1 and scalars.relapse_seconds > 0
    if is_known or scalars.failed >= _CONVICTION:
        scalars.failed = _CLEAR
        closure.close(guard.closure, guard.levels, test.path_db, test.lag, test.is_loud)
    elif not test.is_loud and test.level_db < test.start_db - _SUNK_DB:
        scalars.case_seconds = _RISING_SECONDS
    elif not test.is_loud:
        _begin_trial(guard, min(2 * test.depth_db, sustain.DEEPEST_DIP_DB), False)


@kernel
def _after_trial(guard: HowlGuard, verdict: int) -> None:
    scalars, test = guard.scalars, guard.trial
    if verdict == trial.CLIPPED and test.top_db > _LOWEST_TRIAL_DB:
        scalars.clipped_db, scalars.failed = scalars.clipped_db + _CLIPPED_STEP_DB, scalars.failed + 1
        _begin_trial(guard, _LOUD_DIP_DB, True)
    elif verdict == trial.ECHO or (verdict == trial.UNCLEAR and test.is_loud):
        _fail(guard, verdict == trial.ECHO)
    elif verdict == trial.UNCLEAR:
        _close_case(scalars)
        scalars.patience, guard.sustain.same_seconds = scalars.patience + _UNCLEAR_PATIENCE, 0.0
    else:
        _pass(guard, test.level_db, 1 if verdict == trial.LIKELY_PERFORMER else _CLEAR, test.is_loud)
        if guard.sustain.dip_db > 0:
            scalars.patience, guard.sustain.dip_db = 2 * scalars.patience, 0.0


@kernel
def _after_closure(guard: HowlGuard, verdict: int) -> bool:
    """True for a howl."""
    scalars, closed = guard.scalars, guard.closure
    scalars.relapse_seconds = _RELAPSE_SECONDS * (closed.is_loud and scalars.echoes > 1)
    if verdict == closure.PERFORMER:
        _pass(guard, closed.wanted_db, 1, closed.is_loud)
    elif verdict == closure.NO_LOOP:
        _pass(guard, guard.levels.scalars.wanted_db, _WARY_ACQUITTAL, closed.is_loud)
    if verdict != closure.LOOP:
        scalars.patience *= 2
        return False
    _close_case(scalars)
    scalars.restarts, scalars.patience = scalars.restarts + 1, 1.0
    # No duck would cure a synth that plays at a fixed level, and closing the microphone has.
    if not (closed.is_loud or guard.trial.is_sensitive or scalars.restarts >= _MOST_RESTARTS):
        scalars.synth_path_db = closed.path_db
        return False
    scalars.wary_seconds, scalars.restarts = _WARY_SECONDS, 0
    ceiling.distrust(guard.ceiling)
    return True


@kernel
def _watch(guard: HowlGuard) -> None:
    """Between trials, look for a quiet sound that needs one."""
    scalars, now = guard.scalars, guard.levels.scalars
    path_db, is_only_echo = (
        now.heard_db - now.wanted_db,
        scalars.is_only_echo and now.wanted_db > sustain.AUDIBLE_DB,
    )
    scalars.only_echo_seconds = scalars.only_echo_seconds + now.hop_seconds if is_only_echo else 0.0
    sustain.end_hop(
        guard.sustain, guard.levels, guard.likeness.scalars, path_db < scalars.synth_path_db + _SAME_PATH_DB
    )
    if scalars.only_echo_seconds > _ONLY_ECHO_SECONDS * scalars.patience:
        scalars.only_echo_seconds, guard.trial.is_sensitive, guard.trial.loop_db = 0.0, 0, 0.0
        closure.close(guard.closure, guard.levels, path_db, scalars.round_trip + _LAG_SECONDS, False)
        return
    depth_db = sustain.take_dip_db(
        guard.sustain, guard.levels, ceiling.performance_db(guard.ceiling), scalars.patience
    )
    if depth_db > 0:
        _begin_trial(guard, depth_db, False)


@kernel
def _end_hop(guard: HowlGuard, is_idle: bool) -> bool:
    scalars, test, now = guard.scalars, guard.trial, guard.levels.scalars
    seconds, ceiling_db = now.hop_seconds, ceiling.ceiling_db(guard.ceiling)
    likeness.compare(guard.likeness)
    scalars.case_seconds = scalars.case_seconds - seconds if is_idle else _SAME_CASE_SECONDS
    if scalars.case_seconds <= 0:
        _close_case(scalars)
    scalars.wary_seconds -= seconds
    scalars.relapse_seconds -= seconds
    scalars.patience = min(max(scalars.patience - _PATIENCE_A_SECOND * seconds, 1.0), _MOST_PATIENCE)
    limited = seconds if now.wanted_db > ceiling_db else -_LIMITED_RECOVERY * seconds
    scalars.limited_seconds = max(scalars.limited_seconds + limited, 0.0)
    if now.heard_db > levels.peak(guard.levels, HEARD, _ONSET_SECONDS, _ONSET_SECONDS) + _ONSET_DB:
        scalars.restarts = 0
    guard.ceiling.is_wary = scalars.wary_seconds > 0 or scalars.echoes > 1
    ceiling.end_hop(guard.ceiling, guard.levels, scalars.case_seconds <= 0)
    if is_idle:
        _watch(guard)
    elif guard.closure.is_closed:
        verdict = closure.end_hop(guard.closure, guard.levels, ceiling_db)
        return verdict != closure.PENDING and _after_closure(guard, verdict)
    elif not test.is_loud and guard.likeness.scalars.to_itself < _NEW_NOTE:
        test.phase = trial.IDLE
        _after_trial(guard, trial.UNCLEAR)
    else:
        verdict = trial.end_hop(test, guard.levels)
        if verdict != trial.PENDING:
            _after_trial(guard, verdict)
    return False


@kernel
def judge(guard: HowlGuard, heard: float, wanted: float, played: float, clipped: float) -> bool:
    """Take in a step's mean powers and its clipped share, and set `dip_db`. True once for each howl."""
    scalars, test, now, is_howl = guard.scalars, guard.trial, guard.levels.scalars, False
    if scalars.has_rested:
        _resume(guard)
    is_hop = levels.follow(guard.levels, heard, wanted, played, clipped)
    present_db, is_calm = guard.likeness.scalars.present_db, scalars.case_seconds <= 0
    if ceiling.is_no_feedback(guard.ceiling, guard.levels, present_db, is_calm):
        ceiling.let_pass(guard.ceiling, now.wanted_db)
        if test.is_loud and now.wanted_db > test.top_db:
            test.phase = trial.IDLE
    if is_hop:
        # The dip lets go only now, or it would flutter with the waveform.
        is_howl, scalars.dip_db = (
            _end_hop(guard, test.phase == trial.IDLE and not guard.closure.is_closed),
            0.0,
        )
    ceiling_db = ceiling.ceiling_db(guard.ceiling)
    is_due = scalars.limited_seconds > _LIMITED_SECONDS or (
        test.is_loud and (scalars.echoes or scalars.passed)
    )
    is_tried = (test.phase != trial.IDLE and test.is_loud) or (
        guard.closure.is_closed and guard.closure.is_loud
    )
    if now.wanted_db > ceiling_db + (0.0 if is_due else _LIMITED_DB) and not (is_tried or is_howl):
        _begin_trial(guard, _LOUD_DIP_DB, True)
    scalars.dip_db = max(scalars.dip_db, trial.dip_db(test, now.wanted_db, ceiling_db))
    return is_howl
