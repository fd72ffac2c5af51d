import numpy as np
import pytest
from probes import RATE, peak_hz, start, tone

from rtdecomp.engine import events


def test_mix_is_a_weighted_sum_with_balance():
    graph = start(
        "m",
        half='type="gain", input="input", level=0.5',
        m='type="mix", a="input", a_level=0.3, a_pan=-1, d="half", d_level=2, d_pan=0.75',
    )
    np.testing.assert_allclose(graph.process(tone()), tone()[:, None] * [0.3 + 0.25, 1], atol=1e-7)


def test_the_envelope_reaches_the_peak_and_falls_by_its_time_constant():
    graph = start("input", taps=["e"], e='type="envelope", input="input", attack="1ms", release="200ms"')
    graph.process(np.r_[tone(1000, 0.5, 0.4), np.zeros(RATE)])
    level = graph.read("e")[:, 0]
    assert level[[RATE // 2, RATE // 2 + RATE // 5]] == pytest.approx([0.4, 0.4 / np.e], rel=0.02)


def test_the_gate_passes_a_phrase_whole_and_shuts_out_the_room():
    room, phrase = tone(level=0.002), tone(level=0.3)
    fading = tone(level=0.007)  # under the threshold, but not by enough to close it
    output = start("g", g='type="gate", input="input", threshold=-40').process(
        np.r_[room, phrase, fading, room]
    )
    before, during, held, after = np.split(output[:, 0], 4)
    assert not before.any()
    np.testing.assert_array_equal(np.r_[during, held][100:], np.r_[phrase, fading][100:])
    assert not after[round(0.16 * RATE) :].any()


def keyboard(*messages):
    graph = start("input", taps=["midi"])
    for at, message in enumerate(messages):
        graph.send_midi(message, at=at)
    graph.process(np.zeros(100))
    return graph.read("midi")


def notes(*messages):
    names = {events.NOTE_ON: "on", events.NOTE_OFF: "off"}
    return [
        (int(e["time"]), names[e["kind"]], int(e["number"]))
        for e in keyboard(*messages)
        if e["kind"] in names
    ]


def test_a_note_on_with_no_velocity_ends_the_note():
    assert notes([0x90, 60, 9], [0x90, 60, 0]) == [(0, "on", 60), (1, "off", 60)]


def test_the_pedal_holds_released_keys_but_not_past_its_own_release():
    played = notes([0x90, 60, 9], [0xB0, 64, 127], [0x80, 60, 0], [0x90, 62, 9], [0xB0, 64, 0], [0x80, 62, 0])
    assert played == [(0, "on", 60), (3, "on", 62), (4, "off", 60), (5, "off", 62)]


@pytest.mark.parametrize("control", [120, 123])
def test_all_notes_off_ends_even_sustained_notes(control):
    assert notes([0xB0, 64, 127], [0x90, 60, 9], [0xB0, control, 0]) == [(1, "on", 60), (2, "off", 60)]


def test_a_key_held_on_two_channels_sounds_until_both_let_go():
    assert notes([0x90, 60, 9], [0x91, 60, 9], [0x80, 60, 0], [0x81, 60, 0])[2:] == [(3, "off", 60)]


def test_an_rpn_sets_the_bend_range_and_a_later_data_entry_does_not():
    down, rpn = [0xE0, 0, 0], [[0xB0, *pair] for pair in ((101, 0), (100, 0), (6, 12), (38, 50))]
    unselect = [[0xB0, 101, 127], [0xB0, 100, 127], [0xB0, 6, 1]]
    assert keyboard(down, *rpn, down, *unselect, down)["value"].tolist() == [-2, -12.5, -12.5]


def test_the_synth_plays_keys_in_tune_with_bend_and_stops():
    graph = start("s", s='type="synth", keys="midi"')
    graph.send_midi([0x90, 69, 100])
    assert peak_hz(graph.process(np.zeros(RATE // 2))[:, 0]) == pytest.approx(440, abs=0.5)
    graph.send_midi([0xE0, 0, 0])
    assert peak_hz(graph.process(np.zeros(RATE // 2))[:, 0]) == pytest.approx(392, abs=0.5)
    graph.send_midi([0x80, 69, 0])
    assert not graph.process(np.zeros(RATE))[-1000:].any()


@pytest.mark.parametrize("hz", [110, 1234, 4999])
@pytest.mark.parametrize("shape", [2, 3])
def test_the_synth_does_not_alias(hz, shape):
    graph = start("s", s=f'type="synth", frequency={hz}, gate=true, shape={shape}, brightness=64')
    power = np.abs(np.fft.rfft(graph.process(np.zeros(2 * RATE))[RATE:, 0] * np.hanning(RATE))) ** 2
    harmonic = (np.arange(len(power)) + 10) % hz <= 20
    assert power[~harmonic].sum() < 1e-6 * power.sum()
    assert power[3 * hz] > 0.02 * power[hz]
