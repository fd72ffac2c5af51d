"""Nodes that exist to show what the engine does, and short ways to write a preset and a signal."""

from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.compiler.jit import kernel
from rtdecomp.engine.events import NOTE_ON, due, emit
from rtdecomp.engine.node import Control, In, Mono, NodeType, Notes, Out, Prepared
from rtdecomp.engine.parameters import Parameter, count, trigger
from rtdecomp.files.preset import parse_preset
from rtdecomp.hosts.processor import Processor

RATE = 48000


def tone(hz=440.0, seconds=0.25, level=0.25, rate=RATE):
    return (level * np.sin(2 * np.pi * hz * np.arange(round(seconds * rate)) / rate)).astype(np.float32)


def peak_hz(audio, rate=RATE):
    spectrum = np.abs(np.fft.rfft(audio * np.hanning(len(audio)), 8 * len(audio)))
    return spectrum.argmax() * rate / (8 * len(audio))


def preset(output, /, **nodes):
    """`preset("g", g='type="gain", input="input"')`"""
    tables = "".join(f"nodes.{name} = {{ {table} }}\n" for name, table in nodes.items())
    return parse_preset(f"version = 1\noutput = {output!r}\n{tables}")


class DelayPorts(NamedTuple):
    input: Annotated[Mono, In("")]
    out: Annotated[Mono, Out("")]


class DelaySettings(NamedTuple):
    samples: Annotated[int, count("", 0, 1000, 100)]


@kernel
def delay(state, io, span):
    line, samples = state
    for i in range(span.start, span.stop):
        line[(span.clock + i) % len(line)] = io.input[i]
        io.out[i] = line[(span.clock + i - samples) % len(line)]


def prepare_delay(settings, rate):
    return Prepared((np.zeros(1024, np.float32), settings.samples), latency=settings.samples)


class ProbePorts(NamedTuple):
    input: Annotated[Mono, In("", optional=True)]
    keys: Annotated[Notes, In("", optional=True, plays=True)]
    out: Annotated[Mono, Out("The input plus `value` and `button`, and each note's velocity as a click")]
    notes: Annotated[Notes, Out("A note for each sample of input above a half")]
    value: Annotated[Control, Parameter("", 0, 2e6, 0, smoothing=0.01)]
    button: Annotated[Control, trigger("")]


@kernel
def probe(state, io, span):
    for i in range(span.start, span.stop):
        io.out[i] = io.input[i] + io.value[i] + io.button[i]
        if io.input[i] > 0.5:
            emit(io.notes, i, NOTE_ON, 60, 0.125)
    for event in due(io.keys):
        if event.kind == NOTE_ON:
            io.out[span.start] += event.value


TYPES = {
    "delay": NodeType("", DelayPorts, prepare_delay, delay, DelaySettings),
    "probe": NodeType("", ProbePorts, lambda settings, rate: Prepared(()), probe),
}


def start(output, taps=(), **nodes):
    """With no look-ahead, so that the nodes' own latencies are all there is."""
    settings = {"output.lookahead": 0}
    return Processor(preset(output, **nodes), RATE, taps=taps, node_types=TYPES, settings=settings)
