"""Takes the loudspeakers' sound out of the microphone's.

It begins with a soundcheck, and then follows the room. When it finds itself wrong, it asks for the output to
be turned down and for a little noise. It first searches for the echo that it knew, and failing that learns
the room again, while the music goes on.
"""

import math
from typing import NamedTuple

from rtdecomp.base.arrays import ABSURD_LEVEL, Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.feedback import echo_path, path_survey, reference, search, soundcheck, tracking
from rtdecomp.dsp.feedback.echo_path import EchoPath, Wander
from rtdecomp.dsp.feedback.howl import CLIPPED_SHARE
from rtdecomp.dsp.feedback.reference import Reference
from rtdecomp.dsp.feedback.search import WINDOW_BLOCKS, Search
from rtdecomp.dsp.feedback.soundcheck import Soundcheck
from rtdecomp.dsp.feedback.tracking import Tracking
from rtdecomp.dsp.fft import push
from rtdecomp.dsp.vectors import energy

STAGES = ("off", "soundcheck", "locked", "searching", "learning")
OFF, SOUNDCHECK, LOCKED, SEARCHING, LEARNING = range(len(STAGES))
CLIPPING = 0.99
# An input that stays clipped for this long is a howl.
_CLIPPED_SECONDS = 0.2

# The share of its power by which a still path is expected to change in a second, and the most that this adds
# up to while there is nothing to learn from. More would eat held notes.
_WANDER_A_SECOND, _MOST_DOUBT = 0.002, 0.005
# A lasting mismatch beyond a held note's means that the path is moving, and that about three times that share
# of its power is wrong. The variances then rise to match, within a third of a second.
_STILL_MISMATCH, _DOUBT_A_MISMATCH, _DOUBT_RISE_SECONDS = 0.04, 3.0, 0.33
# Doubt that nothing bears out dies away with this time constant, or held notes would go on using it.
_DOUBT_FALL_SECONDS = 4.0
# A singer who moves reaches about half of this.
_LOST_MISMATCH = 0.4
# The last echoes of the canceller's own noise are mostly error, so the fit is not judged until they are gone.
_SETTLING_SECONDS = 0.4
# A microphone with this little of the expected echo's power has been muted.
_MUTED = 0.01
# A wrong path is a feedback loop too, beside the room's. The duck goes this far under the old loop
# gain, and deeper each time that it is not enough.
_DUCK_UNDER_LOOP_DB, _LEAST_DUCK_DB, _DEEPER_DB, _DEEPEST_DUCK_DB = 12.0, 12.0, 9.0, 48.0
_RECOVERY_DB_A_SECOND = 18.0
# The duck leaves this much margin, and learning is over once there is this much without it.
_SAFE_MARGIN_DB, _LEARNT_MARGIN_DB = 3.0, 8.0
_LONGEST_LEARNING_SECONDS = 10.0
# Losing the lock again this soon, as a distorting loudspeaker makes it do, costs level for a while.
_RELAPSE_SECONDS, _RELAPSE_DB, _RELAPSE_RECOVERY_DB_A_SECOND = 5.0, 3.0, 0.25
# With this likeness the search has found the old echo, and with this the room is wholly as it was.
_FOUND_LIKENESS, _SAME_LIKENESS = 0.2, 0.85
# A gain this near 1 differs only by the error of measuring it.
_SAME_GAIN = 0.05
# The mismatch before a loss raises the variances. If the room proves the same, they keep only this share.
_CLEARED_DOUBT = 0.1
# The direct sound is at least this share of the strongest arrival, and anything that matters at least this.
_DIRECT_SHARE, _EARLIEST_SHARE = 0.5, 0.05
_WIDEST_MARGIN_DB = 40.0
# The margin and the round trip are worked out this seldom, to save time.
_SURVEY_BLOCKS = 8


class Canceller(NamedTuple):
    reference: Reference
    path: EchoPath
    soundcheck: Soundcheck
    tracking: Tracking
    search: Search
    heard: Array  # (block,)
    cleaned: Array  # (block,)
    scalars: Variables


def make_canceller(rate: int, step: int) -> Canceller:
    """The sound comes `step` samples at a time, or in parts of that."""
    path = echo_path.make_echo_path(rate, step)
    block = len(path.echo)
    scalars = variables(
        stage=OFF,
        forward_gain=1.0,  # of the trim and the master volume, which the caller keeps up to date
        step=step,
        filled=0,
        blocks=0,  # in this stage
        block_seconds=block / rate,
        clipped=0,  # samples in this block
        clipped_seconds=0.0,
        is_muted=0,
        losses=0,
        is_relapse=0,
        relapse_db=0.0,
        duck_db=0.0,
        round_trip=0.0,  # samples, or 0 if there is no echo
        margin_db=0.0,  # by how much a preset of unit gain could be turned up, with no duck
    )
    return Canceller(
        reference.make_reference(step),
        path,
        soundcheck.make_soundcheck(path),
        tracking.make_tracking(rate, block),
        search.make_search(rate, block),
        aligned_zeros(block),
        aligned_zeros(block),
        scalars,
    )


@kernel
def begin_soundcheck(canceller: Canceller) -> None:
    scalars = canceller.scalars
    scalars.stage, scalars.filled, scalars.is_muted, scalars.is_relapse = SOUNDCHECK, 0, 0, 0
    scalars.duck_db = scalars.relapse_db = scalars.round_trip = 0.0
    canceller.path.echo[:] = 0
    reference.rewind(canceller.reference)
    soundcheck.begin(canceller.soundcheck, canceller.path)


@kernel
def wants_noise(canceller: Canceller) -> bool:
    if canceller.scalars.stage == SOUNDCHECK:
        return soundcheck.is_sounding(canceller.soundcheck, canceller.path)
    return canceller.scalars.stage > LOCKED


@kernel
def lose_lock(canceller: Canceller) -> None:
    scalars = canceller.scalars
    is_soon = scalars.duck_db > 0 or scalars.blocks * scalars.block_seconds < _RELAPSE_SECONDS
    scalars.is_relapse = scalars.losses > 0 and is_soon
    scalars.relapse_db = min(scalars.relapse_db + _RELAPSE_DB * scalars.is_relapse, _LEAST_DUCK_DB)
    loop_db = 10 * math.log10(path_survey.peak_power(canceller.path) * scalars.forward_gain**2 + 1e-20)
    duck_db = max(loop_db + _DUCK_UNDER_LOOP_DB, _LEAST_DUCK_DB, scalars.duck_db + _DEEPER_DB)
    scalars.duck_db = min(duck_db, _DEEPEST_DUCK_DB)
    scalars.stage, scalars.blocks, scalars.clipped_seconds = SEARCHING, 0, 0.0
    scalars.losses += 1


@kernel
def _shift(canceller: Canceller, samples: float) -> None:
    """Expect the echo later. The reference can come only so early, and then the path itself has to move."""
    line, block = canceller.reference.scalars, len(canceller.heard)
    line.delay += samples
    blocks = math.ceil((line.shortest + 1 - line.delay) / block)
    for _ in range(blocks):
        line.delay += block
        echo_path.drop_first_partition(canceller.path)
    if blocks > 0:
        reference.read(canceller.reference, canceller.path.frames, 0, block, block)


@kernel
def _search(canceller: Canceller) -> None:
    """Look once the noise has filled a window. After a shift, let the old sound pass and look again."""
    scalars, found = canceller.scalars, canceller.search.scalars
    if scalars.blocks != WINDOW_BLOCKS and scalars.blocks != 3 * WINDOW_BLOCKS:
        return
    search.find_echo(canceller.search)
    is_found = found.likeness > _FOUND_LIKENESS
    if is_found and found.shift != 0:
        _shift(canceller, found.shift)
    is_same = found.likeness > _SAME_LIKENESS and found.shift == 0 and not scalars.is_relapse
    if is_same or scalars.blocks > WINDOW_BLOCKS or not is_found:
        if not is_same:
            path_survey.doubt_everything(canceller.path)
            echo_path.scale(canceller.path, found.likeness * min(max(found.gain, 0.0), 1.0), 1.0)
        else:
            gain = found.gain if abs(found.gain - 1) > _SAME_GAIN else 1.0
            echo_path.scale(canceller.path, gain, _CLEARED_DOUBT)
        scalars.stage, scalars.blocks = LOCKED if is_same else LEARNING, 0


@kernel
def _survey(canceller: Canceller) -> None:
    scalars, path = canceller.scalars, canceller.path
    lag = path_survey.first_arrival(path, _DIRECT_SHARE)
    scalars.round_trip = canceller.reference.scalars.delay + lag if lag >= 0 else 0.0
    echo_path.adapt_from(
        path, path_survey.first_arrival(path, _EARLIEST_SHARE) if scalars.stage == LOCKED else -1
    )
    left = path_survey.peak_residue(path) * scalars.forward_gain**2
    scalars.margin_db = min(-10 * math.log10(left + 1e-20), _WIDEST_MARGIN_DB)


@kernel
def _adapt(canceller: Canceller) -> None:
    scalars, seconds = canceller.scalars, canceller.scalars.block_seconds
    moving = _DOUBT_A_MISMATCH * max(abs(canceller.tracking.scalars.slow_mismatch) - _STILL_MISMATCH, 0.0)
    kept = 1 - seconds / _DOUBT_FALL_SECONDS if scalars.stage == LOCKED else 1.0
    still = Wander(_WANDER_A_SECOND * seconds, _MOST_DOUBT)
    echo_path.adapt(canceller.path, still, Wander(moving * seconds / _DOUBT_RISE_SECONDS, moving), kept)
    if scalars.stage == LOCKED:
        tracking.follow_drift(canceller.tracking, canceller.reference, len(canceller.heard))


@kernel
def _follow(canceller: Canceller) -> None:
    scalars, path, block = canceller.scalars, canceller.path, len(canceller.heard)
    scalars.blocks += 1
    scalars.is_muted = energy(canceller.heard) < _MUTED * energy(path.echo)
    is_overloaded = scalars.clipped > CLIPPED_SHARE * block and scalars.round_trip > 0
    scalars.clipped_seconds = scalars.clipped_seconds + scalars.block_seconds if is_overloaded else 0.0
    fit = canceller.tracking
    before = fit.scalars.mismatch, fit.scalars.slow_mismatch
    tracking.compare(fit, canceller.cleaned, path.echo, path.voice, path.held)
    if scalars.stage != LOCKED or scalars.blocks * scalars.block_seconds < _SETTLING_SECONDS:
        fit.scalars.mismatch = fit.scalars.slow_mismatch = 0.0
    if scalars.stage == SEARCHING:
        push(canceller.search.heard, canceller.heard)
        push(canceller.search.echo, path.echo)
        _search(canceller)
    elif scalars.clipped or scalars.is_muted:
        fit.scalars.mismatch, fit.scalars.slow_mismatch = before
    else:
        _adapt(canceller)
    if scalars.round_trip > canceller.reference.scalars.delay + block:
        _shift(canceller, 0.0)
    is_wrong = abs(canceller.tracking.scalars.mismatch) > _LOST_MISMATCH
    if is_wrong or scalars.clipped_seconds > _CLIPPED_SECONDS:
        lose_lock(canceller)


@kernel
def _recover(scalars: Variables) -> None:
    """Lift the duck as far as the margin allows."""
    scalars.relapse_db = max(scalars.relapse_db - _RELAPSE_RECOVERY_DB_A_SECOND * scalars.block_seconds, 0.0)
    needed_db = max(_SAFE_MARGIN_DB - scalars.margin_db, scalars.relapse_db)
    lifted_db = scalars.duck_db - _RECOVERY_DB_A_SECOND * scalars.block_seconds
    scalars.duck_db = min(scalars.duck_db, max(lifted_db, needed_db))
    is_late = scalars.blocks * scalars.block_seconds > _LONGEST_LEARNING_SECONDS
    if scalars.stage == LEARNING and (is_late or scalars.margin_db > _LEARNT_MARGIN_DB):
        scalars.stage, scalars.blocks = LOCKED, 0


@kernel
def cancel(canceller: Canceller, stereo: Array, start: int, stop: int) -> None:
    """Replace part of a step of the input by its mean less the echo. The soundcheck is not passed on."""
    scalars, path = canceller.scalars, canceller.path
    if start == 0:
        reference.read(canceller.reference, path.frames, len(path.echo) + scalars.filled, scalars.step, 0)
        if scalars.stage != SOUNDCHECK:
            echo_path.add_head(path, scalars.filled, scalars.step)
    for i in range(start, stop):
        heard, echo = 0.5 * (stereo[0, i] + stereo[1, i]), path.echo[scalars.filled + i]
        cleaned = heard if scalars.is_muted else heard - echo
        if not abs(heard) < CLIPPING:
            scalars.clipped += 1
            # No converter gives more than full scale. The true sound was at least this loud, so an echo
            # that is louder still may be all of it.
            heard = min(max(heard, -1.0), 1.0) if abs(heard) <= ABSURD_LEVEL else 0.0
            cleaned = min(max(heard - echo, -1.0), 1.0) if heard * (heard - echo) > 0 else 0.0
        canceller.heard[scalars.filled + i], canceller.cleaned[scalars.filled + i] = heard, cleaned
        stereo[0, i] = stereo[1, i] = 0.0 if scalars.stage == SOUNDCHECK else cleaned


@kernel
def end_step(canceller: Canceller) -> None:
    """After each whole step, once its output has been written to the reference."""
    scalars, path = canceller.scalars, canceller.path
    scalars.filled += scalars.step
    if scalars.filled < len(path.echo):
        return
    echo_path.take_block(path, canceller.cleaned, scalars.stage != SOUNDCHECK)
    if scalars.stage != SOUNDCHECK:
        _follow(canceller)
    elif soundcheck.listen(canceller.soundcheck, path, canceller.reference, canceller.heard):
        scalars.stage, scalars.blocks = LOCKED, 0
    if scalars.stage != SOUNDCHECK:
        if scalars.stage != SEARCHING:
            if scalars.blocks % _SURVEY_BLOCKS == 0:
                _survey(canceller)
            _recover(scalars)
        echo_path.predict(path)
    scalars.filled = scalars.clipped = 0
