"""Notices a sound under the ceiling that may be feedback: one that goes on unchanged, or swells smoothly."""

from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.howl.levels import HEARD, SILENT_DB, WANTED, Levels, peak

# Under this level, in dBFS, a ring does no harm.
AUDIBLE_DB = -55.0
# A sound has ended when it has fallen by this much, or when the input is less like the output than this.
_ENDED_DB, _LEAST_LIKE_OUTPUT = 8.0, 0.2
# It is unchanged while it is this like itself, and swells only as one sound if it is this like itself this
# long.
_UNCHANGED, _SAME_SOUND, _SWELL_SECONDS = 0.8, 0.85, 0.3
# It gets a trial after this long, times the guard's patience. Time in which it changes counts back, twofold.
_HELD_SECONDS, _CHANGING_SPEED = 1.2, -2.0
# Singers hold notes too, but their level wanders: it bends by more than this over two spans of this length.
_ROUGH_DB, _BEND_SECONDS, _ROUGH_SPEED = 0.8, 0.064, 0.4
_ROUGHNESS_SMOOTHING, _MOST_BEND_DB = 0.06, 4.0
# Time passes this much faster for a sound that is suspect already.
_SUSPECT_SPEED = 4.0
# A smooth sound gets a trial when it is about to pass the performance by this much, counting this much growth
# at the most.
_PASSED_DB, _MOST_GROWN_DB = 1.5, 4.0
# The first dip is hardly audible. It doubles while trials stay unclear.
_LEAST_DIP_DB, DEEPEST_DIP_DB, _SWELL_DIP_DB = 1.5, 6.0, 2.0


def make_sustain() -> Variables:
    return variables(held_seconds=0.0, same_seconds=0.0, peak_db=SILENT_DB, roughness_db=0.0, dip_db=0.0)


@kernel
def _bend_db(levels: Levels) -> float:
    middle_db = peak(levels, HEARD, _BEND_SECONDS, _BEND_SECONDS)
    return levels.scalars.heard_db - 2 * middle_db + peak(levels, HEARD, 2 * _BEND_SECONDS, 2 * _BEND_SECONDS)


@kernel
def end_hop(sustain: Variables, levels: Levels, likeness: Variables, is_suspect: bool) -> None:
    """Between trials."""
    now = levels.scalars
    bend_db = min(abs(_bend_db(levels)), _MOST_BEND_DB)
    sustain.roughness_db += _ROUGHNESS_SMOOTHING * (bend_db - sustain.roughness_db)
    sustain.peak_db = max(sustain.peak_db, now.wanted_db)
    sustain.same_seconds = sustain.same_seconds + now.hop_seconds if likeness.to_itself > _SAME_SOUND else 0.0
    speed = _ROUGH_SPEED if sustain.roughness_db > _ROUGH_DB else 1.0
    speed = _SUSPECT_SPEED if is_suspect or sustain.dip_db > 0 else speed
    speed = speed if likeness.to_itself > _UNCHANGED else _CHANGING_SPEED
    sustain.held_seconds = max(sustain.held_seconds + speed * now.hop_seconds, 0.0)
    if (
        now.wanted_db < max(sustain.peak_db - _ENDED_DB, AUDIBLE_DB)
        or likeness.to_output < _LEAST_LIKE_OUTPUT
    ):
        sustain.held_seconds, sustain.peak_db, sustain.dip_db = 0.0, now.wanted_db, 0.0


@kernel
def is_smooth(sustain: Variables) -> bool:
    return sustain.same_seconds > _SWELL_SECONDS and sustain.roughness_db < _ROUGH_DB


@kernel
def take_dip_db(sustain: Variables, levels: Levels, performance_db: float, patience: float) -> float:
    """The depth of the trial that is due, or 0."""
    now_db = levels.scalars.wanted_db
    grown_db = now_db - peak(levels, WANTED, _SWELL_SECONDS, _SWELL_SECONDS)
    # The trial of a crescendo has to be over before that meets the ceiling.
    if is_smooth(sustain) and now_db + min(max(grown_db, 0.0), _MOST_GROWN_DB) > performance_db + _PASSED_DB:
        sustain.held_seconds = 0.0
        return _SWELL_DIP_DB
    if sustain.held_seconds > patience * _HELD_SECONDS:
        sustain.held_seconds, sustain.dip_db = (
            0.0,
            min(max(2 * sustain.dip_db, _LEAST_DIP_DB), DEEPEST_DIP_DB),
        )
        return sustain.dip_db
    return 0.0
