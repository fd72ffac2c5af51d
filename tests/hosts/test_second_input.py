"""A preset that hears two sources, such as a voice and a guitar."""

import numpy as np
import pytest
from fakes import device
from probes import RATE, preset

from bench.jack_server import wait_for
from rtdecomp.hosts.live.api import Live
from rtdecomp.hosts.render import render


@pytest.fixture
def second(tmp_path, card):
    """A preset that plays its second input, on a card whose channel n holds n tenths."""
    card.microphone = lambda heard, _: heard.__setitem__(..., 0.1 * np.arange(1, heard.shape[1] + 1))
    (tmp_path / "second.toml").write_text(preset("input.second").text)
    return tmp_path / "second.toml"


def hears(card, level):
    return wait_for(lambda: np.allclose(card.streams[-1].listen(0.05), level, atol=1e-4))


@pytest.mark.parametrize(("port", "channel"), [("first", 0), ("second", 1)])
def test_each_channel_of_a_file_is_a_port(port, channel):
    stereo = np.random.default_rng(0).uniform(-0.2, 0.2, (1000, 2)).astype(np.float32)
    assert np.array_equal(render(preset(f"input.{port}"), stereo, RATE)[:1000], stereo[:, [channel] * 2])


@pytest.mark.parametrize(("channels", "level"), [([1], 0.2), ([3], 0.4), ([4, 1], 0.1)])
def test_live_opens_the_next_channel_unless_a_pair_is_given(card, second, channels, level):
    card.devices = [device("Desk", 4, 2)]
    with Live(second, input_channels=channels, report=card.events.append):
        assert hears(card, level)


def test_the_other_presets_of_a_set_list_hear_the_first_input_alone(card, second):
    second.with_name("show.toml").write_text('version = 1\npresets = ["thru", "second.toml"]')
    with Live(second.with_name("show.toml"), report=card.events.append) as live:
        for program, level in ((0, 0.1), (1, 0.2), (0, 0.1)):
            live.send_midi([0xC0, program])
            assert hears(card, level)
    assert len(card.streams) == 1


def test_a_preset_that_is_loaded_later_gets_its_second_input(card, second):
    with Live("thru", report=card.events.append) as live:
        live.load(second)
        assert hears(card, 0.2)


def test_a_mono_microphone_is_heard_in_place_of_the_second_input_with_a_notice(card, second):
    card.devices = [device("Mic", 1, 2)]
    with Live(second, report=card.events.append):
        assert hears(card, 0.1)
    assert any("Mic has no channel 2" in event for event in card.events)
