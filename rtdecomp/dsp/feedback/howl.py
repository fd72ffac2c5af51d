"""Tells a howl from a note, with no model of the room.

A howl is one tone, with no harmonics and no waver, that grows or has reached the limiter. So is a very good
whistle. To be sure, the guard dips the output slightly: a howl follows the dip, and a performer does not.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.feedback import tones
from rtdecomp.dsp.fft import SlidingSpectrum, analyse, hann, make_sliding_spectrum

# Bins of 23 Hz part the harmonics of a low voice.
_WINDOW_SECONDS = 2048 / 48000
_HOPS_A_WINDOW = 4
# A fainter ring is lost in the room's own noise. A trial waits for more, since its dip shrinks the ring.
_QUIETEST_DB, _TRIAL_DB = -75.0, -50.0
_SILENCE = np.float32(1e-30)
# An input above this level counts as loud for this long after the output has met the limiter.
_LOUD_DB, _LIMITED_SECONDS = -30.0, 0.15
# Tones that beat make the level jump, so for a loud trial it is averaged over about five hops.
_LEVEL_SMOOTHING = 0.2
# A room's mode keeps its frequency to 4 cents, which no singer does. A loud howl hops among close modes.
_MOST_WAVER, _LEAST_WAVER_BINS, _LOUD_WAVER_BINS = 0.0025, 0.1, 2.0
# A tone is suspect once it has grown by more than a held note wanders.
_GROWTH_DB = 4.0
# A compressor can hold a howl level, so a tone is also suspect for a while after any long, unbroken swell.
_SWELL_HOPS, _SWELL_DB_A_HOP, _SWELL_SECONDS = 8, 0.3, 3.0
# The dip is hardly audible, unless the sound is at the limiter already.
_DIP_DB, _LOUD_DIP_DB = 1.0, 3.0
# A trial has three phases this long: before, in and after the dip. They double for a long round trip.
_PHASE_SECONDS, _MOST_TRIALS = 0.15, 3
# A tone that passed its trials is tried again only if it grows by this much.
_RETRIAL_DB = 10.0
# A clipped input cannot follow a dip, so a tone that clips for this long is taken for a howl.
_BLATANT_SECONDS = 0.2
# With this share of its samples at full scale the input counts as clipped, and with this as a square wave.
CLIPPED_SHARE, _SQUARE_SHARE = 0.1, 0.7
_WATCHING, _BEFORE, _DIPPED, _AFTER = range(4)


class HowlGuard(NamedTuple):
    sliding: SlidingSpectrum  # `push` the input into it
    power: Array
    scalars: Variables


def make_howl_guard(rate: int, step: int) -> HowlGuard:
    """`judge` is due every `scalars.hop` samples, a multiple of `step`."""
    window = max(1 << round(math.log2(_WINDOW_SECONDS * rate)), _HOPS_A_WINDOW * step)
    hop = window // _HOPS_A_WINDOW
    scalars = variables(
        hop=hop,
        hop_seconds=hop / rate,
        dip_db=0.0,  # what the output should be turned down by, for the trial
        total_db=0.0,
        mean_db=0.0,
        limited_seconds=0.0,
        rising_hops=0,
        swell_seconds=0.0,
        blatant_seconds=0.0,
        # The tone that is being watched.
        bin=0.0,
        hops=0,
        lowest_db=0.0,
        trials=0,
        follows=0,
        # Its trial.
        phase=_WATCHING,
        phase_seconds=0.0,
        is_loud=0,
        start_db=0.0,
        before_db=0.0,
        dipped_db=0.0,
    )
    return HowlGuard(make_sliding_spectrum(hann(window)), aligned_zeros(window // 2 + 1), scalars)


@kernel
def forget_tone(scalars: Variables) -> None:
    scalars.hops = scalars.trials = scalars.follows = 0
    scalars.phase, scalars.dip_db, scalars.is_loud = _WATCHING, 0.0, 0


@kernel
def _try_tone(scalars: Variables, tone_db: float, is_loud: bool) -> bool:
    """One hop of a trial. True if the tone has followed enough dips to be a howl."""
    scalars.phase_seconds += scalars.hop_seconds
    if scalars.phase != _WATCHING and scalars.phase_seconds < _PHASE_SECONDS * (1 << scalars.trials):
        return False
    if scalars.phase == _WATCHING:
        scalars.is_loud = is_loud
    level_db = scalars.mean_db if scalars.is_loud else tone_db
    change_db, depth_db = level_db - scalars.start_db, _LOUD_DIP_DB if scalars.is_loud else _DIP_DB
    scalars.start_db, scalars.phase_seconds = level_db, 0.0
    if scalars.phase == _WATCHING:
        grown_db = tone_db - scalars.lowest_db
        if scalars.trials == _MOST_TRIALS and grown_db > _RETRIAL_DB:
            scalars.trials = 0
        is_suspect = is_loud or grown_db > _GROWTH_DB or scalars.swell_seconds > 0
        if scalars.trials < _MOST_TRIALS and tone_db > _TRIAL_DB and is_suspect:
            scalars.phase = _BEFORE
    elif scalars.phase == _BEFORE:
        # A tone that is dying away needs no trial.
        scalars.before_db, scalars.phase = change_db, _DIPPED if change_db > -depth_db / 2 else _WATCHING
        scalars.dip_db = depth_db if scalars.phase == _DIPPED else 0.0
    elif scalars.phase == _DIPPED:
        scalars.dipped_db, scalars.phase, scalars.dip_db = change_db, _AFTER, 0.0
    else:
        has_followed = scalars.dipped_db + depth_db / 2 < min(scalars.before_db, change_db)
        # A sound that was simply ending would go on falling.
        has_followed &= change_db > scalars.dipped_db / 2
        scalars.follows = scalars.follows + 1 if has_followed else 0
        scalars.trials += not has_followed
        scalars.phase = _WATCHING
        if scalars.trials == _MOST_TRIALS:
            scalars.lowest_db = tone_db
        # A quiet ring leaves time to rule out chance.
        return scalars.follows >= (1 if scalars.is_loud else 2)
    return False


@kernel
def _measure(guard: HowlGuard) -> float:
    """Fill `power`, follow the level, and return the total power."""
    scalars, power, spectrum = guard.scalars, guard.power, guard.sliding.spectrum
    analyse(guard.sliding)
    real, imag, scale = spectrum[0], spectrum[1], np.float32((2 / len(power)) ** 2)
    for k in range(len(power)):
        power[k] = scale * (real[k] * real[k] + imag[k] * imag[k]) + _SILENCE
    total = tones.power_around(power, 0, len(power))
    total_db = 10 * math.log10(total)
    scalars.rising_hops = scalars.rising_hops + 1 if total_db > scalars.total_db + _SWELL_DB_A_HOP else 0
    scalars.total_db, scalars.swell_seconds = total_db, scalars.swell_seconds - scalars.hop_seconds
    scalars.mean_db += _LEVEL_SMOOTHING * (total_db - scalars.mean_db)
    if scalars.rising_hops >= _SWELL_HOPS:
        scalars.swell_seconds = _SWELL_SECONDS
    return total


@kernel
def judge(guard: HowlGuard, is_limited: bool, clipped_share: float, hears_itself: bool) -> bool:
    """True once for each howl. The last hop may have met the limiter, and have had a share clipped.

    Where the microphone is known to hear the loudspeakers, a tone at the limiter gets no trial.
    """
    scalars, power, total = guard.scalars, guard.power, _measure(guard)
    is_clipped, is_square = clipped_share > CLIPPED_SHARE, clipped_share > _SQUARE_SHARE
    place = tones.strongest(power, tones.LOBE)
    tone_db = 10 * math.log10(tones.power_around(power, round(place), tones.LOBE))
    remaining = scalars.limited_seconds - scalars.hop_seconds
    scalars.limited_seconds = _LIMITED_SECONDS if is_limited else remaining
    is_limited = scalars.limited_seconds > 0 and scalars.total_db > _LOUD_DB

    # A trial that began loud goes on as one, though its own dip takes the sound off the limiter.
    is_loud = is_limited or is_clipped or scalars.is_loud != 0
    is_lone = tone_db > _QUIETEST_DB and tones.is_lone(power, place, total, is_loud, is_square)
    is_several = is_loud and not is_lone and tones.has_stray_tone(power, place, total, is_square)
    is_blatant = (is_lone or is_several) and (is_clipped or (is_limited and hears_itself))
    scalars.blatant_seconds = max(
        scalars.blatant_seconds + (1 if is_blatant else -1) * scalars.hop_seconds, 0.0
    )
    waver = _LOUD_WAVER_BINS if is_loud else max(_MOST_WAVER * place, _LEAST_WAVER_BINS)
    if is_several:
        scalars.bin = place
    elif not is_lone or abs(place - scalars.bin) > waver:
        forget_tone(scalars)
    scalars.hops += 1
    is_howl = scalars.blatant_seconds > _BLATANT_SECONDS
    if scalars.hops <= _HOPS_A_WINDOW:  # Any onset seems to grow, until it fills the window.
        scalars.bin, scalars.lowest_db = place, tone_db
    else:
        scalars.lowest_db = min(scalars.lowest_db, tone_db)
        is_howl |= _try_tone(scalars, tone_db, is_limited or is_clipped)
    if is_howl:
        forget_tone(scalars)
        # If one duck is not enough, what is left of the howl is suspect too.
        scalars.blatant_seconds, scalars.swell_seconds = 0.0, _SWELL_SECONDS
    return is_howl
