"""No gesture makes a jump."""

import numpy as np
import pytest
from browsers import PHONE, Fingers, button, caption, control, drag, only_chromium, option, point
from curves import CURVES, POSITIONS
from playwright.sync_api import expect

from bench.jack_server import wait_for


def every_value(show, name):
    """A list that grows by each value that the parameter is given."""
    given, link = [], show.host.link
    link.set = lambda key, value, usual=link.set: usual(key, value) or (key == name and given.append(value))
    return given


def test_a_fader_moves_only_by_dragging_and_from_where_it_is(stage):
    show = stage("vocal")
    page, makeup = show.page, control(show.page, "compressor.makeup")
    trims, width = every_value(show, "input.trim"), makeup.bounding_box()["width"]
    trim = control(page, "input.trim")
    page.mouse.click(*point(trim, 0.95))
    for key in ("End", "Home", "PageUp"):
        trim.press(key)
    page.mouse.dblclick(*point(trim, 0.95))
    show.settle()
    assert set(trims) <= {1}

    # The first 8 pixels only show which way it goes.
    drag(page, makeup, 0.6, 48)
    show.settle()
    coarse = show.get("compressor.makeup")
    assert coarse == pytest.approx(4 + 24 * 40 / width, abs=0.5)
    button(page, "Fine").click()
    drag(page, makeup, 0.6, 48)
    show.settle()
    assert show.get("compressor.makeup") == pytest.approx(coarse + 2.4 * 40 / width, abs=0.06)


@only_chromium
def test_a_finger_scrolls_over_a_fader_drags_it_and_resets_it(stage):
    show = stage("vocal", size=PHONE)
    page, fingers = show.page, Fingers(show.page)
    pitches, fader = every_value(show, "tone.high_pass"), control(page, "tone.high_pass")
    for slant in (0, 60):
        start = point(fader, 0.7)
        before = page.evaluate("scrollY")
        fingers.swipe(start, (slant, -150))
        assert page.evaluate("scrollY") > before + 50
    show.settle()
    assert pitches == []
    fingers.swipe(point(fader, 0.5), (90, 15))
    wait_for(lambda: show.get("tone.high_pass") > 300)
    assert pitches[0] < 110
    for _ in range(10):  # A busy machine may take the two taps too far apart.
        place = point(fader, 0.9)
        page.touchscreen.tap(*place)
        page.touchscreen.tap(*place)
        show.settle()
        if pitches[-1] == 90:
            break
    assert show.get("tone.high_pass") == 90


def test_reset_goes_to_the_presets_value_and_a_level_rises_slowly(stage):
    show = stage("vocal")
    page, high_pass = show.page, control(show.page, "tone.high_pass")
    for reset in (high_pass.dblclick, lambda: high_pass.press("Delete")):
        show.live.set("tone.high_pass", 500)
        expect(caption(page, "tone.high_pass")).to_contain_text("500 Hz")
        reset()
        show.reaches("tone.high_pass", 90)
    show.live.set("output.volume", 0.25)
    expect(caption(page, "output.volume")).to_contain_text("-12.0 dB")
    volumes = every_value(show, "output.volume")
    button(page, "About Volume").click()
    button(page, "Reset to 0.0 dB").click()
    show.reaches("output.volume", 1)
    assert np.diff(20 * np.log10([0.25, *volumes])).max() < 0.5


@only_chromium
def test_two_fingers_move_two_faders_and_zoom_nothing(stage):
    show = stage("vocal")
    page, fingers = show.page, Fingers(show.page)
    (left, y), (right, other_y) = (point(control(page, name)) for name in ("tone.high_pass", "reverb.decay"))
    for step in range(0, 60, 4):
        fingers.put(0, (left - step, y))
        fingers.put(1, (right + step, other_y))
    show.until(lambda: show.get("tone.high_pass") < 60 and show.get("reverb.decay") > 2)
    assert page.evaluate("visualViewport.scale") == 1


def test_a_drag_and_a_rise_give_way_to_a_knob_and_to_panic(stage):
    show = stage("thru")
    page, volume = show.page, control(show.page, "output.volume")
    x, y = point(volume)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x - 24, y, steps=6)
    show.settle()
    show.turn(7, 10)
    volumes = every_value(show, "output.volume")
    for step in range(25, 30):
        page.mouse.move(x - step, y)
        show.listen(0.1)
    page.mouse.up()
    show.settle()
    assert len(volumes) > 0 and max(volumes) < 0.01

    for interrupt in (lambda: show.turn(7, 1), show.live.panic):
        show.turn(7, 0)
        expect(caption(page, "output.volume")).to_contain_text("off")
        volume.press("Delete")
        show.until(lambda: show.get("output.volume") > 0.001)
        interrupt()
        show.listen(2.5)
        assert show.get("output.volume") < 0.7


def test_dropping_the_changes_brings_a_level_back_slowly(stage):
    show = stage("freeze")
    show.live.set("mix.a_level", 0.1)
    expect(caption(show.page, "mix.a_level")).to_contain_text("-20.0 dB")
    levels = every_value(show, "mix.a_level")
    show.page.locator("#open-save").click()
    show.page.locator("#revert").click()
    show.until(lambda: "Playing freeze." in show.said)
    assert levels[-1] == 0.8 and np.diff(20 * np.log10([0.1, *levels])).max() < 1.5


def test_a_value_is_typed_in_the_unit_that_is_shown_and_help_needs_no_hover(stage):
    show = stage("vocal")
    page = show.page
    for label, name, typed, value in (
        ("Wet", "reverb.wet", "-20", 0.1),
        ("High pass", "tone.high_pass", "A2", 110),
        ("Decay", "reverb.decay", "2,5", 2.5),
    ):
        button(page, f"About {label}").click()
        page.locator("#typed").fill(typed)
        page.keyboard.press("Enter")
        show.reaches(name, value)
    button(page, "About Decay").click()
    expect(page.locator("#about-help")).to_have_text("How long the hall rings.")
    page.locator("#typed").fill("99")
    page.keyboard.press("Enter")
    expect(page.locator("#about-error")).to_have_text("Type a value from 300 ms to 20 s.")
    assert show.get("reverb.decay") == 2.5


def test_a_stray_key_changes_neither_the_song_nor_a_menu(stage, tmp_path):
    (tmp_path / "gig.toml").write_text('version = 1\npresets = ["thru", "pitch-correct", "vocal"]')
    show = stage(tmp_path / "gig.toml")
    page = show.page
    page.locator("#next").click()
    show.plays("pitch-correct")
    for key in ("Space", "Enter"):
        page.keyboard.press(key)
    for menu in (page.locator("#preset"), control(page, "correct.scale")):
        for key in ("ArrowDown", "m", "v"):
            menu.press(key)
        menu.click()
        expect(page.locator("#options button").first).to_be_visible()
        for key in ("ArrowDown", "m", "Shift+N", "Enter"):
            page.keyboard.press(key)
    show.settle()
    assert (show.host.loader.loading, show.host.loader.set_list.position, show.get("correct.scale")) == (
        "",
        1,
        0,
    )
    control(page, "correct.scale").click()
    option(page, "minor").click()
    show.reaches("correct.scale", 2)


def test_freeze_holds_while_it_is_pressed(stage):
    show = stage("freeze")
    page, freeze = show.page, control(show.page, "modal.freeze")
    page.mouse.move(*point(freeze))
    freeze.focus()
    for press, release in (
        (lambda: page.keyboard.down("Enter"), lambda: page.keyboard.up("Enter")),
        (page.mouse.down, lambda: (page.mouse.move(5, 5), page.mouse.up())),
    ):
        press()
        show.reaches("modal.freeze", 1)
        release()
        show.reaches("modal.freeze", 0)


EACH = """async ([name, parameter, numbers]) => {
  const values = await import("/assets/values.js");
  return numbers.map((number) => values[name](parameter, number));
}"""


@only_chromium
def test_a_fader_follows_each_curve_both_ways(stage):
    page = stage("thru").page
    for curve, ((low, high), values) in CURVES.items():
        parameter = {"low": low, "high": high, "curve": curve}
        for function, given, wanted in (("valueAt", POSITIONS, values), ("positionOf", values, POSITIONS)):
            assert page.evaluate(EACH, [function, parameter, given]) == pytest.approx(wanted)
