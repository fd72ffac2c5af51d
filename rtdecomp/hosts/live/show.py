"""A stage on a sound card, kept going through whatever happens to the devices."""

import functools
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import soxr
from threadpoolctl import threadpool_limits

from rtdecomp.arrays import Array, as_stereo
from rtdecomp.control.osc import OscInput, OscOutput
from rtdecomp.engine.deck import block_statistics
from rtdecomp.engine.plan import Plan
from rtdecomp.errors import RtdecompError
from rtdecomp.hosts.live.controllers import Controllers
from rtdecomp.hosts.live.devices import Device, list_devices, may_feed_back
from rtdecomp.hosts.live.notices import Notices
from rtdecomp.hosts.live.osc_commands import obey, send_readings
from rtdecomp.hosts.live.readings import Meter, Readings
from rtdecomp.hosts.live.repertoire import Repertoire
from rtdecomp.hosts.live.stage import Stage
from rtdecomp.hosts.live.stream import Route, Routing, Stream, rescan, resolve
from rtdecomp.hosts.live.takes import Take
from rtdecomp.hosts.rig import plan_preset

_TEND_SECONDS = 1 / 30
_RETRY_SECONDS = 0.5
_FEEDBACK_PAUSE_SECONDS = 3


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


class Show:
    """One thread tends the devices and the take. Others leave it their wishes, through `errands`."""

    def __init__(self, repertoire: Repertoire, setup: Setup, notices: Notices) -> None:
        self.repertoire, self.notices, self._setup = repertoire, notices, setup
        self.routing, self.report = setup.routing, notices.report
        osc_out = None if setup.osc_out is None else OscOutput(setup.osc_out)
        self.controllers = Controllers(repertoire, setup.midi, setup.midi_out, osc_out, self.report)
        self.listeners: list[Callable[[Readings], None]] = []
        self.errands: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self.readings, self.is_playing, self.has_played = Readings(), False, False
        self.devices: list[Device] = []
        self.take: Take | None = None
        self._stream: Stream | None = None
        self._device_latency = self._next_retry = 0.0
        self._ending, self._cleanup = threading.Event(), ExitStack()
        if osc_out:
            self.listeners.append(functools.partial(send_readings, osc_out))
            self._cleanup.callback(osc_out.close)

    @property
    def stage(self) -> Stage:
        if not self.repertoire.stage:
            raise RtdecompError("the sound has not started yet")
        return self.repertoire.stage

    def begin(self) -> None:
        if self._ending.is_set():
            raise RtdecompError("this performance has ended; make a new one")
        with self._cleanup as cleanup:
            cleanup.enter_context(threadpool_limits(1))
            if self._setup.osc is not None:
                receive = functools.partial(obey, self.repertoire)
                cleanup.callback(OscInput(self._setup.osc, receive, self.report).close)
            route = resolve(self.routing)
            self.repertoire.start(self._new_stage(self.repertoire.plan, route.rate))
            cleanup.callback(self.repertoire.close)
            cleanup.callback(self._shut_down)
            if self._setup.record:
                self.start_take(self._setup.record, self._setup.keep_performance)
            self._open(route)
            tender = threading.Thread(target=self._keep_tending, name="show", daemon=True)
            tender.start()
            cleanup.callback(tender.join)
            cleanup.callback(self._ending.set)
            self._cleanup = cleanup.pop_all()

    def end(self) -> None:
        self._cleanup.close()

    def stats(self) -> dict[str, float]:
        stage = self.stage
        return {
            "latency_ms": 1000 * stage.rig.graph.latency / stage.rate,
            "device_latency_ms": round(1000 * self._device_latency, 2),
            "rate": stage.rate,
            **block_statistics(stage.deck),
        }

    def start_take(self, path: Path, with_performance: bool = False) -> None:
        self.stop_take()
        self.take = Take(path, self.stage.rate, self.report, self.stage.rig if with_performance else None)
        self.report(f"Recording to {self.take.path}.")

    def stop_take(self) -> None:
        take, self.take = self.take, None
        if take:
            take.close()

    def reroute(self, **changes: Any) -> None:
        """Move to other devices, or look for new ones. After a failure, the watch brings the old back."""
        self._close()
        rescan()
        self.devices = list_devices()  # With the old device gone, the performer may want a spare.
        self._open(resolve(replace(self.routing, **changes), self.stage.rate))

    def _new_stage(self, plan: Plan, rate: int) -> Stage:
        loop = self._setup.loop
        stage = Stage(
            plan, rate, as_stereo(soxr.resample(as_stereo(loop[0]), loop[1], rate)) if loop else None
        )
        self._meter = Meter(stage, self.report)
        return stage

    def _open(self, route: Route) -> None:
        if route.rate != self.stage.rate:
            plan = self.repertoire.plan
            plan = plan_preset(plan.preset, plan.stored(self.repertoire.values()))
            self._collect()
            self.repertoire.stage = self._new_stage(plan, route.rate)
            if self.take:
                self.start_take(self.take.asked, self.take.keeps_performance)
        if may_feed_back(route.source, route.sink):
            self.report(
                "A built-in microphone into built-in speakers will howl: use headphones. Sound in 3 s."
            )
            time.sleep(_FEEDBACK_PAUSE_SECONDS)
        self._stream = Stream(route, self.stage.deck, self.stage.address)
        self.routing, self.devices = route.pinned(self.routing), list_devices()
        self.is_playing, self.has_played, self._device_latency = True, True, self._stream.latency
        self.controllers.start()
        source = route.source.name if route.source else "the loop"
        self.report(f"Sound from {source} to {route.sink.name}, at {route.rate} Hz.")

    def _close(self) -> None:
        # MIDI goes first: once a JACK server has died, its old clients must go before any new one opens.
        self.controllers.stop()
        stream, self._stream, self.is_playing = self._stream, None, False
        if stream:
            stream.close()

    def _watch_device(self) -> None:
        was_playing, self.is_playing = self.is_playing, bool(self._stream and self._stream.is_playing())
        if self.is_playing != was_playing:
            lost = "The audio device has stopped. Waiting for it to come back."
            self.report("The sound is back." if self.is_playing else lost)
        if self.is_playing or (self._stream and self._stream.may_resume()):
            return
        if time.monotonic() > self._next_retry:
            with suppress(RtdecompError):  # It is still away.
                self.reroute()
            self._next_retry = time.monotonic() + _RETRY_SECONDS

    def _collect(self) -> None:
        collected = self.stage.collect()
        if self.take:
            self.take.write(collected)
            self.take = self.take if self.take.is_open else None
        self.readings = self._meter.read(collected.frames)
        for listener in list(self.listeners) if len(collected.frames) else ():
            listener(self.readings)

    def _run_errands(self) -> None:
        while not self.errands.empty():
            self.errands.get()()

    def _keep_tending(self) -> None:
        while not self._ending.wait(_TEND_SECONDS):
            for duty in (self._collect, self._run_errands, self._watch_device):
                try:
                    duty()
                except Exception as error:  # The audio thread plays on, and so do the other duties.
                    self.report(str(error))

    def _shut_down(self) -> None:
        stage = self.stage
        if self.is_playing:
            stage.fade_out()
            time.sleep(0.03 + 3 * stage.deck.now.block_frames / stage.rate)
        try:
            self._close()
        finally:
            self._collect()
            self.stop_take()
