"""The stages of the offline analyses, each against a closed form or a brute-force answer."""

from itertools import product

import numpy as np
import pytest
from hypothesis import example, given, strategies as st
from scipy.signal import correlate

from rtdecomp.analysis.contours.features import AGILE, FINE, RATE, dmd_features
from rtdecomp.analysis.contours.paper import filter_upwards
from rtdecomp.analysis.contours.paths import Contour, grow_paths
from rtdecomp.analysis.contours.sections import sections
from rtdecomp.analysis.melody.salience import _rectangle
from rtdecomp.dsp.layers import affine, convolve_recording
from rtdecomp.dsp.melody.subband import sliding_dmd
from rtdecomp.dsp.melody.tracks import best_path, steady_segments, weigh_harmonics

TIME = np.arange(RATE) / RATE


def test_eigenvalues_are_those_of_the_papers_operator():
    band = np.exp(1j * np.outer(np.arange(13), [0.4, -1.1, 2.0])) @ [1, 0.5j, 0.7]
    snapshots = np.lib.stride_tricks.sliding_window_view(band, 3).T
    expected = np.linalg.eigvals(snapshots[:, 1:] @ np.linalg.pinv(snapshots[:, :-1]))
    eigenvalues, magnitudes = np.empty((1, 3), complex), np.empty((1, 3))
    sliding_dmd(band, 1, np.ones(10), np.full(13, 1 / 13), eigenvalues, magnitudes)
    assert np.sort(eigenvalues[0]) == pytest.approx(np.sort(expected), abs=1e-3)
    assert np.sort(magnitudes[0]) == pytest.approx([0.5, 0.7, 1], abs=0.01)


def test_each_noisy_frame_matches_a_fresh_dmd_in_numpy():
    """The kernel starts from the last frame's eigenvalues, and NumPy from nothing."""
    rng, (delays, samples, hop) = np.random.default_rng(0), (5, 13, 2)
    band = rng.normal(size=31) + 1j * rng.normal(size=31)
    taper, window = np.linspace(0.5, 1, samples - delays), np.hanning(samples + 2)[1:-1] / 7
    eigenvalues, magnitudes = np.empty((10, delays), complex), np.empty((10, delays))
    sliding_dmd(band, hop, taper, window, eigenvalues, magnitudes)
    for t in range(10):
        frame = band[t * hop :][:samples]
        forwards = np.lib.stride_tricks.sliding_window_view(frame, delays + 1) * np.sqrt(taper)[:, None]
        snapshots = np.vstack([forwards, forwards[:, ::-1].conj()]).T
        expected = np.linalg.eigvals(snapshots[1:] @ np.linalg.pinv(snapshots[:-1]))
        modes = np.exp(1j * np.outer(np.arange(samples), np.angle(expected)))
        weighted = modes.conj().T * window
        amplitudes = 1.02 * np.linalg.solve(weighted @ modes + 0.02 * np.eye(delays), weighted @ frame)
        order = abs(eigenvalues[t] - expected[:, None]).argmin(axis=1)
        assert eigenvalues[t, order] == pytest.approx(expected, abs=2e-3)
        assert magnitudes[t, order] == pytest.approx(abs(amplitudes), abs=0.01)


@given(st.floats(60, 5000), st.sampled_from([AGILE, FINE]))
@example(802.0, FINE)
@example(1182.0, AGILE)
def test_a_sine_anywhere_gives_its_frequency_and_magnitude(hz, resolution):
    frequency, magnitude = (x[25] for x in dmd_features(0.3 * np.sin(2 * np.pi * hz * TIME), resolution))
    assert magnitude[abs(frequency - hz) < 0.2].sum() == pytest.approx(0.3, rel=0.05)


def test_partials_closer_than_a_fourier_bin_are_parted():
    # A frame of 130 ms has bins 7.7 Hz apart.
    beating = np.sin(2 * np.pi * 220 * TIME) + np.sin(2 * np.pi * 226 * TIME)
    frequency, magnitude = (x[25] for x in dmd_features(beating, FINE))
    assert np.sort(frequency[np.argsort(magnitude)[-2:]]) == pytest.approx([220, 226], abs=0.3)


def test_salience_and_pitch_follow_equation_6():
    frequency, magnitude = np.float32([[200, 404, 510]]), np.float32([[1, 2, 5]])
    salience, pitch = weigh_harmonics(frequency, magnitude, np.float32([200]))
    second = 2 * 0.9 * (1 - (0.01 / 0.03) ** 2)
    assert salience[0] == pytest.approx(1 + second, rel=1e-4)
    assert pitch[0] == pytest.approx((200 + 202 * second) / (1 + second))


@given(st.integers(0, 1000))
def test_best_path_is_the_best_of_all(seed):
    score = np.random.default_rng(seed).normal(size=(4, 5)).astype(np.float32)

    def worth(path):
        return score[np.arange(4), path].sum() - np.minimum(0.4 * abs(np.diff(path)), 1.0).sum()

    assert worth(best_path(score, 0.4, 1.0)) == pytest.approx(
        max(map(worth, product(range(5), repeat=4))), abs=1e-5
    )


@given(st.integers(0, 1000))
def test_steady_segments_are_the_cheapest_of_all_partitions(seed):
    rng, levels = np.random.default_rng(seed), np.arange(4.0)
    keys, weight, cut_cost = rng.uniform(0, 3, 6), rng.random(6), rng.uniform(-0.2, 1, 6)
    misfit = weight[:, None] * np.minimum(abs(keys[:, None] - levels), 1.5)

    def cost(begins):
        starts = np.flatnonzero(begins)
        return np.add.reduceat(misfit, starts).min(axis=1).sum() + cut_cost[starts[1:]].sum()

    cheapest = min(cost([1, *cuts]) for cuts in product((0, 1), repeat=5))
    assert cost(steady_segments(keys, weight, cut_cost, levels, 1.5)) == pytest.approx(cheapest)


def test_contours_grow_both_ways_from_the_strongest_point():
    belief = np.zeros((6, 9), np.float32)
    belief[[1, 2, 3, 4], [2, 3, 4, 4]] = 0.2, 0.2, 0.9, 0.2
    belief[:, 8] = 0.3  # never strong enough to start one
    assert [(start, list(bins)) for start, bins in grow_paths(belief, seed=0.5, floor=0.1, reach=1)] == [
        (1, [2, 3, 4, 4])
    ]


def test_only_an_accepted_lower_contour_penalises_and_only_its_harmonics():
    def contour(start, pitch):
        return Contour(start, np.ones(10), np.ones(10), np.full(10, pitch))

    contours = [contour(0, 200), contour(0, 100), contour(0, 250), contour(10, 300), contour(0, 125)]
    remaining = filter_upwards(contours, [0.6, 1, 0.6, 0.6, 0.2], threshold=0.5, penalty=0.18)
    assert remaining == pytest.approx([0.42, 1, 0.6, 0.6, 0.2])


def test_the_networks_convolution_is_a_dilated_correlation():
    rng = np.random.default_rng(0)
    x, kernel = (
        rng.normal(size=(190, 7, 1)).astype(np.float32),
        rng.normal(size=(3, 3, 1, 1)).astype(np.float32),
    )
    spread = np.zeros((5, 3))
    spread[::2] = kernel[..., 0, 0]
    found = convolve_recording(affine({"layer.weight": kernel}, "layer"), _rectangle(3, 3, 2), x)
    assert found[..., 0] == pytest.approx(correlate(x[..., 0], spread, "same"), abs=1e-5)


@given(st.floats(0.01, 110), st.integers(1, 9))
def test_the_cores_of_the_sections_tile_the_audio(seconds, pieces):
    audio = np.linspace(0, 1, int(seconds * RATE), dtype=np.float32)
    cores = [section.audio[section.core(RATE)] for section in sections(np.array_split(audio, pieces), RATE)]
    np.testing.assert_allclose(np.concatenate(cores), audio, atol=1e-6)
