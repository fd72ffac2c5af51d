"""Takes the loudspeakers' sound out of the microphone's.

It begins with a soundcheck, and then follows the room. It subtracts only what comes true, works out from the
rest how near the loop is to ringing, and turns down what would. If little comes true, it searches for the
echo that it knew. Failing that it learns the room again, with a little noise under the music.
"""

import math
from typing import NamedTuple

from rtdecomp.base.arrays import ABSURD_LEVEL, Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.feedback import (
    band_trust,
    echo_path,
    margin,
    path_survey,
    reference,
    search,
    soundcheck,
    tracking,
    treble_cut,
)
from rtdecomp.dsp.feedback.band_trust import BandTrust
from rtdecomp.dsp.feedback.echo_path import EchoPath
from rtdecomp.dsp.feedback.margin import Margin
from rtdecomp.dsp.feedback.reference import Reference
from rtdecomp.dsp.feedback.search import WINDOW_BLOCKS, Search
from rtdecomp.dsp.feedback.soundcheck import Soundcheck
from rtdecomp.dsp.feedback.tracking import Tracking
from rtdecomp.dsp.fft import push
from rtdecomp.dsp.vectors import copy, energy

STAGES = ("off", "soundcheck", "locked", "searching", "learning")
OFF, SOUNDCHECK, LOCKED, SEARCHING, LEARNING = range(len(STAGES))
CLIPPING = 0.99

# The first mismatch is a movement. The second is a sudden change, which cannot wait for the bands' test.
_MOVED_MISMATCH, _SUDDEN_MISMATCH = 0.2, 0.4
# The last echoes of the canceller's own noise are mostly error, so the fit is not judged until they are gone.
_SETTLING_SECONDS = 0.3
# A microphone with this share of the expected echo's power has been muted. One with this share besides the
# echo hears no performer.
_MUTED, _ONLY_ECHO = 0.01, 0.02
# Under this trust the echo is lost.
_LOST_TRUST = 0.7
# The search has found it at this likeness, if it is further away than the tracking can follow.
_FOUND_LIKENESS, _FOLLOWED_SAMPLES = 0.12, 12
# From this shift on it was a dropout, of which another may follow at once. A sway would keep the noise going.
_DROPOUT_SAMPLES = 60
# The room is learnt again once it has cost this much level or treble for this long, unless it still moves and
# is followed.
_COSTLY_DUCK_DB, _COSTLY_TREBLE_DB, _COSTLY_SECONDS = 3.0, 6.0, 2.2
# Learning is over with this much margin, or after this long. Noise that has not helped is not played again
# for this long.
_LEARNT_MARGIN_DB, _LONGEST_LEARNING_SECONDS, _SPARED_SECONDS = 8.0, 3.0, 20.0
# That wait grows each time, up to this many times.
_MOST_SPARED = 3
# The direct sound is at least this share of the strongest arrival, and anything that matters at least this.
_DIRECT_SHARE, _EARLIEST_SHARE = 0.5, 0.05
# The trust, the margin and the round trip are worked out this seldom, to save time.
_SURVEY_BLOCKS = 4


class Canceller(NamedTuple):
    reference: Reference
    path: EchoPath
    soundcheck: Soundcheck
    tracking: Tracking
    bands: BandTrust
    search: Search
    margin: Margin
    heard: Array  # (block,)
    error: Array  # (block,): that less the whole expected echo
    scalars: Variables


def make_canceller(rate: int, step: int) -> Canceller:
    """The sound comes `step` samples at a time, or in parts of that."""
    path = echo_path.make_echo_path(rate, step)
    block = len(path.echo)
    bands = band_trust.make_band_trust(block)
    scalars = variables(
        stage=OFF,
        step=step,
        filled=0,
        blocks=0,  # in this stage
        block_seconds=block / rate,
        clipped=0,  # samples in this block
        is_muted=0,
        is_only_echo=0,
        is_sudden=0,
        is_unproven=0,  # the soundcheck was too noisy to show that the full level is safe
        costly_seconds=0.0,
        # The time until the fit is judged, until the next search, and until the next learning.
        settling_seconds=0.0,
        searched_seconds=0.0,
        learnt_seconds=0.0,
        in_vain=0,  # learnings in a row that ran out of time
        losses=0,  # how often the room had to be learnt again
        round_trip=0.0,  # samples, or 0 if there is no echo
    )
    return Canceller(
        reference.make_reference(step),
        path,
        soundcheck.make_soundcheck(path),
        tracking.make_tracking(rate, block),
        bands,
        search.make_search(rate, block),
        margin.make_margin(rate, block, step, bands),
        aligned_zeros(block),
        aligned_zeros(block),
        scalars,
    )


@kernel
def _enter(scalars: Variables, stage: int) -> None:
    scalars.stage, scalars.blocks = stage, 0


@kernel
def _start_afresh(canceller: Canceller) -> None:
    band_trust.forget(canceller.bands)
    tracking.rest(canceller.tracking)


@kernel
def begin_soundcheck(canceller: Canceller) -> None:
    scalars = canceller.scalars
    _enter(scalars, SOUNDCHECK)
    _start_afresh(canceller)
    scalars.filled = scalars.is_muted = scalars.is_only_echo = scalars.is_sudden = scalars.in_vain = 0
    scalars.round_trip = scalars.searched_seconds = canceller.margin.scalars.duck_db = 0.0
    canceller.path.echo[:] = 0
    echo_path.adapt_from(canceller.path, -1.0)
    reference.rewind(canceller.reference)
    treble_cut.clear(canceller.margin.treble)
    soundcheck.begin(canceller.soundcheck, canceller.path)


@kernel
def wants_noise(canceller: Canceller) -> bool:
    if canceller.scalars.stage == SOUNDCHECK:
        return soundcheck.is_sounding(canceller.soundcheck, canceller.path)
    return canceller.scalars.stage > LOCKED


@kernel
def learn_again(canceller: Canceller) -> None:
    """Unless that was tried in vain a moment ago."""
    scalars = canceller.scalars
    if scalars.learnt_seconds <= 0 and scalars.stage != LEARNING:
        margin.doubt_path(canceller.margin, canceller.path)
        _start_afresh(canceller)
        _enter(scalars, LEARNING)
        scalars.losses, scalars.is_unproven = scalars.losses + 1, 0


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
    """Look once the noise has come round and filled a window."""
    scalars, found = canceller.scalars, canceller.search.scalars
    if (scalars.blocks - WINDOW_BLOCKS) * len(canceller.heard) < scalars.round_trip:
        return
    # A voice resembles its own echo, a round trip early.
    search.find_echo(canceller.search, int(scalars.round_trip) - scalars.step)
    is_found = found.likeness > _FOUND_LIKENESS and abs(found.shift) > _FOLLOWED_SAMPLES
    if is_found:
        _shift(canceller, found.shift + found.fraction)
        _start_afresh(canceller)
        scalars.settling_seconds = _SETTLING_SECONDS
    is_dropout = is_found and abs(found.shift) >= _DROPOUT_SAMPLES
    scalars.searched_seconds = 2 * _SETTLING_SECONDS if is_dropout else _SPARED_SECONDS
    _enter(scalars, LOCKED)


@kernel
def _choose_stage(canceller: Canceller, seconds: float) -> None:
    scalars, kept, trust = canceller.scalars, canceller.margin.scalars, band_trust.middle(canceller.bands)
    is_ducked, is_still = kept.needed_db > _COSTLY_DUCK_DB, canceller.tracking.scalars.moving_seconds <= 0
    is_dull = canceller.margin.treble.scalars.deepest_db > _COSTLY_TREBLE_DB
    is_costly = (is_ducked or is_dull) and (is_still or trust < _LOST_TRUST)
    scalars.costly_seconds = (
        scalars.costly_seconds + seconds if is_costly and scalars.stage != LEARNING else 0.0
    )
    if scalars.stage == LEARNING:
        is_late = scalars.blocks * scalars.block_seconds > _LONGEST_LEARNING_SECONDS
        if is_late or kept.bare_db > _LEARNT_MARGIN_DB:
            _enter(scalars, LOCKED)
            scalars.in_vain = scalars.in_vain + 1 if is_late else 0
            scalars.learnt_seconds = _SPARED_SECONDS * min(scalars.in_vain, _MOST_SPARED)
            scalars.settling_seconds = _SETTLING_SECONDS
    elif scalars.stage == LOCKED:
        if (trust < _LOST_TRUST or scalars.is_sudden) and kept.duck_db > 0 and scalars.searched_seconds <= 0:
            _enter(scalars, SEARCHING)
        elif scalars.costly_seconds > _COSTLY_SECONDS:
            learn_again(canceller)


@kernel
def _survey(canceller: Canceller, seconds: float) -> None:
    scalars, path, bands, kept = canceller.scalars, canceller.path, canceller.bands, canceller.margin
    lag = path_survey.first_arrival(path, _DIRECT_SHARE)
    scalars.round_trip = canceller.reference.scalars.delay + lag if lag >= 0 else 0.0
    is_learning = scalars.stage == LEARNING
    # A new room's echo may come at any lag.
    is_new = is_learning and not scalars.is_unproven
    echo_path.adapt_from(path, -1.0 if is_new else path_survey.first_arrival(path, _EARLIEST_SHARE))
    gain = band_trust.common_gain(bands, seconds)
    if gain != 1:
        echo_path.scale(path, gain)
        band_trust.forget(bands)
    path_survey.find_power(path, kept.power)
    if is_learning or gain != 1:
        copy(kept.power, kept.measured)
    path.scalars.is_trusted = band_trust.judge(bands, path.trust)
    is_still = path.scalars.is_trusted and canceller.tracking.scalars.moving_seconds <= 0
    path.scalars.wander = echo_path.STILL_WANDER if is_still else echo_path.MOVED_WANDER
    if is_still:
        margin.accept_power(kept, seconds)
    margin.keep(kept, path, bands, canceller.tracking.scalars.sway, seconds)
    _choose_stage(canceller, seconds)


@kernel
def _follow(canceller: Canceller) -> None:
    scalars, path, fit, bands = canceller.scalars, canceller.path, canceller.tracking, canceller.bands
    block, expected = len(canceller.heard), energy(path.echo)
    scalars.blocks += 1
    scalars.settling_seconds -= scalars.block_seconds
    scalars.searched_seconds -= scalars.block_seconds
    scalars.learnt_seconds -= scalars.block_seconds
    scalars.is_muted = energy(canceller.heard) < _MUTED * expected
    scalars.is_only_echo = energy(canceller.error) < _ONLY_ECHO * expected
    push(canceller.search.heard, canceller.heard)
    push(canceller.search.echo, path.echo)
    before = fit.scalars.mismatch
    tracking.compare(fit, canceller.error, path.echo, path.held)
    if scalars.stage == SEARCHING:
        _search(canceller)
    if scalars.clipped or scalars.is_muted:
        fit.scalars.mismatch = before
        return
    if scalars.stage != SEARCHING:
        echo_path.adapt(path)
    if scalars.settling_seconds > 0 or scalars.stage == LEARNING:
        fit.scalars.mismatch = 0.0
    else:
        band_trust.add_block(bands, fit.error.spectrum, fit.echo.spectrum, fit.weights)
        has_moved = band_trust.is_late(bands) or fit.scalars.mismatch < -_MOVED_MISMATCH
        tracking.follow(fit, canceller.reference, has_moved, band_trust.middle(bands) > _LOST_TRUST, block)
    if scalars.round_trip > canceller.reference.scalars.delay + block:
        _shift(canceller, 0.0)
    was_sudden, scalars.is_sudden = scalars.is_sudden, abs(fit.scalars.mismatch) > _SUDDEN_MISMATCH
    if scalars.is_sudden and not was_sudden and path.scalars.is_trusted:
        margin.duck_at_once(canceller.margin)


@kernel
def cancel(canceller: Canceller, stereo: Array, start: int, stop: int) -> None:
    """Replace part of a step of the input by its mean less the echo. The soundcheck is not passed on."""
    scalars, path = canceller.scalars, canceller.path
    if start == 0:
        reference.read(canceller.reference, path.frames, len(path.echo) + scalars.filled, scalars.step, 0)
        if scalars.stage != SOUNDCHECK:
            echo_path.add_head(path, scalars.filled, scalars.step)
        treble_cut.begin_step(canceller.margin.treble)
    for i in range(start, stop):
        heard, echo = 0.5 * (stereo[0, i] + stereo[1, i]), path.echo[scalars.filled + i]
        cleaned = heard if scalars.is_muted else heard - echo
        if not abs(heard) < CLIPPING:
            scalars.clipped += 1
            # No converter gives more than full scale. The true sound was at least this loud, so an echo
            # that is louder still may be all of it.
            heard = min(max(heard, -1.0), 1.0) if abs(heard) <= ABSURD_LEVEL else 0.0
            cleaned = min(max(heard - echo, -1.0), 1.0) if heard * (heard - echo) > 0 else 0.0
        canceller.heard[scalars.filled + i], canceller.error[scalars.filled + i] = heard, cleaned
        if not (path.scalars.is_trusted or scalars.is_muted) and abs(heard) < CLIPPING:
            cleaned = heard - path.trusted[scalars.filled + i]
        stereo[0, i] = 0.0 if scalars.stage == SOUNDCHECK else cleaned
    treble_cut.apply(canceller.margin.treble, stereo[0], start, stop)
    copy(stereo[0, start:stop], stereo[1, start:])


@kernel
def end_step(canceller: Canceller) -> None:
    """After each whole step, once its output has been written to the reference."""
    scalars, path = canceller.scalars, canceller.path
    scalars.filled += scalars.step
    if scalars.filled < len(path.echo):
        return
    echo_path.take_block(path, canceller.error, scalars.stage != SOUNDCHECK)
    if scalars.stage != SOUNDCHECK:
        _follow(canceller)
    elif soundcheck.listen(
        canceller.soundcheck, path, canceller.reference, canceller.search, canceller.heard
    ):
        _enter(scalars, LEARNING)
        scalars.is_unproven = 1
        _survey(canceller, 0.0)
        scalars.is_unproven = scalars.stage == LEARNING
    if scalars.stage != SOUNDCHECK:
        if scalars.blocks % _SURVEY_BLOCKS == 0:
            _survey(canceller, _SURVEY_BLOCKS * scalars.block_seconds)
        echo_path.predict(path)
    scalars.filled = scalars.clipped = 0
