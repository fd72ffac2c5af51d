"""No work is lost silently: faders, mappings, chosen files and names."""

import re
import shutil

import numpy as np
import pytest
import soundfile
from browsers import button, caption, control, option
from playwright.sync_api import expect
from probes import tone

from rtdecomp import ModeSet, load_timbre, write_timbre
from rtdecomp.files.preset import load_preset

UNSAVED = re.compile("unsaved")


def learn(show, label, number):
    button(show.page, f"Learn {label}").click()
    show.until(lambda: show.host.controllers.learn.pending)
    show.turn(number, 10, 11, 12)


def moved_by(show, number):
    return [table["target"] for table in show.host.loader.plan.preset.midi if table.get("cc") == number]


def pick(show, setting, title):
    plan = show.host.loader.plan
    control(show.page, setting).click()
    option(show.page, title).click()
    show.until(lambda: show.host.loader.plan is not plan)


def test_changes_are_marked_and_kept_through_other_songs_until_they_are_dropped(stage, tmp_path):
    (tmp_path / "gig.toml").write_text('version = 1\npresets = ["collage", "thru"]')
    show = stage(tmp_path / "gig.toml")
    page = show.page
    show.live.set("output.volume", 0.5)
    show.live.send_midi([0xE0, 127, 127])
    expect(caption(page, "collage.transpose")).to_contain_text("+2 st")
    expect(page.locator("#open-save")).not_to_have_class(UNSAVED)
    show.live.set("collage.spread", 0.9)
    pick(show, "collage.elements", "accordion")
    button(page, "MIDI learn").click()
    learn(show, "Release", 20)
    expect(page.locator(".control.unsaved")).to_have_count(3)
    page.locator("#next").click()
    show.plays("thru")
    expect(page.locator("#set-list .unsaved")).to_have_text("1. collage")
    page.locator("#previous").click()
    show.plays("collage")
    expect(caption(page, "collage.elements")).to_contain_text("accordion")
    assert (show.get("collage.spread"), show.get("collage.transpose")) == (0.9, 0)
    assert moved_by(show, 20) == ["collage.release"]

    page.locator("#open-save").click()
    expect(page.locator("#save-changes")).to_contain_text("Stereo spread")
    page.locator("#revert").click()
    expect(caption(page, "collage.elements")).to_contain_text("marimba")
    expect(page.locator(".unsaved")).to_have_count(0)
    assert (show.get("collage.spread"), show.get("output.volume"), moved_by(show, 20)) == (0.4, 0.5, [])


def test_a_knob_in_use_is_moved_shared_or_left_and_a_range_stays(stage, tmp_path):
    (mine := tmp_path / "mine.toml").write_text(load_preset("vocal").text)
    show = stage(mine)
    page = show.page
    button(page, "MIDI learn").click()
    for label, answer, targets in (
        ("Makeup", "Cancel", ["tone.high_gain"]),
        ("Makeup", "Move it", ["compressor.makeup"]),
        ("Presence", "Use it for both", ["compressor.makeup", "tone.bell2_gain"]),
    ):
        learn(show, label, 74)
        expect(page.locator("#lesson-text")).to_contain_text(re.compile(f"CC 74 already moves .* {label}"))
        button(page, answer).click()
        show.settle()
        assert moved_by(show, 74) == targets

    learn(show, "Wet", 20)
    show.until(lambda: moved_by(show, 20))
    show.turn(20, 127)
    assert show.get("reverb.wet") == pytest.approx(0.2, abs=0.001), "it waits to pick the level up"
    show.turn(20, 0, 127)
    assert show.get("reverb.wet") == 0.8
    button(page, "Learn Wet").click()
    button(page, "Remove its mapping").click()
    expect(page.locator("#notices")).to_contain_text(
        "Removed the mapping of reverb.wet. mine.toml is changed."
    )
    assert "reverb.wet" not in [table["target"] for table in load_preset(mine).midi]


def test_models_can_be_put_back_and_only_models_are_offered(stage, tmp_path):
    write_timbre(tmp_path / "oboe.json", load_timbre("builtin:flute"))
    ModeSet([440], [1], [0.1]).save(tmp_path / "mug.json")
    show = stage("voice-to-instrument")
    page, four = show.page, "flute, clarinet, trumpet, violin"
    expect(caption(page, "synth.morph")).to_contain_text("trumpet")
    expect(control(page, "synth.shape")).to_have_count(0)
    for title, shapes, morphs in (("oboe.json", 0, 0), ("none", 1, 0), (four, 0, 1)):
        pick(show, "synth.models", title)
        expect(caption(page, "synth.models")).to_contain_text(title)
        assert [control(page, f"synth.{key}").count() for key in ("shape", "morph")] == [shapes, morphs]
    assert "mug" not in page.locator("#options").text_content()
    expect(page.locator(".unsaved")).to_have_count(0)


def test_sample_folders_are_found_when_they_come_and_their_faults_are_told_briefly(stage, tmp_path):
    show = stage("collage")
    page, notices, deep = show.page, show.page.locator("#notices"), tmp_path / "a/b/c/d/bells"
    deep.mkdir(parents=True)
    for name in ("broken.wav", "worse.wav"):
        (deep / name).write_text("no sound")
    soundfile.write(tmp_path / "top.wav", tone(), 48000)
    control(page, "collage.elements").click()
    expect(option(page, tmp_path.name)).to_contain_text("this folder")
    option(page, "bells").click()
    expect(notices).to_contain_text("Still playing")
    soundfile.write(deep / "A4.wav", tone() * np.linspace(1, 0, 12000), 48000)
    for times in (1, 2):  # the second time, from the cache
        pick(show, "collage.elements", "accordion")
        pick(show, "collage.elements", "bells")
        show.until(
            lambda times=times: sum("broken.wav" in line and "1 more" in line for line in show.said) == times
        )
    page.locator("#preset").click()
    option(page, "thru").click()
    show.plays("thru")

    # The song does not depend on a choice that was never saved.
    shutil.rmtree(deep)
    show.live.load("collage")
    expect(notices).to_contain_text("It plays without the files that you chose")
    control(page, "collage.elements").click()
    expect(option(page, "top.wav")).to_be_visible()
    (tmp_path / "top.wav").unlink()
    option(page, "top.wav").click()
    expect(notices.locator("li").last).to_have_text(
        "unknown file 'top.wav'; it may have been moved, deleted or damaged"
    )


def test_a_name_is_saved_or_refused_in_the_dialog(stage, tmp_path):
    (gig := tmp_path / "gig.toml").write_text(songs := 'version = 1\npresets = ["vocal"]')
    show = stage(gig)
    page, warning = show.page, show.page.locator("#save-warning")

    def save_as(name):
        page.locator("#save-name").fill(name)
        page.keyboard.press("Enter")

    for name in ("Ballad v1.2", "Help!"):
        show.live.set("reverb.decay", len(name))
        page.locator("#open-save").click()
        save_as(name)
        show.plays(name)
        assert load_preset(tmp_path / f"{name}.toml").nodes["reverb"]["decay"] == len(name)
    assert "Saved Ballad v1.2.toml. The set list still has vocal in its place." in show.said
    page.locator("#open-save").click()
    for name, words in (("gig", "is a set list"), ("AC/DC", "none of")):
        save_as(name)
        expect(warning).to_contain_text(words)
        expect(page.locator("#save-confirm")).to_have_text("Save")
    page.locator("#save-name").fill("Ballad v1.2")
    button(page, "Replace").click()
    show.plays("Ballad v1.2")
    assert load_preset(tmp_path / "Ballad v1.2.toml").nodes["reverb"]["decay"] == 5
    assert gig.read_text() == songs

    # A foot switch changes the song while the dialog offers to replace this one.
    page.locator("#open-save").click()
    show.live.send_midi([0xC0, 0])
    expect(page.locator("#save")).to_be_hidden()
    assert show.get("reverb.decay") == len("Ballad v1.2"), "the set list's song is as it was left"


def test_what_was_rescued_is_saved_back_into_its_original(stage, tmp_path):
    (songs := tmp_path / "songs").mkdir()
    (songs / "ballad.toml").write_text(text := load_preset("vocal").text)
    (songs / "ballad.unsaved-2.toml").write_text(text.replace("ratio = 3", "ratio = 7"))
    show = stage(songs / "ballad.unsaved-2.toml")
    show.page.locator("#open-save").click()
    button(show.page, "Replace").click()
    show.plays("ballad")
    assert load_preset(songs / "ballad.toml").nodes["compressor"]["ratio"] == 7
