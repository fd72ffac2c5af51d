"""Fits damped sinusoids that start at the attack.

At the bins of a DFT, a damped sinusoid of any length is exactly c / (1 - p w), plus its mirror image, where
p is its pole and w the bin's root of unity. So each mode is fitted to the few bins around it, with all the
others taken away, and sweeping over the modes converges on the joint least-squares fit.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from rtdecomp.base.arrays import Array

LOWEST_HZ = 20.0
PAIR_HZ = 8.0  # nearer than this, two poles are heard as one mode that beats
FAINT_WORTH = 0.01  # what the energy of a mode that is not prominent counts for

_LONGEST_SECONDS = 5.0
_HALF_BAND_HZ = 12.0
_PROMINENT, _FAINT = 30.0, 4.0  # a peak's power over the median around it
_MOST_POLES = 3  # a piano's unison has three strings
_WORTH_A_POLE = 0.5  # the share of a band's error that must go
_SLOWEST_DECAY = 0.001  # a second

_SHORT_WINDOWS = (0.8, 0.25, 0.07)  # seconds
_MUCH_SHORTER = 0.7  # a window that is more of the sound than this shows nothing new
_FLOOR_HZ, _FEWEST_FLOOR_BINS = 80, 48  # the blocks whose medians are the noise floor
_SIDELOBE_BINS = 3  # padded: a sidelobe of the window always has a higher one this near
_MOST_TOPS = 1000  # from one window; far more than are ever fitted
_LOBE_BINS = 2.5  # a peak this near to one seen more sharply is the same peak
_BAND_BINS = 3  # half a band's width, and its first decay, in resolutions of the window that saw its peak
_OWN_SIDE = 1 / 3  # of the way to the next peak, which a pole may go
_BINS_A_POLE = 6  # that a band needs for each pole that it already has, to gain one

_FIRST_DAMPING, _FAILED_DAMPING, _DAMPING_FACTOR = 1e-4, 0.01, 10  # Levenberg and Marquardt's
_STEPS, _NEW_POLE_STEPS, _MOST_SWEEPS = 8, 20, 30
_SETTLED_STEP, _SETTLED_SWEEP = 0.995, 0.9  # the share of the error that is left when a descent stops
_MOST_SLOWING = 4  # of a decay in one step, which would otherwise jump past 0
_RIDGE, _LEAST_RIDGE = 0.02, 1e-13  # times the share of a band that is unexplained; and against rounding
_EXACT = 1e-7  # a band with less of its energy unexplained needs no further pole
_NEW_DECAY_RATIO, _NEW_DECAY_OFFSET = 1.5, 0.5  # a new pole starts apart from the first, or they would merge
_RINGS = 2  # a mode's energy over what it leaves in its band

# Its frequency, the resolution that it was seen at, and whether it is prominent.
_Peak = tuple[float, float, bool]


@dataclass(frozen=True)
class Partial:
    """One mode: the sum of Re(amplitude * exp(pole * t)) over its poles, of which the strongest is first."""

    poles: Array  # -decay + 2 pi i frequency
    amplitudes: Array
    energy: float
    prominent: bool = True

    @property
    def frequency(self) -> float:
        return float(self.poles[0].imag / (2 * np.pi))

    def only(self, which: slice | Array) -> "Partial":
        return replace(self, poles=self.poles[which], amplitudes=self.amplitudes[which])

    def render(self, length: int, rate: int) -> Array:
        # Each power of a pole is a coarse one times a fine one, which turns the work into a matrix product.
        side = int(length**0.5) + 1
        steps = np.arange(side)[:, None] * self.poles / rate
        coarse, fine = self.amplitudes * np.exp(steps * side), np.exp(steps)
        return (np.c_[coarse.real, -coarse.imag] @ np.c_[fine.real, fine.imag].T).ravel()[:length]


def _energies(poles: Array, amplitudes: Array, seconds: float) -> Array:
    return np.abs(amplitudes) ** 2 * np.expm1(2 * poles.real * seconds) / (4 * poles.real)


def _peaks(sound: Array, rate: int) -> list[_Peak]:
    """The best first. Short windows show the modes that die quickly."""
    found: list[tuple[float, float, float, bool]] = []
    shorter = [n for s in _SHORT_WINDOWS if (n := round(s * rate)) < _MUCH_SHORTER * len(sound)]
    for length in (len(sound), *shorter):
        size = fft.next_fast_len(2 * length, real=True)
        power = np.abs(fft.rfft(sound[:length] * np.hanning(length), size)) ** 2 / length
        hz = np.arange(len(power)) * rate / size
        block = max(_FEWEST_FLOOR_BINS, round(_FLOOR_HZ * size / rate))
        blocks = np.pad(power, (0, -len(power) % block), "reflect").reshape(-1, block)
        floor = np.interp(np.arange(len(power)), (np.arange(len(blocks)) + 0.5) * block, np.median(blocks, 1))
        tops = np.flatnonzero(power == maximum_filter1d(power, 2 * _SIDELOBE_BINS + 1))
        tops = tops[(power[tops] > _FAINT * floor[tops]) & (hz[tops] > LOWEST_HZ)]
        for top in tops[np.argsort(-power[tops])[:_MOST_TOPS]]:
            found.append((power[top], hz[top], rate / length, power[top] > _PROMINENT * floor[top]))

    # The sharpest view of a peak gives its frequency, and the strongest its rank.
    peaks: list[_Peak] = []
    taken, ranks = np.full(len(found), np.inf), []
    for power, hz, resolution, prominent in sorted(found, key=lambda p: (not p[3], p[2], -p[0])):
        distances = np.abs(taken[: len(peaks) + 1] - hz)
        if distances.min() > max(PAIR_HZ, _LOBE_BINS * resolution):
            taken[len(peaks)] = hz
            peaks.append((hz, resolution, prominent))
            ranks.append(power)
        elif distances.min() < resolution:
            ranks[distances.argmin()] = max(ranks[distances.argmin()], power)
    return [
        peaks[i]
        for i in sorted(range(len(peaks)), key=lambda i: -ranks[i] * (1 if peaks[i][2] else FAINT_WORTH))
    ]


class _Band:
    """The poles of one mode, and the bins that they are fitted to."""

    def __init__(self, peak: _Peak, others: Array, length: int, rate: int) -> None:
        hz, resolution, prominent = peak
        half = max(_HALF_BAND_HZ, _BAND_BINS * resolution)
        low, high = max(hz - half, LOWEST_HZ / 2), min(hz + half, rate / 2)
        self.bins = np.arange(int(low * length / rate), int(high * length / rate) + 1)
        self.roots = np.exp(-2j * np.pi * self.bins / length)
        # Poles stay on their own side of the neighbours, or two bands would share a mode between them.
        low = max(low, hz - (hz - others[others < hz].max(initial=-np.inf)) * _OWN_SIDE)
        high = min(high, hz + (others[others > hz].min(initial=np.inf) - hz) * _OWN_SIDE)
        self.speeds, self.fastest = (2 * np.pi * low, 2 * np.pi * high), np.pi * half
        self.rate, self.length, self.prominent = rate, length, prominent
        self.poles = np.array([-_BAND_BINS * resolution + 2j * np.pi * hz])
        self.weights = np.zeros(1, complex)

    def _shapes(self, poles: Array, roots: Array) -> Array:
        return 1 / (1 - roots[:, None] * np.exp(poles / self.rate))

    def spectrum(self, roots: Array) -> Array:
        both = np.r_[self.poles, self.poles.conj()]
        return self._shapes(both, roots) @ np.r_[self.weights, self.weights.conj()]

    def _weigh(self, poles: Array, target: Array, ridge: float) -> tuple[Array, Array, Array, float]:
        shapes = self._shapes(poles, self.roots)
        gram = shapes.conj().T @ shapes
        penalty = ridge * gram.diagonal().real
        weights = np.linalg.solve(gram + np.diag(penalty), shapes.conj().T @ target)
        error = target - shapes @ weights
        return shapes, weights, error, np.vdot(error, error).real + penalty @ np.abs(weights) ** 2

    def _descend(self, poles: Array, target: Array, ridge: float, steps: int) -> tuple[Array, Array, float]:
        """Levenberg-Marquardt on the poles, with their weights solved anew at each step."""
        shapes, weights, error, cost = self._weigh(poles, target, ridge)
        count, damping = len(poles), _FIRST_DAMPING
        for _ in range(steps):
            slopes = np.c_[shapes, shapes * (shapes - 1) * weights / self.rate]
            gram = slopes.conj().T @ slopes
            scale = gram.diagonal().real + 1e-100
            gradient = slopes.conj().T @ error
            gradient[:count] -= ridge * scale[:count] * weights
            diagonal = scale * np.repeat([ridge, damping], count)
            moved = poles + np.linalg.solve(gram + np.diag(diagonal), gradient)[count:]
            decays = np.clip(
                -moved.real, np.maximum(-poles.real / _MOST_SLOWING, _SLOWEST_DECAY), self.fastest
            )
            moved = -decays + 1j * np.clip(moved.imag, *self.speeds)
            trial = self._weigh(moved, target, ridge)
            if trial[3] >= cost:
                damping = max(_DAMPING_FACTOR * damping, _FAILED_DAMPING)
                continue
            settled = trial[3] > _SETTLED_STEP * cost
            poles, (shapes, weights, error, cost), damping = moved, trial, damping / _DAMPING_FACTOR
            if settled:
                break
        return poles, weights, cost

    def fit(self, unexplained: Array, may_grow: bool) -> None:
        target = unexplained + self._shapes(self.poles, self.roots) @ self.weights
        energy = np.vdot(target, target).real + 1e-100
        # Without a ridge, near poles grow huge and cancel. It vanishes as the fit becomes exact.
        left = np.vdot(unexplained, unexplained).real / energy
        ridge = _LEAST_RIDGE + (_RIDGE * left if len(self.poles) > 1 else 0)
        self.poles, self.weights, cost = self._descend(self.poles, target, ridge, _STEPS)
        has_bins = len(self.bins) >= _BINS_A_POLE * len(self.poles)
        if not (may_grow and self.prominent and has_bins and cost > _EXACT * energy):
            return
        error = self._weigh(self.poles, target, ridge)[2]
        speed = 2 * np.pi * self.bins[np.abs(error).argmax()] * self.rate / self.length
        more = np.r_[self.poles, _NEW_DECAY_RATIO * self.poles[0].real - _NEW_DECAY_OFFSET + 1j * speed]
        poles, weights, new_cost = self._descend(more, target, _RIDGE * cost / energy, _NEW_POLE_STEPS)
        if new_cost < _WORTH_A_POLE * cost:
            self.poles, self.weights = poles, weights

    def partial(self, unexplained: Array) -> Partial:
        seconds = self.length / self.rate
        amplitudes = -2 * self.weights / np.expm1(self.poles * seconds)
        order = np.argsort(-_energies(self.poles, amplitudes, seconds))
        own = self._shapes(self.poles, self.roots) @ self.weights
        energy = np.vdot(own, own).real
        # A hump in the attack's spectrum can be a prominent peak, but no pole fits it well.
        is_slow = -self.poles[order[0]].real < self.fastest
        rings = is_slow and energy > _RINGS * np.vdot(unexplained, unexplained).real
        return Partial(self.poles[order], amplitudes[order], energy / self.length, self.prominent and rings)


def find_partials(sound: Array, rate: int, most: int) -> list[Partial]:
    """Up to `most` modes of a sound that starts at its attack."""
    sound = sound[: round(_LONGEST_SECONDS * rate)]
    peaks = _peaks(sound, rate)[:most]
    frequencies = np.array([peak[0] for peak in peaks])
    bands = [_Band(peak, frequencies, len(sound), rate) for peak in peaks]
    if not bands:
        return []
    bins = np.unique(np.concatenate([band.bins for band in bands]))
    places = [np.searchsorted(bins, band.bins) for band in bands]
    roots = np.exp(-2j * np.pi * bins / len(sound))
    unexplained = fft.rfft(sound)[bins]

    def sweep(may_grow: bool) -> float:
        before = np.linalg.norm(unexplained)
        for band, place in zip(bands, places, strict=True):
            old = band.spectrum(roots)
            band.fit(unexplained[place], may_grow)
            unexplained[:] += old - band.spectrum(roots)
        return float(np.linalg.norm(unexplained) / (before + 1e-100))

    for poles in range(_MOST_POLES):
        if poles:
            sweep(may_grow=True)
        for _ in range(_MOST_SWEEPS):
            if sweep(may_grow=False) > _SETTLED_SWEEP:
                break
    return [band.partial(unexplained[place]) for band, place in zip(bands, places, strict=True)]
