"""Sound cards that JACK cannot imitate, played through the real callback."""

import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from fakes import FakeRtMidi, device
from probes import peak_hz, tone

from bench.jack_server import wait_for
from rtdecomp import RtdecompError
from rtdecomp.devices.listing import choose_devices, list_devices
from rtdecomp.hosts.live.api import Live
from rtdecomp.panel.commands import Commands
from rtdecomp.panel.folders import Folders
from rtdecomp.panel.state import layout, status


def play(card, preset="thru", **options):
    return Live(preset, report=card.events.append, **options)


def said(card, words):
    return sum(words in event for event in card.events)


def test_one_name_under_three_host_apis_gives_both_ends_from_the_best(card):
    card.devices = [
        device(name, *channels, api=api)
        for api in ("MME", "Windows DirectSound", "Windows WASAPI")
        for name, channels in (("Onboard", (2, 2)), ("Mic (Scarlett)", (2, 0)), ("Out (Scarlett)", (0, 2)))
    ]

    def chosen(*names):
        return [found.label for found in choose_devices(list_devices(), *names)]

    assert chosen("scarlett", "scarlett") == [
        "Mic (Scarlett), Windows WASAPI",
        "Out (Scarlett), Windows WASAPI",
    ]
    assert chosen("Scarlett), MME", None) == ["Mic (Scarlett), MME", "Onboard, MME"]
    with pytest.raises(RtdecompError, match="different host APIs"):
        chosen("Onboard, MME", "WASAPI")
    with pytest.raises(RtdecompError, match="several devices"):
        chosen("WASAPI", None)
    with pytest.raises(RtdecompError, match="did you mean 'Onboard'"):
        chosen("Onbaord", None)


def test_with_no_device_it_says_what_to_plug_in(card):
    card.devices = [device("Speakers", inputs=0)]
    with pytest.raises(RtdecompError, match="no audio input; plug in a microphone"), play(card):
        pass


def test_a_mono_microphone_sounds_on_both_outputs(card):
    card.devices = [device("Mic", 1, 0), device("Phones", 0, 2)]
    with play(card):
        played = card.streams[0].listen(0.2)
    assert card.streams[0].channels == (1, 2)
    assert np.abs(played).max(axis=0) == pytest.approx([0.25, 0.25], abs=1e-3)


@pytest.mark.parametrize(("outputs", "levels"), [((3, 4), [0, 0, 0.5, 0.5]), ((2,), [0, 0.5])])
def test_only_the_channels_that_are_needed_of_128_are_opened(card, outputs, levels):
    card.devices = [device("Desk", 128, 128)]
    card.microphone = lambda heard, seconds: heard.__setitem__(..., [0.1, 0.5])
    with play(card, input_channels=[2], output_channels=outputs):
        played = card.streams[0].listen(0.1)
    assert card.streams[0].channels == (2, len(levels))
    assert np.all(played == levels)
    with pytest.raises(RtdecompError, match="from 1 to 128"), play(card, input_channels=[129]):
        pass


def test_samples_at_48_khz_are_in_tune_on_a_44_khz_device(card, tmp_path):
    card.devices = [device("Old", rate=44100)]
    soundfile.write(tmp_path / "A4.wav", tone(440, 1), 48000)
    with play(
        card, "collage", settings={"collage.elements": tmp_path / "A4.wav", "collage.instrumentality": 1}
    ):
        assert peak_hz(card.streams[0].listen(1)[:, 0], 44100) == pytest.approx(440, abs=4)
    with play(card, loop=tmp_path / "A4.wav"):
        assert peak_hz(card.streams[1].listen(0.5)[:, 0], 44100) == pytest.approx(440, abs=1)
    assert card.streams[1].channels == (0, 2)
    with pytest.raises(RtdecompError, match=r"usually 44100 Hz.* at 48000 Hz"), play(card, rate=48000):
        pass


def test_exact_zeros_bring_a_hint_and_a_quiet_room_does_not(card, monkeypatch):
    monkeypatch.setattr("rtdecomp.devices.microphone_permission.sys", SimpleNamespace(platform="darwin"))
    card.speed, card.microphone = 20, lambda heard, seconds: heard.fill(1e-6)
    with play(card):
        card.streams[0].listen(4)
        assert not said(card, "exactly zero")
        card.microphone = lambda heard, seconds: None
        wait_for(lambda: said(card, "microphone permission"))


def test_the_feedback_warning_comes_before_any_sound(card, monkeypatch):
    monkeypatch.setattr("rtdecomp.hosts.live.host._FEEDBACK_PAUSE_SECONDS", 0)
    card.devices = [device("MacBook Pro Microphone", 1, 0), device("MacBook Pro Speakers", 0, 2)]
    with play(card):
        assert "use headphones" in card.events[0] and card.events[1] == "sound"


def test_an_unplugged_interface_is_awaited_by_name_and_never_swapped_for_the_laptop(card, tmp_path):
    interface = card.devices[0]
    with play(card, record=tmp_path / "take.wav") as live:
        card.streams[0].listen(0.2)
        card.devices = [device("Laptop")]
        wait_for(lambda: said(card, "has stopped"))
        assert soundfile.info(tmp_path / "take.wav").duration > 0.1
        # More changes than the engine can hold while it is away; the last must still count.
        for value in np.linspace(1, 0.5, 10000):
            live.set("output.volume", value)
        time.sleep(0.7)
        assert len(card.streams) == 1
        card.devices = [device("Laptop"), interface]
        wait_for(lambda: len(card.streams) == 2)
        assert card.streams[1].names == ["Interface"] * 2
        wait_for(lambda: abs(card.streams[1].listen(0.1).max() - 0.125) < 1e-3)


def test_a_stream_that_stops_calling_back_is_opened_again(card):
    with play(card) as live:
        card.streams[0].flags = 4
        card.streams[0].listen(0.05)
        card.streams[0].stalled = True
        wait_for(lambda: len(card.streams) == 2)
        assert card.streams[1].listen(0.1).max() > 0.2
    assert (said(card, "has stopped"), live.stats()["dropouts"]) == (1, 1)


@pytest.mark.parametrize("rtmidi", [None, FakeRtMidi(failure=OSError("no sequencer")), FakeRtMidi("WinMM")])
def test_without_midi_the_sound_goes_on_with_one_warning(card, monkeypatch, rtmidi):
    monkeypatch.setitem(sys.modules, "rtmidi", rtmidi)
    with play(card):
        assert card.streams[0].listen(0.6).max() > 0.2
    assert said(card, "MIDI") == 1


def test_an_earlier_take_is_never_replaced(card, tmp_path):
    (tmp_path / "take.wav").write_text("precious")
    (tmp_path / "take-2.jsonl").write_text("precious")
    with play(card, record=tmp_path / "take.wav"):
        card.streams[0].listen(0.1)
    assert (tmp_path / "take.wav").read_text() == "precious"
    np.testing.assert_array_equal(
        soundfile.read(tmp_path / "take-3.wav")[0], np.concatenate(card.streams[0].played)
    )


def test_a_card_that_returns_under_another_alsa_number_is_the_same_card(card):
    card.devices = [device("Scarlett 2i2 USB: Audio (hw:1,0)")]
    with play(card):
        card.devices = [device(f"Scarlett 2i2 USB: Audio (hw:2,{n})") for n in (1, 0)]
        wait_for(lambda: len(card.streams) == 2, 10)
    assert card.streams[1].names == ["Scarlett 2i2 USB: Audio (hw:2,0)"] * 2


def test_a_device_chosen_while_playing_comes_back_with_its_own_channels(card):
    card.devices = [device("Desk", 8, 8), device("Spare")]
    with play(card, input_channels=[5], output_channels=[7, 8]) as live:
        Commands(live._host, Folders([])).devices("Spare", "Spare")
        wait_for(lambda: len(card.streams) == 2)
        card.streams[1].stalled = True
        wait_for(lambda: len(card.streams) == 3, 10)
    assert (card.streams[2].names, card.streams[2].channels) == (["Spare"] * 2, (1, 2))


def test_a_spare_that_is_plugged_in_after_an_accident_is_offered(card):
    with play(card) as live:
        host, folders = live._host, Folders([])
        card.devices = []
        wait_for(lambda: not layout(host, folders)["outputs"], 10)
        assert status(host)["sound"] == "lost"
        card.devices = [device("Spare")]
        wait_for(lambda: layout(host, folders)["outputs"] == ["Spare, ALSA"], 10)
