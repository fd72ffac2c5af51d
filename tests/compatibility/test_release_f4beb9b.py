"""What was written against release f4beb9b keeps working, and what it stored opens whole.

That release made the files in its folder, from synthetic sound. Never make them again with a later one.
"""

import json
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import numpy as np
import pytest
import soundfile
from pythonosc.osc_message import OscMessage
from pythonosc.udp_client import SimpleUDPClient

import rtdecomp
from rtdecomp.panel.server import Panel

STORED = Path(__file__).with_name("f4beb9b")
RATE = 8000


def eventually(condition):
    deadline = time.monotonic() + 300  # a preset may have to be compiled first
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def peak_hz(audio):
    return np.abs(np.fft.rfft(audio * np.hanning(len(audio)), 1 << 17)).argmax() * RATE / (1 << 17)


def test_a_preset_keeps_every_kind_of_mapping():
    processor = rtdecomp.Processor(STORED / "mapped.toml", RATE)
    assert processor.get("a.level") == pytest.approx(10 ** (-6 / 20))
    for messages, name, value in [
        (["b00700"], "output.volume", 0),
        (["b00140", "b0217f"], "b.a_level", 2 * (64 * 128 + 127) / 16383),
        (["b01401", "b01441", "b0147f"], "b.a_pan", 2 / 127),
        (["b01540", "b1157f"], "b.b_pan", 0),
        (["b11540", "b1157f"], "b.b_pan", 1),
        (["90247f", "802400"], "output.bypass", 1),
        (["e00000"], "b.c_pan", -1),
        (["d07f"], "b.d_pan", 1),
    ]:
        for message in messages:
            processor.send_midi(bytes.fromhex(message))
        assert processor.get(name) == pytest.approx(value, abs=1e-6), name


def test_a_saved_preset_plays_its_captures():
    processor = rtdecomp.Processor(STORED / "saved.toml", RATE, taps=["resonator", "collage.events"])
    assert processor.get("resonator.decay") == 2
    processor.set("resonator.tuned", "off")
    processor.send_midi([0x90, 60, 100], at=RATE // 10)
    processor.process(0.1 * np.sin(2 * np.pi * 440 * np.arange(RATE // 2) / RATE))
    assert peak_hz(processor.read("resonator")[:, 0]) == pytest.approx(450.2, abs=0.5)
    started = processor.read("collage.events")
    assert (started["value"][0], started["fourth"][0]) == (0, pytest.approx(69, abs=0.1))
    assert 0.03 < started["third"].max() < 0.3


def test_a_set_list_steps_through_its_presets(card):
    with rtdecomp.Live(STORED / "set-list.toml", report=card.events.append) as live:
        assert live.get("a.level") == pytest.approx(10 ** (-6 / 20))
        for number, name in ((1, "thru"), (2, "saved")):
            live.send_midi([0xC0, number])
            eventually(lambda name=name: f"Playing {name}." in card.events)
        assert live.get("resonator.decay") == 2


def test_a_mode_set_opens_whole():
    modes, stored = (
        rtdecomp.ModeSet.load(STORED / "mode-set.json"),
        json.loads((STORED / "mode-set.json").read_text()),
    )
    assert modes.frequency == pytest.approx([440, 1210])
    assert modes.t60 == pytest.approx(np.log(1000) / [3, 6])
    assert modes.amplitude == pytest.approx([0.3, 0.15], rel=1e-3)
    assert modes.attack_rate == RATE and modes.attack == pytest.approx(stored["attack"]["samples"], abs=1e-6)


def holds(whole, part):
    if isinstance(part, dict):
        return all(holds(whole[key], value) for key, value in part.items() if key != "version")
    if isinstance(part, list):
        return all(holds(*pair) for pair in zip(whole, part, strict=True))
    return whole == pytest.approx(part)


def test_a_timbre_model_opens_whole(tmp_path):
    model = rtdecomp.load_timbre(STORED / "timbre.json")
    assert [*model.alpha, *model.beta] == pytest.approx([2, 2, 3, 2], rel=0.03)
    assert peak_hz(rtdecomp.synthesize_timbre(model, RATE)) in (
        pytest.approx(220, abs=1),
        pytest.approx(440, abs=1),
    )
    rtdecomp.write_timbre(tmp_path / "again.json", model)
    assert holds(
        *(json.loads(path.read_text()) for path in (tmp_path / "again.json", STORED / "timbre.json"))
    )


def test_factors_open_whole():
    factors = rtdecomp.read_factors(STORED / "factors.npz")
    with np.load(STORED / "factors.npz") as stored:
        for name in set(stored) - {"version"}:
            np.testing.assert_array_equal(
                getattr(factors, name, getattr(factors.framing, name, None)), stored[name]
            )
    assert [one.note for one in rtdecomp.describe_components(factors)] == ["A5", "E7"]


def test_a_performance_log_plays_as_it_was_heard(tmp_path):
    soundfile.write(tmp_path / "dry.wav", np.full(30000, 0.25), RATE, "FLOAT")
    rtdecomp.render_file(STORED / "take.jsonl", tmp_path / "dry.wav", tmp_path / "again.wav")
    again = soundfile.read(tmp_path / "again.wav")[0][:, 0]
    # A trim, a mapped fader, the volume, a panic, another preset and the closing fade.
    heard = {2000: 0.0626484, 6000: 0.1875114, 10000: 0.0937557, 12000: 0.0937557, 20000: 0.1875, 29900: 0}
    assert again[list(heard)] == pytest.approx(list(heard.values()), abs=1e-6)


def test_the_panel_keeps_its_routes_and_its_state(tmp_path):
    with Panel(rtdecomp.Live("thru")._host, [tmp_path]) as panel:
        base, query = panel.addresses[0].split("/?")
        for route in ("/", "/assets/panel.js"):
            assert urllib.request.urlopen(f"{base}{route}?{query}").status == 200
        state = json.load(urllib.request.urlopen(f"{base}/state?{query}"))
        with pytest.raises(urllib.error.HTTPError, match="400"):  # it is there, and wants a WebSocket
            urllib.request.urlopen(f"{base}/socket?{query}")
    keys = "preset description presets set_list nodes input output inputs outputs sound parameters loading"
    assert {
        *keys.split(),
        "position",
        "latency_ms",
        "recording",
        "learning",
        "controllers",
        "notices",
    } <= set(state)


def test_osc_keeps_its_addresses(card):
    with socket.socket(type=socket.SOCK_DGRAM) as probe, socket.socket(type=socket.SOCK_DGRAM) as listener:
        for one in (probe, listener):
            one.bind(("127.0.0.1", 0))
        port, heard = probe.getsockname()[1], set()
        probe.close()
        listener.settimeout(60)
        with rtdecomp.Live(
            "full-rig", osc=port, osc_out=listener.getsockname()[1], report=card.events.append
        ) as live:
            client = SimpleUDPClient("127.0.0.1", port)
            for address, arguments in (("/panic", []), ("/program", 0), ("/output/volume", "-6dB")):
                client.send_message(address, arguments)
            eventually(lambda: live.get("output.volume") < 0.6)
            wanted = {
                f"/pitch/{name}"
                for name in ("frequency", "confidence", "gate", "level", "notes", "partials", "track")
            }
            wanted |= {"/modal/modes", "/collage/events"}
            eventually(lambda: heard.add(OscMessage(listener.recv(4096)).address) or wanted <= heard)
    assert not [said for said in card.events if "OSC" in said]


def test_a_third_partys_node_still_plays():
    done = subprocess.run([sys.executable, STORED / "third_party_node.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
