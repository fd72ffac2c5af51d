"""A preset of third-party nodes whose every effect can be predicted, and its export, made once."""

import atexit
import functools
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import probes
from clap_host import Clap
from conftest import needs
from lv2_host import Lv2
from vst3_host import Vst3

from rtdecomp.compiler.jit import kernel, variables
from rtdecomp.engine.node import Control, In, Mono, NodeType, Out, Prepared
from rtdecomp.engine.parameters import Parameter, choice, toggle
from rtdecomp.engine.tempo import Tempo
from rtdecomp.export.exporting import export_plugin
from rtdecomp.files.preset import parse_preset
from rtdecomp.hosts.processor import Processor

HOSTS = {"clap": Clap, "vst3": Vst3, "lv2": Lv2}
NASTY = 'a "b" \\ <c> & ??/ é𝄞 %s'


class LooperPorts(NamedTuple):
    input: Annotated[Mono, In("")]
    out: Annotated[Mono, Out("The loop, or the tempo in thousands")]
    tempo: Tempo
    record: Annotated[Control, toggle("")]
    plays: Annotated[Control, choice(NASTY, ("nothing", "loop", "tempo", NASTY))]
    unused: Annotated[Control, Parameter("", 20, 20000, 1000, "Hz", "log")]


@kernel
def loop(state, io, span):
    tape, scalars = state
    for i in range(span.start, span.stop):
        if io.record[i]:
            tape[scalars.position] = io.input[i]
        io.out[i] = (io.plays[i] == 1) * tape[scalars.position] + (io.plays[i] == 2) * io.tempo[i] / 1000
        scalars.position = (scalars.position + 1) % len(tape)


def prepare_looper(settings, rate):
    tape = np.zeros(rate // 10, np.float32)
    return Prepared((tape, variables(position=0)), tail=0.5, keep=(tape,))


TYPES = {
    **probes.TYPES,
    "looper": NodeType("", LooperPorts, prepare_looper, loop),
}
TEXT = """
version = 1
output = ["probe", "looper"]
midi_out = "probe.notes"
nodes.late = { type = "delay", input = "input", samples = 100 }
nodes.probe = { type = "probe", input = "late", keys = "midi" }
nodes.looper = { type = "looper", input = "input" }
midi = [{ cc = 7, target = "output.volume" }, { cc = 1, target = "probe.value", range = [0, 0.25] }]
"""
# Shows the notes that the nodes are given.
KEYS = 'version = 1\noutput = "input"\nmidi_out = "midi"'


def needs_compiler():
    needs(sys.platform == "linux" and shutil.which("cc"), "a C compiler for Linux")


@functools.cache
def exported(text=TEXT, name="rig", **options):
    """The path of each format's plugin."""
    needs_compiler()
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    plugins = export_plugin(parse_preset(text), folder, name=name, node_types=TYPES, **options)
    return {plugin.format: plugin.path for plugin in plugins}


def hosted(plugin_format, rate=48000, text=TEXT, name="rig"):
    host = HOSTS[plugin_format](exported(text, name)[plugin_format])
    assert rate is None or host.activate(rate)
    return host


def noise(frames=4000, channels=2):
    return np.random.default_rng(0).uniform(-0.2, 0.2, (frames, channels)).astype(np.float32)


def expected(audio, events=(), rate=48000):
    """What the graph plays in Python, with MIDI timed as in a render."""
    processor = Processor(parse_preset(TEXT), rate, node_types=TYPES)
    for time, *what in events:
        if len(what) == 2:
            processor.set(*what, at=time)
        else:
            processor.send_midi(*what, at=time + 100)
    return processor.process(audio)


def resealed(state, changes):
    """The state with the bytes at some places changed, and its checksum made right again."""
    changed = bytearray(state)
    for place, byte in changes.items():
        changed[place] = byte
    words = np.frombuffer(changed, "<u8").tolist()
    words[1] = 8 * len(words[2:])
    for word in words[2:]:
        words[1] = (words[1] ^ word) * 0x9E3779B97F4A7C15 % 2**64
        words[1] ^= words[1] >> 32
    return np.array(words, "<u8").tobytes()
