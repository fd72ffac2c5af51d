"""Signals of known pitch, and ways to run the node on them."""

import numpy as np

from rtdecomp.base.music import key_to_hz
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
    return *(processor.read(tap) for tap in taps), processor._player.graph.taps[taps[0]].latency / RATE


def notes_on(audio, **settings):
    events, _ = ports(audio, "notes", **settings)
    return events[events["kind"] == NOTE_ON]


def sung(key, seconds, seed=0):
    """A vowel that wavers a little, as a voice does. `key` is a number or a function of time."""
    random, time = np.random.default_rng(seed), np.arange(round(seconds * RATE)) / RATE
    speeds, phases = random.uniform(2, 14, (6, 1)), random.uniform(0, 2 * np.pi, (6, 1))
    waver = 0.04 * np.sin(2 * np.pi * speeds * time + phases).sum(axis=0)
    keys = (key(time) if callable(key) else key) + waver
    harmonics = key_to_hz(np.median(keys)) * np.arange(1, 17)
    gains = sum(
        size / (1 + ((harmonics - hz) / 200) ** 2) for hz, size in ((300, 0.6), (700, 1), (1200, 0.5))
    )
    audio = tone(lambda _: key_to_hz(keys), seconds, gains, level=0.1)
    return faded(audio * (1 + waver) + random.normal(0, 0.001, len(time)), 0.02)
