"""The effect nodes, driven by a known pitch, and their presets, driven by the tracker."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from rtdecomp.files.preset import parse_preset
from rtdecomp.hosts.render import render

RATE = 48000
TIME = np.arange(RATE) / RATE
STEADY = slice(RATE // 4, 3 * RATE // 4)


def formant(frequency, centre=1200):
    return 0.01 + 0.1 * np.exp(-(((frequency - centre) / 500) ** 2))


def vowel(pitch):
    phase = 2 * np.pi * np.cumsum(np.broadcast_to(pitch, RATE)) / RATE
    return sum(
        formant(k * np.mean(pitch)) * np.sin(k * phase + k * k) for k in range(1, int(11000 / np.mean(pitch)))
    )


def through(node, audio, pitch, midi=(), **values):
    keys = 'keys = "midi"' if node == "harmoniser" else ""
    text = f'version = 1\noutput = "fx"\n[nodes.fx]\ntype = "{node}"\ninput = "input"\n{keys}'
    values = {f"fx.{k}": v for k, v in {"frequency": pitch, "gate": 1, **values}.items()}
    return render(parse_preset(text), audio, RATE, settings=values, midi=midi).mean(axis=1)


def amplitudes(audio, frequencies, span=STEADY):
    window = np.hanning(span.stop - span.start)
    waves = np.exp(-2j * np.pi * np.outer(frequencies, TIME[: len(window)]))
    return 2 * abs(waves @ (audio[span] * window)) / window.sum()


def share_at(audio, frequencies, span=STEADY):
    """The part of the power that lies in steady sinusoids at these frequencies."""
    return np.sum(amplitudes(audio, frequencies, span) ** 2) / 2 / np.mean(audio[span] ** 2)


def cents_of_fundamental(audio, reference):
    lowest = np.fft.ifft(np.fft.fft(audio[:RATE]) * (np.arange(RATE) < 1.5 * reference))
    phase = np.unwrap(np.angle(lowest))[STEADY][::480]
    return 1200 * np.log2(np.diff(phase) * 100 / (2 * np.pi) / reference)


def test_unchanged_resynthesis_keeps_every_harmonic_to_the_top():
    frequencies = 150 * np.arange(1, 70)
    assert amplitudes(through("resynth", vowel(150), 150), frequencies) == pytest.approx(
        formant(frequencies), rel=0.02
    )


@settings(max_examples=8)
@given(st.floats(90, 600), st.floats(-12, 12))
def test_transposing_is_in_tune_steady_and_as_loud(pitch, semitones):
    out = through("resynth", source := vowel(pitch), pitch, transpose=semitones)
    new = pitch * 2 ** (semitones / 12)
    assert share_at(out, np.arange(new, 20000, new)[:128]) > 0.98
    assert out[STEADY].std() == pytest.approx(source.std(), rel=0.05)


@pytest.mark.parametrize(("formants", "shift", "centre"), [(1, 0, 1200), (0, 0, 1800), (1, -5, 900)])
def test_formants_stay_or_move(formants, shift, centre):
    out = through("resynth", vowel(100), 100, transpose=7.01955, formants=formants, formant_shift=shift)
    frequencies = 150 * np.arange(1, 30)
    assert frequencies[amplitudes(out, frequencies).argmax()] == centre


def test_stretch_spaces_the_partials():
    assert share_at(through("resynth", vowel(200), 200, stretch=1.1), 200 * np.arange(1, 60) ** 1.1) > 0.98


@pytest.mark.parametrize(("balance", "first"), [(-1, 1), (1, 2)])
def test_balance_leaves_odd_or_even_harmonics(balance, first):
    assert (
        share_at(through("resynth", vowel(200), 200, balance=balance), 200 * np.arange(first, 60, 2)) > 0.99
    )


def test_unvoiced_sound_passes_unchanged():
    hiss = np.random.default_rng(0).normal(size=RATE) * 0.05
    assert through("resynth", hiss, 200, gate=0, transpose=5)[:RATE] == pytest.approx(hiss, abs=1e-6)


def test_a_moving_transposition_never_breaks_the_phase():
    knob = [
        (t, bytes([0xB0, 1, value]))
        for t, value in zip(np.arange(0.2, 0.8, 0.03), [0, 127] * 10, strict=False)
    ]
    out = render(
        "resynth", 0.3 * np.sin(2 * np.pi * 220 * TIME), RATE, settings={"resynth.formants": 0}, midi=knob
    )
    # No step is steeper than that of the highest sine it should make.
    assert 0.9 < abs(np.diff(out[STEADY, 0])).max() / (0.3 * 2 * np.pi * 440 / RATE) < 1.1


@pytest.mark.parametrize("source", ["harmonic", "free"])
def test_freeze_outlasts_the_input(source):
    press = [(0.3, bytes([0xB0, 80, 127]))]
    out = render("resynth", vowel(200) * (TIME < 0.4), RATE, settings={"resynth.source": source}, midi=press)[
        :, 0
    ]
    assert out[-RATE // 2 : -RATE // 4].std() == pytest.approx(vowel(200).std(), rel=0.25)
    assert len(out) > 2 * RATE


def test_free_partials_transpose_an_inharmonic_sound():
    partials = np.array([310.0, 742, 1295])
    bell = 0.1 * np.sin(2 * np.pi * np.outer(TIME, partials)).sum(axis=1)
    out = render("resynth-glass", bell, RATE, settings={"resynth.mix": 1})[:, 0]
    assert amplitudes(out, 2 * partials) == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(
    ("sung", "values", "expected"),
    [
        (226, {}, 220),
        (237, {"scale": "major"}, 246.94),
        (237, {"scale": "major", "root": "F"}, 233.08),
        (220, {"tuning": 432}, 216),
    ],
)
def test_correction_reaches_the_scale(sung, values, expected):
    assert share_at(through("correct", vowel(sung), sung, **values), expected * np.arange(1, 50)) > 0.97


@pytest.mark.parametrize(("retune", "least", "most"), [(0, 0, 4), (0.15, 17, 24)])
def test_slow_correction_keeps_the_vibrato_and_fast_removes_it(retune, least, most):
    cents = 20 + 30 * np.sin(2 * np.pi * 6 * TIME)
    voice = vowel(330 * 2 ** (cents / 1200))
    heard = cents_of_fundamental(
        render("pitch-correct", voice, RATE, settings={"correct.retune": retune})[:, 0], 329.63
    )
    assert least <= heard.std() < most
    assert abs(heard.mean()) < 4


def test_harmoniser_sings_the_held_keys_until_they_are_released():
    midi = [(0.0, bytes([0x90, key, 100])) for key in (61, 64)] + [
        (0.75, bytes([0x80, key, 0])) for key in (61, 64)
    ]
    out = through("harmoniser", vowel(220), 220, midi, detune=0, release=0.05)
    for frequency in (277.183, 329.628):
        assert share_at(out, frequency * np.arange(1, 40)) == pytest.approx(0.5, abs=0.07)
    assert abs(out[int(0.9 * RATE) :]).max() < 1e-4


def test_harmoniser_gives_the_oldest_voice_to_a_new_key():
    midi = [(0.02 * i, bytes([0x90, key, 100])) for i, key in enumerate((58, 61, 64))]
    out = through("harmoniser", vowel(220), 220, midi, detune=0, voices=2)
    assert share_at(out, np.outer([277.183, 329.628], np.arange(1, 40)).ravel()) > 0.95
