"""A real JACK server with no sound card, and a client that stands in for a performer. Tests use it too."""

import ctypes.util
import importlib.util
import itertools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Self, TypeVar

import numpy as np

T = TypeVar("T")
RATE = 48000
CHROMIUM_OFFLINE = [
    f"--disable-{one}" for one in ("background-networking", "component-update", "sync", "quic")
]


def missing() -> str:
    """What is not installed, or nothing."""
    present = {
        "jackd": shutil.which("jackd"),
        "PortAudio": ctypes.util.find_library("portaudio"),
        "JACK-Client": importlib.util.find_spec("jack"),
        "RtMidi": importlib.util.find_spec("rtmidi") or importlib.util.find_spec("supriya_midi"),
    }
    return ", ".join(name for name, found in present.items() if not found)


def wait_for(find: Callable[[], T], seconds: float = 60, what: str = "") -> T:
    end = time.monotonic() + seconds
    while not (found := find()):
        if time.monotonic() > end:
            raise TimeoutError(f"waited {seconds} s for {what or find}")
        time.sleep(0.02)
    return found


def _free_name() -> tuple[str, IO[str]]:
    """JACK has room for eight names, and frees that of a killed server only when it is used again."""
    import fcntl

    for number in itertools.count():
        name = f"rtdecomp-test-{os.getuid()}-{number}"
        lock = (Path(tempfile.gettempdir()) / f"{name}.lock").open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            lock.close()
    return name, lock


class Player:
    """`rtdecomp live`, running in a process of its own."""

    def __init__(self, command: list[str], environment: dict[str, str], folder: Path, **options: Any) -> None:
        with tempfile.NamedTemporaryFile(dir=folder, prefix=".log-", delete=False) as log:
            self._log = Path(log.name)
            self.process = subprocess.Popen(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                **options,
            )

    @property
    def said(self) -> str:
        return self._log.read_text(errors="replace")

    def wait_to_say(self, text: str, times: int = 1, seconds: float = 300) -> None:
        wait_for(lambda: self.said.count(text) >= times or self.process.poll() is not None, seconds, text)
        if self.said.count(text) < times:
            raise RuntimeError(f"it ended without saying '{text}':\n{self.said}")

    def stop(self) -> int:
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(30)


class Performer:
    """Sings and sends MIDI into rtdecomp, and keeps what comes back, each by the server's frame time."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.mouth, self.ear = client.outports.register("mouth"), client.inports.register("ear")
        self.keys, self.synth = client.midi_outports.register("keys"), client.midi_inports.register("synth")
        self.song = np.zeros(1, np.float32)
        self.outbox: list[bytes] = []
        self.sent: list[tuple[int, bytes]] = []
        self.received: list[bytes] = []
        self.heard: list[tuple[int, Any]] = []
        client.set_process_callback(self._process)
        client.activate()

    def _process(self, frames: int) -> None:
        now = self.client.last_frame_time
        mouth = self.mouth.get_array()  # While PipeWire changes its block size, this is not `frames` long.
        mouth[:] = self.song[(now + np.arange(len(mouth))) % len(self.song)]
        self.heard.append((now, self.ear.get_array().copy()))
        self.received += [bytes(data) for _, data in self.synth.incoming_midi_events()]
        self.keys.clear_buffer()
        for _ in range(min(len(self.outbox), 500)):
            self.sent.append((now, self.outbox.pop(0)))
            self.keys.write_midi_event(0, self.sent[-1][1])

    def plug_in(self, midi: bool = True) -> None:
        def theirs(pattern: str, **kind: bool) -> list[Any]:
            return wait_for(lambda: self.client.get_ports(pattern, **kind), what=pattern)

        self.client.connect(theirs("PortAudio", is_output=True)[0], self.ear)
        for port in self.client.get_ports("PortAudio", is_input=True):
            self.client.connect(self.mouth, port)
        if midi:
            self.client.connect(self.keys, theirs("rtdecomp in", is_midi=True)[0])

    def listen(self, seconds: float) -> Any:
        self.heard.clear()
        wait_for(
            lambda: len(self.heard) * self.client.blocksize >= seconds * self.client.samplerate, seconds + 30
        )
        return np.concatenate([block for _, block in list(self.heard)])

    def delay(self) -> int:
        """The frames from mouth to ear, for a song of noise: the median over the blocks."""
        self.listen(0.5)
        spectrum, delays = np.fft.rfft(self.song), []
        for start, block in list(self.heard):
            if block.any():
                fit = np.fft.irfft(spectrum * np.conj(np.fft.rfft(block, len(self.song))), len(self.song))
                delays.append((start - int(fit.argmax())) % len(self.song))
        return int(np.median(delays))


class RoomPlayer(Performer):
    """A performer whose microphone also hears the left loudspeaker, through the response `path`.

    JACK delays a loop by a block, which adds to the round trip.
    """

    def __init__(self, client: Any, path: Any) -> None:
        self._size = 1 << (len(path) + client.blocksize).bit_length()
        self._spectrum, self._echo = np.fft.rfft(path, self._size), np.zeros(self._size)
        super().__init__(client)

    def _process(self, frames: int) -> None:
        super()._process(frames)
        self._echo += np.fft.irfft(np.fft.rfft(self.ear.get_array(), self._size) * self._spectrum)
        mouth = self.mouth.get_array()
        mouth[:] = np.clip(mouth + self._echo[:frames], -1, 1)
        self._echo = np.r_[self._echo[frames:], np.zeros(frames)]


class JackServer:
    def __init__(self, block: int) -> None:
        self.block = block
        self.name, self._lock = _free_name()
        self.environment = {**os.environ, "JACK_DEFAULT_SERVER": self.name, "JACK_NO_AUDIO_RESERVATION": "1"}
        self._players: list[Player] = []
        self._clients: list[Any] = []

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        for player in self._players:
            player.process.kill()
            player.process.wait()
        self.stop(signal.SIGTERM)
        self._lock.close()

    def start(self, rate: int = RATE) -> None:
        command = ["jackd", "-n", self.name, "-d", "dummy", "-r", str(rate), "-p", str(self.block)]
        quiet = subprocess.DEVNULL
        self.process = subprocess.Popen(command, env=self.environment, stdout=quiet, stderr=quiet)
        wait_for(lambda: self._connect("probe"), 30, "the JACK server").close()

    def stop(self, how: int) -> None:
        while self._clients:
            self._clients.pop().close()
        self.process.send_signal(how)
        self.process.wait(30)

    def _connect(self, name: str) -> Any:
        import jack

        jack.set_error_function(lambda message: None)
        try:
            return jack.Client(name, no_start_server=True, servername=self.name)
        except jack.JackError:
            return None

    def client(self, name: str) -> Any:
        self._clients.append(wait_for(lambda: self._connect(name), 30, "a JACK client"))
        return self._clients[-1]

    def performer(self, name: str = "performer", room: Any = None) -> Performer:
        return Performer(self.client(name)) if room is None else RoomPlayer(self.client(name), room)

    def unplug(self, performer: Performer) -> None:
        self._clients.remove(performer.client)
        performer.client.close()

    def live(self, folder: Path, *arguments: object, wait: bool = True, **options: Any) -> Player:
        command = [sys.executable, "-m", "rtdecomp", "live", *map(str, arguments)]
        self._players.append(
            player := Player(command, self.environment | options.pop("env", {}), folder, **options)
        )
        if wait:
            player.wait_to_say("Sound from")
        return player
