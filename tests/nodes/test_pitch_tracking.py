import numpy as np
import pytest
import soundfile
from hypothesis import given, strategies as st
from signals.pitch import RATE, SAW, cents, faded, ports, rest, tone

from rtdecomp.builtin.demo_phrase import demo_phrase
from rtdecomp.errors import RtdecompError
from rtdecomp.hosts.pitch import join_tracks, track_pitch, track_pitch_blocks


def settled(audio, rate=RATE, **options):
    track = track_pitch(audio, rate, **options)
    inside = (track.time > 0.15) & (track.time < len(audio) / rate - 0.05)
    return track.time[inside], track.frequency[inside], track.confidence[inside]


def assert_tracked(audio, hz, within=5, rate=RATE):
    _, frequency, _ = settled(audio, rate)
    assert (frequency > 0).all()
    assert abs(cents(frequency, hz)).max() < within


@pytest.mark.parametrize("gains", [[1], SAW], ids=["sine", "saw"])
@pytest.mark.parametrize("hz", [40, 41, 50, 55, 60, 82, 110, 2000])
def test_the_ends_of_the_range_are_in_the_right_octave(hz, gains):
    assert_tracked(tone(hz, gains=gains), hz, within=20)


@given(st.floats(np.log2(65), np.log2(2000)), st.floats(0, 2), st.floats(-36, -12))
def test_any_harmonic_tone_is_tracked(octaves, tilt, level):
    assert_tracked(tone(2**octaves, 0.3, SAW**tilt, level=10 ** (level / 20)), 2**octaves)


@pytest.mark.parametrize("tilt", [0, 1, 2])
@pytest.mark.parametrize("hz", [65, 68, 72, 77])
def test_a_faint_low_tone_is_in_tune_and_is_not_taken_for_hum(hz, tilt):
    assert_tracked(tone(hz, 1, SAW**tilt, level=10 ** (-36 / 20)), hz)


@pytest.mark.parametrize("hz", [2217, 2349, 2794, 3520, 4186])
def test_a_whistle_is_followed_up_to_c8(hz):
    assert_tracked(tone(hz, gains=[1]), hz)


@pytest.mark.parametrize(
    ("hz", "gains", "limits"),
    [
        (4500, [1], {}),
        (5200, [1], {}),
        (7000, [1], {}),
        (9000, [1], {}),
        (2349, [1], {"highest": 2100}),
        (880, [1], {"highest": 500}),
        (660, SAW, {"highest": 400}),
        (110, SAW, {"lowest": 200}),
        (82, SAW, {"lowest": 120}),
        (34, SAW, {}),
    ],
)
def test_a_pitch_outside_the_range_is_unvoiced_and_not_folded_into_it(hz, gains, limits):
    assert (settled(tone(hz, gains=gains), **limits)[1] < 0).all()


@pytest.mark.parametrize("ratios", [(1, 2.32, 4.25, 6.63), (1, 2.76, 5.4), (1, 2.5, 4.5)])
@pytest.mark.parametrize("hz", [330, 659.3, 880, 1400])
def test_a_struck_glass_is_heard_at_its_lowest_mode(hz, ratios):
    time = np.arange(RATE // 2) / RATE
    modes = [0.6**k * np.exp(-(4 + 2 * k) * time) * tone(hz * r, 0.5, [1]) for k, r in enumerate(ratios)]
    assert_tracked(sum(modes), hz, within=10)


def test_two_ringing_glasses_are_not_heard_at_their_common_subharmonic():
    track = track_pitch(demo_phrase(RATE)[round(4.2 * RATE) :], RATE)
    voiced = track.frequency[track.frequency > 0]
    assert len(voiced) > 40
    assert np.mean(np.minimum(abs(cents(voiced, 659.3)), abs(cents(voiced, 880))) < 30) > 0.95


@pytest.mark.parametrize("fundamental", [0, 0.1])
@pytest.mark.parametrize("hz", [55, 82, 110, 220, 440, 700])
def test_a_weak_or_missing_fundamental_is_found(hz, fundamental):
    assert_tracked(tone(hz, gains=[fundamental, 1, 1, 1, 1, 1], level=0.1), hz, within=10)


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 96000, 192000])
def test_every_rate_is_in_tune(rate):
    assert_tracked(tone(233.3, rate=rate), 233.3, within=1, rate=rate)


@pytest.mark.parametrize("hz", [174, 376, 674, 1177, 1870])
def test_a_long_pure_tone_never_wavers(hz):
    assert_tracked(tone(hz, 4, [1]), hz, within=8)


@pytest.mark.parametrize("hz", [123, 151, 174, 193, 292])
def test_a_missing_fundamental_is_kept_through_a_long_note(hz):
    assert_tracked(tone(hz, 3, [0, 1, 1, 1, 1, 1], level=0.1), hz, within=20)


def test_a_long_bass_note_is_not_mistaken_for_hum():
    assert_tracked(tone(49, 12), 49, within=20)


def test_a_sine_is_certain():
    assert settled(tone(440, gains=[1]))[2].min() > 0.95


@pytest.mark.parametrize(
    "audio",
    [np.zeros(RATE), np.ones(RATE), (-1.0) ** np.arange(RATE), np.random.default_rng(0).uniform(-1, 1, RATE)],
    ids=["zeros", "dc", "nyquist", "noise"],
)
def test_what_has_no_pitch_has_no_confidence(audio):
    _, frequency, confidence = settled(audio)
    assert np.isfinite(frequency).all()
    assert (frequency < 0).all()
    assert confidence.mean() < 0.05


def test_a_quiet_voice_is_heard_over_hum_and_the_hum_is_not():
    voice = np.r_[rest(1), faded(tone(196, 1, level=0.02)), rest(1)]
    room = tone(50, 3, [1, 0.5, 0.3], level=0.002) + np.random.default_rng(0).normal(0, 0.002, len(voice))
    time, frequency, _ = settled(voice + room)
    assert abs(cents(frequency[abs(time - 1.5) < 0.45], 196)).max() < 20
    assert np.array_equal(
        (frequency > 0)[abs(abs(time - 1.5) - 0.5) > 0.05],
        (abs(time - 1.5) < 0.5)[abs(abs(time - 1.5) - 0.5) > 0.05],
    )


@pytest.mark.parametrize(("lowest", "longest"), [(40, 0.030), ("C3", 0.014)])
def test_the_measured_delay_is_the_declared_latency(lowest, longest):
    def vibrato(time):
        return 330 * 2 ** (np.sin(2 * np.pi * 5 * time) / 12)

    rows, latency = ports(tone(vibrato, 1.5), "track", lowest=lowest)
    rows = rows[20:170]
    delays = np.arange(0, 0.05, 0.0005)
    errors = [cents(rows["frequency"], vibrato(rows["time"] / RATE - delay)).std() for delay in delays]
    assert latency <= longest
    assert delays[np.argmin(errors)] == pytest.approx(latency, abs=0.002)


def test_no_row_uses_audio_more_than_30_ms_later():
    audio = tone(lambda time: 200 + 100 * time, 1)
    whole, cut = track_pitch(audio, RATE), track_pitch(np.r_[audio[: RATE // 2], rest(0.5)], RATE)
    assert 0.47 <= whole.time[np.argmax(whole.frequency != cut.frequency)] < 0.49


@given(st.lists(st.integers(0, 9600), max_size=8))
def test_blocks_give_the_same_track(cuts):
    audio = tone(300, 0.2).astype(np.float32)
    pieces = join_tracks(track_pitch_blocks(np.split(audio, sorted(cuts)), RATE))
    np.testing.assert_array_equal(pieces, track_pitch(audio, RATE))


def test_the_controls_follow_a_note_and_the_frequency_holds_after_it():
    audio = np.r_[rest(0.2), faded(tone(311, 0.4, [1], level=0.3)), rest(0.3)]
    frequency, gate, level, latency = ports(audio, "frequency", "gate", "level")
    voiced = np.flatnonzero(gate) / RATE - latency
    assert voiced[[0, -1]] == pytest.approx([0.2, 0.6], abs=0.02)
    assert level[RATE // 2, 0] == pytest.approx(0.3, rel=0.02)
    assert level[-1, 0] < 1e-4
    assert abs(cents(frequency[-1, 0], 311)) < 5


def test_partials_have_the_frequency_and_amplitude_of_the_sinusoids():
    frequencies, amplitudes = [210, 510, 777, 1490, 2950, 4100], [0.3, 0.1, 0.2, 0.05, 0.02, 0.03]
    audio = sum(tone(hz, 0.3, [1], level=a) for hz, a in zip(frequencies, amplitudes, strict=True))
    rows, _ = ports(audio, "partials")
    hop = rows[rows["time"] == rows["time"][rows["time"] < 0.25 * RATE].max()]
    assert hop["index"].tolist() == list(range(len(hop)))
    strong = hop[hop["amplitude"] > 0.005]
    np.testing.assert_allclose(strong["frequency"], frequencies, atol=0.5)
    np.testing.assert_allclose(strong["amplitude"], amplitudes, rtol=0.06)


def test_the_early_partials_are_the_same_rows_and_hold_nothing_back():
    early, late, latency = ports(tone(220, 0.1), "early_partials", "partials")
    assert len(late) > 100
    assert early.tolist() == late.tolist()
    assert latency == 0


def test_ten_samples_give_a_result():
    assert (track_pitch(np.ones(10), RATE).frequency <= 0).all()


def test_a_range_upside_down_is_refused():
    with pytest.raises(RtdecompError, match="above lowest"):
        track_pitch(tone(200), RATE, lowest=400, highest=200)


def test_the_command_writes_the_track_and_a_picture(cli, tmp_path):
    soundfile.write(tmp_path / "a.wav", tone(220), RATE, "FLOAT")
    (tmp_path / "b.wav").write_text("not audio")
    done = cli("pitch", "a.wav", "b.wav", "-o", "out", "--lowest", "A2", "--plot", "look.png", status=2)
    assert "b.wav" in done.stderr
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.csv"]
    table = np.genfromtxt(tmp_path / "out/a.csv", delimiter=",", names=True)
    assert table.dtype.names == ("time", "frequency", "confidence")
    np.testing.assert_allclose(
        table["frequency"], track_pitch(tone(220), RATE, lowest=110).frequency, atol=0.01
    )
    assert (tmp_path / "a.look.png").stat().st_size > 10_000


@pytest.mark.parametrize("hz", [110, 330, 900])
def test_a_sine_with_vibrato_is_followed_smoothly(hz):
    def truth(time):
        return hz * 2 ** (30 / 1200 * np.sin(2 * np.pi * 6 * time))

    time, frequency, _ = settled(tone(truth, 1, [1]))
    assert abs(cents(frequency, truth(time))).max() < 12
