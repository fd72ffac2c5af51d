"""How loud the performance is known to be, and so how loud the output may be.

Only sound that cannot be feedback raises the ceiling: what has passed a trial, what came too suddenly, what
the microphone did not cause, and a phrase that has ended cleanly.
"""

from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.howl.levels import HEARD, PLAYED, SILENT_DB, WANTED, Levels, decibels, peak

# A performance counts as at least this loud, in dBFS.
QUIETEST_DB = -36.0
# Nothing is known of the performer at first. So for this long, if the room has been quiet, they count as at
# least an ordinary voice. A preset that is silent in the pauses may still howl at its first note, and gets
# less.
_FIRST_SECONDS, _FIRST_DB, _GATED_FIRST_DB = 1.5, -23.0, -29.0
# Under this level for this long, the room is quiet. It also must not have swollen by this much.
_QUIET_DB, _QUIET_SECONDS, _SWOLLEN_DB = -45.0, 0.3, 3.0
# A loud song is forgotten over a few minutes, and after 2 to 3 minutes' rest the next sound is a first one.
_FORGET_DB_A_SECOND, _MOST_SUNG_SECONDS, _REST_SHARE = 0.05, 5.0, 0.02
# The output may pass the performance by this much for this long, and then by this. With the overshoot of a
# quick howl, that aims at under 12 dB always, and under 6 dB after half a second.
_BRIEF_DB, BRIEF_SECONDS, _LASTING_DB = 7.0, 0.2, 3.5
# Once that time is used up, it takes this long to come back.
_LOWERED_SECONDS = 8.0
# No loop returns a steady output this much louder within a hop, nor a growing or lowered output this much.
_SUDDEN_DB, _SUDDEN_IN_A_LOOP_DB, _GROWING_DB = 25.0, 40.0, 10.0
# Under this an output is only the microphone's noise, which is never quite steady.
_NOISE_DB, _LEAST_NOISE_DB = -65.0, -90.0
# What a preset makes of such an onset is trusted for this long, while the input grows by no more than this.
_ONSET_SECONDS, _UNCHANGED_DB = 0.3, 3.0
# A note's peak is about this far over its loudness.
_PEAK_OVER_LOUDNESS_DB = 1.0
# An echo has come back by this long after it was played, and a preset has answered an input by this.
_ECHO_SECONDS, _ANSWER_SECONDS = 0.33, 0.06
# The microphone has not caused an output that it holds this little of, if it is this much quieter too.
_UNHEARD_DB, _QUIETER_DB = -30.0, 10.0
# Nor one that jumps by this much, as at a key, to this far over the input.
_JUMP_DB, _JUMP_OVER_DB = 4.0, 6.0
# A phrase has ended when the output is this far down, and cleanly if the input fell this far in this time.
# A room that nearly rings can do the same, so phrases raise the ceiling by only this much, and then this
# fast.
_ENDED_DB, _CLEAN_FALL_DB, _CLEAN_SECONDS, SMALL_STEP_DB = 10.0, 8.0, 0.16, 2.0
_CREDIT_DB_A_SECOND = 0.1


def make_ceiling() -> Variables:
    return variables(
        known_db=SILENT_DB,  # the performer's loudest
        settled_db=SILENT_DB,  # what that was in the last pause, to go back to after a howl
        floor_db=QUIETEST_DB,
        first_db=SILENT_DB,  # the loudest of the first seconds
        passing_db=SILENT_DB,  # a peak that is let through
        passing_seconds=0.0,  # left
        sung_seconds=0.0,
        over_seconds=0.0,
        lowered_seconds=0.0,
        is_wary=0,  # which the caller keeps up to date
        phrase_db=SILENT_DB,
        credit_db=SMALL_STEP_DB,  # by which phrases may still raise it
        onset_db=SILENT_DB,
        onset_seconds=0.0,  # left
        sudden_db=_LEAST_NOISE_DB + _SUDDEN_DB,  # the input that would be too sudden for an echo
        lately_db=0.0,  # the loudest input of the last half second
    )


@kernel
def performance_db(ceiling: Variables) -> float:
    return max(ceiling.known_db, ceiling.floor_db, ceiling.passing_db)


@kernel
def ceiling_db(ceiling: Variables) -> float:
    is_lowered = ceiling.is_wary or ceiling.lowered_seconds > 0
    return performance_db(ceiling) + (_LASTING_DB if is_lowered else _BRIEF_DB)


@kernel
def trust(ceiling: Variables, level_db: float) -> None:
    ceiling.known_db = max(ceiling.known_db, level_db)


@kernel
def let_pass(ceiling: Variables, level_db: float) -> None:
    """Only its loudness will be kept, or the click of a plug would raise the ceiling for minutes."""
    ceiling.passing_db, ceiling.passing_seconds = max(ceiling.passing_db, level_db), _ONSET_SECONDS


@kernel
def shift(ceiling: Variables, change_db: float) -> None:
    """The performer is so much louder from now on, as the trim has moved."""
    ceiling.known_db += change_db
    ceiling.settled_db += change_db
    ceiling.first_db += change_db


@kernel
def distrust(ceiling: Variables) -> None:
    """Whatever raised the ceiling since the last pause may have been feedback."""
    ceiling.known_db = min(ceiling.known_db, ceiling.settled_db)


@kernel
def expect_voice(ceiling: Variables) -> None:
    """After a soundcheck, which is as good as a quiet room."""
    if ceiling.sung_seconds < _FIRST_SECONDS:
        ceiling.floor_db = _FIRST_DB


@kernel
def lower(ceiling: Variables) -> None:
    ceiling.lowered_seconds, ceiling.over_seconds = _LOWERED_SECONDS, 0.0


@kernel
def is_no_feedback(ceiling: Variables, levels: Levels, present_db: float, is_calm: bool) -> bool:
    """After each step. `is_calm` says that no trial is on, or just over."""
    now = levels.scalars
    if now.step_db - now.duck_db > ceiling.sudden_db:
        earlier_db = ceiling.onset_db if ceiling.onset_seconds > 0 else SILENT_DB
        ceiling.onset_db = max(now.heard_db, now.step_db - _UNCHANGED_DB, earlier_db)
        ceiling.onset_seconds = _ONSET_SECONDS
    if now.heard_db > ceiling.onset_db + _UNCHANGED_DB:
        ceiling.onset_seconds = 0.0
    over_db, grown_db = now.wanted_db + now.duck_db - now.heard_db, now.heard_db - ceiling.lately_db
    is_unheard = present_db - now.duck_db < _UNHEARD_DB and over_db > _QUIETER_DB and grown_db < _UNCHANGED_DB
    has_jumped = now.wanted_db > levels.past[WANTED, -3] + _JUMP_DB and over_db > _JUMP_OVER_DB
    return ceiling.onset_seconds > 0 or is_unheard or (has_jumped and grown_db < 1 and is_calm)


@kernel
def _set_floor(ceiling: Variables, levels: Levels) -> None:
    now = levels.scalars
    share = 1.0 if now.wanted_db > _QUIET_DB + _SWOLLEN_DB else -_REST_SHARE
    ceiling.sung_seconds = min(max(ceiling.sung_seconds + share * now.hop_seconds, 0.0), _MOST_SUNG_SECONDS)
    is_quiet = now.seconds > _QUIET_SECONDS and peak(levels, WANTED, _QUIET_SECONDS, 0.0) < _QUIET_DB
    is_quiet &= now.heard_db < peak(levels, HEARD, _QUIET_SECONDS, _QUIET_SECONDS / 2) + _SWOLLEN_DB
    ceiling.first_db = max(ceiling.first_db, now.wanted_db) if ceiling.sung_seconds > 0 else SILENT_DB
    if ceiling.is_wary:
        ceiling.floor_db = QUIETEST_DB
    elif ceiling.sung_seconds >= _FIRST_SECONDS and ceiling.floor_db > QUIETEST_DB:
        trust(ceiling, min(ceiling.first_db + _PEAK_OVER_LOUDNESS_DB, ceiling.floor_db))
        ceiling.settled_db, ceiling.floor_db = ceiling.known_db, QUIETEST_DB
    elif ceiling.sung_seconds < _FIRST_SECONDS and is_quiet:
        ceiling.floor_db = _FIRST_DB if now.wanted_db > now.heard_db - _UNCHANGED_DB else _GATED_FIRST_DB


@kernel
def _follow_phrase(ceiling: Variables, levels: Levels) -> None:
    now = levels.scalars
    ceiling.phrase_db = max(ceiling.phrase_db, now.wanted_db)
    if now.wanted_db < ceiling.phrase_db - _ENDED_DB:
        if not ceiling.is_wary and peak(levels, HEARD, _CLEAN_SECONDS, 0.0) > now.heard_db + _CLEAN_FALL_DB:
            before_db = max(ceiling.known_db, ceiling.floor_db)
            trust(ceiling, min(ceiling.phrase_db, before_db + ceiling.credit_db))
            ceiling.credit_db -= max(ceiling.known_db - before_db, 0.0)
        ceiling.phrase_db = now.wanted_db
    if now.wanted_db < performance_db(ceiling) - _ENDED_DB:
        ceiling.settled_db = ceiling.known_db


@kernel
def end_hop(ceiling: Variables, levels: Levels, is_calm: bool) -> None:
    seconds, played = levels.scalars.hop_seconds, levels.past[PLAYED]
    ceiling.known_db -= _FORGET_DB_A_SECOND * seconds
    ceiling.credit_db = min(ceiling.credit_db + _CREDIT_DB_A_SECOND * seconds, SMALL_STEP_DB)
    ceiling.onset_seconds -= seconds
    ceiling.passing_seconds -= seconds
    loudness_db = decibels(levels.scalars.loudness) + _PEAK_OVER_LOUDNESS_DB
    trust(ceiling, min(ceiling.passing_db, loudness_db))
    if ceiling.passing_seconds <= 0:
        ceiling.passing_db = SILENT_DB
    ceiling.lowered_seconds -= seconds
    is_over = played[-1] > performance_db(ceiling) + _LASTING_DB + 0.5
    ceiling.over_seconds = max(ceiling.over_seconds + (1 if is_over else -_REST_SHARE) * seconds, 0.0)
    if ceiling.over_seconds > BRIEF_SECONDS:
        lower(ceiling)
    before_db = peak(levels, PLAYED, _ECHO_SECONDS, _ANSWER_SECONDS)
    is_steady = is_calm and played[-2] < max(before_db + _GROWING_DB, _NOISE_DB)
    echo_db = max(peak(levels, PLAYED, _ECHO_SECONDS, seconds), _LEAST_NOISE_DB)
    ceiling.sudden_db = echo_db + (_SUDDEN_DB if is_steady else _SUDDEN_IN_A_LOOP_DB)
    ceiling.lately_db = peak(levels, HEARD, 0.5, _ANSWER_SECONDS)
    _set_floor(ceiling, levels)
    if is_calm:
        _follow_phrase(ceiling, levels)
    else:
        ceiling.phrase_db = SILENT_DB
