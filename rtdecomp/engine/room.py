"""What stands between the graphs and the room: the canceller, the howl guard, and what they do to the output.

They belong to the engine, so they outlast a change of preset. They act on the output only through `DUCK` and
`NOISE` events, which the journal keeps. So a replay needs the cleaned input and the log, and no canceller.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import ABSURD_LEVEL, Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.feedback import canceller, howl, reference
from rtdecomp.dsp.feedback.canceller import CLIPPING, LOCKED, OFF, SOUNDCHECK, Canceller
from rtdecomp.dsp.feedback.howl import HowlGuard
from rtdecomp.dsp.feedback.soundcheck import flat_noise
from rtdecomp.dsp.fft import push
from rtdecomp.engine.events import DUCK
from rtdecomp.engine.node import TICK
from rtdecomp.engine.program import Program, setting

NOISES = _SILENT, _WHITE, _DARK = 0, 1, 2
# Who runs the engine. The guard is for a real microphone, and a replay has no use for either.
OFFLINE, LIVE, REPLAY = range(3)
GUARD_CHOICES = ("off", "live", "on")
_GUARD_LIVE, _GUARD_ON = GUARD_CHOICES.index("live"), GUARD_CHOICES.index("on")

# Of the mid and of the side, so that each loudspeaker plays at -33 dBFS: softer than a voice.
_NOISE_RMS = 10 ** (-36 / 20)
# While it learns under a voice, the noise is darker: stronger where the voice is, and less of a hiss.
_DARK_NOISE_HZ, _DARK_NOISE_GAIN, _HISS_GAIN = 1200, 3.0, 0.6
_RAMP_SECONDS = 0.02
_HOWL_DUCK_DB, _DEEPEST_DUCK_DB = 9.0, 36.0
# The level comes back so slowly that a howl returns as a faint ring, and is caught as one.
_DUCK_HOLD_SECONDS, _RECOVERY_DB_A_SECOND = 10.0, 0.25
# The duck moves in steps, each of which is a line in the log.
_DUCK_STEP_DB = 0.5
_AT_THE_CEILING = 0.98


class Room(NamedTuple):
    canceller: Canceller
    guard: HowlGuard
    noise: Array
    mono: Array  # (TICK,)
    scalars: Variables


def make_room(rate: int) -> Room:
    own = canceller.make_canceller(rate, TICK)
    scalars = variables(
        host=OFFLINE,
        is_guarding=0,
        hop_filled=0,
        hop_clipped=0,
        hop_peak=0.0,
        clipped=0,  # samples so far
        howls=0,
        howl_duck_db=0.0,
        howl_seconds=0.0,
        # What the events should be saying.
        wanted_gain=1.0,
        wanted_noise=0,
        # What they last said.
        gain=1.0,
        gain_step=0.0,
        gain_remaining=0,
        ramp=round(_RAMP_SECONDS * rate),
        noise=0,
        noise_clock=0,
        dark=0.0,
        darkening=1 - math.exp(-2 * math.pi * _DARK_NOISE_HZ / rate),
    )
    noise = flat_noise(2 * len(own.path.peaks) * len(own.heard))
    return Room(own, howl.make_howl_guard(rate, TICK), noise, aligned_zeros(TICK), scalars)


@kernel
def obey(scalars: Variables, event: Any) -> None:
    if event.kind == DUCK:
        present = scalars.gain - scalars.gain_step * scalars.gain_remaining
        scalars.gain, scalars.gain_remaining = event.value, scalars.ramp
        scalars.gain_step = (event.value - present) / scalars.ramp
    else:
        scalars.noise, scalars.noise_clock, scalars.dark = event.number, 0, 0.0


@kernel
def hear(room: Room, program: Program, source: Array, start: int, stop: int) -> None:
    """Clean the input in place, before any graph has it."""
    scalars, own = room.scalars, room.canceller
    if start == 0 and scalars.host != REPLAY:
        guard = setting(program, program.scalars.howl_guard, 0.0)
        has_room = scalars.host == LIVE or own.scalars.stage != OFF
        scalars.is_guarding = guard == _GUARD_ON or (guard == _GUARD_LIVE and has_room)
        volume = setting(program, program.scalars.volume, 1.0)
        own.scalars.forward_gain = volume * setting(program, program.scalars.trim, 1.0)
        if setting(program, program.scalars.speakers, 0.0) == 0:
            own.scalars.stage = OFF
        # The master volume silences the soundcheck too, which then waits for it.
        elif own.scalars.stage == OFF or (own.scalars.stage == SOUNDCHECK and volume == 0):
            canceller.begin_soundcheck(own)
    if not (scalars.is_guarding or own.scalars.stage != OFF):
        return
    for i in range(start, stop):
        is_clipped = max(abs(source[0, i]), abs(source[1, i])) >= CLIPPING
        scalars.hop_clipped += is_clipped
        scalars.clipped += is_clipped
    if own.scalars.stage != OFF:
        canceller.cancel(own, source, start, stop)
    for i in range(start, stop):
        mean = np.float32(0.5) * (source[0, i] + source[1, i])
        room.mono[i] = mean if abs(mean) <= ABSURD_LEVEL else 0


@kernel
def duck_and_add_noise(room: Room, program: Program, result: Array, start: int, stop: int) -> None:
    scalars, noise = room.scalars, room.noise
    if not (scalars.is_guarding or scalars.noise or scalars.gain_remaining or scalars.gain != 1):
        return
    level = _NOISE_RMS * program.scalars.ceiling * setting(program, program.scalars.volume, 1.0)
    for i in range(start, stop):
        scalars.hop_peak = max(scalars.hop_peak, abs(result[0, i]), abs(result[1, i]))
        scalars.gain_remaining = max(scalars.gain_remaining - 1, 0)
        gain, mid, side = scalars.gain - scalars.gain_step * scalars.gain_remaining, 0.0, 0.0
        if scalars.noise:
            mid = level * noise[scalars.noise_clock % len(noise)]
            side = level * noise[(scalars.noise_clock + len(noise) // 2) % len(noise)]
            scalars.noise_clock += 1
            if scalars.noise == _DARK:
                scalars.dark += scalars.darkening * (mid - scalars.dark)
                mid, side = _HISS_GAIN * mid + _DARK_NOISE_GAIN * scalars.dark, _HISS_GAIN * side
        result[0, i], result[1, i] = gain * result[0, i] + mid + side, gain * result[1, i] + mid - side


@kernel
def _guard(room: Room, ceiling: float) -> None:
    scalars, hop = room.scalars, room.guard.scalars.hop
    push(room.guard.sliding, room.mono)
    scalars.hop_filled += TICK
    if scalars.hop_filled < hop:
        return
    seconds = room.guard.scalars.hop_seconds
    scalars.howl_seconds += seconds
    if scalars.howl_seconds > _DUCK_HOLD_SECONDS:
        scalars.howl_duck_db = max(scalars.howl_duck_db - _RECOVERY_DB_A_SECOND * seconds, 0.0)
    is_limited = scalars.hop_peak >= _AT_THE_CEILING * ceiling
    hears_itself = room.canceller.scalars.stage == LOCKED and room.canceller.scalars.round_trip > 0
    if howl.judge(room.guard, is_limited, scalars.hop_clipped / hop, hears_itself):
        if room.canceller.scalars.stage > SOUNDCHECK:
            canceller.lose_lock(room.canceller)
        else:
            scalars.howls += 1
            scalars.howl_duck_db = min(scalars.howl_duck_db + _HOWL_DUCK_DB, _DEEPEST_DUCK_DB)
            scalars.howl_seconds = 0.0
    scalars.hop_filled, scalars.hop_clipped, scalars.hop_peak = 0, 0, 0.0


@kernel
def note_played(room: Room, program: Program, result: Array, start: int, stop: int) -> None:
    """Take in what goes to the loudspeakers. At the end of a tick, decide on the duck and the noise."""
    scalars, own = room.scalars, room.canceller
    stage = own.scalars.stage
    if stage != OFF:
        reference.write(own.reference, result, start, stop)
    if stop < TICK:
        return
    if stage != OFF:
        canceller.end_step(own)
    if scalars.is_guarding and stage != SOUNDCHECK:
        _guard(room, program.scalars.ceiling)
    else:
        howl.forget_tone(room.guard.scalars)
        scalars.howl_duck_db, scalars.hop_clipped, scalars.hop_peak = 0.0, 0, 0.0
    stage = own.scalars.stage
    canceller_db = own.scalars.duck_db if stage != OFF else 0.0
    duck_db = scalars.howl_duck_db + room.guard.scalars.dip_db + canceller_db
    stepped_db = math.ceil(duck_db / _DUCK_STEP_DB) * _DUCK_STEP_DB
    scalars.wanted_gain = 0.0 if stage == SOUNDCHECK else 10 ** (-stepped_db / 20)
    noise = _WHITE if stage == SOUNDCHECK else _DARK
    scalars.wanted_noise = noise if canceller.wants_noise(own) else _SILENT
