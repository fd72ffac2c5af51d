"""MIDI ports that come and go.

Ports are polled: closing one that has a callback is known to crash RtMidi. Use an object from one thread.
"""

import re
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from rtdecomp.base import midi
from rtdecomp.base.stderr import silenced_stderr
from rtdecomp.control.midi_backend import CLIENT, Backend as Backend, Port, without_alsa_numbers
from rtdecomp.errors import Report

# As a controller's name, it takes none.
_NO_CONTROLLER = "none"
_MOST_PER_POLL = 256
_RETRY_SECONDS = 1.0
# On JACK every program's output is a port; only these are hardware.
_JACK_HARDWARE = ("system", "a2j:", "Midi-Bridge:", "alsa_midi:")
# WinMM gives a port to one program at a time. These are a controller's further ports, which mostly work a
# DAW's transport and mixer, and the drivers that link one program to another.
_MEANT_FOR_A_DAW = re.compile(r"^MIDIIN\d|\b(DAW|MCU|HUI)\b|mackie|loopMIDI|loopBe|loopback|virtual", re.I)


def is_controller(system: str, device: str) -> bool:
    """Whether an input plays without having been named."""
    if system == "WinMM":
        return not _MEANT_FOR_A_DAW.search(device)
    return "Midi Through" not in device and (system != "JACK" or device.startswith(_JACK_HARDWARE))


class _Refusals:
    """Ports that would not open, mostly because another program has them. Each is reported once."""

    def __init__(self, backend: Backend, kind: str, report: Report) -> None:
        self._backend, self._kind, self._report = backend, kind, report
        self._next_try: dict[Port, float] = {}

    def keep_only(self, ports: Collection[Port]) -> None:
        self._next_try = {port: when for port, when in self._next_try.items() if port in ports}

    def is_due(self, port: Port) -> bool:
        return time.monotonic() >= self._next_try.get(port, 0)

    def add(self, port: Port, error: Exception) -> None:
        if port not in self._next_try:
            why = "another program may be using it" if self._backend.system == "WinMM" else error
            self._report(
                f"MIDI {self._kind} {port.device} cannot be opened ({why}); it connects when it can."
            )
        self._next_try[port] = time.monotonic() + _RETRY_SECONDS


class _Connection:
    """An open input, and what it holds down."""

    def __init__(self, client: Any, device: str) -> None:
        self.client, self.device = client, device
        # What it would send, if the performer let go before pulling the cable.
        self.endings: dict[tuple[int, int], bytes] = {}

    def poll(self) -> Iterator[bytes]:
        for _ in range(_MOST_PER_POLL):
            if not (received := self.client.get_message()):
                return
            if midi.is_channel_message(message := bytes(received[0])):
                self._track(message)
                yield message
            elif message == midi.CLOCK_PULSE:
                yield message

    def _track(self, message: bytes) -> None:
        status, channel = message[0] & 0xF0, message[0] & 15
        if status == midi.KEY_DOWN and message[2]:
            self.endings[channel, message[1]] = bytes([midi.KEY_UP | channel, message[1], 0])
        elif status in (midi.KEY_UP, midi.KEY_DOWN):
            self.endings.pop((channel, message[1]), None)
        elif status == midi.CONTROL_CHANGE and message[1] == midi.SUSTAIN:
            self.endings[channel, -1] = bytes([message[0], midi.SUSTAIN, 0])
        elif status == midi.BEND_WHEEL:
            self.endings[channel, -2] = bytes([message[0], 0, midi.BEND_CENTRE >> 7])
        elif status in (midi.KEY_PRESSURE, midi.CHANNEL_PRESSURE):
            self.endings[channel, -3] = bytes([midi.CHANNEL_PRESSURE | channel, 0])


class Inputs:
    """The controllers that `wanted` names, or every one if it is empty, and rtdecomp's own port."""

    def __init__(
        self,
        backend: Backend,
        wanted: Sequence[str],
        receive: Callable[[bytes, str], None],
        report: Report,
    ) -> None:
        self._backend, self._receive, self._report = backend, receive, report
        self._takes_all = not wanted
        self._wanted = [name for name in wanted if name.casefold() != _NO_CONTROLLER]
        self._own = _Connection(backend.own_input, "")
        self._open: dict[Port, _Connection] = {}
        self._present: Collection[Port] = ()
        self._refusals = _Refusals(backend, "input", report)
        self.scan()
        for name in self._wanted:
            if not backend.named(name, self._present):
                report(f"No MIDI input is named '{name}' yet; it will connect when it appears.")

    @property
    def devices(self) -> list[str]:
        return [port.device for port in list(self._open)]

    def _chosen(self) -> list[Port]:
        if self._takes_all:
            return [port for port in self._present if is_controller(self._backend.system, port.device)]
        return [port for name in self._wanted for port in self._backend.named(name, self._present)]

    def scan(self) -> None:
        if (present := self._backend.others(self._backend.own_input)) is None:
            return
        new, self._present = [port for port in present if port not in self._present], present
        # The list does not say which of two twins went, so both are dropped, and the other connects again.
        gone = {port.name for port in self._open.keys() - present.keys()}
        for port in [port for port in self._open if port.name in gone]:
            self._drop(self._open.pop(port))
            self._report(f"MIDI input {port.device} has gone; its notes are ended.")
        chosen = self._chosen()
        for port in chosen:
            if port not in self._open and self._refusals.is_due(port):
                self._connect(port)
        self._refusals.keep_only(present.keys() - self._open.keys())
        left = ", ".join(port.device for port in new if port not in chosen)
        if left and self._takes_all and self._backend.system == "WinMM":
            self._report(
                f"Left free for other programs: MIDI input {left}. To play one, name it with --midi."
            )

    def _connect(self, port: Port) -> None:
        client = None
        try:
            client = self._backend.new_input()
            number = self._backend.connect(client, port, "controller")
        except self._backend.errors as error:
            if client is not None:
                self._backend.release(client)
            self._refusals.add(port, error)
        else:
            # A preset's mapping may name its device as RtMidi does, with WinMM's index.
            index = f" {number}" if self._backend.system == "WinMM" else ""
            self._open[port] = _Connection(client, port.device + index)
            self._report(f"MIDI input: {port.device}.")

    def poll(self) -> None:
        for connection in (self._own, *self._open.values()):
            for message in connection.poll():
                self._receive(message, connection.device)

    def _drop(self, connection: _Connection) -> None:
        for message in connection.endings.values():
            self._receive(message, connection.device)
        self._backend.release(connection.client)

    def close(self) -> None:
        for connection in (*self._open.values(), self._own):
            self._drop(connection)
        self._open.clear()


class Output:
    """The port that `wanted` names. While there is none, it offers one of its own under that name."""

    def __init__(self, backend: Backend, wanted: str | None, report: Report) -> None:
        self._backend, self._wanted, self._report = backend, wanted, report
        self._client = backend.new_output()
        self._port: Port | None = None
        self._is_waiting = False
        self._refusals = _Refusals(backend, "output", report)
        self.scan()

    def scan(self) -> bool:
        """True if it has just connected."""
        present = self._backend.others(self._client) if self._wanted else {}
        if present is None or self._port in present:
            return False
        self._refusals.keep_only(present)
        if named := self._backend.named(self._wanted or "", present):
            return self._refusals.is_due(named[0]) and self._connect(named[0])
        return not self._is_waiting and self._wait()

    def _disconnect(self) -> None:
        if self._port or self._is_waiting:
            # Deleting its client is the only way to close a virtual port.
            old, self._client = self._client, self._backend.new_output()
            self._backend.release(old)
        self._port, self._is_waiting = None, False

    def _connect(self, port: Port) -> bool:
        self._disconnect()
        try:
            self._backend.connect(self._client, port, "notes")
        except self._backend.errors as error:
            self._refusals.add(port, error)
            return False
        self._port = port
        self._report(f"MIDI output: {port.device}.")
        return True

    def _wait(self) -> bool:
        self._disconnect()
        self._is_waiting, own = True, without_alsa_numbers(self._wanted or f"{CLIENT} out")
        if not self._backend.has_virtual_ports:
            self._report(
                f"No MIDI output is named '{own}' yet; it will connect when it appears."
                if self._wanted
                else "To send this preset's notes to a synth or a DAW, name a port with --midi-out."
            )
            return False
        try:
            self._client.open_virtual_port(own)
        except self._backend.errors:
            self._report(f"MIDI output {own} cannot be opened; name another with --midi-out.")
            return False
        self._report(f"MIDI output: connect to '{own}'.")
        return True

    def send(self, message: bytes) -> None:
        with suppress(*self._backend.errors):  # The next scan finds out why.
            self._client.send_message(message)

    def close(self) -> None:
        self._backend.release(self._client)


class Listing(NamedTuple):
    system: str
    inputs: list[str]
    outputs: list[str]


def list_ports() -> Listing:
    backend = Backend()
    with silenced_stderr():  # WinMM prints when it has no port.
        clients = backend.own_input, backend.new_output()
    inputs, outputs = ([port.device for port in backend.others(client) or ()] for client in clients)
    for client in clients:
        backend.release(client)
    return Listing(backend.system, inputs, outputs)
