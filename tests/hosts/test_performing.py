import socket

import numpy as np
import pytest
import soundfile
from probes import RATE, TYPES, preset, tone
from pythonosc.osc_bundle_builder import IMMEDIATELY, OscBundleBuilder
from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import build_msg

from bench.jack_server import wait_for
from rtdecomp import RtdecompWarning
from rtdecomp.hosts.live.api import Live
from rtdecomp.hosts.processor import Processor
from rtdecomp.hosts.render import render_file

GAIN = """version = 1
output = "g"
[nodes.g]
type = "gain"
input = "input"
level = {}  # mine
[[midi]]
cc = {}
target = "g.level"
range = [0, 2]
"""


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.toml").write_text(GAIN.format(0.5, 1))
    return tmp_path / "mine.toml"


def settles_at(card, gain):
    wait_for(lambda: abs(card.streams[-1].listen(0.05).max() / 0.25 - gain) < 0.005, 30, f"a gain of {gain}")
    return True


def test_a_change_of_preset_has_no_gap_or_click():
    processor = Processor("thru", RATE, node_types=TYPES)
    # A delay of nine whole periods: the sound is the same, once the new graph has filled up.
    processor.load(
        preset("g", d='type="delay", input="input", samples=900', g='type="gain", input="d", level=2'),
        settings={"output.lookahead": 0},
        at=1001,
    )
    source = tone(480, 0.5)
    output = processor.process(source)[:, 0]
    loud = np.abs(source) > 0.1
    gain = output[loud] / source[loud]
    assert (gain[0], gain[-1]) == pytest.approx((1, 2), abs=1e-4)
    assert -1e-4 < np.diff(gain).min() <= np.diff(gain).max() < 0.005


def test_names_refer_to_a_preset_as_soon_as_it_is_loaded(mine):
    processor = Processor("thru", RATE)
    processor.load(mine)
    processor.set("g.level", 2)
    assert processor.process(np.full(RATE, 0.25))[-1, 0] == 0.5


def test_program_change_steps_a_set_list_and_the_master_volume_stays(card, tmp_path, mine):
    (tmp_path / "gig.toml").write_text('version = 1\npresets = ["thru", "mine.toml"]')
    with Live(tmp_path / "gig.toml", report=card.events.append) as live:
        live.set("output.volume", 0.5)
        live.send_midi([0xC0, 1])
        assert settles_at(card, 0.25)
        live.send_midi([0xC0, 9])
        assert "no 9" in card.events[-1]
        live.send_midi([0xC0, 0])
        assert settles_at(card, 0.5)


def test_saving_the_file_reloads_it_and_a_broken_edit_leaves_the_old_playing(card, mine):
    with Live(mine, settings={"g.level": 1, "input.trim": 2}, report=card.events.append):
        assert settles_at(card, 2)
        mine.write_text(GAIN.format(0.25, 1))
        assert settles_at(card, 0.5)
        mine.write_text(GAIN.format(99, 1))
        wait_for(lambda: "Still playing mine" in card.events[-1])
        assert "g.level must be from 0 to 16" in card.events[-1]
        assert settles_at(card, 0.5)
        mine.write_text(GAIN.format(0.75, 1))
        assert settles_at(card, 1.5)


def test_a_performance_is_rendered_again_sample_for_sample(card, tmp_path, mine):
    take, log, dry, again = (
        tmp_path / name for name in ("take.wav", "take.jsonl", "take.dry.wav", "again.wav")
    )
    options = {"record": take, "keep_performance": True, "report": card.events.append}
    with Live("full-rig", settings={"input.trim": "-3dB"}, **options) as live:
        latency = round(live.stats()["latency_ms"] * RATE / 1000)
        for act in (
            lambda: live.send_midi([0xB0, 1, 20]),
            lambda: live.send_midi([0x90, 60, 100]),
            live.panic,
            lambda: live.set("output.volume", 0.7),
            lambda: live.load(mine) or wait_for(lambda: "Playing mine." in card.events),
            lambda: live.send_midi([0xB0, 1, 127]),
        ):
            card.streams[0].listen(0.15)
            act()
        card.streams[0].listen(0.3)
    mine.unlink()
    heard = soundfile.read(take)[0]
    assert heard.std() > 0.02
    for name, performance in ((log, None), ("full-rig", log)):
        render_file(name, dry, again, performance=performance, block=77)
        np.testing.assert_array_equal(soundfile.read(again)[0][: len(heard) - latency], heard[latency:])

    # Through another preset, the same wheel moves what that one maps it to.
    mine.write_text(GAIN.format(0, 1).replace("[0, 2]", "[0, 1]"))
    log.write_text(log.read_text() + '{"time": 1, "se')
    with pytest.warns(RtdecompWarning, match="cut short"):
        render_file(mine, dry, again, performance=log)
    other = soundfile.read(again)[0]
    assert not other[: RATE // 10].any()
    assert other[-RATE // 5 :].max() == pytest.approx(0.25 * 10 ** (-3 / 20) * 0.7, abs=1e-3)


def test_osc_moves_parameters_and_sends_what_is_heard(card):
    with socket.socket(type=socket.SOCK_DGRAM) as patch:
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            place = free.getsockname()
        patch.bind(("127.0.0.1", 0))
        patch.settimeout(30)
        with Live(
            "full-rig", osc=place[1], osc_out=patch.getsockname()[1], report=card.events.append
        ) as live:
            heard = {}
            while not (
                heard.get("/pitch/notes") and heard.get("/modal/modes") and heard.get("/pitch/gate") == [1]
            ):
                message = OscMessage(patch.recv(65535))
                heard[message.address] = message.params
            assert heard["/pitch/notes"][0] == 69
            assert heard["/pitch/frequency"] == [pytest.approx(440, abs=5)]

            bundle = OscBundleBuilder(IMMEDIATELY)
            for address, value in (("/output/volum", 1), ("/output/volume", "-20dB"), ("/input/trim", -5.0)):
                bundle.add_content(build_msg(address, value))
            for packet in (b"rubbish", b"#bundle\0" + bytes(8) + b"\xff\xff\xff\xfc", bundle.build().dgram):
                patch.sendto(packet, place)
            wait_for(lambda: live.get("input.trim") == 0)
            assert live.get("output.volume") == pytest.approx(0.1)
            assert any("did you mean 'output.volume'" in event for event in card.events)
