"""What macOS knows about a device and PortAudio does not pass on. Codes are those of AudioHardware.h."""

import ctypes
import functools
from dataclasses import replace
from typing import Any

from rtdecomp.devices.hardware import Hardware, Kind

_SYSTEM_OBJECT = 1
_SCOPES = {"input": "inpt", "output": "outp"}
_DEVICES, _NAME, _STREAMS, _IS_ALIVE = "dev#", "lnam", "stm#", "livn"
_TRANSPORT, _DATA_SOURCE, _CLOCK_DOMAIN = "tran", "ssrc", "clkd"
_BUILT_IN, _BLUETOOTH, _INTERNAL_SPEAKER = "bltn", ("blue", "blea"), "ispk"
_UTF8 = 0x08000100
_MOST_ITEMS, _NAME_BYTES = 256, 1024


@functools.cache
def _framework(name: str) -> Any:
    try:
        return ctypes.CDLL(f"/System/Library/Frameworks/{name}.framework/{name}")
    except OSError:
        return None


def _code(letters: str) -> int:
    return int.from_bytes(letters.encode(), "big")


def _read(number: int, selector: str, scope: str = "glob", item: Any = ctypes.c_uint32) -> list[int]:
    """A property's items. There are none if the device lacks the property, or has gone."""
    if not (library := _framework("CoreAudio")):
        return []
    address = (ctypes.c_uint32 * 3)(_code(selector), _code(scope), 0)
    items = (item * (_MOST_ITEMS if selector in (_DEVICES, _STREAMS) else 1))()
    size = ctypes.c_uint32(ctypes.sizeof(items))
    failure = library.AudioObjectGetPropertyData(number, address, 0, None, ctypes.pointer(size), items)
    return [] if failure else items[: size.value // ctypes.sizeof(item)]


def _name(number: int) -> str:
    text = ctypes.create_string_buffer(_NAME_BYTES)
    for string in map(ctypes.c_void_p, filter(None, _read(number, _NAME, item=ctypes.c_void_p))):
        library = _framework("CoreFoundation")
        library.CFStringGetCString(string, text, ctypes.c_long(_NAME_BYTES), _UTF8)
        library.CFRelease(string)
    return text.value.decode(errors="replace")


def is_alive(number: int) -> bool:
    return any(_read(number, _IS_ALIVE))


def refreshed(hardware: Hardware, kind: Kind) -> Hardware:
    """As it is now: on an older Mac, one device is the speakers or the headphones, by what is plugged in."""
    if (number := hardware.number) is None:
        return hardware
    transport, source = _read(number, _TRANSPORT), _read(number, _DATA_SOURCE, _SCOPES[kind])
    is_speakers = source == [_code(_INTERNAL_SPEAKER)] if source else hardware.is_speakers
    domain = sum(_read(number, _CLOCK_DOMAIN))  # 0 is none
    return replace(
        hardware,
        clock=f"domain {domain}" if domain else hardware.clock,
        is_speakers=is_speakers and transport == [_code(_BUILT_IN)],
        is_bluetooth=any(transport == [_code(code)] for code in _BLUETOOTH),
    )


def identify(guess: Hardware, kind: Kind) -> Hardware:
    """A headset is two devices of one name, so the one with streams of this kind is taken."""
    for number in _read(_SYSTEM_OBJECT, _DEVICES):
        if _name(number) == guess.name and _read(number, _STREAMS, _SCOPES[kind]):
            return refreshed(replace(guess, number=number), kind)
    return guess
