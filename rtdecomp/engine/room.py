"""What stands between the graphs and the room: the canceller and the howl guard.

They belong to the engine, so they outlast a change of preset. They clean the input before any graph has it,
and tell the `room_output` what to do.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import ABSURD_LEVEL, Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.feedback import canceller, reference
from rtdecomp.dsp.feedback.canceller import CLIPPING, OFF, SOUNDCHECK, Canceller
from rtdecomp.dsp.fft import push
from rtdecomp.dsp.howl import ceiling, guard
from rtdecomp.dsp.howl.guard import HowlGuard
from rtdecomp.dsp.vectors import energy
from rtdecomp.engine import room_output
from rtdecomp.engine.node import TICK
from rtdecomp.engine.program import Program, setting
from rtdecomp.engine.room_output import DARK, QUICK, SILENT, SMOOTH, WHITE, RoomOutput

# Who runs the engine. The guard is for a real microphone, and a replay has no use for either.
OFFLINE, LIVE, REPLAY = range(3)
GUARD_CHOICES = ("off", "live", "on")
_GUARD_LIVE, _GUARD_ON = GUARD_CHOICES.index("live"), GUARD_CHOICES.index("on")

# A howl is ducked by its loop gain and this much more.
_HOWL_MARGIN_DB, _DEEPEST_DUCK_DB = 5.0, 48.0
# The level comes back so slowly that a howl returns as a faint ring, and is caught as one.
_DUCK_HOLD_SECONDS, _RECOVERY_DB_A_SECOND = 10.0, 0.25
# The duck and the noise's level move in steps, each of which is a line in the log.
_DUCK_STEP_DB, _NOISE_STEP_DB = 0.5, 3.0
# Under a song the noise is turned down by as much as the song is under this level. After a noisy soundcheck
# it first goes on at its full level for this long.
_FULL_NOISE_DB, _FULL_NOISE_SECONDS = -28.0, 1.0
_CLOSING_SECONDS = 0.005
# With no soundcheck, the round trip is taken for the device's own and ten metres of air, and at least this.
_AIR_SECONDS, _LEAST_ROUND_TRIP_SECONDS, _LONGEST_ROUND_TRIP_SECONDS = 0.03, 0.05, 0.3
# A lower trim mutes the microphone, and says nothing of how loud the performer will be.
_LOWEST_TRIM = 0.25
# The output takes a moment to follow the master volume down, so the guard reckons with one that falls no
# faster than this, and no lower.
_VOLUME_FALL_DB_A_SECOND, _LOWEST_VOLUME = 100.0, 0.001
# A preset's own gain shows while its output is this well correlated with the input, and this like it. The
# most is kept, since a compressor has more in the pauses, and is forgotten at this rate.
_STRAIGHT_CORRELATION, _STRAIGHT_LIKENESS, _GAIN_SMOOTHING, _GAIN_FALL_DB_A_SECOND = 0.7, 0.8, 0.05, 0.5


class Room(NamedTuple):
    canceller: Canceller
    guard: HowlGuard
    output: RoomOutput
    mono: Array  # (TICK,)
    scalars: Variables


def make_room(rate: int) -> Room:
    own = canceller.make_canceller(rate, TICK)
    scalars = variables(
        host=OFFLINE,
        is_guarding=0,
        tick_seconds=TICK / rate,
        device_seconds=0.0,  # its latency in and out, which a live host sets
        trim=1.0,
        volume=_LOWEST_VOLUME,
        volume_fall=10 ** (-_VOLUME_FALL_DB_A_SECOND / 20 * TICK / rate),
        clipped=0,  # samples so far
        tick_clipped=0,
        tick_wanted=0.0,  # the graphs' energy in this tick
        microphone=1.0,  # its gain, which the guard can close
        closing=1 / (_CLOSING_SECONDS * rate),
        present_gain_db=0.0,
        preset_gain_db=0.0,
        howls=0,
        howl_duck_db=0.0,
        howl_seconds=0.0,
    )
    output = room_output.make_room_output(rate, 2 * len(own.path.peaks) * len(own.heard))
    return Room(own, guard.make_howl_guard(rate, TICK), output, aligned_zeros(TICK), scalars)


@kernel
def _take_settings(room: Room, program: Program) -> None:
    scalars, own = room.scalars, room.canceller
    choice, volume = (
        setting(program, program.scalars.howl_guard, 0.0),
        setting(program, program.scalars.volume, 1.0),
    )
    if setting(program, program.scalars.speakers, 0.0) == 0:
        own.scalars.stage = OFF
    # The master volume silences the soundcheck too, which then waits for it.
    elif own.scalars.stage == OFF or (own.scalars.stage == SOUNDCHECK and volume == 0):
        canceller.begin_soundcheck(own)
    has_room = scalars.host == LIVE or own.scalars.stage != OFF
    scalars.is_guarding = choice == _GUARD_ON or (choice == _GUARD_LIVE and has_room)
    before, scalars.trim = scalars.trim, setting(program, program.scalars.trim, 1.0)
    if scalars.trim != before:
        ceiling.shift(
            room.guard.ceiling, 20 * math.log10(max(scalars.trim, _LOWEST_TRIM) / max(before, _LOWEST_TRIM))
        )
    scalars.volume = max(scalars.volume * scalars.volume_fall, _LOWEST_VOLUME)
    if own.scalars.stage != OFF:
        own.margin.scalars.forward_gain = volume * scalars.trim * 10 ** (scalars.preset_gain_db / 20)


@kernel
def hear(room: Room, program: Program, source: Array, start: int, stop: int) -> None:
    """Clean the input in place, before any graph has it."""
    scalars, own = room.scalars, room.canceller
    if start == 0 and scalars.host != REPLAY:
        _take_settings(room, program)
    if not (scalars.is_guarding or own.scalars.stage != OFF):
        return
    for i in range(start, stop):
        is_clipped = max(abs(source[0, i]), abs(source[1, i])) >= CLIPPING
        scalars.tick_clipped += is_clipped
        scalars.clipped += is_clipped
    if own.scalars.stage != OFF:
        canceller.cancel(own, source, start, stop)
    for i in range(start, stop):
        mean = np.float32(0.5) * (source[0, i] + source[1, i])
        room.mono[i] = scalars.trim * mean if abs(mean) <= ABSURD_LEVEL else 0
    is_closed = room.guard.closure.is_closed
    for i in range(start, stop if is_closed or scalars.microphone < 1 else 0):
        scalars.microphone = min(
            max(scalars.microphone + (-1 if is_closed else 1) * scalars.closing, 0.0), 1.0
        )
        source[0, i] *= scalars.microphone
        source[1, i] *= scalars.microphone


@kernel
def play(room: Room, program: Program, result: Array, start: int, stop: int) -> None:
    """Duck what the graphs have played, and add any noise, in place."""
    for i in range(start, stop if room.scalars.is_guarding else 0):
        room.scalars.tick_wanted += result[0, i] ** 2 + result[1, i] ** 2
    volume = setting(program, program.scalars.volume, 1.0)
    room.scalars.volume = max(room.scalars.volume, volume)
    room_output.duck_and_add_noise(room.output, program.scalars.ceiling * volume, result, start, stop)


@kernel
def _follow_preset_gain(room: Room) -> None:
    scalars, alike, output = room.scalars, room.guard.likeness.scalars, room.output.scalars
    fall_db = _GAIN_FALL_DB_A_SECOND * room.guard.levels.scalars.hop_seconds
    scalars.preset_gain_db = max(scalars.preset_gain_db - fall_db, 0.0)
    is_straight = alike.correlation > _STRAIGHT_CORRELATION and alike.to_output > _STRAIGHT_LIKENESS
    if is_straight and output.gain > 0 and not output.gain_remaining:
        gain_db = -alike.present_db - 20 * math.log10(output.gain)
        scalars.present_gain_db += _GAIN_SMOOTHING * (gain_db - scalars.present_gain_db)
        scalars.preset_gain_db = max(scalars.preset_gain_db, scalars.present_gain_db)


@kernel
def _guard(room: Room, result: Array, duck_db: float) -> None:
    scalars, watch, own = room.scalars, room.guard, room.canceller.scalars
    push(watch.likeness.heard, room.mono)
    heard, share = energy(room.mono) / TICK, 1 / (2 * TICK * scalars.volume**2)
    for i in range(TICK):
        room.mono[i] = np.float32(0.5 / scalars.volume) * (result[0, i] + result[1, i])
    push(watch.likeness.played, room.mono)
    measured = own.round_trip * scalars.tick_seconds / TICK if own.stage != OFF else 0.0
    guessed = max(scalars.device_seconds + _AIR_SECONDS, _LEAST_ROUND_TRIP_SECONDS)
    watch.scalars.round_trip = min(measured if measured > 0 else guessed, _LONGEST_ROUND_TRIP_SECONDS)
    watch.scalars.is_only_echo, watch.levels.scalars.duck_db = own.stage != OFF and own.is_only_echo, duck_db
    wanted, played = (
        share * scalars.tick_wanted * 10 ** (-duck_db / 10),
        share * (energy(result[0]) + energy(result[1])),
    )
    scalars.howl_seconds += scalars.tick_seconds
    if guard.judge(watch, heard, wanted, played, scalars.tick_clipped / TICK):
        depth_db = max(watch.trial.loop_db, 0.0) + _HOWL_MARGIN_DB
        scalars.howls, scalars.howl_seconds = scalars.howls + 1, 0.0
        scalars.howl_duck_db = min(scalars.howl_duck_db + depth_db, _DEEPEST_DUCK_DB)
        if own.stage != OFF:
            canceller.learn_again(room.canceller)
    elif scalars.howl_seconds > _DUCK_HOLD_SECONDS:
        scalars.howl_duck_db = max(scalars.howl_duck_db - _RECOVERY_DB_A_SECOND * scalars.tick_seconds, 0.0)
    if watch.levels.scalars.filled >= 1:
        _follow_preset_gain(room)


@kernel
def _want_noise(room: Room) -> None:
    output, own = room.output.scalars, room.canceller.scalars
    noise = WHITE if own.stage == SOUNDCHECK else DARK
    output.wanted_noise = noise if canceller.wants_noise(room.canceller) else SILENT
    is_full = own.stage == SOUNDCHECK or not room.scalars.is_guarding
    is_full |= (
        own.stage == canceller.LEARNING
        and own.is_unproven
        and own.blocks * own.block_seconds < _FULL_NOISE_SECONDS
    )
    if output.wanted_noise != SILENT:
        steps = math.floor((ceiling.performance_db(room.guard.ceiling) - _FULL_NOISE_DB) / _NOISE_STEP_DB)
        output.wanted_level = 1.0 if is_full or steps >= 0 else 10 ** (steps * _NOISE_STEP_DB / 20)


@kernel
def note_played(room: Room, result: Array, start: int, stop: int) -> None:
    """Take in what goes to the loudspeakers. At the end of a tick, decide on the duck and the noise."""
    scalars, own, output = room.scalars, room.canceller, room.output.scalars
    if own.scalars.stage != OFF:
        reference.write(own.reference, result, start, stop)
    if stop < TICK:
        return
    if own.scalars.stage != OFF:
        canceller.end_step(own)
    stage = own.scalars.stage
    canceller_db = own.margin.scalars.duck_db if stage != OFF else 0.0
    if scalars.is_guarding and stage != SOUNDCHECK:
        _guard(room, result, scalars.howl_duck_db + canceller_db)
    else:
        guard.stand_down(room.guard)
        scalars.howl_duck_db = scalars.preset_gain_db = 0.0
    if stage == SOUNDCHECK:
        ceiling.expect_voice(room.guard.ceiling)
    scalars.tick_clipped, scalars.tick_wanted = 0, 0.0
    dip_db = room.guard.scalars.dip_db
    steps = math.ceil((scalars.howl_duck_db + canceller_db + dip_db) / _DUCK_STEP_DB)
    output.wanted_gain = 0.0 if stage == SOUNDCHECK else 10 ** (-steps * _DUCK_STEP_DB / 20)
    output.wanted_ramp = QUICK if dip_db > 0 and output.wanted_gain < output.gain else SMOOTH
    _want_noise(room)
