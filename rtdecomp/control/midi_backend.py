"""RtMidi, through whichever binding is installed, and what differs between its systems."""

import ctypes
import functools
import importlib
import re
import sys
from collections import Counter
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

from rtdecomp.base.stderr import silenced_stderr
from rtdecomp.control.mapping import names_match
from rtdecomp.errors import RtdecompError

CLIENT = "rtdecomp"
# By RtMidi's numbers. Its dummy system, which accepts everything and does nothing, is left out.
_SYSTEMS = {1: "CoreMIDI", 2: "ALSA", 3: "JACK", 4: "WinMM"}
# python-rtmidi has wheels up to Python 3.12, and supriya-midi beyond. Their clients have the same methods.
_BINDINGS = {"rtmidi": "get_compiled_api", "supriya_midi": "get_compiled_apis"}
_QUEUE = 8192


class Port(NamedTuple):
    """Equal from one listing to the next for as long as the device stays plugged in."""

    name: str
    twin: int  # how many ports of the same name come before it

    @property
    def device(self) -> str:
        """What the performer sees. ALSA's numbers are left out, as they change with each plugging in."""
        return without_alsa_numbers(self.name) + (f" #{self.twin + 1}" if self.twin else "")


def without_alsa_numbers(name: str) -> str:
    return re.sub(r" \d+:\d+$", "", name)


def _unindexed(name: str) -> str:
    """RtMidi ends a WinMM port's name with its place in the list, which moves when another device goes."""
    return re.sub(r" \d+$", "", name)


def _prefer_the_systems_jack() -> None:
    """The Linux wheels bring a JACK library of their own, which talks only to servers of its own age.

    Loaded first and globally, the system's library takes its place, and may be PipeWire's.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            ctypes.CDLL("libjack.so.0", ctypes.RTLD_GLOBAL)


def _binding() -> tuple[Any, list[Any]]:
    """The module, and the systems that it was built for."""
    _prefer_the_systems_jack()
    cure = "install rtdecomp again"
    for name, systems in _BINDINGS.items():
        try:
            module = importlib.import_module(name)
            return module, [api for api in getattr(module, systems)() if api in _SYSTEMS]
        except (ImportError, AttributeError) as error:  # Another project's module is named rtmidi too.
            cure = "install libasound2" if "libasound" in str(error) else cure
    raise RtdecompError(f"the MIDI library is missing or did not load; {cure}")


@functools.cache
def _run_loop_thread() -> ThreadPoolExecutor:
    """CoreMIDI learns of new devices only through the run loop of the thread that made the first client.

    RtMidi turns the caller's run loop when it lists ports. So one thread does both, for the process's life.
    """
    return ThreadPoolExecutor(1, "coremidi")


class Backend:
    """The first of RtMidi's systems that works. Its one client lists the ports for as long as it lives."""

    def __init__(self) -> None:
        self._module, apis = _binding()
        # supriya-midi raises RuntimeError from a constructor; NotImplementedError is one too.
        self.errors = (self._module.RtMidiError, OSError, RuntimeError, ValueError)
        for self._api in apis:
            self.system = _SYSTEMS[self._api]
            self.has_virtual_ports = self.system != "WinMM"
            client = None
            try:
                with silenced_stderr():  # ALSA and JACK print when they are not there.
                    client = self.own_input = self.new_input()
                    if self.has_virtual_ports:
                        client.open_virtual_port(f"{CLIENT} in")
                return
            except self.errors:
                if client is not None:
                    self.release(client)
        raise RtdecompError("there is no MIDI system (no ALSA sequencer, and no JACK server)")

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        if self.system == "CoreMIDI":
            return _run_loop_thread().submit(function, *arguments).result()
        return function(*arguments)

    def new_input(self) -> Any:
        client = self._call(self._module.MidiIn, self._api, CLIENT, _QUEUE)
        client.ignore_types(timing=False)  # A clock sets the tempo.
        return client

    def new_output(self) -> Any:
        return self._call(self._module.MidiOut, self._api, CLIENT)

    def others(self, client: Any) -> dict[Port, int] | None:
        """The ports that a client can connect to, with their numbers, and without those of any rtdecomp.

        None if one went away in the middle of the listing, which says nothing about the rest.
        """
        try:
            names = self._call(client.get_ports)
        except self.errors:
            return None
        if not all(names):
            return None
        ports, seen = {}, Counter[str]()
        for number, listed in enumerate(names):
            name = _unindexed(listed) if self.system == "WinMM" else listed
            if not name.startswith(CLIENT):
                ports[Port(name, seen[name])] = number
                seen[name] += 1
        return ports

    def named(self, wanted: str, ports: Collection[Port]) -> list[Port]:
        """The ports that a name picks. It may have been copied from a listing that numbers them."""
        found = [port for port in ports if names_match(without_alsa_numbers(wanted), port.device)]
        if not found and self.system == "WinMM":
            return [port for port in ports if port.name.casefold() == _unindexed(wanted).casefold()]
        return found

    def connect(self, client: Any, port: Port, own_name: str) -> int:
        """Returns the port's number. It is looked up afresh, since making a client can renumber the ports."""
        if (number := (self.others(client) or {}).get(port)) is None:
            raise ValueError("it has gone")
        client.open_port(number, own_name)
        return number

    def release(self, client: Any) -> None:
        with silenced_stderr():
            for step in (client.close_port, client.delete):
                with suppress(*self.errors):
                    step()
