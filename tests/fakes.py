"""Stand-ins for sounddevice and python-rtmidi, for hardware that a test cannot plug in."""

import ctypes
import threading
import time
from collections import deque
from types import SimpleNamespace

import numpy as np

CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * 6)


def device(name, inputs=2, outputs=2, rate=48000, api="ALSA"):
    return {
        "name": name,
        "max_input_channels": inputs,
        "max_output_channels": outputs,
        "rate": rate,
        "api": api,
    }


class FakeStream:
    """Calls the real compiled callback with blocks of changing size, and an output buffer full of rubbish."""

    def __init__(self, card, kind, samplerate, device, channels, callback, userdata, **options):
        self.card, self.rate, self.options = card, samplerate, options
        self.channels = channels if kind == "duplex" else (0, channels)
        self.names = [card.listed[index]["name"] for index in np.atleast_1d(device)]
        self.latency = (0.005, 0.005) if kind == "duplex" else 0.005
        self.callback, self.userdata = CALLBACK(callback), userdata
        self.active, self.stalled, self.flags, self.played = False, False, 0, []
        self.thread = threading.Thread(target=self.run, daemon=True)

    def run(self):
        clock, rng = 0, np.random.default_rng(0)
        while self.active and all(name in [d["name"] for d in self.card.devices] for name in self.names):
            frames = int(rng.integers(100, 500))
            if not self.stalled:
                heard = np.zeros((frames, max(self.channels[0], 1)), np.float32)
                self.card.microphone(heard, (clock + np.arange(frames)) / self.rate)
                played = np.full((frames, self.channels[1]), np.nan, np.float32)
                flags, self.flags = self.flags, 0
                source = heard.ctypes.data if self.channels[0] else 0
                self.callback(source, played.ctypes.data, frames, 0, flags, self.userdata)
                self.played.append(played)
                clock += frames
            time.sleep(frames / self.rate / self.card.speed)
        self.active = False

    def start(self):
        self.active = True
        self.card.events.append("sound")
        self.thread.start()

    def close(self):
        self.active = False
        self.thread.join()

    def listen(self, seconds):
        first = len(self.played) + 2
        while sum(map(len, self.played[first:])) < seconds * self.rate and self.active:
            time.sleep(0.01)
        return np.concatenate(self.played[first:])


class FakeSoundDevice:
    """Like PortAudio, it lists the devices that were there when it was last started."""

    class PortAudioError(Exception):
        pass

    _ffi = SimpleNamespace(cast=lambda kind, address: address)

    def __init__(self):
        self.devices, self.streams, self.events, self.speed = [device("Interface")], [], [], 2
        self._initialized, self._listed = 1, None

    @property
    def listed(self):
        if self._listed is None:
            self._listed = list(self.devices)
        return self._listed

    def microphone(self, heard, seconds):
        heard[:, 0] = 0.25 * np.sin(2 * np.pi * 440 * seconds)

    def _terminate(self):
        self._initialized -= 1

    def _initialize(self):
        self._initialized, self._listed = self._initialized + 1, None

    def _apis(self):
        return list(dict.fromkeys(d["api"] for d in self.listed))

    def query_hostapis(self):
        def first(api, kind):
            return next(
                (i for i, d in enumerate(self.listed) if d["api"] == api and d[f"max_{kind}_channels"]), -1
            )

        return [
            {"name": api, **{f"default_{kind}_device": first(api, kind) for kind in ("input", "output")}}
            for api in self._apis()
        ]

    def query_devices(self):
        return [
            {**d, "hostapi": self._apis().index(d["api"]), "default_samplerate": d["rate"]}
            for d in self.listed
        ]

    def check_input_settings(self, index, channels, dtype, extra, rate):
        if rate != self.listed[index]["rate"] and not extra:
            raise self.PortAudioError("Invalid sample rate")

    check_output_settings = check_input_settings

    def WasapiSettings(self, **settings):
        return settings

    def _StreamBase(self, kind, **options):
        self.streams.append(FakeStream(self, kind, **options))
        return self.streams[-1]


class FakeRtMidi:
    """As RtMidi 6 behaves on each system. `ports` is what is plugged in, and `busy` what others have open."""

    class RtMidiError(Exception):
        pass

    def __init__(self, system="ALSA", failure=None):
        self.system, self.failure = system, failure
        self.ports, self.busy, self.clients, self.made = [], set(), [], 0
        self._first_thread, self._known = None, []

    def get_compiled_api(self):
        return [["CoreMIDI", "ALSA", "JACK", "WinMM"].index(self.system) + 1]

    def MidiIn(self, *_):
        if self.failure:
            raise self.failure
        self.made += 1
        if not self._first_thread:
            self._first_thread, self._known = threading.current_thread(), list(self.ports)
        self.clients.append(FakeMidiClient(self))
        return self.clients[-1]

    MidiOut = MidiIn

    def listed(self):
        """CoreMIDI's list moves on only when the thread of the first client turns its run loop."""
        if self.system != "CoreMIDI" or threading.current_thread() is self._first_thread:
            self._known = list(self.ports)
        return self._known

    def play(self, port, *messages):
        for client in self.clients:
            if client.port == port:
                client.queue.extend(m for m in messages if list(m) != [0xF8] or not client.ignores_clock)


class FakeMidiClient:
    def __init__(self, midi):
        self.midi, self.port, self.queue, self.sent = midi, None, deque(), []
        self.ignores_clock, self.is_windows = True, midi.system == "WinMM"

    def ignore_types(self, timing):
        self.ignores_clock = timing

    def get_ports(self):
        return [f"{name} {n}" if self.is_windows else name for n, name in enumerate(self.midi.listed())]

    def open_port(self, index, name):
        if (port := self.midi.listed()[index]) in self.midi.busy:
            raise self.midi.RtMidiError("error creating Windows MM MIDI port")
        self.port = port

    def open_virtual_port(self, name):
        if self.is_windows:
            raise NotImplementedError
        self.port = name

    def get_message(self):
        return (self.queue.popleft(), 0.0) if self.queue else None

    def send_message(self, message):
        self.sent.append(bytes(message))

    def close_port(self):
        self.port = None

    def delete(self):
        self.midi.clients.remove(self)
