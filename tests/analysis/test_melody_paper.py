"""The paper's unlearned method, against its description in plain NumPy."""

import numpy as np
import pytest
import soundfile
from hypothesis import given, strategies as st

from rtdecomp import extract_melody, transcribe_notes
from rtdecomp.analysis.contours import paper
from rtdecomp.analysis.contours.features import Features
from rtdecomp.analysis.melody import salience
from rtdecomp.dsp.chords import network

RATE = 16000


def plain_notes(frequency, magnitude):
    """Section 3, for features that lie exactly on the harmonics of their notes: (first, last, Hz) rows."""
    taken, contours = np.zeros(frequency.shape, bool), []
    for seed in zip(*np.unravel_index(np.argsort(-magnitude, axis=None), magnitude.shape), strict=True):
        if taken[seed] or not magnitude[seed]:
            continue
        hz, number = frequency[seed], np.round(frequency / frequency[seed])
        own = (number >= 1) & (number <= 10) & (abs(frequency - number * hz) < 0.03 * number * hz)
        weight = 0.9 ** (number - 1) * (1 - ((frequency / np.maximum(number, 1) / hz - 1) / 0.03) ** 2)
        strength = np.sum(own * weight * magnitude, axis=1)  # equation 6
        fundamental = own & (number == 1)
        voiced = strength >= paper.FADE * strength[seed[0]]
        voiced &= np.sum(magnitude * fundamental * ~taken, axis=1) >= paper.FADE**2 * magnitude[seed]
        span = voiced & (np.cumsum(~voiced) == np.cumsum(~voiced)[seed[0]])
        taken |= fundamental & span[:, None]
        contours.append((hz, span, strength * span))
    best = np.max([strength for *_, strength in contours], axis=0)
    contours.sort(key=lambda contour: contour[0])  # step 1
    left = [strength[span].mean() / np.quantile(best[best > 0], 0.9) for _, span, strength in contours]
    for i, (hz, span, _) in enumerate(contours):
        if left[i] >= paper.NOTE_THRESHOLD:  # step 2
            yield *np.flatnonzero(span)[[0, -1]], round(hz)
            for j, (higher, other, _) in enumerate(contours):
                if 1 < (n := round(higher / hz)) <= 10 and abs(higher / hz / n - 1) < 0.03:
                    left[j] -= paper.PENALTY * left[i] * span[other].mean() * np.sqrt(2 / n)


@given(st.integers(0, 1000))
def test_notes_are_those_of_the_papers_steps(seed):
    rng = np.random.default_rng(seed)
    frequency = np.tile(np.outer([110, 257, 601], [1, 2, 3]).ravel(), (40, 1)).astype(np.float32)
    starts = rng.integers(25, size=3).repeat(3)
    sounding = (np.arange(40)[:, None] >= starts) & (np.arange(40)[:, None] < starts + 15)
    magnitude = (sounding * rng.uniform(0.2, 1, 9) * rng.uniform(0.5, 1, (40, 9))).astype(np.float32)
    _, notes = paper.find_notes(Features(frequency, magnitude), 0.5, 1)
    found = sorted((note.start, note.stop - 1, np.median(note.pitch)) for note in notes)
    assert np.array(found) == pytest.approx(np.array(sorted(plain_notes(frequency, magnitude))), rel=0.02)


def test_it_needs_no_network_and_its_filter_removes_the_harmonics(monkeypatch):
    monkeypatch.setattr(salience, "WEIGHTS_FILE", None)
    monkeypatch.setattr(network, "WEIGHTS_FILE", None)
    t = np.arange(RATE) / RATE
    fade = np.minimum(1, np.minimum(t, t[::-1]) / 0.05)
    low, high = (
        np.pad(fade * sum(np.sin(2 * np.pi * hz * k * t) / k for k in range(1, 6)), 3200) for hz in (262, 370)
    )
    assert sorted(transcribe_notes(low + high, RATE, method="paper").frequency.round()) == [262, 370]
    assert extract_melody(0.3 * low + high, RATE, method="paper").frequency[30:110] == pytest.approx(
        370, rel=0.01
    )
    monkeypatch.setattr(paper, "PENALTY", 0)
    assert 524 in transcribe_notes(low + high, RATE, method="paper").frequency.round()
    assert not len(transcribe_notes(0 * low, RATE, method="paper", mode="melody").onset)


def test_the_flag_selects_it(cli, tmp_path):
    audio = np.pad(0.3 * np.sin(2 * np.pi * 440 * np.arange(RATE) / RATE), 3200)
    soundfile.write(tmp_path / "a.wav", audio, RATE, "FLOAT")
    cli("pitch", "a.wav", "--mode", "melody", "--method", "paper", "-o", "a.csv")
    written = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)
    assert written[:, 2] == pytest.approx(extract_melody(audio, RATE, method="paper").confidence, abs=1e-3)
    assert "--mode melody" in cli("pitch", "a.wav", "--method", "paper", "-o", "a.csv", status=2).stderr
