"""Finds out whether the input is an echo, by whether it follows the output.

The output is lowered, and then raised again. An echo rises with it, whatever its spectrum, and a performer
does not. A loud sound is held to two fixed levels, since it may be growing fast. A quiet one only dips a
little.
"""

import math

from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.howl.levels import HEARD, PLAYED, SILENT_DB, WANTED, Levels, level, peak

IDLE, LOWERED, RAISED = range(3)
PENDING, UNCLEAR, LIKELY_PERFORMER, PERFORMER, ECHO, CLIPPED = range(6)
# With this share of its samples at full scale, the input has lost over a decibel, and cannot follow.
_CLIPPED_SHARE = 0.4
# When the output is raised, a performer's peaks grow by less than the first figure, and an echo's by 6 dB or
# more. A sound far over the ceiling may grow by this share of its excess besides, of which this much counts.
_GROWN_DB, _OVER_SHARE, _MOST_OVER_DB = 3.0, 0.15, 20.0
# A room's mode follows slowly: it sags while the output is low, and then recovers. So a performer is likely
# only if the input sagged by less than the first figure, or by less than the second with no such valley.
_KEPT_DB, _SAGGED_DB, _VALLEY_DB = 1.5, 4.0, 3.0
# Whatever its peaks, an input that is this much lower just before the output is raised has followed it.
_FOLLOWED_DB = 5.0
# A level that has changed by less than this has stayed the same.
_SAME_DB = 1.0
# The turn is how far the input falls late in the lowered phase, plus how far it rises late in the raised one.
# With the first a smooth sound is an echo. With the second any sound is at best a likely performer.
_SMOOTH_TURN_DB, _TURN_DB = 1.2, 3.0
# A dip takes an echo's level under a straight line. These shares of its depth acquit, and convict.
_PERFORMER_SAG, _ECHO_SAG = 0.3, 0.5
# A crescendo that has passed may go on by as much again, up to this, before its next trial.
_SWELL_DB = 4.0
# A preset follows by at least this share of the dip, even through a compressor, unless it plays at a fixed
# level.
_SENSITIVE_SHARE = 0.2


def make_trial() -> Variables:
    return variables(
        phase=IDLE,
        seconds=0.0,  # into the phase
        length=0.0,  # of a phase
        lag=0.0,  # after which an echo has begun to follow
        is_loud=0,
        is_smooth=0,  # it was one steady sound before
        depth_db=0.0,
        top_db=0.0,  # the level that a loud sound is raised to
        start_db=0.0,
        clipped=0.0,
        # The findings.
        level_db=0.0,  # what the preset played, and a performer has shown to be theirs
        path_db=0.0,  # the input over the output
        loop_db=0.0,  # the preset's level over the output, which is an echo's loop gain
        is_sensitive=0,  # the preset followed too
    )


@kernel
def begin(trial: Variables, levels: Levels, depth_db: float, is_loud: bool) -> None:
    """Set `length`, `lag`, `is_smooth` and `top_db` first."""
    trial.phase, trial.seconds, trial.clipped = LOWERED, 0.0, 0.0
    trial.start_db, trial.depth_db, trial.is_loud = levels.scalars.wanted_db, depth_db, is_loud


@kernel
def dip_db(trial: Variables, wanted_db: float, ceiling_db: float) -> float:
    """How far the output has to be turned down, with or without a trial."""
    lowered_db = trial.depth_db if trial.phase == LOWERED else 0.0
    if trial.is_loud and trial.phase != IDLE:
        return wanted_db - trial.top_db + lowered_db
    return max(wanted_db - ceiling_db, lowered_db)


@kernel
def _valley_db(levels: Levels, length: float) -> float:
    """How far the input fell and rose again, around the time when the output was raised."""
    deepest, ago, hop = 0.0, length / 2, levels.scalars.hop_seconds
    while ago < 1.5 * length:
        sides_db = min(peak(levels, HEARD, 2 * length, ago), peak(levels, HEARD, ago, 0.0))
        deepest, ago = max(deepest, sides_db - level(levels, HEARD, ago - hop)), ago + hop
    return deepest


@kernel
def _loud_verdict(trial: Variables, levels: Levels, followed_db: float) -> int:
    """Peaks are compared, since the gaps between a performer's notes and an echo's beats say nothing."""
    length, settled = trial.length, trial.length - trial.lag
    raised = settled + 2 * levels.scalars.hop_seconds
    low_db, kept_db = (
        peak(levels, HEARD, length + settled, length),
        peak(levels, WANTED, length + settled, length),
    )
    grown_db, valley_db = peak(levels, HEARD, raised, 0.0) - low_db, _valley_db(levels, length)
    sagged_db, over_db = peak(levels, HEARD, 2 * length, 2 * length) - low_db, kept_db - trial.top_db
    turn_db = level(levels, HEARD, 0.0) - level(levels, HEARD, length / 2)
    turn_db -= level(levels, HEARD, length) - level(levels, HEARD, 1.5 * length)
    lowered_db = level(levels, PLAYED, length)
    loop_db = level(levels, WANTED, length) - lowered_db
    trial.loop_db = max(trial.loop_db, loop_db)
    if trial.is_smooth and turn_db > _SMOOTH_TURN_DB:
        return ECHO
    has_kept = sagged_db < _KEPT_DB or (sagged_db < _SAGGED_DB and valley_db < _VALLEY_DB + over_db / 2)
    if (
        has_kept
        and not (valley_db > _FOLLOWED_DB and followed_db > _FOLLOWED_DB)
        and over_db > -_SAGGED_DB
        and grown_db < _GROWN_DB + _OVER_SHARE * min(max(over_db, 0), _MOST_OVER_DB)
    ):
        trial.level_db = min(kept_db, peak(levels, WANTED, raised, 0.0) + _GROWN_DB)
        is_level = sagged_db < _KEPT_DB and -_GROWN_DB < grown_db < _GROWN_DB - _SAME_DB
        # A late fall may be the echo of the dip, from further away than was thought.
        is_level &= followed_db > -_SAGGED_DB
        return PERFORMER if is_level and valley_db < _VALLEY_DB and turn_db < _TURN_DB else LIKELY_PERFORMER
    has_followed = followed_db > max((level(levels, PLAYED, 0.0) - lowered_db) / 2, _GROWN_DB)
    has_followed &= grown_db > _GROWN_DB
    has_followed |= (
        valley_db > _VALLEY_DB and followed_db > -_SAME_DB and over_db < 0 and sagged_db > _KEPT_DB
    )
    # A loop with any gain keeps up with the lowered output.
    return ECHO if has_followed and loop_db > -_SAME_DB else UNCLEAR


@kernel
def _quiet_verdict(trial: Variables, levels: Levels) -> int:
    """A crescendo is a straight line in decibels, and the dip bends that of a howl."""
    whole, hop = 2 * trial.length + trial.lag, levels.scalars.hop_seconds
    first_db, last_db = level(levels, HEARD, whole), level(levels, HEARD, 0.0)
    sag_db, stray_db, low_db, ago = -math.inf, 0.0, last_db, 0.0
    while ago < whole:
        heard_db = level(levels, HEARD, ago)
        under_db = last_db + (first_db - last_db) * ago / whole - heard_db
        if trial.length <= ago <= trial.length + trial.lag + hop and under_db > sag_db:
            sag_db, low_db = under_db, heard_db
        stray_db, ago = max(stray_db, abs(under_db)), ago + hop
    if sag_db > _ECHO_SAG * trial.depth_db:
        return ECHO if last_db > low_db - _SAME_DB / 2 else UNCLEAR
    if sag_db > _PERFORMER_SAG * trial.depth_db or last_db < first_db - trial.depth_db:
        return UNCLEAR
    # Beats can hide a dip, so only a straight line raises the ceiling.
    is_straight = stray_db < _PERFORMER_SAG * trial.depth_db
    trial.level_db = (
        trial.level_db + min(max(last_db - first_db, 0.0), _SWELL_DB) if is_straight else SILENT_DB
    )
    return PERFORMER


@kernel
def _verdict(trial: Variables, levels: Levels) -> int:
    length, played_db = trial.length, level(levels, PLAYED, 0.0)
    low_db, high_db = level(levels, HEARD, length), level(levels, HEARD, 0.0)
    trial.level_db = level(levels, WANTED, 0.0)
    trial.path_db, trial.loop_db = high_db - played_db, trial.level_db - played_db
    swing_db = max(trial.start_db, trial.level_db) - level(
        levels, WANTED, length + (0.0 if trial.is_loud else trial.lag / 2)
    )
    trial.is_sensitive = swing_db > _SENSITIVE_SHARE * trial.depth_db
    if trial.clipped > _CLIPPED_SHARE:
        return CLIPPED
    return _loud_verdict(trial, levels, high_db - low_db) if trial.is_loud else _quiet_verdict(trial, levels)


@kernel
def end_hop(trial: Variables, levels: Levels) -> int:
    """Returns the verdict, once there is one."""
    trial.seconds += levels.scalars.hop_seconds
    if trial.seconds > trial.length / 2:
        trial.clipped = max(trial.clipped, levels.scalars.clipped)
    # A quiet sound's line needs an end that the dip no longer reaches.
    if trial.seconds < trial.length + (trial.lag if trial.phase == RAISED and not trial.is_loud else 0.0):
        return PENDING
    trial.phase, trial.seconds = RAISED if trial.phase == LOWERED else IDLE, 0.0
    return PENDING if trial.phase == RAISED else _verdict(trial, levels)
