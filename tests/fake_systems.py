"""Stand-ins for what the systems say about their devices: Core Audio, pactl and the Windows registry."""

import ctypes
import itertools
from contextlib import nullcontext
from ctypes import POINTER, c_int32, c_long, c_uint32, c_void_p
from queue import SimpleQueue
from types import SimpleNamespace


def code(letters):
    return int.from_bytes(letters.encode(), "big")


class FakeCoreAudio:
    """Both frameworks, as C functions with their headers' signatures, over the devices of a fake card.

    A device may have the keys `transport`, `source` and `domain`. Each plugging in gives it a new number.
    """

    def __init__(self, card):
        self.card, self.numbers, self.strings = card, itertools.count(40), {}
        self._addresses = itertools.count(1 << 40)
        getter = (c_uint32, POINTER(c_uint32), c_uint32, c_void_p, POINTER(c_uint32), c_void_p)
        self.AudioObjectGetPropertyData = ctypes.CFUNCTYPE(c_int32, *getter)(self._get)
        copier = ctypes.CFUNCTYPE(ctypes.c_ubyte, c_void_p, c_void_p, c_long, c_uint32)
        self.CFStringGetCString = copier(self._copy)
        self.CFRelease = ctypes.CFUNCTYPE(None, c_void_p)(self.strings.__delitem__)

    def _items(self, number, selector, scope):
        devices = {one.setdefault("number", next(self.numbers)): one for one in self.card.devices}
        if (number, selector, scope) == (1, "dev#", "glob"):
            return list(devices)
        if not (one := devices.get(number)):
            return None
        if selector == "lnam":
            self.strings[address := next(self._addresses)] = one["name"].encode() + b"\0"
            return [address]
        return {
            ("livn", "glob"): [1],
            ("tran", "glob"): [code(one.get("transport", "usb "))],
            ("clkd", "glob"): [one.get("domain", 0)],
            ("stm#", "inpt"): [7] * bool(one["max_input_channels"]),
            ("stm#", "outp"): [8] * bool(one["max_output_channels"]),
            ("ssrc", "outp"): [code(one["source"])] if "source" in one else None,
        }.get((selector, scope))

    def _get(self, number, address, qualifier_size, qualifier, size, into):
        selector, scope = (address[n].to_bytes(4, "big").decode() for n in (0, 1))
        if (items := self._items(number, selector, scope)) is None:
            return code("who?")
        data = ((c_void_p if selector == "lnam" else c_uint32) * len(items))(*items)
        size[0] = min(size[0], ctypes.sizeof(data))
        ctypes.memmove(into, data, size[0])
        return 0

    def _copy(self, string, into, room, encoding):
        ctypes.memmove(into, self.strings[string], min(room, len(self.strings[string])))
        return 1


class FakePactl:
    """Answers in pactl 16's words. A device is a description with its number and its further lines."""

    def __init__(self, driver="PipeWire"):
        self.driver, self.listeners = driver, []
        self.devices = {"Source": {}, "Sink": {}}
        self.defaults, self._numbers = {}, itertools.count(50)

    def plug_in(self, noun, description, port="analog-output", bus="pci"):
        self.devices[noun][description] = next(self._numbers), port, bus
        self.defaults[noun] = description
        self._tell(f"Event 'new' on {noun.lower()} #1\n")

    def unplug(self, noun, description):
        del self.devices[noun][description]
        self.defaults[noun] = next(iter(self.devices[noun]), "")
        self._tell(f"Event 'remove' on {noun.lower()} #1\n")

    def _tell(self, line):
        for events in self.listeners:
            events.put(line)

    def _answer(self, arguments):
        if arguments == ("info",):
            return "".join(f"Default {noun}: node.{name}\n" for noun, name in self.defaults.items())
        noun = arguments[1][:-1].title()
        return "\n".join(
            f"{noun} #{number}\n\tName: node.{name}\n\tDescription: {name}\n\tDriver: {self.driver}\n"
            f'\tSample Specification: s32le 2ch 48000Hz\n\tProperties:\n\t\tdevice.bus = "{bus}"\n\tPorts:\n'
            f"\t\tanalog-output-speaker: Speakers (type: Speaker, priority: 10000)\n\tActive Port: {port}\n"
            for name, (number, port, bus) in list(self.devices[noun].items())
        )

    def __call__(self, *arguments):
        events = SimpleQueue()
        if arguments == ("subscribe",):
            self.listeners.append(events)
        process = FakeProcess(stdout=iter(events.get, None), kill=lambda: events.put(None))
        process.communicate = lambda timeout: (self._answer(arguments), None)
        return process


class FakeProcess(SimpleNamespace):
    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


def fake_winreg(denied):
    """`denied` is the root and the end of the path of the one switch that is off."""

    def open_key(root, path):
        if not path.startswith(r"SOFTWARE\Microsoft\Windows\CurrentVersion\CapabilityAccessManager"):
            raise FileNotFoundError(path)
        return nullcontext((root, path.split("ConsentStore\\")[1]))

    return SimpleNamespace(
        HKEY_LOCAL_MACHINE="HKLM",
        HKEY_CURRENT_USER="HKCU",
        OpenKey=open_key,
        QueryValueEx=lambda key, name: ("Deny" if key == denied else "Allow", 1),
    )
