"""Closes the microphone for a moment, once it seems to hear nothing but the loudspeakers.

An echo need not be a loop, for keys or a recording may be playing. Only a loop dies when the microphone is
closed. That is also the cure for a synth that holds its own note on.
"""

from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.howl.levels import Levels

PENDING, INTERRUPTED, PERFORMER, NO_LOOP, LOOP = range(5)
# A loop's output falls by this much within this time. A loud one needs less proof, for a resonator falls
# slowly.
_DEAD_DB, _LOUD_DEAD_DB, _DYING_SECONDS = 10.0, 2.0, 0.35
# The verdict need not wait if the input has fallen by this much too. A performer may still be in it.
_QUIETER_DB = 5.0
# The microphone opens at once for an input this far over the echo, whose tail falls at least this fast.
_RETURNED_DB, _TAIL_DB_A_SECOND = 6.0, 40.0
# An input that is still within this of where it was, this long after an echo would have fallen, is a
# performer.
_STAYED_DB, _STAYED_SECONDS = 3.0, 0.1
# A synth's release may take this long.
_LONGEST_SECONDS = 3.0


def make_closure() -> Variables:
    return variables(
        is_closed=0,
        seconds=0.0,
        lag=0.0,
        is_loud=0,
        path_db=0.0,
        heard_db=0.0,  # when it closed
        wanted_db=0.0,
        echo_db=0.0,  # the most that an echo would be by now
        is_dead=0,
    )


@kernel
def close(closure: Variables, levels: Levels, path_db: float, lag: float, is_loud: bool) -> None:
    closure.is_closed, closure.seconds, closure.is_dead = 1, 0.0, 0
    closure.path_db, closure.lag, closure.is_loud = path_db, lag, is_loud
    closure.heard_db = closure.echo_db = levels.scalars.heard_db
    closure.wanted_db = levels.scalars.wanted_db


@kernel
def end_hop(closure: Variables, levels: Levels, ceiling_db: float) -> int:
    """Returns the verdict, once there is one, and opens the microphone."""
    now = levels.scalars
    closure.seconds += now.hop_seconds
    waited, fall_db = closure.seconds - closure.lag, closure.heard_db - now.heard_db
    has_fallen = now.wanted_db < closure.wanted_db - (_LOUD_DEAD_DB if closure.is_loud else _DEAD_DB)
    closure.is_dead |= has_fallen and waited > 0 and (waited > _DYING_SECONDS or fall_db > _QUIETER_DB)
    tail_db = closure.echo_db - (_TAIL_DB_A_SECOND * now.hop_seconds if waited > 0 else 0.0)
    closure.echo_db = max(min(now.wanted_db, ceiling_db) + closure.path_db, tail_db)
    is_back = now.heard_db > closure.echo_db + _RETURNED_DB
    if closure.is_dead:
        # A synth has to fall silent, or its last echo would start it again.
        verdict = LOOP if closure.is_loud or is_back or waited > _LONGEST_SECONDS else PENDING
    elif is_back:
        verdict = PERFORMER if fall_db < _STAYED_DB and waited > _STAYED_SECONDS else INTERRUPTED
    else:
        verdict = NO_LOOP if waited > _DYING_SECONDS else PENDING
    closure.is_closed = verdict == PENDING
    return verdict
