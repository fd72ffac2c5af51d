"""What is behind an audio device: loudspeakers or not, Bluetooth or not, and on which clock."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Kind = Literal["input", "output"]

# A call's bandwidth: what a Bluetooth headset's microphone has.
NARROW_RATE = 24000
# Systems translate "Speakers", but not the name of the sound chip or the computer. So an output on one of
# these counts as speakers unless it says otherwise, and a language that is missing here costs one warning.
_ON_THE_BOARD = re.compile(
    r"realtek|conexant|synaptics|cirrus|senary|soundwire|aqstic|smartaudio|intel|amd audio|surface|\bIDT\b"
    r"|high definition audio|hd-audio|\bsof-|built-?in|internal|macbook|imac|mac.(mini|studio|pro)",
    re.I,
)
_SOCKET = re.compile(
    r"headphone|headset|kopfhörer|casque|écouteur|auricular|audífono|cuffi|fones? de ouvido|auscultador"
    r"|hoofdtelefoon|koptelefoon|hörlur|hovedtelefon|hodetelefon|kuulokke|słuchawk|sluchátk|kulakl"
    r"|наушник|навушник|ヘッド(ホン|フォン|セット)|耳机|耳機|헤드폰"
    r"|\bline\b|2nd output|digital|s/?pdif|hdmi|display|nvidia|\busb",
    re.I,
)
_BLUETOOTH = re.compile(r"bluetooth|hands-?free|airpods|buds\b|bluez|bluealsa|bthhfenum|\bW[HF]-\w", re.I)


@dataclass(frozen=True)
class Hardware:
    """`clock` is equal for devices that cannot drift apart. `number` is the system's, if it told."""

    name: str
    rate: int
    clock: str
    is_speakers: bool = False
    is_bluetooth: bool = False
    number: int | None = None
    server: str = ""  # PipeWire or PulseAudio, if one of them plays it


def product(name: str) -> str:
    """What a device's input and output have in common.

    >>> product("Headphones (2- Scarlett 2i2)"), product("Scarlett 2i2: USB Audio (hw:1,0)")
    ('Scarlett 2i2', 'hw:1')
    """
    found = re.search(r"\((hw:\d+)", name) or re.search(r"\((?:\d+- )?(.+?)\)?$", name)
    return found[1] if found else name


def guess_hardware(name: str, rate: int, kind: Kind, narrow_inputs: Sequence[str] = ()) -> Hardware:
    """From names alone. Windows 11 gives a headset no telling name, but lists its narrow microphone."""
    is_headset = kind == "output" and product(name) in map(product, narrow_inputs)
    is_bluetooth = is_headset or bool(_BLUETOOTH.search(name))
    is_on_board = not is_bluetooth and bool(_ON_THE_BOARD.search(name))
    # "Speakers/Headphones (Realtek)" is either.
    is_socket = _SOCKET.search(name) and not re.match(r"[^(]{3,}/[^(]+\(", name)
    clock = "on board" if is_on_board and "usb" not in name.casefold() else product(name)
    return Hardware(name, rate, clock, kind == "output" and is_on_board and not is_socket, is_bluetooth)
