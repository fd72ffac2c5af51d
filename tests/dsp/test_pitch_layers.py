import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.special import expit

from rtdecomp.compiler.jit import aligned_zeros, kernel
from rtdecomp.dsp.pitch.layers import dense, dense_vector, pack, read_weights, update_gru
from rtdecomp.errors import RtdecompError


@kernel
def run(layer, inputs, outputs, state):
    dense(layer, inputs, outputs[:2])
    dense_vector(layer, inputs[0], outputs[2])
    update_gru(outputs[0], outputs[1], state)


@given(st.integers(0, 1000), st.integers(1, 20), st.integers(1, 32))
def test_the_layers_equal_numpy(seed, pairs, size):
    random = np.random.default_rng(seed)
    matrix, inputs = random.normal(size=(3 * size, 2 * pairs + 1)), random.normal(size=(2, 2 * pairs))
    before = random.uniform(-1, 1, size)
    outputs, state = aligned_zeros((3, 96)), before.astype(np.float32)
    run(pack([matrix])[0], inputs.astype(np.float32), outputs, state)

    new, old = matrix[:, 0] + inputs @ matrix[:, 1:].T
    np.testing.assert_allclose(outputs[:, : 3 * size], [new, old, new], atol=1e-4)
    reset, keep = np.split(expit(new + old)[: 2 * size], 2)
    value = np.tanh(new[2 * size :] + reset * old[2 * size :])
    np.testing.assert_allclose(state, keep * before + (1 - keep) * value, atol=2e-3)


def test_weights_of_another_version_are_refused(tmp_path):
    np.savez(tmp_path / "old.npz", version=1)
    with pytest.raises(RtdecompError, match="another version"):
        read_weights(tmp_path / "old.npz")
