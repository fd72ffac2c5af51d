"""A captured object against the closed form of the one that was struck."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from rtdecomp.files.mode_set import ModeSet
from rtdecomp.hosts.processor import Processor

RATE = 48000
LEAD = 0.3
# Frequency, t60, amplitude and phase.
GLASS = [(523, 4, 0.2, 0), (1310, 2, 0.1, 0)]
BEATING = [(600, 6, 0.2, 0), (603.5, 5, 0.12, 1), (1500, 3, 0.1, 0), (1494, 3, 0.05, -2)]
TWO_STAGE = [(440, 0.8, 0.3, 0), (440, 12, 0.03, 0)]
NAME_PITCH = [0xB0, 81, 127]


def ring(modes, seconds):
    time = np.arange(round(seconds * RATE)) / RATE
    return sum(a * 1000 ** (-time / t60) * np.sin(2 * np.pi * hz * time + p) for hz, t60, a, p in modes)


def hearing(sound, noise=1e-4, **settings):
    """A resonator that has heard `sound`, after a moment of the room."""
    settings = {f"resonator.{k}": v for k, v in {"auto_capture": "on", "hardness": 1, **settings}.items()}
    processor = Processor("capture-and-play", RATE, settings={"mix.a_level": 0, **settings})
    sound = np.pad(sound, (round(LEAD * RATE), 0))
    processor.process(sound + np.random.default_rng(0).normal(0, noise, len(sound)))
    return processor


def captured(processor, tmp_path):
    processor.save("resonator", tmp_path / "set.json")
    return ModeSet.load(tmp_path / "set.json")


def rows(modes, least=0.01):
    return np.c_[modes.frequency, modes.t60, modes.amplitude][modes.amplitude > least]


def played(processor, key, seconds=1.0):
    processor.send_midi([0x90, key, 100])
    return processor.process(np.zeros(round(seconds * RATE)))[:, 0].astype(float)


def levels(sound):
    level = 10 * np.log10(uniform_filter1d(sound**2, RATE // 50)[:: RATE // 100])
    return level - level.max()


def peak_hz(sound):
    return np.abs(np.fft.rfft(sound, 10 * RATE)).argmax() / 10


@pytest.mark.parametrize("exciter", ["attack", "mallet"])
@pytest.mark.parametrize("modes", [BEATING, TWO_STAGE], ids=["beating", "two stages"])
def test_a_capture_rings_as_the_object_did(modes, exciter):
    sound = ring(modes, 3)
    copy = played(hearing(sound, tuned="off", exciter=exciter), 60, 3)
    assert np.abs(levels(copy) - levels(sound)).mean() < 0.5


def test_each_half_of_a_beating_pair_is_found_on_its_own_side(tmp_path):
    found, truth = rows(captured(hearing(ring(BEATING, 3)), tmp_path)), np.array(sorted(BEATING))
    assert found[:, 0] == pytest.approx(truth[:, 0], abs=0.1)
    assert found[:, 1:] == pytest.approx(truth[:, 1:3], rel=0.1)


def test_a_capture_improves_for_as_long_as_the_object_rings(tmp_path):
    # The aftersound stays under the first stage for 3 s.
    sound = ring([(440, 4, 0.3, 0), (440, 40, 0.003, 0)], 12)
    processor = hearing(sound[:RATE])
    assert rows(captured(processor, tmp_path), 0.001)[:, 1].max() < 6
    processor.process(sound[RATE:])
    assert sorted(rows(captured(processor, tmp_path), 0.001)[:, 1]) == pytest.approx([4, 40], rel=0.1)


@pytest.mark.parametrize("trouble", ["a hand", "a singer", "hum", "rumble"])
def test_what_is_not_the_objects_ring_stays_out(trouble, tmp_path):
    sound, time = ring(GLASS, 4), np.arange(4 * RATE) / RATE
    if trouble == "a hand":
        sound *= 1000 ** (-(time - 1).clip(0) / 0.1)
    elif trouble == "a singer":
        sound += 0.02 * np.sin(2 * np.pi * 1305 * time) * (4 * (time - 1.5)).clip(0, 1)
    elif trouble == "hum":
        sound = np.pad(sound, (2 * RATE, 0)) + 0.02 * np.sin(2 * np.pi * 100 * np.arange(6 * RATE) / RATE)
    else:
        sound += 0.5 * uniform_filter1d(np.random.default_rng(1).normal(0, 0.3, len(sound)), RATE // 100)
    modes = captured(hearing(sound), tmp_path)
    lasting = modes.amplitude * 1000 ** (-1 / modes.t60) > 0.001
    assert rows(modes, 0)[lasting] == pytest.approx(np.array(GLASS)[:, :3], rel=0.05)


def test_a_key_starts_with_the_recorded_knock():
    sound = ring(GLASS, 1)
    sound[: RATE // 20] += np.random.default_rng(2).normal(0, 0.2, RATE // 20) * np.linspace(1, 0, RATE // 20)
    copy = played(hearing(sound, tuned="off"), 60)[: RATE // 4]
    assert max(np.corrcoef(copy, sound[late : late + len(copy)])[0, 1] for late in range(3)) > 0.99


def test_a_saved_capture_plays_the_same(tmp_path):
    processor = hearing(ring(BEATING, 2) * np.linspace(8, 0, 2 * RATE).clip(0, 1))
    processor.process(np.zeros(RATE))
    captured(processor, tmp_path)
    again = hearing(np.zeros(1), modes=str(tmp_path / "set.json"))
    assert np.abs(played(processor, 64) - played(again, 64)).max() < 1e-3


def test_a_low_string_with_no_fundamental_is_captured_and_named(tmp_path):
    string = [(55 * n * (1 + 2e-4 * n * n) ** 0.5, 6, 0.1 / n**0.5, n * n) for n in range(2, 30)]
    assert captured(hearing(ring(string, 1)), tmp_path).pitch == pytest.approx(55, rel=0.005)


def test_the_player_can_name_the_pitch_with_a_key_until_the_next_capture(tmp_path):
    sound = ring(GLASS, 3)
    processor = hearing(sound[:RATE])
    processor.send_midi(NAME_PITCH)
    processor.process(sound[RATE : RATE + 256])
    processor.send_midi([0x90, 88, 100])  # E6, 1318.5 Hz
    processor.process(sound[RATE + 256 :])
    assert captured(processor, tmp_path).pitch == pytest.approx(1310, abs=0.1)
    assert peak_hz(played(processor, 69)) == pytest.approx(440 * 523 / 1310, abs=0.2)
    processor.process(sound[:RATE])
    assert captured(processor, tmp_path).pitch == pytest.approx(523, abs=0.1)


def test_the_pitch_can_be_set_by_name(tmp_path):
    processor = hearing(ring(GLASS, 1), pitch="A5")
    assert peak_hz(played(processor, 69)) == pytest.approx(523 / 2, abs=0.2)
    assert captured(processor, tmp_path).pitch == 880


@pytest.mark.parametrize("exciter", ["attack", "mallet"])
def test_a_chord_has_the_power_of_one_key_and_little_more_of_a_peak(exciter):
    single, chord = (hearing(np.zeros(1), exciter=exciter) for _ in range(2))
    for key in (48, 55, 60, 64, 67):
        chord.send_midi([0x90, key, 100])
    single, chord = played(single, 72, 0.1), played(chord, 72, 0.1)
    assert chord.std() == pytest.approx(single.std(), rel=0.15)
    assert np.abs(chord).max() < 1.5 * np.abs(single).max()
