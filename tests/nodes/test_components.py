import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import optimize, signal

from rtdecomp import decompose_tensor, describe_components
from rtdecomp.dsp.frame_nmf import activate, make_frame_nmf
from rtdecomp.files.factors import write_factors
from rtdecomp.hosts.render import render

RATE = 48000
NOISE = 0.1 * np.random.default_rng(0).standard_normal(RATE)


def tone(hz, rate=RATE):
    return 0.1 * sum(np.sin(2 * np.pi * k * hz * np.arange(rate) / rate) / k for k in range(1, 5))


def split(audio, rate=RATE, preset="drum-faders", midi=(), **settings):
    named = {f"components.{name}": value for name, value in settings.items()}
    return render(preset, audio, rate, settings=named, midi=midi)[: len(audio), 0]


def error_db(audio, truth):
    return 10 * np.log10(np.sum((audio - truth) ** 2) / np.sum(truth**2) + 1e-30)


@given(st.integers(0, 1000), st.sampled_from([1.0, 0.5, 0.7]))
def test_the_activations_are_the_non_negative_least_squares_ones(seed, exponent):
    random = np.random.default_rng(seed)
    nmf = make_frame_nmf(random.random((6, 40)) ** 4, exponent)
    spectrum = random.standard_normal((2, 40)).astype(np.float32)
    for _ in range(3):
        activate(nmf, spectrum)
    truth, _ = optimize.nnls(nmf.spectra.T, np.hypot(*spectrum) ** exponent)
    np.testing.assert_allclose(nmf.activations, truth, atol=1e-3)


@pytest.mark.parametrize("rate", [8000, 11025, 44100, 192000])
@pytest.mark.parametrize("spectra", ["builtin:drums", "builtin:notes"])
def test_at_full_level_the_parts_sum_to_the_input(rate, spectra):
    assert error_db(split(NOISE, rate, spectra=spectra), NOISE) < -100


@pytest.mark.parametrize("rate", [22050, 96000])
def test_spectra_learnt_at_one_rate_split_a_new_chord_at_another(tmp_path, rate):
    factors = decompose_tensor([tone(110), tone(155)], RATE, rank=2, clip_seconds=1)
    write_factors(tmp_path / "factors.npz", factors)
    fader = 1 + [one.note for one in describe_components(factors)].index("A2")
    heard = split(tone(110, rate) + tone(155, rate), rate, spectra=str(tmp_path), **{f"level_{fader}": 0})
    assert error_db(heard, tone(155, rate)) < -15


def test_what_the_spectra_do_not_explain_is_the_remainder(tmp_path):
    write_factors(tmp_path / "a.npz", decompose_tensor(tone(220), RATE, rank=1, clip_seconds=1))
    heard = split(tone(220) + 0.5 * NOISE, spectra=str(tmp_path / "a.npz"), remainder=0)
    assert error_db(heard, tone(220)) < -18


def test_each_built_in_drum_has_its_own_fader():
    time = np.arange(RATE // 4) / RATE

    def hiss(low, high):
        return signal.sosfilt(
            signal.butter(2, (low, high), "band", fs=RATE, output="sos"), NOISE[: len(time)]
        )

    kick = 0.4 * np.sin(2 * np.pi * (50 * time + 1 - np.exp(-40 * time))) * np.exp(-20 * time)
    snare = (0.2 * np.sin(2 * np.pi * 220 * time) + 2 * hiss(500, 5000)) * np.exp(-25 * time)
    hat = hiss(7000, 15000) * np.exp(-40 * time)
    drums = np.concatenate([kick, snare, hat])
    for index in range(3):
        kept = (split(drums, **{f"level_{index + 1}": 0}) ** 2).reshape(3, -1).sum(axis=1)
        kept /= (drums**2).reshape(3, -1).sum(axis=1)
        assert kept[index] < 0.1
        assert np.delete(kept, index).min() > 0.8


def test_a_key_mutes_its_note_in_another_octave():
    heard = split(tone(261.6) + tone(740), preset="note-faders", midi=[(0.0, bytes([0x90, 42, 100]))])
    assert error_db(heard[RATE // 10 :], tone(261.6)[RATE // 10 :]) < -12
