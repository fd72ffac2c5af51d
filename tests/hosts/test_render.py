import csv
import json

import mido
import numpy as np
import pytest
import soundfile
from probes import RATE, TYPES, peak_hz, preset, tone

import rtdecomp
from rtdecomp.files.midi import write_midi
from rtdecomp.hosts.offline import OfflinePlayer
from rtdecomp.hosts.render import render, render_file, stream
from rtdecomp.player.instance import plan_preset


@pytest.fixture
def voice(tmp_path):
    soundfile.write(tmp_path / "voice.wav", sum(tone(220 * k, 1, 0.2 / k) for k in (1, 2, 3)), RATE, "FLOAT")
    return tmp_path / "voice.wav"


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("frames", [0, 10, 5000])
def test_the_latency_is_removed_and_midi_acts_at_its_time_in_the_output(frames):
    late = preset("d", d='type="delay", input="input", samples=300')
    audio = np.full(frames, 0.5, np.float32)
    pieces = stream(OfflinePlayer(plan_preset(late, None, TYPES), RATE), [audio])
    np.testing.assert_array_equal(np.concatenate(list(pieces)), np.c_[audio, audio])
    keyed = preset(["d", "p"], d='type="delay", input="input", samples=300', p='type="probe", keys="midi"')
    pieces = stream(
        OfflinePlayer(plan_preset(keyed, None, TYPES), RATE), [0 * audio], [(0.01, bytes([0x90, 60, 127]))]
    )
    assert np.flatnonzero(np.concatenate(list(pieces))[:, 0]).tolist() == [480]


def test_keys_play_on_past_the_input_and_the_tail_ends_in_silence():
    midi = [(1.0, bytes([0x90, 69, 100])), (2.0, bytes([0x80, 69, 0]))]
    output = render(preset("s", s='type="synth", keys="midi", release=0.5'), np.zeros(10), RATE, midi=midi)[
        :, 0
    ]
    assert peak_hz(output[RATE : 2 * RATE]) == pytest.approx(440, abs=0.5)
    assert 2.5 < len(output) / RATE < 3
    assert abs(output[-1]) < 1e-4
    assert len(render("thru", np.zeros(10), RATE, midi=midi)) == 10


def test_a_sound_that_never_ends_fades_out():
    output = render(preset("s", s='type="synth", gate=true'), np.zeros(10), RATE)
    assert np.abs(output[-RATE:]).max() > 0.1 > 100 * np.abs(output[-10:]).max()


def test_taps_are_in_step_with_the_input(tmp_path, voice):
    taps = {
        "input": "dry.flac",
        "pitch.frequency": "hz.csv",
        "pitch.notes": "notes.csv",
        "pitch.partials": "p.csv",
    }
    taps = {port: tmp_path / name for port, name in taps.items()}
    render_file("sing-to-midi", voice, tmp_path / "out.wav", taps=taps, midi_out=tmp_path / "out.mid")
    dry = soundfile.read(taps["input"])[0]
    assert len(dry) == soundfile.info(tmp_path / "out.wav").frames
    np.testing.assert_allclose(dry[:RATE, 0], soundfile.read(voice)[0], atol=1e-6)
    row = table(taps["pitch.frequency"])[375]
    assert (float(row["time"]), float(row["frequency"])) == pytest.approx((0.5, 220), abs=0.5)
    (note,) = (row for row in table(taps["pitch.notes"]) if row["event"] == "on")
    assert (note["key"], float(note["time"])) == ("57", pytest.approx(0, abs=0.03))
    assert list(table(taps["pitch.partials"])[0]) == ["time", "index", "frequency", "amplitude"]
    assert [m.type for m in mido.MidiFile(tmp_path / "out.mid") if "note" in m.type] == [
        "note_on",
        "note_off",
    ]


def test_the_command_sets_plays_midi_and_gives_stats(cli, tmp_path, voice):
    write_midi(tmp_path / "mute.mid", [(0.5, bytes([0xB0, 7, 0]))])
    flags = "--set", "input.trim=-6dB", "--midi-file", "mute.mid", "--block", 100, "--stats", "s.json"
    cli("render", "thru", "voice.wav", "-o", "out.wav", *flags)
    output, dry = soundfile.read(tmp_path / "out.wav")[0], soundfile.read(voice)[0]
    np.testing.assert_allclose(output[: RATE // 2], 10**-0.3 * np.c_[dry, dry][: RATE // 2], atol=1e-7)
    assert not output[RATE // 2 + 960 :].any()
    stats = json.loads((tmp_path / "s.json").read_text())
    assert (stats["blocks"], stats["latency_ms"]) == (480, 0)
    assert 0 < stats["block_us_p50"] <= stats["block_us_p999"] <= stats["block_us_max"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_input_does_not_stop_the_others(cli, tmp_path, voice, jobs):
    soundfile.write(tmp_path / "voice.flac", tone(), 8000)
    done = cli("render", "thru", "voice.wav", "gone.wav", "voice.flac", "-o", "out", "--jobs", jobs, status=2)
    assert "gone.wav" in done.stderr
    rates = {path.name: soundfile.info(path).samplerate for path in (tmp_path / "out").iterdir()}
    assert rates == {"voice.wav": RATE, "voice-2.wav": 8000}


@pytest.mark.parametrize(
    "options",
    ["--set collage.elements=empty", "--set collage.elements=empty --jobs 2", "--tap input=x.csv"],
)
def test_a_mistake_in_the_preset_is_said_once_and_blames_no_input(cli, tmp_path, voice, options):
    (tmp_path / "empty").mkdir()
    done = cli("render", "collage", "voice.wav", "voice.wav", "-o", "out", *options.split(), status=2)
    assert done.stderr.count("error:") == 1
    assert "voice.wav" not in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("thur voice.wav -o out.wav", "did you mean 'thru'"),
        ("thru voice.wav -o out.wav --set output.volume=2", "output.volume must be from 0 to 1"),
        ("thru voice.wav -o out.wav --set volume", "NODE.PARAM=VALUE"),
        ("thru voice.wav -o out.wav --tap input.otu=x.wav", "did you mean 'input.out'"),
        ("thru voice.wav -o out.wav --tap input=voice.wav", "also an input"),
        ("thru voice.wav -o out.wav --tap input=a.wav --tap input=b.wav", "--tap names input twice"),
        ("voice.wav thru -o out.wav", "voice.wav is audio, not a preset"),
        ("thru voice.wav -o out.wav --midi-out x.mid", "sends no MIDI"),
        ("thru voice.wav -o out.wav --midi-file voice.wav", "not a MIDI file"),
        ("thru voice.wav -o out.wav --block 0", "from 1 to 16384"),
        ("thru voice.wav -o out.flac --depth float", "choose from 24, 16"),
        ("thru voice.wav -o out.xyz", "out.xyz"),
        ("thru voice.wav -o ./voice.wav", "also an input"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing_behind(cli, tmp_path, voice, arguments, cause):
    before = voice.read_bytes()
    assert cause in cli("render", *arguments.split(), status=2).stderr
    assert (list(tmp_path.iterdir()), voice.read_bytes()) == ([voice], before)


def test_help_and_listings(cli):
    assert cli("--version").stdout == f"rtdecomp {rtdecomp.__version__}\n"
    assert "Master volume" in cli("nodes", "output").stdout
    assert "full-rig" in cli("presets").stdout
    assert 'output = "input"' in cli("presets", "thru").stdout


def test_help_imports_nothing_heavy(cli, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    imported = {line.rpartition("|")[2].strip() for line in cli("--help").stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "scipy", "sounddevice"}


def test_the_shell_can_complete_a_preset(cli, monkeypatch):
    for name, value in (
        ("_RTDECOMP_COMPLETE", "complete_bash"),
        ("COMP_WORDS", "rtdecomp live ful"),
        ("COMP_CWORD", "2"),
    ):
        monkeypatch.setenv(name, value)
    assert cli().stdout.split() == ["full-rig"]


def test_without_portaudio_only_live_is_missing(cli, tmp_path, voice):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    assert "libportaudio2" in cli("live", "thru", status=2).stderr
    assert "libportaudio2" in cli("devices").stderr
    cli("render", "thru", "voice.wav", "-o", "out.wav")
    assert (tmp_path / "out.wav").exists()


def test_a_slash_makes_a_folder_for_one_input_and_faulty_samples_are_mentioned(cli, tmp_path):
    soundfile.write(tmp_path / "loud.wav", [0.5, 30000.0], 48000, "FLOAT")
    assert "samples of loud.wav" in cli("render", "thru", "loud.wav", "-o", "new/").stderr
    assert soundfile.read(tmp_path / "new/loud.wav")[0][:, 0].tolist() == [0.5, 0]


@pytest.mark.parametrize(("name", "message"), [("glass.jsno", ".json"), ("file/glass.json", "cannot write")])
def test_a_bad_name_for_a_capture_is_refused_before_the_performance(cli, tmp_path, name, message):
    (tmp_path / "file").touch()
    assert message in cli("live", "capture-and-play", "--save", f"resonator={name}", status=2).stderr
