"""Finding audio devices by name, since their numbers change whenever one is plugged in."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rtdecomp.base.stderr import silenced_stderr
from rtdecomp.control.mapping import names_match
from rtdecomp.devices import sound_server
from rtdecomp.devices.hardware import Kind
from rtdecomp.errors import RtdecompError, unknown

# Where one device appears under several host APIs, the one with the least delay is taken.
_PREFERRED_APIS = ("JACK", "ASIO", "Core Audio", "WASAPI", "ALSA", "PulseAudio", "DirectSound", "MME")


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    api: str
    inputs: int
    outputs: int
    rate: int
    default_input: bool = False
    default_output: bool = False

    @property
    def label(self) -> str:
        return f"{self.name}, {self.api}"

    def channels(self, kind: Kind) -> int:
        return self.inputs if kind == "input" else self.outputs

    def is_on(self, *apis: str) -> bool:
        return any(api in self.api for api in apis)

    @property
    def may_be_on_sound_server(self) -> bool:
        """Whether PipeWire or PulseAudio may know more of it. `system` is a real JACK server's card."""
        is_served = self.is_on("PulseAudio") or (self.is_on("JACK") and self.name != "system")
        return is_served or self.name in sound_server.FOLLOWERS


def portaudio() -> Any:
    """sounddevice, imported late so that everything else works without PortAudio."""
    try:
        import sounddevice
    except (OSError, ImportError):
        raise RtdecompError(
            "live sound needs the PortAudio library; install libportaudio2 (Debian, Ubuntu) or portaudio"
        ) from None
    except Exception as error:  # PortAudio is there, but did not start
        raise RtdecompError(f"the audio system did not start: {error}") from None
    return sounddevice


def list_devices() -> list[Device]:
    """The audio devices, each with its `name`, `api`, `rate`, and its numbers of `inputs` and `outputs`."""
    library = portaudio()
    apis = library.query_hostapis()
    devices = [
        Device(
            index,
            found["name"],
            apis[found["hostapi"]]["name"],
            found["max_input_channels"],
            found["max_output_channels"],
            round(found["default_samplerate"]),
            apis[found["hostapi"]]["default_input_device"] == index,
            apis[found["hostapi"]]["default_output_device"] == index,
        )
        for index, found in enumerate(library.query_devices())
    ]
    return _with_desktop_defaults(devices)


def _with_desktop_defaults(devices: list[Device]) -> list[Device]:
    """On PipeWire's JACK, PortAudio's defaults are the first that it finds: even an output's own monitor."""
    on_jack = [device for device in devices if device.is_on("JACK")]
    if not on_jack or not all(device.may_be_on_sound_server for device in on_jack):
        return devices
    for kind, side in sound_server.survey().items():
        if side.default and side.default.name in [one.name for one in on_jack if one.channels(kind)]:
            for device in on_jack:
                change: dict[str, Any] = {f"default_{kind}": device.name == side.default.name}
                devices[device.index] = replace(devices[device.index], **change)
    return devices


def rescan() -> None:
    """PortAudio lists devices only when it starts, so start it again. No stream may be open."""
    library = portaudio()
    try:
        with silenced_stderr():
            while library._initialized:
                library._terminate()
            library._initialize()
    except library.PortAudioError as error:
        raise RtdecompError(f"the audio system did not start: {error}") from None


def _unnumbered(label: str) -> str:
    """Without ALSA's number for the card, which can change when it is plugged in again."""
    return re.sub(r"\(hw:\d+,", "(hw:,", label)


def _candidates(devices: Sequence[Device], kind: Kind, name: str | None) -> list[Device]:
    able = [device for device in devices if device.channels(kind)]
    if not able:
        thing = (
            "a microphone or an audio interface" if kind == "input" else "headphones or an audio interface"
        )
        raise RtdecompError(f"there is no audio {kind}; plug in {thing}, or start JACK")
    if name is None:
        return [device for device in able if getattr(device, f"default_{kind}")] or able[:1]
    exact = [
        device for device in able if name.casefold() in (device.name.casefold(), device.label.casefold())
    ]
    moved = [device for device in able if _unnumbered(device.label) == _unnumbered(name)]
    if found := exact or moved or [device for device in able if names_match(name, device.label)]:
        return found
    raise unknown(f"audio {kind}", name, {device.name for device in able})


def choose_devices(
    devices: Sequence[Device], input_name: str | None, output_name: str | None, *, needs_input: bool = True
) -> tuple[Device | None, Device]:
    """An input and an output from one host API. No name means that API's default."""
    wanted = [_candidates(devices, "output", output_name)]
    if needs_input:
        wanted.append(_candidates(devices, "input", input_name))

    def preference(api: str) -> int:
        return next((rank for rank, name in enumerate(_PREFERRED_APIS) if name in api), len(_PREFERRED_APIS))

    shared = set.intersection(*({device.api for device in found} for found in wanted))
    if not shared:
        labels = " and ".join(f"'{found[0].label}'" for found in reversed(wanted))
        raise RtdecompError(f"{labels} belong to different host APIs; name an input and an output from one")
    api = min(sorted(shared), key=preference)
    chosen = [[device for device in found if device.api == api] for found in wanted]
    for found in chosen:
        if len({device.name for device in found}) > 1:
            raise RtdecompError(
                f"the name fits several devices: {'; '.join(device.name for device in found)}"
            )
    return chosen[1][0] if needs_input else None, chosen[0][0]
