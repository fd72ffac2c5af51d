import mido
import numpy as np
import pytest
from curves import CURVES, POSITIONS
from probes import RATE, TYPES, preset

from rtdecomp import RtdecompError
from rtdecomp.control.learn import learn
from rtdecomp.control.mapping import Mapper, names_match
from rtdecomp.control.messages import NoteWriter
from rtdecomp.engine import events
from rtdecomp.engine.parameters import level, toggle
from rtdecomp.files.preset import parse_preset
from rtdecomp.hosts.processor import Processor
from rtdecomp.player.instance import plan_preset

MIX = 'version = 1\noutput = "m"\nnodes.m = { type = "mix", a = "input" }\n'
PAN = 'target = "m.a_pan", range = [0, 1]'


def mapped(*tables):
    return plan_preset(parse_preset(MIX + f"midi = [{', '.join(f'{{ {table} }}' for table in tables)}]"))


def play(table, *messages, target="m.a_pan", value=0.5, device=""):
    """The parameter's value after each message; a number among them sets it from elsewhere."""
    mapper, values, history = Mapper(mapped(table)), {target: value}, []
    for message in messages:
        if isinstance(message, float):
            values[target] = message
        else:
            values.update(list(mapper.changes(bytes(message), values, device)))
            history.append(values[target])
    return history


def cc(number, *values):
    return [[0xB0, number, value] for value in values]


def test_a_range_and_a_curve_shape_the_travel():
    table = 'cc = 1, target = "m.a_level", range = ["-40dB", 1], curve = "log"'
    assert play(table, *cc(1, 0, 127, 64), target="m.a_level") == pytest.approx(
        [0.01, 1, 0.01 * 100 ** (64 / 127)]
    )
    assert play('cc = 1, target = "m.a_pan", range = [1, -1]', *cc(1, 0, 127)) == [1, -1]


def test_a_log_knob_still_works_once_its_parameter_has_been_set_to_zero():
    table = 'cc = 1, target = "m.a_level", range = ["-40dB", 1], curve = "log"'
    assert play(table, 0.0, *cc(1, 127), target="m.a_level") == [1]


def test_a_new_high_byte_clears_the_low_byte():
    history = play(f"cc = 7, fine = true, {PAN}", *cc(7, 64), *cc(39, 127), *cc(7, 65))
    assert history == pytest.approx(np.array([8192, 8319, 8320]) / 16383)


def test_a_seven_bit_mapping_ignores_the_low_byte():
    assert play(f"cc = 7, {PAN}", *cc(7, 127), 0.25, *cc(39, 5)) == [1, 0.25]


@pytest.mark.parametrize("turns", [(1, 1, 127), (65, 65, 63)])
def test_an_encoder_goes_up_up_down_in_either_encoding(turns):
    history = play(f'cc = 9, mode = "relative", {PAN}', *cc(9, *turns))
    assert history == pytest.approx(0.5 + np.array([1, 2, 1]) / 127)


def test_pickup_waits_until_the_knob_passes_the_value_and_again_after_another_hand_moved_it():
    history = play(f'cc = 1, mode = "pickup", {PAN}', *cc(1, 0, 30, 80, 20), 0.9, *cc(1, 40, 127))
    assert history == pytest.approx([0.5, 0.5, 80 / 127, 20 / 127, 0.9, 1])


@pytest.mark.parametrize(
    ("control", "press", "lift"),
    [("cc = 80", [0xB0, 80, 127], [0xB0, 80, 0]), ('note = "C2"', [0x90, 36, 1], [0x90, 36, 0])],
)
def test_a_toggle_flips_on_each_press(control, press, lift):
    table = f'{control}, mode = "toggle", target = "output.bypass"'
    assert play(table, press, lift, press, lift, target="output.bypass", value=0.0) == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("source", "messages", "expected"),
    [
        ("bend", [[0xE0, 0, 0], [0xE0, 0, 64], [0xE0, 127, 127]], [0, 0.5, 1]),
        ("aftertouch", [[0xD0, 127], [0xA0, 60, 0]], [1, 0]),
        ("sustain", cc(64, 127, 0), [1, 0]),
        ("velocity", [[0x90, 60, 127], [0x90, 60, 0]], [1, 1]),
        ("key", [[0x90, 0, 5], [0x90, 127, 5]], [0, 1]),
    ],
)
def test_other_sources(source, messages, expected):
    assert play(f'source = "{source}", {PAN}', *messages) == expected


def test_a_mapping_can_be_for_one_channel_and_one_controller():
    table = f'cc = 1, channel = 2, device = "Port 1", {PAN}'
    assert play(table, [0xB0, 1, 127], [0xB1, 1, 127], device="USB Port 1") == [0.5, 1]
    assert play(table, [0xB1, 1, 127], device="USB Port 10") == [0.5]
    assert names_match("port 1", "Port 10, Port 1")


def test_one_knob_moves_many_parameters():
    mapper = Mapper(
        mapped('cc = 1, target = ["m.a_pan", "m.b_pan"]', 'cc = 1, target = "m.c_pan", range = [1, 0]')
    )
    changes = mapper.changes(bytes([0xB0, 1, 127]), dict.fromkeys(["m.a_pan", "m.b_pan", "m.c_pan"], 0.5))
    assert dict(changes) == {"m.a_pan": 1, "m.b_pan": 1, "m.c_pan": 0}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            'cc = 1, target = "m.a_lvl"',
            "MIDI mapping 1: unknown parameter 'm.a_lvl'; did you mean 'm.a_level'",
        ),
        (f"cc = 128, {PAN}", "cc must be from 0 to 127"),
        (f"cc = 40, fine = true, {PAN}", "below 32"),
        (f'cc = 1, mode = "pick-up", {PAN}', "did you mean 'pickup'"),
        (PAN, "exactly one of cc, note and source"),
        ('cc = 1, target = "m.a_pan", range = [0, 2]', "range of m.a_pan must be from -1 to 1"),
        ('cc = 1, target = "output.ceiling"', "fixed when the preset loads"),
    ],
)
def test_a_wrong_mapping_is_refused(table, message):
    with pytest.raises(RtdecompError, match=message):
        mapped(table)


@pytest.mark.parametrize(
    ("messages", "parameter", "expected"),
    [
        (cc(21, 3, 4, 5, 4), level(""), {"cc": 21}),
        (cc(21, 1, 1, 1, 127), level(""), {"cc": 21, "mode": "relative"}),
        (cc(21, 65, 65, 66, 66), level(""), {"cc": 21, "mode": "relative"}),
        (cc(2, 10) + cc(34, 7, 90) + cc(2, 11), level(""), {"cc": 2, "fine": True}),
        (cc(80, 127, 0), toggle(""), {"cc": 80, "mode": "toggle"}),
        (cc(80, 127), toggle(""), {"cc": 80}),
        ([[0x90, 36, 99]], toggle(""), {"note": 36, "mode": "toggle"}),
        ([[0x90, 36, 99], [0xD0, 40]], level(""), {"source": "aftertouch"}),
        ([[0xE0, 0, 70]], level(""), {"source": "bend"}),
    ],
)
def test_learning_tells_the_kind_of_control(messages, parameter, expected):
    assert learn([bytes(message) for message in messages], "x.y", parameter) == {
        **expected,
        "channel": 1,
        "target": "x.y",
    }


def test_notes_go_out_with_their_bend_range_and_none_is_left_on():
    writer, sent = NoteWriter(), []
    for kind, number, value in ((events.BEND_RANGE, 0, 12), (events.NOTE_ON, 60, 0.5), (events.BEND, 0, -3)):
        sent += writer.write(np.array((0, kind, number, value, 0, 0), events.EVENT))
    *rpn, on, bend, off, centre = map(mido.Message.from_bytes, sent + writer.finish())
    assert [(m.control, m.value) for m in rpn[:4]] == [(101, 0), (100, 0), (6, 12), (38, 0)]
    assert (on.note, on.velocity, bend.pitch, off.type, off.note, centre.pitch) == (
        60,
        64,
        -2048,
        "note_off",
        60,
        0,
    )


def test_each_part_keeps_its_channel_so_that_a_bend_moves_only_its_own():
    writer = NoteWriter()

    def sent(kind, number, value, channel):
        event = np.array([(0, kind, number, value, channel, 0)], events.EVENT)[0]
        return [list(message) for message in writer.write(event)]

    assert sent(events.NOTE_ON, 60, 1, 0) + sent(events.NOTE_ON, 60, 1, 2) == [
        [0x90, 60, 127],
        [0x92, 60, 127],
    ]
    assert sent(events.BEND_RANGE, 0, 4, 2)[2] == [0xB2, 6, 4]
    assert sent(events.BEND, 0, 1, 2) + sent(events.BEND, 0, -1, 5) == [[0xE2, 0, 80], [0xE5, 0, 32]]
    assert sent(events.CHANNEL_NOTE_OFF, 60, 0, 0) == [[0x80, 60, 0]]
    ranges = [list(message) for message in writer.bend_range() if message[1] == 6]
    assert ranges == [[0xB0, 6, 2], [0xB2, 6, 4], [0xB5, 6, 2]]
    assert [list(message) for message in writer.finish()] == [[0x82, 60, 0], [0xE2, 0, 64], [0xE5, 0, 64]]


@pytest.mark.parametrize("curve", CURVES)
def test_a_knob_follows_each_curve(curve):
    ends, values = CURVES[curve]
    mapping = f'midi = [{{ cc = 1, target = "p.value", range = {list(ends)}, curve = "{curve}" }}]'
    processor = Processor(parse_preset(preset("p", p='type="probe"').text + mapping), RATE, node_types=TYPES)
    for position, value in zip(POSITIONS, values, strict=True):
        processor.send_midi([0xB0, 1, round(127 * position)])
        assert processor.get("p.value") == pytest.approx(value)
