"""Keys and frequencies, for numbers, arrays and kernels."""

import numpy as np
import pytest

from rtdecomp.base import music
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.music import hz_to_key, key_to_hz

# The piano's ends, middle C, A4 and the quarter tone above it, at A440.
KEYS, HZ = [21, 60, 69, 69.5, 108], [27.5, 261.625565, 440, 452.892984, 4186.009045]


@kernel
def in_a_kernel(key, hz, tuning):
    return key_to_hz(key), hz_to_key(hz), key_to_hz(key, tuning), hz_to_key(hz * tuning / 440, tuning)


def in_python(key, hz, tuning):
    to_hz, to_key = music.key_to_hz, music.hz_to_key
    return to_hz(key), to_key(hz), to_hz(key, tuning), to_key(hz * tuning / 440, tuning)


@pytest.mark.parametrize(
    "convert",
    [
        lambda tuning: np.transpose([in_python(*pair, tuning) for pair in zip(KEYS, HZ, strict=True)]),
        lambda tuning: np.transpose([in_a_kernel(*pair, tuning) for pair in np.c_[KEYS, HZ]]),
        lambda tuning: in_python(np.array(KEYS), np.array(HZ), tuning),
    ],
    ids=["numbers", "kernel", "arrays"],
)
def test_keys_have_the_frequencies_of_equal_temperament(convert):
    np.testing.assert_allclose(convert(415.0), [HZ, KEYS, np.array(HZ) * 415 / 440, KEYS], rtol=1e-7)
