"""The open column of H: which element, if any, starts now.

The elements on a shortlist are fitted together, beside what will ring anyway, to a target that is assumed
to hold. They compete for it, so the notes of a chord win over a low one that merely touches all its partials.
The winner is played if it lowers the cost by more than the present price of a note.
"""

import numpy as np

from rtdecomp.compiler.jit import Variables, inlined, kernel
from rtdecomp.dsp.collage.bank import ATTACK, BODY, Bank, Index, dot, spectrum_at
from rtdecomp.dsp.collage.capture import CAPTURE_SLOTS, Capture
from rtdecomp.dsp.collage.online_cnmf import FLOOR, SHORTLIST, OnlineCnmf, add_power, total_power
from rtdecomp.dsp.collage.sampler import FREE, SLOTS, SOUNDING, STOLEN
from rtdecomp.dsp.collage.search import is_allowed, offer, search
from rtdecomp.dsp.mel_bands import BANDS
from rtdecomp.dsp.nmf import loudness, loudness_step, loudness_weights
from rtdecomp.dsp.vectors import copy

_VIEWS = 2  # a new note is judged at two ages: ATTACK and BODY
# An element that starts faintly would need a gain at which its peak, unseen as yet, would blare.
_MOST_OVER_TARGET = 6.0
_STARTING_SHARE = 0.25  # of the gain that suits an element alone, since several of the shortlist overlap
# Factors of a note's price: when the budget of notes is spent, and when it cuts off another.
_PRICE_WHEN_SPENT, _PRICE_OF_STEALING = 10.0, 3.0
_RECENT_SHARE = 0.75  # how much of the price the last second's loudness sets, against the present
_GOLDEN = 0.6180339887498949


@inlined
def _age_of(cnmf: OnlineCnmf, view: int) -> int:
    """Just after an onset the window smears the target, so it is compared with an element as young."""
    return min(cnmf.scalars.hops_since_onset // 2, BODY if view else ATTACK)


@kernel(reorder=True)
def _cost(cnmf: OnlineCnmf) -> float:
    cost = np.float32(0)
    for view in range(_VIEWS):
        for band in range(BANDS):
            error = cnmf.target[band] - loudness(cnmf.model[view, band])
            cost += error * error
    return cost  # type: ignore[return-value]


@kernel(reorder=True)
def _matched_gain(cnmf: OnlineCnmf, bank: Bank, place: int) -> float:
    """The gain at which an element's loudness is the projection of what is missing."""
    energy, score = np.float32(1e-10), cnmf.shortlist.scores[place]
    for view in range(_VIEWS):
        spectrum = spectrum_at(bank, cnmf.shortlist.elements[place], _age_of(cnmf, view))
        for band in range(BANDS):
            energy += np.sqrt(spectrum[band])
    return min(score**4 / (_VIEWS * energy**2), _MOST_OVER_TARGET * cnmf.scalars.power)


@kernel(reorder=True)
def _update_column(cnmf: OnlineCnmf, bank: Bank) -> float:
    """One multiplicative update of all the open column's gains. Returns the cost before it."""
    elements, column, work, cost = cnmf.shortlist.elements, cnmf.column, cnmf.work, np.float32(0)
    for view in range(_VIEWS):
        numerator, denominator, age = work[view], work[_VIEWS + view], _age_of(cnmf, view)
        copy(cnmf.model[view], denominator)
        for place in range(SHORTLIST):
            if column[place] > 0:
                add_power(denominator, column[place], spectrum_at(bank, elements[place], age))
        for band in range(BANDS):
            level = loudness(denominator[band])
            numerator[band], denominator[band] = loudness_weights(cnmf.target[band], level)
            cost += (cnmf.target[band] - level) * (cnmf.target[band] - level)
    for place in range(SHORTLIST):
        above = below = 0.0
        for view in range(_VIEWS if column[place] > 0 else 0):
            spectrum = spectrum_at(bank, elements[place], _age_of(cnmf, view))
            above += dot(spectrum, work[view])
            below += dot(spectrum, work[_VIEWS + view])
        column[place] = min(
            column[place] * loudness_step(above, below), _MOST_OVER_TARGET * cnmf.scalars.power
        )
        cnmf.explained[place] = column[place] * above
    return cost  # type: ignore[return-value]


@kernel
def _winner(cnmf: OnlineCnmf, bank: Bank, updates: int) -> int:
    """The place whose element explains most, or -1. After each update, those that explain less are damped."""
    winner = -1
    for place in range(SHORTLIST):
        if cnmf.column[place] > 0 and winner < 0:
            winner = place
    for _ in range(updates if winner >= 0 else 0):
        _update_column(cnmf, bank)
        for place in range(SHORTLIST):
            if cnmf.explained[place] > cnmf.explained[winner]:
                winner = place
        for place in range(SHORTLIST):
            cnmf.column[place] *= cnmf.explained[place] / (cnmf.explained[winner] + 1e-30)
    return winner


@kernel
def _fit_alone(cnmf: OnlineCnmf, bank: Bank, winner: int, updates: int) -> tuple[float, float]:
    """The winner's gain once the others are dropped, and the cost that it leaves."""
    for place in range(SHORTLIST):
        cnmf.column[place] = _matched_gain(cnmf, bank, place) if place == winner else 0
    gain = cost = 0.0
    for _ in range(max(updates, 1)):
        gain = cnmf.column[winner]
        cost = _update_column(cnmf, bank)
    return gain, cost


@kernel
def _add_future(cnmf: OnlineCnmf, bank: Bank, slot: int, share: float) -> None:
    voice = cnmf.voices[slot]
    age = int(voice.position / cnmf.step + 0.5)
    for view in range(_VIEWS):
        add_power(
            cnmf.model[view], share * voice.gain, spectrum_at(bank, voice.element, age + _age_of(cnmf, view))
        )


@kernel
def _look_ahead(cnmf: OnlineCnmf, bank: Bank) -> tuple[int, int, int]:
    """Fill `model`. Returns how many voices count as playing, the weakest of them, and a free slot or -1."""
    cnmf.model[:] = FLOOR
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
def _fill_shortlist(
    cnmf: OnlineCnmf, bank: Bank, index: Index, capture: Capture, controls: Variables
) -> None:
    missing, shortlist = cnmf.work[0], cnmf.shortlist
    for band in range(BANDS):
        soon, later = loudness(cnmf.model[0, band]), loudness(cnmf.model[1, band])
        missing[band] = max(cnmf.target[band] - soon, np.float32(0)) + max(
            cnmf.target[band] - later, np.float32(0)
        )
    shortlist.scores[:] = 0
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
def price_of_note(scalars: Variables, controls: Variables, steals: bool) -> float:
    """The fall in cost that a note must bring. As the budget runs low, it goes to the moments that matter."""
    energy = _VIEWS * scalars.recent_energy**_RECENT_SHARE * scalars.energy ** (1 - _RECENT_SHARE)
    price = controls.least_benefit * energy * _PRICE_WHEN_SPENT ** (1 - scalars.budget / controls.reserve)
    return price * _PRICE_OF_STEALING if steals and not scalars.is_onset else price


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
    steals = playing == controls.polyphony
    highest_cost = _cost(cnmf) - price_of_note(scalars, controls, steals)
    if highest_cost <= 0:
        return -1
    if steals and cnmf.voices[weakest].stage == SOUNDING:
        _add_future(cnmf, bank, weakest, -1.0)
    _fill_shortlist(cnmf, bank, index, capture, controls)
    elements, scores = cnmf.shortlist.elements, cnmf.shortlist.scores
    for place in range(SHORTLIST):
        is_open = scores[place] > 0 and not (
            controls.constrains and _would_stutter(cnmf, elements[place], controls.proximity)
        )
        cnmf.column[place] = _STARTING_SHARE * _matched_gain(cnmf, bank, place) if is_open else 0
    winner = _winner(cnmf, bank, controls.updates)
    if winner < 0:
        return -1
    gain, cost = _fit_alone(cnmf, bank, winner, controls.updates)
    if cost >= highest_cost:
        return -1
    if steals:
        cnmf.voices[weakest].stage = STOLEN
    _strike(cnmf, bank, free, elements[winner], gain)
    return free
