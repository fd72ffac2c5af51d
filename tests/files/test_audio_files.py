import wave
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given, strategies as st
from probes import RATE, peak_hz, tone

from rtdecomp import RtdecompError, RtdecompWarning
from rtdecomp.base.arrays import as_mono, as_stereo
from rtdecomp.files.audio_in import AudioReader, read_audio, read_mono
from rtdecomp.files.audio_out import AudioWriter, write_audio
from rtdecomp.files.folders import audio_files_in


@pytest.mark.parametrize(
    ("name", "depth", "subtype", "error"),
    [
        ("a.wav", None, "FLOAT", 0),
        ("a.WAV", 16, "PCM_16", 2**-14),
        ("a.wav", "24", "PCM_24", 2**-22),
        ("a.flac", None, "PCM_24", 2**-22),
        ("a.flac", 16, "PCM_16", 2**-14),
        ("a.aiff", None, "PCM_24", 2**-22),
        ("a.caf", "double", "DOUBLE", 0),
        ("a.ogg", None, "VORBIS", 0.05),
        ("a.mp3", None, "MPEG_LAYER_III", 0.05),
    ],
)
def test_each_format_is_written_and_then_read_by_its_content(tmp_path, name, depth, subtype, error):
    stereo = np.c_[tone(440), tone(660)]
    write_audio(tmp_path / name, stereo, RATE, depth=depth)
    assert soundfile.info(tmp_path / name).subtype == subtype
    audio, rate = read_audio((tmp_path / name).rename(tmp_path / "prise é 音 [1].m4a"))
    assert (audio.shape, rate) == (stereo.shape, RATE)
    assert np.abs(audio - stereo)[500:-500].max() <= error


def test_mp3_is_converted_to_a_rate_that_it_has(tmp_path):
    write_audio(tmp_path / "a.mp3", tone(rate=192000, seconds=1), 192000)
    audio, rate = read_mono(tmp_path / "a.mp3")
    assert (rate, len(audio), round(peak_hz(audio, rate))) == (48000, 48000, 440)


def test_five_minutes_of_ogg_are_whole(tmp_path):
    write_audio(tmp_path / "long.ogg", tone(rate=8000, seconds=300), 8000)
    assert len(read_mono(tmp_path / "long.ogg")[0]) == 300 * 8000


@pytest.mark.parametrize(
    ("name", "codec", "picture"),
    [("memo.m4a", "aac", None), ("clip.mp4", "aac", "mpeg4"), ("a.webm", "libopus", None)],
)
def test_phone_recordings_and_videos_are_read(tmp_path, name, codec, picture):
    with av.open(tmp_path / name, "w") as container:
        video = container.add_stream(picture, 1, width=32, height=32) if picture else None
        stream = container.add_stream(codec, RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(tone(seconds=1)[None], "flt", "mono")
        frame.sample_rate, frame.pts = RATE, 0
        if video:
            container.mux([*video.encode(av.VideoFrame(32, 32, "yuv420p")), *video.encode()])
        container.mux([*stream.encode(frame), *stream.encode()])
    audio, rate = read_mono(tmp_path / name)
    assert len(audio) / rate == pytest.approx(1, abs=0.05)
    assert peak_hz(audio, rate) == pytest.approx(440, abs=1)


@pytest.mark.parametrize("damage", ["cut", "no sizes", "no data size", "largest sizes"])
def test_an_unfinished_recording_is_read_with_a_warning(tmp_path, damage):
    samples = (tone(seconds=1) * 32767).astype("<i2")
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        file.writeframes(samples.tobytes())
    data = bytearray((tmp_path / "a.wav").read_bytes())
    if damage == "cut":
        data, samples = data[: 44 + RATE], samples[: RATE // 2]
    else:
        sizes = {"no sizes": (0, 0), "no data size": (36, 0), "largest sizes": (2**32 - 1,) * 2}[damage]
        data[4:8], data[40:44] = (size.to_bytes(4, "little") for size in sizes)
    (tmp_path / "a.wav").write_bytes(data)
    with pytest.warns(RtdecompWarning, match="a.wav.* what is there"):
        audio, _ = read_mono(tmp_path / "a.wav")
    np.testing.assert_array_equal(audio, samples / 32768)


def encode(path, codec, **options):
    with av.open(path, "w", options=options) as container:
        stream = container.add_stream(codec, RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(tone(seconds=8)[None], "flt", "mono")
        frame.sample_rate, frame.pts = RATE, 0
        container.mux([*stream.encode(frame), *stream.encode()])
    return path.read_bytes()


def test_a_tag_that_is_not_utf_8_is_ignored(tmp_path):
    whole = encode(tmp_path / "a.m4a", "aac")
    assert b"Lavf" in whole  # the encoder's name
    (tmp_path / "a.m4a").write_bytes(whole.replace(b"Lavf", "Café".encode("latin-1")))
    assert peak_hz(*read_mono(tmp_path / "a.m4a")) == pytest.approx(440, abs=1)


@pytest.mark.filterwarnings("error::rtdecomp.RtdecompWarning")
@pytest.mark.parametrize("name", ["a.mp3", "a.ogg", "a.opus", "a.m4a", "a.webm"])
def test_a_download_that_stopped_early_warns_once_and_a_whole_one_never(tmp_path, name):
    path = tmp_path / name
    if name in ("a.mp3", "a.ogg"):
        write_audio(path, tone(seconds=8) + 0.01 * np.random.default_rng(0).normal(size=8 * RATE), RATE)
    else:
        encode(
            path,
            *(["aac"] if name == "a.m4a" else ["libopus"]),
            **({"movflags": "faststart"} if name == "a.m4a" else {}),
        )
    assert len(read_mono(path)[0]) / RATE == pytest.approx(8, abs=0.1)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10])
    with pytest.warns(RtdecompWarning, match=f"{name} was cut short") as said:
        assert 2 < len(read_mono(path)[0]) / RATE < 6
    assert len(said) == 1


def test_an_m4a_that_lost_its_index_says_so(tmp_path):
    (tmp_path / "a.m4a").write_bytes(encode(tmp_path / "a.m4a", "aac")[:9000])
    with pytest.raises(RtdecompError, match="cut short, and what is left cannot be read"):
        read_mono(tmp_path / "a.m4a")


def test_a_flac_that_is_cut_short_gives_what_is_there(tmp_path):
    write_audio(tmp_path / "a.flac", tone(seconds=4), RATE)
    data = (tmp_path / "a.flac").read_bytes()
    (tmp_path / "a.flac").write_bytes(data[: len(data) // 2])
    with pytest.warns(RtdecompWarning, match="cut short"):
        assert len(read_mono(tmp_path / "a.flac")[0]) > 1.5 * RATE


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"words\n" * 99, "holds no audio"),
        (b"ffconcat version 1.0\nfile real.wav\n", "holds no audio"),
    ],
)
def test_what_is_not_audio_is_refused_by_name(tmp_path, monkeypatch, content, message):
    monkeypatch.chdir(tmp_path)
    write_audio("real.wav", tone(), RATE)
    (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(RtdecompError, match=f"a.wav {message}"):
        read_audio("a.wav")


def test_limits_are_refused_before_the_file_is_read(tmp_path):
    soundfile.write(tmp_path / "fast.wav", np.zeros(9), 768000)
    with pytest.raises(RtdecompError, match="768000 Hz; the limits are 4000 to 384000"):
        AudioReader(tmp_path / "fast.wav")
    write_audio(tmp_path / "a.wav", tone(seconds=3), RATE)
    with pytest.raises(RtdecompError, match="longer than the limit of 1 s"):
        read_mono(tmp_path / "a.wav", longest=1)


def test_channels_that_cancel_are_mentioned_and_a_dead_one_still_sounds(tmp_path):
    write_audio(tmp_path / "cancel.wav", np.c_[tone(), -tone()], RATE)
    with pytest.warns(RtdecompWarning, match="cancel.wav cancel"):
        read_mono(tmp_path / "cancel.wav")
    write_audio(tmp_path / "dead.wav", np.c_[0 * tone(), tone()], RATE)
    np.testing.assert_array_equal(read_mono(tmp_path / "dead.wav")[0], tone() / 2)


def test_integers_are_full_scale_and_floats_at_their_scale_are_mentioned():
    assert [as_mono(np.array([-(2**15)], kind))[0] for kind in ("<i2", ">i2")] == [-1, -1]
    with pytest.warns(RtdecompWarning, match="2 in all.* full scale is 1"):
        assert as_mono([0.5, 20000.0, np.nan]).tolist() == [0.5, 0, 0]


@pytest.mark.parametrize(("name", "centre", "left_surround"), [("a.wav", 2, 4), ("a.ogg", 1, 3)])
def test_surround_folds_down_as_the_standard_says(tmp_path, name, centre, left_surround):
    for channel, gains in ((0, [1, 0]), (centre, [0.707, 0.707]), (left_surround, [0.707, 0])):
        soundfile.write(tmp_path / name, np.outer(tone(), np.eye(6)[channel]), RATE)
        heard = as_stereo(read_audio(tmp_path / name)[0])
        assert heard.std(axis=0) / tone().std() == pytest.approx(gains, abs=0.03)


@given(st.sampled_from([1, 2, 7]) | st.integers(9, 16))
def test_folding_down_a_multitrack_keeps_the_mean_of_every_channel(channels):
    audio = np.random.default_rng(channels).normal(size=(50, channels))
    np.testing.assert_allclose(as_stereo(audio).mean(1), audio.mean(1), atol=1e-6)


def test_a_folder_gives_its_audio_and_not_its_clutter(tmp_path):
    folder = tmp_path / "音 é"
    (folder / "soft").mkdir(parents=True)
    for name in (".DS_Store", "._x.wav", "README.txt", "X.WAV", "soft/y.Flac"):
        (folder / name).touch()
    assert [path.name for path in audio_files_in(folder)] == ["X.WAV", "y.Flac"]


def test_clipping_is_mentioned_and_never_wraps(tmp_path):
    with pytest.warns(RtdecompWarning, match="clipped"):
        write_audio(tmp_path / "a.wav", np.array([2.0, -2.0]), RATE, depth=16)
    assert read_mono(tmp_path / "a.wav")[0] == pytest.approx([1, -1], abs=1e-4)


@pytest.mark.parametrize("name", ["a.flac", "a.ogg", "a.mp3"])
def test_nan_is_silence_in_a_format_that_cannot_hold_it(tmp_path, name):
    audio = np.sin(np.arange(RATE) / 10) / 2
    audio[: RATE // 2] = np.nan
    write_audio(tmp_path / name, audio, RATE)
    np.testing.assert_allclose(read_mono(tmp_path / name)[0][:RATE], np.nan_to_num(audio), atol=0.15)


def test_a_rate_may_be_a_float_and_a_limit_on_channels_is_named(tmp_path):
    write_audio(tmp_path / "a.wav", np.zeros(9), 44.1e3)
    assert read_audio(tmp_path / "a.wav")[1] == 44100
    with pytest.raises(RtdecompError, match="MP3 holds 2 channels, not 6"):
        write_audio(tmp_path / "a.mp3", np.zeros((9, 6)), RATE)


def test_a_wav_file_goes_past_four_gigabytes(tmp_path):
    frames = 2**29 + 1000
    with AudioWriter(tmp_path / "big.wav", RATE, 2) as writer:
        writer.write(np.zeros((1, 2), np.float32))
        # A hole stands in for the hours between, so that the test writes almost nothing.
        soundfile._snd.sf_seek(writer._sound._file, frames, 0x20)
        writer.write(np.full((10, 2), 0.5, np.float32))
    with soundfile.SoundFile(tmp_path / "big.wav") as file:
        file.seek(frames)
        assert (file.format, file.frames, file.read().mean()) == ("RF64", frames + 10, 0.5)
    (tmp_path / "big.wav").unlink()


@pytest.mark.parametrize(
    "command", ["pitch", "notes", "rank-elements", "timbre fit", "timbre match --library takes"]
)
def test_a_table_or_model_never_replaces_a_recording(cli, tmp_path, command):
    (tmp_path / "takes").mkdir()
    for name in "ab":
        write_audio(tmp_path / f"takes/{name}.wav", np.sin(np.arange(RATE) / 10), RATE)
    done = cli(*command.split(), "-o", "takes/a.wav", "takes/b.wav", status=2)
    assert f"cannot write {Path('takes/a.wav')}" in done.stderr
    assert len(read_audio(tmp_path / "takes/a.wav")[0]) == RATE
