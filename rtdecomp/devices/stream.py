"""The PortAudio stream that calls the compiled callback, and getting out of it when the device has gone."""

import atexit
import ctypes
import shutil
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtdecomp.devices.clock_dropouts import ClockDropouts
from rtdecomp.devices.hardware import Hardware, Kind
from rtdecomp.devices.hardware_watch import HardwareWatch
from rtdecomp.devices.jack_clients import JackClients
from rtdecomp.devices.listing import portaudio
from rtdecomp.devices.route import Route, host_settings, refusal
from rtdecomp.devices.sound_server import FOLLOWERS
from rtdecomp.engine.callback import Engine, callback
from rtdecomp.engine.rings import audio_clock
from rtdecomp.errors import RtdecompError

_STALLED_SECONDS = _FIRST_BLOCK_SECONDS = 1.0
_CLOSING_SECONDS = 2.0
# ALSA's PipeWire plugin never calls back if its buffer is smaller than the server's block, which a DAW or
# a virtual machine can hold at 1024 frames or more. These are tried in turn.
_LARGER_BLOCKS = (512, 2048)
# More delay than this is worse for a singer than the gap, of up to half a second, that ends it.
_MOST_BACKLOG_SECONDS = 0.1
# PortAudio takes a block off a JACK port's latency, unsigned, so that a port with none shows about a day.
_LONGEST_LATENCY_SECONDS = 10
_abandoned: list[Any] = []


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
        original = next(paths, library._libname)
        copy = str(shutil.copy(original, folder / "portaudio"))
        library._lib = library._ffi.dlopen(copy)
        # cffi unloads a library at exit, under any thread that is still stuck in it. ctypes never does.
        for path in (original, copy):
            ctypes.CDLL(path)
    except OSError as error:
        raise RtdecompError(f"the audio system cannot be started again; restart rtdecomp ({error})") from None


def _open(route: Route, kinds: list[Kind], address: int, *, raw: bool = False) -> Any:
    """A stream on these ends of the route, which has not started."""
    library, (block, latency) = portaudio(), route.buffering()
    options = {
        "device": [route.devices[kind].index for kind in kinds],
        "channels": [route.opened_channels(kind) for kind in kinds],
        "extra_settings": [host_settings(route.devices[kind], raw=raw and kind == "input") for kind in kinds],
    }
    return library._StreamBase(
        "duplex" if len(kinds) == 2 else kinds[0],
        samplerate=route.rate,
        blocksize=block,
        dtype="float32",
        latency=latency,
        callback=library._ffi.cast("void *", callback().address),
        userdata=library._ffi.cast("void *", address),
        wrap_callback=None,
        **{name: tuple(each) if len(kinds) == 2 else each[0] for name, each in options.items()},
    )


def _start(route: Route, address: int) -> Any:
    failure = portaudio().PortAudioError
    # Not every microphone's driver offers raw sound.
    for raw in (True, False) if route.source and route.source.is_on("WASAPI") else (False,):
        stream = None
        try:
            stream = _open(route, list(route.devices), address, raw=raw)
            stream.start()
            return stream
        except failure as error:
            reason = error.args[0]
            if stream:
                stream.close()
    # PortAudio does not say which end it was.
    for kind in route.devices:
        try:
            _open(route, [kind], address).close()
        except failure as error:
            what = f"cannot be opened, perhaps because another program has it: {error.args[0]}"
            raise refusal(route, kind, what) from None
    names = " with ".join(dict.fromkeys(device.name for device in route.devices.values()))
    raise RtdecompError(f"cannot open {names}: {reason}")


def _returns(call: Callable[[], None]) -> bool:
    """Whether a call ends in good time. PortAudio may wait for ever on a server that has died."""
    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    thread.join(_CLOSING_SECONDS)
    return not thread.is_alive()


class Stream:
    """A running stream. It is silent while the system sends it anywhere but to the `chosen` hardware."""

    def __init__(
        self,
        route: Route,
        engine: Engine,
        address: int,
        chosen: dict[Kind, Hardware],
        *,
        silent: bool = False,
    ) -> None:
        self.route, self._address, self._is_silent = route, address, silent
        scalars = self._scalars = engine.scalars
        inputs, outputs = route.channels.get("input", (1,)), route.channels["output"]
        scalars.inputs = route.opened_channels("input") if route.source else 1
        scalars.input_left, scalars.input_right = inputs[0] - 1, inputs[-1] - 1
        scalars.outputs = route.opened_channels("output")
        scalars.output_left, scalars.output_right = outputs[0] - 1, outputs[-1] - 1
        self._watch, self._is_stuck = HardwareWatch(route, chosen), False
        try:
            self._mute_if_stray()
            self._start()
        except BaseException:
            self._watch.close()
            raise
        # A sound server tells of its own devices, and `system` ends only with the JACK server.
        clients = {one.name for kind, one in route.devices.items() if route.hardware[kind].number is None}
        self._clients = JackClients(clients - {"system"} if route.sink.is_on("JACK") else ())
        self._latencies = self._stream.latency if route.source else (self._stream.latency,)
        self._blocks, self._last_block = -1, time.monotonic()
        self._clock = ClockDropouts()
        self._is_running, self._is_unplugged = True, False

    def _start(self) -> None:
        """Leaves in `route` the block size that it took."""
        blocks, address = int(self._scalars.blocks), self._address
        self._stream = _start(self.route, address)
        for block in _LARGER_BLOCKS if self.route.sink.name in FOLLOWERS else ():
            patience = time.monotonic() + _FIRST_BLOCK_SECONDS
            while self._scalars.blocks == blocks and time.monotonic() < patience:
                time.sleep(0.005)
            if self._scalars.blocks == blocks and block > self.route.buffering()[0]:
                self._close_stream()
                self.route = replace(self.route, block=block)
                self._stream = _start(self.route, address)

    @property
    def latency(self) -> float:
        """Seconds, in and out together, as the device reports them."""
        block = int(self._scalars.block_frames) / self.route.rate
        return float(sum(one if one < _LONGEST_LATENCY_SECONDS else block for one in self._latencies))

    def _follow_clock(self) -> None:
        dropouts = self._clock.count(audio_clock(), int(self._scalars.epoch))
        if self.route.sink.is_on("WASAPI"):
            self._scalars.unflagged_dropouts += dropouts
        elif (
            self.route.source
            and self.route.is_through_pulse
            and self._clock.lost_seconds > _MOST_BACKLOG_SECONDS
        ):
            # What the output lost, the input has kept. Only a new start empties its queue.
            self._is_stuck = not _returns(self._start_again)
            self._clock, self._last_block = ClockDropouts(), time.monotonic()

    def _start_again(self) -> None:
        with suppress(portaudio().PortAudioError):  # It then counts as stopped.
            self._stream.abort()
            if not self._is_stuck:  # Another stream may have taken its place by now.
                self._stream.start()

    def _mute_if_stray(self) -> None:
        self.stray = self._watch.stray()
        self._scalars.muted = self._is_silent or bool(self.stray)

    def pass_second_input(self, is_wanted: bool) -> None:
        """Presets that do not ask for it go on hearing the first input on both sides."""
        if second := self.route.second_channel:
            self._scalars.input_right = (second if is_wanted else self.route.channels["input"][0]) - 1

    def is_playing(self) -> bool:
        """Ask often: it notices a stream that has ended, stopped calling back, or been moved."""
        if self._scalars.blocks != self._blocks:
            self._blocks, self._last_block = int(self._scalars.blocks), time.monotonic()
        self._follow_clock()
        self._is_unplugged = self._is_unplugged or self._watch.is_unplugged() or self._clients.have_gone()
        if self._is_unplugged:
            self._scalars.muted, self.stray = True, ""
            return False
        self._mute_if_stray()
        self._is_running = self._is_active() and time.monotonic() - self._last_block < _STALLED_SECONDS
        return self._is_running and not self.stray

    def may_resume(self) -> bool:
        """A muted stream can. So can one whose JACK server is only held up, and would hold up closing it."""
        is_held_up = self.route.sink.is_on("JACK") and self._is_active()
        return not self._is_unplugged and (self._is_running or is_held_up)

    def _is_active(self) -> bool:
        try:
            return not self._is_stuck and bool(self._stream.active)
        except portaudio().PortAudioError:
            return False

    def close(self) -> None:
        self._watch.close()
        _returns(self._clients.close)
        self._close_stream()

    def _close_stream(self) -> None:
        would_hang = self._is_stuck or (self.route.sink.is_on("JACK") and not self._is_active())
        if would_hang or not _returns(self._stream.close):
            _abandon_portaudio()
