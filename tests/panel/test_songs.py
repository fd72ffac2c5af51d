"""The set list is visible and never blocks, and nothing on the page is cut off."""

import pytest
from browsers import button, is_in_sight, option
from playwright.sync_api import expect

from rtdecomp.files.preset import load_preset, shipped_presets


@pytest.fixture
def gig(tmp_path):
    for name in ("one", "two", "three", "four"):
        (tmp_path / f"{name}.toml").write_text(load_preset("vocal").text)
    (tmp_path / "gig.toml").write_text(
        'version = 1\npresets = ["one.toml", "two.toml", "three.toml", "four.toml"]'
    )
    return tmp_path / "gig.toml"


def choose(show, title):
    show.page.locator("#preset").click()
    option(show.page, title).click()
    show.plays(title)


def test_a_jump_keeps_the_place_and_a_detour_returns_to_it(stage, gig):
    show = stage(gig)
    page, place = show.page, show.page.locator("#place")
    expect(page.locator("#set-list button")).to_have_text(["1. one", "2. two", "3. three", "4. four"])
    choose(show, "two")
    expect(place).to_have_text("2 of 4 · next: 3. three")
    for step, song in (("#previous", "two"), ("#next", "three")):
        choose(show, "thru")
        expect(place).to_have_text("Away from 2. two · next: 3. three")
        page.locator(step).click()
        show.plays(song)
    button(page, "1. one").click()
    expect(page.locator("#set-list [aria-current=true]")).to_have_text("1. one")


def test_a_broken_song_is_marked_and_stepped_past_both_ways(stage, gig):
    show = stage(gig)
    page, two = show.page, gig.with_name("two.toml")
    two.rename(two.with_name("moved.toml"))
    for step, place, song in (("#next", "next: 3. three", "three"), ("#previous", "next: 4. four", "one")):
        tries = sum("Still playing" in line for line in show.said)
        page.locator(step).click()
        show.until(lambda tries=tries: sum("Still playing" in line for line in show.said) > tries)
        expect(page.locator("#failures")).to_contain_text("2. two did not load")
        expect(page.locator("#place")).to_contain_text(place)
        page.locator(step).click()
        show.plays(song)
    two.with_name("moved.toml").rename(two)
    page.locator("#next").click()
    show.plays("two")
    expect(page.locator("#failures")).to_be_hidden()


CUT_OFF = """() => [...document.querySelectorAll("body *")].filter((one) => {
  const { left, right, width } = one.getBoundingClientRect();
  if (!width || one.closest("#set-list, select") || !one.textContent.trim()) return false;
  const spills = one.matches("button, p, .caption, figcaption") && one.scrollWidth > one.clientWidth + 1;
  return spills || left < -1 || right > innerWidth + 1;
}).map((one) => one.textContent)"""


def test_nothing_is_cut_off_in_any_shipped_preset_from_320_pixels_up(stage, tmp_path, browser):
    names = (
        [*shipped_presets()]
        if browser.browser_type.name == "chromium"
        else ["collage-talking-accordion", "full-rig"]
    )
    (tmp_path / "gig.toml").write_text('version = 1\npresets = ["thru", "vocal"]')
    show = stage(tmp_path / "gig.toml")
    page = show.page
    for name in names:
        show.live.load(name)
        show.plays(name)
        page.evaluate('document.querySelectorAll("details").forEach((one) => { one.open = true; })')
        for width in (320, 1024, 1280):
            page.set_viewport_size({"width": width, "height": 700})
            show.until(lambda: not page.evaluate(CUT_OFF))
            assert is_in_sight(page.locator("#song")) and is_in_sight(page.locator("#panic")), (name, width)
    page.set_viewport_size({"width": 320, "height": 568})
    for opener in ("#open-devices", "#open-save", "#preset", "#open-help", "#learn"):
        page.locator(opener).click()
        assert page.evaluate(CUT_OFF) == [], opener
        page.keyboard.press("Escape")
