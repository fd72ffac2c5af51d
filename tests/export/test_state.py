"""What a host saves with a project."""

import threading

import numpy as np
import pytest
from fuzzing import fuzz
from hypothesis import given, settings, strategies as st
from probes import peak_hz, tone
from rig import HOSTS, TEXT, hosted, noise, resealed

each_format = pytest.mark.parametrize("kind", HOSTS)

LOOP = 4800  # samples on the looper's tape


def with_a_capture(kind):
    """A loop of 1 kHz plays, at a volume that MIDI has set."""
    host = hosted(kind)
    host.play(tone(1000, 0.1), [(0, "looper.record", 1), (10, [0xB0, 7, 90])])
    host.play(np.zeros(LOOP), [(0, "looper.record", 0), (0, "looper.plays", 1)])
    return host


def assert_plays_the_capture(host, rate=48000):
    played = host.play(np.zeros(rate // 4))[1000:, 0]
    assert peak_hz(played, rate) == pytest.approx(1000, abs=1)
    assert played.std() == pytest.approx(0.25 / np.sqrt(2) * (90 / 127) ** 2, rel=0.01)


@each_format
@pytest.mark.parametrize("rate", [48000, 44100, 96000])
@pytest.mark.parametrize("while_playing", [False, True])
def test_settings_and_captures_come_back_also_at_another_rate(kind, rate, while_playing):
    state, host = with_a_capture(kind).save(), hosted(kind, rate if while_playing else None)
    if while_playing:
        host.play(noise())
    assert host.load(state) and host.save() == state
    if kind != "lv2":
        assert "values" in host.told and (not while_playing or ("latency" in host.told) == (rate != 48000))
    assert while_playing or host.activate(rate)
    assert_plays_the_capture(host, rate)


@each_format
def test_captures_outlast_a_change_of_rate_and_the_latency_stays_true(kind):
    host = with_a_capture(kind)
    assert host.activate(44100)
    assert_plays_the_capture(host, 44100)
    host.play(np.zeros(2000), [(0, "looper.plays", 0)])
    assert host.play(0.25 * (np.arange(1000) == 0))[:, 0].argmax() == host.latency


@each_format
def test_a_state_without_captures_is_small_and_clears_those_that_there_are(kind):
    host, state = with_a_capture(kind), hosted(kind).save()
    assert len(state) < 1000 and host.load(state)
    assert not host.play(np.zeros(LOOP), [(0, "looper.plays", 1)]).any()


@each_format
def test_damaged_state_is_refused_and_changes_nothing(kind):
    host, state = hosted(kind), with_a_capture(kind).save()
    before, own = host.save(), len(state) - 4 * len(host.parameters) * (kind == "lv2")

    @given(st.integers(0, 200) | st.integers(0, own - 1), st.integers(1, 255))
    @settings(max_examples=100)
    def refuses(place, flip):
        assert not host.load(state[:place] + bytes([state[place] ^ flip]) + state[place + 1 :])
        assert not host.load(state[:place])

    refuses()
    assert not host.load(hosted(kind, name="other").save())
    assert host.save() == before


def test_state_of_a_later_version_is_refused_though_it_is_whole():
    host, version = hosted("clap"), 16
    assert host.load(resealed(host.save(), {version: 2})) and not host.load(
        resealed(host.save(), {version: 3})
    )


def test_nonsense_with_a_right_checksum_does_no_harm():
    host, state = hosted("clap"), with_a_capture("clap").save()
    before_samples = 48 + 16 * len(host.parameters) + 16

    @fuzz(st.dictionaries(st.integers(16, before_samples), st.integers(0, 255), min_size=1, max_size=4))
    def survives(changes):
        host.load(resealed(state, changes))
        assert np.abs(host.play(noise(300))).max() <= 1

    survives()


def test_a_node_gets_all_of_its_captures_or_none():
    host, state = hosted("clap"), with_a_capture("clap").save()
    array_of_first_page = 48 + 16 * len(host.parameters)
    assert host.load(resealed(state, {array_of_first_page: state[array_of_first_page] ^ 2}))
    assert host.get("looper.plays") == 1 and not host.play(np.zeros(LOOP)).any()


@pytest.mark.parametrize("kind", ["clap", "vst3"])
def test_a_project_still_fits_after_the_preset_gains_a_node(kind):
    grown = TEXT.replace("nodes.late", 'nodes.first = { type = "probe", value = 0.5 }\nnodes.late')
    old, new = with_a_capture(kind), hosted(kind, text=grown)
    assert new.id == old.id != hosted(kind, name="other").id
    assert old.parameters.items() < new.parameters.items()
    new.play([], [(0, "first.value", 3)])
    assert new.load(old.save()) and new.get("first.value") == 0.5
    assert_plays_the_capture(new)


def test_state_can_be_loaded_and_saved_while_another_thread_plays():
    states, host, finished = [with_a_capture("clap").save(), hosted("clap").save()], hosted("clap"), []

    def play():
        while not finished:
            host.play(np.zeros(20000))

    (thread := threading.Thread(target=play)).start()
    try:
        for state in 40 * states + states[:1]:
            assert host.load(state) and host.save() == state
    finally:
        finished.append(True)
        thread.join()
    assert_plays_the_capture(host)


@each_format
def test_a_button_that_was_saved_down_does_not_fire_when_the_project_opens(kind):
    old, new, down = hosted(kind), hosted(kind), [(0, "probe.button", 1)]
    assert old.play(np.zeros(500), down).any() and new.load(old.save())
    assert not new.play(np.zeros(500), down).any()
