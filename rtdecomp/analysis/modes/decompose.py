"""The whole decomposition: strikes, their poles, and the sharing out of what the poles leave."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rtdecomp.analysis.modes.admm import ITERATIONS, PAPER_ITERATIONS, share_out, share_whole_sound
from rtdecomp.analysis.modes.poles import FAINT_WORTH, PAIR_HZ, Partial, find_partials
from rtdecomp.analysis.modes.strikes import find_strikes
from rtdecomp.base.arrays import ABSURD_LEVEL, Array, as_mono, check_rate
from rtdecomp.base.progress import track
from rtdecomp.errors import RtdecompError, require_choice, require_range, warn
from rtdecomp.files.mode_set import ATTACK_SECONDS, SHORTEST_T60, ModeSet

METHODS = ("fit", "admm_paper")
MOST_MODES = 99
LONGEST_SECONDS = 300
_MOST_STEM_SAMPLES = 2**29  # 2 GB
_MOST_PAPER_SAMPLES = 2**23  # of all modes of one strike: 0.7 GB, and a quarter of an hour
_MOST_ITERATIONS = 10_000
_MOST_FOUND = 64  # when no count is given
_SPARE = 6  # peaks fitted beyond the count, since their rank is only known afterwards
_SHORTEST_SECONDS = 0.02
_AUDIBLE, _PRESENT = 1e-6, 1e-12  # a mode's share of the energy, to be chosen unasked or at all
_DRIFT = 0.001  # of a mode's frequency from one strike to the next, as a harder one sharpens it
_SLOWEST_BEAT = 2 * np.pi * 0.05  # radians a second; no note lasts for a slower one
_LOG_1000 = np.log(1000)

# One mode through the recording: its partial in each strike that has it.
_Thread = dict[int, Partial]


@dataclass(frozen=True, eq=False)
class Modes:
    """Modes in ascending frequency. `stems` (modes, frames) and `attack` (frames,) sum to the sound.

    From `onset` (s), the strike in which it is strongest, a mode is about
    `amplitude * 1000 ** (-t / t60) * cos(2 * pi * frequency * t + phase)`. `beat` is the distance in Hz to
    the other half of a beating pair, or 0. `strikes` are the times of all the strikes found, and
    `mode_set` is the strongest of those analysed, ready for a resonator. With the method "admm_paper",
    `convergence` is the share of that strike's energy that rang before it, at each iteration from 0.
    """

    frequency: Array
    t60: Array
    amplitude: Array
    phase: Array
    beat: Array
    onset: Array
    strikes: Array
    rate: int
    stems: Array = field(repr=False)
    attack: Array = field(repr=False)
    mode_set: ModeSet = field(repr=False)
    convergence: Array = field(default_factory=lambda: np.zeros(0), repr=False)


def _energy(thread: _Thread) -> float:
    return sum(partial.energy for partial in thread.values())


def _is_prominent(thread: _Thread) -> bool:
    return any(partial.prominent for partial in thread.values())


def _strongest(thread: _Thread) -> int:
    return max(thread, key=lambda start: thread[start].energy)


def _threads(strikes: dict[int, list[Partial]]) -> list[_Thread]:
    """Join the partials of different strikes that have one frequency."""
    threads: list[_Thread] = []
    frequencies = np.zeros(0)
    for start, partials in strikes.items():
        earlier = frequencies.copy()
        for partial in sorted(partials, key=lambda partial: -partial.energy):
            distances = np.abs(earlier - partial.frequency)
            if distances.min(initial=np.inf) < PAIR_HZ / 2 + _DRIFT * partial.frequency:
                threads[distances.argmin()][start] = partial
                earlier[distances.argmin()] = np.inf
            else:
                threads.append({start: partial})
                frequencies = np.r_[frequencies, partial.frequency]
    return threads


def _choose(threads: list[_Thread], count: int | None) -> list[_Thread]:
    total = sum(map(_energy, threads))
    if count is None:
        clear = [t for t in threads if _is_prominent(t) and _energy(t) > _AUDIBLE * total]
        return sorted(clear, key=_energy, reverse=True)[:_MOST_FOUND]
    present = [t for t in threads if _energy(t) > _PRESENT * total]
    chosen = sorted(present, key=lambda t: -_energy(t) * (1 if _is_prominent(t) else FAINT_WORTH))[:count]
    # If there are too few, the halves of beating pairs become modes of their own.
    for thread in chosen:
        pairs = {start: partial for start, partial in thread.items() if _beat(partial) > 0}
        if pairs and len(chosen) < count:
            thread.update({start: pair.only(np.s_[:1]) for start, pair in pairs.items()})
            chosen.append({start: pair.only(np.s_[1:]) for start, pair in pairs.items()})
    return chosen


def _beating(partial: Partial) -> Array:
    """Which poles ring beside the strongest. The others only shape its rise."""
    opposed = (partial.amplitudes * partial.amplitudes[0].conj()).real < 0
    return ~opposed | (np.abs(partial.poles.imag - partial.poles[0].imag) > -partial.poles.real)


def _beat(partial: Partial) -> float:
    apart = np.abs(partial.poles.imag - partial.poles[0].imag)
    return float(next(iter(apart[apart > np.maximum(-partial.poles.real, _SLOWEST_BEAT)]), 0) / (2 * np.pi))


def _mode_set(partials: list[Partial], sound: Array, rate: int) -> ModeSet:
    poles, amplitudes = [], []
    for partial in partials:
        ringing = partial.only(_beating(partial))
        # The poles that are kept get the energy that all had together.
        length = min(len(sound), rate)
        gain = np.linalg.norm(partial.render(length, rate)) / np.linalg.norm(ringing.render(length, rate))
        poles.append(ringing.poles)
        amplitudes.append(ringing.amplitudes * gain)
    order = np.argsort(np.concatenate(poles).imag)
    pole, amplitude = np.concatenate(poles)[order], np.concatenate(amplitudes)[order]
    return ModeSet(
        pole.imag / (2 * np.pi),
        np.maximum(-_LOG_1000 / pole.real, SHORTEST_T60),
        np.abs(amplitude).clip(0, ABSURD_LEVEL),
        sound[: round(ATTACK_SECONDS * rate)],
        rate,
        phase=np.angle(amplitude),
    )


def _fit_stems(
    sound: Array, own: list[Partial | None], poles: Array, rate: int
) -> tuple[Array, Array, Array]:
    """One strike's damped sinusoids, their amplitudes, and what they leave.

    A mode without a partial of its `own` may still be ringing from an earlier strike.
    """
    stems, amplitudes, rest = np.empty((len(own), len(sound)), np.float32), np.zeros(len(own)), sound.copy()
    for i in sorted(range(len(own)), key=lambda i: own[i] is None):
        partial = own[i]
        if partial is None:
            quadrature = [
                Partial(poles[i : i + 1], np.array([a]), 0).render(len(rest), rate) for a in (1, 1j)
            ]
            weights = np.linalg.lstsq(np.transpose(quadrature), rest)[0]
            fitted = weights @ quadrature
        else:
            weights, fitted = partial.amplitudes, partial.render(len(rest), rate)
        stems[i], amplitudes[i] = fitted, np.linalg.norm(weights)
        rest -= fitted
    return stems, amplitudes, rest


def _split_strike(
    sound: Array, own: list[Partial | None], poles: Array, rate: int, method: str, iterations: int
) -> tuple[Array, Array]:
    """One strike's stems, and the convergence of the paper's method."""
    if method == "admm_paper" and len(own) * len(sound) > _MOST_PAPER_SAMPLES:
        raise RtdecompError(
            f"admm_paper takes {len(own)} modes for up to {_MOST_PAPER_SAMPLES / len(own) / rate:.1f} s "
            "after a strike; ask for fewer modes, or cut the sound shorter"
        )
    stems, amplitudes, rest = _fit_stems(sound, own, poles, rate)
    if method == "admm_paper":
        return share_whole_sound(sound, poles, amplitudes, float(rest @ rest), rate, iterations)
    if iterations:
        for stem, share in zip(stems, share_out(rest, poles, rate, iterations), strict=True):
            stem += share
    return stems, np.zeros(0)


def decompose_modes(
    audio: ArrayLike,
    rate: int,
    *,
    count: int | None = None,
    strike: int | None = None,
    iterations: int = ITERATIONS,
    method: str = "fit",
    paper_iterations: int = PAPER_ITERATIONS,
) -> Modes:
    """Split a struck or plucked sound into damped modes and an attack, which sum to it exactly.

    `count` is the number of modes; by default, all that stand clear, up to 64. Every strike is decomposed,
    and a mode that several share has one stem, unless `strike` picks one, counted from 1.

    The `method` "fit" fits damped sinusoids, and shares out what they leave in `iterations` of ADMM; with
    0, the stems are the sinusoids alone. "admm_paper" gives ADMM the whole sound, for `paper_iterations`.

    After Masuyama, Kusano, Yatabe and Oikawa, "Modal decomposition of musical instrument sound via
    alternating direction method of multipliers".

    >>> t = np.arange(48000) / 48000
    >>> modes = decompose_modes(np.exp(-5 * t) * np.sin(2 * np.pi * 440 * t), 48000)
    >>> modes.frequency.round(3), modes.t60.round(2)
    (array([440.]), array([1.38]))
    """
    rate, sound = check_rate(rate), as_mono(audio, np.float64)
    require_range("the sound's length", round(len(sound) / rate, 4), _SHORTEST_SECONDS, LONGEST_SECONDS, "s")
    require_choice("method", method, METHODS)
    iterations = paper_iterations if method == "admm_paper" else iterations
    require_range("the number of iterations", iterations, 0, _MOST_ITERATIONS)
    if count is not None:
        require_range("the number of modes", count, 1, MOST_MODES)
    if len(sound) * (count or 1) > _MOST_STEM_SAMPLES:
        raise RtdecompError(f"{count} modes of this sound would pass 2 GB; ask for fewer, or cut it shorter")
    if np.abs(sound).max() < 1e-12:
        raise RtdecompError("the sound is silent, so it has no modes")

    starts = [s for s in find_strikes(sound, rate) if len(sound) - s >= _SHORTEST_SECONDS * rate] or [0]
    spans = dict(zip(starts, [*starts[1:], len(sound)], strict=True))
    if strike is not None:
        require_range(f"with {len(starts)} found, the strike", strike, 1, len(starts))
        spans = {starts[strike - 1]: spans[starts[strike - 1]]}
    most = (count or _MOST_FOUND) + _SPARE
    found = {s: find_partials(sound[s : spans[s]], rate, most) for s in track(spans, "Finding modes")}
    threads = _choose(_threads(found), count)[: _MOST_STEM_SAMPLES // len(sound)]
    if not threads:
        raise RtdecompError("nothing in the sound rings, so it has no modes")
    if count and len(threads) < count:
        warn(f"the sound has only {len(threads)} of the {count} modes asked for")
    threads.sort(key=lambda thread: thread[_strongest(thread)].frequency)

    stems, convergence = np.zeros((len(threads), len(sound)), np.float32), {}
    for start, stop in track(spans.items(), "Sharing out"):
        begun = [i for i, thread in enumerate(threads) if min(thread) <= start]
        poles = np.array([threads[i][max(s for s in threads[i] if s <= start)].poles[0] for i in begun])
        if begun:
            own = [threads[i].get(start) for i in begun]
            stems[begun, start:stop], convergence[start] = _split_strike(
                sound[start:stop], own, poles, rate, method, iterations
            )

    onsets = [_strongest(thread) for thread in threads]
    best = [thread[onset] for thread, onset in zip(threads, onsets, strict=True)]
    amplitudes = np.array([partial.amplitudes[0] for partial in best])
    hardest = max(spans, key=lambda start: sum(t[start].energy for t in threads if start in t))
    return Modes(
        frequency=np.array([partial.frequency for partial in best]),
        t60=np.array([-_LOG_1000 / partial.poles[0].real for partial in best]),
        amplitude=np.abs(amplitudes),
        phase=np.angle(amplitudes),
        beat=np.array([_beat(partial) for partial in best]),
        onset=np.array(onsets) / rate,
        strikes=np.array(starts) / rate,
        rate=rate,
        stems=stems,
        attack=(sound - stems.sum(0, np.float64)).astype(np.float32),
        mode_set=_mode_set(
            [t[hardest] for t in threads if hardest in t], sound[hardest : spans[hardest]], rate
        ),
        convergence=convergence[hardest],
    )
