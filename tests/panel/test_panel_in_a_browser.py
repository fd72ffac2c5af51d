"""The page in real Chromium, against `rtdecomp live` on a real JACK server."""

import re
import shutil

import pytest
import soundfile
from conftest import needs
from curves import CURVES, POSITIONS
from probes import tone

from bench.jack_server import wait_for
from rtdecomp import Live
from rtdecomp.files.preset import load_preset
from rtdecomp.panel.server import Panel

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
NAME = "<i>mine & yours"


@pytest.fixture
def page():
    needs(CHROMIUM, "Chromium")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        opened, faults = browser.new_page(viewport={"width": 1024, "height": 768}, has_touch=True), []
        opened.on("pageerror", faults.append)
        opened.on(
            "request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:")) or faults.append(r.url)
        )
        yield opened
        browser.close()
    assert not faults


def test_a_whole_set_from_the_panel(jack, tmp_path, page):
    from playwright.sync_api import expect

    (tmp_path / "songs").mkdir()
    preset = tmp_path / "songs/mine.toml"
    preset.write_text(
        "# My own rig\n"
        + re.sub('description = ".*"', f'description = "{NAME}"', load_preset("full-rig").text)
    )
    (tmp_path / "gig.toml").write_text('version = 1\npresets = ["songs/mine.toml", "thru"]')
    player = jack.live(tmp_path, "gig.toml", "--panel")
    performer = jack.performer()
    performer.song = sum(tone(220 * k, 1, 0.2 / k) for k in (1, 2, 3))
    performer.plug_in()
    sockets = []
    page.route_web_socket(
        re.compile("socket"), lambda route: sockets.append((route, route.connect_to_server()))
    )
    page.goto(re.search(r"http://127\.0\.0\.1:\d+/\?token=\S+", player.said)[0])

    # It shows the sound, and users' text as text.
    expect(page.locator("#description")).to_contain_text(NAME)
    expect(page.locator("#preset :checked")).to_have_text("mine.toml · songs")
    expect(page.locator("figure[data-type=pitch] b")).to_contain_text("A3")
    expect(page.locator("figure[data-type=collage] b")).to_contain_text("/ s")
    expect(page.locator("figure[data-type=modal] b")).to_contain_text("ringing")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    # The keyboard, a finger and MIDI all move the same fader.
    volume = page.get_by_label("output.volume", exact=True)
    volume.press("Home")
    wait_for(lambda: page.wait_for_timeout(10) or not performer.listen(0.1).any())
    volume.tap()
    wait_for(lambda: page.wait_for_timeout(10) or performer.listen(0.1).any())
    performer.outbox.append(bytes([0xB0, 7, 127]))
    expect(volume).to_have_attribute("aria-valuetext", "0.0 dB")

    page.get_by_role("button", name="MIDI learn").click()
    page.get_by_label("Learn input.trim").click()
    expect(page.locator("#lesson-text")).to_contain_text("input.trim")
    performer.outbox += [bytes([0xB0, 21, value]) for value in (10, 11, 12)]
    expect(page.locator("#notices")).to_contain_text("Learnt input.trim")
    assert {"cc": 21, "channel": 1, "target": "input.trim"} in load_preset(preset).midi
    assert preset.read_text().startswith("# My own rig\n")
    page.get_by_role("button", name="MIDI learn").click()
    performer.outbox.append(bytes([0xB0, 21, 0]))
    trim = page.get_by_label("input.trim", exact=True)
    expect(trim).to_have_attribute("aria-valuetext", "off")
    trim.dblclick()
    expect(trim).to_have_attribute("aria-valuetext", "0.0 dB")

    page.keyboard.press("Shift+B")
    expect(page.locator("#bypass")).to_have_attribute("aria-pressed", "true")
    page.locator("#bypass").tap()
    page.locator("#panic").tap()
    page.locator("#keep").click()
    page.locator("#record").click()
    expect(page.locator("#record")).to_contain_text(re.compile("0:0[1-9]"))
    page.locator("#record").click()
    expect(page.locator("#record")).to_have_text("Record")
    assert soundfile.read(tmp_path / "take.wav")[0].std() > 0.01
    assert soundfile.info(tmp_path / "take.dry.wav").frames == soundfile.info(tmp_path / "take.wav").frames

    page.locator("#speakers").click()
    expect(page.locator("#notices")).to_contain_text("The room was too loud for the soundcheck")
    expect(page.locator("#margin")).to_contain_text("dB")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.locator("#speakers").click()
    expect(page.locator("#round-trip")).to_be_hidden()

    page.get_by_label("collage.elements").select_option("builtin:accordion")
    expect(page.locator("article[data-type=collage]")).to_contain_text(re.compile(r"(?<!:)accordion"))
    page.locator("#open-save").click()
    page.locator("#save-name").fill("Encore")
    page.keyboard.press("Enter")
    expect(page.locator("#preset")).to_have_value("Encore.toml")
    assert load_preset(tmp_path / "Encore.toml").nodes["collage"]["elements"] == "builtin:accordion"

    page.locator("#next").click()
    expect(page.locator("#preset")).to_have_value("thru")
    page.locator("#preset").select_option("modal-split")
    expect(page.get_by_label("modal.modes_level", exact=True)).to_be_visible()

    page.locator("#open-devices").click()
    page.get_by_role("button", name="Use these").click()
    wait_for(lambda: page.wait_for_timeout(10) or player.said.count("Sound from") == 2)

    connections = len(sockets)
    for end in sockets[-1]:
        end.close()
    wait_for(lambda: page.wait_for_timeout(10) or len(sockets) > connections)
    expect(page.locator("#alarm")).to_be_hidden()
    assert player.stop() == 0
    expect(page.locator("#alarm")).to_contain_text("Not connected")


EACH = """async ([name, parameter, numbers]) => {
  const controls = await import("/assets/controls.js");
  return numbers.map((number) => controls[name](parameter, number));
}"""


def test_a_fader_follows_each_curve_both_ways(tmp_path, page):
    with Panel(Live("thru")._host, [tmp_path]) as panel:
        page.goto(panel.addresses[0])
        for curve, ((low, high), values) in CURVES.items():
            parameter = {"low": low, "high": high, "curve": curve}
            for function, given, wanted in (
                ("valueAt", POSITIONS, values),
                ("positionOf", values, POSITIONS),
            ):
                assert page.evaluate(EACH, [function, parameter, given]) == pytest.approx(wanted)
