import json

import numpy as np
import pytest
import soundfile
from hypothesis import given, strategies as st
from scipy import optimize, stats

from rtdecomp import RtdecompError, fit_timbre, merge_timbres, synthesize_timbre
from rtdecomp.analysis.timbre.beta import fit_beta
from rtdecomp.builtin.timbres import BUILT_IN, load_timbre
from rtdecomp.dsp.spectral_pitch import pitch_of_spectrum
from rtdecomp.files.timbre_model import read_timbre, write_timbre

RATE = 16000
PIANO = load_timbre("builtin:piano")
NOISE = np.random.default_rng(0).standard_normal(4 * RATE)


def note(alpha, beta, weight, hz=220.0, seconds=1.0, rate=RATE, ratio=None, cents=0.0, phase=0.0):
    time = (np.arange(round(seconds * rate)) + 0.5) / rate
    turns = np.cumsum(hz * 2 ** (cents / 1200 * np.sin(2 * np.pi * 5.5 * time))) / rate
    ratio = range(1, len(weight) + 1) if ratio is None else ratio
    partials = (
        w * stats.beta.pdf(time / seconds, a, b) * np.sin(2 * np.pi * k * turns + phase * k * k)
        for a, b, w, k in zip(alpha, beta, weight, ratio, strict=True)
    )
    return np.pad(0.2 * sum(partials), rate // 5)


def piano(**options):
    return note(PIANO.alpha, PIANO.beta, PIANO.weight, **options)


def assert_is_the_piano(model, tolerance=0.1):
    np.testing.assert_allclose(model.alpha, PIANO.alpha, rtol=tolerance)
    np.testing.assert_allclose(model.beta, PIANO.beta, rtol=tolerance)
    np.testing.assert_allclose(model.weight, PIANO.weight, atol=tolerance / 20)


@given(st.sampled_from([8000, 22050, 44100]), st.floats(0, 1), st.floats(200, 300), st.floats(0, 6))
def test_the_papers_table_is_recovered_from_200_periods(rate, height, periods, phase):
    hz = rate / 280 * (0.98 * 280 / 16) ** height
    model = fit_timbre(piano(hz=hz, seconds=periods / hz, rate=rate, phase=phase), rate, peaks=1)
    assert model.pitch == pytest.approx(hz, rel=1e-3)
    assert_is_the_piano(model)


def test_the_constant_q_transform_is_right_for_a_long_note_and_smears_a_short_one():
    assert_is_the_piano(fit_timbre(piano(hz=880, seconds=8), RATE, method="cqt"))
    assert fit_timbre(piano(hz=98, seconds=2), RATE, method="cqt").alpha[0] > 1.1 * PIANO.alpha[0]


def test_the_fit_maximises_the_likelihood_of_an_envelope_that_is_no_beta():
    time = (np.arange(4000) + 0.5) / 4000
    envelope = np.sin(np.pi * time) * np.exp(-4 * time) * (1.2 + np.cos(20 * time))
    best = optimize.minimize(lambda p: -envelope @ stats.beta.logpdf(time, *np.exp(p)), [0, 0])
    np.testing.assert_allclose(fit_beta(envelope), np.exp(best.x), rtol=1e-3)


@given(st.floats(1, 200), st.floats(1, 200))
def test_newtons_method_finds_any_beta(alpha, beta):
    envelope = np.diff(stats.beta.cdf(np.linspace(0, 1, 8001), alpha, beta))
    np.testing.assert_allclose(fit_beta(envelope), (alpha, beta), rtol=0.02)


def test_a_mixture_finds_two_peaks():
    model = fit_timbre(note([2, 14], [12, 4], [0.6, 0.4], ratio=[1, 1], seconds=2), RATE, harmonics=1)
    assert model.error() < 0.05 < 0.4 < model.error(single=True)
    np.testing.assert_allclose(model.mixture[0, :, 2], [0.6, 0.4], atol=0.01)


@pytest.mark.parametrize("cents", [30, 120])
def test_harmonics_are_followed_through_vibrato(cents):
    model = fit_timbre(piano(hz=440, seconds=2, cents=cents), RATE)
    assert_is_the_piano(model)
    assert 0.3 * cents < model.traits["vibrato_cents"] < cents


def test_stretched_partials_are_followed():
    k = np.arange(1, 21)
    ratio = k * np.sqrt(1 + 3e-4 * k**2) / np.sqrt(1 + 3e-4)
    model = fit_timbre(note(np.ones(20), np.full(20, 2), 1 / k, hz=110, ratio=ratio), RATE, harmonics=20)
    np.testing.assert_allclose(model.ratio, ratio, rtol=2e-3)
    np.testing.assert_allclose(model.weight, 1 / k / np.sum(1 / k), rtol=0.03)


def test_the_note_is_found_among_hiss_an_offset_and_a_quieter_sound():
    audio = np.concatenate([0.2 * piano(hz=300, seconds=0.3), piano(seconds=2)])
    model = fit_timbre(audio + 0.05 + 1e-3 * NOISE[: len(audio)], RATE)
    assert (model.pitch, model.seconds) == pytest.approx((220, 2), rel=2e-3)


def test_harmonics_above_nyquist_have_no_weight():
    model = fit_timbre(note([1, 1], [2, 2], [0.7, 0.3], hz=3000), RATE)
    np.testing.assert_allclose(model.weight, [0.7, 0.3, 0, 0, 0, 0, 0, 0], atol=2e-3)


@pytest.mark.parametrize("hz", [41.2, 110, 587, 2000])
@pytest.mark.parametrize("levels", [[1], [0.1, 1, 0.7, 0.5], [0, 1, 1, 1, 1, 1], [1, 0, 0.8, 0, 0.6]])
def test_the_pitch_of_a_spectrum(hz, levels):
    time = np.arange(4096) / 44100
    frame = sum(level * np.sin(2 * np.pi * k * hz * time + k) for k, level in enumerate(levels, 1))
    spectrum = np.abs(np.fft.rfft(frame * np.hanning(4096)))
    assert pitch_of_spectrum(spectrum, 44100 / 4096) == pytest.approx(hz, rel=0.01)


@pytest.mark.parametrize(
    ("audio", "message"),
    [
        (np.zeros(RATE), "silent"),
        (np.zeros(0), "silent"),
        (np.full(RATE, 0.5), "silent"),
        (NOISE, "no pitch"),
        (np.cumsum(NOISE) / 500, "no pitch"),
        (NOISE[:10], "no pitch"),
        (np.sin(np.arange(600) / 10), "too short"),
    ],
)
def test_what_is_not_a_note_is_refused(audio, message):
    with pytest.raises(RtdecompError, match=message):
        fit_timbre(audio, RATE)


def test_synthesis_is_the_sum_of_beta_shaped_sines():
    audio = synthesize_timbre(PIANO, RATE, pitch=311, seconds=1)
    time = (np.arange(RATE) + 0.5) / RATE
    rows = enumerate(zip(PIANO.alpha, PIANO.beta, PIANO.weight, strict=True), 1)
    truth = sum(w * stats.beta.pdf(time, a, b) * np.sin(2 * np.pi * 311 * k * time) for k, (a, b, w) in rows)
    unfaded = slice(2 * RATE // 311, -2 * RATE // 311)
    assert np.corrcoef(audio[unfaded], truth[unfaded])[0, 1] > 1 - 1e-8
    assert np.abs(audio[[0, -1]]).max() < 0.01


def test_synthesis_does_not_alias():
    audio = synthesize_timbre(load_timbre("builtin:violin"), RATE, pitch=3000, seconds=1)
    spectrum = np.abs(np.fft.rfft(audio * np.hanning(RATE)))
    spectrum[2950:3050] = spectrum[5950:6050] = 0
    assert spectrum.max() < 0.01


def test_many_notes_merge_into_their_mean():
    low, high = note([2, 2], [4, 4], [0.8, 0.2]), 3 * note([2, 2], [4, 4], [0.4, 0.2], hz=660, seconds=0.5)
    model = merge_timbres([fit_timbre(low, RATE), fit_timbre(high, RATE, harmonics=3)])
    assert model.weight[:2] == pytest.approx([(0.8 + 2 / 3) / 2, (0.2 + 1 / 3) / 2], abs=0.005)
    assert model.alpha[0] == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_model_survives_its_file(tmp_path, name):
    model = merge_timbres([load_timbre(f"builtin:{name}")])
    write_timbre(tmp_path / "a.json", model)
    np.testing.assert_array_equal(read_timbre(tmp_path / "a.json").envelopes(50), model.envelopes(50))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "newer"),
        ({"harmonics": []}, "number of harmonics"),
        ({"harmonics": 3}, "damaged"),
        ({"harmonics": [{"alpha": 1, "beta": 1}]}, "lacks 'weight'"),
        ({"harmonics": [{"alpha": -1, "beta": 1, "weight": 1}]}, "alpha must be"),
        ({"harmonics": [{"alpha": 1, "beta": float("nan"), "weight": 1}]}, "beta must be"),
        ({"harmonics": [{"alpha": 1, "beta": 1, "weight": 0}]}, "every weight is 0"),
        ({"pitch": "high"}, "damaged"),
        ({"traits": [1]}, "damaged"),
    ],
)
def test_a_damaged_model_is_reported(tmp_path, change, message):
    good = {"version": 1, "pitch": 440, "seconds": 1, "harmonics": [{"alpha": 1, "beta": 2, "weight": 1}]}
    (tmp_path / "a.json").write_text(json.dumps(good | change))
    with pytest.raises(RtdecompError, match=message):
        read_timbre(tmp_path / "a.json")


def test_the_commands_play_a_model_and_fit_it_again(cli, tmp_path):
    cli("timbre", "synth", "builtin:piano", "--pitch", "D#4", "--seconds", 2, "-o", "note.wav")
    assert "D#4" in cli("timbre", "fit", "note.wav", "-o", "model.json", "--plot", "model.png").stdout
    assert_is_the_piano(read_timbre(tmp_path / "model.json"))
    assert (tmp_path / "model.png").read_bytes().startswith(b"\x89PNG")
    soundfile.write(tmp_path / "hiss.wav", 0.1 * NOISE, RATE)
    assert "hiss.wav: found no pitch" in cli("timbre", "fit", "hiss.wav", "-o", "b.json", status=2).stderr
    assert not (tmp_path / "b.json").exists()


def test_a_note_is_asked_for_as_musicians_write_it(cli, tmp_path):
    cli("timbre", "synth", "builtin:flute", "--pitch", "1kHz", "--seconds", "250ms", "-o", "note.wav")
    audio, rate = soundfile.read(tmp_path / "note.wav")
    assert len(audio) == rate / 4
    assert fit_timbre(audio, rate).pitch == pytest.approx(1000, rel=0.01)


def test_a_merged_model_keeps_a_pitch_that_was_played():
    notes = [fit_timbre(note([2], [4], [1], hz=hz), RATE) for hz in (220, 440)]
    assert merge_timbres(notes).pitch == pytest.approx(220, abs=1)
