from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, strategies as st

from rtdecomp.analysis.tensor import spectrograms
from rtdecomp.analysis.tensor.solvers import hals, proximal_gradient, random_model
from rtdecomp.files.factors import Framing


class Dense:
    def __init__(self, values):
        self.values, self.shape, self.energy = values, values.shape, float(np.sum(values**2))

    def over_frames(self, weights):
        return weights @ self.values.reshape(-1, self.shape[2])

    def over_bins(self, spectra):
        return spectra @ self.values.reshape(-1, self.shape[2]).T


def rebuilt(model):
    return np.einsum("rf,rt,rc->ctf", *model.factors)


@pytest.mark.parametrize("solver", [hals, proximal_gradient])
def test_a_tensor_of_low_rank_is_recovered(solver):
    random = np.random.default_rng(1)
    tensor = Dense(np.einsum("rc,rt,rf->ctf", *(random.random((3, n)) ** 3 for n in (8, 20, 30))))
    model = solver(tensor, random_model(tensor, 3, random), range(2000), 1e-12)
    np.testing.assert_allclose(rebuilt(model), tensor.values, atol=1e-3)


@pytest.mark.parametrize("solver", [hals, proximal_gradient])
@given(st.integers(0, 1000), st.integers(1, 5))
def test_the_misfit_is_the_true_one_and_never_rises(solver, seed, rank):
    random = np.random.default_rng(seed)
    tensor = Dense(random.random((3, 7, 9)) ** 2)
    start = random_model(tensor, rank, random)
    models = [solver(tensor, start, range(sweeps), 0) for sweeps in (1, 2, 5, 12)]
    misfits = [np.sum((rebuilt(model) - tensor.values) ** 2) / tensor.energy for model in models]
    assert [model.misfit for model in models] == pytest.approx(misfits, abs=1e-5)
    assert np.all(np.diff(misfits) < 1e-6)
    assert min(factor.min() for factor in models[-1].factors) >= 0


def test_the_gradient_solver_takes_the_papers_steps():
    random = np.random.default_rng(2)
    tensor = Dense(random.random((4, 6, 8)))
    start = random_model(tensor, 2, random)
    current = [factor.T.astype(float) for factor in start.factors]
    before, steps, t = list(current), [0, 0, 0], 1.0
    for _ in range(6):
        t, last_t = (1 + np.sqrt(1 + 4 * t**2)) / 2, t
        for mode in range(3):
            one, other = (factor for index, factor in enumerate(current) if index != mode)
            khatri_rao = (one[:, None] * other).reshape(-1, 2)
            unfolded = np.moveaxis(tensor.values.T, mode, 0).reshape(len(current[mode]), -1)
            step = np.linalg.norm(khatri_rao.T @ khatri_rao, 2)
            momentum = min((last_t - 1) / t, np.sqrt(steps[mode] / step) / 2)
            ahead = current[mode] + momentum * (current[mode] - before[mode])
            gradient = (ahead @ khatri_rao.T - unfolded) @ khatri_rao
            before[mode], current[mode], steps[mode] = (
                current[mode],
                np.maximum(0, ahead - gradient / step),
                step,
            )
    model = proximal_gradient(tensor, start, range(6), 0)
    np.testing.assert_allclose(rebuilt(model), np.einsum("fr,tr,cr->ctf", *current), atol=1e-5)


def test_a_tensor_on_disk_gives_the_products_of_the_plain_one(monkeypatch):
    monkeypatch.setattr(spectrograms, "IN_MEMORY_BYTES", 1000)
    random = np.random.default_rng(3)
    clips = random.standard_normal((3, 220500)).astype(np.float32)
    clips -= clips.mean(axis=1, keepdims=True)
    frames = np.lib.stride_tricks.sliding_window_view(clips, 4096, axis=1)[:, ::2048]
    window = np.sin(np.pi * np.arange(4096) / 4096) ** 2
    plain = Dense(np.abs(np.fft.rfft(frames * window)) / np.abs(clips).max(axis=1)[:, None, None])
    with closing(spectrograms.Spectrograms(Framing())) as tensor:
        for clip in clips:
            tensor.append(clip)
        assert tensor.shape == plain.shape == (3, 106, 2049)
        weights, spectra = random.random((2, 318), np.float32), random.random((2, 2049), np.float32)
        np.testing.assert_allclose(tensor.over_frames(weights), plain.over_frames(weights), rtol=1e-4)
        np.testing.assert_allclose(tensor.over_bins(spectra), plain.over_bins(spectra), rtol=1e-4)
