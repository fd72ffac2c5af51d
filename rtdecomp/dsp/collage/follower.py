"""Convolutive NMF, one frame at a time.

The model is V(t) = sum over voices of h W(age): powers add. Each hop, multiplicative updates refit the
gains of the voices that ring, and open the next column of H for a shortlist of elements, assuming that the
target will hold. The cost is the squared error in loudness, (V^1/4 - model^1/4)^2, which is Cichocki's
alpha-beta divergence with both at 1/4. An entry of the column is played only if it lowers the cost enough.
"""

from typing import NamedTuple

import numpy as np

from rtdecomp.arrays import Array
from rtdecomp.dsp.collage.bands import BANDS
from rtdecomp.dsp.collage.bank import ATTACK, BODY, Bank, Index, dot, loudness, spectrum_at
from rtdecomp.dsp.collage.capture import CAPTURE_SLOTS, Capture
from rtdecomp.dsp.collage.search import Shortlist, is_allowed, make_shortlist, offer, search
from rtdecomp.dsp.collage.voices import ENDING, FREE, SLOTS, SOUNDING, STOLEN, VOICE
from rtdecomp.dsp.jit import Variables, aligned_zeros, inlined, kernel, variables

_SHORTLIST = 8
_FLOOR = np.float32(1e-16)
# While power grows faster than this, in nepers a second, an onset has yet to reach the middle of the window.
_STEEP_RISE = 170.0
_LOUDNESS_SECONDS = 1.0
# An element that starts faintly would need a gain at which its peak, unseen as yet, would blare.
_MOST_OVER_TARGET = 6.0
_GOLDEN = 0.6180339887498949


class Follower(NamedTuple):
    step: int
    voices: Array
    may_start: Array  # a flag for each MIDI key
    may_ring: Array
    bands: Array  # the target's power
    target: Array  # and its loudness
    ringing: Array  # each voice's spectrum at present
    model: Array  # (2, BANDS): what will ring anyway at the ages ATTACK and BODY of a new note
    work: Array
    shortlist: Shortlist
    now: Variables


def make_follower(index: Index, step: int) -> Follower:
    now = variables(
        power=0.0,
        energy=0.0,
        recent_energy=0.0,
        is_rising=0,
        is_onset=0,
        hops_since_onset=0,
        budget=3.0,
        started=0,
    )
    return Follower(
        step,
        np.zeros(SLOTS, VOICE),
        np.ones(128, np.bool_),
        np.ones(128, np.bool_),
        aligned_zeros(BANDS),
        aligned_zeros(BANDS),
        aligned_zeros((SLOTS, BANDS)),
        aligned_zeros((2, BANDS)),
        aligned_zeros((2, BANDS)),
        make_shortlist(index, _SHORTLIST),
        now,
    )


@kernel(reorder=True)
def _total(bands: Array) -> float:
    total = np.float32(0)
    for band in range(BANDS):
        total += bands[band]
    return total  # type: ignore[return-value]


@kernel(reorder=True)
def _add(model: Array, gain: float, spectrum: Array) -> None:
    for band in range(BANDS):
        model[band] = max(_FLOOR, model[band] + np.float32(gain) * spectrum[band])


@kernel(reorder=True)
def take_target(follower: Follower, controls: Variables) -> None:
    """Call it when `follower.bands` holds a new frame."""
    now, power = follower.now, _total(follower.bands)
    power = power if power > controls.silence else 0.0
    is_rising = power > now.power * np.exp(_STEEP_RISE * controls.hop_seconds)
    now.is_onset, now.is_rising, now.power = now.is_rising and not is_rising, is_rising, power
    now.hops_since_onset = 0 if now.is_onset else now.hops_since_onset + 1
    for band in range(BANDS):
        follower.target[band] = loudness(follower.bands[band]) if power else 0
    now.energy = dot(follower.target, follower.target)
    now.recent_energy = max(now.energy, now.recent_energy * (1 - controls.hop_seconds / _LOUDNESS_SECONDS))
    now.budget = min(controls.reserve, now.budget + controls.notes)


@kernel(reorder=True)
def age_voices(follower: Follower, bank: Bank, capture: Capture, controls: Variables) -> None:
    """Look up what each voice sounds like now, and end those whose time is up."""
    for slot in range(SLOTS):
        voice = follower.voices[slot]
        if voice.stage == FREE:
            continue
        age, ringing = int(voice.position / follower.step), follower.ringing[slot]
        before, after = spectrum_at(bank, voice.element, age), spectrum_at(bank, voice.element, age + 1)
        along = np.float32(voice.position / follower.step - age)
        for band in range(BANDS):
            ringing[band] = before[band] + along * (after[band] - before[band])
        voice.age += 1
        is_masked = voice.age > 8 and voice.gain * _total(ringing) < 1e-4 * follower.now.power
        if is_masked or (voice.element >= capture.first and not capture.ready[voice.element - capture.first]):
            voice.stage = STOLEN
        elif voice.stage == SOUNDING and (
            voice.age > controls.length
            or voice.gain < 1e-4 * voice.first_gain
            or not is_allowed(bank.table[voice.element].pitch, follower.may_ring)
        ):
            voice.stage = ENDING
        voice.before = voice.gain
        if voice.stage != SOUNDING:
            voice.gain *= controls.steal if voice.stage == STOLEN else controls.ending


@kernel(reorder=True)
def refit(follower: Follower, controls: Variables) -> None:
    """Update the gains of the ringing voices, within what the instrument may do."""
    now, voices, pull, push = follower.now, follower.voices, follower.work[0], follower.work[1]
    for _ in range(2):
        for band in range(BANDS):
            push[band] = _FLOOR
        for slot in range(SLOTS):
            if voices[slot].stage != FREE:
                _add(push, voices[slot].gain, follower.ringing[slot])
        has_stopped = now.power < 0.02 * _total(push)
        for band in range(BANDS):
            push[band] = np.float32(1) / np.sqrt(push[band])
            pull[band] = follower.target[band] * push[band] * np.sqrt(push[band])
        for slot in range(SLOTS):
            voice, ringing = voices[slot], follower.ringing[slot]
            if voice.stage == SOUNDING:
                wanted = voice.gain * (dot(ringing, pull) / (dot(ringing, push) + 1e-20)) ** 4
                least = voice.before * (controls.release if has_stopped else controls.damping)
                most = min(voice.before * controls.swell, voice.first_gain * controls.most_swell)
                voice.gain = min(max(wanted, least), most)


@kernel(reorder=True)
def _cost(follower: Follower) -> float:
    cost = np.float32(0)
    for view in range(2):
        for band in range(BANDS):
            error = follower.target[band] - loudness(follower.model[view, band])
            cost += error * error
    return cost  # type: ignore[return-value]


@kernel(reorder=True)
def _fit_new(follower: Follower, bank: Bank, element: int, score: float) -> tuple[float, float]:
    """The gain that suits an element if it starts now, and the cost that is left."""
    # Just after an onset the window smears the target, so it is compared with an element as young.
    oldest = follower.now.hops_since_onset // 2
    size = np.float32(1e-10)
    for view in range(2):
        spectrum = spectrum_at(bank, element, min(oldest, BODY if view else ATTACK))
        for band in range(BANDS):
            size += np.sqrt(spectrum[band])
    gain = np.float32(2 * (score * score / (2 * size)) ** 2)
    for iteration in range(4):
        pull = push = cost = np.float32(1e-30)
        for view in range(2):
            spectrum, model = (
                spectrum_at(bank, element, min(oldest, BODY if view else ATTACK)),
                follower.model[view],
            )
            for band in range(BANDS):
                level = loudness(model[band] + gain * spectrum[band])
                weight = spectrum[band] / (level * level * level)
                pull += weight * follower.target[band]
                push += weight * level
                cost += (follower.target[band] - level) * (follower.target[band] - level)
        if iteration < 3:
            gain = np.float32(
                min(float(gain) * float(pull / push) ** 4, _MOST_OVER_TARGET * follower.now.power)
            )
    return gain, cost  # type: ignore[return-value]


@kernel
def _add_future(follower: Follower, bank: Bank, slot: int, share: float) -> None:
    voice = follower.voices[slot]
    age = int(voice.position / follower.step + 0.5)
    for view in range(2):
        ahead = min(follower.now.hops_since_onset // 2, BODY if view else ATTACK)
        _add(follower.model[view], share * voice.gain, spectrum_at(bank, voice.element, age + ahead))


@kernel
def _look_ahead(follower: Follower, bank: Bank) -> tuple[int, int, int]:
    """Fill `model`. Returns how many voices count as playing, the weakest of them, and a free slot or -1."""
    for band in range(BANDS):
        follower.model[0, band] = follower.model[1, band] = _FLOOR
    playing, weakest, free, least = 0, 0, -1, np.inf
    for slot in range(SLOTS):
        voice = follower.voices[slot]
        if voice.stage == FREE:
            free = slot
        elif voice.stage != STOLEN:
            playing += 1
            power = 0.0
            if voice.stage == SOUNDING:
                _add_future(follower, bank, slot, 1.0)
                power = voice.gain * _total(follower.ringing[slot]) if voice.age else 1e30
            if power < least:
                weakest, least = slot, power
    return playing, weakest, free


@kernel(reorder=True)
def _draw_up_shortlist(
    follower: Follower, bank: Bank, index: Index, capture: Capture, controls: Variables
) -> None:
    missing, shortlist = follower.work[0], follower.shortlist
    for band in range(BANDS):
        soon, later = loudness(follower.model[0, band]), loudness(follower.model[1, band])
        missing[band] = max(follower.target[band] - soon, np.float32(0)) + max(
            follower.target[band] - later, np.float32(0)
        )
    for place in range(_SHORTLIST):
        shortlist.scores[place] = 0
    has_captured = False
    for slot in range(CAPTURE_SLOTS):
        has_captured |= capture.ready[slot]
        if capture.ready[slot] and is_allowed(bank.table[capture.first + slot].pitch, follower.may_start):
            offer(shortlist, capture.first + slot, dot(capture.signatures[slot], missing))
    if not (has_captured and controls.captured_only):
        search(shortlist, index, bank.table, missing, follower.may_start)


@inlined
def _would_stutter(follower: Follower, element: int, proximity: float) -> bool:
    """The constraint of CNMF_C: an element may not start again soon, unless the target has."""
    recent = 0
    for voice in follower.voices:
        is_young = voice.age <= min(proximity, follower.now.hops_since_onset)
        recent += voice.stage == SOUNDING and voice.element == element and is_young
    return recent > 0


@kernel
def start_voice(follower: Follower, bank: Bank, index: Index, capture: Capture, controls: Variables) -> int:
    """Start the element that helps most, if it helps enough. Returns its voice's slot, or -1."""
    now = follower.now
    playing, weakest, free = _look_ahead(follower, bank)
    if playing > controls.polyphony:
        follower.voices[weakest].stage = STOLEN
        return -1
    # An attack may borrow a note from the future.
    if now.power == 0 or now.is_rising or now.budget < 1 - now.is_onset or free < 0:
        return -1
    # A note must help more as the budget runs low, so that what is left goes to the moments that matter.
    price = 10 ** (1 - now.budget / controls.reserve) * 2 * now.recent_energy**0.75 * now.energy**0.25
    best, best_gain, best_cost = -1, 0.0, _cost(follower) - controls.least_benefit * price
    if best_cost <= 0:
        return -1
    if playing == controls.polyphony and follower.voices[weakest].stage == SOUNDING:
        _add_future(follower, bank, weakest, -1.0)
    _draw_up_shortlist(follower, bank, index, capture, controls)
    for place in range(_SHORTLIST):
        element, score = follower.shortlist.elements[place], follower.shortlist.scores[place]
        if score > 0 and not _would_stutter(follower, element, controls.proximity):
            gain, cost = _fit_new(follower, bank, element, score)
            if cost < best_cost:
                best, best_gain, best_cost = element, gain, cost
    if best < 0:
        return -1
    if playing == controls.polyphony:
        follower.voices[weakest].stage = STOLEN
    for slot in range(SLOTS):
        # Striking a note again replaces it. Two copies would reinforce or cancel each other by chance.
        voice = follower.voices[slot]
        if voice.stage == SOUNDING and voice.element == best:
            left = _total(spectrum_at(bank, best, int(voice.position / follower.step) + ATTACK))
            best_gain += voice.gain * min(1.0, left / (_total(spectrum_at(bank, best, ATTACK)) + 1e-9))
            voice.stage = STOLEN
    voice = follower.voices[free]
    voice.stage, voice.element, voice.position, voice.age, voice.level = SOUNDING, best, 1.0, 0, -1.0
    voice.gain = voice.first_gain = best_gain
    now.budget -= 1
    now.started += 1
    # Golden-ratio steps keep successive notes apart, and the image balanced.
    voice.pan = 2 * ((0.5 + now.started * _GOLDEN) % 1) - 1
    # Attacks that start together would otherwise add up in phase, to a peak that the model knows nothing of.
    voice.polarity = 1 - 2 * (now.started % 2)
    return free
