"""Feedback is never loud, and a performer passes. A plain convolution closes the loop."""

import numpy as np
import pytest
from probes import preset, tone
from scipy import signal

from bench.rooms import (
    GUARD,
    ON,
    decibels,
    echo_path,
    in_a_room,
    perform,
    random_scene,
    synthetic_room,
    synthetic_song,
    tenths,
)
from rtdecomp.hosts.processor import Processor
from rtdecomp.hosts.render import render

RATE = 24000
SONG = synthetic_song(RATE, 5)
PATH = echo_path(synthetic_room(RATE), RATE, 0)
NO_ROOM = np.zeros(1)
KEYS = preset("s", s='type="synth", keys="midi", attack="300ms"')
FIXED_SYNTH = preset("s", p='type="pitch", input="input"', s='type="synth", keys="p.notes", release="100ms"')


def guarded(name="thru", **settings):
    return Processor(
        name, RATE, settings=GUARD | {key.replace("_", "."): value for key, value in settings.items()}
    )


def howls(processor):
    return processor._player.engine.room.scalars.howls


@pytest.mark.parametrize("seed", range(40))
def test_feedback_is_never_loud_on_a_random_stage(seed):
    scene = random_scene(
        seed, ["thru", "vocal", "vocal-echo", "pitch-correct", "resynth", "sing-to-midi", "freeze"]
    )
    response = synthetic_room(RATE, seed)
    response[150:] *= np.random.default_rng(seed).choice([0.1, 0.3, 1])
    # At -21 dBFS, it is as loud as the guard takes a first song to be.
    outcome = perform(scene, response, 1.9 * synthetic_song(RATE, 9), RATE, rest=1)
    assert outcome.is_safe, (scene, outcome)


@pytest.mark.parametrize(("loop_db", "ceiling"), [(6, 1), (20, 1), (6, 0.3)])
def test_with_no_canceller_a_howl_is_ducked_unless_the_guard_is_off(loop_db, ceiling):
    """Under a low ceiling the input never clips, and several tones howl at once."""
    path, voice = PATH * 10 ** (loop_db / 20), np.zeros(5 * RATE)
    bare = Processor("thru", RATE, settings={"output.ceiling": ceiling})
    played, unguarded = (
        in_a_room(one, voice, lambda _: path) for one in (guarded(output_ceiling=ceiling), bare)
    )
    assert tenths(played, RATE).max() < -24
    assert played[-RATE:].std() < 1e-3
    assert unguarded[-RATE:].std() > 0.3 * ceiling


def test_a_howl_under_a_note_that_never_stops_is_found():
    note, processor = sum(tone(220 * k, 12, 0.1 / k, RATE) for k in (1, 2, 3)), guarded()
    played = in_a_room(processor, np.pad(note, (RATE, 0)), lambda at: PATH * (2 if at > 1 else 0))
    assert howls(processor) > 0
    assert tenths(played, RATE).max() < tenths(note[:, None], RATE).max() + 12


def test_a_sound_that_is_there_from_the_start_is_no_echo():
    note = tone(440, 1, 0.5, RATE)
    np.testing.assert_array_equal(guarded().process(note)[:, 0], note)


def test_the_duck_is_as_deep_as_the_loop_needs():
    ducks = []
    for loop_db in (6, 18):
        processor = guarded()
        in_a_room(processor, np.zeros(5 * RATE), lambda _, loop_db=loop_db: PATH * 10 ** (loop_db / 20))
        ducks.append(processor._player.engine.room.scalars.howl_duck_db - loop_db)
    assert 0 < min(ducks) <= max(ducks) < 9


def resonance(hz, quality, gain, seconds=0.1):
    return signal.lfilter(
        *signal.iirpeak(hz, quality, fs=RATE), np.r_[np.zeros(480), gain, np.zeros(round(seconds * RATE))]
    )


def test_a_quiet_ring_is_caught_before_it_is_loud():
    # A fifth of a decibel over the edge, it grows by 7 dB a second.
    path, processor = resonance(1000, 30, 1.025), guarded()
    played = in_a_room(processor, np.zeros(14 * RATE), lambda _: path)
    assert howls(processor) == 1
    assert np.abs(played).max() < 0.05


def test_a_slow_mode_of_a_hall_is_not_taken_for_a_crescendo():
    path, processor = resonance(250, 150, 2, 0.9), guarded()
    played = in_a_room(processor, np.zeros(8 * RATE), lambda _: path)
    assert howls(processor) == 1
    assert tenths(played, RATE).max() < -14


def test_a_howl_that_a_compressor_holds_under_the_song_is_found():
    squeezed = preset("c", c='type="compressor", input="input", threshold="-40dB", ratio=6')
    processor, voice = guarded(squeezed), np.pad(4 * SONG, (RATE, 8 * RATE))
    played = in_a_room(processor, voice, lambda at: PATH * (0.1 if at < 6 else 2))
    assert tenths(played[6 * RATE :], RATE).max() < tenths(played[: 6 * RATE], RATE).max() + 6
    assert howls(processor) > 0
    assert tenths(played, RATE)[-1] < -50


def test_pulling_the_volume_down_and_up_does_not_raise_the_ceiling():
    processor = guarded()
    processor.set("output.volume", 0, at=round(4.2 * RATE))
    processor.set("output.volume", 1, at=round(4.7 * RATE))
    played = in_a_room(processor, np.pad(SONG, (RATE, 3 * RATE)), lambda at: PATH * (0 if at < 5 else 4))
    assert tenths(played, RATE).max() < tenths(SONG[:, None], RATE).max() + 12


def test_a_synth_that_holds_its_own_note_is_ended_and_not_ducked():
    voice, path = np.pad(0.1 * tone(330, 1, rate=RATE), (RATE, 6 * RATE)), np.pad([0.22], (RATE // 50, 0))
    processor = guarded(FIXED_SYNTH)
    played, held = (
        in_a_room(one, voice, lambda _: path) for one in (processor, Processor(FIXED_SYNTH, RATE))
    )
    assert tenths(held, RATE)[-1] > -30
    assert tenths(played, RATE)[-20:].max() < -80
    assert howls(processor) == 0


@pytest.mark.parametrize("settings", [GUARD, ON])
def test_keys_through_the_loudspeakers_are_no_howl(settings):
    processor, alone = Processor(KEYS, RATE, settings=settings), Processor(KEYS, RATE)
    for one in (processor, alone):
        for key in (48, 55, 64):
            one.send_midi(bytes([0x90, key, 110]), at=4 * RATE)
    played, wanted = (
        in_a_room(processor, np.zeros(14 * RATE), lambda _: PATH),
        alone.process(np.zeros(14 * RATE)),
    )
    assert howls(processor) == 0
    assert decibels(played[7 * RATE :], wanted[7 * RATE :]) > -1


CLOCK = np.arange(4 * RATE) / RATE
SWELL = 10 ** (np.minimum(CLOCK * 15 - 45, 0) / 20)
VIBRATO = 2 * np.pi * CLOCK + 0.002 * np.sin(33 * CLOCK)
NOTES = {
    "held": sum(tone(220 * k, 4, 0.3 / k, RATE) for k in (1, 2, 3)),
    "crescendo": SWELL * sum(tone(220 * k, 4, 0.4 / k**2, RATE) for k in (1, 2, 3)),
    "clipping": np.clip(
        sum(tone(440 * k, 4, level, RATE) for k, level in ((1, 0.3), (2, 0.9), (3, 0.3))), -1, 1
    ),
    "whistled": SWELL * np.sin(1500 * VIBRATO) * 0.8,
    "a swelling sine": SWELL * tone(1500, 4, 0.8, RATE),
    "drums": np.random.default_rng(0).normal(0, 0.2, len(CLOCK))
    * np.exp(-20 * (CLOCK % 0.5))
    * (0.1 + 0.9 * (CLOCK >= 2)),
}


def lost_db(sound):
    """In each 100 ms, on headphones, after a second of quiet."""
    processor, sound = guarded(), np.pad(sound, (RATE, 0))
    played, wanted = (
        in_a_room(one, sound, lambda _: NO_ROOM) for one in (processor, Processor("thru", RATE))
    )
    assert howls(processor) == 0
    return (tenths(wanted, RATE) - tenths(played, RATE))[10:]


@pytest.mark.parametrize("name", NOTES)
def test_a_performer_loses_no_more_than_a_dip(name):
    lost = lost_db(NOTES[name])
    assert lost.max() < 3
    assert lost.mean() < 0.5


def test_a_song_on_headphones_is_hardly_touched():
    lost = lost_db(synthetic_song(RATE, 12))
    assert np.mean(lost == 0) > 0.9
    assert lost.max() < 2.5


def test_a_belted_note_far_over_the_song_is_held_back_once_for_a_moment():
    belted = np.minimum(CLOCK / 0.08, 1)[:RATE] * sum(
        0.35 / k * np.sin(392 * k * VIBRATO[:RATE]) for k in (1, 2, 3)
    )
    first, second = lost_db(np.r_[SONG[: 4 * RATE], belted, SONG[: 4 * RATE], belted]).reshape(2, -1)[:, 40:]
    assert first[:3].max() > 6
    assert first[5:].max() < 2.1
    assert second.max() < 2.1


def test_a_render_has_no_guard():
    square = np.sign(tone(1000, 4, 1, RATE))
    np.testing.assert_array_equal(render("thru", square, RATE)[:, 0], square)
    assert tenths(guarded().process(square), RATE).min() < -10


def test_the_guard_does_not_depend_on_the_block_size():
    played = in_a_room(guarded(), np.zeros(3 * RATE), lambda _: 2 * PATH, block_seconds=0.01)
    microphone = signal.fftconvolve(played.mean(1), 2 * PATH)[: len(played)]
    first, other = (
        Processor("thru", RATE, settings=GUARD, block=size).process(microphone) for size in (7, 1000)
    )
    np.testing.assert_array_equal(first, other)
    assert decibels(first[:, 0], microphone) < -2


def test_a_click_does_not_raise_the_ceiling_by_its_peak():
    click = np.zeros(3 * RATE)
    click[RATE : RATE + 24] = 0.9
    voice = np.r_[click, SONG]
    played = in_a_room(guarded(), voice, lambda at: PATH * (0 if at < 6.3 else 3))
    assert tenths(played, RATE).max() < tenths(voice[:, None], RATE).max() + 12


def test_turning_the_trim_up_is_not_taken_for_a_howl():
    processor, bare = guarded(), Processor("thru", RATE)
    for one in (processor, bare):
        one.set("input.trim", "12dB", at=round(6.2 * RATE))
    played, wanted = (
        in_a_room(one, np.pad(np.r_[SONG, SONG], (RATE, 0)), lambda _: NO_ROOM) for one in (processor, bare)
    )
    assert (tenths(wanted, RATE) - tenths(played, RATE)).max() < 3


def test_switching_the_guard_on_stops_a_howl_at_once():
    processor = Processor("thru", RATE)
    processor.set("input.howl_guard", "on", at=2 * RATE)
    levels = tenths(in_a_room(processor, np.zeros(6 * RATE), lambda _: 2 * PATH), RATE)
    assert levels[19] > -6
    assert levels[21:].max() < -24


def test_switching_the_guard_off_brings_the_level_back():
    processor = guarded()
    in_a_room(processor, np.zeros(4 * RATE), lambda _: 2 * PATH)
    assert decibels(processor.process(SONG)[:, 0], SONG) < -6
    processor.set("input.howl_guard", "off")
    np.testing.assert_allclose(processor.process(SONG)[RATE:, 0], SONG[RATE:], atol=1e-6)
