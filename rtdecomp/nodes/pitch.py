import math
from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import PITCH_CLASSES, SCALE_MASKS, SCALES
from rtdecomp.compiler.jit import Variables, inlined, kernel, variables
from rtdecomp.dsp.music import NO_NOTE, hz_to_key, velocity_of
from rtdecomp.dsp.partials.bands import Partials
from rtdecomp.dsp.partials.history import RATE, History, conversion_delay, listen, make_history, recent
from rtdecomp.dsp.pitch.cues import Cues, gather_cues, is_clean_bass, make_cues
from rtdecomp.dsp.pitch.features import Features, find_features, make_features
from rtdecomp.dsp.pitch.notes import Heard, NoteSegmenter, make_note_segmenter, segment
from rtdecomp.dsp.pitch.scorer import EARLY, LAGS, SETTLED, Scorer, judge, make_scorer
from rtdecomp.dsp.pitch.views import HOP, MAIN, amplitude
from rtdecomp.dsp.pitch.voicing import Voicing, decide_voicing, make_voicing
from rtdecomp.engine.events import BEND, BEND_RANGE, NOTE_OFF, NOTE_ON, Events, emit, emit_row
from rtdecomp.engine.meaning import Meaning, Usage, unused
from rtdecomp.engine.node import Control, In, Mono, NodeType, Notes, Out, Prepared, Rows, Span
from rtdecomp.engine.parameters import GAIN, Parameter, choice, count
from rtdecomp.engine.shared_ports import PARTIAL_COLUMNS, Tuning
from rtdecomp.errors import RtdecompError

# From here up a period is short enough for the early verdict to be trusted with everything.
QUICK_FROM = 130.0
_RANGE_MARGIN_OCTAVES = 0.05  # a note at the very end of the range may be sung 60 cents out of tune
_FAINTEST_PARTIAL = 0.002  # of the loudest: below this lies what leaks through the filters
_CUT_OFF = 0.25  # the newest level, over that of the instant described, when a note is ending
_BEND_STEP_SEMITONES = 0.01  # a smaller change is not heard, and would only crowd the MIDI cable
_PITCH_SCALE = "Hz", (40.0, 2100.0), "log"  # the unit, range and curve of both guesses


class Settings(NamedTuple):
    lowest: Annotated[
        float,
        Parameter(
            "The lowest pitch. From 130 Hz (C3) up, the latency is less than half", 40, 1000, 40, "Hz", "log"
        ),
    ]
    highest: Annotated[
        float, Parameter("The highest pitch. Anything above it is unvoiced", 80, 4200, 4200, "Hz", "log")
    ]


class Ports(NamedTuple):
    input: Annotated[Mono, In("One voice or instrument")]
    frequency: Annotated[Control, Out("The fundamental, held while unvoiced", *_PITCH_SCALE)]
    confidence: Annotated[Control, Out("The chance that the soloist is sounding a pitch in the range")]
    gate: Annotated[Control, Out("1 while voiced, otherwise 0")]
    level: Annotated[Control, Out("The input's amplitude", GAIN, (0.0, 1.0), "square")]
    notes: Annotated[Notes, Out("Notes with velocity and pitch bend")]
    partials: Annotated[Rows, Out("The partials up to 4.6 kHz, every 8 ms", columns=PARTIAL_COLUMNS)]
    track: Annotated[
        Rows, Out("The best guess, voiced or not, every 8 ms", columns=("voiced", "frequency", "confidence"))
    ]
    early_frequency: Annotated[
        Control,
        Out("A first guess at the fundamental, with the shorter latency", *_PITCH_SCALE, latency=False),
    ]
    early_gate: Annotated[Control, Out("1 while that guess is voiced", latency=False)]
    early_partials: Annotated[
        Rows,
        Out(
            "The same partials, for an effect whose audio does not wait",
            columns=PARTIAL_COLUMNS,
            latency=False,
        ),
    ]
    threshold: Annotated[
        Control, Parameter("The confidence that counts as voiced", 0.05, 0.95, 0.5, main=True)
    ]
    floor: Annotated[Control, Parameter("Anything quieter is unvoiced", -96, 0, -72, "dB")]
    scale: Annotated[Control, choice("The scale that notes keep to", SCALES, main=True)]
    root: Annotated[Control, choice("The scale's first note", PITCH_CLASSES)]
    tuning: Tuning
    transpose: Annotated[Control, count("Shifts the notes", -36, 36, 0, "semitones")]
    bend: Annotated[
        Control, Parameter("How much of the pitch's movement is sent as bend", 0, 1, 1, main=True)
    ]
    bend_range: Annotated[Control, count("The widest bend, sent as an RPN", 1, 48, 2, "semitones")]
    full_velocity: Annotated[Control, Parameter("The level that gives velocity 127", -48, 0, -6, "dB")]
    patience: Annotated[
        Control, Parameter("The longest that a sung note waits for its pitch to settle", 0, 0.25, 0.12, "s")
    ]


class State(NamedTuple):
    history: History
    features: Features
    scorer: Scorer
    cues: Cues
    voicing: Voicing
    segmenter: NoteSegmenter
    scalars: Variables


def prepare(settings: Settings, rate: int) -> Prepared:
    if settings.lowest * 1.5 > settings.highest:
        raise RtdecompError(
            f"highest, {settings.highest:g} Hz, must be a fifth or more above lowest, {settings.lowest:g} Hz"
        )
    instant = EARLY if settings.lowest >= QUICK_FROM else SETTLED
    scalars = variables(
        lowest=math.log2(settings.lowest) - _RANGE_MARGIN_OCTAVES,
        highest=math.log2(settings.highest) + _RANGE_MARGIN_OCTAVES,
        instant=instant,
        hop=HOP * rate / RATE,
        frequency=min(max(220.0, settings.lowest), settings.highest),
        confidence=0.0,
        gate=0,
        early_frequency=min(max(220.0, settings.lowest), settings.highest),
        early_gate=0,
        level=0.0,
        level_step=0.0,
        sent_key=NO_NOTE,
        sent_bend=0.0,
        sent_range=0,
    )
    state = State(
        make_history(rate, HOP),
        make_features(),
        make_scorer(),
        make_cues(),
        make_voicing(),
        make_note_segmenter(),
        scalars,
    )
    latency = conversion_delay(rate) + round(LAGS[instant] * rate / RATE)
    constants = state.scorer.layers, state.voicing.layers, state.history.taps, state.features.bands
    return Prepared(state, latency, no_reset=constants)


# Inlined into the engine's entry, so that all it calls is compiled one time fewer.
@inlined
def process(state: State, io: Ports, span: Span) -> None:
    scalars, start = state.scalars, span.start
    while start < span.stop:
        stop, hop_ended = listen(state.history, io.input, start, span.stop)
        for i in range(start, stop):
            scalars.level = max(0.0, scalars.level + scalars.level_step)
            io.frequency[i], io.confidence[i] = scalars.frequency, scalars.confidence
            io.gate[i], io.level[i] = scalars.gate, scalars.level
            io.early_frequency[i], io.early_gate[i] = scalars.early_frequency, scalars.early_gate
        if hop_ended:
            _hop(state, io, stop - 1)
        start = stop


@inlined
def _hop(state: State, io: Ports, at: int) -> None:
    history, features, scorer, cues, voicing, segmenter, scalars = state
    samples, candidates = recent(history), features.candidates
    find_features(features, samples)
    judge(scorer, features.candidate, features.scene, candidates.pitch, scalars.lowest, scalars.highest)
    gather_cues(cues, samples, features.candidate, candidates.loudest, scorer)
    decide_voicing(voicing, cues.values)
    for instant in range(len(scorer.verdicts)):
        verdict = scorer.verdicts[instant]
        if not scalars.lowest <= verdict.pitch <= scalars.highest:
            voicing.confidence[instant] = 0
        elif is_clean_bass(cues, verdict.pitch):
            voicing.confidence[instant] = max(voicing.confidence[instant], verdict.share)
    _send_track(
        scorer.verdicts[scalars.instant].pitch, voicing.confidence[scalars.instant], samples, scalars, io, at
    )
    _send_partials(features.partials, candidates.loudest[MAIN], io.partials, at)
    _send_partials(features.partials, candidates.loudest[MAIN], io.early_partials, at)
    _send_notes(scorer.verdicts[EARLY], voicing, samples, segmenter, scalars, io, at)


@kernel
def _send_track(
    pitch: float, confidence: float, samples: Array, scalars: Variables, io: Ports, at: int
) -> None:
    hz = 2**pitch
    # Measured a hop ahead, so that the ramp towards it arrives on time.
    level = amplitude(samples, LAGS[scalars.instant] - HOP, hz)
    scalars.level_step, scalars.confidence = (level - scalars.level) / scalars.hop, confidence
    # A window across the end of a pure tone is out of tune, and a synth would hold that through its release.
    is_ending = scalars.gate and amplitude(samples, 0, hz) < _CUT_OFF * level
    scalars.gate = scalars.confidence > io.threshold[at] and max(level, scalars.level) > 10 ** (
        io.floor[at] / 20
    )
    if scalars.gate and not is_ending:
        scalars.frequency = hz
    emit_row(io.track, at, scalars.gate, hz, scalars.confidence, 0.0)


@kernel
def _send_partials(partials: Partials, loudest: float, port: Events, at: int) -> None:
    index = 0
    for i in range(partials.found[MAIN]):
        hz, size = np.float64(partials.frequency[MAIN, i]), np.float64(partials.amplitude[MAIN, i])
        if size > _FAINTEST_PARTIAL * loudest:
            emit_row(port, at, index, hz, size, 0.0)
            index += 1


@kernel
def _send_notes(
    verdict: Variables,
    voicing: Voicing,
    samples: Array,
    segmenter: NoteSegmenter,
    scalars: Variables,
    io: Ports,
    at: int,
) -> None:
    hz = 2**verdict.pitch
    key, level = hz_to_key(hz, io.tuning[at]), 20 * math.log10(amplitude(samples, 0, hz) + 1e-9)
    voiced = voicing.confidence[EARLY] > io.threshold[at] and level > io.floor[at]
    scalars.early_gate = voiced
    if voiced:
        scalars.early_frequency = hz
    heard = Heard(key, voiced, level, verdict.steadiness)
    starts = segment(segmenter, heard, voicing.note, io.patience[at] * RATE / HOP)

    if scalars.sent_key != NO_NOTE and (starts or segmenter.scalars.key == NO_NOTE):
        emit(io.notes, at, NOTE_OFF, scalars.sent_key, 0.0)
        scalars.sent_key = NO_NOTE
    if segmenter.scalars.key == NO_NOTE or not voiced:
        return
    widest = int(io.bend_range[at])
    bend = min(max(io.bend[at] * (key - segmenter.scalars.key), -widest), widest)
    if widest != scalars.sent_range:
        emit(io.notes, at, BEND_RANGE, 0, float(widest))
    if starts or widest != scalars.sent_range or abs(bend - scalars.sent_bend) > _BEND_STEP_SEMITONES:
        emit(io.notes, at, BEND, 0, bend)
        scalars.sent_bend, scalars.sent_range = bend, widest
    if starts:
        in_scale = _nearest_in_scale(
            segmenter.scalars.key, segmenter.scalars.centre, SCALE_MASKS[int(io.scale[at])], int(io.root[at])
        )
        scalars.sent_key = min(max(in_scale + int(io.transpose[at]), 0), 127)
        emit(io.notes, at, NOTE_ON, scalars.sent_key, velocity_of(level - io.full_velocity[at]))


@kernel
def _nearest_in_scale(key: int, pitch: float, mask: int, root: int) -> int:
    """The closest key that the scale holds. `pitch` breaks a tie."""
    lean = 1 if pitch > key else -1
    for distance in range(7):
        for other in (key + lean * distance, key - lean * distance):
            if mask >> (other - root) % 12 & 1:
                return other
    return key


def describe(usage: Usage) -> dict[str, Meaning]:
    of_notes = "scale", "root", "tuning", "transpose", "bend", "bend_range", "full_velocity", "patience"
    is_voicing_unused = set(usage.outputs) <= {"confidence", "level", "partials", "early_partials"}
    return {
        "root": Meaning(needs="scale"),
        **unused("it shapes only the node's notes, which go nowhere", of_notes, "notes" not in usage.outputs),
        **unused("nothing follows the pitch", ("threshold", "floor"), is_voicing_unused),
    }


NODE = NodeType(
    "Follows the pitch of one voice or instrument, by dynamic mode decomposition.",
    Ports,
    prepare,
    process,
    Settings,
    describe=describe,
)
