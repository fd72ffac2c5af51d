"""From the devices that the performer names to a route that PortAudio can open, on each host API."""

from dataclasses import dataclass, replace
from typing import Any

from rtdecomp.devices import core_audio, sound_server
from rtdecomp.devices.hardware import NARROW_RATE, Hardware, Kind, guess_hardware
from rtdecomp.devices.listing import Device, choose_devices, list_devices, portaudio
from rtdecomp.devices.microphone_permission import WINDOWS_REFUSAL, windows_refuses
from rtdecomp.errors import RtdecompError

# Between two Core Audio devices: the queue is then 512 frames, which lets a block be early or late.
_QUEUED_BLOCK = 128
# With smaller blocks ALSA's Pulse plugin runs dry more often, and each time adds to its delay.
_PULSE_BLOCK = 512


@dataclass(frozen=True)
class Routing:
    """What the performer asked for. Channels count from 1; no `input_channels` means no input at all."""

    input: str | None = None
    output: str | None = None
    input_channels: tuple[int, ...] = (1,)
    output_channels: tuple[int, ...] | None = None
    rate: int | None = None
    block: int | None = None
    with_second: bool = False  # also open the channel after a single input, for a preset that hears two


@dataclass(frozen=True)
class Route:
    """A routing, resolved against the devices that are there now. With no source, no table has an input."""

    devices: dict[Kind, Device]
    channels: dict[Kind, tuple[int, ...]]
    hardware: dict[Kind, Hardware]
    rate: int
    block: int | None
    second_channel: int | None = None

    @property
    def source(self) -> Device | None:
        return self.devices.get("input")

    @property
    def sink(self) -> Device:
        return self.devices["output"]

    @property
    def may_feed_back(self) -> bool:
        return bool(self.source) and self.hardware["output"].is_speakers

    @property
    def is_through_pulse(self) -> bool:
        """Whether ALSA's Pulse plugin carries it, which queues the input without limit."""
        is_default = self.sink.name == "default" and self.hardware["output"].server == "PulseAudio"
        return is_default or self.sink.name == "pulse"

    def pinned(self, asked: Routing) -> Routing:
        """The same devices by name, so that a lost interface is never replaced by a laptop's speakers."""
        return replace(
            asked,
            input=self.source.label if self.source else None,
            output=self.sink.label,
            input_channels=self.channels.get("input", ()),
            output_channels=self.channels["output"],
        )

    def opened_channels(self, kind: Kind) -> int:
        """As few as will do. But a system that mixes channels to fit is asked for all that it would mix."""
        device, needed = self.devices[kind], max(self.channels[kind])
        if kind == "input":
            needed = self.second_channel or needed
        if device.is_on("WASAPI"):
            return device.channels(kind)
        if device.is_on("MME", "DirectSound", "PulseAudio") or device.name in sound_server.FOLLOWERS:
            return max(needed, min(device.channels(kind), 2))
        return needed

    def buffering(self) -> tuple[int, float | str]:
        """PortAudio's block size, of which 0 is the host's own, and the latency to ask for."""
        source = self.source
        if source and source.is_on("Core Audio") and (source != self.sink or source.rate != self.rate):
            # PortAudio puts a queue of twice the latency between the two, and starts it a quarter full.
            # "low" includes the microphone's own delay, so the queue would add 21 to 43 ms, and drift
            # could fill the rest.
            block = self.block or _QUEUED_BLOCK
            return block, block / self.rate * max(source.rate / self.rate, 1)
        block = self.block or (_PULSE_BLOCK if self.is_through_pulse else 0)
        return block, block / self.rate if block else "low"


def host_settings(device: Device, *, raw: bool = False) -> Any:
    """WASAPI's shared mode takes no rate but its own, unless it may convert.

    `raw` switches off what Windows does to a microphone for calls, which takes a held note for noise.
    """
    if not device.is_on("WASAPI"):
        return None
    library = portaudio()
    settings = library.WasapiSettings(auto_convert=True)
    if raw:
        settings._streaminfo.streamOption = library._lib.eStreamOptionRaw
    return settings


def refusal(route: Route, kind: Kind, what: str) -> RtdecompError:
    """The error for one end of a route that would not open."""
    if kind == "input" and not route.devices[kind].is_on("ASIO") and windows_refuses():
        return RtdecompError(WINDOWS_REFUSAL)
    return RtdecompError(f"the {kind} {route.devices[kind].name} {what}")


def _identify(ends: dict[Kind, Device], devices: list[Device]) -> dict[Kind, Hardware]:
    sink = ends["output"]
    narrow = [device.name for device in devices if device.inputs and device.rate <= NARROW_RATE]
    guesses = {kind: guess_hardware(end.name, end.rate, kind, narrow) for kind, end in ends.items()}
    if sink.is_on("Core Audio"):
        return {kind: core_audio.identify(guess, kind) for kind, guess in guesses.items()}
    if sink.is_on("JACK", "ASIO"):
        guesses = {kind: replace(guess, clock=sink.api) for kind, guess in guesses.items()}
    if any(end.may_be_on_sound_server for end in ends.values()):
        for kind, side in sound_server.survey().items():
            if kind in ends:
                guesses[kind] = side.behind(ends[kind].name) or guesses[kind]
    return guesses


def _objection(route: Route) -> RtdecompError | None:
    library = portaudio()
    for kind, device in route.devices.items():
        check = getattr(library, f"check_{kind}_settings")
        try:
            check(device.index, route.opened_channels(kind), "float32", host_settings(device), route.rate)
        except library.PortAudioError as error:
            what = f"(usually {device.rate} Hz) cannot be opened at {route.rate} Hz: {error.args[0]}"
            return refusal(route, kind, what)
    return None


def resolve(routing: Routing, preferred_rate: int | None = None) -> Route:
    devices, needs_input = list_devices(), bool(routing.input_channels)
    source, sink = choose_devices(devices, routing.input, routing.output, needs_input=needs_input)
    ends: dict[Kind, Device] = {"input": source, "output": sink} if source else {"output": sink}
    wanted = {"input": routing.input_channels, "output": routing.output_channels or (1, 2)[: sink.outputs]}
    for kind, device in ends.items():
        present = device.channels(kind)
        if len(wanted[kind]) > 2 or not all(1 <= channel <= present for channel in wanted[kind]):
            raise RtdecompError(f"choose one or two {kind} channels from 1 to {present} on {device.name}")
    hardware, channels, second = _identify(ends, devices), {kind: wanted[kind] for kind in ends}, None
    if source and routing.with_second and len(inputs := routing.input_channels) == 1:
        second = inputs[0] + 1 if inputs[0] < source.inputs else None
    # PortAudio lists a sound server at 44.1 kHz, whatever rate it runs at.
    usual = preferred_rate, hardware["output"].rate, sink.rate, (source or sink).rate
    for rate in dict.fromkeys(filter(None, [routing.rate] if routing.rate else usual)):
        route = Route(ends, channels, hardware, rate, routing.block, second)
        if not (error := _objection(route)):
            return route
    assert error
    raise error
