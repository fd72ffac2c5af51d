"""The canceller, in a loop that a plain convolution closes."""

import numpy as np
import pytest
from probes import preset, tone
from scipy import signal

from bench.rooms import (
    ON,
    Scene,
    after_soundcheck,
    decibels,
    echo_path,
    in_a_room,
    perform,
    swaying,
    synthetic_band,
    synthetic_room,
    synthetic_song,
)
from bench.speakers import margins, true_margin
from rtdecomp.hosts.live.room_watch import RoomWatch, read_room
from rtdecomp.hosts.processor import Processor

RATE = 24000
SONG = synthetic_song(RATE, 4)
ROOM = synthetic_room(RATE)
PATH = echo_path(ROOM, RATE, 6)
# As near a monitor, where the direct sound is most of the echo.
DRY_ROOM = ROOM * np.where(np.arange(len(ROOM)) < 150, 1, 0.15)
UNGUARDED = ON | {"input.howl_guard": "off"}


def thru(settings=ON, rate=RATE):
    return Processor("thru", rate, settings=settings)


def room(processor):
    return processor._player.engine.room


def readings(processor):
    return read_room(room(processor), processor.rate)


def losses(processor):
    return room(processor).canceller.scalars.losses


def error_db(played, song, seconds=2, rate=RATE):
    return decibels((played[-len(song) :, 0] - song)[-seconds * rate :], song[-seconds * rate :])


def told(processor, sound, path_at):
    """The output, and what the performer was told."""
    lines = []
    watch = RoomWatch(room(processor), RATE, lines.append)
    return in_a_room(processor, sound, lambda at: watch.read() and path_at(at)), " ".join(lines)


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


@pytest.mark.parametrize("song", [synthetic_song(RATE, 9), tone(440, 9, 0.1, RATE)], ids=["song", "tone"])
def test_singing_through_the_soundcheck_invents_no_echo(song):
    processor = thru()
    played = in_a_room(processor, song, lambda _: np.zeros(1))
    assert abs(decibels(played[-2 * RATE :, 0], song[-2 * RATE :])) < 6
    assert losses(processor) == 0


def test_a_quiet_soundcheck_is_done_at_once():
    _, said = told(thru(), np.zeros(4 * RATE), lambda _: PATH)
    assert "Soundcheck done: the round trip is 20.0 ms, and the margin 20 dB." in said
    assert "too loud" not in said


@pytest.mark.parametrize("start", [0.8, 2.0])
def test_a_shout_in_the_soundcheck_is_left_out(start):
    """It spoils one of the two measurements. Their plain mean would leave a loop that rings."""
    sound, processor = np.zeros(round(3.1 * RATE)), thru()
    sound[round(start * RATE) :][: RATE // 2] = np.random.default_rng(0).normal(0, 0.1, RATE // 2)
    in_a_room(processor, sound, lambda _: PATH)
    assert true_margin(processor, PATH) > 20
    assert readings(processor)["speakers"] == "locked"


@pytest.mark.parametrize("trouble", ["a band", "a crowd", "a moved microphone"])
def test_a_spoilt_soundcheck_says_so_and_plays_no_louder_than_is_safe(trouble):
    processor, other, frames = thru(UNGUARDED), echo_path(synthetic_room(RATE, 1), RATE, 6), round(3.1 * RATE)
    crowd = np.random.default_rng(0).normal(0, 0.05, frames)
    sound = {"a band": 0.1 * synthetic_band(RATE, 3.1), "a crowd": crowd}.get(trouble, np.zeros(frames))
    last = other if trouble == "a moved microphone" else PATH
    _, said = told(processor, sound, lambda at: PATH if at < 1.65 else last)
    assert "too loud for the soundcheck" in said
    assert readings(processor)["duck_db"] > 2
    assert true_margin(processor, last) > 0


def test_a_band_in_the_soundcheck_costs_a_stable_room_little():
    outcome = perform(Scene(loop_db=-3, band_db=-20), ROOM, synthetic_song(RATE, 8), RATE)
    assert outcome.level_db > -2.5
    assert outcome.most_db < 3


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
    assert 1.01 < room(processor).canceller.reference.scalars.drift / drift < 1.15
    assert losses(processor) == 0


@pytest.mark.parametrize(("sway_cm", "loop_db"), [(1, 12), (5, 6), (15, 0)])
def test_a_swaying_singer_keeps_the_level_and_hears_little_noise(sway_cm, loop_db):
    outcome = perform(Scene(loop_db=loop_db, sway_cm=sway_cm), DRY_ROOM, synthetic_song(RATE, 20), RATE)
    assert outcome.level_db > -5.5
    assert outcome.most_db < 4
    assert outcome.howls == 0
    assert outcome.noisy_share < 0.25
    assert sway_cm > 1 or outcome.readings["treble_db"] > 0


@pytest.mark.parametrize("scene", [Scene(loop_db=6, sway_cm=1), Scene(loop_db=0, sway_cm=5)])
def test_the_margin_that_is_shown_is_near_the_true_one(scene):
    shown, true = margins(
        scene, ROOM * np.where(np.arange(len(ROOM)) < 150, 1, 0.4), synthetic_song(RATE, 10), RATE
    )
    assert true.max() < 15
    assert abs(np.median(shown - true)) < 3


def test_a_small_sway_costs_treble_and_leaves_the_bass():
    voice = after_soundcheck(np.random.default_rng(1).normal(0, 0.02, 5 * RATE), RATE)
    path_at = swaying(echo_path(DRY_ROOM, RATE, 15), RATE, 1, 4)
    played = in_a_room(thru(UNGUARDED), voice, path_at, block_seconds=0.01)
    (hz, heard), (_, sung) = (signal.welch(sound[-2 * RATE :], RATE) for sound in (played[:, 0], voice))
    bass, treble = (
        10 * np.log10(np.mean((heard / sung)[(low < hz) & (hz < 2 * low)])) for low in (200, 4000)
    )
    assert bass > -3
    assert treble < bass - 3


def test_the_margin_counts_the_presets_own_gain():
    plain, louder = (
        thru(),
        Processor(preset("g", g='type="gain", input="input", level="9dB"'), RATE, settings=ON),
    )
    sound = np.pad(0.03 * synthetic_band(RATE, 3), (0, 5 * RATE))
    for processor in (plain, louder):
        in_a_room(processor, sound, lambda _: PATH / 10)
    gains = [room(processor).canceller.margin.scalars.forward_gain for processor in (plain, louder)]
    assert 20 * np.log10(gains) == pytest.approx([0, 9], abs=1)


def test_only_the_bands_that_come_true_are_subtracted():
    """The echo loses its treble. To subtract that still would add what the room no longer does."""
    path, processor = PATH / 3, thru(UNGUARDED)
    dull = signal.fftconvolve(path, signal.firwin(101, 3000, fs=RATE), "same")
    voice = after_soundcheck(np.random.default_rng(1).normal(0, 0.02, 4 * RATE), RATE)
    played = in_a_room(processor, voice, lambda at: path if at < 4 else dull)
    hz, added = signal.welch((played[:, 0] - voice)[-RATE:], RATE)
    _, echo = signal.welch(signal.fftconvolve(voice, path)[-2 * RATE : -RATE], RATE)
    treble, bass = (hz > 5000) & (hz < 8000), (hz > 200) & (hz < 1200)
    assert added[treble].sum() < 0.15 * echo[treble].sum()
    assert added[bass].sum() < 0.15 * echo[bass].sum()


LATER = np.pad(PATH, (600, 0))
CHANGES = {
    "a block later": np.pad(LATER, (256, 0)),
    "a block sooner": LATER[512:],
    "turned up": 2.5 * LATER,
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_path_that_changes_at_a_stroke_is_found_again(change):
    processor, song = thru(), synthetic_song(RATE, 6)
    played = in_a_room(
        processor, after_soundcheck(song, RATE), lambda at: LATER if at < 3.5 else CHANGES[change]
    )
    assert np.abs(played[round(4.3 * RATE) :]).max() < 0.3
    assert error_db(played, song, 1) < -12
    assert (readings(processor)["speakers"], readings(processor)["duck_db"], losses(processor)) == (
        "locked",
        0,
        0,
    )


def test_another_room_is_learnt_under_the_song():
    other, processor, song = (
        echo_path(synthetic_room(RATE, 1), RATE, 6, 0.05),
        thru(),
        synthetic_song(RATE, 16),
    )
    played, said = told(processor, after_soundcheck(song, RATE), lambda at: LATER if at < 3.5 else other)
    assert "the room is learnt again" in said
    assert abs(decibels(played[-4 * RATE :, 0], song[-4 * RATE :])) < 4
    assert readings(processor)["round_trip_ms"] == pytest.approx(50, abs=0.5)
    assert np.abs(played[4 * RATE :]).max() < 0.3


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
