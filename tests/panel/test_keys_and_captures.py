"""Keys on the screen and on the computer's keyboard, and what a capture shows."""

import json
import re

import numpy as np
import pytest
from browsers import Fingers, button, caption, control, only_chromium, option, point
from playwright.sync_api import expect
from probes import RATE, peak_hz, tone

from rtdecomp import read_audio, render_file

KEYS = 'version = 1\noutput = "s"\nnodes.s = { type = "synth", keys = "midi", shape = 0, release = 0.02 }\n'


@pytest.fixture
def keys(tmp_path):
    (tmp_path / "keys.toml").write_text(KEYS + "nodes.midi.channel = 5")
    return tmp_path / "keys.toml"


def holds(show, *numbers, pedal=False):
    show.until(lambda: show.host.link.keys_down == ([*numbers], pedal))


def falls_silent(show):
    show.until(lambda: not show.listen(0.1).any())


def test_the_computers_keys_play_with_an_octave_switch_and_a_pedal_and_enter_the_log(stage, keys, tmp_path):
    show = stage(keys, record=tmp_path / "take.wav", keep_performance=True)
    page, keyboard = show.page, show.page.keyboard
    expect(page.locator("#keys-hint")).to_contain_text("Keys play this preset")
    keyboard.down("a")
    holds(show, 60)
    assert peak_hz(show.listen()) == pytest.approx(261.6, abs=1)
    expect(page.locator("#keyboard .down")).to_have_attribute("aria-label", "C4")
    keyboard.press("x")
    keyboard.down("h")
    holds(show, 60, 81)
    keyboard.up("a")
    keyboard.down("Space")
    keyboard.up("h")
    holds(show, pedal=True)
    show.listen(0.1)
    assert peak_hz(show.listen()) == pytest.approx(880, abs=1)
    keyboard.up("Space")
    falls_silent(show)
    button(page, "Save").click()
    keyboard.type("asdf Pz")
    show.settle()
    show.host.end()
    log = [json.loads(line) for line in (tmp_path / "take.jsonl").read_text().splitlines()[1:]]
    played = [line.get("midi", "panic") for line in log if line.keys() & {"midi", "panic"}]
    assert played == ["943c5a", "94515a", "843c00", "b4407f", "845100", "b44000"]
    render_file(tmp_path / "take.jsonl", tmp_path / "take.dry.wav", tmp_path / "again.wav")
    heard, again = (read_audio(tmp_path / name)[0] for name in ("take.wav", "again.wav"))
    np.testing.assert_array_equal(again[: len(heard)], heard)


@only_chromium
def test_fingers_play_a_chord_slide_and_reach_panic(stage, keys):
    show = stage(keys)
    page, fingers = show.page, Fingers(show.page)
    places = {
        name: point(page.get_by_label(name, exact=True), down=0.8) for name in ("C4", "D#4", "G4", "A4")
    }
    for finger, name in enumerate(("C4", "D#4", "G4", "C4")):
        fingers.put(finger, places[name])
    holds(show, 60, 63, 67)
    fingers.put(2, places["A4"])
    fingers.lift(3)
    fingers.lift(1)
    holds(show, 60, 69)
    fingers.put(1, point(page.locator("#panic")))
    fingers.lift(1)
    holds(show)
    falls_silent(show)


@pytest.mark.parametrize("mishap", ["blur", "close", "reload", "silence", "song"])
def test_no_key_or_pedal_sticks(stage, keys, mishap):
    show = stage(keys)
    page = show.page
    button(page, "Pedal").click()
    page.keyboard.down("d")
    page.mouse.move(*point(page.get_by_label("C4", exact=True), down=0.8))
    page.mouse.down()
    holds(show, 60, 64, pedal=True)
    if mishap == "blur":
        page.evaluate('dispatchEvent(new Event("blur"))')
    elif mishap == "silence":  # as when the network drops: the socket stays open
        assert show.listen(2)[-RATE // 10 :].any(), "a note that is held sounds on"
        page.evaluate("WebSocket.prototype.send = () => {}")
    elif mishap == "song":
        show.live.load("timbre-keys")
        show.plays("timbre-keys")
        show.sing(np.zeros(1))
        page.keyboard.up("d")
        page.mouse.up()
        button(page, "Pedal").click()
    else:
        getattr(page, mishap)()
    holds(show)
    falls_silent(show)


def inked(page):
    return page.locator(".capture canvas").evaluate("(one) => one.toDataURL()")


def test_an_objects_capture_shows_each_stage_and_the_old_object_can_be_chosen_again(
    stage, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    time, pause = np.arange(2 * RATE) / RATE, np.zeros(RATE // 2)
    show = stage(
        "capture-and-play", settings={"mix.a_level": 0, "resonator.tuned": "off"}, before=np.zeros(1)
    )
    page, stage_shown = show.page, show.page.locator(".capture b")
    expect(page.locator(".capture")).to_contain_text("Nothing is captured yet")
    glass = inked(page)
    control(page, "resonator.capture").click()
    expect(stage_shown).to_have_text("waiting")
    show.sing(np.r_[pause, 0.3 * np.random.default_rng(0).normal(size=len(time)) * np.exp(-40 * time)])
    expect(stage_shown).to_have_text("failed")
    show.sing(np.r_[pause, tone(880, 2, 0.4) * np.exp(-2 * time)])
    expect(stage_shown).to_have_text("listening")
    expect(page.locator(".capture")).to_contain_text(re.compile("captured .* near A5"))
    expect(caption(page, "resonator.modes")).to_contain_text("your capture")
    expect(page.locator("#open-save")).to_have_class("unsaved")
    assert inked(page) != glass
    page.keyboard.down("a")
    holds(show, 60)
    assert peak_hz(show.listen()) == pytest.approx(880, abs=3)

    control(page, "resonator.modes").click()
    option(page, "glass").click()
    expect(caption(page, "resonator.modes")).to_contain_text("glass")
    expect(page.locator("#notices")).to_contain_text("It is safe in")
    assert (tmp_path / "capture-and-play.resonator.json").exists()


def test_a_collages_capture_shows_each_stage_and_forget_asks(stage):
    show = stage("collage", before=np.zeros(1))
    page, capture, stage_shown = (
        show.page,
        control(show.page, "collage.capture"),
        show.page.locator(".capture b"),
    )
    for stage_after in ("waiting", "failed", "waiting"):
        capture.click()
        expect(stage_shown).to_have_text(stage_after)
    show.sing(tone(330, 3))
    expect(page.locator(".capture")).to_contain_text(re.compile("listening [1-9] element"))
    capture.click()
    expect(stage_shown).to_have_text("captured")
    expect(page.locator(".capture canvas")).to_be_visible()
    control(page, "collage.forget").click()
    button(page, "Close").click()
    assert show.listen(0.4).size and stage_shown.inner_text().lower() == "captured"
    control(page, "collage.forget").click()
    option(page, "Forget captures").click()
    expect(page.locator(".capture")).to_contain_text("Nothing is captured yet")


def test_a_control_that_another_overrides_says_so(stage):
    show = stage("vocal-echo")
    page = show.page
    expect(control(page, "input.tempo")).to_be_visible()
    expect(caption(page, "echo.time")).to_contain_text("No effect while Beats is 0.75 beats")
    show.live.set("echo.beats", 0)
    expect(caption(page, "echo.time")).not_to_contain_text("No effect")
