import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.signal import butter, lfilter, sosfilt

from rtdecomp import decompose_modes
from rtdecomp.dsp.modal.bank import BANK_SIZE, make_banks, ring
from rtdecomp.errors import RtdecompError
from rtdecomp.files.mode_set import ModeSet
from rtdecomp.hosts.processor import Processor

RATE = 48000
# Frequency, t60 and amplitude.
GLASS = np.array([(523, 2.5, 0.2), (1310, 1.6, 0.12), (2490, 0.9, 0.08), (3480, 0.6, 0.05)])
BOWL = np.array([(300, 4.0, 0.2), (830, 2.0, 0.1)])
CAPTURE = [0xB0, 80, 127]


def strike(modes, at=0.1, seconds=1.5, rate=RATE):
    time = np.arange(round(seconds * rate)) / rate - at
    frequency, t60, amplitude = np.transpose(modes)[:, :, None]
    return (amplitude * 1000 ** (-time.clip(0) / t60) * np.sin(2 * np.pi * frequency * time.clip(0))).sum(0)


def hiss(sound, level=2e-4):
    return sound + np.random.default_rng(0).normal(0, level, len(sound))


def during(sound, start, stop, rate=RATE):
    return sound[round(start * rate) : round(stop * rate)]


def decibels(sound, reference):
    return 10 * np.log10((np.mean(sound**2) + 1e-30) / np.mean(reference**2))


def measure(sound, count, rate=RATE):
    modes = decompose_modes(sound, rate, count=count, strike=1, iterations=0)
    return modes.frequency, modes.t60, modes.amplitude


def modal(rate=RATE, **settings):
    settings = {f"modal.{name}": value for name, value in {"attack_level": 0, **settings}.items()}
    return Processor("modal-split", rate, settings=settings, taps=["modal.modes"])


def table_at(processor, seconds):
    rows = processor.read("modal.modes")
    rows = rows[rows["time"] == rows["time"][rows["time"] <= seconds * processor.rate].max()]
    assert list(rows["index"]) == list(range(len(rows)))
    return np.c_[rows["frequency"], rows["t60"], rows["amplitude"]][rows["amplitude"] > 1e-3]


def resonator(rate=RATE, **settings):
    settings = {f"resonator.{name}": value for name, value in {"hardness": 1, **settings}.items()}
    return Processor("capture-and-play", rate, settings={"mix.a_level": 0, **settings})


def play(processor, *messages, sound=None):
    for seconds, message in messages:
        processor.send_midi(message, at=round(seconds * processor.rate))
    return processor.process(np.zeros(round(1.5 * processor.rate)) if sound is None else sound)[:, 0]


def saved(path, modes):
    ModeSet(*np.transpose(modes)).save(path)
    return str(path)


@given(st.integers(0, 2**32 - 1), st.integers(1, 64))
def test_a_bank_is_a_sum_of_one_pole_filters(seed, span):
    random = np.random.default_rng(seed)
    poles = random.uniform(0.9, 1, BANK_SIZE) * np.exp(1j * random.uniform(0, np.pi, BANK_SIZE))
    gains, drive = random.normal(size=BANK_SIZE), random.normal(size=200).astype(np.float32)
    bank, output = make_banks(1)[0], np.zeros(200, np.float32)
    bank["cos"], bank["sin"], bank["gain"] = poles.real, poles.imag, gains
    for start in range(0, 200, span):
        ring(bank, drive[start : start + span], output[start : start + span])
    expected = sum(lfilter([gain], [1, -pole], drive).real for gain, pole in zip(gains, poles, strict=True))
    assert decibels(output - expected, expected) < -90


def test_the_ring_is_mono_and_the_attack_keeps_the_width():
    ringing, side = strike(GLASS), hiss(np.zeros(round(1.5 * RATE)), 0.01)
    sound = np.c_[ringing + side, ringing - side]
    attack, ring = (modal(modes_level=level, attack_level=1 - level) for level in (0, 1))
    assert attack.latency == 0
    for output, truth in (
        (attack.process(sound), np.c_[side, -side]),
        (ring.process(sound), ringing[:, None]),
    ):
        assert decibels(during(output - truth, 0.2, 1), during(truth, 0.2, 1)) < -30


def test_a_mode_follows_a_gliding_pitch():
    # Without the update of its pole, a mode lags the glide, and is lost and found again.
    time = np.arange(2 * RATE) / RATE
    glide = 0.3 * np.sin(2 * np.pi * (400 * time + 10 * time**2))
    error = modal().process(glide)[:, 0] - glide
    assert decibels(during(error, 0.5, 2), glide) < -30


def test_sustained_modes_do_not_cancel_the_voice_beside_them():
    time = np.arange(4 * RATE) / RATE
    phase = 2 * np.pi * 220 * time + 0.6 * np.sin(2 * np.pi * 5 * time) + 4 * np.sin(2 * np.pi * 0.4 * time)
    # The rest between two notes leaves the first one's oscillators ringing under the second.
    voice = (0.2 * np.sin(phase) + 0.1 * np.sin(2 * phase)) * np.clip(50 * abs(time - 2) - 5, 0, 1)
    both = modal(sustain=2).process(voice)[:, 0] + voice
    for start in np.r_[0.4:1.8:0.05, 2.3:3.9:0.05]:
        assert decibels(during(both, start, start + 0.05), during(voice, start, start + 0.05)) > 4.5


@pytest.mark.parametrize("rate", [8000, 44100, 192000])
def test_modes_are_measured_and_lifted_out_of_noise(rate):
    clean = strike(GLASS, rate=rate)
    noisy = hiss(clean, during(clean, 0.2, 1, rate).std() / 10**0.5)
    processor = modal(rate)
    error = processor.process(noisy)[:, 0] - clean
    assert decibels(during(error, 0.2, 1, rate), during(clean, 0.2, 1, rate)) < -18
    processor.reset()
    processor.process(hiss(clean))
    table = table_at(processor, 0.4)
    assert table[:, 0] == pytest.approx(GLASS[:, 0], rel=1e-3)
    assert table[:, 1] == pytest.approx(GLASS[:, 1], rel=0.05)


def test_modes_are_usable_20_ms_after_the_strike():
    clean = strike(GLASS)
    error = modal().process(hiss(clean))[:, 0] - clean
    assert decibels(during(error, 0.12, 0.13), during(clean, 0.12, 0.13)) < -6


def test_ringing_modes_survive_a_strike_and_dead_ones_go():
    first = strike(BOWL, seconds=4)
    sound = hiss(first + strike([(2000, 0.3, 0.3)], at=0.6, seconds=4))
    processor = modal()
    low = sosfilt(butter(8, 1000, fs=RATE, output="sos"), processor.process(sound)[:, 0] - first)
    assert decibels(during(low, 0.6, 0.7), during(first, 0.6, 0.7)) < -15
    assert table_at(processor, 1.2)[:, 0] == pytest.approx(BOWL[:, 0], abs=0.5)
    processor.process(np.zeros(RATE))
    assert processor.read("modal.modes")[-1]["frequency"] == 0


@pytest.mark.parametrize("settings", [{}, {"sustain": 2}, {"transpose": 3, "decay": 3}])
def test_changing_estimates_do_not_click(settings):
    time = np.arange(2 * RATE) / RATE
    glide = 0.3 * np.sin(np.pi * time / 2) * np.sin(2 * np.pi * 300 * time + 90 * np.sin(2 * np.pi * time))
    output = modal(**settings).process(glide)[:, 0]
    assert output.std() > 0.5 * glide.std()
    assert np.abs(np.diff(output)).max() < 2.5 * np.abs(np.diff(glide)).max()


@pytest.mark.parametrize(
    ("settings", "frequency", "t60"),
    [
        ({"transpose": 7}, BOWL[:, 0] * 2 ** (7 / 12), BOWL[:, 1]),
        ({"decay": 3}, BOWL[:, 0], 3 * BOWL[:, 1]),
        ({"decay": 0.5}, BOWL[:, 0], BOWL[:, 1] / 2),
        ({"sustain": 6}, BOWL[:, 0], [6, 6]),
        ({"inharmonicity": 0.2}, 300 * (BOWL[:, 0] / 300) ** 1.2, BOWL[:, 1]),
    ],
)
def test_the_modes_can_be_reshaped(settings, frequency, t60):
    found = measure(during(modal(**settings).process(hiss(strike(BOWL)))[:, 0], 0.5, 1.5), 2)
    assert found[0] == pytest.approx(frequency, rel=0.004)
    assert found[1] == pytest.approx(t60, rel=0.1)


def test_brightness_tilts_the_modes():
    outputs = (modal(brightness=tilt).process(strike(BOWL))[:, 0] for tilt in (0, 1))
    spectra = (np.abs(np.fft.rfft(during(output, 0.5, 0.6))) for output in outputs)
    plain, bright = (spectrum[[30, 83]] for spectrum in spectra)
    assert (bright[1] / bright[0]) / (plain[1] / plain[0]) == pytest.approx(830 / 300, rel=0.1)


def test_a_freeze_holds_until_it_is_let_go():
    processor, sound = modal(), np.pad(strike(BOWL), (0, 19 * RATE))
    processor.set("modal.freeze", "on", at=RATE // 2)
    processor.set("modal.freeze", "off", at=20 * RATE)
    output = processor.process(sound)[:, 0]
    assert abs(decibels(during(output, 19, 20), during(sound, 0.48, 0.52))) < 0.5
    assert measure(during(output, 19, 20), 2)[0] == pytest.approx(BOWL[:, 0], abs=0.5)
    assert not during(output, 20.2, 20.5).any()


@pytest.mark.parametrize(("exciter", "rate"), [("attack", 48000), ("attack", 96000), ("mallet", 44100)])
def test_a_captured_strike_plays_a_fifth_up_half_a_second_later(exciter, rate):
    processor = resonator(rate, exciter=exciter, tuned="off")
    output = play(processor, (0.3, CAPTURE), (0.6, [0x90, 67, 127]), sound=hiss(strike(GLASS, rate=rate)))
    frequency, t60, amplitude = measure(during(output, 0.65, 1.5, rate), 4, rate)
    assert frequency == pytest.approx(GLASS[:, 0] * 2 ** (7 / 12), rel=3e-4)
    assert t60 == pytest.approx(GLASS[:, 1], rel=0.05)
    struck = amplitude * 1000 ** (0.05 / t60)
    assert struck / struck[0] == pytest.approx(GLASS[:, 2] / GLASS[0, 2], rel=0.15)


def test_the_button_waits_for_one_strike_and_the_set_can_be_saved(tmp_path):
    processor = resonator()
    sound = hiss(strike(BOWL, at=0.3, seconds=3) + strike(GLASS, at=2, seconds=3))
    play(processor, (0.1, CAPTURE), sound=sound)
    processor.save("resonator", tmp_path / "bowl.json")
    modes = ModeSet.load(tmp_path / "bowl.json")
    assert np.c_[modes.frequency, modes.t60, modes.amplitude][modes.amplitude > 1e-3] == pytest.approx(
        BOWL, rel=0.05
    )
    again = resonator(modes=str(tmp_path / "bowl.json"))
    again.save("resonator", tmp_path / "again.json")
    assert ModeSet.load(tmp_path / "again.json").t60 == pytest.approx(modes.t60)
    assert measure(play(again, (0.1, [0x90, 69, 100])), 2)[0] == pytest.approx(
        [440, 440 * 830 / 300], rel=1e-3
    )


def test_auto_capture_takes_each_strike_but_no_click(tmp_path):
    processor = resonator(auto_capture="on")
    sound = hiss(strike(BOWL, seconds=3) + strike(GLASS, at=1.2, seconds=3))
    sound[2 * RATE] += 0.9
    play(processor, sound=sound)
    processor.save("resonator", tmp_path / "set.json")
    modes = ModeSet.load(tmp_path / "set.json")
    assert modes.frequency[modes.amplitude > 0.01] == pytest.approx(GLASS[:, 0], abs=0.5)


def test_a_morph_moves_each_mode_towards_its_partner(tmp_path):
    ends = [(200, 1, 0.2), (500, 0.5, 0.1)], [(800, 4, 0.2), (2400, 2, 0.1)]
    first, second = (saved(tmp_path / f"{i}.json", modes) for i, modes in enumerate(ends))
    processor = resonator(modes=first, morph_to=second, morph=0.5, tuned="off", exciter="mallet")
    frequency, t60, _ = measure(play(processor, (0.1, [0x90, 60, 127])), 2)
    assert frequency == pytest.approx([400, (500 * 2400) ** 0.5], rel=1e-4)
    assert t60 == pytest.approx([2, 1], rel=0.01)


def test_keys_have_velocity_sustain_bend_and_polyphony(tmp_path):
    tine = saved(tmp_path / "tine.json", [(440, 8, 0.2)])

    def played(*messages):
        return play(resonator(modes=tine, exciter="mallet", release=0.1), *messages)

    loud, soft = (played((0.1, [0x90, 69, velocity])) for velocity in (127, 64))
    assert decibels(soft, loud) == pytest.approx(-12, abs=0.5)
    tap = (0.1, [0x90, 69, 127]), (0.2, [0x80, 69, 0])
    assert decibels(during(played(*tap), 0.4, 1), loud) < -80
    assert np.array_equal(played((0, [0xB0, 64, 127]), *tap), loud)
    bent = played(tap[0], (0.2, [0xE0, 0, 0]))
    assert measure(during(bent, 0.4, 1.5), 1)[0] == pytest.approx([440 * 2 ** (-2 / 12)], rel=1e-4)
    keys = np.arange(48, 96, 3)
    chord = played(*[(0.1, [0x90, int(key), 40]) for key in keys])
    assert measure(during(chord, 0.15, 1.5), 16)[0] == pytest.approx(440 * 2 ** ((keys - 69) / 12), rel=1e-4)


def test_a_bend_moves_only_its_own_channel(tmp_path):
    processor = resonator(modes=saved(tmp_path / "tine.json", [(440, 8, 0.2)]), exciter="mallet")
    output = play(processor, (0.1, [0x90, 69, 80]), (0.1, [0x91, 81, 80]), (0.2, [0xE1, 0, 0]))
    assert measure(during(output, 0.4, 1.5), 2)[0] == pytest.approx([440, 880 * 2 ** (-2 / 12)], rel=1e-4)


def test_a_repeated_key_is_as_loud_as_the_first_and_one_key_too_many_takes_the_oldest(tmp_path):
    def played(*keys):
        processor = resonator(
            modes=saved(tmp_path / "tine.json", [(440, 8, 0.2)]), exciter="mallet", voices=2
        )
        return play(processor, *[(seconds, [0x90, key, 80]) for seconds, key in keys])

    # Half a period out of step, where a strike on the ringing bank would cancel it.
    again = (0.2 + 0.5 / 440, 69)
    assert abs(decibels(during(played((0.1, 69), again), 0.4, 1), during(played(again), 0.4, 1))) < 0.1
    output = played((0.1, 57), (0.2, 69), (0.3, 81))
    assert decompose_modes(during(output, 0.5, 1.5), RATE).frequency == pytest.approx([440, 880], rel=1e-4)


def test_a_mode_above_nyquist_is_dropped_rather_than_folded(tmp_path):
    path = saved(tmp_path / "set.json", [(440, 1, 0.1), (3000, 1, 0.1)])
    output = play(resonator(8000, modes=path, exciter="mallet"), (0.1, [0x90, 81, 127]))
    assert decompose_modes(output, 8000).frequency == pytest.approx([880], rel=1e-4)


@pytest.mark.parametrize("decay", [0.05, 1, 20])
def test_a_note_sung_on_a_resonance_stays_about_as_loud(decay):
    note = 0.1 * np.sin(2 * np.pi * 261.63 * np.arange(2 * RATE) / RATE)
    processor = Processor("voice-through-bell", RATE, settings={"mix.a_level": 0, "resonator.decay": decay})
    assert -4 < decibels(during(processor.process(note)[:, 0], 1, 2), note) < 9


def test_an_unknown_object_is_refused_by_name():
    with pytest.raises(RtdecompError, match="bell"):
        resonator(modes="builtin:bel")
