import sys

import pytest
from fakes import FakeRtMidi

from rtdecomp.control.ports import Backend, Inputs, Output


@pytest.fixture
def system(monkeypatch):
    monkeypatch.setitem(sys.modules, "rtmidi", fake := FakeRtMidi())
    return fake


def listen(*wanted):
    heard = []
    return Inputs(Backend(), wanted, lambda message, device: heard.append((device, *message)), print), heard


def test_an_unplugged_controller_lets_go_of_its_keys_and_comes_back_under_a_new_number(system):
    system.ports = ["X 20:0"]
    inputs, heard = listen("X 20:0")
    system.play("X 20:0", [0x90, 60, 99], [0x90, 62, 99], [0x80, 62, 0], [0xB0, 64, 127], [0xF8], [0x90, 1])
    inputs.poll()
    system.ports = []
    inputs.scan()
    assert heard[4:] == [("X", 0x80, 60, 0), ("X", 0xB0, 64, 0)]
    system.ports = ["X 24:0"]
    inputs.scan()
    system.play("X 24:0", [0x90, 64, 99])
    inputs.poll()
    assert heard[6:] == [("X", 0x90, 64, 99)]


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
