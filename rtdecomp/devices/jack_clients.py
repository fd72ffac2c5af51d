"""Noticing that a JACK client which serves as a device has ended. PortAudio plays on, unconnected."""

import ctypes
import functools
import itertools
from collections.abc import Collection

from rtdecomp.base.stderr import silenced_stderr

_NO_START_SERVER = 1


@functools.cache
def _libjack() -> ctypes.CDLL | None:
    try:
        library = ctypes.CDLL("libjack.so.0")
    except OSError:
        return None
    pointer, text = ctypes.c_void_p, ctypes.c_char_p
    for function, result, arguments in (
        (library.jack_client_open, pointer, [text, ctypes.c_int, pointer]),
        (library.jack_client_close, ctypes.c_int, [pointer]),
        (library.jack_get_ports, ctypes.POINTER(text), [pointer, text, text, ctypes.c_ulong]),
        (library.jack_port_by_name, pointer, [pointer, text]),
        (library.jack_free, None, [pointer]),
    ):
        function.restype, function.argtypes = result, arguments  # type: ignore[assignment]
    return library


class JackClients:
    """Watches an audio port of each of the clients that `names` has. Close it before the stream."""

    def __init__(self, names: Collection[str]) -> None:
        self._library = _libjack() if names else None
        self._client, self._ports = None, list[bytes]()
        if not self._library:
            return
        with silenced_stderr():
            self._client = self._library.jack_client_open(b"rtdecomp watch", _NO_START_SERVER, None)
        if self._client and (listed := self._library.jack_get_ports(self._client, None, b"audio", 0)):
            ports = itertools.takewhile(bool, (listed[index] for index in itertools.count()))
            owned = {port.partition(b":")[0].decode(errors="replace"): port for port in reversed([*ports])}
            self._ports = [owned[name] for name in names if name in owned]
            self._library.jack_free(listed)

    def have_gone(self) -> bool:
        """It reads shared memory, so a server that is held up does not hold it up."""
        library = self._library
        return bool(library and not all(library.jack_port_by_name(self._client, p) for p in self._ports))

    def close(self) -> None:
        client, self._client, self._ports = self._client, None, []
        if self._library and client:
            self._library.jack_client_close(client)
