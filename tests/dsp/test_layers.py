import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.signal import correlate
from scipy.special import expit

from rtdecomp import extract_melody, transcribe_notes
from rtdecomp.analysis.melody import salience
from rtdecomp.compiler.jit import aligned_zeros, kernel
from rtdecomp.compiler.lanes import WIDTH
from rtdecomp.dsp import layers
from rtdecomp.dsp.chords import network
from rtdecomp.dsp.layers import (
    Convolution,
    affine,
    convolve,
    convolve_recording,
    dense,
    dense_vector,
    pack,
    read_weights,
    update_gru,
)
from rtdecomp.dsp.pitch import scorer, voicing
from rtdecomp.errors import RtdecompError
from training.weights import write_weights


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
    run(pack(matrix), inputs.astype(np.float32), outputs, state)

    new, old = matrix[:, 0] + inputs @ matrix[:, 1:].T
    np.testing.assert_allclose(outputs[:, : 3 * size], [new, old, new], atol=1e-4)
    reset, keep = np.split(expit(new + old)[: 2 * size], 2)
    value = np.tanh(new[2 * size :] + reset * old[2 * size :])
    np.testing.assert_allclose(state, keep * before + (1 - keep) * value, atol=2e-3)


@pytest.mark.parametrize("cached_floats", [1, 700, 10**6])
def test_both_convolutions_are_a_correlation_with_zeros_all_around(monkeypatch, cached_floats):
    monkeypatch.setattr(layers, "_CACHED_FLOATS", cached_floats)
    random, taps = np.random.default_rng(0), ((0, 0), (2, -1), (-1, 3), (1, -3))
    x, weight, bias = (random.normal(size=size).astype(np.float32) for size in ((19, 8, 3), (4, 3, 2), 2))
    spread = np.zeros((5, 7, 3, 2))
    for (lag, up), tap in zip(taps, weight, strict=True):
        spread[2 - lag, 3 + up] = tap
    padded = np.pad(x, ((2, 2), (3, 3), (0, 0)))
    expected = np.dstack([correlate(padded, spread[..., out], "valid") for out in range(2)]) + bias

    matrix = affine({"layer.weight": weight, "layer.bias": bias}, "layer")
    np.testing.assert_allclose(convolve_recording(matrix, taps, x), expected, atol=1e-4)
    np.testing.assert_allclose(
        convolve_recording(matrix, taps, x, np.arange(2, 5)), expected[:, 2:5], atol=1e-4
    )
    live = aligned_zeros((8, WIDTH))
    convolve(Convolution(pack(matrix), np.array(taps)), x, 9, aligned_zeros((8, 12)), live)
    np.testing.assert_allclose(live[:, :2], expected[9], atol=1e-4)


def test_what_training_writes_is_read_back(tmp_path):
    write_weights(tmp_path / "new.npz", 7, {"bias": [0.5, -3.0]})
    assert {name: v.tolist() for name, v in read_weights(tmp_path / "new.npz", 7).items()} == {
        "bias": [0.5, -3]
    }


@pytest.mark.parametrize(
    ("module", "start"),
    [
        (scorer, lambda: scorer.make_scorer(scorer.WEIGHTS_FILE)),
        (voicing, lambda: voicing.make_voicing(voicing.WEIGHTS_FILE)),
        (network, network.make_network),
        (network, lambda: transcribe_notes(np.zeros(8000), 8000)),
        (salience, lambda: extract_melody(np.zeros(8000), 8000)),
    ],
    ids=["scorer", "voicing", "chords", "notes", "melody"],
)
@pytest.mark.parametrize("stamp", [{"version": 0}, {"version": 99}, {}], ids=["older", "newer", "none"])
def test_each_network_refuses_weights_of_another_version(monkeypatch, tmp_path, module, start, stamp):
    np.savez(tmp_path / "other.npz", **read_weights(module.WEIGHTS_FILE, module.WEIGHTS_VERSION), **stamp)
    monkeypatch.setattr(module, "WEIGHTS_FILE", tmp_path / "other.npz")
    said = f"other.npz have version {stamp.get('version', 'none')}, .* needs {module.WEIGHTS_VERSION};"
    with pytest.raises(RtdecompError, match=said):
        start()
