import csv
import sys

import mido
import pytest
from conftest import link
from hypothesis import given, strategies as st

from rtdecomp import RtdecompError, RtdecompWarning
from rtdecomp.files.midi import note_messages, read_midi, write_midi
from rtdecomp.files.outputs import output_paths, refuse_overwriting, staged, staged_folder
from rtdecomp.files.preset import load_preset, parse_preset
from rtdecomp.files.preset_writer import preset_text, with_mappings, write_preset
from rtdecomp.files.set_list import read_set_list
from rtdecomp.files.text import write_csv

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")
PRESET = """# A comment, with "quotes" and a \\ in it
version = 1
description = "Cloche fêlée"
output = "soft"

[nodes.soft]  # the only node
type = "gain"
input = "input"
level = 0.5  # half

# The wheel
[[midi]]
cc = 1
target = "soft.level"

# The fader
[[midi]]
cc = 7
target = ["output.volume", "input.trim"]
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_preset_opens_however_an_editor_saved_it(tmp_path, encoding, newline):
    (tmp_path / "p.toml").write_text(PRESET, encoding, newline=newline)
    assert load_preset(tmp_path / "p.toml").text == PRESET


@pytest.mark.parametrize(
    "written", [r'"samples\new é"', r'"samples\\new é"', r"'samples\new é'", '"~/samples/new é"']
)
def test_paths_are_found_as_people_write_them(tmp_path, monkeypatch, written):
    monkeypatch.setenv("USERPROFILE" if sys.platform == "win32" else "HOME", str(tmp_path))
    (tmp_path / "samples/new é").mkdir(parents=True)
    (tmp_path / "p.toml").write_text(PRESET.replace("level = 0.5", f"elements = {written}"), "cp1252")
    preset = load_preset(tmp_path / "p.toml")
    assert preset.files("soft.elements", preset.nodes["soft"]["elements"], 1) == (
        str(tmp_path / "samples/new é"),
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"level = 0.5", b"level = -6dB", r'line 9.*level = -6dB.*needs quotes, like "-6dB"'),
        (b'"gain"', "\u201cgain\u201d".encode(), "line 7.*straight quotes"),
        (b'input = "input"', 'input = "声"'.encode("shift-jis"), "line 8: cannot tell the file's encoding"),
        (b"version = 1", b"version = 2", "version 2, which needs a newer rtdecomp"),
        (b"version = 1", b"", "needs a version"),
        (b"output =", b"ouptut =", "unknown key 'ouptut'; did you mean 'output'"),
        (b"# half", b"#" * 2**20, "larger than the limit of 1 MB"),
    ],
    ids=range(7),
)
def test_an_unclear_preset_gets_a_message_with_its_line(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_bytes(PRESET.encode().replace(old, new))
    with pytest.raises(RtdecompError, match=message):
        load_preset(tmp_path / "p.toml")


def test_a_guessed_code_page_is_mentioned_and_survives_saving(tmp_path):
    original = PRESET.replace("fêlée", "колокол").replace("\n", "\r\n").encode("cp1251")
    (tmp_path / "p.toml").write_bytes(original)
    with pytest.warns(RtdecompWarning, match="line 3 was read as Windows-1252"):
        preset = load_preset(tmp_path / "p.toml")
    write_preset(tmp_path / "p.toml", preset_text(preset, {"soft.level": 0.25}, tmp_path))
    assert (tmp_path / "p.toml").read_bytes() == original.replace(b"0.5", b"0.25")


def test_no_break_spaces_are_spaces_except_inside_text():
    preset = parse_preset(PRESET.replace(" ", "\xa0"))
    assert (preset.nodes, preset.description) == (parse_preset(PRESET).nodes, "Cloche\xa0fêlée")


def comments(text):
    return sorted(line[line.index("#") :] for line in text.split("\n") if "#" in line)


def test_saving_values_changes_nothing_else(tmp_path):
    saved = preset_text(parse_preset(PRESET), {"soft.level": 0.25}, tmp_path)
    assert saved == PRESET.replace("0.5", "0.25")
    added = preset_text(
        parse_preset(PRESET), {"output.volume": 0.5, "soft.files": (str(tmp_path / "a/b"),)}, tmp_path
    )
    assert comments(added) == comments(PRESET)
    assert (parse_preset(added).nodes["output"], parse_preset(added).nodes["soft"]["files"]) == (
        {"volume": 0.5},
        "a/b",
    )


@pytest.mark.parametrize(
    "nodes",
    [
        'nodes.a.type = "gain"\nnodes.a.input = "input"\nnodes.b.type = "gain"',
        'nodes.a = { type = "gain", input = "input" }\nnodes.b = { type = "gain" }',
        'nodes = { a = { type = "gain", input = "input" }, b = { type = "gain" } }',
        '[nodes]\na.type = "gain"\na.input = "input"\nb.type = "gain"',
        '[nodes.a]\ntype = "gain"\ninput = "input"\n[[midi]]\ncc = 1\n[nodes.b]\ntype = "gain"',
    ],
    ids=range(5),
)
def test_values_are_saved_however_the_nodes_are_written(tmp_path, nodes):
    saved = first = parse_preset(f'version = 1\noutput = "a"\n{nodes}')
    changes = {"output.volume": 0.5, "a.level": 2}, {"input.trim": 3, "b.level": 4, "output.bypass": "on"}
    for values in changes:
        saved = parse_preset(preset_text(saved, values, tmp_path))
    assert (saved.nodes, saved.midi) == (first.with_settings(changes[0] | changes[1]).nodes, first.midi)


@pytest.mark.parametrize("target", ["soft.level", "input.trim", "output.bypass"])
def test_a_new_mapping_replaces_the_old_and_keeps_every_comment(target):
    text = with_mappings(PRESET, [{"cc": 20, "target": target}], target)
    assert comments(text) == comments(PRESET)
    controls = {
        t: m["cc"]
        for m in parse_preset(text).midi
        for t in ([m["target"]] if "." in m["target"] else m["target"])
    }
    assert controls == {"soft.level": 1, "output.volume": 7, "input.trim": 7, target: 20}


def test_a_mapping_is_added_to_a_file_with_no_last_line_end():
    text = with_mappings(PRESET.rstrip(), [{"cc": 20, "target": "output.bypass"}], "output.bypass")
    assert [mapping["cc"] for mapping in parse_preset(text).midi] == [1, 7, 20]


def test_removing_a_mapping_leaves_the_next_under_its_own_comment():
    text = with_mappings(PRESET, [], "soft.level")
    assert "# The fader\n[[midi]]\ncc = 7" in text
    assert len(parse_preset(text).midi) == 1


def test_a_set_list_names_shipped_presets_and_files_beside_it(tmp_path):
    (tmp_path / "p.toml").write_text(PRESET, "utf-8")
    (tmp_path / "gig.toml").write_text('version = 1\npresets = ["thru", "p.toml"]')
    assert read_set_list(tmp_path / "gig.toml") == ["thru", str(tmp_path / "p.toml")]
    with pytest.raises(RtdecompError, match="is a set list"):
        load_preset(tmp_path / "gig.toml")
    assert read_set_list(tmp_path / "p.toml") == read_set_list("thru") == []


def midi_file(tmp_path, kind, division, *tracks, before=b""):
    chunks = [
        b"MTrk" + len(body).to_bytes(4) + body for body in (bytes.fromhex(t + "00ff2f00") for t in tracks)
    ]
    header = b"MThd" + bytes.fromhex(f"00000006 {kind:04x} {len(tracks):04x} {division}")
    (tmp_path / "a.mid").write_bytes(header + before + b"".join(chunks))
    return [(round(seconds, 6), message.hex()) for seconds, message in read_midi(tmp_path / "a.mid")]


def test_running_status_and_a_tempo_in_another_track(tmp_path):
    messages = midi_file(tmp_path, 1, "0064", "64ff51030f4240", "00903c40 643e40 643c00")
    assert messages == [(0, "903c40"), (0.5, "903e40"), (1.5, "903c00")]


def test_smpte_time_ignores_the_tempo(tmp_path):
    assert midi_file(tmp_path, 0, "e250", "00ff51030f4240 78903c40") == [(0.05, "903c40")]


def test_the_tracks_of_type_2_follow_each_other_and_an_unknown_chunk_is_skipped(tmp_path):
    messages = midi_file(tmp_path, 2, "0064", "64903c40", "64903e40", before=b"Junk\0\0\0\2ab")
    assert messages == [(0.5, "903c40"), (1, "903e40")]


@given(st.lists(st.tuples(st.floats(0, 9), st.floats(0, 2), st.integers(60, 62)), max_size=12))
def test_written_notes_never_overlap_or_stick(tmp_path, notes):
    write_midi(tmp_path / "a.mid", note_messages((on, on + length, key, 90) for on, length, key in notes))
    for key in (60, 61, 62):
        kinds = [m.type for m in mido.MidiFile(tmp_path / "a.mid") if getattr(m, "note", None) == key]
        assert kinds == ["note_on", "note_off"] * sum(note[2] == key for note in notes)


def test_text_in_a_table_is_not_a_formula(tmp_path):
    write_csv(tmp_path / "a.csv", ["file", "x"], [["=1+1", -1.5], ['a,"é"\n', 2]])
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file))[1:] == [["'=1+1", "-1.5"], ['a,"é"\n', "2"]]


def test_a_failure_leaves_the_earlier_result_and_nothing_else(tmp_path):
    (tmp_path / "old.txt").write_text("old")
    for name in ("old.txt", "new/deep/a.txt"):
        with pytest.raises(KeyboardInterrupt), staged(tmp_path / name) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old.txt", "old")]


def test_a_folder_of_results_replaces_only_its_own_files(tmp_path):
    for name in ("mode_1.wav", "mode_2.wav", "mine.txt"):
        (tmp_path / name).write_text("old")
    with staged_folder(tmp_path, replaces=["mode_*.wav"]) as draft:
        (draft / "mode_1.wav").write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "mode_1.wav": "new",
        "mine.txt": "old",
    }


def test_an_input_is_known_under_any_name(tmp_path):
    (tmp_path / "in.wav").touch()
    link(tmp_path / "link.wav", tmp_path / "in.wav")
    with pytest.raises(RtdecompError, match="also an input"):
        refuse_overwriting([tmp_path / "link.wav"], [tmp_path / "in.wav"])


def test_inputs_with_one_stem_get_outputs_of_their_own(tmp_path):
    inputs = [tmp_path / name for name in ("a/x.wav", "b/X.flac", "x-2.wav")]
    assert [path.name for path in output_paths(inputs, tmp_path, ".csv")] == ["x.csv", "X-3.csv", "x-2.csv"]
