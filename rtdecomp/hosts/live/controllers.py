"""The thread between the engine and its MIDI ports: controls and keys in, notes out, and MIDI learn."""

import threading
import time
from collections.abc import Sequence

from rtdecomp.base.midi import PROGRAM_CHANGE, is_channel_message
from rtdecomp.control import ports
from rtdecomp.control.mapping_kernel import compiled_mapping
from rtdecomp.control.messages import NoteWriter
from rtdecomp.control.osc import OscOutput
from rtdecomp.engine import events
from rtdecomp.engine.node import Kind
from rtdecomp.errors import Report, RtdecompError
from rtdecomp.hosts.live.midi_learn import MidiLearn
from rtdecomp.hosts.live.preset_loader import PresetLoader
from rtdecomp.player.instance import Instance

_POLL_SECONDS = 0.001
_SCAN_SECONDS = 0.25
# A synth that was connected during a pause has missed the bend range, so it is sent again after one.
_PAUSE_SECONDS = 2.0


class Controllers:
    def __init__(
        self,
        loader: PresetLoader,
        inputs: Sequence[str],
        output: str | None,
        osc: OscOutput | None,
        report: Report,
    ) -> None:
        self._loader, self._osc, self._report = loader, osc, report
        self.wanted_inputs, self._wanted_output = list(inputs), output
        self._backend: ports.Backend | None = None
        self._inputs: ports.Inputs | None = None
        self._output: ports.Output | None = None
        self._notes, self._last_sent = NoteWriter(), 0.0
        compiled_mapping()  # Now, so that the first knob does not wait for it.
        self._instance: Instance | None = None
        self._warned = False
        self.learn = MidiLearn(loader, report)
        self._ending = threading.Event()
        self._thread: threading.Thread | None = None

    @property
    def devices(self) -> list[str]:
        return inputs.devices if (inputs := self._inputs) else []

    def start(self) -> None:
        try:
            self._backend = ports.Backend()
            self._inputs = ports.Inputs(self._backend, self.wanted_inputs, self.receive, self._report)
            if not self._backend.has_virtual_ports and not self.devices:
                self._warn_once("No MIDI controller is plugged in, and this system has no virtual ports.")
        except RtdecompError as error:
            self._warn_once(f"Playing without MIDI: {error}.")
        self._ending.clear()
        self._thread = threading.Thread(target=self._work, name="midi", daemon=True)
        self._thread.start()

    def _warn_once(self, message: str) -> None:
        if not self._warned:
            self._report(message)
        self._warned = True

    def stop(self) -> None:
        """Ends the notes that were sent, and those that were received."""
        if not self._thread:
            return
        self._ending.set()
        self._thread.join()
        if self._send(self._notes.finish()):
            time.sleep(0.1)  # JACK sends them with its next block.
        for opened in (self._output, self._inputs):
            if opened:
                opened.close()
        self._thread = self._backend = self._inputs = self._output = None

    def _work(self) -> None:
        next_scan = 0.0
        while not self._ending.is_set():
            try:
                if self._inputs:
                    self._inputs.poll()
                if time.monotonic() > next_scan:
                    next_scan = time.monotonic() + _SCAN_SECONDS
                    self._scan()
                self._pass_on_notes()
                self.learn.poll()
            except Exception as error:  # A driver's fault must not take the other controllers with it.
                self._report(f"MIDI: {error}")
            time.sleep(_POLL_SECONDS)

    def _scan(self) -> None:
        if self._inputs:
            self._inputs.scan()
        if self._output and self._output.scan():
            self._last_sent = 0.0
        elif not self._output and self._backend and (self._wanted_output or self._loader.plan.midi_out):
            self._output = ports.Output(self._backend, self._wanted_output, self._report)

    def receive(self, message: bytes, device: str = "") -> None:
        is_whole = is_channel_message(message)
        if is_whole and self.learn.takes(message):
            return
        if is_whole and message[0] & 0xF0 == PROGRAM_CHANGE:
            self._loader.program(message[1])
        elif link := self._loader.link:
            link.midi(message, device)

    def _send(self, messages: list[bytes]) -> bool:
        if not (self._output and messages):
            return False
        if time.monotonic() > self._last_sent + _PAUSE_SECONDS:
            messages = self._notes.bend_range() + messages
        self._last_sent = time.monotonic()
        for message in messages:
            self._output.send(message)
        return True

    def _pass_on_notes(self) -> None:
        assert self._loader.link
        instance = self._loader.link.instance
        if instance is not self._instance:
            self._instance = instance
            self._send(self._notes.finish())
        for name, tap in instance.graph.taps.items():
            for event in tap.read() if tap.kind == Kind.NOTES else ():
                if name == instance.midi_out:
                    self._send(self._notes.write(event))
                if self._osc and event["kind"] in (events.NOTE_ON, events.NOTE_OFF):
                    velocity = round(127 * float(event["value"])) if event["kind"] == events.NOTE_ON else 0
                    self._osc.send(name, (int(event["number"]), velocity))
