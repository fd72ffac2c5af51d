"""The PortAudio stream that calls the compiled callback, and getting out of it when the device has gone."""

import atexit
import shutil
import tempfile
import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rtdecomp.engine.callback import Engine, callback
from rtdecomp.errors import RtdecompError
from rtdecomp.hosts.live.devices import Device, choose_devices, list_devices, portaudio

_STALLED_SECONDS = 1.0
_CLOSING_SECONDS = 2.0
_abandoned: list[Any] = []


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
    """A routing, resolved against the devices that are there now."""

    source: Device | None
    sink: Device
    input_channels: tuple[int, ...]
    output_channels: tuple[int, ...]
    rate: int
    block: int | None
    second_channel: int | None = None

    def pinned(self, asked: Routing) -> Routing:
        """The same devices by name, so that a lost interface is never replaced by a laptop's speakers."""
        return replace(
            asked,
            input=self.source.label if self.source else None,
            output=self.sink.label,
            input_channels=self.input_channels,
            output_channels=self.output_channels,
        )


def _host_settings(device: Device) -> Any:
    """WASAPI's shared mode takes no rate but its own, unless it may convert."""
    return portaudio().WasapiSettings(auto_convert=True) if "WASAPI" in device.api else None


def resolve(routing: Routing, preferred_rate: int | None = None) -> Route:
    library = portaudio()
    needs_input = bool(routing.input_channels)
    source, sink = choose_devices(list_devices(), routing.input, routing.output, needs_input=needs_input)
    outputs = routing.output_channels or (1, 2)[: sink.outputs]
    ends = [(sink, outputs, sink.outputs, "output", library.check_output_settings)]
    inputs, second = routing.input_channels, None
    if source and routing.with_second and len(inputs) == 1 and 1 <= inputs[0] < source.inputs:
        inputs = (inputs[0], second := inputs[0] + 1)
    if source:
        ends.append((source, inputs, source.inputs, "input", library.check_input_settings))
    for device, channels, present, kind, _ in ends:
        if len(channels) > 2 or not all(1 <= channel <= present for channel in channels):
            raise RtdecompError(f"choose one or two {kind} channels from 1 to {present} on {device.name}")
    rates = [routing.rate] if routing.rate else [preferred_rate, sink.rate, (source or sink).rate]
    for rate in filter(None, rates):
        try:
            for device, channels, _, _, check in ends:
                check(device.index, max(channels), "float32", _host_settings(device), rate)
        except library.PortAudioError as error:
            refusal = (
                f"{device.name} (usually {device.rate} Hz) cannot be opened at {rate} Hz: {error.args[0]}"
            )
        else:
            return Route(source, sink, routing.input_channels, outputs, rate, routing.block, second)
    raise RtdecompError(refusal)


def rescan() -> None:
    """PortAudio lists devices only when it starts, so start it again. No stream may be open."""
    library = portaudio()
    try:
        while library._initialized:
            library._terminate()
        library._initialize()
    except library.PortAudioError as error:
        raise RtdecompError(f"the audio system did not start: {error}") from None


def _abandon_portaudio() -> None:
    """Go on with a fresh copy of the library.

    Once a JACK server has died, PortAudio waits ten minutes in any call that closes its stream, and it cannot
    start again until that stream is closed. A copy under another name has a state of its own.
    """
    library = portaudio()
    _abandoned.append(library._lib)
    library._initialized = 0
    maps = Path("/proc/self/maps")
    loaded = maps.read_text(errors="replace").splitlines() if maps.exists() else []
    paths = (line.split(maxsplit=5)[-1] for line in loaded if "/libportaudio.so" in line)
    folder = Path(tempfile.mkdtemp(prefix="rtdecomp-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    try:
        library._lib = library._ffi.dlopen(
            str(shutil.copy(next(paths, library._libname), folder / "portaudio"))
        )
    except OSError as error:
        raise RtdecompError(f"the audio system cannot be started again; restart rtdecomp ({error})") from None


class Stream:
    """A running stream. `address` is that of the packed engine."""

    def __init__(self, route: Route, engine: Engine, address: int) -> None:
        library, scalars = portaudio(), engine.scalars
        self.route, self._scalars = route, scalars
        inputs, outputs = route.input_channels or (1,), route.output_channels
        opened = route.second_channel or max(inputs)
        scalars.inputs, scalars.input_left, scalars.input_right = opened, inputs[0] - 1, inputs[-1] - 1
        scalars.outputs, scalars.output_left, scalars.output_right = (
            max(outputs),
            outputs[0] - 1,
            outputs[-1] - 1,
        )
        options: dict[str, Any] = {
            "device": route.sink.index,
            "channels": max(outputs),
            "extra_settings": _host_settings(route.sink),
        }
        if route.source:
            inward = route.source.index, opened, _host_settings(route.source)
            options = {
                name: (first, value) for first, (name, value) in zip(inward, options.items(), strict=True)
            }
        self._stream: Any = None
        try:
            self._stream = library._StreamBase(
                "duplex" if route.source else "output",
                samplerate=route.rate,
                blocksize=route.block or 0,
                dtype="float32",
                latency=route.block / route.rate if route.block else "low",
                callback=library._ffi.cast("void *", callback().address),
                userdata=library._ffi.cast("void *", address),
                wrap_callback=None,
                **options,
            )
            self._stream.start()
        except library.PortAudioError as error:
            if self._stream:
                self._stream.close()
            raise RtdecompError(f"cannot open {route.sink.name}: {error.args[0]}") from None
        latency = self._stream.latency
        self.latency = float(sum(latency) if route.source else latency)
        self._blocks, self._last_block = -1, time.monotonic()

    @property
    def on_jack(self) -> bool:
        return "JACK" in self.route.sink.api

    def pass_second_input(self, is_wanted: bool) -> None:
        """Presets that do not ask for it go on hearing the first input on both sides."""
        if second := self.route.second_channel:
            self._scalars.input_right = (second if is_wanted else self.route.input_channels[0]) - 1

    def is_playing(self) -> bool:
        """Ask often: it notices a stream that has ended, or that has stopped calling back."""
        if self._scalars.blocks != self._blocks:
            self._blocks, self._last_block = int(self._scalars.blocks), time.monotonic()
        return self._is_active() and time.monotonic() - self._last_block < _STALLED_SECONDS

    def may_resume(self) -> bool:
        """A JACK server that is only held up keeps its clients, and would hold up closing them too."""
        return self.on_jack and self._is_active()

    def _is_active(self) -> bool:
        try:
            return bool(self._stream.active)
        except portaudio().PortAudioError:
            return False

    def close(self) -> None:
        if not self.on_jack or self._is_active():
            closing = threading.Thread(target=self._stream.close, daemon=True)
            closing.start()
            closing.join(_CLOSING_SECONDS)
            if not closing.is_alive():
                return
        _abandon_portaudio()
