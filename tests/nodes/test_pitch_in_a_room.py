import numpy as np
import pytest
from scipy.signal import fftconvolve
from signals.pitch import RATE, cents, faded, ports, rest, sung, tone

from rtdecomp.base.music import key_to_hz
from rtdecomp.hosts.pitch import track_pitch

KEYS = [57, 60, 62, 59]
REST, NOTE = 0.7, 0.8  # seconds
STARTS = REST + (REST + NOTE) * np.arange(len(KEYS))


def verse(gains=(1, 1, 1, 1)):
    notes = [
        np.r_[rest(REST), gain * sung(key, NOTE, seed=key)] for key, gain in zip(KEYS, gains, strict=True)
    ]
    return np.r_[np.concatenate(notes), rest(REST)]


def band(samples):
    """A bass line under plucked chords."""
    bars = []
    for bass in np.resize([40, 45, 43, 38], samples // (RATE // 2) + 1):
        chord = sum(tone(key_to_hz(bass + step), 0.5) for step in (15, 19, 22))
        bars.append(
            faded((2 * tone(key_to_hz(bass), 0.5) + chord) * np.exp(-3 * np.arange(RATE // 2) / RATE))
        )
    return far_away(np.concatenate(bars)[:samples])


def room(audio):
    time = np.arange(2 * RATE) / RATE
    response = np.random.default_rng(0).normal(size=len(time)) * 1e-3 ** (time / 2) * (time > 0.005)
    return fftconvolve(audio, response)[: len(audio)]


def far_away(audio):
    return mixed(audio, room(audio), 0)


def crowd(samples):
    random, audio = np.random.default_rng(0), np.zeros(samples)
    for start in random.integers(samples - RATE // 4, size=120):
        hz, slope = random.uniform(100, 280), random.normal(0, 1)
        syllable = tone(lambda time, hz=hz, slope=slope: hz * 2 ** (slope * time), 0.25)
        audio[start : start + len(syllable)] += random.uniform(0.3, 1) * faded(syllable, 0.08)
    return far_away(audio)


def mixed(voice, other, decibels):
    return voice + other * voice.std() / other.std() * 10 ** (decibels / 20)


def followed_and_false(audio):
    """The share of each note that is followed, and the share of the rests after the first that is voiced."""
    time, frequency, _ = track_pitch(audio, RATE)
    since = time - STARTS[:, None]
    right = (frequency > 0) & (abs(cents(frequency, key_to_hz(np.array(KEYS))[:, None])) < 70)
    inside, resting = (since > 0.05) & (since < NOTE - 0.05), (since > NOTE + 0.1) & (since < NOTE + REST)
    return (right & inside).sum(axis=1) / inside.sum(axis=1), np.mean(frequency[resting.any(axis=0)] > 0)


@pytest.mark.parametrize(
    ("other", "decibels"),
    [(room, -6), (lambda voice: band(len(voice)), -10), (lambda voice: crowd(len(voice)), -10)],
    ids=["room", "band", "crowd"],
)
def test_the_singer_is_followed_and_the_rests_are_unvoiced(other, decibels):
    voice = verse()
    followed, false = followed_and_false(mixed(voice, other(voice), decibels))
    assert followed.min() > 0.9
    assert false < 0.15


def test_a_singer_who_drops_20_db_is_still_followed():
    voice = verse([1, 1, 0.1, 0.1])
    followed, _ = followed_and_false(mixed(voice, band(len(voice)), -32))
    assert followed.min() > 0.9


def test_the_early_gate_opens_within_25_ms_and_stays_shut_for_the_band():
    voice = verse()
    gate, frequency, _ = ports(mixed(voice, band(len(voice)), -15), "early_gate", "early_frequency")
    for start, key in zip(np.rint(STARTS * RATE).astype(int)[1:], KEYS[1:], strict=True):
        assert not gate[start - RATE // 2 : start].any()
        assert gate[start + RATE // 40, 0]
        assert abs(cents(frequency[start + RATE // 40, 0], key_to_hz(key))) < 70
