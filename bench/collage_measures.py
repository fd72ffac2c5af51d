"""Measures of a collage that no method is fitted to: kept pitch and onsets, and the instrument heard."""

from collections.abc import Sequence

import mir_eval
import numpy as np
from scipy.fft import dct

from rtdecomp import Elements, track_pitch
from rtdecomp.base.arrays import Array
from rtdecomp.dsp.mel_bands import band_spectrogram
from rtdecomp.dsp.onsets import find_onsets

COEFFICIENTS = 20
LOUD = 0.01  # of the greatest power: quieter frames are not judged


def kept_pitch(target: Array, result: Array, rate: int) -> float:
    """Of the target's voiced frames, the share in which the result is within 50 cents, in any octave."""
    wanted, heard = (track_pitch(audio[: len(target)], rate) for audio in (target, result))
    voiced = np.maximum(wanted.frequency, 0)
    return mir_eval.melody.evaluate(wanted.time, voiced, heard.time, heard.frequency)["Raw Chroma Accuracy"]


def kept_onsets(target: Array, result: Array, rate: int) -> float:
    """The F-measure between the two sounds' clear onsets, within 50 ms."""
    wanted, heard = (
        find_onsets(audio[: len(target)], rate, softest=0.15) / rate for audio in (target, result)
    )
    return mir_eval.onset.f_measure(wanted, heard)[0]


def _mfcc(audio: Array, rate: int) -> Array:
    power = band_spectrogram(audio, rate)
    power = power[power.sum(1) > LOUD * power.sum(1).max()]
    return dct(np.log(power / power.sum(1, keepdims=True) + 1e-6), norm="ortho")[:, 1 : COEFFICIENTS + 1]


class InstrumentJudge:
    """Names each loud frame by its nearest neighbour in MFCC, among the instruments' notes and the target."""

    def __init__(self, instruments: Sequence[Elements], target: Array) -> None:
        self._rate = rate = instruments[0].rate
        known = [
            np.vstack([_mfcc(one.waveform(n)[:rate], rate)[::3] for n in range(len(one))])
            for one in instruments
        ]
        known.append(_mfcc(target, rate))
        self._frames = np.vstack(known)
        self._owners = np.repeat(np.arange(len(known)), [len(frames) for frames in known])

    def share(self, result: Array, instrument: int) -> float:
        distances = np.sum(self._frames**2, axis=1) - 2 * _mfcc(result, self._rate) @ self._frames.T
        return float(np.mean(self._owners[distances.argmin(1)] == instrument))
