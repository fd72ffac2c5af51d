"""What every voice effect knows about its input: the recent samples, their period and their harmonics."""

import math
from typing import NamedTuple

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.history import REACH, History, append, make_history, make_interpolator, past
from rtdecomp.dsp.music import hz_to_key
from rtdecomp.dsp.vectors import copy
from rtdecomp.dsp.voice.harmonics import WINDOW_PERIODS, Harmonics, make_harmonics, measure
from rtdecomp.dsp.voice.period import LOWEST_PITCH_HZ, Period, follow_period, make_period, take_samples

# Shorter than most voices' period, so that every splice has a fresh one, and a note is caught at its start.
_HOP_SECONDS = 0.0027
# A vowel changes more slowly, and costs more to measure.
_FORMANT_SECONDS = 0.008
# A pitch that moves by this share, two semitones, within a hop has leapt, and its formants cannot wait.
LEAP = 0.12
# The period may be refined to a little below the lowest pitch.
_LONGEST_PERIOD_SECONDS = 1.25 / LOWEST_PITCH_HZ


class Voice(NamedTuple):
    history: History
    interpolator: Array
    period: Period
    harmonics: Harmonics
    scalars: Variables


def make_voice(rate: int, tick: int, lookahead_ms: float) -> Voice:
    """`scalars.latency` is the look-ahead in samples, and `scalars.hop` a whole number of ticks."""
    hop = tick * max(1, round(_HOP_SECONDS * rate / tick))
    # A whole tick is played ahead, from the samples that came before it.
    nearest = tick + REACH + 1
    latency = max(int(lookahead_ms * rate / 1000), nearest)
    longest = math.ceil(_LONGEST_PERIOD_SECONDS * rate)
    length = WINDOW_PERIODS * longest + latency + hop
    return Voice(
        make_history(length),
        make_interpolator(),
        make_period(rate, tick, hop, latency, length),
        make_harmonics(rate, longest),
        variables(
            rate=float(rate),
            hop=hop,
            formant_hop=hop * max(1, round(_FORMANT_SECONDS * rate / hop)),
            latency=latency,
            nearest=nearest,
            longest=longest,
            elapsed=0,
            formants_due=0,
        ),
    )


@kernel
def hear(voice: Voice, tick: Array) -> bool:
    """Take in a whole tick. True when it ends a hop."""
    append(voice.history, tick)
    take_samples(voice.period, tick)
    voice.scalars.elapsed = (voice.scalars.elapsed + len(tick)) % voice.scalars.hop
    return voice.scalars.elapsed == 0


@kernel
def analyse(voice: Voice, frequency: float, gate: bool, every_hop: bool) -> None:
    """At the end of a hop, given a tracker's pitch and gate, which may be somewhat early or late.

    The harmonics are measured when `scalars.formants_due` comes to 0, or else if wanted `every_hop`.
    """
    scalars, period = voice.scalars, voice.period.scalars
    scalars.formants_due = (scalars.formants_due - scalars.hop) % scalars.formant_hop if period.voiced else 0
    before = period.samples
    follow_period(voice.period, frequency, gate)
    if abs(period.samples / before - 1) > LEAP:
        scalars.formants_due = 0
    if period.voiced and (every_hop or not scalars.formants_due):
        ahead = scalars.hop if every_hop else scalars.formant_hop  # by when the measurement is in full use
        measure(voice.harmonics, past(voice.history), period.samples, scalars.latency - ahead)


@kernel
def sung_key(voice: Voice, tuning: float) -> float:
    return hz_to_key(voice.scalars.rate / voice.period.scalars.samples, tuning)


@kernel
def play_dry(voice: Voice, out: Array) -> None:
    """The next tick of the input, as late as the shifted voice."""
    copy(past(voice.history)[-voice.scalars.latency :][: len(out)], out)
