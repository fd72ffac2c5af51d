"""What is hidden cannot be heard, and what is shown can: the sound itself is the judge."""

import functools

import numpy as np
import pytest
import soundfile
from probes import preset, tone

from rtdecomp import Processor, RtdecompError
from rtdecomp.control.controls import describe_controls
from rtdecomp.control.reach import Reach
from rtdecomp.engine.parameters import Parameter
from rtdecomp.files.preset import load_preset, parse_preset, shipped_presets
from rtdecomp.player.instance import plan_preset

RATE = 16000
# These act only on a capture, on taps, on the room, or on a sound near their threshold.
NEED_MORE = {"capture", "captured_only", "forget", "name_pitch", "tap", "threshold", "floor"}


@functools.cache
def phrase():
    """Two bright notes with vibrato, off the scale, a knock and a rest; the same on both inputs."""
    time = np.arange(RATE * 6 // 10) / RATE
    knock = np.random.default_rng(0).normal(size=len(time)) * np.exp(-time * 60) * 0.2
    phases = (2 * np.pi * hz * time + 0.6 * np.sin(2 * np.pi * 5 * time) for hz in (206, 281))
    notes = [
        0.1 * sum(np.sin(k * phase) / k for k in range(1, 16)) * np.exp(-time) + knock for phase in phases
    ]
    return np.concatenate([*notes, np.zeros(RATE // 2)])


def performance(name, moves):
    """The sound and the notes, when these parameters move in the first note."""
    out = load_preset(name).midi_out
    processor = Processor(name, RATE, taps=[out] if out else [])
    for key in (61, 66):
        processor.send_midi([0x90, key, 100], at=RATE // 20)
        processor.send_midi([0x80, key, 0], at=RATE // 2)
    for parameter, value in moves.items():
        processor.set(parameter, value, at=RATE // 3 if parameter.endswith("freeze") else 0)
    return processor.process(phrase()).tobytes(), out and processor.read(out).tobytes()


def far_from(parameter, value):
    return parameter.low if value - parameter.low > parameter.high - value else parameter.high


def controls_of(plan):
    return describe_controls(plan, Reach(plan))


@pytest.mark.parametrize("name", shipped_presets())
def test_what_a_shipped_preset_shows_first_is_heard_and_what_is_unused_is_not(name):
    plan = plan_preset(name)
    controls = {key: one for key, one in controls_of(plan).items() if isinstance(one.declared, Parameter)}
    moved = {key: far_from(one.declared, plan.values[key]) for key, one in controls.items()}
    idle, usual = Reach(plan).idle(plan.values), performance(name, {})
    unused = [key for key, one in controls.items() if one.meaning.unused or key in idle]
    assert performance(name, {key: moved[key] for key in unused}) == usual

    main = [key for key, one in controls.items() if one.main and not one.hidden]
    tried = [key for key in main if key.partition(".")[2] not in NEED_MORE and key not in idle]
    for key in tried:
        ends = controls[key].declared.low, controls[key].declared.high
        assert any(performance(name, {key: end}) != usual for end in ends if end != plan.values[key]), key
    names = [(one.group, one.name) for one in controls.values() if not one.hidden]
    assert len(set(names)) == len(names)
    mapped = {table["target"] for table in plan.preset.midi} - {"output.volume"}
    assert mapped <= {table["target"] for table in plan.preset.controls if "help" in table}


def shown(plan):
    return {key: one for key, one in controls_of(plan).items() if not one.hidden}


def test_a_parameter_is_hidden_or_shown_as_the_wiring_and_the_settings_have_it():
    assert [key for key in shown(plan_preset("pitch-correct")) if "scale" in key] == ["correct.scale"]
    assert "pitch.scale" in shown(plan_preset("sing-to-midi"))
    for spectra, names in (("drums", "Kick Snare Hi-hat"), ("notes", "C C# D D# E F F# G G# A A# B")):
        controls = shown(plan_preset("drum-faders", {"components.spectra": f"builtin:{spectra}"}))
        assert [one.name for key, one in controls.items() if ".level_" in key] == names.split()
    for models, there, gone in (
        ([], "shape", "morph"),
        (["builtin:flute", "builtin:piano"], "morph", "shape"),
    ):
        controls = shown(plan_preset("voice-synth", {"synth.models": models}))
        assert f"synth.{there}" in controls and f"synth.{gone}" not in controls
    # The envelope reaches the sound only through a parameter that models make unused.
    chain = {"e": 'type="envelope", input="input"', "s": 'type="synth", keys="midi", shape="e"'}
    assert "e.release" in shown(plan_preset(preset("s", **chain)))
    assert "e.release" not in shown(plan_preset(preset("s", **chain), {"s.models": "builtin:flute"}))


def with_controls(tables):
    nodes = 'nodes.g = { type = "gain", input = "input" }\nnodes.r = { type = "reverb", input = "g" }'
    return plan_preset(parse_preset(f'version = 1\noutput = "r"\ncontrols = {tables}\n{nodes}'))


def test_a_preset_names_orders_groups_and_hides_its_controls():
    controls = shown(
        with_controls(
            '[{ target = "r.width", name = "Wide", group = "Hall", help = "Mine" }, { target = "g.level" },'
            '{ target = ["r.dry", "r.decay"], hidden = true }]'
        )
    )
    assert [(one.name, one.group, one.main) for one in controls.values()][:4] == [
        ("Wide", "Hall", True),
        ("Level", "G", True),
        ("Damping", "Hall", False),
        ("Wet", "Hall", False),
    ]
    assert (controls["r.width"].help, controls["g.level"].help) == ("Mine", "Linear gain")


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ('[{ target = "r.widht" }]', "control 1: unknown parameter 'r.widht'; did you mean 'r.width'"),
        ('[{ target = "r.wet" }, { name = "Wet" }]', "control 2: it needs a target"),
        ('[{ target = "r.wet", hide = true }]', "unknown key 'hide'"),
        ('[{ target = "r.wet", name = 3 }]', "name must be text"),
        ('[{ target = "r.wet", momentary = true }]', "only a switch"),
        ('["r.wet"]', "each of the controls is a table"),
    ],
)
def test_a_mistake_in_the_controls_is_named(tables, complaint):
    with pytest.raises(RtdecompError, match=complaint):
        with_controls(tables)


def test_set_warns_of_what_cannot_be_heard(cli, tmp_path):
    soundfile.write(tmp_path / "in.wav", tone(seconds=0.1), 48000)
    dead = "pitch-correct", "in.wav", "-o", "out.wav", "--set", "pitch.scale=major"
    said = cli("render", *dead, "--set", "correct.scale=major", "--mpe").stderr
    assert said.count("has no effect") == 1 and "warning: pitch.scale has no effect in this preset" in said
    assert "has no effect" not in cli("render", *dead, "--tap", "pitch.notes=notes.csv").stderr
    said = cli("render", "vocal-echo", "in.wav", "-o", "out.wav", "--set", "echo.time=1").stderr
    assert "echo.time has no effect while echo.beats is 0.75" in said
