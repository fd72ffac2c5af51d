import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from fakes import FakeRtMidi

from rtdecomp import RtdecompError
from rtdecomp.control import ports
from rtdecomp.control.mapping import names_match
from rtdecomp.control.ports import Backend, Inputs, Output, list_ports


@pytest.fixture
def system(monkeypatch):
    monkeypatch.setitem(sys.modules, "rtmidi", fake := FakeRtMidi())
    return fake


@pytest.fixture
def windows(system, monkeypatch):
    system.system = "WinMM"
    monkeypatch.setattr(ports, "_RETRY_SECONDS", 0)
    return system


def listen(*wanted, report=print):
    heard = []
    return Inputs(Backend(), wanted, lambda message, device: heard.append((device, *message)), report), heard


def test_an_unplugged_controller_lets_go_of_its_keys_and_comes_back_under_a_new_number(system):
    system.ports = ["X 20:0"]
    inputs, heard = listen("X 20:0")
    system.play("X 20:0", [0x90, 60, 99], [0x90, 62, 99], [0x80, 62, 0], [0xB0, 64, 127], [0xF8], [0x90, 1])
    inputs.poll()
    system.ports = []
    inputs.scan()
    assert heard[4:] == [("X", 0xF8), ("X", 0x80, 60, 0), ("X", 0xB0, 64, 0)]
    system.ports = ["X 24:0"]
    inputs.scan()
    system.play("X 24:0", [0x90, 64, 99])
    inputs.poll()
    assert heard[7:] == [("X", 0x90, 64, 99)]


def test_an_unplugged_controller_stops_pressing(system):
    system.ports = ["X"]
    inputs, heard = listen()
    system.play("X", [0xD2, 100])
    inputs.poll()
    system.ports = []
    inputs.scan()
    assert heard == [("X", 0xD2, 100), ("X", 0xD2, 0)]


def test_port_1_never_matches_port_10(system):
    system.ports = ["Port 10 20:0", "Port 1 21:0"]
    assert listen("Port 1")[0].devices == ["Port 1"]


def test_with_no_name_every_controller_plays_but_no_loop_is_made(system):
    system.ports = ["Midi Through:Port-0 14:0", "Keys 20:0", "Pads 24:0", "rtdecomp:rtdecomp out 129:0"]
    assert sorted(listen()[0].devices) == ["Keys", "Pads"]


def test_polling_makes_no_new_clients_and_closing_leaves_none(system):
    system.ports = ["Keys 20:0"]
    inputs, _ = listen()
    for _ in range(1000):
        inputs.scan()
    assert system.made == 2
    inputs.close()
    assert not system.clients


def test_the_output_connects_when_its_synth_appears(system):
    output = Output(Backend(), "Synth", print)
    system.ports = ["Other 20:0", "Synth 24:0"]
    assert (output.scan(), output.scan()) == (True, False)
    output.send(b"\x90\x3c\x40")
    assert (system.clients[-1].port, system.clients[-1].sent) == ("Synth 24:0", [b"\x90\x3c\x40"])


def test_a_port_that_goes_in_the_middle_of_a_listing_does_not_end_the_others_notes(system):
    system.ports = ["Keys"]
    inputs, heard = listen()
    system.play("Keys", [0x90, 60, 99])
    inputs.poll()
    system.clients[0].get_ports = lambda: [""]  # RtMidi's name for a number that no longer exists
    inputs.scan()
    assert (inputs.devices, len(heard)) == (["Keys"], 1)


@pytest.mark.parametrize("name", ["CoreMIDI", "WinMM"])
def test_two_controllers_of_one_name_both_play_and_one_plays_on_when_the_other_goes(system, name):
    system.system, system.ports = name, ["Pads", "Pads"]
    inputs, _ = listen()
    assert inputs.devices == ["Pads", "Pads #2"]
    before, system.ports = system.clients[1:], ["Pads"]
    inputs.scan()
    assert inputs.devices == ["Pads"] and system.clients[1] not in before


def test_supriya_midi_serves_where_python_rtmidi_is_missing_but_never_through_its_dummy(monkeypatch):
    fake = FakeRtMidi()

    def client(api, *names):
        if api not in working:
            raise RuntimeError("error creating ALSA sequencer client object")
        return fake.MidiIn()

    module = SimpleNamespace(
        get_compiled_apis=lambda: [2, 3, 5], MidiIn=client, MidiOut=client, RtMidiError=fake.RtMidiError
    )
    monkeypatch.setitem(sys.modules, "rtmidi", None)
    monkeypatch.setitem(sys.modules, "supriya_midi", module)
    working = [5]
    with pytest.raises(RtdecompError, match="no MIDI system"):
        Backend()
    working, fake.ports = [3, 5], ["system:midi_capture_1"]
    assert list_ports() == ("JACK", fake.ports, fake.ports)


def test_on_macos_a_controller_plugged_in_later_is_found_from_any_thread_and_after_a_restart(system):
    system.system = "CoreMIDI"
    list_ports()
    for plugged in (["Keys"], ["Keys", "Pads"]):
        with ThreadPoolExecutor(1) as starter, ThreadPoolExecutor(1) as scanner:
            inputs, _ = starter.submit(listen).result()
            system.ports = plugged
            scanner.submit(inputs.scan).result()
        assert inputs.devices == plugged
        inputs.close()


@pytest.mark.parametrize("wanted", [(), ("Keys",), ("Keys 1",), ("Keys 7",)])
def test_on_windows_a_held_note_lasts_when_another_device_goes_and_the_index_changes(windows, wanted):
    windows.ports = ["Drums", "Keys"]
    inputs, heard = listen(*wanted)
    windows.play("Keys", [0x90, 60, 99])
    inputs.poll()
    windows.ports = ["Keys"]
    inputs.scan()
    assert (inputs.devices, len(heard)) == (["Keys"], 1)
    assert names_match("Keys", heard[0][0]) and names_match("Keys 1", heard[0][0])


def test_on_windows_a_number_in_the_name_is_not_taken_for_the_index(windows):
    windows.ports = ["Port 10", "Port", "Port 1"]
    assert listen("Port 1")[0].devices == ["Port 1"]
    assert list_ports().inputs == windows.ports


def test_on_windows_a_port_that_a_daw_holds_connects_when_it_is_let_go(windows):
    windows.ports, windows.busy, said = ["Keys", "Synth"], {"Keys", "Synth"}, []
    inputs, output = listen("Keys", report=said.append)[0], Output(Backend(), "Synth", said.append)
    for _ in range(3):
        inputs.scan()
        output.scan()
    assert ["another program" in line for line in said] == [True, True]
    windows.busy = set()
    inputs.scan()
    assert (inputs.devices, output.scan()) == (["Keys"], True)
    assert len(windows.clients) == 4


def test_on_windows_the_ports_that_a_daw_needs_are_left_free_unless_they_are_named(windows):
    windows.ports = ["Launchkey MIDI", "MIDIIN2 (Launchkey MIDI)", "KeyLab DAW", "loopMIDI Port", "Pedal"]
    said = []
    inputs, _ = listen(report=said.append)
    inputs.scan()
    assert inputs.devices == ["Launchkey MIDI", "Pedal"]
    assert sum("KeyLab DAW, loopMIDI Port" in line for line in said) == 1
    assert listen("loopMIDI")[0].devices == ["loopMIDI Port"]
    said.clear()
    assert (listen("none", report=said.append)[0].devices, said) == ([], [])


@pytest.mark.parametrize(("wanted", "words"), [(None, "name a port with --midi-out"), ("Synth", "appears")])
def test_on_windows_the_lack_of_virtual_ports_is_no_error(windows, wanted, words):
    said = []
    output = Output(Backend(), wanted, said.append)
    output.scan()
    assert len(said) == 1 and words in said[0] and "cannot" not in said[0]
    windows.ports = ["Synth"]
    assert output.scan() == bool(wanted)
