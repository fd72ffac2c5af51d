"""The engine on a sound card, kept going through whatever happens to the devices."""

import functools
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from threadpoolctl import threadpool_limits

from rtdecomp.base.arrays import Array
from rtdecomp.control.osc import OscInput, OscOutput
from rtdecomp.devices.cautions import bluetooth_cautions, pulse_caution
from rtdecomp.devices.hardware import Hardware, Kind
from rtdecomp.devices.listing import Device, list_devices, rescan
from rtdecomp.devices.route import Route, Routing, resolve
from rtdecomp.devices.stream import Stream
from rtdecomp.dsp.feedback.canceller import OFF
from rtdecomp.engine.callback import block_statistics
from rtdecomp.engine.plan import Plan
from rtdecomp.errors import RtdecompError
from rtdecomp.hosts.live.controllers import Controllers
from rtdecomp.hosts.live.engine_link import EngineLink, watched_ports
from rtdecomp.hosts.live.meters import Meter, Readings
from rtdecomp.hosts.live.notices import Notices
from rtdecomp.hosts.live.osc_commands import obey, send_readings
from rtdecomp.hosts.live.preset_loader import PresetLoader
from rtdecomp.hosts.live.recorder import Take
from rtdecomp.hosts.live.room_watch import read_room

_POLL_SECONDS = 1 / 30
_RETRY_SECONDS = 0.5
_FEEDBACK_PAUSE_SECONDS = 3
# Before the stream closes, the volume has to finish its ramp, and the blocks on their way have to be heard.
_FADE_OUT_SECONDS, _BLOCKS_IN_FLIGHT = 0.03, 3


@dataclass(frozen=True)
class Setup:
    routing: Routing
    loop: tuple[Array, int] | None
    midi: list[str]
    midi_out: str | None
    osc: str | int | None
    osc_out: str | int | None
    record: Path | None
    keep_performance: bool


class LiveHost:
    """One thread looks after the devices and the take. Others hand it work, through `requests`."""

    def __init__(self, loader: PresetLoader, setup: Setup, notices: Notices) -> None:
        self.loader, self.notices, self._setup = loader, notices, setup
        self.routing, self.report = setup.routing, notices.report
        osc_out = None if setup.osc_out is None else OscOutput(setup.osc_out)
        self.controllers = Controllers(loader, setup.midi, setup.midi_out, osc_out, self.report)
        self.listeners: list[Callable[[Readings], None]] = []
        self.requests: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self.readings, self.is_playing, self.has_played = Readings(), False, False
        self.devices: list[Device] = []
        self.take: Take | None = None
        self.keeps_performance = setup.keep_performance  # for the next take
        self.last_take = self.take_failure = ""
        loader.on_change.append(lambda is_edit: notices.withdraw("Playing", "Still playing"))
        loader.is_heard = lambda: self.is_playing
        self._stream: Stream | None = None
        self._chosen: dict[Kind, Hardware] = {}
        self._device_latency = self._next_retry = 0.0
        self._ending, self._cleanup = threading.Event(), ExitStack()
        if osc_out:
            self.listeners.append(functools.partial(send_readings, osc_out))
            self._cleanup.callback(osc_out.close)

    @property
    def link(self) -> EngineLink:
        if not self.loader.link:
            raise RtdecompError("the sound has not started yet")
        return self.loader.link

    @property
    def has_loop(self) -> bool:
        return self._setup.loop is not None

    def sent_ports(self, plan: Plan) -> list[str]:
        """Those that go out by OSC."""
        return [] if self._setup.osc_out is None else watched_ports(plan)

    def begin(self) -> None:
        if self._ending.is_set():
            raise RtdecompError("this performance has ended; make a new one")
        with self._cleanup as cleanup:
            cleanup.enter_context(threadpool_limits(1))
            if self._setup.osc is not None:
                receive = functools.partial(obey, self.loader)
                cleanup.callback(OscInput(self._setup.osc, receive, self.report).close)
            # Opened now, so that the sound does not stop for it in the show.
            self.routing = replace(self.routing, with_second=self.loader.needs_second_input)
            route = resolve(self.routing)
            self.loader.start(EngineLink(self.loader.plan, route.rate, self._setup.loop, self.report))
            self._meter = Meter(self.link, self.report)
            cleanup.callback(self.loader.close)
            cleanup.callback(self._shut_down)
            route = self._choose(route, self.routing, None)
            self._match_rate(route.rate)
            if self._setup.record:
                self.start_take(self._setup.record, self._setup.keep_performance)
            self._open(route)
            poller = threading.Thread(target=self._keep_polling, name="host", daemon=True)
            poller.start()
            cleanup.callback(poller.join)
            cleanup.callback(self._ending.set)
            self._cleanup = cleanup.pop_all()

    def end(self) -> None:
        self._cleanup.close()

    def stats(self) -> dict[str, float]:
        link, stream = self.link, self._stream
        room = read_room(link.engine.room, link.rate)
        measured = {"round_trip_ms": room["round_trip_ms"], "margin_db": room["margin_db"]}
        return {
            **{name: value for name, value in measured.items() if value is not None},
            "latency_ms": 1000 * link.instance.graph.latency / link.rate,
            "device_latency_ms": round(1000 * (stream.latency if stream else self._device_latency), 2),
            "rate": link.rate,
            **block_statistics(link.engine),
        }

    def start_take(self, path: Path, with_performance: bool = False) -> None:
        self.stop_take()
        link = self.link
        is_under_way = link.engine.scalars.clock > 0
        if with_performance and is_under_way:
            self._collect()  # An earlier change of preset must not be taken for the take's start.
        try:
            take = self.take = Take(path, link.rate, with_performance)
        except (RtdecompError, OSError) as error:
            self.take_failure = f"Nothing is being recorded: {error}."
            raise
        self.take_failure = ""
        if with_performance and is_under_way:
            take.opening = link.mark()
        elif with_performance:
            take.begin(link.journalled)
        self.report(f"Recording to {take.path}.")

    def stop_take(self) -> None:
        take, self.take = self.take, None
        if not take:
            return
        take.close()
        self.notices.withdraw("Recording to")
        if take.seconds:
            self.last_take = (
                f"{take.path.name}, {take.length}{', with its dry input' * take.keeps_performance}"
            )
        if take.failure:
            self.take_failure = take.failure
            self.report(take.failure)
        else:
            self.report(
                f"Recorded {self.last_take}." if take.seconds else "The take was empty, and is not kept."
            )

    def reroute(self, **changes: Any) -> None:
        """Move to other devices, or look for new ones. After a failure, the watch brings the old back."""
        routing = replace(self.routing, **changes)
        self._open(self._choose(self._look_again(routing), routing, self.link.rate))

    def _look_again(self, routing: Routing) -> Route:
        self._close()
        rescan()
        self.devices = list_devices()  # With the old device gone, the performer may want a spare.
        return resolve(routing, self.link.rate)

    def _choose(self, route: Route, routing: Routing, rate: int | None) -> Route:
        """Warn of what is wrong with a route. The performer may plug in headphones then, which changes it."""
        if route.may_feed_back and not self.link.instance.values["input.speakers"]:
            self.report(
                "The microphone may hear the loudspeakers, and howl: use headphones, or add --speakers. "
                f"Sound in {_FEEDBACK_PAUSE_SECONDS} s."
            )
            time.sleep(_FEEDBACK_PAUSE_SECONDS)
            rescan()
            route = resolve(routing, rate)
        for caution in filter(None, [*bluetooth_cautions(route), pulse_caution(route)]):
            self.report(caution)
        return route

    def _match_rate(self, rate: int) -> None:
        if rate != self.link.rate:
            self._collect()
            try:
                self.link.change_rate(rate)
            except RtdecompError as error:  # The watch would take it for a device that is still away.
                self.report(f"Choose another preset, as this one cannot start at {rate} Hz: {error}")
                raise
            self._meter = Meter(self.link, self.report)
            if self.take:
                self.start_take(self.take.asked, self.take.keeps_performance)

    def _open(self, route: Route, chosen: dict[Kind, Hardware] | None = None) -> None:
        """`chosen` is the hardware that the performer last chose, if they have not chosen this route."""
        self._match_rate(route.rate)
        # Another stream has another round trip, so the canceller starts again with its soundcheck.
        self.link.engine.room.canceller.scalars.stage = OFF
        chosen = chosen or dict(route.hardware)
        self._stream, self._chosen = Stream(route, self.link.engine, self.link.address, chosen), chosen
        self.link.engine.room.scalars.device_seconds = self._stream.latency
        self.routing, self.devices = route.pinned(self.routing), list_devices()
        self.is_playing, self.has_played = not self._stream.stray, True
        if (block := self._stream.route.block) != route.block:
            self.report(
                f"The sound server needs larger blocks, so this plays with {block} frames and more delay."
            )
        self.controllers.start()
        if self.is_playing:
            self._announce(route)
        else:
            self.report(self.why_silent())

    def why_silent(self) -> str:
        if stray := self._stream and self._stream.stray:
            return f"Muted: {stray}. Plug back in, or start again to play on what is there now."
        return "The audio device has stopped. Waiting for it to come back."

    def _announce(self, route: Route) -> None:
        source = self._chosen["input"].name if route.source else "the loop"
        self.report(f"Sound from {source} to {self._chosen['output'].name}, at {route.rate} Hz.")
        if self.routing.with_second and len(inputs := self.routing.input_channels) == 1:
            self.report(
                f"The second input is channel {route.second_channel}."
                if route.second_channel
                else f"{source} has no channel {inputs[0] + 1}, so the first input is also the "
                "second. Choose an interface with two inputs, or a pair with --input-channels."
            )

    def _reopen(self) -> None:
        self._open(self._look_again(self.routing), self._chosen)

    def _close(self) -> None:
        # MIDI goes first: once a JACK server has died, its old clients must go before any new one opens.
        self.controllers.stop()
        stream, self._stream, self.is_playing = self._stream, None, False
        if stream:
            self._device_latency = stream.latency
            stream.close()

    def _watch_device(self) -> None:
        was_playing, self.is_playing = self.is_playing, bool(self._stream and self._stream.is_playing())
        if self.is_playing != was_playing:
            self.report("The sound is back." if self.is_playing else self.why_silent())
        if self.is_playing or (self._stream and self._stream.may_resume()):
            return
        if time.monotonic() > self._next_retry:
            with suppress(RtdecompError):  # It is still away.
                self._reopen()
            self._next_retry = time.monotonic() + _RETRY_SECONDS

    def _follow_preset(self) -> None:
        is_wanted = self.loader.plan.hears_second_input
        if is_wanted and not self.routing.with_second and len(self.routing.input_channels) == 1:
            self.routing = replace(self.routing, with_second=True)
            self._reopen()
        if self._stream:
            self._stream.pass_second_input(is_wanted)

    def _collect(self) -> None:
        collected = self.link.collect()
        if self.take:
            self.take.write(collected)
            if self.take.failure:
                self.stop_take()
        self.readings = self._meter.read(collected.frames)
        for listener in list(self.listeners) if len(collected.frames) else ():
            listener(self.readings)

    def _run_requests(self) -> None:
        while not self.requests.empty():
            self.requests.get()()

    def _keep_polling(self) -> None:
        while not self._ending.wait(_POLL_SECONDS):
            for duty in (self._collect, self._run_requests, self._follow_preset, self._watch_device):
                try:
                    duty()
                except Exception as error:  # The audio thread plays on, and so do the other duties.
                    self.report(str(error))

    def _shut_down(self) -> None:
        link = self.link
        if self.is_playing:
            link.fade_out()
            time.sleep(_FADE_OUT_SECONDS + _BLOCKS_IN_FLIGHT * link.engine.scalars.block_frames / link.rate)
        try:
            self._close()
        finally:
            self._collect()
            self.stop_take()
