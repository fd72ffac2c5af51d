"""What the canceller and the howl guard do to the output: they turn it down, and add noise.

They do so only through `DUCK` and `NOISE` events, which the journal keeps. So a replay needs the cleaned
input and the log, and neither of them.
"""

import math
from typing import Any, NamedTuple

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.feedback.soundcheck import flat_noise
from rtdecomp.engine.events import DUCK, NOISE

NOISES = SILENT, WHITE, DARK = 0, 1, 2
# A `DUCK` event's number. The "quick" one stops a howl. With "none", a take starts at the gain that it finds.
RAMPS = ("smooth", "quick", "none")
SMOOTH, QUICK, AT_ONCE = range(len(RAMPS))
_RAMP_SECONDS = (0.02, 0.004)
# Of the mid and of the side, so that each loudspeaker plays at -33 dBFS: softer than a voice.
_NOISE_RMS = 10 ** (-36 / 20)
# While it learns under a voice, the noise is darker: stronger where the voice is, and less of a hiss.
_DARK_NOISE_HZ, _DARK_NOISE_GAIN, _HISS_GAIN = 1200, 3.0, 0.6


class RoomOutput(NamedTuple):
    noise: Array
    scalars: Variables


def make_room_output(rate: int, noise_period: int) -> RoomOutput:
    scalars = variables(
        # What the events should be saying.
        wanted_gain=1.0,
        wanted_ramp=SMOOTH,
        wanted_noise=SILENT,
        wanted_level=1.0,
        # A take may begin at the next tick, and has to be told the gain and the noise that it finds.
        owes_gain=0,
        owes_noise=0,
        # What they last said.
        gain=1.0,
        gain_step=0.0,
        gain_remaining=0,
        noise=SILENT,
        level=1.0,
        noise_clock=0,
        dark=0.0,
        smooth_ramp=round(_RAMP_SECONDS[SMOOTH] * rate),
        quick_ramp=round(_RAMP_SECONDS[QUICK] * rate),
        darkening=1 - math.exp(-2 * math.pi * _DARK_NOISE_HZ / rate),
    )
    return RoomOutput(flat_noise(noise_period), scalars)


@kernel
def next_event(scalars: Variables, event: Any, is_tick: bool) -> bool:
    """Fill in an event that has to be obeyed, or return False if there is none."""
    owes_gain, owes_noise = is_tick and scalars.owes_gain, is_tick and scalars.owes_noise
    is_other_level = scalars.noise != SILENT and scalars.wanted_level != scalars.level
    if owes_gain and (scalars.gain != 1 or scalars.gain_remaining):
        present = scalars.gain - scalars.gain_step * scalars.gain_remaining
        event.kind, event.number, event.value, scalars.owes_gain = DUCK, AT_ONCE, present, 0
    elif scalars.wanted_gain != scalars.gain:
        event.kind, event.number, event.value = DUCK, scalars.wanted_ramp, scalars.wanted_gain
        scalars.owes_gain &= not is_tick
    elif scalars.wanted_noise != scalars.noise or is_other_level or (owes_noise and scalars.noise != SILENT):
        # The soundcheck needs its noise unbroken.
        clock = scalars.noise_clock if scalars.wanted_noise == scalars.noise else 0
        event.kind, event.number, event.value = (
            NOISE,
            scalars.wanted_noise + len(NOISES) * clock,
            scalars.wanted_level,
        )
        scalars.owes_noise &= not is_tick
    else:
        if is_tick:
            scalars.owes_gain = scalars.owes_noise = 0
        return False
    return True


@kernel
def obey(scalars: Variables, event: Any) -> None:
    if event.kind == NOISE:
        scalars.noise_clock, scalars.noise = divmod(event.number, len(NOISES))
        scalars.level, scalars.dark = event.value, 0.0
        return
    present = scalars.gain - scalars.gain_step * scalars.gain_remaining
    frames = scalars.smooth_ramp if event.number == SMOOTH else scalars.quick_ramp * (event.number == QUICK)
    scalars.gain, scalars.gain_remaining = event.value, frames
    scalars.gain_step = (event.value - present) / max(frames, 1)


@kernel
def duck_and_add_noise(output: RoomOutput, volume: float, result: Array, start: int, stop: int) -> None:
    scalars, noise = output.scalars, output.noise
    level = _NOISE_RMS * scalars.level * volume
    for i in range(start, stop if scalars.noise or scalars.gain_remaining or scalars.gain != 1 else 0):
        scalars.gain_remaining = max(scalars.gain_remaining - 1, 0)
        gain, mid, side = scalars.gain - scalars.gain_step * scalars.gain_remaining, 0.0, 0.0
        if scalars.noise:
            mid = level * noise[scalars.noise_clock % len(noise)]
            side = level * noise[(scalars.noise_clock + len(noise) // 2) % len(noise)]
            scalars.noise_clock += 1
            if scalars.noise == DARK:
                scalars.dark += scalars.darkening * (mid - scalars.dark)
                mid, side = _HISS_GAIN * mid + _DARK_NOISE_GAIN * scalars.dark, _HISS_GAIN * side
        result[0, i], result[1, i] = gain * result[0, i] + mid + side, gain * result[1, i] + mid - side
