"""OSC over UDP: `/NODE/PARAM value` in, and what the nodes find out."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import OscMessageBuilder

from rtdecomp.errors import Report, RtdecompError, require_range

LOOPBACK = "127.0.0.1"
_BUNDLE = b"#bundle\0"


def parse_address(text: str | int) -> tuple[str, int]:
    """`PORT` or `HOST:PORT`. The host is this machine unless one is named."""
    host, _, port = str(text).rpartition(":")
    if not (port.isascii() and port.isdigit()):
        raise RtdecompError(f"'{text}' must be a port number, or HOST:PORT")
    require_range("a port", int(port[:9]), 0, 65535)
    return host or LOOPBACK, int(port)


def read_packet(packet: bytes) -> Iterator[tuple[str, list[Any]]]:
    """The messages of a packet, in order. A bundle's time tag is ignored: everything acts at once."""
    # python-osc loops for ever on a bundle whose element has a negative size, so bundles are opened here.
    waiting = [packet]
    while waiting:
        packet = waiting.pop()
        if packet.startswith(_BUNDLE):
            elements, position = [], 16
            while position + 4 <= len(packet):
                size = int.from_bytes(packet[position : position + 4])
                elements.append(packet[position + 4 : position + 4 + size])
                position += 4 + size
            waiting += reversed(elements)
            continue
        try:
            message = OscMessage(packet)
        except Exception:  # The parser raises many kinds for a malformed packet.
            raise RtdecompError("a packet was not valid OSC") from None
        yield message.address, message.params


class OscInput:
    def __init__(self, address: str | int, receive: Callable[[str, list[Any]], None], report: Report) -> None:
        self._receive, self._report = receive, report
        place = parse_address(address)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(place)
        except OSError as error:
            self._socket.close()
            raise RtdecompError(f"cannot listen for OSC on {address}: {error.strerror}") from None
        # It logs every type tag that it does not know, on the root logger.
        logging.getLogger().addHandler(logging.NullHandler())
        self._socket.settimeout(0.2)
        self.port = self._socket.getsockname()[1]
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._listen, name="osc", daemon=True)
        self._thread.start()

    def _listen(self) -> None:
        while not self._ending.is_set():
            with suppress(OSError):
                self._take(self._socket.recv(65535))

    def _take(self, packet: bytes) -> None:
        try:
            for address, arguments in read_packet(packet):
                try:
                    self._receive(address, arguments)
                except RtdecompError as error:
                    self._report(f"OSC: {error}")
        except RtdecompError as error:
            self._report(f"OSC: {error}")

    def close(self) -> None:
        self._ending.set()
        self._thread.join()
        self._socket.close()


class OscOutput:
    def __init__(self, address: str | int) -> None:
        host, port = parse_address(address)
        try:
            self._place = socket.gethostbyname(host), port
        except (OSError, UnicodeError):
            raise RtdecompError(f"cannot send OSC to {address}: there is no host of that name") from None
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, port_name: str, arguments: Sequence[Any]) -> None:
        """`NODE.PORT` goes out as `/NODE/PORT`."""
        builder = OscMessageBuilder("/" + port_name.replace(".", "/"))
        for argument in arguments:
            builder.add_arg(argument)
        with suppress(OSError):  # Nobody is listening yet.
            self._socket.sendto(builder.build().dgram, self._place)

    def close(self) -> None:
        self._socket.close()
