"""How long `rtdecomp live` takes to its first sound, and how much memory it then holds. Linux only."""

import os
import re
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.jack_server import JackServer, Player, missing
from bench.kit import skipped, table
from rtdecomp.files.preset import shipped_presets

BLOCK = 256


def _status_megabytes(player: Player, field: str) -> float:
    status = Path(f"/proc/{player.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1024


def megabytes(player: Player, field: str = "VmRSS") -> float:
    """What it holds now, or with `VmHWM` the most that it has held, less the JACK server's shared memory."""
    return _status_megabytes(player, field) - _status_megabytes(player, "RssShmem")


def cpu_seconds(player: Player) -> float:
    """Its own, and that of the workers that have ended."""
    times = Path(f"/proc/{player.process.pid}/stat").read_text().rpartition(")")[2].split()[11:15]
    return sum(map(int, times)) / os.sysconf("SC_CLK_TCK")


def first_sound(server: JackServer, folder: Path, **environment: str) -> list[float]:
    began = time.perf_counter()
    player = server.live(folder, "full-rig", env=environment)
    times = [time.perf_counter() - began, cpu_seconds(player)]
    time.sleep(1)
    held = megabytes(player), _status_megabytes(player, "RssShmem")
    player.stop()
    return [*times, *held]


def full_rig(server: JackServer, folder: Path) -> None:
    cold, *warm = (first_sound(server, folder, RTDECOMP_CACHE=str(folder / "cache")) for _ in range(6))
    rows = [("empty", *cold), ("warm, median of 5", *np.median(warm, axis=0))]
    header = "Cache", "Seconds to sound", "CPU seconds", "Memory, MB", "And shared with JACK, MB"
    table("`rtdecomp live full-rig`", header, rows)


def set_list(server: JackServer, folder: Path) -> None:
    presets = list(shipped_presets())
    (folder / "set.toml").write_text(f"version = 1\npresets = {presets}")
    server.live(folder, "set.toml", "--panel").stop()  # which fills the cache
    performer, player = server.performer(), server.live(folder, "set.toml", "--panel")
    performer.plug_in()
    rows = [("none", megabytes(player), megabytes(player, "VmHWM"))]
    for change in range(1, 2 * len(presets) + 1):
        performer.outbox.append(bytes([0xC0, change % len(presets)]))
        player.wait_to_say("Playing ", change)
        performer.listen(0.3)
        if change % len(presets) == 0:
            rows.append((change // len(presets), megabytes(player), megabytes(player, "VmHWM")))
    player.stop()
    table("A set list of every preset, with the panel", ("Rounds played", "Memory, MB", "Most, MB"), rows)


def run(data: Path | None) -> None:
    if missing():
        return skipped("the start", f"{missing()} is not installed")
    with tempfile.TemporaryDirectory() as name, JackServer(BLOCK) as server:
        full_rig(server, Path(name))
        set_list(server, Path(name))
