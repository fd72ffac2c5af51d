import csv
import json

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings, strategies as st

from rtdecomp import decompose_modes
from rtdecomp.analysis.modes import admm
from rtdecomp.errors import RtdecompError, RtdecompWarning
from rtdecomp.files.mode_set import ModeSet

RATE = 16000


def ring(frequency, t60, amplitude, phase=0.0, seconds=1.0, lead=0.1, rate=RATE):
    time = np.arange(round(seconds * rate)) / rate
    wave = amplitude * 1000 ** (-time / t60) * np.cos(2 * np.pi * frequency * time + phase)
    return np.pad(wave, (round(lead * rate), 0))


def sdr(truth, estimate):
    return 10 * np.log10(np.sum(truth**2) / np.sum((truth - estimate) ** 2))


def test_close_modes_come_apart_exactly():
    rows = [(300, 1.5, 0.3, 0.2), (1000, 0.9, 0.2, -1), (1020, 0.7, 0.15, 2), (1040, 0.5, 0.1, 1)]
    truth = np.array([ring(*row) for row in rows])
    modes = decompose_modes(truth.sum(0), RATE)
    assert np.allclose(np.c_[modes.frequency, modes.t60, modes.amplitude, modes.phase], rows, rtol=1e-5)
    assert min(map(sdr, truth, modes.stems)) > 115
    assert modes.strikes == pytest.approx([0.1])


@settings(max_examples=12)
@given(
    st.lists(
        st.tuples(st.integers(2, 110), st.floats(0.3, 5), st.floats(0.02, 0.2), st.floats(-1, 1)),
        min_size=1,
        max_size=5,
        unique_by=lambda row: row[0],
    ),
    st.sampled_from([8000, 22050]),
)
def test_the_attack_of_a_noisy_sound_is_its_noise_and_nothing_rings_early(rows, rate):
    sound = sum(ring(33 * step, *rest, rate=rate) for step, *rest in rows)
    noise = np.random.default_rng(0).normal(0, 1e-4, len(sound))
    modes = decompose_modes(sound + noise, rate)
    assert sdr(noise[rate // 8 :], modes.attack[rate // 8 :]) > 10
    assert not modes.stems[:, : round(0.0995 * rate)].any()
    assert modes.frequency == pytest.approx(sorted(33 * row[0] for row in rows), abs=0.05)


def test_admm_reaches_the_constrained_optimum():
    # With the constraints put in by hand, the problem is plain least squares on one mode's free samples.
    rate, pole, reach = 1000, np.array([-30 + 2j * np.pi * 200]), np.float32([15])
    sound = np.random.default_rng(1).normal(size=240).astype(np.float32)
    size, free = 480, 360
    weight = next(admm._spreads(pole, reach, size, rate)) ** -0.5
    weighting = np.fft.irfft(weight[:, None] * np.fft.rfft(np.eye(size), axis=0), axis=0)[:, :free]
    best = np.linalg.solve(weighting.T @ weighting + np.eye(free), np.pad(sound, (0, free - 240)))[:240]
    assert sdr(best, admm._causal_shares(sound, pole, reach, rate, 0)[0]) < 30
    assert sdr(best, admm._causal_shares(sound, pole, reach, rate, admm.ITERATIONS)[0]) > 45


def test_admm_is_the_papers_three_updates():
    random, size, before, rho = np.random.default_rng(2), 64, 16, 0.7
    sound, weights = np.pad(random.normal(size=40), (0, 24)), random.uniform(0.2, 5, (3, size // 2 + 1))

    def x_update(squares, target):
        """The paper's G_i, as its products of squared weights, about `target`."""
        products = np.array([np.delete(squares, i, 0).prod(0) for i in range(3)])
        return target + products / products.sum(0) * (np.fft.rfft(sound) - target.sum(0))

    x, u = x_update(weights**2, 0 * weights), 0
    for _ in range(7):
        z = np.fft.rfft(np.fft.irfft(x + u) * (np.arange(size) < size - before))
        u = u + x - z
        x = x_update(weights**2 + 1 / rho, (z - u) / (1 + rho * weights**2))
    parts, convergence = admm.solve(sound, weights**-2, np.full(7, rho), before)
    assert np.allclose(parts, np.fft.irfft(x))
    assert convergence[7] == pytest.approx(np.sum(np.fft.irfft(x)[:, -before:] ** 2) / np.sum(sound**2))


def test_the_papers_method_parts_close_resonators_which_its_filters_alone_cannot():
    rate, rows = 8000, [(440, 0.3, 0.4), (880, 0.25, 0.2), (920, 0.2, 0.15)]
    truth = np.array([ring(*row, 2 * np.pi * row[0] / rate - np.pi / 2, 0.8, rate=rate) for row in rows])
    filtered, solved = (
        decompose_modes(truth.sum(0), rate, method="admm_paper", paper_iterations=n) for n in (0, 600)
    )
    assert max(map(sdr, truth, filtered.stems)) < 35
    assert min(map(sdr, truth, solved.stems)) > 90
    assert solved.convergence[-1] < 1e-6 * solved.convergence[0]


def test_the_command_runs_the_papers_method_and_plots_its_convergence(cli, tmp_path):
    sound = ring(440, 0.3, 0.3, seconds=0.3) + ring(1200, 0.2, 0.2, seconds=0.3)
    soundfile.write(tmp_path / "bar.wav", sound, RATE, "DOUBLE")
    cli("modes", "bar.wav", "-o", "out", "--method", "admm_paper", "--iterations", 5, "--plot", "bar.png")
    modes = decompose_modes(sound, RATE, method="admm_paper", paper_iterations=5)
    assert len(modes.convergence) == 6
    assert soundfile.read(tmp_path / "out/mode_02.wav")[0] == pytest.approx(modes.stems[1], abs=1e-6)
    assert (tmp_path / "bar.png").read_bytes().startswith(b"\x89PNG")


def test_admm_takes_up_what_poles_cannot_fit():
    time = np.arange(RATE) / RATE
    sagging = np.exp(-3 * time) * np.cos(2 * np.pi * 500 * time + 1.5 * np.sin(2 * np.pi * 4 * time))
    fitted, shared = (decompose_modes(sagging, RATE, count=1, iterations=n).stems[0] for n in (0, 30))
    assert sdr(sagging, shared) > sdr(sagging, fitted) + 6


def test_a_beating_pair_is_one_mode_unless_more_are_asked_for():
    sound = ring(700, 3, 0.3, seconds=2) + ring(703, 2.5, 0.2, 1, seconds=2)
    modes = decompose_modes(sound, RATE)
    assert (modes.frequency, modes.beat) == (pytest.approx([700]), pytest.approx([3], abs=1e-3))
    assert modes.mode_set.frequency == pytest.approx([700, 703])
    assert decompose_modes(sound, RATE, count=2).frequency == pytest.approx([700, 703])
    with pytest.warns(RtdecompWarning, match="only 2 of the 5"):
        decompose_modes(sound, RATE, count=5)


def test_several_strikes_share_their_stems_or_one_is_picked():
    low = ring(400, 1, 0.2, seconds=1.9) + ring(400, 1, 0.4, 1, seconds=0.7, lead=1.3)
    high = ring(1500, 0.8, 0.3, seconds=1.3, lead=0.7)
    modes = decompose_modes(low + high, RATE)
    assert modes.strikes == pytest.approx([0.1, 0.7, 1.3], abs=1e-4)
    assert modes.onset == pytest.approx([1.3, 0.7], abs=1e-4)
    assert min(map(sdr, [low, high], modes.stems)) > 60
    first = decompose_modes(low + high, RATE, strike=1)
    assert first.amplitude == pytest.approx([0.2], rel=1e-3)
    assert not first.stems[:, round(0.71 * RATE) :].any()


@pytest.mark.parametrize(
    ("sound", "options", "cause"),
    [
        (np.zeros(RATE), {}, "silent"),
        (np.ones(10), {}, "length"),
        (np.eye(1, RATE, 500)[0], {}, "nothing in the sound rings"),
        (ring(440, 1, 0.5), {"count": 0}, "number of modes"),
        (ring(440, 1, 0.5), {"method": "admm"}, "admm_paper"),
        (ring(440, 1, 0.5), {"strike": 2}, "with 1 found"),
    ],
)
def test_mistakes_are_named(sound, options, cause):
    with pytest.raises(RtdecompError, match=cause):
        decompose_modes(sound, RATE, **options)


def test_the_command_replaces_its_earlier_result(cli, tmp_path):
    sound = ring(440, 1, 0.3) + ring(1200, 0.5, 0.2) + ring(2500, 0.3, 0.1)
    soundfile.write(tmp_path / "bar.wav", np.c_[1.5 * sound, 0.5 * sound], RATE, "FLOAT")
    cli("modes", "bar.wav", "-o", "out", "--plot", "bar.png")
    cli("modes", "bar.wav", "-o", "out", "--modes", 2)
    parts = sorted((tmp_path / "out").glob("*.wav"))
    assert [part.stem for part in parts] == ["attack", "mode_01", "mode_02"]
    truths = ring(2500, 0.3, 0.1), ring(440, 1, 0.3), ring(1200, 0.5, 0.2)
    assert min(sdr(truth, soundfile.read(part)[0]) for truth, part in zip(truths, parts, strict=True)) > 40
    rows = list(csv.DictReader((tmp_path / "out/modes.csv").read_text().splitlines()))
    assert [float(row["t60"]) for row in rows] == pytest.approx([1, 0.5], rel=1e-3)
    assert ModeSet.load(tmp_path / "out/modes.json").frequency == pytest.approx([440, 1200])
    assert (tmp_path / "bar.png").read_bytes().startswith(b"\x89PNG")
    assert "bar.wav" in cli("modes", "bar.wav", "-o", "none", "--strike", 3, status=2).stderr
    assert not (tmp_path / "none").exists()


def test_a_mode_set_survives_saving(tmp_path):
    ModeSet([440, 1210.5], [2, 0.7], [0.3, 0.1], np.linspace(-1, 1, 99), 8000, pitch=220).save(
        tmp_path / "a.json"
    )
    ModeSet.load(tmp_path / "a.json").save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "newer"),
        ({"modes": []}, "1 to 4096"),
        ({"modes": 3}, "wrong form"),
        ({"modes": [{"frequency": 440, "t60": 1}]}, "amplitude"),
        ({"modes": [{"frequency": 440, "t60": -1, "amplitude": 1}]}, "t60"),
        ({"modes": [{"frequency": None, "t60": 1, "amplitude": 1}]}, "frequency"),
        ({"attack": {"rate": 0, "samples": [0]}}, "rate"),
        ({"modes": [{"frequency": 440, "t60": 1, "amplitude": 1, "phase": "late"}]}, "phase"),
        ({"pitch": "high"}, "pitch"),
    ],
)
def test_a_damaged_mode_set_is_refused_by_name(tmp_path, change, cause):
    content = {"version": 1, "modes": [{"frequency": 440, "t60": 1, "amplitude": 1}], **change}
    (tmp_path / "set.json").write_text(json.dumps(content))
    with pytest.raises(RtdecompError, match=f"set.json.*{cause}"):
        ModeSet.load(tmp_path / "set.json")
