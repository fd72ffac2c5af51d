"""MIDI ports that come and go.

Ports are polled: closing one that has a callback is known to crash RtMidi. Use an object from one thread.
"""

import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from rtdecomp.control.mapping import names_match
from rtdecomp.control.messages import is_channel_message
from rtdecomp.control.tempo import CLOCK_PULSE
from rtdecomp.errors import RtdecompError

CLIENT = "rtdecomp"
_QUEUE = 8192
_MOST_PER_POLL = 256
# On JACK every program's output is a port; only these are hardware.
_JACK_HARDWARE = ("system", "a2j:", "Midi-Bridge:", "alsa_midi:")


@contextmanager
def _quietly() -> Iterator[None]:
    """ALSA and JACK print to stderr when they are not there."""
    sys.stderr.flush()
    kept = os.dup(2)
    with open(os.devnull, "w") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)


def device_name(port: str) -> str:
    """Without ALSA's client and port numbers, which change when a device is plugged in again."""
    return re.sub(r" \d+:\d+$", "", port)


class Backend:
    """The first of RtMidi's systems that works. Its one client lists the ports for as long as it lives."""

    def __init__(self) -> None:
        try:
            import rtmidi
        except ImportError as error:
            cure = (
                "install libasound2"
                if "libasound" in str(error)
                else 'install the extra: pip install ".[midi]"'
            )
            raise RtdecompError(f"python-rtmidi is missing or did not load; {cure}") from None
        self._rtmidi = rtmidi
        self.errors = (rtmidi.RtMidiError, OSError, NotImplementedError, ValueError)
        for self._api in rtmidi.get_compiled_api():
            self.is_jack = self._api == rtmidi.API_UNIX_JACK
            with _quietly(), suppress(*self.errors):
                self.own_input = self.new_input()
                try:
                    self.own_input.open_virtual_port(f"{CLIENT} in")
                except NotImplementedError:
                    self.has_virtual_ports = False
                else:
                    self.has_virtual_ports = True
                return
        raise RtdecompError("there is no MIDI system (no ALSA sequencer, and no JACK server)")

    def new_input(self) -> Any:
        client = self._rtmidi.MidiIn(self._api, CLIENT, _QUEUE)
        client.ignore_types(timing=False)  # A clock sets the tempo.
        return client

    def new_output(self) -> Any:
        return self._rtmidi.MidiOut(self._api, CLIENT)

    def others(self, client: Any) -> dict[str, int]:
        """The ports that a client can connect to, by name, without those of any rtdecomp."""
        with suppress(*self.errors):  # One went away in the middle of the listing.
            return {
                name: index for index, name in enumerate(client.get_ports()) if not name.startswith(CLIENT)
            }
        return {}

    def release(self, client: Any) -> None:
        with _quietly(), suppress(*self.errors):
            client.close_port()
            client.delete()


class _Connection:
    """An open input, and what it holds down."""

    def __init__(self, client: Any, device: str) -> None:
        self.client, self.device = client, device
        self._endings: dict[tuple[int, int], bytes] = {}

    def poll(self, clock_pulse: Callable[[str], None]) -> Iterator[bytes]:
        for _ in range(_MOST_PER_POLL):
            if not (received := self.client.get_message()):
                return
            if is_channel_message(message := bytes(received[0])):
                self._track(message)
                yield message
            elif message == CLOCK_PULSE:
                clock_pulse(self.device)

    def _track(self, message: bytes) -> None:
        status, channel = message[0] & 0xF0, message[0] & 15
        if status == 0x90 and message[2]:
            self._endings[channel, message[1]] = bytes([0x80 | channel, message[1], 0])
        elif status in (0x80, 0x90):
            self._endings.pop((channel, message[1]), None)
        elif status == 0xB0 and message[1] == 64:
            self._endings[channel, -1] = bytes([message[0], 64, 0])
        elif status == 0xE0:
            self._endings[channel, -2] = bytes([message[0], 0, 64])
        elif status in (0xA0, 0xD0):
            self._endings[channel, -3] = bytes([0xD0 | channel, 0])

    def endings(self) -> list[bytes]:
        """What it would have sent, had the performer let go before pulling the cable."""
        return list(self._endings.values())


class Inputs:
    """The controllers that `wanted` names, or every one if it is empty, and rtdecomp's own port."""

    def __init__(
        self,
        backend: Backend,
        wanted: Sequence[str],
        receive: Callable[[bytes, str], None],
        report: Callable[[str], None],
        clock_pulse: Callable[[str], None] = lambda device: None,
    ) -> None:
        self._backend, self._receive, self._report = backend, receive, report
        self._clock_pulse = clock_pulse
        self._wanted = [device_name(name) for name in wanted]
        self._own = _Connection(backend.own_input, "")
        self._open: dict[str, _Connection] = {}
        self._refused: set[str] = set()
        self.scan()
        for name in self._wanted:
            if not any(names_match(name, device) for device in self.devices):
                report(f"No MIDI input is named '{name}' yet; it will connect when it appears.")

    @property
    def devices(self) -> list[str]:
        return [connection.device for connection in list(self._open.values())]

    def _wants(self, port: str) -> bool:
        if self._wanted:
            return any(names_match(name, device_name(port)) for name in self._wanted)
        return "Midi Through" not in port and (not self._backend.is_jack or port.startswith(_JACK_HARDWARE))

    def scan(self) -> None:
        present = self._backend.others(self._backend.own_input)
        self._refused &= present.keys()
        for port in self._open.keys() - present.keys():
            self._drop(self._open.pop(port))
            self._report(f"MIDI input {device_name(port)} has gone; its notes are ended.")
        for port in present.keys() - self._open.keys() - self._refused:
            if self._wants(port):
                self._connect(port)

    def _connect(self, port: str) -> None:
        client = None
        try:
            client = self._backend.new_input()
            # Making a client can renumber the ports.
            client.open_port(self._backend.others(client)[port], "controller")
        except (KeyError, *self._backend.errors) as error:
            if client is not None:
                self._backend.release(client)
            self._refused.add(port)
            self._report(f"MIDI input {device_name(port)} cannot be opened: {error}")
        else:
            self._open[port] = _Connection(client, device_name(port))
            self._report(f"MIDI input: {device_name(port)}.")

    def poll(self) -> None:
        for connection in (self._own, *self._open.values()):
            for message in connection.poll(self._clock_pulse):
                self._receive(message, connection.device)

    def _drop(self, connection: _Connection) -> None:
        for message in connection.endings():
            self._receive(message, connection.device)
        self._backend.release(connection.client)

    def close(self) -> None:
        for connection in (*self._open.values(), self._own):
            self._drop(connection)
        self._open.clear()


class Output:
    """The port that `wanted` names. While there is none, it offers one of its own under that name."""

    def __init__(self, backend: Backend, wanted: str | None, report: Callable[[str], None]) -> None:
        self._backend, self._wanted, self._report = backend, wanted and device_name(wanted), report
        self._client = backend.new_output()
        self._port: str | None = None
        self.scan()

    def scan(self) -> bool:
        """True if it has just connected."""
        present = self._backend.others(self._client) if self._wanted else {}
        port = next((name for name in present if names_match(self._wanted or "", device_name(name))), "")
        if port == self._port or self._port in present:
            return False
        if self._port is not None:
            self._backend.release(self._client)
            self._client = self._backend.new_output()
        self._port, own = port, self._wanted or f"{CLIENT} out"
        try:
            if port:
                self._client.open_port(self._backend.others(self._client)[port], "notes")
            else:
                self._client.open_virtual_port(own)
        except (KeyError, *self._backend.errors):
            self._report(f"MIDI output {port or own} cannot be opened; name another with --midi-out.")
            return False
        self._report(f"MIDI output: {device_name(port)}." if port else f"MIDI output: connect to '{own}'.")
        return True

    def send(self, message: bytes) -> None:
        with suppress(*self._backend.errors):  # The next scan finds out why.
            self._client.send_message(message)

    def close(self) -> None:
        self._backend.release(self._client)


def list_ports() -> tuple[list[str], list[str]]:
    """The names of the inputs and of the outputs."""
    backend = Backend()
    clients = backend.own_input, backend.new_output()
    inputs, outputs = ([device_name(port) for port in backend.others(client)] for client in clients)
    for client in clients:
        backend.release(client)
    return inputs, outputs
