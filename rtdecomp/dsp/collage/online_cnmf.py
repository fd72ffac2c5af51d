"""Convolutive NMF, one frame at a time.

The model is V(t) = sum over voices of h W(age): powers add. Each hop, multiplicative updates refit the
gains of the voices that ring, and then `note_selection` opens the next column of H. The cost is the
squared error in loudness, (V^1/4 - model^1/4)^2, which is Cichocki's alpha-beta divergence with both at 1/4.
"""

from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.collage.bank import ATTACK, Bank, Index, dot, spectrum_at
from rtdecomp.dsp.collage.capture import Capture
from rtdecomp.dsp.collage.room_floor import RoomFloor, make_room_floor, stands_out
from rtdecomp.dsp.collage.sampler import ENDING, FREE, SLOTS, SOUNDING, STOLEN, VOICE
from rtdecomp.dsp.collage.search import Shortlist, is_allowed, make_shortlist
from rtdecomp.dsp.mel_bands import BANDS
from rtdecomp.dsp.nmf import loudness, loudness_step, loudness_weights

SHORTLIST = 12  # enough for the notes of a chord beside their octaves and fifths
FLOOR = np.float32(1e-16)
# While power grows faster than this, in nepers a second, an onset has yet to reach the middle of the window.
_STEEP_RISE = 170.0
_LOUDNESS_SECONDS = 1.0  # for how long a loud moment makes faint notes not worth their price
_STOPPED = 0.02  # the target's power over the model's: 17 dB down, the player has stopped
# A voice 40 dB under the target, or under its own start, cannot be heard. Its attack is spared that test.
_INAUDIBLE, _ATTACK_HOPS = 1e-4, 8


class OnlineCnmf(NamedTuple):
    step: int
    voices: Array
    allowed: Array  # a flag for each MIDI key that the performer allows
    may_start: Array  # those of them that are in tune with the target
    may_ring: Array
    bands: Array  # the target's power
    target: Array  # and its loudness
    ringing: Array  # each voice's spectrum at present
    model: Array  # (2, BANDS): what will ring anyway at the ages ATTACK and BODY of a new note
    work: Array
    shortlist: Shortlist
    column: Array  # the open column of H: a gain for each place on the shortlist
    explained: Array  # how much of the target each of them accounts for
    room: RoomFloor
    scalars: Variables


def make_online_cnmf(index: Index, step: int, hop_seconds: float) -> OnlineCnmf:
    scalars = variables(
        power=0.0,
        energy=0.0,
        recent_energy=0.0,
        is_rising=0,
        is_onset=0,
        hops_since_onset=0,
        budget=3.0,
        started=0,
    )
    return OnlineCnmf(
        step,
        np.zeros(SLOTS, VOICE),
        np.ones(128, np.bool_),
        np.ones(128, np.bool_),
        np.ones(128, np.bool_),
        aligned_zeros(BANDS),
        aligned_zeros(BANDS),
        aligned_zeros((SLOTS, BANDS)),
        aligned_zeros((2, BANDS)),
        aligned_zeros((4, BANDS)),
        make_shortlist(index, SHORTLIST),
        aligned_zeros(SHORTLIST),
        aligned_zeros(SHORTLIST),
        make_room_floor(hop_seconds),
        scalars,
    )


@kernel(reorder=True)
def total_power(bands: Array) -> float:
    total = np.float32(0)
    for band in range(BANDS):
        total += bands[band]
    return total  # type: ignore[return-value]


@kernel(reorder=True)
def add_power(model: Array, gain: float, spectrum: Array) -> None:
    for band in range(BANDS):
        model[band] = max(FLOOR, model[band] + np.float32(gain) * spectrum[band])


@kernel(reorder=True)
def take_target(cnmf: OnlineCnmf, controls: Variables) -> None:
    """Call it when `cnmf.bands` holds a new frame."""
    scalars, power = cnmf.scalars, total_power(cnmf.bands)
    is_played = stands_out(cnmf.room, cnmf.bands) or not controls.ignores_room
    power = power if power > controls.silence and is_played else 0.0
    is_rising = power > scalars.power * np.exp(_STEEP_RISE * controls.hop_seconds)
    scalars.is_onset, scalars.is_rising, scalars.power = scalars.is_rising and not is_rising, is_rising, power
    scalars.hops_since_onset = 0 if scalars.is_onset else scalars.hops_since_onset + 1
    for band in range(BANDS):
        cnmf.target[band] = loudness(cnmf.bands[band]) if power else 0
    scalars.energy = dot(cnmf.target, cnmf.target)
    scalars.recent_energy = max(
        scalars.energy, scalars.recent_energy * (1 - controls.hop_seconds / _LOUDNESS_SECONDS)
    )
    scalars.budget = min(controls.reserve, scalars.budget + controls.notes)


@kernel(reorder=True)
def age_voices(cnmf: OnlineCnmf, bank: Bank, capture: Capture, controls: Variables) -> None:
    """Look up what each voice sounds like now, and end those whose time is up."""
    for slot in range(SLOTS):
        voice = cnmf.voices[slot]
        if voice.stage == FREE:
            continue
        age, ringing = int(voice.position / cnmf.step), cnmf.ringing[slot]
        before, after = spectrum_at(bank, voice.element, age), spectrum_at(bank, voice.element, age + 1)
        along = np.float32(voice.position / cnmf.step - age)
        for band in range(BANDS):
            ringing[band] = before[band] + along * (after[band] - before[band])
        voice.age += 1
        # Captured elements cover few keys, so holding them to the tuning would mostly silence them.
        keys = cnmf.allowed if voice.element >= capture.first else cnmf.may_ring
        has_begun = voice.age > _ATTACK_HOPS
        is_masked = has_begun and voice.gain * total_power(ringing) < _INAUDIBLE * cnmf.scalars.power
        if is_masked or (voice.element >= capture.first and not capture.ready[voice.element - capture.first]):
            voice.stage = STOLEN
        elif voice.stage == SOUNDING and (
            voice.age > controls.length
            or voice.gain < _INAUDIBLE * voice.first_gain
            or not is_allowed(bank.table[voice.element].pitch, keys)
        ):
            voice.stage = ENDING
        voice.before = voice.gain
        if voice.stage != SOUNDING:
            voice.gain *= controls.steal if voice.stage == STOLEN else controls.ending


@kernel(reorder=True)
def refit(cnmf: OnlineCnmf, controls: Variables) -> None:
    """Update the gains of the ringing voices, within what the instrument may do."""
    scalars, voices = cnmf.scalars, cnmf.voices
    model, numerator, denominator = cnmf.work[0], cnmf.work[1], cnmf.work[2]
    for _ in range(2):
        model[:] = FLOOR
        for slot in range(SLOTS):
            if voices[slot].stage != FREE:
                add_power(model, voices[slot].gain, cnmf.ringing[slot])
        has_stopped = scalars.power < _STOPPED * total_power(model)
        for band in range(BANDS):
            numerator[band], denominator[band] = loudness_weights(cnmf.target[band], loudness(model[band]))
        for slot in range(SLOTS):
            voice, ringing = voices[slot], cnmf.ringing[slot]
            # Any attack is broader than a steady target, and would be squashed for it.
            is_refitted = controls.updates > 0 and voice.position >= ATTACK * cnmf.step
            if voice.stage == SOUNDING and (is_refitted or has_stopped):
                wanted = voice.gain * loudness_step(dot(ringing, numerator), dot(ringing, denominator))
                least = voice.before * (controls.release if has_stopped else controls.damping)
                most = min(voice.before * controls.swell, voice.first_gain * controls.most_swell)
                voice.gain = min(max(wanted, least), most)
