"""The `live` command on a real JACK server, with real MIDI ports."""

import json
import resource
import shutil
import signal
import time

import mido
import numpy as np
import pytest
import soundfile
from probes import RATE, peak_hz, tone

from bench.jack_server import wait_for
from bench.rooms import echo_path, synthetic_room
from rtdecomp.base.cache import cache_folder
from rtdecomp.engine.callback import callback
from rtdecomp.hosts.render import render_file

VOICE = sum(tone(220 * k, 1, 0.2 / k) for k in (1, 2, 3))
NOISE = np.random.default_rng(0).uniform(-0.2, 0.2, 1 << 15).astype(np.float32)


def singer(jack, song=VOICE):
    performer = jack.performer()
    performer.song = song
    performer.plug_in()
    return performer


def test_a_performer_sings_steers_and_stops(jack, tmp_path):
    player = jack.live(tmp_path, "full-rig", "--record", "take.wav", "--stats", "stats.json")
    performer = singer(jack)
    heard = performer.listen(1.5)
    assert 0.3 < heard[RATE // 2 :].std() / VOICE.std() < 3
    performer.outbox.append(bytes([0xB0, 7, 0]))
    wait_for(lambda: not performer.listen(0.2).any(), 10)
    assert player.stop() == 0
    take = soundfile.read(tmp_path / "take.wav", dtype="float32")[0][:, 0]
    assert np.isin(heard[heard != 0], take).all()
    stats = json.loads((tmp_path / "stats.json").read_text())
    assert stats["blocks"] * 1024 == len(take)
    assert 0 < stats["latency_ms"] <= 35


def test_singing_plays_a_synth_and_nothing_sticks_on_exit(jack, tmp_path):
    performer = jack.performer()
    player = jack.live(tmp_path, "sing-to-midi", "--midi-out", "performer:synth")
    player.wait_to_say("MIDI output: performer:synth")
    performer.song = VOICE
    performer.plug_in()
    wait_for(lambda: any(message[:2] == bytes([0x90, 57]) for message in performer.received))
    assert player.stop() == 0
    messages = [mido.Message.from_bytes(message) for message in performer.received]
    assert [(m.type, m.control) for m in messages[:3]] == [("control_change", n) for n in (101, 100, 6)]
    kinds = [m.type for m in messages if m.type.startswith("note")]
    assert kinds == ["note_on", "note_off"] * (len(kinds) // 2)


def test_a_keyboard_that_is_unplugged_lets_go_and_plays_again_when_it_returns(jack, tmp_path):
    (tmp_path / "keys.toml").write_text(
        'version = 1\noutput = "s"\nnodes.s = { type = "synth", keys = "midi" }'
    )
    player = jack.live(tmp_path, "keys.toml", "--midi", "keyboard:keys")
    listener = jack.performer()
    listener.plug_in(midi=False)
    for times, (key, hz) in enumerate(((69, 440), (81, 880)), 1):
        keyboard = jack.performer("keyboard")
        player.wait_to_say("MIDI input: keyboard:keys", times)
        keyboard.outbox.append(bytes([0x90, key, 100]))
        wait_for(lambda hz=hz: abs(peak_hz(listener.listen(0.3)) - hz) < 5, 10)
        jack.unplug(keyboard)
        wait_for(lambda: not listener.listen(0.1).any(), 10)


@pytest.mark.parametrize("rate", [48000, 44100])
def test_the_sound_and_the_midi_return_after_the_server_is_killed(jack, tmp_path, rate):
    player = jack.live(tmp_path, "thru", "--record", "take.wav", "--set", "output.volume=0.5")
    singer(jack).listen(0.5)
    jack.stop(signal.SIGKILL)
    player.wait_to_say("The audio device has stopped", seconds=10)
    assert soundfile.read(tmp_path / "take.wav")[0].std() > 0.01
    time.sleep(1)
    jack.start(rate)
    player.wait_to_say("Sound from", 2)
    performer = singer(jack)
    assert performer.listen(0.5).max() == pytest.approx(VOICE.max() / 2, abs=1e-3)
    # Sent again each time, since a busy server may drop a cycle and its MIDI.
    wait_for(lambda: performer.outbox.append(bytes([0xB0, 7, 0])) or not performer.listen(0.2).any(), 10)
    assert player.stop() == 0
    assert sorted(soundfile.info(take).samplerate for take in tmp_path.glob("take*")) == sorted({48000, rate})


def test_quitting_while_the_server_is_dead_is_clean(jack, tmp_path):
    player = jack.live(tmp_path, "thru", "--stats", "stats.json")
    jack.stop(signal.SIGKILL)
    assert player.stop() == 0
    assert (tmp_path / "stats.json").exists()
    jack.start()


def test_the_delay_does_not_build_up_after_a_stall(jack, tmp_path):
    player = jack.live(tmp_path, "thru")
    performer = singer(jack, NOISE)
    before = performer.delay()
    for _ in range(3):
        player.process.send_signal(signal.SIGSTOP)
        time.sleep(0.2)
        player.process.send_signal(signal.SIGCONT)
        time.sleep(0.2)
    # One block is the round trip through the server; rtdecomp adds none.
    assert before == performer.delay() == 1024


def test_after_kill_9_the_take_opens_and_lacks_under_a_second(jack, tmp_path):
    player = jack.live(tmp_path, "thru", "--record", "take.wav")
    performer = singer(jack)
    performer.listen(1)
    performer.song = NOISE
    wait_for(lambda: np.isin(performer.listen(0.02), NOISE).all())
    performer.listen(1)
    player.process.kill()
    player.process.wait()
    take = soundfile.read(tmp_path / "take.wav", dtype="float32")[0][:, 0]
    assert np.isin(take, NOISE).sum() > 1000


def test_a_full_disk_stops_the_recording_and_not_the_sound(jack, tmp_path):
    player = jack.live(tmp_path, "thru", "--record", "take.wav")
    full = (tmp_path / "take.wav").stat().st_size + 300_000
    resource.prlimit(player.process.pid, resource.RLIMIT_FSIZE, (full, full))
    performer = singer(jack)
    player.wait_to_say("has stopped, and the sound goes on: the disk is full")
    assert performer.listen(0.3).std() > 0.1
    assert player.stop() == 0
    assert len(soundfile.read(tmp_path / "take.wav")[0]) > 30_000


def test_quitting_in_a_flood_of_midi_is_clean(jack, tmp_path):
    player = jack.live(tmp_path, "thru")
    performer = singer(jack)
    performer.outbox += [bytes([0xB0, 7, value % 128]) for value in range(100_000)]
    performer.listen(0.5)
    assert player.stop() == 0
    assert performer.outbox


def test_it_says_that_it_is_compiling_and_compiles_nothing_once_sound_has_started(jack, tmp_path):
    soundfile.write(tmp_path / "loop.wav", VOICE, RATE)
    # No sound could start without the callback, and it takes the longest by far.
    callback()
    (tmp_path / "cache/kernels").mkdir(parents=True)
    for path in cache_folder("kernels").glob("_callback-*"):
        shutil.copy(path, tmp_path / "cache/kernels")
    player = jack.live(
        tmp_path, "thru", "--loop", "loop.wav", env={"RTDECOMP_CACHE": str(tmp_path / "cache")}
    )
    assert player.said.startswith("Compiling")
    compiled = set((tmp_path / "cache/kernels").iterdir())
    performer = singer(jack, 0 * VOICE)
    performer.outbox += [bytes([0xB0, 7, 127]), bytes([0x90, 60, 1])]
    assert peak_hz(performer.listen(0.5)) == pytest.approx(220, abs=2)
    assert player.stop() == 0
    assert set((tmp_path / "cache/kernels").iterdir()) == compiled


def test_devices_lists_the_server_and_seconds_ends_by_itself(jack, tmp_path, cli):
    jack.performer()
    listing = cli("devices", env=jack.environment).stdout
    assert "JACK" in listing and "performer:keys" in listing
    assert jack.live(tmp_path, "thru", "--seconds", 0.2).process.wait(30) == 0


def test_loudspeakers_are_cancelled_in_a_room_that_howls_and_the_take_replays_exactly(jack, tmp_path):
    (tmp_path / "pa.toml").write_text(
        'version = 1\noutput = "input"\nmidi = [{ cc = 20, target = "input.speakers" }]'
    )
    player = jack.live(tmp_path, "pa.toml", "--record", "take.wav", "--keep-performance", "--stats", "s.json")
    performer = jack.performer(room=echo_path(synthetic_room(RATE), RATE, 6, round_trip=0.01))
    performer.song = VOICE / 4
    performer.plug_in()
    player.wait_to_say("Howl!", seconds=30)

    performer.song = np.zeros(1, np.float32)
    performer.outbox.append(bytes([0xB0, 20, 127]))
    player.wait_to_say("Soundcheck done: the round trip is", seconds=30)
    performer.song = VOICE / 4
    # On a busy machine the server drops blocks, and the canceller then ducks for a moment.
    wait_for(lambda: abs(performer.listen(1).std() / performer.song.std() - 1) < 0.1, 60, "the plain voice")
    performer.song = np.zeros(1, np.float32)
    wait_for(lambda: np.abs(performer.listen(0.5)).max() < 1e-3, 60, "silence")
    assert player.stop() == 0
    round_trip = json.loads((tmp_path / "s.json").read_text())["round_trip_ms"]
    assert round_trip == pytest.approx(10 + 1000 * jack.block / RATE, abs=0.2)

    render_file(tmp_path / "take.jsonl", tmp_path / "take.dry.wav", tmp_path / "again.wav")
    take, again = (soundfile.read(tmp_path / name)[0] for name in ("take.wav", "again.wav"))
    np.testing.assert_array_equal(again, take)
