import numpy as np
import pytest
import soundfile
from hypothesis import given, strategies as st
from signals.collage import RATE, hit, silence, strongest_key, tone

from rtdecomp.builtin.instruments import INSTRUMENTS, builtin_note
from rtdecomp.dsp.collage.search import make_shortlist, search
from rtdecomp.dsp.fft import push
from rtdecomp.dsp.mel_bands import BANDS, band_spectrogram, grid_at, make_mel_analyser, measure_bands
from rtdecomp.elements import loading, sources, store
from rtdecomp.elements.loading import load_elements
from rtdecomp.elements.pitch import detect_key, keys_in_names
from rtdecomp.errors import RtdecompError, RtdecompWarning


@pytest.fixture
def cache(tmp_path, monkeypatch):
    (folder := tmp_path / "cache").mkdir()
    monkeypatch.setattr(store, "cache_folder", lambda name: folder)
    return folder


@pytest.fixture
def folder(tmp_path, cache):
    (notes := tmp_path / "音 é").mkdir()
    soundfile.write(notes / "low.WAV", np.r_[silence(0.3, 22050), tone(60, level=0.01, rate=22050)], 22050)
    soundfile.write(notes / "high.flac", tone(64, level=0.9, rate=96000), 96000)
    for name in (".DS_Store", "._low.wav", "README"):
        (notes / name).write_text("not audio")
    return notes


@pytest.mark.parametrize("rate", [8000, 44100, 192000])
def test_the_audio_thread_hears_what_the_elements_were_analysed_with(rate):
    noise, grid, ear = hit(0, decay=0, rate=rate), grid_at(rate), make_mel_analyser(rate)
    bands = np.zeros(BANDS, np.float32)
    push(ear.sliding, noise[: 9 * grid.step + grid.window // 2])
    measure_bands(ear, bands)
    np.testing.assert_allclose(bands, band_spectrogram(noise, rate)[10], rtol=1e-3)
    assert band_spectrogram(tone(69, rate=rate), rate)[10].sum() == pytest.approx(0.1**2 / 2, rel=0.01)


def test_a_folder_is_converted_trimmed_matched_and_filled(folder):
    elements = load_elements(folder, RATE, reach=2)
    assert elements.names == ("音 é/high.flac", "音 é/low.WAV")
    assert sorted(np.round(elements.bank.table["pitch"])) == list(range(58, 67))
    assert np.abs(elements.bank.table["semitones"]).max() == 2
    for element, pitch in enumerate(elements.bank.table["pitch"]):
        wave = elements.waveform(element)
        assert strongest_key(wave) == pytest.approx(pitch, abs=0.05)
        assert wave[200:4000].std() == pytest.approx(1, abs=0.05)


def test_each_of_several_sets_is_filled_from_its_own_notes(folder):
    both = load_elements([folder, tone(62, harmonics=5)], RATE, reach=1)
    assert np.bincount(both.bank.table["source"])[2] == 3
    assert len(both) == 7 + 3


def test_silent_and_damaged_files_are_skipped_by_name(folder):
    soundfile.write(folder / "mute.wav", silence(1), RATE)
    (folder / "torn.wav").write_text("words")
    with pytest.warns(RtdecompWarning) as said:
        assert len(load_elements(folder, RATE).names) == 2
    assert ["mute.wav" in str(said[0].message), "torn.wav" in str(said[1].message)] == [True, True]


def test_what_cannot_be_used_is_refused_by_name(tmp_path, cache, monkeypatch):
    (tmp_path / "bare").mkdir()
    soundfile.write(tmp_path / "mute.wav", silence(1), RATE)
    soundfile.write(tmp_path / "long.wav", tone(60, 5), RATE)
    monkeypatch.setattr(sources, "LONGEST_CORPUS_HOURS", 0.001)
    for given_, message in [
        (tmp_path / "bare", "bare holds no audio"),
        (tmp_path / "mute.wav", "mute.wav is silent"),
        (tmp_path / "long.wav", "limit"),
        ("marimba", "did you mean 'builtin:marimba'"),
        ("builtin:marinba", "did you mean 'builtin:marimba'"),
        ([silence(1)], "no sound"),
        ([], "number of sets"),
    ]:
        with pytest.raises(RtdecompError, match=message):
            load_elements(given_, RATE)


def test_a_recording_is_cut_at_its_onsets(tmp_path, cache):
    keys = [48, 55, 67, 60, 72]
    pieces = [tone(key, 0.4, harmonics=4, decay=5) for key in keys] + [hit(1, 0.4)]
    soundfile.write(tmp_path / "take.wav", np.concatenate(pieces), RATE)
    elements = load_elements(tmp_path / "take.wav", RATE)
    np.testing.assert_allclose(elements.bank.table["pitch"][:6], [*keys, -1], atol=0.1)
    starts = [float(name.split()[-2]) for name in elements.names]
    np.testing.assert_allclose(starts, 0.4 * np.arange(6), atol=0.025)


def test_analysis_is_cached_until_a_file_changes_or_the_cache_is_damaged(folder, cache, monkeypatch):
    builds, build = [], loading.build_elements
    monkeypatch.setattr(loading, "build_elements", lambda *given: builds.append(1) or build(*given))
    first = load_elements(folder, RATE).bank.samples.copy()
    assert np.array_equal(load_elements(folder, RATE).bank.samples, first)
    assert len(builds) == 1
    (entry,) = cache.iterdir()
    for path in list(entry.iterdir()):
        damaged = bytearray(path.read_bytes())
        damaged[-2] ^= 0xFF
        path.write_bytes(damaged)
        assert np.array_equal(load_elements(folder, RATE).bank.samples, first)
    assert len(builds) == 1 + 8
    soundfile.write(folder / "high.flac", tone(70), RATE)
    assert load_elements(folder, RATE).bank.table["pitch"][0] == pytest.approx(70, abs=0.05)


def test_the_cache_drops_its_oldest_entries(folder, cache, monkeypatch):
    monkeypatch.setattr(store, "_LARGEST_CACHE", 1)
    for rate in (8000, 16000):
        load_elements(folder, rate)
    assert len(list(cache.iterdir())) == 1


@given(st.floats(24, 100), st.sampled_from([1, 3, 8]), st.sampled_from([0, 8]))
def test_the_pitch_of_a_note(key, harmonics, decay):
    note = tone(key, harmonics=harmonics, decay=decay)
    assert detect_key(note, RATE) == pytest.approx(key, abs=0.15)


def test_a_missing_fundamental_noise_and_names():
    assert detect_key(tone(50, harmonics=6) - tone(50), RATE) == pytest.approx(50, abs=0.1)
    assert detect_key(hit(0), RATE) == -1
    assert keys_in_names(["bell_Cs4_ff", "TAKE4", "C3 to D3"]) == [61, None, None]
    assert keys_in_names(["Organ B3 C4", "Organ B3 01"]) == [60, None]


def own_keys(folder, notes):
    for name, note in notes.items():
        soundfile.write(folder / f"{name}.wav", note, RATE)
    table = load_elements(folder, RATE).bank.table
    return table["pitch"][table["semitones"] == 0].tolist()


def test_the_name_of_the_instrument_is_no_note(tmp_path, cache):
    notes = {f"Organ B3 0{n}": tone(key, harmonics=6) for n, key in enumerate((60, 62, 67))}
    assert own_keys(tmp_path, notes) == pytest.approx([60, 62, 67], abs=0.05)


def test_a_name_settles_a_bell_but_not_a_clear_note_and_says_so(tmp_path, cache):
    bell = sum(tone(72 + 12 * np.log2(ratio)) for ratio in (0.61, 1.21, 2, 3.3, 4.9))
    notes = {"a C5": bell, "b D4": tone(65, harmonics=6), "c E3": tone(64.2, harmonics=6), "d F2": hit(0)}
    with pytest.warns(RtdecompWarning, match="2 of the names differ from the pitch heard"):
        assert own_keys(tmp_path, notes) == pytest.approx([72, 65, 64.2, 41], abs=0.05)


@pytest.mark.parametrize("name", sorted(set(INSTRUMENTS) - {"violin-glissando", "violin-trill"}))
def test_built_in_instruments_are_in_tune(name):
    for key in INSTRUMENTS[name].keys[::9]:
        assert detect_key(builtin_note(name, key, RATE), RATE) == pytest.approx(key, abs=0.2)


def test_the_violin_slides_and_trills():
    slide, trill = (builtin_note(f"violin-{name}", 69, RATE) for name in ("glissando", "trill"))
    assert detect_key(slide[36000:], RATE) == pytest.approx(74, abs=0.2)
    assert [round(detect_key(trill[start : start + 2000], RATE)) for start in (2400, 6100)] == [71, 69]


def test_the_index_of_a_large_corpus_finds_each_element():
    random = np.random.default_rng(0)
    chords = [sum(tone(key, 0.08) for key in random.uniform(45, 100, 3)) for _ in range(700)]
    elements = load_elements(chords, RATE, reach=0)
    index, shortlist = elements.index, make_shortlist(elements.index, 4)
    assert len(index.centres) > 8
    for signature, element in zip(index.signatures[::7], index.elements[::7], strict=True):
        shortlist.scores[:] = 0
        search(shortlist, index, elements.bank.table, signature, np.ones(128, bool))
        assert shortlist.elements[0] == element
