from typing import Annotated, Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.builtin.spectra import BUILT_IN, load_spectra
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.fft import SlidingSpectrum, analyse, hann, inverse_real_fft, make_sliding_spectrum, push
from rtdecomp.dsp.frame_nmf import FrameNmf, activate, make_frame_nmf, remix
from rtdecomp.engine.meaning import Meaning, Usage, unused
from rtdecomp.engine.node import TICK, Control, In, Mono, NodeType, Out, Prepared, Span
from rtdecomp.engine.parameters import Files, level
from rtdecomp.errors import RtdecompError
from rtdecomp.files.factors import MASK_REACH, RATE

FADERS = 24
_FIRST_FADER = 2  # among the ports
_STAGES = 4
_ANALYSE, _ACTIVATE, _REMIX = range(3)  # the last stage synthesises

_PORTS = [
    ("input", Annotated[Mono, In("The sound to split")]),
    ("out", Annotated[Mono, Out("The components and the remainder, each at its level")]),
    *((f"level_{n}", Annotated[Control, level(f"Component {n}", main=n <= 3)]) for n in range(1, FADERS + 1)),
    ("remainder", Annotated[Control, level("What the spectra do not explain", main=True)]),
]
Ports: Any = NamedTuple("Ports", _PORTS)  # type: ignore[misc]


class Settings(NamedTuple):
    spectra: Annotated[
        tuple[str, ...],
        Files(
            "What `rtdecomp tensor` wrote",
            ("builtin:drums",),
            tuple(BUILT_IN),
            most=1,
            suffixes=(".npz",),
            check=load_spectra,
        ),
    ]


class State(NamedTuple):
    sliding: SlidingSpectrum
    nmf: FrameNmf
    fader: Array  # for each spectrum, its level's place among the ports
    gains: Array
    taper: Array  # for the middle two hops of a frame
    ready: Array  # a hop that is playing, and the first half of the next
    scalars: Variables


def prepare(settings: Settings, rate: int) -> Prepared:
    if not settings.spectra:
        raise RtdecompError("spectra must name a file of factors, or built-in spectra")
    framing, magnitudes, component, _ = load_spectra(settings.spectra[0])
    half = max(2 * TICK, round(framing.window * rate / RATE / 2))
    ticks = half // (2 * TICK)
    hop, spread = ticks * TICK, min(ticks, _STAGES)
    sliding = make_sliding_spectrum(hann(2 * half))
    spectra = framing.spectra_at(magnitudes, np.fft.rfftfreq(len(sliding.frame), 1 / rate))
    nmf = make_frame_nmf(spectra, framing.exponent)
    # Only the middle of each frame is played, which saves a quarter of the window's delay.
    taper = hann(2 * hop) / sliding.window[half - hop : half + hop]
    fader = _FIRST_FADER + np.minimum(component, FADERS).astype(np.int64)
    scalars = variables(ticks=ticks, spread=spread, tick=0, played=0)
    state = State(sliding, nmf, fader, aligned_zeros(len(fader)), taper, aligned_zeros(2 * hop), scalars)
    latency = half + hop + (spread - 1) * TICK
    return Prepared(state, latency, tail=half / rate, no_reset=(nmf.spectra, nmf.gram, sliding.fft.twiddles))


@kernel
def _synthesise(sliding: SlidingSpectrum, taper: Array, ready: Array) -> None:
    inverse_real_fft(sliding.fft, sliding.spectrum, sliding.frame)
    hop = len(taper) // 2
    middle = sliding.frame[len(sliding.window) // 2 - hop :]
    for i in range(hop):
        ready[i] = ready[hop + i] + taper[i] * middle[i]
        ready[hop + i] = taper[hop + i] * middle[hop + i]
    sliding.frame[len(sliding.window) :] = 0  # the next analysis expects its padding


@kernel
def process(state: State, io: Any, span: Span) -> None:
    scalars, sliding = state.scalars, state.sliding
    for i in range(span.start, span.stop):
        io.out[i] = state.ready[scalars.played + i]
    if span.stop < TICK:
        return
    push(sliding, io.input)
    scalars.played += TICK
    for stage in range(_STAGES):
        if stage * scalars.spread // _STAGES != scalars.tick:
            continue
        if stage == _ANALYSE:
            analyse(sliding)
        elif stage == _ACTIVATE:
            activate(state.nmf, sliding.spectrum)
        elif stage == _REMIX:
            for r in range(len(state.gains)):
                state.gains[r] = io[state.fader[r]][-1]
            remix(state.nmf, state.gains, io.remainder[-1], MASK_REACH, sliding.spectrum)
        else:
            _synthesise(sliding, state.taper, state.ready)
            scalars.played = 0
    scalars.tick = (scalars.tick + 1) % scalars.ticks


def describe(usage: Usage) -> dict[str, Meaning]:
    names = load_spectra(usage.settings["spectra"][0]).names if usage.settings["spectra"] else ()
    faders = [f"level_{n}" for n in range(1, FADERS + 1)]
    named = {fader: Meaning(name) for fader, name in zip(faders, names, strict=False)}
    return named | unused(f"the spectra have {len(names)} components", faders[len(names) :], True)


NODE = NodeType(
    "Splits its input into known spectra by frame-wise NMF, with a fader on each. They sum to the input.",
    Ports,
    prepare,
    process,
    Settings,
    describe=describe,
)
