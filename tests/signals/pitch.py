"""Signals of known pitch, and ways to run the node on them."""

import numpy as np

from rtdecomp.engine.events import NOTE_ON
from rtdecomp.hosts.processor import Processor

RATE = 48000
SAW = 1 / np.arange(1, 13)


def tone(hz, seconds=0.6, gains=SAW, rate=RATE, level=0.2):
    """`hz` is a number or a function of time."""
    time = np.arange(round(seconds * rate)) / rate
    frequency = hz(time) if callable(hz) else np.full(len(time), float(hz))
    phase = 2 * np.pi * np.cumsum(frequency) / rate
    audible = [(k, gain) for k, gain in enumerate(gains, 1) if k * frequency.max() < 0.45 * rate]
    return level * sum(gain * np.sin(k * phase) for k, gain in audible)


def faded(audio, seconds=0.01):
    ramp = np.minimum(1, np.arange(len(audio)) / (seconds * RATE))
    return audio * ramp * ramp[::-1]


def rest(seconds):
    return np.zeros(round(seconds * RATE))


def cents(hz, truth):
    return 1200 * np.log2(np.abs(hz) / truth)


def ports(audio, *names, **settings):
    """The named ports of sing-to-midi's pitch node, and its latency in seconds."""
    taps = [f"pitch.{name}" for name in names]
    settings = {f"pitch.{name}": value for name, value in settings.items()}
    processor = Processor("sing-to-midi", RATE, settings=settings, taps=taps)
    processor.process(np.r_[audio, rest(0.15)])
    return *(processor.read(tap) for tap in taps), processor._tap(taps[0]).latency / RATE


def notes_on(audio, **settings):
    events, _ = ports(audio, "notes", **settings)
    return events[events["kind"] == NOTE_ON]
