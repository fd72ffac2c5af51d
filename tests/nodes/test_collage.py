import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter
from signals.collage import RATE, babble, decibels, hit, silence, strongest_key, tone

from rtdecomp.analysis.collage.measures import reproducibility
from rtdecomp.compiler.jit import variables
from rtdecomp.dsp.collage.controls import make_controls
from rtdecomp.dsp.collage.note_selection import price_of_note
from rtdecomp.elements.loading import load_elements
from rtdecomp.errors import RtdecompError
from rtdecomp.hosts.processor import Processor


def collage(rate=RATE, **settings):
    settings = {f"collage.{name}": value for name, value in settings.items()}
    return Processor("collage", rate, settings=settings, taps=["collage.events"])


def play(processor, audio):
    """The mean of the channels, in step with the input, and the events."""
    heard = processor.process(np.r_[audio, np.zeros(processor.latency)])
    return heard[processor.latency :].mean(1), processor.read("collage.events")


def keys_of(events):
    return set(np.round(events["key"]).astype(int))


def test_instrumentality_trades_likeness_for_fewer_notes():
    target, counts, likeness = babble(), [], []
    for amount in (0, 0.35, 0.7, 1):
        heard, events = play(collage(instrumentality=amount), target)
        counts.append(len(events))
        likeness.append(reproducibility(target, heard, RATE))
        if amount < 1:
            assert abs(decibels(heard, target)) < 1
        else:  # a few plucks cannot fill the syllables, so their power is luck, but their peaks are steered
            assert 1 < np.abs(heard).max() / np.abs(target).max() < 1.6
    assert np.all(np.diff(counts) < 0) and counts[0] > 8 * counts[-1]
    assert np.all(np.diff(likeness) < 0) and likeness[0] > 0.75


def test_by_default_it_is_quick_and_sparing():
    processor = collage()
    assert processor.latency <= 0.03 * RATE
    assert 5 * 4 < len(play(processor, babble(4))[1]) <= 25 * 4


@pytest.mark.parametrize("key", [28, 33, 40, 45, 57, 81])
def test_notes_are_followed_down_to_the_bass(key):
    heard, _ = play(collage(instrumentality=0.8), tone(key, 1, harmonics=6, decay=2))
    assert strongest_key(heard[12000:]) == pytest.approx(key, abs=0.3)


@pytest.mark.parametrize("rate", [8000, 44100, 96000])
def test_elements_of_another_rate_play_in_tune(rate, tmp_path):
    soundfile.write(tmp_path / "note.wav", tone(60, 1, rate=32000), 32000)
    heard, _ = play(collage(rate, elements=str(tmp_path)), tone(65, rate=rate))
    assert strongest_key(heard, rate) == pytest.approx(65, abs=0.1)


def test_drums_keep_their_attacks():
    heard, _ = play(collage(), np.concatenate([np.r_[silence(0.1003), hit(seed)] for seed in range(6)]))
    for beat in np.split(np.abs(heard), 6):
        assert np.argmax(beat > 0.2 * beat.max()) / RATE == pytest.approx(0.1003, abs=0.006)
        assert beat[-2400:].max() < 0.02 * beat.max()


def test_loudness_follows_and_silence_gives_silence():
    phrase = babble(2)
    heard, _ = play(collage(), np.r_[phrase, 0.03 * phrase, silence(1)])
    assert abs(decibels(heard[: 2 * RATE], phrase)) < 2
    assert abs(decibels(heard[2 * RATE : 4 * RATE], 0.03 * phrase)) < 2
    assert not heard[-RATE // 2 :].any()
    heard, events = play(collage(threshold=-40), 0.03 * phrase)
    assert not heard.any() and not len(events)


def test_release_and_length_shape_the_notes():
    target = np.r_[tone(60, 0.2), silence(0.5)]
    short, long = (play(collage(release=release), target)[0][16000:20000] for release in (0.05, 4))
    assert decibels(short, target) < -60 < -20 < decibels(long, target)
    grains, notes = (play(collage(length=length), tone(60, 2, decay=2))[1] for length in (0.5, 4))
    assert len(grains) > 2 * len(notes)


def test_polyphony_limits_what_sounds_at_once(tmp_path):
    soundfile.write(tmp_path / "pure.wav", tone(73, 2), RATE)
    chord = tone(62, 1) + tone(73, 1) + tone(83, 1)
    for polyphony in (1, 3):
        heard, _ = play(collage(elements=str(tmp_path), polyphony=polyphony), chord)
        frames = np.abs(np.fft.rfft(heard[9600:45600].reshape(-1, 1200) * np.hanning(1200)))[:, [7, 14, 25]]
        assert np.median((frames > 0.1 * frames.max(1, keepdims=True)).sum(1)) == polyphony


def test_transposition_spread_and_mix():
    heard, events = play(collage(transpose=7), tone(60))
    assert strongest_key(heard) == pytest.approx(67, abs=0.1)
    assert events["semitones"][0] == 7 and events["key"][0] == 67
    narrow, wide = (collage(spread=spread).process(babble(1)) for spread in (0, 1))
    np.testing.assert_allclose(narrow[:, 0], narrow[:, 1], atol=1e-6)
    assert decibels(wide[:, 0] - wide[:, 1], wide) > -6
    np.testing.assert_allclose(play(collage(mix=0), babble(1))[0], babble(1), atol=1e-6)


def test_playing_the_controls_makes_no_clicks(tmp_path):
    soundfile.write(tmp_path / "pure.wav", tone(57, 3) * np.hanning(3 * RATE) ** 0.1, RATE)
    processor, random = collage(elements=str(tmp_path), reach=4), np.random.default_rng(0)
    for at in range(0, 3 * RATE, 1500):
        processor.send_midi([0xB0, random.choice([1, 10, 71, 72, 74, 91]), random.choice([0, 127])], at=at)
        processor.send_midi([0xE0, 0, random.integers(128)], at=at)
    heard, _ = play(processor, (tone(55, 3) + tone(60, 3)) * np.hanning(3 * RATE))
    # A step of a tenth of the peak would show as 0.1 here; the tones themselves as about 0.001.
    assert np.abs(np.diff(heard, 2)).max() < 0.02 * np.abs(heard).max()


def test_a_scale_or_held_keys_choose_the_pitches():
    for transpose in (0, 3):
        _, events = play(collage(scale="major-pentatonic", root="D", transpose=transpose), babble(2))
        assert {key % 12 for key in keys_of(events)} == {2, 4, 6, 9, 11}
    for mode, fold in (("any-octave", 12), ("exact", 128)):
        processor = collage(key_mode=mode)
        for key in (60, 67):
            processor.send_midi([0x90, key, 100])
        assert {key % fold for key in keys_of(play(processor, babble(2))[1])} == {60 % fold, 67 % fold}
        processor.send_midi([0xB0, 123, 0])
        assert len(keys_of(play(processor, babble(2))[1])) > 12


def test_a_pedal_records_new_elements(tmp_path):
    processor = collage(captured_only="on")
    with pytest.raises(RtdecompError, match="nothing has been captured"):
        processor.save("collage", tmp_path / "kept.wav")
    sung = [tone(key + 0.3, 0.6, harmonics=8) for key in (55, 57, 64)]
    processor.send_midi([0xB0, 80, 127])
    play(processor, np.concatenate([silence(0.1), *sung, silence(0.1)]))
    processor.send_midi([0xB0, 80, 0])
    processor.panic()
    play(processor, silence(0.3))
    heard, events = play(processor, tone(57, 0.5, harmonics=3))
    assert events["element"].min() >= 61
    assert strongest_key(heard) == pytest.approx(57.3, abs=0.1)
    assert abs(decibels(heard, tone(57, 0.5, harmonics=3))) < 3
    assert decibels(play(processor, tone(59, 1, harmonics=8))[0][24000:], tone(59)) > -10
    processor.save("collage", tmp_path / "kept.wav")
    table = load_elements(tmp_path / "kept.wav", RATE).bank.table
    assert set(np.round(table["pitch"][table["semitones"] == 0])) == {55, 57, 64}
    processor.set("collage.forget", 1)
    assert play(processor, np.r_[silence(0.3), tone(57)])[1]["element"].max() < 61


def test_capturing_for_longer_than_there_is_room():
    processor = collage(8000, capture="on", captured_only="on")
    target = np.concatenate([hit(seed, 0.15, rate=8000) for seed in range(130)])
    heard, events = play(processor, target)
    assert len(set(events["element"][events["element"] >= 61])) > 20
    assert abs(decibels(heard[-16000:], target[-16000:])) < 4


@pytest.mark.parametrize("element", [tone(69), hit(0)[:10]], ids=["one note", "ten samples"])
def test_more_polyphony_than_elements(element, tmp_path):
    soundfile.write(tmp_path / "only.wav", element, RATE)
    heard, events = play(collage(elements=str(tmp_path), reach=0, polyphony=24, instrumentality=0), babble(1))
    assert len(events) and 0 < np.abs(heard).max() < 1


def test_the_updates_fit_each_ringing_note_of_a_chord_to_its_own_level(tmp_path):
    """One note fades under another that holds. Only a refit of H can follow that without starting anew."""
    soundfile.write(tmp_path / "pure.wav", tone(72, 4), RATE)
    chord = tone(79, 0.45, decay=6) + tone(67, 0.45)
    heard, _ = play(collage(elements=str(tmp_path), instrumentality=0.6, release=0.02), chord)
    late = np.abs(np.fft.rfft(np.array([heard, chord])[:, 14400:19200] * np.hanning(4800)))
    balance = 20 * np.log10(late[:, 78] / late[:, 39])
    assert balance[0] == pytest.approx(balance[1], abs=3) and balance[1] < -15


def test_elements_that_compete_find_the_notes_of_a_chord(tmp_path):
    """Alone, the C below would match best, as each of these partials is one of its harmonics."""
    keys = [72, 79, 84, 88]
    for key in keys:
        soundfile.write(tmp_path / f"{key}.wav", tone(key, 2), RATE)
    soundfile.write(tmp_path / "60.wav", tone(60, 2, harmonics=6), RATE)
    chord = sum(tone(key, 0.4) for key in keys)
    _, events = play(collage(elements=str(tmp_path), reach=0, instrumentality=0.7), chord)
    assert keys_of(events) >= set(keys) and 60 not in keys_of(events)


def test_an_element_does_not_stutter_on_a_swell(tmp_path):
    soundfile.write(tmp_path / "pure.wav", tone(69, 4), RATE)
    swell = tone(69, 1, level=0.003, decay=-4.5)
    _, events = play(collage(elements=str(tmp_path), reach=0, instrumentality=0.7), swell)
    assert len(events) > 2 and np.diff(events["time"]).min() > 0.2 * RATE


def test_cutting_off_a_note_costs_three_times_as_much_except_at_an_onset():
    controls = make_controls(0.005, 0.001)
    controls.least_benefit, controls.reserve = 0.01, 4
    for is_onset, factor in ((0, 3), (1, 1)):
        target = variables(energy=5.0, recent_energy=5.0, budget=4.0, is_onset=is_onset)
        assert price_of_note(target, controls, False) == pytest.approx(0.01 * 2 * 5)
        assert price_of_note(target, controls, True) == pytest.approx(factor * 0.01 * 2 * 5)


@pytest.mark.parametrize("pole", [0, 0.9, 0.995])
def test_it_rests_in_an_empty_room_and_still_plays_for_a_quiet_player(pole):
    room = lfilter([1], [1, -pole], np.random.default_rng(0).normal(size=12 * RATE))
    room *= 10 ** (-55 / 20) / room.std()
    player = np.r_[silence(7), tone(57, 4, harmonics=4, level=0.004), silence(1)]
    heard, events = play(collage(), room + player)
    seconds = events["time"] / RATE
    assert np.sum((seconds > 2) & (seconds < 7) | (seconds > 11.2)) <= 1
    assert abs(decibels(heard[10 * RATE : 11 * RATE], player[10 * RATE : 11 * RATE])) < 4
    assert len(play(collage(ignore_room="off"), room[: 3 * RATE])[1]) > 30


def test_plucks_do_not_peak_far_over_a_target_of_their_power():
    target = babble(3)
    heard = collage(elements="builtin:violin-pizzicato", instrumentality=0.2).process(target)
    assert np.abs(heard).max() < 1.9 * np.abs(target).max()
    assert abs(decibels(heard, target)) < 3
