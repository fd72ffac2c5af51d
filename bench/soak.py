"""Ten minutes on JACK with the panel open, 1000 MIDI messages a second and a new preset every 5 s."""

import itertools
import json
import os
import re
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from bench.engine import singing
from bench.jack_server import CHROMIUM_OFFLINE, RATE, JackServer, missing
from bench.kit import peer, skipped, table
from bench.start import megabytes
from rtdecomp import write_audio
from rtdecomp.files.preset import shipped_presets

BLOCK = 256
MINUTES = float(os.environ.get("SOAK_MINUTES", 10))


def messages() -> Any:
    """Three knobs in constant motion, and a key now and then."""
    for count in itertools.count():
        key = 48 + count // 500 % 24
        if count % 250 == 0:
            yield bytes([0x80 if count % 500 else 0x90, key, 80])
        else:
            yield bytes([0xB0, (1, 74, 71)[count % 3], abs(count // 12 % 254 - 127)])


def perform(
    browser: Any, folder: Path, presets: list[str], minutes: float
) -> tuple[list[object], list[float]]:
    (folder / "set.toml").write_text(f"version = 1\npresets = {presets}")
    with JackServer(BLOCK) as server:
        performer = server.performer()
        player = server.live(folder, "set.toml", "--panel", "--loop", "voice.wav", "--stats", "stats.json")
        began = time.monotonic()
        performer.plug_in()
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(re.search(r"http://\S+", player.said)[0])
        flood, sent, changes, memory, flooding = messages(), 0, 0, [], time.monotonic()
        while (now := time.monotonic() - flooding) < 60 * minutes:
            due = int(1000 * now) - sent
            performer.outbox += itertools.islice(flood, due)
            sent += due
            if now > 5 * (changes + 1):
                changes += 1
                performer.outbox.append(bytes([0xC0, changes % len(presets)]))
                memory.append(megabytes(player))
                performer.heard.clear()
                performer.sent.clear()
            time.sleep(0.005)
        expected = (time.monotonic() - began) * RATE / BLOCK
        player.stop()
        page.close()
    stats = json.loads((folder / "stats.json").read_text())
    dropouts, missed = stats["dropouts"] / stats["blocks"], max(1 - stats["blocks"] / expected, 0)
    return [
        minutes,
        player.said.count("Playing "),
        f"{dropouts:.2%}",
        f"{missed:.2%}",
        stats["block_us_p999"],
    ], memory


def run(data: Path | None) -> None:
    chromium, playwright = shutil.which("chromium"), peer("playwright.sync_api", "the soak's Playwright")
    if missing() or not (chromium and playwright):
        return skipped("the soak", f"{missing() or 'a browser'} is not installed")
    presets = list(shipped_presets())
    with tempfile.TemporaryDirectory() as name, playwright.sync_playwright() as driver:
        write_audio(Path(name) / "voice.wav", singing(data, 30), RATE)
        browser = driver.chromium.launch(executable_path=chromium, args=CHROMIUM_OFFLINE)
        every, memory = perform(browser, Path(name), presets, MINUTES)
        thru, _ = perform(browser, Path(name), ["thru"], 0.3 * MINUTES)
        browser.close()
    header = (
        "Set list",
        "Minutes",
        "Changes",
        "Dropouts",
        "Blocks never asked for",
        "99.9th percentile block, us",
    )
    table(f"At {BLOCK} frames", header, [["every preset", *every], ["thru", *thru]])
    rounds = [memory[start : start + len(presets)] for start in range(0, len(memory), len(presets))]
    rows = ((number, np.median(part), max(part)) for number, part in enumerate(rounds, 1))
    table("Memory, for each round of the set list", ("Round", "Median, MB", "Most, MB"), rows)
