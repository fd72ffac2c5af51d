import numpy as np
from hypothesis import given, strategies as st

from rtdecomp.compiler.jit import kernel
from rtdecomp.compiler.lanes import LANES, conj, inverse, inverse_root, lanes, larger, power, storage
from rtdecomp.dsp.partials.dmd import DELAYS, RANK, SAMPLES, decompose, make_dmd


def as_complex(floats):
    parts = floats.reshape(-1, 2, LANES)
    return parts[:, 0] + 1j * parts[:, 1]


def fill(floats, values):
    floats[:] = np.stack([values.real, values.imag], axis=1).ravel()


def noise(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


@kernel
def formula(floats):
    values = lanes(floats)
    a, b = values[0], values[1]
    values[2] = (a * conj(b) - 0.5) * inverse(b) + 2.0 * inverse_root(larger(power(a), 0.7))


@kernel
def run(dmd, times):
    for _ in range(times):
        decompose(dmd)


@given(st.integers(0, 1000))
def test_lane_arithmetic_equals_numpy(seed):
    floats = storage(3)
    fill(floats, noise(np.random.default_rng(seed), 3, LANES))
    formula(floats)
    a, b, result = as_complex(floats)
    expected = (a * b.conj() - 0.5) / b + 2 / np.sqrt(np.maximum(abs(a) ** 2, 0.7))
    np.testing.assert_allclose(result, expected, rtol=1e-4, atol=1e-5)


@given(st.integers(0, 1000), st.integers(1, 4), st.sampled_from([1e-5, 1.0, 500.0]))
def test_oscillations_are_recovered_within_two_hops(seed, count, scale):
    random = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(count)[:, None] + random.uniform(0, 0.6, (count, LANES))) / count
    sizes = random.uniform(0.2, 1, (count, LANES))
    dmd = make_dmd()
    series = (sizes * np.exp(1j * angles * np.arange(SAMPLES)[:, None, None])).sum(axis=1)
    fill(dmd.series, scale * (series + 1e-3 * noise(random, SAMPLES, LANES)))
    run(dmd, 2)
    poles, amplitudes = as_complex(dmd.poles), abs(as_complex(dmd.amplitudes)) / scale
    distance = abs(poles[:, None] - np.exp(1j * angles))
    assert np.percentile(distance.min(axis=0), 95) < 0.005
    assert np.median(abs(np.take_along_axis(amplitudes, distance.argmin(axis=0), 0) / sizes - 1)) < 0.02


def test_the_tracked_subspace_gives_the_poles_of_a_fresh_svd():
    series = noise(np.random.default_rng(1), SAMPLES, LANES)
    dmd = make_dmd()
    fill(dmd.series, series)
    run(dmd, 300)
    misses = []
    for lane, found in zip(series.T, as_complex(dmd.poles).T, strict=True):
        delays = np.lib.stride_tricks.sliding_window_view(lane, DELAYS).T
        basis = np.linalg.svd(np.c_[delays, delays[::-1].conj()])[0][:, :RANK]
        expected = np.linalg.eigvals(np.linalg.pinv(basis[:-1]) @ basis[1:])
        misses.append(abs(found[:, None] - expected).min(axis=0).max())
    assert np.median(misses) < 1e-3
    assert np.mean(np.array(misses) < 0.01) > 0.9


def test_one_hop_is_one_step_of_orthogonal_iteration_from_the_last_subspace():
    series, dmd = noise(np.random.default_rng(2), SAMPLES, LANES), make_dmd()
    before = as_complex(dmd.basis).reshape(RANK, DELAYS, LANES).T
    fill(dmd.series, series)
    run(dmd, 1)
    after = as_complex(dmd.basis).reshape(RANK, DELAYS, LANES).T
    for lane, old, new in zip(series.T, before, after, strict=True):
        delays = np.lib.stride_tricks.sliding_window_view(lane, DELAYS).T
        both_ways = np.c_[delays, delays[::-1].conj()]
        expected = np.linalg.qr(both_ways @ both_ways.conj().T @ old)[0]
        np.testing.assert_allclose(new @ new.conj().T, expected @ expected.conj().T, atol=2e-3)


def test_silence_leaves_the_subspace_whole():
    dmd = make_dmd()
    run(dmd, 2000)
    basis = as_complex(dmd.basis).reshape(RANK, DELAYS, LANES)[..., 0]
    np.testing.assert_allclose(basis @ basis.conj().T, np.eye(RANK), atol=1e-4)
    assert not dmd.amplitudes.any()
