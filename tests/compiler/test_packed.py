from typing import NamedTuple

import numba
import numpy as np

from rtdecomp.compiler.intrinsics import load, load_plain, pack
from rtdecomp.compiler.jit import kernel, variables


class Pair(NamedTuple):
    left: np.ndarray
    right: np.ndarray


class Inner(NamedTuple):
    grid: np.ndarray
    step: float


class Outer(NamedTuple):
    count: int
    inner: Inner
    pair: Pair
    many: tuple
    scalars: object
    last: float


def outer():
    many = tuple(Inner(np.full((1, 2), n + 1.0), 10.0**n) for n in range(3))
    pair = Pair(np.array([2.0]), np.array([3.0]))
    return Outer(7, Inner(np.arange(6.0).reshape(2, 3), 0.5), pair, many, variables(total=0.0), 0.25)


OUTER = numba.typeof(outer())


@kernel
def corner(inner):
    grid, step = inner
    return grid[1, 2] * step


def read_every_way(state, found):
    found[0], found[1], found[2] = state.count, corner(state.inner), state[-1]
    found[3] = state[1:3][1].right[0]
    for side in state.pair:
        found[4] += side[0]
    for inner in state.many:
        state.scalars.total += inner.grid[0, 1] * inner.step


compiled = kernel(read_every_way)


@kernel
def by_address(address, found):
    compiled(load(address, OUTER), found)


@kernel
def plainly(address, found):
    compiled(load_plain(address, OUTER), found)


def test_a_kernel_reads_a_packed_state_as_python_reads_the_tuple():
    wanted = np.zeros(5)
    read_every_way(outer(), wanted)
    for function in (by_address, plainly):
        state, found = outer(), np.zeros(5)
        packed = pack(state)
        function(packed.ctypes.data, found)
        assert list(found) == list(wanted) and state.scalars.total == 321
