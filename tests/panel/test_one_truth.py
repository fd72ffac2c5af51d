"""Every screen shows what rtdecomp is doing, and nothing that it is not."""

import asyncio
import re

import soundfile
from browsers import PHONE, button, is_in_sight
from fakes import device
from playwright.sync_api import expect
from probes import tone

from bench.jack_server import wait_for
from rtdecomp import Live
from rtdecomp.files.audio_out import AudioWriter
from rtdecomp.panel.connection import Connection
from rtdecomp.panel.server import Panel


def test_a_take_that_is_armed_on_one_screen_and_started_on_another_keeps_its_dry_input(stage, tmp_path):
    show = stage("thru")
    laptop, tablet = show.page, show.window()
    button(laptop, "Keep dry").click()
    expect(button(tablet, "Keep dry")).to_have_attribute("aria-pressed", "true")
    laptop.reload()
    tablet.locator("#record").click()
    expect(laptop.locator("#record")).to_contain_text(re.compile("0:0[1-9]"))
    assert button(laptop, "Keep dry").evaluate("(one) => getComputedStyle(one).opacity") == "1"
    laptop.locator("#record").click()
    expect(tablet.locator("#take")).to_contain_text("Last take: take.wav, 0:")
    assert "Recording to" not in tablet.locator("#notices").inner_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["take.dry.wav", "take.jsonl", "take.wav"]
    assert (
        f"0:{int(soundfile.info(tmp_path / 'take.wav').duration):02}" in tablet.locator("#take").inner_text()
    )


def test_learning_is_shown_everywhere_and_ends_with_the_song_or_the_last_screen(stage):
    show = stage("vocal")
    laptop, tablet = show.page, show.window()
    button(laptop, "MIDI learn").click()
    button(tablet, "Learn Decay").click()
    laptop.reload()
    expect(laptop.locator("#lesson-text")).to_have_text("Now move the knob for Decay (Hall).")
    show.live.load("thru")
    expect(tablet.locator("#lesson")).to_be_hidden()
    show.turn(7, 0)
    assert show.get("output.volume") == 0

    button(laptop, "MIDI learn").click()
    button(laptop, "Learn Trim").click()
    wait_for(lambda: show.host.controllers.learn.pending)
    for page in (laptop, tablet):
        page.close()
    wait_for(lambda: not show.host.controllers.learn.is_on)
    show.turn(7, 127)
    assert show.get("output.volume") == 1


def test_without_sound_the_alarm_and_panic_are_in_sight_and_nothing_looks_alive(stage, card):
    show = stage("sing-to-midi", size=PHONE)
    page = show.page
    expect(page.locator("figure b")).to_contain_text("A4")
    page.locator("#record").click()
    page.evaluate("scrollTo(0, 1e4)")
    card.devices.clear()
    expect(page.locator("#alarm")).to_contain_text("No sound")
    assert page.evaluate("scrollY") > 300
    assert is_in_sight(page.locator("#alarm")) and is_in_sight(page.locator("#panic"))
    assert page.locator("#top").bounding_box()["height"] < PHONE[1] / 3
    expect(page.locator("figure b")).to_have_text("")
    expect(page.locator("#record")).to_have_text("Paused")
    assert [bar.get_attribute("style") for bar in page.locator(".meter i").all()] == 2 * [
        "transform: scaleX(1);"
    ]
    for name in ("vocal", "thru"):
        show.live.load(name)
        expect(page.locator("#notices")).to_contain_text(f"{name} will play when the sound is back")
    card.devices.append(device("Interface"))
    expect(page.locator("#alarm")).to_be_hidden()
    wait_for(lambda: show.listen().max() > 0.24)


def test_a_failed_recording_stays_in_sight_until_it_is_seen(stage, monkeypatch):
    show = stage("vocal", size=PHONE)
    page = show.page
    page.locator("#record").click()
    wait_for(lambda: show.host.take and show.host.take.seconds)

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(AudioWriter, "write", full)
    expect(page.locator("#record")).to_have_text("Record")
    page.reload()
    expect(page.locator("#take-alarm")).to_contain_text("No space left")
    button(page, "Devices").click()
    assert is_in_sight(page.locator("#take-alarm"))
    button(page, "Seen").click()
    expect(page.locator("#take-alarm")).to_be_hidden()


def test_panic_works_under_every_dialog(stage):
    show = stage("vocal", size=PHONE)
    page, panics = show.page, []
    show.host.link.panic = lambda: panics.append(1)
    for opener in ("#open-devices", "#preset", "#open-help", "#open-save", ".explain"):
        page.locator(opener).first.click()
        assert is_in_sight(page.locator("#panic")) and is_in_sight(page.locator("dialog[open] .close"))
        page.locator("#panic").click()
        page.keyboard.press("Escape")
    button(page, "Devices").click()
    page.keyboard.press("Shift+P")
    wait_for(lambda: len(panics) == 6)


def test_looking_again_lists_a_new_device_and_a_loop_is_explained(stage, card, tmp_path):
    soundfile.write(tmp_path / "loop.wav", tone(), 48000)
    page = stage("thru", loop=tmp_path / "loop.wav").page
    button(page, "Devices").click()
    expect(page.locator("#looping")).to_be_visible()
    expect(page.locator("#input-device")).to_be_hidden()
    card.devices.append(device("Spare"))
    button(page, "Look again").click()
    expect(page.locator("#output-device")).to_contain_text("Spare")
    page.locator("#output-device").select_option("Spare, ALSA")
    button(page, "Use these").click()
    wait_for(lambda: card.streams[-1].names == ["Spare"])


def test_a_page_that_missed_the_end_asks_for_the_new_address(stage, tmp_path, monkeypatch):
    show = stage("thru")
    page, port = show.page, show.panel._socket.getsockname()[1]
    page.locator("#record").click()
    expect(page.locator("#record")).to_contain_text("0:0")
    monkeypatch.setattr(Connection, "end", lambda *_: asyncio.sleep(0))
    show.panel._loop.call_soon_threadsafe(show.panel._ending.set)
    expect(page.locator("#alarm")).to_contain_text("Not connected")
    expect(page.locator("#record")).to_have_text("Record")
    assert page.locator("#stage").evaluate("(one) => one.inert")
    show.panel._thread.join()
    with Panel(Live("thru")._host, [tmp_path], port=port):
        expect(page.locator("#alarm")).to_contain_text("Open the new address")
