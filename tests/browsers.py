"""The panel in real browsers, and a performer's hands."""

import shutil
import time
from contextlib import contextmanager

import numpy as np
import pytest
from conftest import needs
from playwright.sync_api import expect, sync_playwright

from bench.jack_server import CHROMIUM_OFFLINE, wait_for
from rtdecomp import Live
from rtdecomp.panel.server import Panel

PROGRAMS = {
    "chromium": ("chromium", "chromium-browser", "google-chrome"),
    "firefox": ("firefox-esr", "firefox"),
}
PHONE, TABLET = (390, 700), (1024, 768)
only_chromium = pytest.mark.parametrize("browser", ["chromium"], indirect=True)


@contextmanager
def launched(name):
    path = next(filter(None, map(shutil.which, PROGRAMS[name])), None)
    needs(path, name)
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        options = {"args": CHROMIUM_OFFLINE} if name == "chromium" else {"channel": "moz-firefox"}
        browser = getattr(playwright, name).launch(executable_path=path, **options)
        yield browser
        browser.close()


class Windows:
    """A script's error, or a request to anywhere but the panel, fails the test."""

    def __init__(self, browser):
        self.browser, self.pages, self.faults = browser, [], []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for page in self.pages:
            page.context.close()
        assert not self.faults

    def new(self, size=TABLET):
        page = self.browser.new_context(
            viewport={"width": size[0], "height": size[1]}, has_touch=True
        ).new_page()
        page.on("pageerror", lambda error: self.faults.append(error))
        page.on(
            "request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:")) or self.faults.append(r.url)
        )
        self.pages.append(page)
        return page


class Show:
    def __init__(self, stack, windows, card, folder, preset, size=TABLET, before=None, **options):
        """`before` is what the microphone hears first, in place of the card's endless A4."""
        self.windows, self.card, self.said = windows, card, []
        if before is not None:
            self.sing(before)
        self.live = stack.enter_context(Live(preset, report=self.said.append, **options))
        self.host, self.get = self.live._host, self.live.get
        self.panel = stack.enter_context(Panel(self.host, [folder]))
        self.page = self.window(size)

    def window(self, size=TABLET):
        page = self.windows.new(size)
        page.goto(self.panel.addresses[0])
        expect(page.locator("#alarm")).to_be_hidden()
        return page

    until = staticmethod(wait_for)

    def reaches(self, name, value):
        wait_for(lambda: self.get(name) == pytest.approx(value, rel=1e-3), what=f"{name} = {value}")

    def plays(self, title):
        wait_for(lambda: not self.host.loader.loading, 300)
        expect(self.page.locator("#song")).to_have_text(title)

    def settle(self):
        """Returns once all that the page has sent has been done."""
        self.page.evaluate('import("/assets/link.js").then((link) => link.ask({ do: "exists", name: "x" }))')

    def turn(self, number, *values):
        for value in values:
            self.live.send_midi([0xB0, number, value])

    def sing(self, audio):
        began = []

        def microphone(heard, seconds):
            began.append(seconds[0])
            heard[:, 0] = np.interp((seconds - began[0]) * 48000, np.arange(len(audio)), audio, right=0)

        self.card.microphone = microphone

    def listen(self, seconds=0.3):
        return self.card.streams[-1].listen(seconds)[:, 0]


def control(page, name):
    """The fader, button or menu itself."""
    return page.locator(f'[data-id="{name}"] :is(.fader, .press, .menu)')


def caption(page, name):
    return page.locator(f'[data-id="{name}"] .caption')


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def option(page, title):
    return page.locator("#options button").filter(has=page.get_by_text(title, exact=True)).first


def point(locator, across=0.5, down=0.5):
    locator.evaluate('(one) => one.scrollIntoView({ block: "center" })')
    box = locator.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def drag(page, locator, across, pixels):
    x, y = point(locator, across)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + pixels, y, steps=abs(pixels) // 4)
    page.mouse.up()


def is_in_sight(locator):
    """Wholly on the screen, and with nothing over its middle."""
    return locator.evaluate(
        """(one) => {
          const { left, top, right, bottom } = one.getBoundingClientRect();
          const isOnTop = one.contains(document.elementFromPoint((left + right) / 2, (top + bottom) / 2));
          return isOnTop && left >= 0 && top >= 0 && right <= innerWidth && bottom <= innerHeight;
        }"""
    )


class Fingers:
    """Real touches, which the browser may take for a scroll. Only Chromium offers them."""

    def __init__(self, page):
        self.session, self.down = page.context.new_cdp_session(page), {}

    def _send(self, kind, fingers):
        points = [{"id": finger, "x": x, "y": y} for finger, (x, y) in fingers.items()]
        self.session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    def put(self, finger, place):
        kind, self.down[finger] = "touchMove" if finger in self.down else "touchStart", place
        self._send(kind, self.down)

    def lift(self, finger):
        self._send("touchEnd", {finger: self.down.pop(finger)})

    def swipe(self, start, way):
        for share in np.linspace(0, 1, 25):
            self.put(0, tuple(np.add(start, share * np.array(way))))
        time.sleep(0.2)  # or the page would fly on
        self.lift(0)
