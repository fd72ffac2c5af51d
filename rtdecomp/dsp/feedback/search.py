"""Looks for the expected echo in the microphone, earlier or later.

A dropout leaves the room as it was. Finding that out takes a moment, where
learning a room takes seconds. It cross-correlates with the phase transform (Knapp and Carter, 1976).
"""

import math
from typing import NamedTuple

from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.fft import SlidingSpectrum, analyse, hann, inverse_real_fft, make_sliding_spectrum

# A third of a second, which finds shifts of up to 130 ms.
WINDOW_BLOCKS = 32
_WIDEST_SHIFT_SHARE = 0.4
# Here the canceller's noise is stronger than a voice.
_LOWEST_HZ, _HIGHEST_HZ = 2000, 8000


class Search(NamedTuple):
    heard: SlidingSpectrum  # `push` the microphone into it
    echo: SlidingSpectrum  # and the expected echo into this
    scalars: Variables


def make_search(rate: int, block: int) -> Search:
    size = WINDOW_BLOCKS * block
    last = min(round(size * _HIGHEST_HZ / rate), size // 2)
    scalars = variables(
        first=last * _LOWEST_HZ // _HIGHEST_HZ, last=last, shift=0, fraction=0.0, likeness=0.0
    )
    return Search(make_sliding_spectrum(hann(size)), make_sliding_spectrum(hann(size)), scalars)


@kernel
def find_echo(search: Search, earliest: int) -> None:
    """Set the `shift` in samples at which the two agree best, and their `likeness` there, from 0 to 1.

    The echo may be up to `earliest` samples early. The best fit is a `fraction` of a sample after the
    `shift`.
    """
    analyse(search.heard)
    analyse(search.echo)
    scalars, heard, echo = search.scalars, search.heard.spectrum, search.echo.spectrum
    for k in range(heard.shape[1]):
        real = imag = 0.0
        if scalars.first <= k < scalars.last:
            heard_size = math.sqrt(heard[0, k] ** 2 + heard[1, k] ** 2)
            echo_size = math.sqrt(echo[0, k] ** 2 + echo[1, k] ** 2)
            real = (heard[0, k] * echo[0, k] + heard[1, k] * echo[1, k]) / (heard_size * echo_size + 1e-20)
            imag = (heard[1, k] * echo[0, k] - heard[0, k] * echo[1, k]) / (heard_size * echo_size + 1e-20)
        heard[0, k], heard[1, k] = real, imag
    correlation = search.heard.frame
    inverse_real_fft(search.heard.fft, heard, correlation)
    reach, best = int(_WIDEST_SHIFT_SHARE * len(correlation)), 0
    for shift in range(-min(reach, earliest), reach):
        best = shift if correlation[shift] > correlation[best] else best
    scalars.shift = best
    before, peak, after = correlation[best - 1], correlation[best], correlation[best + 1]
    scalars.fraction = 0.5 * (after - before) / (2 * peak - before - after + 1e-20)
    scalars.likeness = correlation[best] * len(correlation) / (2 * (scalars.last - scalars.first))
