"""`live` through a real PipeWire server, by each of its three interfaces, and through ALSA's file device."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bench.jack_server import RATE, Performer, Player, missing as missing_for_jack, wait_for
from bench.kit import skipped, table
from bench.pipewire_server import PipeWireServer, missing

VOICE_HZ, GUITAR_HZ, LEVEL = 440, 1000, 0.25
SECONDS = np.arange(RATE) / RATE
# For each interface: the options that choose it, and the program that starts rtdecomp.
INTERFACES = {
    "ALSA": ((), ""),
    "Pulse": (("--input", "pulse", "--output", "pulse"), ""),
    "JACK": ((), "pw-jack -p 256"),
}
SILENT_DB, PATIENCE_SECONDS = -60, 15


def decibels(sound: np.ndarray, hz: float) -> float:
    """A tone's level against LEVEL: the median over tenths of a second, which a dropout does not move."""
    size = RATE // 10
    pieces = sound[: len(sound) // size * size].reshape(-1, size) * np.hanning(size)
    amplitudes = 4 / size * np.abs(pieces @ np.exp(-2j * np.pi * hz * np.arange(size) / RATE))
    return round(float(20 * np.log10(np.median(amplitudes) / LEVEL + 1e-6)), 1) + 0.0


class Stage:
    """A voice on input 1, heard on the headphones, and a guitar on input 2, with an ear on the speakers."""

    def __init__(self, server: PipeWireServer) -> None:
        self._server = server
        self._performers: list[Performer] = []
        self.connect()

    def connect(self) -> None:
        """To a new server. The old clients are kept, as closing one can hang in PipeWire's JACK library."""
        import jack

        server = self._server
        self.singer, self.guitarist = (Performer(jack.Client(name)) for name in ("singer", "guitarist"))
        self._performers += [self.singer, self.guitarist]
        for player, hz, side in ((self.singer, VOICE_HZ, "FL"), (self.guitarist, GUITAR_HZ, "FR")):
            player.song = (LEVEL * np.sin(2 * np.pi * hz * SECONDS)).astype(np.float32)
            server.link(player.mouth.name, f"microphone:input_{side}")
        server.link("headphones:monitor_FL", "singer:ear")
        server.link("speakers:monitor_FL", "guitarist:ear")

    def is_heard(self, listener: Performer) -> bool:
        return decibels(listener.listen(0.2), VOICE_HZ) > SILENT_DB

    def round_trip_ms(self) -> float:
        song = self.singer.song
        self.singer.song = np.random.default_rng(0).uniform(-0.2, 0.2, 1 << 15).astype(np.float32)
        self.singer.listen(0.5)
        delay, self.singer.song = self.singer.delay(), song
        return 1000 * delay / RATE


def happens(condition: Callable[[], object]) -> str:
    try:
        wait_for(condition, PATIENCE_SECONDS)
    except TimeoutError:
        return "NO"
    return "yes"


def midi_volume(server: PipeWireServer, stage: Stage, player: Player) -> str:
    if "Playing without MIDI" in player.said:
        return "no ALSA sequencer"
    if not stage.singer.client.get_ports("rtdecomp in"):
        return "through ALSA's sequencer: not tried"
    server.link("singer:keys", "rtdecomp:rtdecomp in")
    stage.singer.listen(0.3)
    stage.singer.outbox.append(bytes([0xB0, 7, 0]))
    result = happens(lambda: not stage.is_heard(stage.singer))
    stage.singer.outbox.append(bytes([0xB0, 7, 127]))
    happens(lambda: stage.is_heard(stage.singer))
    return result


def unplug_headphones(server: PipeWireServer, stage: Stage) -> tuple[str, str]:
    stage.guitarist.heard.clear()
    server.unplug(server.headphones)
    time.sleep(4)
    speakers = np.concatenate([block for _, block in list(stage.guitarist.heard)])
    leaked = np.count_nonzero(np.abs(speakers) > 1e-3) / RATE
    server.headphones = server.plug_in("headphones", "device.form_factor=headphone")
    server.link("headphones:monitor_FL", "singer:ear")
    return f"{1000 * leaked:.0f}", happens(lambda: stage.is_heard(stage.singer))


def play_through(
    server: PipeWireServer, stage: Stage, options: tuple[str, ...], through: str
) -> dict[str, object]:
    stats = server.folder / "stats.json"
    player = server.live("thru", *options, "--stats", stats, through=through)
    heard = stage.singer.listen(10)
    found: dict[str, object] = {
        "Input 1 at the output, dB": decibels(heard, VOICE_HZ),
        "Input 2 at the output, dB": decibels(heard, GUITAR_HZ),
        "Round trip, ms": stage.round_trip_ms(),
        "MIDI volume": midi_volume(server, stage, player),
    }
    player.process.send_signal(signal.SIGSTOP)
    time.sleep(0.3)
    player.process.send_signal(signal.SIGCONT)
    time.sleep(3)
    found["Round trip after a stall of 0.3 s, ms"] = stage.round_trip_ms()
    player.stop()
    figures = json.loads(stats.read_text())
    found["Delay that the device reports, ms"] = figures["device_latency_ms"]
    found["Rate, Hz"], found["Dropouts of blocks"] = (
        figures["rate"],
        "{dropouts} of {blocks}".format(**figures),
    )

    player = server.live("thru", *options, through=through)
    happens(lambda: stage.is_heard(stage.singer))
    leaked, is_back = unplug_headphones(server, stage)
    found["Headphones unplugged: sound on the speakers, ms"] = leaked
    found["Sound again when they return"] = is_back
    server.stop()
    time.sleep(2)
    server.start()
    stage.connect()
    found["Sound again after the server is killed"] = happens(lambda: stage.is_heard(stage.singer))
    found["Exit status"] = player.stop()
    return found


def through_a_file(server: PipeWireServer) -> None:
    """ALSA's file device, over its null device. It has no clock, so it takes blocks as fast as they come."""
    folder = server.folder
    (LEVEL * np.sin(2 * np.pi * VOICE_HZ * np.tile(SECONDS, 5))).astype(np.float32).tofile(folder / "in.raw")
    (folder / "alsa").mkdir(exist_ok=True)
    first_seconds = f"|head -c {8 * 4 * RATE} >{folder}/out.raw; cat >/dev/null"
    (folder / "alsa/asoundrc").write_text(
        f'pcm.microphone {{ type file slave.pcm null file "/dev/null" infile "{folder}/in.raw" }}\n'
        f'pcm.recorder {{ type file slave.pcm null file "{first_seconds}" }}\n'
    )
    options = "--input", "microphone", "--output", "recorder", "--rate", RATE, "--seconds", 1
    status = server.live("thru", *options).process.wait(60)
    given, played = (np.fromfile(folder / name, np.float32) for name in ("in.raw", "out.raw"))
    left, right = played.reshape(-1, 2).T
    left = np.trim_zeros(left, "f")
    error = float(np.abs(left - np.trim_zeros(given, "f")[: len(left)]).max())
    row = len(left), error, "yes" if np.array_equal(played[::2], right) else "NO", status
    table("`thru` from file to file", ("Frames", "Largest error", "Both sides alike", "Exit status"), [row])


def with_large_blocks(server: PipeWireServer, stage: Stage) -> None:
    """As when a DAW holds the server's block at 1024 frames."""
    server.command("pw-metadata", "-n", "settings", "0", "clock.force-quantum", "1024")
    player = server.live("thru")
    row = decibels(stage.singer.listen(2), VOICE_HZ), stage.round_trip_ms(), player.stop()
    table(
        "Through ALSA, with the server at 1024 frames", ("Level, dB", "Round trip, ms", "Exit status"), [row]
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, PipeWireServer(Path(folder)) as server:
        for name in [name for name in os.environ if name.startswith("PIPEWIRE_")]:
            del os.environ[name]
        # The performers must leave the server's block size to rtdecomp.
        os.environ |= {"XDG_RUNTIME_DIR": folder, "PIPEWIRE_PROPS": "{ node.lock-quantum = false }"}
        stage = Stage(server)
        columns = [play_through(server, stage, *how) for how in INTERFACES.values()]
        version = server.command("pipewire", "--version").split()[-1]
        rows = ((measure, *(column[measure] for column in columns)) for measure in columns[0])
        table(f"`thru` on PipeWire {version}", ("", *INTERFACES), rows)
        with_large_blocks(server, stage)
        through_a_file(server)
    os._exit(0)  # Without closing the performers.


def run(data: Path | None) -> None:
    if absent := ", ".join(filter(None, (missing(), missing_for_jack()))):
        return skipped("PipeWire", f"{absent} is not installed")
    # A process has one JACK library, and the performers need PipeWire's.
    subprocess.run(["pw-jack", sys.executable, "-m", "bench.pipewire"], check=True)


if __name__ == "__main__":
    main()
