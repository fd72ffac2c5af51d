"""The canceller and the howl guard, in a loop that a plain convolution closes."""

import numpy as np
import pytest
from probes import preset, tone
from scipy import signal

from bench.speakers import (
    ON,
    after_soundcheck,
    decibels,
    echo_path,
    in_a_room,
    synthetic_room,
    synthetic_song,
)
from rtdecomp.hosts.live.room_watch import read_room
from rtdecomp.hosts.processor import Processor
from rtdecomp.hosts.render import render

RATE = 24000
SONG = synthetic_song(RATE, 4)
PATH = echo_path(synthetic_room(RATE), RATE, 6)
GUARD = {"input.howl_guard": "on"}


def thru(settings=ON, rate=RATE):
    return Processor("thru", rate, settings=settings)


def readings(processor):
    return read_room(processor._player.engine.room, processor.rate)


def losses(processor):
    return processor._player.engine.room.canceller.scalars.losses


def error_db(played, song, seconds=2, rate=RATE):
    return decibels((played[-len(song) :, 0] - song)[-seconds * rate :], song[-seconds * rate :])


@pytest.mark.parametrize(("rate", "round_trip"), [(22050, 0.3), (48000, 0.008), (96000, 0.04)])
def test_it_finds_the_round_trip_and_leaves_the_voice(rate, round_trip):
    path, song = echo_path(synthetic_room(rate), rate, 6, round_trip), synthetic_song(rate, 1.5)
    processor = thru(rate=rate)
    played = in_a_room(processor, after_soundcheck(song, rate), lambda _: path, block_seconds=round_trip)
    assert error_db(played, song, 1, rate) < -20
    assert readings(processor)["round_trip_ms"] == pytest.approx(1000 * round_trip, abs=0.2)
    assert readings(processor)["margin_db"] > 6
    assert processor.latency == 0
    assert 20 * np.log10(played[: 3 * rate].std()) < -30


def test_two_loudspeakers_have_a_path_each():
    paths = np.c_[PATH, echo_path(synthetic_room(RATE, 1), RATE, 6)] / 2
    swinging = preset("d", d='type="delay", input="input", time=0.05, ping_pong=1, wet=1, dry=0.2')
    voice = after_soundcheck(SONG, RATE)
    played = in_a_room(Processor(swinging, RATE, settings=ON), voice, lambda _: paths)[-len(SONG) :]
    alone = Processor(swinging, RATE).process(SONG)
    assert decibels(played - alone, alone) < -20


def test_with_no_echo_it_leaves_the_voice_alone():
    processor = thru()
    played = in_a_room(processor, after_soundcheck(SONG, RATE), lambda _: np.zeros(1))
    assert error_db(played, SONG) < -40
    assert readings(processor)["round_trip_ms"] is None


@pytest.mark.parametrize("song", [synthetic_song(RATE, 7), tone(440, 7, rate=RATE)], ids=["song", "tone"])
def test_singing_through_the_soundcheck_invents_no_echo(song):
    processor = thru()
    assert error_db(in_a_room(processor, song, lambda _: np.zeros(1)), song) < -20
    assert losses(processor) == 0


def test_a_held_note_is_not_eaten():
    note, processor = sum(tone(233 * k, 6, 0.1 / k, RATE) for k in range(1, 9)), thru()
    assert error_db(in_a_room(processor, after_soundcheck(note, RATE), lambda _: PATH), note) < -25
    assert losses(processor) == 0


def test_it_follows_a_singer_who_moves():
    """Over 6 s, the path turns so far into another that a filter which stood still would howl."""
    other = np.r_[np.roll(PATH[:1500], 1), PATH[1500:]]
    assert np.abs(np.fft.rfft(other - PATH)).max() > 1.5
    steps, song, processor = (
        [PATH + n / 60 * (other - PATH) for n in range(61)],
        synthetic_song(RATE, 9),
        thru(),
    )
    played = in_a_room(
        processor, after_soundcheck(song, RATE), lambda at: steps[int(np.clip(10 * at - 30, 0, 60))]
    )
    assert error_db(played, song) < -20
    assert losses(processor) == 0


@pytest.mark.parametrize("drift", [80e-6, -80e-6])
def test_it_follows_two_clocks(drift):
    spectrum, turns = np.fft.rfft(PATH, 8192), np.fft.rfftfreq(8192)

    def path_at(seconds):
        # The rate changes by a tenth after the soundcheck, as a warming crystal's might in an hour.
        late = drift * RATE * (seconds + 0.1 * max(seconds - 3, 0))
        return np.fft.irfft(spectrum * np.exp(-2j * np.pi * turns * late))[: len(PATH)]

    processor = thru()
    played = in_a_room(processor, after_soundcheck(SONG, RATE), path_at, block_seconds=0.015)
    assert error_db(played, SONG) < -20
    assert processor._player.engine.room.canceller.reference.scalars.drift == pytest.approx(
        1.1 * drift, rel=0.05
    )
    assert losses(processor) == 0


LATER = np.pad(PATH, (600, 0))
CHANGES = {
    "a block later": (np.pad(LATER, (256, 0)), 4),
    "a block sooner": (LATER[512:], 4),
    "turned up": (2.5 * LATER, 4),
    "another room": (echo_path(synthetic_room(RATE, 1), RATE, 6, 0.05), 16),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_path_that_changes_at_a_stroke_is_ducked_and_learnt_again(change):
    (after, seconds), processor, ducks = CHANGES[change], thru(), {}
    song = synthetic_song(RATE, seconds)

    def path_at(at):
        ducks[at] = readings(processor)["duck_db"]
        return LATER if at < 3.5 else after

    played = in_a_room(processor, after_soundcheck(song, RATE), path_at)
    assert 3.5 < min(at for at, duck in ducks.items() if duck >= 12) < 4
    assert np.abs(played[round(4.3 * RATE) :]).max() < 0.3
    assert error_db(played, song, 1) < -12
    assert (readings(processor)["speakers"], readings(processor)["duck_db"]) == ("locked", 0)


def test_a_loudspeaker_that_distorts_does_not_leave_a_howl():
    voice, processor = after_soundcheck(np.r_[8 * SONG[: 2 * RATE], SONG], RATE, 1), thru()
    played = in_a_room(processor, voice, lambda _: PATH, lambda sound: np.clip(sound, -0.12, 0.12))
    assert decibels(played[3 * RATE : 5 * RATE, 0], voice[3 * RATE : 5 * RATE]) < 1
    assert abs(decibels(played[7 * RATE : 9 * RATE, 0], voice[7 * RATE : 9 * RATE])) < 4
    assert np.abs(played[-RATE // 4 :]).max() < 0.01


def test_a_muted_microphone_is_not_taken_for_a_new_room():
    processor = thru()
    in_a_room(processor, after_soundcheck(SONG[:RATE], RATE), lambda _: PATH)
    assert np.abs(processor.process(np.zeros(RATE))[RATE // 20 :]).max() < 1e-3
    assert losses(processor) == 0


def test_the_block_size_does_not_matter_and_a_bad_sample_passes_at_once():
    voice = after_soundcheck(SONG[:RATE], RATE)
    played = in_a_room(thru(), voice, lambda _: PATH)
    microphone = voice + signal.fftconvolve(played.mean(1), PATH)[: len(voice)]
    first, other = (
        Processor("thru", RATE, settings=ON, block=size).process(microphone) for size in (7, 1000)
    )
    np.testing.assert_array_equal(first, other)
    at = round(3.2 * RATE)
    microphone[at : at + 2] = np.nan, 999
    soon = slice(at + 64, at + 400)
    assert decibels(thru().process(microphone)[soon] - first[soon], first[soon]) < -30


def test_the_canceller_outlasts_a_change_of_preset():
    processor = thru()
    processor.load(preset("g", g='type="gain", input="input"'), at=round(3.5 * RATE))
    assert error_db(in_a_room(processor, after_soundcheck(SONG, RATE), lambda _: PATH), SONG) < -20


def test_the_soundcheck_waits_for_the_master_volume():
    processor = thru(ON | {"output.volume": 0})
    processor.set("output.volume", 1, at=RATE)
    played = in_a_room(processor, np.pad(SONG, (4 * RATE, 0)), lambda _: PATH)
    assert not played[:RATE].any()
    assert error_db(played, SONG) < -20


@pytest.mark.parametrize(("loop_db", "ceiling"), [(6, 1), (14, 1), (6, 0.3)])
def test_with_no_canceller_a_howl_is_ducked_unless_the_guard_is_off(loop_db, ceiling):
    """Under a low ceiling the input never clips, and several tones howl at once."""
    path, voice = PATH * 10 ** ((loop_db - 6) / 20), np.pad(SONG[:RATE], (0, 3 * RATE))
    guarded, bare = (
        in_a_room(thru(settings | {"output.ceiling": ceiling}), voice, lambda _: path)[-RATE:]
        for settings in (GUARD, {})
    )
    assert guarded.std() < 1e-3
    assert bare.std() > 0.3 * ceiling


def test_a_quiet_ring_is_caught_before_it_is_loud():
    # One resonance, a fifth of a decibel over the edge: it grows by 7 dB a second.
    resonance = signal.lfilter(
        *signal.iirpeak(1000, 30, fs=RATE), np.r_[np.zeros(480), 1.025, np.zeros(2000)]
    )
    processor = thru(GUARD)
    played = in_a_room(processor, np.zeros(8 * RATE), lambda _: resonance)
    assert processor._player.engine.room.scalars.howls == 1
    assert np.abs(played).max() < 0.05


CLOCK = np.arange(4 * RATE) / RATE
SWELL = 10 ** (np.minimum(CLOCK * 15 - 45, 0) / 20)
NOTES = {
    "held": (sum(tone(220 * k, 4, 0.3 / k, RATE) for k in (1, 2, 3)), 0),
    "crescendo": (SWELL * sum(tone(220 * k, 4, 0.4 / k**2, RATE) for k in (1, 2, 3)), 0),
    "belted": (sum(tone(440 * k, 4, level, RATE) for k, level in ((1, 0.3), (2, 0.9), (3, 0.3))), 0),
    "whistled": (SWELL * np.sin(2 * np.pi * 1500 * CLOCK + 2 * np.sin(33 * CLOCK)) * 0.8, 0),
    # Nothing tells this from a ring but the trial, which costs it a decibel now and then.
    "a swelling sine": (SWELL * tone(1500, 4, 0.8, RATE), 1),
}


@pytest.mark.parametrize("name", NOTES)
def test_a_note_never_sets_the_guard_off(name):
    (note, dip_db), processor = NOTES[name], thru(GUARD)
    played, bare = (one.process(note)[:, 0] for one in (processor, thru({})))
    assert processor._player.engine.room.scalars.howls == 0
    assert np.all(np.abs(played) >= np.abs(bare) * 10 ** (-dip_db / 20) * (1 - 1e-6))


def test_a_render_has_no_guard():
    clipped = np.clip(tone(1000, 1, 3, RATE), -1, 1)
    np.testing.assert_array_equal(render("thru", clipped, RATE)[:, 0], clipped)
    assert thru(GUARD).process(clipped)[-100:].max() < 0.4


def test_the_monitor_of_sing_to_midi_does_not_hold_its_own_note():
    # What a canceller might leave: one echo, 14 dB down.
    path, song = np.pad([0.2], (RATE // 20, 0)), 0.2 * tone(330, 1, rate=RATE)
    played = in_a_room(Processor("sing-to-midi", RATE), np.pad(song, (0, 3 * RATE)), lambda _: path)
    assert decibels(played[:RATE, 0], song) > -6
    assert decibels(played[-RATE:, 0], song) < -60
