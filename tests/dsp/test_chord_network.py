"""The chord network's image and layers, against plain NumPy."""

import numpy as np
import pytest
from probes import tone

from rtdecomp.analysis.notes import keys
from rtdecomp.base.music import key_to_hz
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.chords import image, network
from rtdecomp.dsp.chords.network import make_network, next_image, rate_keys
from rtdecomp.dsp.layers import read_weights

RATE = 16000


@kernel
def rate_hop_by_hop(live, images, ratings):
    for hop in range(len(images)):
        place = next_image(live)
        for index in np.ndindex(place.shape):
            place[index] = images[hop][index]
        rate_keys(live)
        for index in np.ndindex(ratings[hop].shape):
            ratings[hop][index] = live.ratings[index]


def amplitudes(audio):
    """The last image, as layer x bin, with its compression and tilt undone."""
    images, levels = image.draw_images(audio, RATE, 0.1)
    layers = (
        images[-1].reshape(image.SEMITONES, image.LAYERS, -1).transpose(1, 0, 2).reshape(image.LAYERS, -1)
    )
    return ((layers + 1) ** 4 - 1) * levels[-1] / image.COMPRESSION_GAIN / image.make_imager().tilt


def test_the_live_network_equals_the_one_for_recordings():
    images = (
        np.random.default_rng(0).exponential(0.4, (30, image.SEMITONES, image.CHANNELS)).astype(np.float32)
    )
    ratings = np.zeros((30, network.KEYS, network.SOUNDING + 1), np.float32)
    rate_hop_by_hop(make_network(), images, ratings)
    weights = read_weights(network.WEIGHTS_FILE, network.WEIGHTS_VERSION)
    whole = (
        network.run_blocks(weights, images, network.BLOCKS) @ weights["live.weight"][0] + weights["live.bias"]
    )
    np.testing.assert_allclose(ratings, whole[..., : network.SOUNDING + 1], atol=2e-3)


def test_a_recording_is_rated_alike_in_pieces_of_any_length(monkeypatch):
    audio, seconds = np.random.default_rng(0).normal(size=2 * RATE), np.arange(100) / 50
    whole = keys.rate_recording(audio, 1.0, seconds)
    monkeypatch.setattr(keys, "HOPS_AT_ONCE", 30)
    np.testing.assert_allclose(keys.rate_recording(audio, 1.0, seconds), whole, atol=2e-3)


@pytest.mark.parametrize("key", [40.1, 69, 93.45])
def test_dmd_draws_a_sine_at_its_frequency_and_amplitude(key):
    for layer in amplitudes(tone(key_to_hz(key), 0.6, 0.1, RATE))[[image.FAST_DMD, image.SLOW_DMD]]:
        near = layer.argmax() + np.arange(-1, 2)
        assert layer[near].sum() == pytest.approx(0.1, rel=0.1)
        centre = image.FIRST_KEY + (np.average(near, weights=layer[near]) - 1) / 3
        assert centre == pytest.approx(key, abs=0.05)


def test_only_a_change_shows_in_the_layer_of_novelty():
    steady = tone(440, 0.608, 0.1, RATE)
    struck_again = steady * np.where(np.arange(len(steady)) < len(steady) - 400, 1, -1)
    assert amplitudes(steady)[image.NOVEL].max() < 1e-3 < 0.03 < amplitudes(struck_again)[image.NOVEL].max()
