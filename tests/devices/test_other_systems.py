"""macOS, Windows and a Linux desktop, against fakes that behave as their sources and headers say."""

import os
import sys
import threading

import numpy as np
import pytest
import soundfile
from fake_systems import FakeCoreAudio, FakePactl, fake_winreg
from fakes import device

from bench.jack_server import wait_for
from rtdecomp import Live, RtdecompError
from rtdecomp.base.stderr import SharedStderr
from rtdecomp.devices import core_audio, sound_server, stream
from rtdecomp.devices.clock_dropouts import ClockDropouts
from rtdecomp.devices.hardware import guess_hardware
from rtdecomp.devices.listing import rescan
from rtdecomp.hosts.live import host
from rtdecomp.panel.commands import Commands
from rtdecomp.panel.folders import Folders

WASAPI = "Windows WASAPI"


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(host, "_FEEDBACK_PAUSE_SECONDS", 0)


@pytest.fixture
def mac(card, monkeypatch):
    frameworks = FakeCoreAudio(card)
    monkeypatch.setattr(core_audio, "_framework", lambda name: frameworks)
    card.devices = [on_mac("Micro du Mac", 1, 0, transport="bltn")]
    yield card
    assert not frameworks.strings, "a CFString was not released"


@pytest.fixture
def pactl(card, monkeypatch):
    monkeypatch.setattr(sound_server, "_start_pactl", fake := FakePactl())
    card.devices = [device("default", 64, 64, rate=44100), device("pulse", 32, 32, rate=44100)]
    card.check_input_settings = card.check_output_settings = lambda *settings: None
    fake.plug_in("Source", "Microphone")
    fake.plug_in("Sink", "Built-in Audio", port="analog-output-headphones")
    return fake


def on_mac(name, inputs, outputs, rate=48000, **properties):
    return device(name, inputs, outputs, rate, "Core Audio") | properties


def play(card, **options):
    return Live("thru", **{"report": card.events.append} | options)


def said(card, words):
    return sum(words in event for event in card.events)


def level(card):
    return np.abs(card.streams[-1].listen(0.05)).max()


def voice_and_guitar(heard, seconds):
    heard[:] = [0.25, 0.5, *[0.7] * 6][: heard.shape[1]]


def test_headphones_plugged_in_during_the_warning_are_used_at_their_own_rate(mac, tmp_path):
    mac.devices.append(on_mac("MacBook Air Speakers", 0, 2, transport="bltn", source="ispk"))
    mac.check_input_settings = lambda *settings: None

    def obey(message):
        if "use headphones" in message:
            mac.devices.insert(0, on_mac("External Headphones", 0, 2, 44100, transport="bltn", source="hdpn"))

    with play(mac, report=obey, record=tmp_path / "take.wav"):
        assert level(mac) > 0.2
    assert [(one.names[1], one.rate) for one in mac.streams] == [("External Headphones", 44100)]
    assert [soundfile.info(take).samplerate for take in tmp_path.iterdir()] == [44100]


SPEAKERS = [
    "Speakers (Realtek(R) Audio)",
    "Speakers (2- High Definition Audio Device)",
    "Speakers/Headphones (Realtek(R)",
    "Lautsprecher (Conexant ISST Audio)",
    "Haut-parleurs (Realtek High Def",
    "スピーカー (Realtek(R) Audio)",
    "Динамики (Cirrus Logic High Definition Audio)",
    "Altavoces del MacBook Pro",
    "Mac mini-Lautsprecher",
    "HD-Audio Generic: ALC257 Analog (hw:1,0)",
    "sof-hda-dsp: - (hw:0,0)",
]
NOT_SPEAKERS = [
    "Headphones (Realtek(R) Audio)",
    "Kopfhörer (Realtek(R) Audio)",
    "耳机 (Realtek(R) Audio)",
    "Realtek HD Audio 2nd output (Realtek(R) Audio)",
    "Realtek Digital Output (Realtek(R) Audio)",
    "Speakers (Focusrite USB Audio)",
    "HDA Intel PCH: HDMI 0 (hw:0,3)",
    "External Headphones",
]


def test_built_in_speakers_are_known_under_other_names_and_languages():
    found = [name for name in SPEAKERS + NOT_SPEAKERS if guess_hardware(name, 48000, "output").is_speakers]
    assert found == SPEAKERS


@pytest.mark.parametrize(("source", "warnings"), [("ispk", 1), ("hdpn", 0)])
def test_a_mac_is_asked_whether_an_output_of_any_name_is_its_speakers(mac, source, warnings):
    mac.devices.append(on_mac("Sortie intégrée", 0, 2, transport="bltn", source=source))
    with play(mac):
        assert said(mac, "use headphones") == warnings


def test_between_two_devices_on_a_mac_the_queue_starts_under_3_ms_and_cannot_pass_11(mac):
    mac.devices += [on_mac("Phones", 0, 2), on_mac("Interface", 2, 2)]
    with play(mac):
        queue = mac.streams[0].queue_frames
    assert queue / 4 / 48 < 3 and queue / 48 < 11
    with play(mac, input="Interface", output="Interface"):
        assert mac.streams[1].options["latency"] == "low"  # One device has no queue.


def test_a_bluetooth_headset_on_a_mac_is_known_whatever_it_is_called(mac):
    mac.devices = [on_mac("Blue", 1, 0, transport="blue"), on_mac("Blue", 0, 2, transport="blue")]
    with play(mac):
        assert (said(mac, "0.1 to 0.3 s late"), said(mac, "narrow")) == (1, 1)


@pytest.mark.parametrize(
    ("microphone", "rate", "phones", "warnings"),
    [
        ("Headset (Q45 Hands-Free AG Audio)", 16000, "Headset (Q45 Hands-Free AG Audio)", (1, 1)),
        ("Headset (Q45)", 16000, "Headphones (Q45)", (1, 1)),
        ("Microphone (Webcam)", 16000, "Headphones (Scarlett)", (0, 1)),
        ("Microphone (Scarlett)", 48000, "Headphones (Scarlett)", (0, 0)),
    ],
)
def test_a_bluetooth_headset_on_windows_brings_a_warning(card, microphone, rate, phones, warnings):
    card.devices = [device(microphone, 1, 0, rate, WASAPI), device(phones, 0, 2, api=WASAPI)]
    with play(card):
        assert (said(card, "0.1 to 0.3 s late"), said(card, "narrow")) == warnings


def test_headphones_unplugged_from_a_new_mac_are_awaited_in_silence(mac):
    microphone, speakers = mac.devices[0], on_mac("Speakers", 0, 2, transport="bltn", source="ispk")
    mac.devices = [microphone, on_mac("External Headphones", 0, 2, transport="bltn", source="hdpn"), speakers]
    with play(mac):
        assert level(mac) > 0.2
        mac.devices = [microphone, speakers]
        wait_for(lambda: said(mac, "has stopped") and not mac.streams[0].active, 10)
        mac.devices = [microphone, speakers, on_mac("External Headphones", 0, 2, transport="bltn")]
        wait_for(lambda: len(mac.streams) == 2, 10)
        assert level(mac) > 0.2
    assert mac.streams[1].names[1] == "External Headphones"


def test_headphones_unplugged_from_an_old_mac_mute_it_until_they_return_or_the_speakers_are_chosen(mac):
    mac.devices.append(output := on_mac("Built-in Output", 0, 2, transport="bltn", source="hdpn"))
    with play(mac) as live:
        output["source"] = "ispk"
        wait_for(lambda: said(mac, "Muted: the sound has moved to the loudspeakers"), 10)
        assert level(mac) == 0
        output["source"] = "hdpn"
        wait_for(lambda: level(mac) > 0.2, 10)

        output["source"], mac.streams[0].stalled = "ispk", True
        wait_for(lambda: len(mac.streams) == 2, 10)
        mac.streams[1].listen(0.2)
        assert not np.concatenate(mac.streams[1].played).any()
        Commands(live._host, Folders([])).devices()
        wait_for(lambda: len(mac.streams) == 3, 10)
        assert level(mac) > 0.2 and said(mac, "use headphones") == 1


def test_on_wasapi_a_dropout_is_counted_though_no_flag_is_set(card):
    card.devices, card.speed = [device("Interface", api=WASAPI)], 1
    with play(card) as live:
        card.streams[0].listen(1.2)
        card.streams[0].flags, card.streams[0].lost_seconds = 4, 0.1
        wait_for(lambda: live.stats()["dropouts"] and live._host.readings.dropouts, 10)


@pytest.mark.parametrize("drift", [-200e-6, 0, 200e-6])
def test_the_clock_counts_each_loss_and_neither_lateness_nor_drift(drift):
    seconds = np.arange(0, 600, 1 / 30)
    lag = drift * seconds + np.random.default_rng(0).uniform(0, 0.01, len(seconds)) + 0.2 * (seconds < 0.1)
    lag[1000:1005] += 0.1  # late, but it catches up

    def count(lag):
        clock = ClockDropouts()
        return sum(clock.count(1e9 * now, 1e9 * epoch) for now, epoch in zip(seconds, lag, strict=True))

    assert count(lag) == 0
    assert count(lag + 0.01 * np.searchsorted([50, 52.3, 400], seconds)) == 3


@pytest.mark.parametrize(("offers_raw", "gain"), [(True, 1), (False, 0.5)])
@pytest.mark.parametrize(("channel", "heard"), [(1, 0.25), (2, 0.5)])
def test_wasapi_gives_the_chosen_channel_alone_and_raw_where_offered(card, offers_raw, gain, channel, heard):
    card.devices, card.offers_raw = [device("Interface", api=WASAPI)], offers_raw
    card.microphone = voice_and_guitar
    with play(card, input_channels=[channel], output_channels=[1]):
        assert np.all(card.streams[0].listen(0.05) == [gain * heard, 0])


@pytest.mark.parametrize(
    "switch", [("HKLM", "microphone"), ("HKCU", "microphone"), ("HKCU", r"microphone\NonPackaged")]
)
def test_when_windows_refuses_the_microphone_the_message_says_so(card, monkeypatch, switch):
    monkeypatch.setitem(sys.modules, "winreg", fake_winreg(switch))
    card.devices, card.refused = (
        [device("Mic", 1, 0, api=WASAPI), device("Phones", 0, 2, api=WASAPI)],
        {"Mic"},
    )
    with pytest.raises(RtdecompError, match="Privacy & security") as refusal, play(card):
        pass
    assert "Phones" not in str(refusal.value)


@pytest.mark.parametrize(("busy", "blamed"), [("Mic", "the input Mic"), ("Phones", "the output Phones")])
def test_the_end_that_will_not_open_is_the_one_that_is_blamed(card, monkeypatch, busy, blamed):
    monkeypatch.setitem(sys.modules, "winreg", fake_winreg(None))
    card.devices, card.refused = [device("Mic", 1, 0), device("Phones", 0, 2)], {busy}
    with pytest.raises(RtdecompError, match=f"{blamed} cannot be opened"), play(card):
        pass


def test_what_is_printed_during_a_scan_waits_for_it_and_is_not_lost(card, capfd, monkeypatch):
    """sounddevice points stderr at nothing while it starts, and Windows then fails a console's write."""
    with open(2, "w", closefd=False) as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        status_line = threading.Thread(target=SharedStderr().write, args=["in out load"])

        def initialize():
            kept = os.dup(2)
            with open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), 2)
            status_line.start()
            status_line.join(0.2)
            os.dup2(kept, 2)
            os.close(kept)

        card._initialize = initialize
        rescan()
        status_line.join()
    assert capfd.readouterr().err == "in out load"


def test_a_sound_server_plays_at_its_own_rate_and_does_not_mix_the_guitar_into_the_voice(card, pactl):
    card.microphone = voice_and_guitar
    with play(card):
        assert level(card) == 0.25
    assert said(card, "Sound from Microphone to Built-in Audio, at 48000 Hz")


@pytest.mark.parametrize(
    ("port", "bus", "words"),
    [
        ("analog-output-speaker", "pci", ["use headphones"]),
        ("[Out] Speaker", "pci", ["use headphones"]),
        ("analog-output-speaker", "usb", []),
        ("headset-output", "bluetooth", ["Bluetooth"]),
    ],
)
def test_a_sound_server_is_asked_what_is_behind_default(card, pactl, port, bus, words):
    pactl.plug_in("Sink", "Other", port, bus)
    with play(card):
        assert [one for one in ("use headphones", "Bluetooth") if said(card, one)] == words


@pytest.mark.parametrize("noun", ["Source", "Sink"])
def test_when_a_sound_server_falls_back_from_an_unplugged_device_the_output_is_muted(card, pactl, noun):
    with play(card):
        pactl.plug_in(noun, "Interface", bus="usb")  # The desktop moves the sound there, which is welcome.
        card.streams[0].listen(1)
        assert level(card) > 0.2
        pactl.unplug(noun, "Interface")
        wait_for(lambda: said(card, "Muted: Interface has been unplugged"), 10)
        assert level(card) == 0
        pactl.plug_in(noun, "Interface", bus="usb")
        wait_for(lambda: level(card) > 0.2, 10)
    assert len(card.streams) == 1


def test_on_pipewires_jack_the_desktops_defaults_are_taken_and_found_again(card, pactl):
    card.devices += [device(name, api="JACK") for name in ("Firefox", "Built-in Audio", "Microphone")]
    card.latency = 2**32 / 48000
    with play(card) as live:
        pactl.plug_in("Sink", "Built-in Audio")  # again, under a new number, so that its links are gone
        wait_for(lambda: len(card.streams) == 2, 10)
        assert level(card) > 0.2 and live.stats()["device_latency_ms"] < 25
    assert [one.names for one in card.streams] == [["Microphone", "Built-in Audio"]] * 2


def test_blocks_grow_until_a_server_with_large_ones_calls_back(card, pactl, monkeypatch):
    monkeypatch.setattr(stream, "_FIRST_BLOCK_SECONDS", 0.3)
    card.server_block = 2048
    with play(card):
        assert level(card) > 0.2
    assert said(card, "2048 frames") == 1 and not said(card, "has stopped")


def test_through_pulse_the_delay_that_a_stall_leaves_is_thrown_away(card, pactl):
    card.speed = 1
    with play(card, input="pulse", output="pulse"):
        card.streams[0].listen(1.2)
        card.streams[0].lost_seconds = 0.2
        wait_for(lambda: card.streams[0].starts == 2 and card.streams[0].active, 10)
    assert said(card, "PulseAudio adds a delay") == 1 and not said(card, "has stopped")


def test_a_pulse_server_that_dies_while_the_stream_starts_again_does_not_hang_the_show(
    card, pactl, monkeypatch
):
    monkeypatch.setattr(stream, "_CLOSING_SECONDS", 0.2)
    card.speed, dead = 1, threading.Event()
    with play(card, input="pulse", output="pulse"):
        first = card.streams[0]
        monkeypatch.setattr(stream, "_abandon_portaudio", first.close)
        first.listen(1.2)
        first.abort, first.lost_seconds = lambda: dead.wait(20), 0.2
        wait_for(lambda: len(card.streams) == 2, 10)
        assert level(card) > 0.2
    dead.set()
