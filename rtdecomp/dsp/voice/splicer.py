"""Changes the pitch by reading the input faster or slower, and keeps time by repeating or skipping periods.

The read head's delay stays within half a period of the latency. When it would leave, a second head, a period
away, is faded in. Everything in the waveform moves together, breath included. With no pitch, the head goes
back to the latency, where the input passes untouched.
"""

import math

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel
from rtdecomp.dsp.history import BANDS, REACH, past, read
from rtdecomp.dsp.voice.analysis import Voice
from rtdecomp.dsp.voice.correlation import SHORTEST_WINDOW_SECONDS, nearest_peak

# A fade lasts about one cycle of the output, and at least while the head moves this share of a period.
# Longer fades blur the breath and the jitter, as two heads then sound most of the time.
_LEAST_TRAVEL_PERIODS = 0.25
_LONGEST_FADE_SECONDS = 0.02  # for the tiny shifts of pitch correction
_RETURN_SECONDS = 0.005  # too short to be heard as a dip, should the two heads cancel
# A jump may differ from the period by this share, which covers a voice's jitter from cycle to cycle.
_JITTER = 0.05


_SPLICER = np.dtype(
    [(name, "i8") for name in ("is_shifting", "band", "next_band")]
    + [(name, "f8") for name in ("ratio", "delay", "next_delay", "fade", "fade_step")]
)


def make_splicers(count: int, voice: Voice) -> Array:
    """`fade_step` is 0 unless the next head is being faded in."""
    splicers = np.zeros(count, _SPLICER)
    splicers["ratio"], splicers["delay"] = 1, voice.scalars.latency
    return splicers


@kernel
def _best_jump(samples: Array, period: float, age: float, rate: float) -> float:
    """The lag near `period` that best matches what the newer head reads, `age` samples ago, in mid-fade."""
    width, steps = int(max(period, SHORTEST_WINDOW_SECONDS * rate)), int(_JITTER * period)
    end = max(len(samples) - max(int(age - width / 2), 0), width + round(period) + steps + 2)
    jump = nearest_peak(samples, end, width, round(period), steps)[0]
    return jump if jump else period


@kernel
def splice(splicer: Variables, voice: Voice, out: Array) -> None:
    """The next tick, at `splicer.ratio` times the pitch."""
    samples, period, scalars = past(voice.history), voice.period.scalars.samples, voice.scalars
    ratio = splicer.ratio
    slip = 1 - ratio  # what the delay gains with each sample
    travel = period * max(abs(slip) / max(ratio, 1.0), _LEAST_TRAVEL_PERIODS)
    step = max(abs(slip) / travel, 1 / (_LONGEST_FADE_SECONDS * scalars.rate))
    # A low voice needs more delay than the look-ahead gives, and is then a little later.
    home = float(scalars.latency)
    centre = max(home, scalars.nearest + (period + travel) / 2)
    limit = (period - abs(slip) / step) / 2  # from the centre; the middle of a fade falls at half a period
    # Reading faster would fold the top of the spectrum over.
    band = min(max(round(2 * math.log2(ratio)), 0), BANDS - 1)
    nearest, farthest = float(scalars.nearest), float(len(samples) - REACH)
    delay, next_delay, fade, fade_step = splicer.delay, splicer.next_delay, splicer.fade, splicer.fade_step
    for i in range(len(out)):
        if not fade_step:
            if slip and (delay - centre) * math.copysign(1, slip) > limit:
                newer = delay - period if slip > 0 else delay
                jump = _best_jump(samples, period, newer - i - ratio / step / 2, scalars.rate)
                next_delay, splicer.next_band, fade_step = delay - math.copysign(jump, slip), band, step
            elif not splicer.is_shifting and (delay != home or splicer.band):
                next_delay, splicer.next_band, fade_step = home, 0, 1 / (_RETURN_SECONDS * scalars.rate)
        delay = min(max(delay + slip, nearest), farthest)
        sample = read(samples, len(samples) + i - delay, voice.interpolator, splicer.band)
        if fade_step:
            next_delay = min(max(next_delay + slip, nearest), farthest)
            other = read(samples, len(samples) + i - next_delay, voice.interpolator, splicer.next_band)
            sample += (other - sample) * fade * fade * (3 - 2 * fade)  # smoothstep
            fade += max(fade_step, step)
            if fade >= 1:
                delay, splicer.band, fade, fade_step = next_delay, splicer.next_band, 0.0, 0.0
        out[i] = sample
    splicer.delay, splicer.next_delay, splicer.fade, splicer.fade_step = delay, next_delay, fade, fade_step
