"""Works out how near the loop is to ringing at each frequency, and turns down whatever is too near.

What goes round the loop is the part of the echo that the soundcheck left uncertain, and the part that a
movement has spoilt. A movement leaves the echo as loud as it was, so that part is its measured power less
what is trusted.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.feedback import path_survey, treble_cut
from rtdecomp.dsp.feedback.band_trust import BandTrust
from rtdecomp.dsp.feedback.echo_path import EchoPath
from rtdecomp.dsp.feedback.treble_cut import TrebleCut
from rtdecomp.dsp.vectors import argmax, greatest, interpolate

# The duck and the treble cut leave this much margin under the usual peak. At its worst moment the loop's gain
# is this much higher, which the margin that is shown allows for.
_SAFE_DB, _WORST_DB = 3.0, 2.0
_DEEPEST_DUCK_DB, _RECOVERY_DB_A_SECOND = 48.0, 12.0
# Past this, the estimate is no longer true to a few decibels.
_WIDEST_DB = 20.0
# A bin holds the mean over 47 Hz. The peaks within it, which ring first, have about this much more power: in
# what has moved, and in a variance, which is a mean over chance too.
_PEAK_OVER_MEAN, _PEAK_OVER_VARIANCE = 4.0, 5.0
# Loudspeakers play nothing in the outermost bins, where the measurement is therefore never sure.
_EDGE_BINS = 2
# The power of a still path seems to vary by this share. What it changes by beyond that is accepted over this
# time.
_SAME_POWER, _ACCEPTED_SECONDS = 0.08, 3.0
# The bass cannot be tested, and is taken from the bands above, for this many octaves. Each is spoilt between
# these shares as much as the next: a quarter by a small movement, and more by one that has spoilt the treble
# whole.
_BASS_OCTAVES, _LEAST_FALL, _MOST_FALL, _LEAST_LOST = 4, 0.25, 0.7, 0.05
# The tracking follows the direct sound, and so misplaces the reflections. For a sway of one radian, that
# leaves this many times their power, and for a wide one this many.
_LOST_A_RADIAN, _MOST_LOST_BY_SWAY = 1.3, 1.6
# The reflections' share of the path's power is kept between these, since it is measured over all frequencies.
_LEAST_REFLECTED, _MOST_REFLECTED = 0.1, 0.4
# The reference's interpolator is wrong above this share of the bins, wholly so from this part of a sample on.
_INTERPOLATED_SHARE, _BLURRING_SAMPLES = 0.85, 0.25
# The voice pulls the weights astray by about this share of the wander that they are allowed.
_ASTRAY_SHARE = 0.25
# At least this share of a path is learnt again, and it may have this share of its strongest power anywhere.
_LEAST_RELEARNT, _ANYWHERE_POWER = 0.25, 0.25


class Margin(NamedTuple):
    treble: TrebleCut
    measured: Array  # (bins,): the path's power, when noise last measured it
    power: Array  # (bins,): and as it is now
    residue: Array  # (bins,): the power gain of what is left of it, at the peaks
    lost: Array  # (bass octaves + bands,): the share of the power that is not subtracted
    scalars: Variables


def make_margin(rate: int, block: int, step: int, bands: BandTrust) -> Margin:
    scalars = variables(
        forward_gain=1.0,  # from the input to the output, which the caller keeps up to date
        needed_db=0.0,  # the duck that the margin needs
        duck_db=0.0,
        margin_db=0.0,  # by how much the output could be turned up, as it is now
        bare_db=0.0,  # the same with nothing turned down, leaving out the top of the treble
    )
    bins = (aligned_zeros(block + 1) for _ in range(3))
    lost = np.zeros(_BASS_OCTAVES + len(bands.shares))
    return Margin(
        treble_cut.make_treble_cut(rate, block, step), next(bins), next(bins), next(bins), lost, scalars
    )


@kernel
def _find_lost(margin: Margin, bands: BandTrust) -> None:
    lost = margin.lost
    lost[:] = 0
    for band in range(len(bands.least)):
        first, last = bands.edges[band], bands.edges[band + 1]
        kept = margin.power[first:last].sum() / (margin.measured[first:last].sum() + 1e-20) + _SAME_POWER
        trust = bands.least[band]
        lost[_BASS_OCTAVES + band] = (trust - 1) ** 2 if trust > 1 else 1 - trust**2 * min(kept, 1.0)
    for octave in range(len(lost) - 2, -1, -1):
        fall = _LEAST_FALL
        if octave <= _BASS_OCTAVES and octave + 2 < len(lost):
            fall = min(max(lost[octave + 1] / (lost[octave + 2] + _LEAST_LOST), fall), _MOST_FALL)
        # What has spoilt the lowest band whole, as a dropout does, has spoilt the bass too.
        fall = max(fall, min(lost[_BASS_OCTAVES], 1.0) ** 2) if octave < _BASS_OCTAVES else fall
        lost[octave] = max(lost[octave], fall * lost[octave + 1])


@kernel
def _find_residue(margin: Margin, path: EchoPath, bands: BandTrust, sway: float) -> None:
    residue, lost = margin.residue, margin.lost
    _find_lost(margin, bands)
    # An echo that is subtracted at the wrong phase is left twice over.
    blurred = 2 * min(sway / _BLURRING_SAMPLES, 1.0) ** 2
    reflected = min(max(path_survey.reflected_share(path, margin.power), _LEAST_REFLECTED), _MOST_REFLECTED)
    # With nothing subtracted, a path that is mostly one arrival is flatter than that.
    most = min((math.sqrt(1 - reflected) + 2 * math.sqrt(reflected)) ** 2, _PEAK_OVER_MEAN)
    for k in range(len(residue)):
        swayed = reflected * min(
            _LOST_A_RADIAN * (k * math.pi / (len(residue) - 1) * sway) ** 2, _MOST_LOST_BY_SWAY
        )
        share = max(
            interpolate(lost, len(lost), bands.places[k] + _BASS_OCTAVES),
            swayed,
            _ASTRAY_SHARE * path.scalars.wander,
        )
        share = min(_PEAK_OVER_MEAN * share, most * max(share, 1.0))
        share = max(share, _PEAK_OVER_MEAN * blurred) if k > _INTERPOLATED_SHARE * len(residue) else share
        residue[k] = share * max(margin.measured[k], margin.power[k])
    path_survey.add_variance(path, residue, _PEAK_OVER_VARIANCE)
    residue[:_EDGE_BINS] = residue[-_EDGE_BINS:] = 0


@kernel
def keep(margin: Margin, path: EchoPath, bands: BandTrust, sway: float, seconds: float) -> None:
    """Cut the treble and duck the output as far as is needed, and lift them as far as `seconds` allow.

    `power` must be up to date. The direct sound has lately moved by up to `sway` samples.
    """
    scalars, treble = margin.scalars, margin.treble
    _find_residue(margin, path, bands, sway)
    scalars.needed_db = treble_cut.measure(treble, margin.residue, scalars.forward_gain**2) + _SAFE_DB
    lifted_db = scalars.duck_db - _RECOVERY_DB_A_SECOND * seconds
    scalars.duck_db = min(max(scalars.needed_db, lifted_db, 0.0), _DEEPEST_DUCK_DB)
    loop_db = treble_cut.aim(treble, scalars.duck_db - _SAFE_DB, seconds)
    scalars.margin_db = min(scalars.duck_db - loop_db - _WORST_DB, _WIDEST_DB)
    scalars.bare_db = -treble.loop_db[
        argmax(treble.loop_db[: int(_INTERPOLATED_SHARE * len(treble.loop_db)) - 1])
    ]


@kernel
def accept_power(margin: Margin, seconds: float) -> None:
    """While the room is still and wholly trusted, a change of the path's power is a true one."""
    for k in range(len(margin.power)):
        margin.measured[k] += seconds / _ACCEPTED_SECONDS * (margin.power[k] - margin.measured[k])


@kernel
def duck_at_once(margin: Margin) -> None:
    """As far as a path that is wholly wrong would need, which leaves twice the echo's power."""
    peak = (
        2 * _PEAK_OVER_MEAN * greatest(margin.power[_EDGE_BINS:-_EDGE_BINS]) * margin.scalars.forward_gain**2
    )
    margin.scalars.duck_db = max(margin.scalars.duck_db, 10 * math.log10(peak + 1e-20) + _SAFE_DB)


@kernel
def doubt_path(margin: Margin, path: EchoPath) -> None:
    """Open the path to learning, wherever it is not trusted."""
    strongest = greatest(margin.power)
    for k in range(len(margin.residue)):
        share = max(1 - path.trust[k] ** 2, _LEAST_RELEARNT)
        margin.residue[k] = share * (margin.measured[k] + _ANYWHERE_POWER * strongest)
    path_survey.doubt(path, margin.residue)
