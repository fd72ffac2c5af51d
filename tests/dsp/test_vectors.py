"""The kernels' small operations, against NumPy."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from rtdecomp.dsp.vectors import abs2, argmax, copy, dot, energy, greatest

# Whole numbers, so that ties are common and every order of summing is exact.
VECTORS = st.lists(st.integers(-9, 9), min_size=1, max_size=200).map(lambda v: np.array(v, np.float32))


@given(VECTORS)
def test_sums_and_maxima_equal_numpy(values):
    longer = np.arange(len(values) + 3, dtype=np.float32)
    assert dot(values, longer) == values @ longer[:-3]
    assert energy(values) == np.sum(values**2)
    assert greatest(values) == values.max(initial=0)
    assert argmax(values) == values.argmax()


@given(VECTORS, st.integers(0, 70))
def test_an_array_can_be_moved_to_its_own_start(values, by):
    moved, kept = values.copy(), len(values[by:])
    copy(moved[by:], moved)
    np.testing.assert_array_equal(moved, np.r_[values[by:], values[kept:]])


def test_the_power_of_a_phasor():
    assert abs2(3 - 4j) == pytest.approx(25)
