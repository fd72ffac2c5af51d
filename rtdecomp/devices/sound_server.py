"""What PipeWire or PulseAudio knows about the devices that hide behind ALSA's `default`. It asks pactl."""

import os
import re
import subprocess
import threading
from contextlib import suppress
from typing import NamedTuple

from rtdecomp.devices.hardware import Hardware, Kind

# The PortAudio devices that stand for whichever device the desktop's sound settings name.
FOLLOWERS = ("default", "pipewire", "pulse", "Default Sink", "Default Source")
_NOUNS: dict[Kind, str] = {"input": "Source", "output": "Sink"}
_ANSWER_SECONDS = 2
# A program's streams and volumes come and go all the time; only these events can move the sound.
_DEVICE_EVENT = re.compile(r" on (sink|source|card|server) ")


class Side(NamedTuple):
    """The server's inputs, or its outputs."""

    devices: list[Hardware]
    default: Hardware | None

    def behind(self, name: str) -> Hardware | None:
        """The device that a PortAudio device of this name leads to."""
        if name in FOLLOWERS:
            return self.default
        return next((device for device in self.devices if device.name == name), None)


def _start_pactl(*arguments: str) -> subprocess.Popen[str]:
    return subprocess.Popen(
        ["pactl", *arguments],
        env=os.environ | {"LC_ALL": "C"},  # It translates its headings.
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,  # Ctrl-C must not look like the end of the server.
    )


def _ask(*arguments: str) -> str:
    """Nothing if there is no pactl, no server, or no answer."""
    with suppress(OSError), _start_pactl(*arguments) as process:
        try:
            return process.communicate(timeout=_ANSWER_SECONDS)[0]
        except subprocess.TimeoutExpired:
            process.kill()
    return ""


def _fields(text: str) -> dict[str, str]:
    """Both `Name: value` and `property = "value"`."""
    return dict(re.findall(r'^\s*([\w. ]+?)(?::| =) "?(.*?)"?$', text, re.MULTILINE))


def _hardware(number: str, fields: dict[str, str], kind: Kind) -> Hardware:
    bus, name = fields.get("device.bus", ""), fields.get("Description", "")
    rate = re.search(r"(\d+)Hz", fields.get("Sample Specification", ""))
    # A USB headset may call its only port a speaker.
    is_built_in = "speaker" in fields.get("Active Port", "").casefold() and bus not in ("usb", "bluetooth")
    is_pipewire = fields.get("Driver") == "PipeWire"
    return Hardware(
        name,
        rate=int(rate[1]) if rate else 0,
        # PipeWire resamples every device to one clock.
        clock="PipeWire" if is_pipewire else fields.get("alsa.card", name),
        is_speakers=kind == "output" and (is_built_in or fields.get("device.form_factor") == "speaker"),
        is_bluetooth=bus == "bluetooth" or fields.get("Name", "").startswith("bluez"),
        number=int(number),
        server="PipeWire" if is_pipewire else "PulseAudio",
    )


def survey() -> dict[Kind, Side]:
    """Empty if no server answers."""
    if not (info := _fields(_ask("info"))):
        return {}
    sides = {}
    for kind, noun in _NOUNS.items():
        _, *parts = re.split(rf"^{noun} #(\d+)$", _ask("list", f"{noun.lower()}s"), flags=re.MULTILINE)
        named = {
            fields.get("Name"): _hardware(number, fields, kind)
            for number, fields in zip(parts[::2], map(_fields, parts[1::2]), strict=True)
        }
        sides[kind] = Side(list(named.values()), named.get(info.get(f"Default {noun}")))
    return sides


class Subscription:
    """Keeps `sides` as the server last described them. `is_over` once the server has gone."""

    def __init__(self) -> None:
        self._process = _start_pactl("subscribe")
        self.sides, self._changed, self.is_over = survey(), threading.Event(), False
        for work in (self._listen, self._follow):
            threading.Thread(target=work, name="sound server", daemon=True).start()

    def _listen(self) -> None:
        with self._process as process:
            for line in process.stdout or ():
                if _DEVICE_EVENT.search(line):
                    self._changed.set()
        self.is_over = True
        self._changed.set()

    def _follow(self) -> None:
        """One unplugging is a burst of events, which share a survey."""
        while self._changed.wait() and not self.is_over:
            self._changed.clear()
            self.sides = survey() or self.sides

    def close(self) -> None:
        self._process.kill()
