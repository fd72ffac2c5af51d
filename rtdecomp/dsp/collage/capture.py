"""New elements from the microphone, made on the audio thread from frames that are analysed anyway."""

from typing import NamedTuple

import numpy as np

from rtdecomp.arrays import Array
from rtdecomp.dsp.collage.bands import BANDS, Ear, grid_at
from rtdecomp.dsp.collage.bank import ELEMENT, ONSET_ROW, UNPITCHED, Bank, sign
from rtdecomp.dsp.collage.period import key_from_correlation
from rtdecomp.dsp.fft import real_fft
from rtdecomp.dsp.jit import Variables, aligned_zeros, inlined, kernel, variables

CAPTURE_SLOTS = 48
_LONGEST_SECONDS, _SHORTEST_SECONDS, _PITCH_SECONDS = 1.0, 0.09, 0.05
_FULL_SCALE = 16384  # leaves 6 dB above 0 dBFS
# A piece ends when it has fallen this far below its peak, or when its spectrum has become this unlike
# its start (as a cosine), which is how sung notes follow each other.
_DECAYED, _CHANGED = 1e-4, 0.8


class Capture(NamedTuple):
    """A ring of slots after the loaded elements of a bank. The oldest is recorded over."""

    first: int
    rate: float
    hop: int
    ready: Array
    signatures: Array
    spectrum: Array
    mirrored: Array
    window_correlation: Array
    now: Variables


def make_capture(bank: Bank, ear: Ear, rate: int) -> tuple[Capture, Bank]:
    """Also returns a copy of the bank, with room for what is captured."""
    grid = grid_at(rate)
    length = round(_LONGEST_SECONDS * rate / grid.step) * grid.step
    rows, slots = length // grid.step + ONSET_ROW + 2, np.arange(CAPTURE_SLOTS)
    room = np.zeros(CAPTURE_SLOTS, ELEMENT)
    room["start"], room["row"] = len(bank.samples) + slots * length, len(bank.spectra) + slots * rows
    room["rows"], room["source"] = 1, bank.table["source"].max() + 1 + slots
    samples = np.zeros(CAPTURE_SLOTS * length, np.int16)
    spectra = np.zeros((CAPTURE_SLOTS * rows, BANDS), np.float32)
    size = len(ear.sliding.frame)
    window_correlation = np.fft.irfft(np.abs(np.fft.rfft(ear.sliding.window, size)) ** 2)[: grid.window // 3]
    capture = Capture(
        len(bank.table),
        float(rate),
        grid.hop,
        np.zeros(CAPTURE_SLOTS, np.bool_),
        aligned_zeros((CAPTURE_SLOTS, BANDS)),
        aligned_zeros((2, size // 2 + 1)),
        aligned_zeros(size),
        (window_correlation / window_correlation[0]).astype(np.float32),
        variables(slot=0, hops=0, most_hops=length // grid.hop, peak=0.0),
    )
    return capture, Bank(
        *(np.concatenate([a, b]) for a, b in zip(bank, (room, samples, spectra), strict=True))
    )


@inlined
def _finish(capture: Capture, bank: Bank) -> None:
    now, element = capture.now, capture.first + capture.now.slot
    entry = bank.table[element]
    entry.length, entry.rows = now.hops * capture.hop, ONSET_ROW + (now.hops + 1) // 2 + 1
    entry.scale = 1 / (_FULL_SCALE * np.sqrt(now.peak))
    samples, rise, fall = bank.samples[entry.start :], int(0.001 * capture.rate), int(0.02 * capture.rate)
    for i in range(rise):
        samples[i] = samples[i] * i // rise
    for i in range(fall):
        samples[entry.length - 1 - i] = samples[entry.length - 1 - i] * i // fall
    for row in range(entry.rows):
        spectrum, scale = bank.spectra[entry.row + row], np.float32((row < entry.rows - 1) / now.peak)
        for band in range(BANDS):
            spectrum[band] *= scale
    sign(bank, element, capture.signatures[now.slot])
    capture.ready[now.slot] = True
    now.slot = (now.slot + 1) % CAPTURE_SLOTS
    # Retired a whole piece early, so that its voices have faded before it is recorded over.
    capture.ready[(now.slot + 1) % CAPTURE_SLOTS] = False


@kernel(reorder=True)
def _has_changed(before: Array, after: Array) -> bool:
    shared = first = second = np.float32(0)
    for band in range(BANDS):
        shared += np.sqrt(before[band] * after[band])
        first += before[band]
        second += after[band]
    return shared < _CHANGED * np.sqrt(first * second)


@kernel
def _record(capture: Capture, bank: Bank, heard: Array, bands: Array, power: float, is_onset: bool) -> None:
    now = capture.now
    seconds = now.hops * capture.hop / capture.rate
    if seconds >= _SHORTEST_SECONDS:
        early = bank.spectra[bank.table[capture.first + now.slot].row + ONSET_ROW + 3]
        if (
            is_onset
            or now.hops == now.most_hops
            or power <= _DECAYED * now.peak
            or _has_changed(early, bands)
        ):
            _finish(capture, bank)
            now.hops = 0
    if power == 0:
        now.hops = 0
        return
    entry = bank.table[capture.first + now.slot]
    if now.hops == 0:
        now.peak, entry.pitch = 0.0, UNPITCHED
    now.peak = max(now.peak, power)
    samples = bank.samples[entry.start + now.hops * capture.hop :]
    for i in range(capture.hop):
        samples[i] = int(min(max(heard[i] * _FULL_SCALE, -32767), 32767))
    if now.hops % 2 == 0:
        spectrum = bank.spectra[entry.row + ONSET_ROW + now.hops // 2]
        for band in range(BANDS):
            spectrum[band] = bands[band]
    now.hops += 1


@inlined
def record(capture: Capture, bank: Bank, ear: Ear, bands: Array, power: float, is_onset: bool) -> None:
    """Call it every hop, with a `power` of 0 while nothing is to be recorded."""
    # The hop that follows the middle of the window is the one that this frame describes.
    heard = ear.sliding.history[ear.sliding.now.oldest + len(ear.sliding.window) // 2 :]
    _record(capture, bank, heard, bands, power, is_onset)
    if capture.now.hops == round(_PITCH_SECONDS * capture.rate / capture.hop):
        # The transform of the power spectrum is the autocorrelation, here of the windowed sound.
        for k in range(len(ear.power)):
            capture.mirrored[k] = capture.mirrored[-k] = ear.power[k]
        real_fft(ear.sliding.fft, capture.mirrored, capture.spectrum)
        correlation, energy = capture.spectrum[0, : len(capture.window_correlation)], capture.spectrum[0, 0]
        for lag in range(len(correlation)):
            correlation[lag] /= energy * capture.window_correlation[lag] + np.float32(1e-20)
        bank.table[capture.first + capture.now.slot].pitch = key_from_correlation(correlation, capture.rate)
