"""Real delays through a JACK server: from input to output, and from MIDI to sound."""

import tempfile
import time
from pathlib import Path

import numpy as np

from bench.jack_server import RATE, JackServer, Performer, missing, wait_for
from bench.kit import skipped, table
from rtdecomp import Processor
from rtdecomp.files.preset import shipped_presets

BLOCK = 256
MS = 1000 / RATE


def timeline(performer: Performer) -> tuple[int, np.ndarray]:
    """What was heard, by the server's frame time, with zeros for any block that was lost."""
    blocks = list(performer.heard)
    heard = np.zeros(blocks[-1][0] - blocks[0][0] + BLOCK, np.float32)
    for start, block in blocks:
        heard[start - blocks[0][0] :][:BLOCK] = block
    return blocks[0][0], heard


def onset_delay(performer: Performer) -> str:
    """From the start of a plucked A3 until the output is within 20 dB of its peak, over what rang before."""
    age = np.arange(RATE) / RATE
    note = sum(0.2 / k * np.sin(2 * np.pi * 220 * k * age) for k in (1, 2, 3, 4)) * np.exp(-12 * age)
    performer.song = note.astype(np.float32)
    performer.listen(3.3)
    start, heard = timeline(performer)
    delays = []
    for onset in range(-start % RATE + RATE, len(heard) - RATE // 4, RATE):
        before, after = np.abs(heard[onset - 2000 : onset]).max(), np.abs(heard[onset:][: RATE // 4])
        if after.max() > 1.5 * before + 1e-3:
            delays.append(np.argmax(after > before + 0.1 * after.max()) - BLOCK)
    return f"{np.median(delays) * MS:.1f}" if delays else "needs keys"


def through_presets(server: JackServer, performer: Performer, folder: Path) -> None:
    rows = []
    for name in shipped_presets():
        (folder / "p.toml").write_text(
            shipped_presets()[name].read_text() + '\n[[midi]]\ncc = 119\ntarget = "output.bypass"\n'
        )
        player = server.live(folder, "p.toml")
        performer.song = np.zeros(1, np.float32)
        performer.plug_in()
        wet = onset_delay(performer)
        performer.song = np.random.default_rng(0).uniform(-0.2, 0.2, 1 << 14).astype(np.float32)
        performer.outbox.append(bytes([0xB0, 119, 127]))
        performer.listen(0.2)
        rows.append(
            (
                name,
                f"{Processor(name, RATE).latency * MS:.2f}",
                f"{(performer.delay() - BLOCK) * MS:.2f}",
                wet,
            )
        )
        player.stop()
    header = (
        "Preset",
        "Declared, ms",
        "Measured on bypass, ms",
        "Until a plucked note's effect is heard, ms",
    )
    table(f"From input to output, less the server's own round trip of {BLOCK * MS:.1f} ms", header, rows)


def from_midi(server: JackServer, performer: Performer, folder: Path) -> None:
    synth = '{ type = "synth", keys = "midi", attack = "2ms", release = "20ms" }'
    (folder / "keys.toml").write_text(f'version = 1\noutput = "s"\nnodes.s = {synth}')
    player = server.live(folder, "keys.toml")
    performer.plug_in()
    performer.listen(0.2)
    performer.sent.clear()
    for _ in range(100):
        for message, seconds in ((b"\x90\x51\x7f", 0.03), (b"\x80\x51\x00", 0.08)):
            performer.outbox.append(message)
            wait_for(lambda: not performer.outbox)
            time.sleep(seconds)
    start, heard = timeline(performer)
    delays = (
        np.array([np.argmax(np.abs(heard[sent - start :]) > 1e-3) - BLOCK for sent, _ in performer.sent[::2]])
        * MS
    )
    row = np.median(delays), delays.std(), delays.min(), delays.max()
    table(
        "From a note-on to its sound, less the same round trip",
        ("Median, ms", "Deviation", "Least", "Most"),
        [row],
    )
    player.stop()


def run(data: Path | None) -> None:
    if missing():
        return skipped("the delays", f"{missing()} is not installed")
    with tempfile.TemporaryDirectory() as name, JackServer(BLOCK) as server:
        performer = server.performer()
        through_presets(server, performer, Path(name))
        from_midi(server, performer, Path(name))
