import csv

import numpy as np
import pytest
import soundfile
from conftest import link

from rtdecomp import RtdecompError, RtdecompWarning, TimbreLibrary, fit_timbre, synthesize_timbre
from rtdecomp.analysis.timbre.library import library_files
from rtdecomp.builtin.timbres import BUILT_IN, load_timbre
from rtdecomp.files.timbre_model import write_timbre

RATE = 16000


def played(name, pitch, seconds=0.5):
    audio = synthesize_timbre(load_timbre(f"builtin:{name}"), RATE, pitch=pitch, seconds=seconds)
    return audio + 3e-4 * np.random.default_rng(pitch).standard_normal(len(audio))


def modelled(*arguments):
    return fit_timbre(played(*arguments), RATE, peaks=1)


def test_instruments_are_named_at_unseen_pitches():
    library = TimbreLibrary({name: [modelled(name, hz) for hz in (200, 400, 800)] for name in BUILT_IN})
    for name in BUILT_IN:
        assert [library.match(modelled(name, hz, 0.7)).instrument for hz in (280, 570)] == [name, name]


def test_models_without_traits_can_name_a_recording():
    library = TimbreLibrary({name: [load_timbre(f"builtin:{name}")] for name in BUILT_IN})
    assert [library.match(modelled(name, 330, 1)).instrument for name in BUILT_IN] == list(BUILT_IN)


def test_a_stranger_is_further_than_a_member():
    library = TimbreLibrary({name: [modelled(name, hz) for hz in (200, 400)] for name in ("flute", "violin")})
    assert (
        library.match(modelled("guitar", 300)).distance > 3 * library.match(modelled("flute", 300)).distance
    )


def test_a_library_with_nothing_usable_is_refused(tmp_path):
    (tmp_path / "drum").mkdir()
    soundfile.write(tmp_path / "drum/rest.wav", np.zeros(100), RATE)
    with pytest.warns(RtdecompWarning, match="rest.wav"), pytest.raises(RtdecompError, match="is empty"):
        TimbreLibrary.from_folder(tmp_path)


def test_the_command_names_each_input_and_goes_on_past_a_bad_one(cli, tmp_path):
    (tmp_path / "library/flute").mkdir(parents=True)
    soundfile.write(tmp_path / "library/flute/a.FLAC", played("flute", 440), RATE)
    (tmp_path / "library/flute/._a.json").write_text("junk")
    write_timbre(tmp_path / "library/guitar.json", load_timbre("builtin:guitar"))
    for name, audio in (("a", played("guitar", 300)), ("b", np.zeros(99)), ("c", played("flute", 300))):
        soundfile.write(tmp_path / f"{name}.wav", audio, RATE)
    done = cli("timbre", "match", "a.wav", "b.wav", "c.wav", "--library", "library", "-o", "m.csv", status=2)
    assert done.stderr == "error: b.wav: the recording is silent\n"
    rows = csv.DictReader((tmp_path / "m.csv").read_text().splitlines())
    assert [row["instrument"] for row in rows] == ["guitar", "", "flute"]


def test_a_folder_is_fitted_past_its_bad_files_and_a_folder_of_models_is_named(cli, tmp_path):
    (flute := tmp_path / "library/flute").mkdir(parents=True)
    write_timbre(tmp_path / "library/guitar.json", load_timbre("builtin:guitar"))
    for hz in (300, 400):
        soundfile.write(flute / f"{hz}.wav", played("flute", hz), RATE)
    soundfile.write(flute / "350.wav", np.outer(played("flute", 350), [1, -1]), RATE, "FLOAT")
    one, two = (cli("timbre", "fit", flute, "-o", f"models/{jobs}.json", "--jobs", jobs) for jobs in (1, 2))
    assert "cancel" in two.stderr
    assert "350.wav: the recording is silent; skipping it" in two.stderr
    assert one.stderr == two.stderr
    assert (tmp_path / "models/1.json").read_text() == (tmp_path / "models/2.json").read_text()
    cli("timbre", "match", "models", "--library", "library", "-o", "m.csv", "--jobs", 2)
    rows = csv.DictReader((tmp_path / "m.csv").read_text().splitlines())
    assert [row["instrument"] for row in rows] == ["flute", "flute"]


def test_a_library_may_be_links_to_folders_elsewhere(tmp_path):
    (library := tmp_path / "library").mkdir()
    for name in ("flute", "guitar"):
        (tmp_path / name).mkdir()
        link(library / name, tmp_path / name)
    link(tmp_path / "flute/loop", library)
    soundfile.write(tmp_path / "flute/a.wav", played("flute", 440), RATE)
    write_timbre(tmp_path / "guitar/a.json", load_timbre("builtin:guitar"))
    assert library_files(library) == [library / "flute/a.wav", library / "guitar/a.json"]
