"""The effect nodes, driven by a known pitch, and their presets, driven by the tracker."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import ndimage, signal

from rtdecomp.files.preset import parse_preset
from rtdecomp.hosts.processor import Processor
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


def gated(audio, switches):
    """A fifth up from 200 Hz, with a gate that opens and shuts at these times."""
    text = """version = 1
        output = "fx"
        nodes.fx = { type = "resynth", input = "input", frequency = 200, transpose = 7.01955 }
        midi = [{ cc = 1, target = "fx.gate" }]"""
    midi = [(at, bytes([0xB0, 1, 0 if i % 2 else 127])) for i, at in enumerate(switches)]
    return render(parse_preset(text), audio, RATE, midi=midi)[:, 0]


def hiss(level, seed=0):
    return level * np.random.default_rng(seed).normal(size=RATE)


def levels_db(audio, seconds):
    return 10 * np.log10(ndimage.uniform_filter1d(audio**2, round(seconds * RATE)) + 1e-12)


def power_between(audio, low, high):
    hz, power = signal.welch(audio[STEADY], RATE, nperseg=4096)
    return power[(hz > low) & (hz < high)].sum()


def hold(*keys, channel=0):
    return [(0.0, bytes([0x90 + channel, key, 100])) for key in keys]


def syllables(pitch=200):
    """Vowels from 0.1 to 0.4 s and from 0.6 to 0.9 s, and consonants as loud before them."""
    sung = (TIME % 0.5 > 0.1) & (TIME % 0.5 < 0.4)
    return np.where(sung, vowel(pitch), hiss(vowel(pitch).std()) * (TIME % 0.5 < 0.1)) / 2


@pytest.mark.parametrize(
    ("preset", "values"), [("resynth", {"resynth.transpose": 0}), ("pitch-correct", {"correct.amount": 0})]
)
def test_no_shift_gives_the_input_back(preset, values):
    sung = syllables() + hiss(0.003, 1)
    np.testing.assert_allclose(render(preset, sung, RATE, settings=values)[:RATE, 0], sung, atol=1e-6)


@pytest.mark.parametrize(("preset", "most_ms"), [("pitch-correct", 10), ("resynth", 15), ("harmoniser", 15)])
@pytest.mark.parametrize("rate", [44100, 48000, 96000])
def test_a_singer_can_monitor_through_the_presets(preset, most_ms, rate):
    assert Processor(preset, rate).latency <= most_ms * rate / 1000


@pytest.mark.parametrize("semitones", [-4, 4])
def test_breath_survives_a_shift_up_to_the_top(semitones):
    breathy, new = vowel(200) + hiss(0.02), 200 * 2 ** (semitones / 12)
    out = through("resynth", breathy, 200, transpose=semitones, formants=0)
    noise = [1 - share_at(audio, np.arange(hz, 20000, hz)) for audio, hz in ((breathy, 200), (out, new))]
    assert 10 * np.log10(noise[1] / noise[0]) == pytest.approx(0, abs=2.5)
    assert power_between(out, 14500, 16500) > 0.3 * power_between(breathy, 14500, 16500)


def test_shifting_up_does_not_fold_the_top_over():
    sung = 0.2 * np.sin(2 * np.pi * 200 * TIME) + 0.02 * np.sin(2 * np.pi * 19000 * TIME)
    out = through("resynth", sung, 200, transpose=12, formants=0)
    assert amplitudes(out, [RATE - 2 * 19000]) < 0.0005


@pytest.mark.parametrize("told", [180, 225, 400])
def test_a_tracker_that_is_stale_or_an_octave_high_does_no_harm(told):
    out = through("resynth", vowel(200), told, transpose=7.01955)
    assert share_at(out, 300 * np.arange(1, 60)) > 0.98


@pytest.mark.parametrize("key", [48, 72])
def test_a_harmony_far_from_a_dull_voice_is_as_loud(key):
    sung = 0.3 * sum(0.1**k * np.sin(2 * np.pi * 290 * (k + 1) * TIME) for k in range(4))
    out = through("harmoniser", sung, 290, hold(key), width=0, level=1)
    assert out[STEADY].std() == pytest.approx(np.sqrt(100 / 127) * sung.std(), rel=0.06)


def test_a_filter_made_for_a_vowel_makes_no_burst_of_a_consonant():
    sung = np.where(TIME % 0.1 < 0.08, 0.1 * np.sin(2 * np.pi * 200 * TIME), 0) + hiss(0.07) * (
        TIME % 0.1 > 0.08
    )
    out = through("resynth", sung, 200, transpose=12)[:RATE]
    assert levels_db(out, 0.01).max() < levels_db(sung, 0.01).max() + 8


def test_a_hiss_that_the_tracker_briefly_takes_for_a_note_is_left_alone():
    noise = hiss(0.05)
    assert gated(noise, [0.5, 0.53])[:RATE] == pytest.approx(noise, abs=1e-6)


def test_a_note_is_shifted_from_its_start_before_the_tracker_has_spoken():
    sung = vowel(200) * (TIME % 0.5 > 0.2) / 2
    start, rest = slice(round(0.715 * RATE), round(0.755 * RATE)), slice(round(0.85 * RATE), RATE)
    assert share_at(gated(sung, [0.2, 0.5, 0.76]), 300 * np.arange(1, 60), start) > 0.9
    # A gate that stays shut has the last word.
    np.testing.assert_allclose(gated(sung, [0.2, 0.5])[rest], sung[rest], atol=1e-6)


@pytest.mark.parametrize(
    ("preset", "values"), [("resynth", {}), ("resynth", {"resynth.stretch": 1.2}), ("pitch-correct", {})]
)
def test_no_hole_where_voicing_switches(preset, values):
    sung = syllables(207)
    change = levels_db(render(preset, sung, RATE, settings=values)[:RATE, 0], 0.03) - levels_db(sung, 0.03)
    assert change[(TIME % 0.5 > 0.03) & (TIME % 0.5 < 0.37)].min() > -3


@pytest.mark.parametrize(
    "turns",
    [
        [(1, value) for value in range(54, 75)],
        [(1, value) for value in (0, 127, 64, 127, 0, 63)],
        [(1, 64), (80, 127), (80, 0), (75, 70), (75, 64)],
    ],
    ids=["a sweep through 0", "jumps", "freeze and stretch"],
)
def test_no_click_or_hole_as_the_controls_move(turns):
    sung = sum(0.2 / k * np.sin(2 * np.pi * 220 * k * TIME) for k in (1, 2, 3))
    midi = [
        (at, bytes([0xB0, *turn])) for at, turn in zip(np.linspace(0.1, 0.8, len(turns)), turns, strict=True)
    ]
    out = render("resynth", sung, RATE, midi=midi)[:RATE, 0]
    inside = slice(RATE // 50, -RATE // 20)
    assert (levels_db(out, 0.03) - levels_db(sung, 0.03))[inside].min() > -3
    treble = signal.sosfilt(signal.butter(8, 6000, "high", fs=RATE, output="sos"), out)
    assert abs(treble[inside]).max() < 0.002


def test_a_preset_that_waits_for_the_settled_pitch_still_plays_well():
    text = """version = 1
        output = "fx"
        nodes.pitch = { type = "pitch", input = "input" }
        nodes.fx = {type = "resynth", input = "input", frequency = "pitch.frequency", gate = "pitch.gate"}"""
    out = render(parse_preset(text), syllables(), RATE, settings={"fx.transpose": 7.01955})[:, 0]
    assert share_at(out, 300 * np.arange(1, 60), slice(round(0.62 * RATE), round(0.89 * RATE))) > 0.97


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
    noise = hiss(0.05)
    assert through("resynth", noise, 200, gate=0, transpose=5)[:RATE] == pytest.approx(noise, abs=1e-6)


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


def test_harmoniser_folds_a_guitar_chord_around_the_singer():
    e_major, near = hold(40, 47, 52, 56, 59, 64), (207.652, 246.942, 164.814)  # G#3, B3 and E3
    out = through("harmoniser", vowel(220), 220, e_major, detune=0, fold=1, width=0)
    levels = amplitudes(out, np.array(near))
    assert levels.min() > 0.6 * levels.max()
    assert share_at(out, np.unique(np.outer(near, np.arange(1, 50)).round())) > 0.95


def test_a_folded_key_changes_octave_only_when_the_singer_is_far_from_it():
    def sung_after_a_glide(semitones):
        pitch = 220 * 2 ** (np.interp(TIME, [0.05, 0.2], [0, semitones]) / 12)
        settings = {
            "harmoniser.fold": 1,
            "harmoniser.detune": 0,
            "harmoniser.inflection": 0,
            "mix.a_level": 0,
        }
        out = render("harmoniser", vowel(pitch), RATE, settings=settings, midi=hold(43))[RATE // 4 :, 0]
        return share_at(out, 196 * np.arange(1, 40, 2))

    # G3 has odd harmonics that G4 lacks.
    assert sung_after_a_glide(5) > 0.3
    assert sung_after_a_glide(9) < 0.03


def test_harmoniser_keeps_the_vowel():
    frequencies = 196 * np.arange(1, 20)
    out = through("harmoniser", vowel(110), 110, hold(55), detune=0)
    assert frequencies[amplitudes(out, frequencies).argmax()] == 1176


def test_a_bend_moves_only_the_harmony_on_its_channel():
    midi = [*hold(61), *hold(64, channel=1), (0.0, bytes([0xE1, 0, 0]))]
    out = through("harmoniser", vowel(220), 220, midi, detune=0)
    for frequency in (277.183, 293.665):
        assert share_at(out, frequency * np.arange(1, 40)) == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("muted", ["mix.a_level", "mix.b_level"])
def test_the_lead_and_the_harmony_are_in_step(muted):
    """A vowel is timed by its tremolo, as its edges move with the frame in which the tracker hears them."""

    def part(audio):
        return render("harmoniser", audio, RATE, settings={muted: 0}, midi=hold(62))[:RATE, 0]

    def tremolo(audio):
        return np.hanning(RATE // 2) * audio[STEADY] ** 2 @ np.exp(-2j * np.pi * 8 * TIME[STEADY])

    sung = vowel(200) * (2 + np.sin(2 * np.pi * 8 * TIME)) / 6
    assert abs(np.angle(tremolo(sung) / tremolo(part(sung)))) / (2 * np.pi * 8) < 0.0005
    consonant = slice(round(0.45 * RATE), round(0.58 * RATE))
    heard, spoken = part(syllables())[consonant], syllables()[consonant]
    assert signal.correlate(heard, spoken).argmax() == len(spoken) - 1


@pytest.mark.parametrize(("gate", "most_db"), [(0, 0.1), (1, 4)], ids=["a consonant", "a vowel"])
def test_six_keys_are_little_louder_than_one(gate, most_db):
    one, six = (
        through("harmoniser", vowel(220), 220, hold(*keys), gate=gate, width=0)[STEADY].std()
        for keys in ([61], [49, 54, 58, 61, 64, 68])
    )
    assert one == pytest.approx(0.6 * np.sqrt(100 / 127) * vowel(220).std(), rel=0.05)
    assert -0.1 < 20 * np.log10(six / one) < most_db
