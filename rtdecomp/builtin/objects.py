"""Built-in objects, from the acoustics of their shapes: each is (pitch, frequencies, t60s, amplitudes)."""

from collections.abc import Callable

import numpy as np

from rtdecomp.base.arrays import Array

Recipe = tuple[float, Array, Array, Array]


def _recipe(
    pitch: float, ratios: Array, t60: float, damping: float, rolloff: float, split: float = 0
) -> Recipe:
    """Higher modes are softer and shorter. An imperfect ring splits each into a pair that beats."""
    t60s, amplitudes = t60 / ratios**damping, 0.2 / np.maximum(ratios, 1 / ratios) ** rolloff
    if split:
        uneven = 0.5 + np.arange(len(ratios)) * 0.618 % 1
        ratios = np.r_[ratios, ratios * (1 + split * uneven / np.sqrt(ratios))]
        t60s, amplitudes = np.r_[t60s, t60s], np.r_[amplitudes, 0.4 * amplitudes]
    return pitch, pitch * ratios, t60s, amplitudes


def _bell() -> Recipe:
    """A church bell: hum, prime, minor third, fifth and nominal, and the stretched partials above."""
    ratios = [0.5, 1, 1.19, 1.5, 2, 2.51, 2.66, 3.01, 4.17, 5.43, 6.8, 8.22, 9.7, 11.2, 12.8, 14.4]
    return _recipe(261.63, np.array(ratios), 6, 0.8, 0.7, split=0.004)


def _glass() -> Recipe:
    """The bending modes of a thin ring."""
    waves = np.arange(2, 9)
    ratios = waves * (waves**2 - 1) / np.sqrt(waves**2 + 1)
    return _recipe(659.26, ratios / ratios[0], 4, 0.9, 0.6, split=0.003)


def _bar() -> Recipe:
    """A uniform metal bar with free ends."""
    return _recipe(523.25, (np.array([3.0112, 5, 7, 9, 11, 13]) / 3.0112) ** 2, 3, 1.0, 0.5)


def _plate() -> Recipe:
    """A rectangular plate that rests on its edges."""
    across, along = np.mgrid[1:12, 1:12]
    ratios = np.sort((across**2 + (along / 1.31) ** 2).ravel())[:64]
    return _recipe(130.81, ratios / ratios[0], 5, 0.45, 0.45)


def _string() -> Recipe:
    """A slightly stiff string, plucked near one end."""
    numbers = np.arange(1, 65)
    pitch, frequencies, t60s, amplitudes = _recipe(
        110, numbers * np.sqrt(1 + 1e-4 * (numbers**2 - 1)), 6, 0.7, 1.2
    )
    return pitch, frequencies, t60s, amplitudes * np.abs(np.sin(0.137 * np.pi * numbers))


OBJECTS: dict[str, Callable[[], Recipe]] = {
    "bell": _bell,
    "glass": _glass,
    "bar": _bar,
    "plate": _plate,
    "string": _string,
}
