"""What every format has to do while it plays."""

import ctypes
import platform

import numpy as np
import pytest
from conftest import needs
from probes import peak_hz, tone
from rig import HOSTS, KEYS, expected, hosted, noise

each_format = pytest.mark.parametrize("kind", HOSTS)


@each_format
@pytest.mark.parametrize("rate", [44100, 48000, 88200, 96000])
def test_it_plays_the_very_samples_of_the_graph_in_changing_blocks_beside_another_instance(kind, rate):
    host, other, audio = hosted(kind, rate), hosted(kind, 48000), noise(30000)
    pieces = []
    for piece in np.split(audio, [1, 64, 64, 1061, 1064, 21000]):
        pieces.append(host.play(piece, in_place=len(pieces) % 2))
        other.play(-piece)
    np.testing.assert_array_equal(np.concatenate(pieces), expected(audio, rate=rate))
    np.testing.assert_allclose(
        np.concatenate(pieces)[host.latency :, 0], audio[: -host.latency].mean(1), atol=1e-7
    )
    host.close()


@each_format
def test_a_mono_track_is_heard_on_both_sides_and_a_mono_output_takes_the_mean(kind):
    audio = noise()
    np.testing.assert_array_equal(hosted(kind, text=KEYS).play(audio[:, 0]), audio[:, [0, 0]])
    np.testing.assert_allclose(hosted(kind, text=KEYS).play(audio, outputs=1)[:, 0], audio.mean(1), atol=1e-7)


@each_format
@pytest.mark.parametrize("rate", [8000, 32000, 50000.5, 192000])
def test_other_rates_are_converted_in_tune_and_exactly_as_late_as_declared(kind, rate):
    host, audio = hosted(kind, rate), tone(3000, 0.2, rate=rate)
    played = np.concatenate([host.play(piece) for piece in np.split(audio, [1, 2, 700])])[host.latency :, 0]
    np.testing.assert_allclose(played[300:], audio[300 : len(played)], atol=2e-4)


@each_format
@pytest.mark.parametrize("rate", [0, 100, 1e7, np.nan])
def test_an_absurd_rate_is_refused(kind, rate):
    assert not hosted(kind, None).activate(rate)


@each_format
def test_automation_keys_and_mappings_are_timed_to_the_sample(kind):
    events = [
        *((333, "probe.value", 0.125), (1001, "probe.value", 0.25), (700, "output.volume", 0.25)),
        *((1500, "probe.button", 1), (1600, "probe.button", 0), (1777, [0x90, 60, 32])),
        *((2001, [0xB0, 1, 20]), (2999, [0xB3, 7, 127])),
    ]
    host = hosted(kind)
    np.testing.assert_allclose(host.play(noise(), events), expected(noise(), events), atol=1e-6)
    if kind != "lv2":
        assert host.reported == [(2101, "probe.value", pytest.approx(5 / 127)), (3099, "output.volume", 1)]


@each_format
def test_a_button_that_stays_down_fires_once(kind):
    played = hosted(kind).play(np.zeros(3000), [(time, "probe.button", 1) for time in (10, 1000, 2000)])
    assert played[:500].any() and not played[500:].any()


@each_format
def test_changes_in_a_call_with_no_frames_apply_and_a_project_opens_without_a_glide(kind):
    host = hosted(kind)
    host.play([], [(0, "probe.value", 0.5)])
    assert host.play(np.zeros(200))[host.latency :] == pytest.approx(0.5)


@each_format
def test_notes_come_out_with_the_sound_that_made_them_and_a_restart_ends_them(kind):
    host, click = hosted(kind), np.zeros(3000)
    click[1234] = 0.75
    played = np.concatenate([host.play(piece) for piece in np.split(click, [1340])])
    assert host.sent == [(played[:, 0].argmax(), bytes([0x90, 60, 16]))]
    host.reset()
    host.play(np.zeros(500))
    assert [message for _, message in host.sent[1:]] == [bytes([0x80, 60, 0])]


@each_format
def test_bend_and_sustain_reach_the_nodes_on_their_channel(kind):
    host = hosted(kind, text=KEYS)
    messages = [0x92, 64, 90], [0xB2, 64, 127], [0xE2, 0, 96], [0x82, 64, 0], [0xE2, 0, 64], [0xB2, 64, 0]
    host.play(np.zeros(100), [(10 * index, message) for index, message in enumerate(messages)])
    sent = [(time, list(message)) for time, message in host.sent]
    assert sent == [(0, messages[0]), (20, messages[2]), (40, messages[4]), (50, messages[3])]


@each_format
def test_the_hosts_tempo_reaches_the_nodes(kind):
    host = hosted(kind)
    heard = [
        host.play(np.zeros(500), [(0, "looper.plays", 2)], tempo=bpm)[-1, 0] for bpm in (None, 93.0, None)
    ]
    assert heard == pytest.approx([0.120, 0.093, 0.093])


@each_format
@pytest.mark.parametrize("rate", [48000, 32000])
def test_bypass_fades_to_the_untouched_input_and_keeps_the_latency(kind, rate):
    host, audio = hosted(kind, rate), 8 * np.c_[tone(50), -tone(70)]
    latency = host.latency
    played = host.play(audio, [(0, "output.volume", 0.01), (1000, "output.bypass", 1)])
    np.testing.assert_array_equal(played[3000:], audio[3000 - latency : -latency])
    assert host.latency == latency and np.abs(np.diff(played, axis=0)).max() < 0.03


@each_format
def test_nothing_old_sounds_after_a_reset(kind):
    host = hosted(kind)
    host.play(tone(), [(11999, [0x90, 60, 127])])
    host.reset()
    assert not host.play(np.zeros(1000)).any()
    assert peak_hz(host.play(tone())[:, 0]) == pytest.approx(440, abs=1)


@pytest.mark.parametrize("kind", ["clap", "vst3"])
def test_the_tail_covers_the_graphs(kind):
    host = hosted(kind, 96000)
    assert host.tail == 48000 + host.latency


@each_format
def test_the_hosts_rounding_mode_neither_reaches_the_sound_nor_is_lost(kind):
    needs(platform.machine() == "x86_64", "an x86 processor")
    libm, upward, audio = ctypes.CDLL("libm.so.6"), 0x800, noise()
    host, wanted, tiny = hosted(kind), expected(audio), np.float32(1e-40)
    libm.fesetround(upward)
    try:
        played, sum_after = host.play(audio), np.float32(1) + np.float32(1e-20)
    finally:
        libm.fesetround(0)
    np.testing.assert_array_equal(played, wanted)
    assert sum_after > 1 and (tiny * np.float32(2)).view(np.int32) != 0
    assert not hosted(kind, text=KEYS).play(np.full(100, tiny)).any()
