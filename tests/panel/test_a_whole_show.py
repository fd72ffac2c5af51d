"""The page in real Chromium, against `rtdecomp live` on a real JACK server."""

import re
import signal

import soundfile
from browsers import button, control, drag, only_chromium, option
from playwright.sync_api import expect
from probes import tone

from bench.jack_server import wait_for
from rtdecomp.files.preset import load_preset

NAME = "<i>mine & yours"


@only_chromium
def test_a_whole_set_from_the_panel(jack, tmp_path, windows):
    page = windows.new()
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
    expect(page.locator("#song")).to_have_text("mine")
    expect(page.locator("figure[data-type=pitch] b")).to_contain_text("A3")
    expect(page.locator("figure[data-type=collage] b")).to_contain_text("/ s")
    expect(page.locator("figure[data-type=modal] b")).to_contain_text("ringing")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    # The mouse and MIDI move the same fader.
    volume = control(page, "output.volume")
    drag(page, volume, 0.9, -240)
    wait_for(lambda: page.wait_for_timeout(10) or not performer.listen(0.1).any())
    performer.outbox.append(bytes([0xB0, 7, 127]))
    expect(volume).to_have_attribute("aria-valuetext", "0.0 dB")

    button(page, "MIDI learn").click()
    button(page, "Learn Trim").click()
    expect(page.locator("#lesson-text")).to_contain_text("Trim")
    performer.outbox += [bytes([0xB0, 21, value]) for value in (10, 11, 12)]
    expect(page.locator("#notices")).to_contain_text("Learnt input.trim")
    assert {"cc": 21, "channel": 1, "target": "input.trim", "mode": "pickup"} in load_preset(preset).midi
    assert preset.read_text().startswith("# My own rig\n")
    button(page, "Done").click()
    performer.outbox += [bytes([0xB0, 21, value]) for value in (30, 0)]
    trim = control(page, "input.trim")
    expect(trim).to_have_attribute("aria-valuetext", "off")
    trim.press("Delete")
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

    control(page, "collage.elements").click()
    option(page, "accordion").click()
    expect(page.locator("article[data-type=collage]")).to_contain_text(re.compile(r"(?<!:)accordion"))
    page.locator("#open-save").click()
    page.locator("#save-name").fill("Encore")
    page.keyboard.press("Enter")
    expect(page.locator("#song")).to_have_text("Encore")
    assert load_preset(tmp_path / "Encore.toml").nodes["collage"]["elements"] == "builtin:accordion"

    page.locator("#next").click()
    expect(page.locator("#song")).to_have_text("thru")
    page.locator("#preset").click()
    option(page, "modal-split").click()
    control(page, "modal.modes_level").press("ArrowLeft")
    expect(page.locator("#song")).to_have_class("unsaved")

    page.locator("#open-devices").click()
    page.get_by_role("button", name="Use these").click()
    wait_for(lambda: page.wait_for_timeout(10) or player.said.count("Sound from") == 2)

    connections = len(sockets)
    for end in sockets[-1]:
        end.close()
    wait_for(lambda: page.wait_for_timeout(10) or len(sockets) > connections)
    expect(page.locator("#alarm")).to_be_hidden()
    assert player.stop() == 0
    expect(page.locator("#alarm")).to_contain_text(
        re.compile("rtdecomp has ended. .*modal-split.unsaved.toml")
    )
    assert 0.9 < load_preset(tmp_path / "modal-split.unsaved.toml").nodes["modal"]["modes_level"] < 1


@only_chromium
def test_a_jack_client_that_serves_as_the_device_ends_and_comes_back(jack, tmp_path, windows):
    def start_mixer():
        mixer = jack.performer("mixer")
        mixer.song = tone(seconds=1)
        return mixer

    mixer = start_mixer()
    player, page = (
        jack.live(tmp_path, "thru", "--panel", "--input", "mixer", "--output", "mixer"),
        windows.new(),
    )
    page.goto(re.search(r"http://\S+", player.said)[0])
    wait_for(lambda: mixer.listen(0.1).max() > 0.2)
    jack.unplug(mixer)
    expect(page.locator("#alarm")).to_contain_text("No sound")
    mixer = start_mixer()
    expect(page.locator("#alarm")).to_be_hidden()
    wait_for(lambda: mixer.listen(0.1).max() > 0.2)
    # The server's end must not trip over the client that watches the mixer.
    jack.stop(signal.SIGKILL)
    expect(page.locator("#alarm")).to_contain_text("No sound")
    jack.start()
    mixer = start_mixer()
    wait_for(lambda: mixer.listen(0.1).max() > 0.2)
    assert player.stop() == 0
