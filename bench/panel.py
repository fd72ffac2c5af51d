"""How long a key on the panel takes to sound, from the browser's event to a JACK port."""

import re
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from bench.jack_server import CHROMIUM_OFFLINE, RATE, JackServer, missing
from bench.kit import peer, skipped, table

PRESSES = 100
AUDIBLE = 1e-4
STAMP = (
    'addEventListener("keydown", (key) => { window.age = () => performance.now() - key.timeStamp; }, true)'
)
# The page's clock and this one's are compared by their wall time, which the page rounds down.
PRESSED_AT = "Date.now() + 0.5 - age()"


def delays_ms(browser: Any, folder: Path, preset: str, block: int) -> list[float]:
    with JackServer(block) as server:
        player = server.live(folder, preset, "--panel", "--set", "synth.release=20ms")
        client, onsets = server.client("ear"), []
        ear = client.inports.register("ear")

        def listen(frames: int) -> None:
            if not onsets and len(loud := np.flatnonzero(np.abs(ear.get_array()) > AUDIBLE)):
                onsets.append(time.time() + loud[0] / RATE)

        client.set_process_callback(listen)
        client.activate()
        client.connect(client.get_ports("PortAudio", is_output=True)[0], ear)
        page, delays = browser.new_page(viewport={"width": 1280, "height": 800}), []
        page.goto(re.search(r"http://\S+", player.said)[0])
        page.wait_for_selector("#keyboard div")
        page.evaluate(STAMP)
        for pause in np.random.default_rng(0).uniform(0.15, 0.25, PRESSES):
            time.sleep(pause)
            onsets.clear()
            page.keyboard.down("k")
            time.sleep(0.15)
            delays.append(1000 * onsets[0] - page.evaluate(PRESSED_AT))
            page.keyboard.up("k")
        page.close()
    return delays


def run(data: Path | None) -> None:
    chromium, playwright = shutil.which("chromium"), peer("playwright.sync_api", "the panel's Playwright")
    if missing() or not (chromium and playwright):
        return skipped("the panel's keys", f"{missing() or 'a browser'} is not installed")
    with tempfile.TemporaryDirectory() as name, playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=CHROMIUM_OFFLINE)
        rows = [
            (preset, block, *np.percentile(delays_ms(browser, Path(name), preset, block), (50, 90, 99)))
            for preset, block in (("timbre-keys", 128), ("timbre-keys", 256), ("full-rig", 128))
        ]
        browser.close()
    table("From a key to its sound, ms", ("Preset", "Block", "Median", "90th percentile", "99th"), rows)
