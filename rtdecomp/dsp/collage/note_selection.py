"""The open column of H: which element, if any, starts now.

Each element on a shortlist is fitted, beside what will ring anyway, to a target that is assumed to hold.
The best is played if it lowers the cost by more than the present price of a note.
"""

import numpy as np

from rtdecomp.compiler.jit import Variables, inlined, kernel
from rtdecomp.dsp.collage.bank import ATTACK, BODY, Bank, Index, dot, loudness, spectrum_at
from rtdecomp.dsp.collage.capture import CAPTURE_SLOTS, Capture
from rtdecomp.dsp.collage.online_cnmf import FLOOR, SHORTLIST, OnlineCnmf, add_power, total_power
from rtdecomp.dsp.collage.sampler import FREE, SLOTS, SOUNDING, STOLEN
from rtdecomp.dsp.collage.search import is_allowed, offer, search
from rtdecomp.dsp.mel_bands import BANDS

# An element that starts faintly would need a gain at which its peak, unseen as yet, would blare.
_MOST_OVER_TARGET = 6.0
_PRICE_OF_STEALING = 3.0
_GOLDEN = 0.6180339887498949


@kernel(reorder=True)
def _cost(cnmf: OnlineCnmf) -> float:
    cost = np.float32(0)
    for view in range(2):
        for band in range(BANDS):
            error = cnmf.target[band] - loudness(cnmf.model[view, band])
            cost += error * error
    return cost  # type: ignore[return-value]


@kernel(reorder=True)
def _fit_new(cnmf: OnlineCnmf, bank: Bank, element: int, score: float) -> tuple[float, float]:
    """The gain that suits an element if it starts now, and the cost that is left."""
    # Just after an onset the window smears the target, so it is compared with an element as young.
    oldest = cnmf.scalars.hops_since_onset // 2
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
                cnmf.model[view],
            )
            for band in range(BANDS):
                level = loudness(model[band] + gain * spectrum[band])
                weight = spectrum[band] / (level * level * level)
                pull += weight * cnmf.target[band]
                push += weight * level
                cost += (cnmf.target[band] - level) * (cnmf.target[band] - level)
        if iteration < 3:
            gain = np.float32(
                min(float(gain) * float(pull / push) ** 4, _MOST_OVER_TARGET * cnmf.scalars.power)
            )
    return gain, cost  # type: ignore[return-value]


@kernel
def _add_future(cnmf: OnlineCnmf, bank: Bank, slot: int, share: float) -> None:
    voice = cnmf.voices[slot]
    age = int(voice.position / cnmf.step + 0.5)
    for view in range(2):
        ahead = min(cnmf.scalars.hops_since_onset // 2, BODY if view else ATTACK)
        add_power(cnmf.model[view], share * voice.gain, spectrum_at(bank, voice.element, age + ahead))


@kernel
def _look_ahead(cnmf: OnlineCnmf, bank: Bank) -> tuple[int, int, int]:
    """Fill `model`. Returns how many voices count as playing, the weakest of them, and a free slot or -1."""
    for band in range(BANDS):
        cnmf.model[0, band] = cnmf.model[1, band] = FLOOR
    playing, weakest, free, least = 0, 0, -1, np.inf
    for slot in range(SLOTS):
        voice = cnmf.voices[slot]
        if voice.stage == FREE:
            free = slot
        elif voice.stage != STOLEN:
            playing += 1
            power = 0.0
            if voice.stage == SOUNDING:
                _add_future(cnmf, bank, slot, 1.0)
                power = voice.gain * total_power(cnmf.ringing[slot]) if voice.age else 1e30
            if power < least:
                weakest, least = slot, power
    return playing, weakest, free


@kernel(reorder=True)
def _draw_up_shortlist(
    cnmf: OnlineCnmf, bank: Bank, index: Index, capture: Capture, controls: Variables
) -> None:
    missing, shortlist = cnmf.work[0], cnmf.shortlist
    for band in range(BANDS):
        soon, later = loudness(cnmf.model[0, band]), loudness(cnmf.model[1, band])
        missing[band] = max(cnmf.target[band] - soon, np.float32(0)) + max(
            cnmf.target[band] - later, np.float32(0)
        )
    for place in range(SHORTLIST):
        shortlist.scores[place] = 0
    has_captured = False
    for slot in range(CAPTURE_SLOTS):
        has_captured |= capture.ready[slot]
        if capture.ready[slot] and is_allowed(bank.table[capture.first + slot].pitch, cnmf.allowed):
            offer(shortlist, capture.first + slot, dot(capture.signatures[slot], missing))
    if not (has_captured and controls.captured_only):
        search(shortlist, index, bank.table, missing, cnmf.may_start)


@inlined
def _would_stutter(cnmf: OnlineCnmf, element: int, proximity: float) -> bool:
    """The constraint of CNMF_C: an element may not start again soon, unless the target has."""
    recent = 0
    for voice in cnmf.voices:
        is_young = voice.age <= min(proximity, cnmf.scalars.hops_since_onset)
        recent += voice.stage == SOUNDING and voice.element == element and is_young
    return recent > 0


@inlined
def _strike(cnmf: OnlineCnmf, bank: Bank, free: int, element: int, gain: float) -> None:
    for slot in range(SLOTS):
        # Striking a note again replaces it. Two copies would reinforce or cancel each other by chance.
        voice = cnmf.voices[slot]
        if voice.stage == SOUNDING and voice.element == element:
            left = total_power(spectrum_at(bank, element, int(voice.position / cnmf.step) + ATTACK))
            gain += voice.gain * min(1.0, left / (total_power(spectrum_at(bank, element, ATTACK)) + 1e-9))
            voice.stage = STOLEN
    voice = cnmf.voices[free]
    voice.stage, voice.element, voice.position, voice.age, voice.level = SOUNDING, element, 1.0, 0, -1.0
    voice.gain = voice.first_gain = gain
    cnmf.scalars.budget -= 1
    cnmf.scalars.started += 1
    # Golden-ratio steps keep successive notes apart, and the image balanced.
    voice.pan = 2 * ((0.5 + cnmf.scalars.started * _GOLDEN) % 1) - 1
    # Attacks that start together would otherwise add up in phase, to a peak that the model knows nothing of.
    voice.polarity = 1 - 2 * (cnmf.scalars.started % 2)


@kernel
def start_voice(cnmf: OnlineCnmf, bank: Bank, index: Index, capture: Capture, controls: Variables) -> int:
    """Start the element that helps most, if it helps enough. Returns its voice's slot, or -1."""
    scalars = cnmf.scalars
    playing, weakest, free = _look_ahead(cnmf, bank)
    if playing > controls.polyphony:
        cnmf.voices[weakest].stage = STOLEN
        return -1
    # An attack may borrow a note from the future.
    if scalars.power == 0 or scalars.is_rising or scalars.budget < 1 - scalars.is_onset or free < 0:
        return -1
    # A note must help more as the budget runs low, so that what is left goes to the moments that matter.
    price = (
        10 ** (1 - scalars.budget / controls.reserve) * 2 * scalars.recent_energy**0.75 * scalars.energy**0.25
    )
    if playing == controls.polyphony and not scalars.is_onset:
        price *= _PRICE_OF_STEALING
    if playing == controls.polyphony and not scalars.is_onset:
        price *= _PRICE_OF_STEALING
    best, best_gain, best_cost = -1, 0.0, _cost(cnmf) - controls.least_benefit * price
    if best_cost <= 0:
        return -1
    if playing == controls.polyphony and cnmf.voices[weakest].stage == SOUNDING:
        _add_future(cnmf, bank, weakest, -1.0)
    _draw_up_shortlist(cnmf, bank, index, capture, controls)
    for place in range(SHORTLIST):
        element, score = cnmf.shortlist.elements[place], cnmf.shortlist.scores[place]
        if score > 0 and not _would_stutter(cnmf, element, controls.proximity):
            gain, cost = _fit_new(cnmf, bank, element, score)
            if cost < best_cost:
                best, best_gain, best_cost = element, gain, cost
    if best < 0:
        return -1
    if playing == controls.polyphony:
        cnmf.voices[weakest].stage = STOLEN
    _strike(cnmf, bank, free, best, best_gain)
    return free
