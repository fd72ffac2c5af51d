import numpy as np
import pytest
from scipy import signal, stats

from rtdecomp import RtdecompError
from rtdecomp.files.preset import parse_preset
from rtdecomp.files.timbre_model import TimbreModel, write_timbre
from rtdecomp.hosts.render import render
from rtdecomp.tools.validator import validate_node

RATE = 16000
KEYS = parse_preset("""
version = 1
output = "synth"
[nodes.synth]
type = "synth"
keys = "midi"
brightness = 64
attack = "2ms"
""")


@pytest.fixture
def models(tmp_path):
    """A fundamental that swells with a third harmonic that dies; and a steady second harmonic."""
    first = np.array([[3, 1, 1], [2, 1, 4], [0.6, 0, 0.4], [1, 2, 3]])
    write_timbre(tmp_path / "a.json", TimbreModel(440, 1.0, *first))
    write_timbre(tmp_path / "b.json", TimbreModel(440, 1.0, *np.array([[1, 1], [1, 1], [0, 1], [1, 2.0]])))
    return [str(tmp_path / "a.json"), str(tmp_path / "b.json")]


def play(seconds=1.2, key=69, **settings):
    midi = [(0.0, bytes([0x90, key, 127])), (seconds, bytes([0x80, key, 0]))]
    named = {f"synth.{name}": value for name, value in settings.items()}
    return render(KEYS, np.zeros(round(seconds * RATE)), RATE, settings=named, midi=midi)[:, 0]


def amplitude(audio, hz):
    window = np.hanning(401)
    turned = audio * np.exp(-2j * np.pi * hz * np.arange(len(audio)) / RATE)
    return 2 * np.abs(signal.fftconvolve(turned, window / window.sum(), "same"))


@pytest.mark.parametrize("speed", [1, 2])
def test_a_key_plays_the_models_curves(models, speed):
    audio, time = play(models=models[:1], speed=speed), np.linspace(0.1, 0.9, 9)
    heard = np.array([amplitude(audio, hz)[(time * RATE / speed).astype(int)] for hz in (440, 1320)])
    truth = np.array([0.6 * stats.beta.pdf(time, 3, 2), 0.4 * stats.beta.pdf(time, 1, 4)])
    np.testing.assert_allclose(heard / heard.sum(), truth / truth.sum(), atol=0.004)
    assert np.abs(audio[int(1.1 * RATE / speed) :]).max() < 1e-5


def test_a_held_note_stays_at_the_hold_point_and_in_tune(models):
    audio = play(20, models=models[:1], hold=0.5)
    first, third = (amplitude(audio, hz)[[RATE, 19 * RATE]] for hz in (440, 1320))
    assert first[1] == pytest.approx(first[0], rel=1e-3)
    assert third / first == pytest.approx(0.4 * 0.5 / (0.6 * 1.5), rel=0.01)
    assert np.abs(np.fft.rfft(audio[9 * RATE : 19 * RATE])).argmax() == 4400


def test_morphing_crossfades_the_partials(models):
    notes = [play(models=models, morph=morph) for morph in (0, 0.25, 1)]
    first, second = ([amplitude(audio, hz)[RATE // 2] for audio in notes] for hz in (440, 880))
    assert np.array(first) / first[0] == pytest.approx([1, 0.75, 0], abs=0.01)
    assert second == pytest.approx([0, 0.25 / 4, 0.25], abs=0.003)


def test_partials_above_nyquist_are_left_out():
    audio = play(key=105, models="builtin:violin", hold=0.1)[RATE // 2 : RATE]
    spectrum = np.abs(np.fft.rfft(audio * np.blackman(len(audio))))
    peak = spectrum.max()
    spectrum[1750:1770] = spectrum[3510:3530] = 0
    assert spectrum.max() < 1e-3 * peak


def test_a_voice_becomes_the_instrument_at_its_own_pitch_and_level():
    voice = 0.2 * np.sin(2 * np.pi * 220 * np.arange(RATE) / RATE)
    audio = render("voice-to-instrument", voice, RATE, settings={"synth.morph": 1 / 3})[
        RATE // 2 : -RATE // 4, 0
    ]
    first, second, third = (np.median(amplitude(audio[: RATE // 4], 220 * k)) for k in (1, 2, 3))
    assert second < 0.1 * first < 0.3 * third  # a clarinet
    assert audio[: RATE // 4].std() == pytest.approx(voice.std(), rel=0.2)


@pytest.mark.parametrize(("formants", "peak"), [(0, 330), (1, 1210)])
def test_a_models_formant_can_stay_where_it_is_at_440_hz(formants, peak):
    """The trumpet's spectrum, k / (1 + (k / 3.5) ** 3.8), peaks at k = 2.7."""
    audio = play(key=45, models="builtin:trumpet", hold=0.3, formants=formants)[RATE * 3 // 4 : RATE]
    spectrum = np.abs(np.fft.rfft(audio * np.hanning(len(audio))))
    assert 4 * spectrum.argmax() == pytest.approx(peak, abs=230)
    assert audio.std() == pytest.approx(0.25 / np.sqrt(2), rel=0.2)


def test_a_low_voice_gives_an_instrument_with_treble():
    voice = 0.2 * np.sin(2 * np.pi * 110 * np.arange(RATE) / RATE)
    hz, power = signal.welch(render("voice-to-instrument", voice, RATE)[:RATE, 0], RATE)
    assert power[hz > 3000].sum() > 0.003 * power.sum()


def chord(keys, velocity=100):
    midi = [(0.0, bytes([0x90, key, velocity])) for key in keys] + [(1.0, bytes([0xB0, 123, 0]))]
    return render(KEYS, np.zeros(RATE), RATE, settings={"synth.shape": 0}, midi=midi)[RATE // 4 : RATE, 0]


def test_a_chord_is_no_louder_than_one_key_at_full_velocity():
    assert chord([69], 127).std() == pytest.approx(0.25 / np.sqrt(2), rel=0.01)
    assert chord([48, 55, 60, 64, 67, 72], 127).std() == pytest.approx(0.25 / np.sqrt(2), rel=0.02)
    assert chord([60, 64, 67], 40).std() == pytest.approx(np.sqrt(3) * chord([64], 40).std(), rel=0.02)


def test_notes_that_have_died_away_do_not_lower_a_new_key():
    def last_note(earlier):
        midi = [(0.0, bytes([0x90, key, 127])) for key in earlier] + [(2.0, bytes([0x90, 69, 127]))]
        settings = {"synth.models": "builtin:guitar", "synth.speed": 3}
        return render(KEYS, np.zeros(3 * RATE), RATE, settings=settings, midi=midi)[2 * RATE : 3 * RATE].std()

    assert last_note([48, 52, 55, 60]) == pytest.approx(last_note([]), rel=0.02)


def test_an_unknown_model_is_named():
    with pytest.raises(RtdecompError, match="violin"):
        play(models="builtin:violim")


def test_the_node_keeps_the_contract_with_models():
    assert validate_node("synth", {"models": ["builtin:flute", "builtin:guitar"]}) == []
