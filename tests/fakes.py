"""Stand-ins for sounddevice and RtMidi, for hardware that a test cannot plug in."""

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
    """Calls the real compiled callback with blocks of changing size, and an output buffer full of rubbish.

    Each host API behaves as its source in PortAudio 19.7 says.
    """

    def __init__(self, card, kind, samplerate, device, channels, callback, userdata, **options):
        self.card, self.rate, self.options = card, samplerate, options
        self.channels = {"duplex": channels, "input": (channels, 0), "output": (0, channels)}[kind]
        self.devices = [card.listed[index] for index in np.atleast_1d(device)]
        self.names, self.api = [d["name"] for d in self.devices], self.devices[0]["api"]
        self.latency = (card.latency, card.latency) if kind == "duplex" else card.latency
        self.callback, self.userdata = CALLBACK(callback), userdata
        self.active, self.stalled, self.flags, self.played = False, False, 0, []
        self.lost_seconds, self.starts, self.thread = 0, 0, None
        settings = options["extra_settings"][0] if kind == "duplex" else options["extra_settings"]
        self.is_raw = bool(settings and settings._streaminfo.streamOption == 1)
        if card.refused & set(self.names) or (self.is_raw and not card.offers_raw):
            raise card.PortAudioError("Invalid device")

    @property
    def queue_frames(self):
        """Core Audio's queue between two devices, which starts a quarter full."""
        latency, block = self.options["latency"], self.options["blocksize"] or 64
        seconds = self.card.low_latency if latency == "low" else latency
        return 1 << (max(round(2 * seconds * self.rate), 3 * block) - 1).bit_length()

    def hear(self, frames, clock):
        """WASAPI and a sound server mix a device's channels down to fit, and WASAPI processes them."""
        wanted, is_wasapi = max(self.channels[0], 1), "WASAPI" in self.api
        mixes = wanted == 1 and (is_wasapi or self.names[0] == "default")
        heard = np.zeros((frames, 2 if mixes and self.devices[0]["max_input_channels"] > 1 else wanted), "f4")
        self.card.microphone(heard, (clock + np.arange(frames)) / self.rate)
        heard *= 0.5 if is_wasapi and not self.is_raw else 1
        return heard.mean(axis=1, keepdims=True) if mixes else heard

    def is_connected(self):
        """Core Audio moves on to the default device, and a JACK client runs on with its links gone."""
        present = [d["name"] for d in self.card.devices]
        return self.api in ("Core Audio", "JACK") or all(name in present for name in self.names)

    def run(self):
        clock, rng, due = 0, np.random.default_rng(0), time.monotonic()
        is_starved = 2 * (self.options["blocksize"] or 128) < self.card.server_block
        while self.active and self.is_connected():
            frames = int(rng.integers(100, 500))
            if not (self.stalled or is_starved):
                heard = self.hear(frames, clock)
                played = np.full((frames, self.channels[1]), np.nan, np.float32)
                flags, self.flags = 0 if "WASAPI" in self.api else self.flags, 0
                source = heard.ctypes.data if self.channels[0] else 0
                self.callback(source, played.ctypes.data, frames, 0, flags, self.userdata)
                self.played.append(played)
                clock += frames
            lost, self.lost_seconds = self.lost_seconds, 0
            due += frames / self.rate / self.card.speed + lost
            time.sleep(max(due - time.monotonic(), 0))
        self.active = False

    def start(self):
        self.active, self.starts = True, self.starts + 1
        self.card.events.append("sound")
        self.thread = threading.Thread(target=self.run, daemon=True)
        self.thread.start()
        if self.starts == 1:
            self.card.streams.append(self)

    def close(self):
        self.active = False
        if self.thread:
            self.thread.join()

    abort = close

    def listen(self, seconds):
        first = len(self.played) + 2
        while sum(map(len, self.played[first:])) < seconds * self.rate and self.active:
            time.sleep(0.01)
        # A stream that was closed meanwhile has played nothing that a test could take for sound or silence.
        return np.concatenate(self.played[first:] or [np.full((1, self.channels[1]), np.nan)])


class FakeSoundDevice:
    """Like PortAudio, it lists the devices that were there when it was last started."""

    class PortAudioError(Exception):
        pass

    _ffi = SimpleNamespace(cast=lambda kind, address: address)
    _lib = SimpleNamespace(eStreamOptionRaw=1)

    def __init__(self):
        self.devices, self.streams, self.events, self.speed = [device("Interface")], [], [], 2
        self._initialized, self._listed = 1, None
        self.refused, self.offers_raw, self.server_block = set(), True, 0
        self.latency, self.low_latency = 0.005, 0.035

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
        return SimpleNamespace(**settings, _streaminfo=SimpleNamespace(streamOption=0))

    def get_portaudio_version(self):
        return 1246976, "PortAudio V19.7.0-devel, revision unknown"

    def _StreamBase(self, kind, **options):
        return FakeStream(self, kind, **options)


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
