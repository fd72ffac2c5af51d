import csv

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings, strategies as st
from signals.collage import RATE, babble, decibels, hit, silence, strongest_key, tone

from rtdecomp.analysis.collage import convolutive, measures, sections
from rtdecomp.analysis.collage.methods import METHODS, make_collage, rank_elements
from rtdecomp.analysis.collage.score import write_score
from rtdecomp.analysis.collage.target import analyse_target
from rtdecomp.builtin.instruments import builtin_note
from rtdecomp.dsp.collage.constraints import favour_continuity, restrict_polyphony, restrict_repetition
from rtdecomp.dsp.nmf import loudness_step, loudness_weights, update_weights
from rtdecomp.elements.loading import load_elements
from rtdecomp.errors import RtdecompError
from rtdecomp.files.midi import read_midi


@pytest.fixture(scope="module")
def marimba():
    return load_elements("builtin:marimba", RATE)


@pytest.fixture(scope="module")
def target(marimba):
    return analyse_target(babble(1), marimba, np.ones(128, bool))


def divergence(x, y, beta):
    x, y = x.astype(float), y.astype(float)
    if beta == 0:
        return np.sum(x / y - np.log(x / y) - 1)
    if beta == 1:
        return np.sum(x * np.log(x / y) - x + y)
    return np.sum(x**beta + (beta - 1) * y**beta - beta * x * y ** (beta - 1)) / (beta * (beta - 1))


@pytest.mark.parametrize("beta", [0, 0.5, 1, 1.5, 2])
def test_the_cost_of_cnmf_never_rises(target, beta):
    entries, costs = convolutive.shortlisted(target, 10), []
    for _ in range(25):
        costs.append(divergence(*convolutive.fitted_pair(entries, target), beta))
        convolutive.minimise(entries, target, beta)
    assert np.all(np.diff(costs) < 0)
    assert costs[-1] < 0.8 * costs[0]


def test_the_model_is_the_convolution_of_w_and_h(target):
    entries, bank = convolutive.shortlisted(target, 6), target.elements.bank
    h = np.zeros((len(target.power), len(bank.table)))
    h[entries["frame"], entries["element"]] = entries["gain"]
    expected = sum(
        np.pad(h, ((t, 0), (0, 0)))[: len(h)] @ bank.spectra[bank.table["row"] + t] for t in range(6)
    )
    np.testing.assert_allclose(convolutive.model_of(entries, target), expected, rtol=1e-4, atol=1e-12)


def test_cnmf_c_leaves_no_element_close_to_itself(target):
    def closest(entries):
        return min(np.diff(entries["frame"][entries["element"] == e]).min(initial=99) for e in range(85))

    assert closest(convolutive.cnmf(target, 10, 0.5, 10)) == 1
    assert closest(convolutive.cnmf_c(target, 10, 0.5, 10, 7)) > 7


@pytest.mark.parametrize("beta", [0.5, 1, 2])
def test_the_papers_method_is_its_equations_in_plain_numpy(beta):
    elements = load_elements([tone(key, 0.1, harmonics=3, decay=20) for key in (60, 61, 62)], RATE, reach=0)
    target, bank = analyse_target(babble(0.3), elements, np.ones(128, bool)), elements.bank
    v, iterations, reach = target.power + 1e-9, 6, 3
    w = np.array([bank.spectra[one["row"] :][: one["rows"]] for one in bank.table], float).transpose(1, 0, 2)
    h = convolutive.dense(target, np.arange(3))["gain"].reshape(-1, 3).astype(float)

    def correlate(x):
        return sum(np.pad(x, ((0, len(w)), (0, 0)))[t:][: len(h)] @ w[t].T for t in range(len(w)))

    for i in range(iterations):
        model = sum(np.pad(h, ((t, len(v)), (0, 0)))[: len(v)] @ w[t] for t in range(len(w))) + 1e-9
        h *= (correlate(v * model ** (beta - 2)) / correlate(model ** (beta - 1))) ** (1 / max(2 - beta, 1))
        largest = [h[max(j - reach, 0) : j + reach + 1].max(0) for j in range(len(h))]
        h = np.where(h == largest, h, h * (1 - (i + 1) / iterations))
    found, ours = convolutive.cnmf_c_paper(target, np.arange(3), beta, iterations, reach), np.zeros_like(h)
    ours[found["frame"], found["element"]] = found["gain"]
    assert len(found) >= 3
    np.testing.assert_allclose(ours, h, rtol=2e-3, atol=2e-4)


def test_the_loudness_update_descends_and_is_the_general_one():
    spectrum, wanted, others = np.random.default_rng(0).random((3, 20))
    gain, costs = 30.0, []
    for _ in range(6):
        model = others + gain * spectrum
        weights = np.array([*map(loudness_weights, wanted**0.25, model**0.25)]).T
        np.testing.assert_allclose(weights, update_weights(wanted, model, 0.25, 0.25), rtol=1e-6)
        costs.append(np.sum((wanted**0.25 - model**0.25) ** 2))
        gain *= loudness_step(*weights @ spectrum)
    assert np.all(np.diff(costs) < 0)


@pytest.mark.parametrize(("method", "overlap"), [("cnmf_c", 960), ("nmf_d", 7680)])
def test_a_long_target_is_played_in_sections_that_leave_no_seam(marimba, method, overlap, monkeypatch):
    """The truth is each section played alone, so it does not matter which notes the search finds."""
    monkeypatch.setattr(sections, "SECTION_SECONDS", 0.9)
    tune, has_notes = np.r_[tone(60, 1.5), tone(67, 1.5)], method == "cnmf_c"
    lengths = [len(section) - shared for section, shared in sections.sections([tune], RATE, has_notes)]
    starts = np.cumsum([0, *lengths[:-1]])
    audio, activations = np.zeros(2 * len(tune)), []
    rise = np.r_[
        np.zeros(overlap // 4), np.linspace(0, np.pi / 2, overlap // 2), [np.pi / 2] * (overlap // 4)
    ]
    for start, length in zip(starts, lengths, strict=True):
        alone = make_collage(tune[start : start + length + overlap], RATE, marimba, method=method)
        part, seam = alone.audio.astype(float), audio[start : start + overlap]
        assert start == 0 or decibels(seam, tune) > -30, "nothing sounds over the cut"
        if start and method == "nmf_d":  # frames fade at equal power and in phase, and notes just ring on
            seam *= np.cos(rise)
            part *= np.sign(seam @ part[:overlap])
            part[:overlap] *= np.sin(rise)
        audio[start : start + len(part)] += part
        alone.activations["time"] += start / RATE
        activations.append(alone.activations)
    joined = make_collage(tune, RATE, marimba, method=method)
    assert len(starts) >= 4
    np.testing.assert_array_equal(joined.target, tune)
    np.testing.assert_array_equal(joined.activations, np.concatenate(activations))
    np.testing.assert_allclose(np.pad(joined.audio, (0, len(audio) - len(joined.audio))), audio, atol=1e-4)


def test_a_held_tone_that_meets_itself_in_opposite_phase_keeps_its_level_and_does_not_click():
    held = tone(69, 1)[: RATE // 2]
    first, second = held[:14400].copy(), -held[9600:]
    sections.crossfade(first, first[:0], 4800)
    sections.crossfade(second, first[9600:], 0)
    joined = np.pad(first, (0, 9600)) + np.pad(second, (9600, 0))
    levels = joined.reshape(-1, 1200).std(1) / held.std()
    assert 0.95 < levels.min() < levels.max() < 1.5
    assert np.abs(np.diff(joined, 2)).max() < 2 * np.abs(np.diff(held, 2)).max()


def test_sections_meet_in_a_rest(monkeypatch):
    monkeypatch.setattr(sections, "SECTION_SECONDS", 2)
    tune = np.r_[tone(60, 1.88), silence(0.04), tone(67, 1)]
    (first, overlap), (second, _) = sections.sections(np.array_split(tune, 7), RATE, has_notes=True)
    assert overlap == 960 and not second[:overlap].any()
    np.testing.assert_array_equal(np.r_[first[:-overlap], second], tune)


@given(st.integers(1, 12), st.integers(5, 40), st.integers(1, 4))
def test_the_constraints_match_their_definitions(frames, atoms, n):
    h = np.random.default_rng(frames).random((frames, atoms), np.float32)
    out, padded = np.empty_like(h), np.pad(h, n)
    restrict_repetition(h, n, 0.25, out)
    largest = np.max([padded[i : i + frames, n:-n] for i in range(2 * n + 1)], axis=0)
    np.testing.assert_allclose(out, np.where(h == largest, h, h / 4))
    favour_continuity(h, n, out)
    diagonals = [padded[i : i + frames, i : i + atoms] for i in range(2 * n + 1)]
    np.testing.assert_allclose(out, np.mean(diagonals, axis=0), rtol=1e-5)
    expected = np.where(h >= np.sort(h)[:, -n, None], h, h / 4)
    restrict_polyphony(h, 0.25, np.zeros(n, np.float32))
    np.testing.assert_allclose(h, expected)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_plays_the_tune_at_its_level(marimba, method):
    keys = [57, 64, 72, 60]
    tune = np.concatenate([tone(key, 1.5, decay=3) for key in keys])
    if method == "cnmf_c_paper":  # its cost grows with the elements
        marimba = load_elements([builtin_note("marimba", key, RATE)[:RATE] for key in keys], RATE, reach=0)
    played = make_collage(tune, RATE, marimba, method=method)
    for note, key in zip(np.split(played.audio[: len(tune)], 4), keys, strict=True):
        assert round(strongest_key(note)) == key
    assert abs(decibels(played.audio[: len(tune)], tune)) < 2
    assert played.reproducibility > 0.8
    assert len(played.activations) and bool(len(played.events)) == (method not in ("nmf", "nmf_d"))


@pytest.mark.parametrize("method", METHODS)
def test_silence_ten_samples_and_tiny_elements(marimba, method):
    quiet = make_collage(silence(0.2), RATE, marimba, method=method)
    assert not quiet.audio.any() and quiet.reproducibility == quiet.instrumentality == 0
    for audio, elements in ((hit(0)[:10], marimba), (babble(0.5), [hit(0)[:10]])):
        played = make_collage(audio, RATE, elements, method=method)
        assert len(played.audio) >= len(audio) and np.abs(played.audio).max() < 4


@pytest.mark.parametrize("method", ["cnmf_c", "nmf_d"])
def test_the_two_measures_trade_against_each_other(marimba, method):
    grains, notes = (make_collage(babble(), RATE, marimba, method=method, instrumentality=x) for x in (0, 1))
    assert grains.reproducibility > notes.reproducibility + 0.05
    assert notes.instrumentality > grains.instrumentality + 0.02


def test_the_measures_reach_their_ends(marimba):
    assert measures.reproducibility(babble(1), 0.1 * babble(1), RATE) == pytest.approx(1)
    assert measures.instrumentality(marimba.waveform(30)[:30000], marimba) > 0.98
    assert measures.instrumentality(hit(0, 1, decay=0), marimba) < 0.3


def test_a_known_score_is_recovered(marimba, tmp_path):
    score, audio = [(0.2, 24, 0.1), (0.7, 31, 0.05), (0.7, 40, 0.08), (1.5, 20, 0.1)], silence(5)
    for time, element, gain in score:
        wave = marimba.waveform(element)
        audio[round(time * RATE) :][: len(wave)] += gain * wave
    played = make_collage(audio, RATE, marimba, instrumentality=1)
    for time, element, gain in score:
        events = played.events[played.events["element"] == element]
        loudest = events[events["gain"].argmax()]
        assert (loudest["time"], loudest["gain"]) == (
            pytest.approx(time, abs=0.011),
            pytest.approx(gain, rel=0.25),
        )
    write_score(played.events, marimba.names, tmp_path / "score.mid")
    struck = [(time, data[1]) for time, data in read_midi(tmp_path / "score.mid") if data[0] == 0x90]
    assert len(struck) == len(played.events)
    assert struck[0] == (pytest.approx(0.2, abs=0.011), 60)


@settings(max_examples=5)
@given(st.floats(-60, 20))
def test_the_level_of_the_target_changes_only_the_level(marimba, level):
    scale = np.float32(2 ** round(level / 6))
    plain, scaled = (make_collage(s * babble(0.7), RATE, marimba) for s in (np.float32(1), scale))
    np.testing.assert_allclose(scaled.audio / scale, plain.audio, atol=1e-4)


def test_scales_ranking_and_mistakes(marimba):
    events = make_collage(babble(2), RATE, marimba, scale="blues", root="Eb").events
    assert set((events["key"] - 3) % 12) == {0, 3, 5, 6, 7, 10}
    assert len(events) <= 25 * 2
    sets = [[tone(60)], [hit(0)], [tone(60, harmonics=9)]]
    assert rank_elements(hit(1), RATE, sets)[0].elements is sets[1]
    assert rank_elements(tone(63, harmonics=9), RATE, sets)[0].elements is sets[2]
    assert [one.elements for one in rank_elements(hit(1), RATE, "builtin:marimba")] == ["builtin:marimba"]
    for wrong, message in [
        ({"method": "cnmfc"}, "did you mean 'cnmf_c'"),
        ({"instrumentality": np.nan}, "instrumentality must be from 0 to 1"),
        ({"beta": 3}, "beta"),
        ({"scale": "mayor"}, "major"),
        ({"root": "H"}, "root"),
    ]:
        with pytest.raises(RtdecompError, match=message):
            make_collage(tone(60), RATE, marimba, **wrong)
    with pytest.raises(RtdecompError, match="load them at 44100"):
        make_collage(tone(60), 44100, marimba)


def test_the_commands(cli, tmp_path):
    soundfile.write(tmp_path / "voice.wav", babble(1), RATE)
    (tmp_path / "notes").mkdir()
    soundfile.write(tmp_path / "notes" / "c.wav", tone(60), RATE)
    start = "collage", "voice.wav", "--elements", "notes"
    assert "reproducibility 0." in cli(*start, "-o", "out.wav", "--events", "e.csv", "--plot", "p.png").stdout
    with (tmp_path / "e.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:4] == ["time", "element", "semitones", "gain"]
    assert {row["element"] for row in rows} == {"notes/c.wav"}
    assert soundfile.info(tmp_path / "out.wav").frames >= RATE
    assert (tmp_path / "p.png").stat().st_size > 10_000
    assert "also an input" in cli(*start, "-o", "notes/c.wav", status=2).stderr
    assert "no notes" in cli(*start, "-o", "no.wav", "--method", "nmf", "--events", "no.csv", status=2).stderr
    assert not list(tmp_path.glob("no.*"))
    table = cli("rank-elements", "voice.wav", "notes", "builtin:marimba", "-o", "rank.csv").stdout
    assert table.splitlines()[1].endswith("builtin:marimba")
    assert len((tmp_path / "rank.csv").read_text().splitlines()) == 3
    assert cli("rank-elements", "voice.wav", "notes", "builtin:marimba", "--jobs", 2).stdout == table
    soundfile.write(tmp_path / "rest.wav", np.zeros(99), RATE)
    done = cli("rank-elements", "voice.wav", "notes", "rest.wav", "--jobs", 2, status=2)
    assert done.stderr == "error: rest.wav is silent\n"
