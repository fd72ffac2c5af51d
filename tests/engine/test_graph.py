import numpy as np
import pytest
from hypothesis import given, strategies as st
from probes import RATE, TYPES, preset, start, tone

from rtdecomp import RtdecompError
from rtdecomp.engine import events
from rtdecomp.player.instance import plan_preset

CLICK = np.r_[np.zeros(10), 0.25, np.zeros(2489)]


def clicks(audio):
    return {int(i): round(float(audio[i, 0]), 4) for i in np.flatnonzero(audio[:, 0])}


def late(samples, source="input", more=""):
    return f'type="delay", input="{source}", samples={samples}{more}'


@given(st.integers(0, 1000), st.integers(0, 1000), st.integers(0, 1000))
def test_parallel_paths_arrive_together(first, second, third):
    graph = start(["b", "c", "input"], a=late(first), b=late(second, "a"), c=late(third))
    assert graph.latency == max(first + second, third)
    assert clicks(graph.process(CLICK)) == {10 + graph.latency: 0.75}


def test_a_path_that_opts_out_is_not_held_back():
    graph = start(["slow", "dry"], slow=late(300), dry='type="gain", input="input", align=false')
    assert graph.latency == 300
    assert clicks(graph.process(CLICK)) == {10: 0.25, 310: 0.25}


def test_a_slow_path_that_opts_out_holds_nothing_back():
    graph = start(["slow", "input"], slow=late(300, more=", align=false"))
    assert graph.latency == 0
    assert clicks(graph.process(CLICK)) == {10: 0.25, 310: 0.25}


@pytest.mark.parametrize("excited", ["", ', input="input"'])
def test_keys_are_never_held_back(excited):
    graph = start(["slow", "keyed"], slow=late(300), keyed=f'type="probe", keys="midi"{excited}')
    graph.send_midi([0x90, 60, 127], at=77)
    assert clicks(graph.process(np.zeros(1000))) == {77: 1}


def test_events_are_aligned_with_audio():
    graph = start(
        "player",
        slow=late(200),
        ears='type="probe", input="input"',
        player='type="probe", input="slow", keys="ears.notes"',
    )
    assert clicks(graph.process(3 * CLICK)) == {210: 0.875}


def test_a_control_is_aligned_with_the_audio_that_it_shapes():
    def shaped(samples):
        nodes = {"env": 'type="envelope", input="input"', "vca": 'type="gain", input="slow", level="env"'}
        return start("vca", slow=late(samples), **nodes).process(tone())

    # The two differ only in whether the drive's first value came from silence.
    np.testing.assert_allclose(shaped(640)[640:], shaped(0)[:-640], atol=1e-6)


def test_stereo_is_kept_and_an_analysis_hears_its_mean():
    stereo = np.c_[tone(440), tone(700)]
    np.testing.assert_array_equal(start("input").process(stereo), stereo)
    np.testing.assert_allclose(start("p", p=late(0)).process(stereo), np.c_[(stereo.mean(1),) * 2], atol=1e-8)


def test_a_parameter_ramps_from_its_sample_and_lands_exactly():
    graph = start("p", p='type="probe"')
    graph.set("p.value", 0.48, at=101)
    expected = np.clip(np.arange(1000) - 100, 0, 480) / 1000
    np.testing.assert_allclose(output := graph.process(np.zeros(1000))[:, 0], expected, atol=1e-7)
    assert np.all(output[581:] == np.float32(0.48))


@given(st.integers(0, 200))
def test_a_button_is_seen_by_exactly_one_tick(at):
    graph = start("p", p='type="probe"')
    graph.set("p.button", 1, at=at)
    output = graph.process(np.zeros(640))[:, 0]
    assert output[::64].sum() == output[63::64].sum() == 1


@pytest.mark.parametrize(
    ("drive", "expected"),
    [
        ('"env"', 0.25),
        ('{from="env", range=[0, 0.5]}', 0.25),  # a level of 0.25 is half-way along a fader
        ('{from="env", range=[0.8, 0.2], from_range=[0, 0.25]}', 0.2),
        ('{from="env", range=[0.01, 1], curve="log"}', 0.1),
    ],
)
def test_a_control_drives_a_parameter(drive, expected):
    graph = start("p", env='type="envelope", input="input"', p=f'type="probe", value={drive}')
    assert graph.process(np.full(RATE // 4, 0.25))[-1, 0] == pytest.approx(expected, abs=1e-4)
    with pytest.raises(RtdecompError, match=r"env\.level drives it"):
        graph.set("p.value", 1)


def test_bad_samples_stop_at_the_door():
    output = start("input").process(np.array([0.5, np.nan, np.inf, -np.inf, 1e20, 1e300, -0.5]))
    assert output[:, 0].tolist() == [0.5, 0, 0, 0, 0, 0, -0.5]


def test_subnormals_are_flushed_and_the_callers_mode_is_restored():
    tiny = np.full(64, 1e-40, np.float32)
    assert not start("input").process(tiny).any()
    assert (tiny * np.float32(0.5)).all()


def test_a_node_that_blows_up_is_silenced_and_plays_on():
    graph = start("slow", taps=["p.notes"], p='type="probe", input="input"', slow=late(10, "p"))
    graph.set("p.value", 2e6, at=100)
    graph.set("p.value", 0, at=1000)
    output = graph.process(np.full(RATE * 3, 0.1))
    assert graph._player.graph.per_node("resets")["p"] > 0
    assert events.ALL_OFF in graph.read("p.notes")["kind"]
    assert np.abs(output).max() <= 1
    assert output[-1, 0] == pytest.approx(0.1)


def test_a_panic_empties_every_node_and_keeps_the_parameters():
    graph = start("slow", slow=late(500))
    graph.set("output.volume", 0.5)
    graph.panic(at=2000)
    output = graph.process(np.full(3000, 0.5))[:, 0]
    assert (output[1999], output[2000:2500].max(), output[2500]) == (0.25, 0, 0.25)


def test_bypass_plays_the_input_with_the_same_latency():
    graph = start("mute", slow=late(300), mute='type="gain", input="slow", level=0')
    graph.set("output.bypass", "on")
    assert clicks(graph.process(np.r_[np.zeros(2000), CLICK])) == {2310: 0.25}


def test_more_events_than_the_engine_holds_are_all_played():
    graph = start("input", taps=["midi"])
    for index in range(20000):
        graph.send_midi([0x90, index % 128, 1], at=5)
    graph.process(np.zeros(1000))
    assert graph.read("midi")["number"].tolist() == [index % 128 for index in range(20000)]


def test_reset_makes_it_as_new():
    graph = start("slow", slow=late(500))
    first = graph.process(tone())
    graph.set("output.volume", 0.1, at=10**6)
    graph.reset()
    np.testing.assert_array_equal(graph.process(tone()), first)


GAIN = 'type="gain", input="input"'


@pytest.mark.parametrize(
    ("output", "nodes", "message"),
    [
        ("a", {"a": 'type="gain", input="b"', "b": 'type="gain", input="a"'}, "cycle: [ab] -> [ab] -> [ab]"),
        ("a", {"a": 'type="gain", input="a"'}, "cycle: a -> a"),
        ("a", {"a": 'type="gian"'}, "a: unknown node type 'gian'; did you mean 'gain'"),
        ("a", {"a": 'input="input"'}, "a needs a type"),
        ("a", {"a": 'type="gain"'}, "a.input is not connected"),
        ("voice", {"voices": GAIN}, "output: unknown node 'voice'; did you mean 'voices'"),
        ("a.otu", {"a": GAIN}, "unknown port 'a.otu'; did you mean 'a.out'"),
        ("a", {"a": GAIN + ", levle=1"}, "'a.levle'; did you mean 'a.level'"),
        ("a", {"a": GAIN + ", level=17"}, "a.level must be from 0 to 16, not 17"),
        ("a", {"a": GAIN + ", level=nan"}, "a.level must be from 0 to 16"),
        ("a", {"a": GAIN + ', level="input"'}, "a.level takes control, but input gives stereo audio"),
        ("a", {"a": GAIN + ', level="evn.level"'}, "a.level: unknown node 'evn'"),
        ("a", {"a": 'type="gain", input="midi"'}, "a.input takes stereo audio, but midi gives notes"),
        ("a", {"a": late(1.5)}, "a.samples must be a whole number"),
        ("input", {"input": GAIN}, "'input' belongs to a built-in node"),
        ("input", {f"n{i}": GAIN for i in range(257)}, "257 nodes; the limit is 256"),
    ],
)
def test_a_wrong_preset_is_refused_by_name(output, nodes, message):
    with pytest.raises(RtdecompError, match=message):
        plan_preset(preset(output, **nodes), None, TYPES)
