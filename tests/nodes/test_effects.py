"""The filter, the compressor, the reverb and the delay, each against its closed form."""

from importlib.metadata import EntryPoint

import mido
import numpy as np
import pytest
import soundfile
from hypothesis import given, strategies as st
from probes import RATE, preset, tone
from scipy import signal, stats

from rtdecomp import nodes
from rtdecomp.hosts.processor import Processor
from rtdecomp.hosts.render import render, render_file
from rtdecomp.player.instance import plan_preset

RATES = [22050, 48000, 96000]


def alone(kind):
    return preset("n", n=f'type="{kind}", input="input"')


def effect(kind, rate=RATE, tempo=120, **values):
    settings = {f"n.{key}": value for key, value in values.items()} | {"input.tempo": tempo}
    return Processor(alone(kind), rate, settings=settings)


def response(processor, seconds, size=0.01):
    return processor.process(np.r_[size, np.zeros(round(seconds * processor.rate) - 1)]) / size


def analog_band(shape, s, decibels, q=0.5**0.5):
    """The Audio EQ Cookbook's prototypes."""
    a = 10 ** (decibels / 40)
    if shape == "bell":
        return (s**2 + s * a / q + 1) / (s**2 + s / (a * q) + 1)
    shelf = (s**2 + s * a**0.5 / q + a) / (a * s**2 + s * a**0.5 / q + 1)
    return a * shelf if shape == "low" else a / shelf


@given(
    st.sampled_from(RATES),
    st.lists(st.floats(200, 9000), min_size=5, max_size=5),
    st.lists(st.floats(-18, 18), min_size=4, max_size=4),
    st.floats(0.2, 6),
)
def test_the_filter_is_the_cookbooks(rate, centres, gains, q):
    bands = list(zip(("low", "bell1", "bell2", "high"), centres, gains, strict=False))
    values = {"high_pass": centres[4] / 4, "bell1_q": q, "bell2_q": q}
    for name, hz, gain in bands:
        values |= {f"{name}_frequency": hz, f"{name}_gain": gain}
    measured = np.fft.rfft(response(effect("filter", rate, **values), 1, 1e-4)[:, 1])[1:-1]
    warped = 1j * np.tan(np.pi * np.arange(1, len(measured) + 1) / rate)
    s = warped / np.tan(np.pi * values["high_pass"] / rate)
    expected = s**2 / (s**2 + 2**0.5 * s + 1)
    for name, hz, gain in bands:
        own = (q,) if name.startswith("bell") else ()
        expected *= analog_band(name.rstrip("12"), warped / np.tan(np.pi * hz / rate), gain, *own)
    np.testing.assert_allclose(measured, expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("level", "out"), [(-40, -40), (-25, -25), (-20, -20.9375), (-15, -18.75), (-4, -16)]
)
def test_the_compressors_curve_has_its_ratio_and_its_knee(level, out):
    compressor = effect("compressor", threshold=-20, ratio=4, knee=10, makeup=3)
    heard = compressor.process(np.full(RATE // 4, 10 ** (level / 20)))[-1, 0]
    assert 20 * np.log10(heard) == pytest.approx(out + 3, abs=0.01)


@pytest.mark.parametrize("rate", RATES)
def test_the_compressors_times_are_time_constants(rate):
    audio = np.repeat([1.0, 0.01], rate // 2)
    heard = effect("compressor", rate, threshold=-20, ratio=2, attack=0.01, release=0.2).process(audio)
    time = np.arange(1, rate // 2 + 1) / rate
    expected = 10 * np.r_[1 - np.exp(-time / 0.01), np.exp(-time / 0.2)]
    np.testing.assert_allclose(-20 * np.log10(heard[:, 0] / audio), expected, atol=0.01)


def decay_time(impulse, rate, hz):
    """Schroeder's backward integral of a third of an octave or so, from -5 to -35 dB."""
    band = signal.sosfilt(signal.butter(3, [hz / 1.15, hz * 1.15], "band", fs=rate, output="sos"), impulse, 0)
    left = np.cumsum(np.square(band).sum(1)[::-1])[::-1]
    level = 10 * np.log10(left / left[0] + 1e-30)
    fitted = np.flatnonzero((level < -5) & (level > -35))
    return -60 / np.polyfit(fitted / rate, level[fitted], 1)[0]


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("decay", [0.8, 6])
def test_the_reverb_decays_in_its_time_and_its_treble_sooner(rate, decay):
    impulse = response(effect("reverb", rate, decay=decay, damping=0.5, dry=0), decay + 0.3)
    assert decay_time(impulse, rate, 700) == pytest.approx(decay, rel=0.08)
    assert decay_time(impulse, rate, 8000) == pytest.approx(0.55 * decay, rel=0.1)


@pytest.mark.parametrize("decay", [0.5, 3])
def test_the_reverb_is_as_loud_as_its_source_and_waits_for_its_predelay(decay):
    impulse = response(effect("reverb", decay=decay, damping=0, dry=0, wet=1, predelay=0.05), decay + 0.3)
    assert 10 * np.log10(np.square(impulse).sum(0)) == pytest.approx([0, 0], abs=1.5)
    assert 0.05 <= np.flatnonzero(impulse[:, 0])[0] / RATE < 0.06


def test_the_reverb_is_like_two_unrelated_noises():
    impulse = response(effect("reverb", decay=3, damping=0, dry=0, predelay=0), 2)
    steady = (impulse * 1000 ** (np.arange(len(impulse)) / RATE / 3)[:, None])[RATE // 10 :]
    assert abs(np.corrcoef(steady.T)[0, 1]) < 0.05
    # Separate echoes would make it far from Gaussian, a flutter would repeat, and a ring stand out.
    assert abs(stats.kurtosis(steady[: RATE // 50, 0])) < 1
    repeats = signal.correlate(steady[:, 0], steady[:, 0])[len(steady) - 1 :]
    assert np.abs(repeats[1:]).max() < 0.15 * repeats[0]
    power = signal.welch(steady[:, 0], nperseg=4096)[1]
    assert power.max() < 4 * power.mean()


def echoes(audio):
    return {int(i): round(float(audio[i]), 4) for i in np.flatnonzero(np.abs(audio) > 1e-4)}


@pytest.mark.parametrize("rate", RATES)
def test_the_delay_is_a_comb_filter_with_a_low_pass_in_its_loop(rate):
    noise, lag = np.random.default_rng(0).normal(0, 0.05, rate // 4), round(0.02 * rate)
    heard = effect("delay", rate, time=0.02, feedback=0.6, damping=0.5, wet=0.4).process(noise)[:, 0]
    pole, gap = np.exp(-2 * np.pi * 1600 / rate), np.zeros(lag)
    echo = signal.lfilter(np.r_[gap, 1, -pole], np.r_[1, -pole, gap[2:], -0.6 * (1 - pole)], noise)
    np.testing.assert_allclose(heard, noise + 0.4 * echo, atol=1e-5)


def test_ping_pong_echoes_take_turns():
    impulse = response(effect("delay", time=0.01, feedback=0.5, damping=0, ping_pong=1, dry=0, wet=1), 0.045)
    assert (echoes(impulse[:, 0]), echoes(impulse[:, 1])) == ({480: 1, 1440: 0.25}, {960: 0.5, 1920: 0.125})


def test_four_beats_at_the_slowest_tempo_are_on_the_grid_and_a_render_waits_for_them():
    settings = {"input.tempo": 20, "n.beats": 4, "n.feedback": 0, "n.wet": 0.5}
    assert echoes(render(alone("delay"), [0.5], 8000, settings=settings)[:, 0]) == {0: 0.5, 96000: 0.25}


def test_a_change_of_tempo_does_not_click_and_lands_on_the_new_grid():
    delay, audio = effect("delay", beats=0.5, feedback=0, dry=0, wet=1), tone(223, 1.5)
    delay.set("input.tempo", 100, at=RATE // 2 + 7)
    heard = delay.process(audio)[:, 0]
    assert np.abs(np.diff(heard)).max() < 1.1 * np.abs(np.diff(audio)).max()
    np.testing.assert_array_equal(heard[RATE:], audio[RATE - 14400 : -14400])


def test_a_midi_file_sets_the_tempo_unless_a_setting_does(tmp_path):
    tempos = [
        mido.MetaMessage("set_tempo", tempo=mido.bpm2tempo(bpm), time=at)
        for at, bpm in ((0, 240), (960, 150))
    ]
    mido.MidiFile(tracks=[mido.MidiTrack(tempos)]).save(tmp_path / "song.mid")
    soundfile.write(tmp_path / "in.wav", np.r_[0.5, np.zeros(RATE - 1), 0.5], RATE)
    settings = {"n.beats": 1, "n.feedback": 0, "n.dry": 0}
    for more, times in (({}, [0.25, 1.4]), ({"input.tempo": 120}, [0.5, 1.5])):
        paths = tmp_path / "in.wav", tmp_path / "out.wav"
        render_file(alone("delay"), *paths, settings=settings | more, midi_file=tmp_path / "song.mid")
        assert [at / RATE for at in echoes(soundfile.read(paths[1])[0][:, 0])] == times


@pytest.mark.parametrize("kind", ["filter", "compressor", "reverb", "delay"])
@pytest.mark.parametrize("fault", [np.nan, 1e20, 999])
def test_one_bad_sample_does_not_silence_an_effect(kind, fault):
    audio = tone(seconds=0.2)
    spoilt = np.r_[audio[:4000], fault, audio[4001:]]
    clean, heard = (effect(kind).process(sound)[4128:4640] for sound in (audio, spoilt))
    assert heard.std() > 0.1 * clean.std()


def test_an_installed_node_wins_over_a_newer_built_in_only(monkeypatch):
    theirs = {
        name: EntryPoint(name, "rtdecomp.nodes.gate:NODE", "rtdecomp.nodes") for name in ("delay", "gain")
    }
    monkeypatch.setattr(nodes, "_from_other_packages", lambda: theirs)
    assert nodes.find_node("delay") is nodes.find_node("gate") is not nodes.find_node("gain")
    assert "beats" in plan_preset("vocal-echo").nodes["echo"].type.parameters
