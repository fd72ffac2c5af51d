import sys

import numpy as np
import pytest
from fake_systems import fake_winreg
from fakes import FakeRtMidi, device
from typer.testing import CliRunner

from rtdecomp import check_setup
from rtdecomp.cli.main import build_app
from rtdecomp.tools import checkup, headroom

WASAPI = "Windows WASAPI"


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(checkup, "_LISTENING_SECONDS", 0.2)
    monkeypatch.setattr(headroom, "_SECONDS", 1)
    monkeypatch.setenv("COLUMNS", "100")  # the text wraps to the terminal in which the tests run


def check(**options):
    return {found.topic: (found.level, found.text) for found in check_setup("thru", **options)}


def doctor(*arguments):
    result = CliRunner().invoke(build_app(), ["doctor", "thru", *arguments])
    assert result.exit_code == 0, result.output
    return result.stdout


def test_a_good_setup_is_found_good_without_a_sound_or_a_seized_port(card, monkeypatch):
    monkeypatch.setitem(sys.modules, "rtmidi", midi := FakeRtMidi("WinMM"))
    midi.ports = midi.busy = ["Keys", "loopMIDI Port"]
    found = check()
    assert [topic for topic, (level, _) in found.items() if level != "ok"] in ([], ["Headroom"])
    assert "-12 dB" in found["Microphone"][1] and found["Delay"][1].startswith("10 ms")
    assert found["MIDI"][1] == "Keys (WinMM). Only if named with --midi: loopMIDI Port."
    assert not np.concatenate(card.streams[0].played).any()
    assert not card.streams[0].active and not midi.clients


@pytest.mark.parametrize(
    ("levels", "verdict", "words"),
    [
        ([0, 0], "fix", "mute switch"),
        ([1e-4, 1e-4], "note", "gain up"),
        ([1, 0], "note", "gain down"),
        ([1e-4, 0.3], "note", "--input-channels 2"),
    ],
)
def test_it_says_what_is_wrong_with_the_microphone(card, levels, verdict, words):
    card.microphone = lambda heard, seconds: heard.__setitem__(..., levels)
    level, text = check()["Microphone"]
    assert level == verdict and words in text


@pytest.mark.parametrize(
    ("names", "level"),
    [
        (("Microphone (Yeti)", "Headphones (Realtek(R) Audio)"), "note"),
        (("Line (2- Scarlett 2i2)", "Speakers (2- Scarlett 2i2)"), "ok"),
        (("Microphone Array (Intel® Smart Sound)", "Headphones (Realtek(R) Audio)"), "ok"),
    ],
)
def test_two_devices_are_on_separate_clocks_and_two_ends_of_one_are_not(card, names, level):
    card.devices = [device(names[0], 1, 0, api=WASAPI), device(names[1], 0, 2, api=WASAPI)]
    assert check()["Clocks"][0] == level


def test_it_does_not_vouch_for_a_default_device_that_it_cannot_see_behind(card, monkeypatch):
    monkeypatch.setenv("PATH", "")
    card.devices = [device("default")]
    found = check()
    assert "pactl" in found["Hardware"][1] and not {"Bluetooth", "Clocks"} & found.keys()


def test_a_slow_preset_and_dropouts_are_told_with_a_larger_block(card, monkeypatch):
    for peak, flags, verdict in ((0.1, 0, "ok"), (0.1, 4, "note"), (2, 0, "note")):
        monkeypatch.setattr(
            checkup, "measure_headroom", lambda *_, peak=peak, **__: headroom.Headroom(0, peak, {}, 0)
        )
        card.microphone = lambda *_, flags=flags: [setattr(one, "flags", flags) for one in card.streams]
        level, text = check()["Headroom"]
        assert (level, "--block 1024" in text) == (verdict, verdict == "note")


def test_all_that_can_be_wrong_with_a_laptop_fits_one_screen_and_ends_with_a_command(card):
    card.latency = 0.04
    card.devices = [
        device("Headset (Ann's AirPods)", 1, 0, 16000, WASAPI),
        device("Speakers (Realtek(R) Audio)", 0, 2, api=WASAPI),
        *(device(f"Line {number}", api=WASAPI) for number in range(20)),
    ]
    lines = doctor("--output", "Speakers (").splitlines()
    assert len(lines) <= 24 and max(map(len, lines[:-1])) < 100
    noted = {line.split()[1] for line in lines if line.startswith("NOTE")}
    assert noted >= {"Speakers", "Bluetooth", "Clocks", "Delay", "MIDI"}
    assert "live thru --output " in lines[-1] and lines[-1].endswith("--speakers --panel")


def test_a_refused_microphone_or_no_portaudio_is_to_be_fixed_and_the_rest_is_still_checked(card, monkeypatch):
    monkeypatch.setitem(sys.modules, "winreg", fake_winreg(("HKCU", "microphone")))
    card.refused = {"Interface"}
    assert "FIX   Sound       Windows keeps the microphone" in doctor()
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    text = doctor()
    assert "libportaudio2" in text and "Headroom" in text and text.endswith("doctor thru\n")
