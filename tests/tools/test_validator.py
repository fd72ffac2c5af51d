import json
import math
import os
import subprocess
import sys
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
import pytest
from manual_looper import manual_looper
from probes import TYPES, delay

from rtdecomp.compiler.jit import kernel, variables
from rtdecomp.engine.node import Control, In, Mono, NodeType, Out, Prepared
from rtdecomp.engine.parameters import Parameter, count
from rtdecomp.files.preset import shipped_presets
from rtdecomp.nodes import node_names
from rtdecomp.tools.validator import validate_node, validate_preset


@pytest.mark.parametrize("name", node_names())
def test_every_node_keeps_the_contract(name):
    assert validate_node(name) == []


@pytest.mark.parametrize("name", shipped_presets())
def test_every_preset_keeps_the_contract(name):
    assert validate_preset(name) == []


FAULTS = ("none", "block", "unwritten", "click", "infinite", "hums", "remembers", "index")


class Ports(NamedTuple):
    input: Annotated[Mono, In("")]
    out: Annotated[Mono, Out("")]
    knob: Annotated[Control, Parameter("", 0, 1, 1)]


@kernel
def faulty(state, io, span):
    fault, memory = state
    for i in range(span.start, span.stop):
        sample = io.input[i] * io.knob[i]
        if fault == 1:
            sample *= 1 + 1e-3 * span.start
        elif fault == 2 and sample == 0:
            continue
        elif fault == 3:
            sample = (0.2 + io.input[i]) * (io.knob[i] > 0.5) * (io.input[i] != 0)
        elif fault == 4:
            sample /= io.knob[i]
        elif fault == 5:
            sample += 0.01 * math.sin(0.01 * (span.clock + i))
        elif fault == 6:
            memory.peak = max(memory.peak, abs(sample))
            sample *= min(memory.peak, 1)
        elif fault == 7:
            sample += 0 * io.input[i + 1]
        io.out[i] = sample


def node_with(fault):
    def prepare(settings, rate):
        memory = variables(peak=0.0)
        return Prepared((FAULTS.index(fault), memory), keep=(memory,))

    return NodeType("", Ports, prepare, faulty)


@pytest.mark.parametrize(
    ("fault", "report"),
    [
        ("block", "differs between blocks"),
        ("unwritten", "not written in full"),
        ("click", "clicks when tested.knob"),
        ("infinite", "blew up with tested.knob = 0"),
        ("hums", "sounds before any input"),
        ("remembers", "before a reset"),
    ],
)
def test_each_kind_of_fault_is_caught(fault, report):
    assert any(report in found for found in validate_node(node_with(fault)))


def test_a_wrong_latency_is_caught_and_a_right_one_is_not():
    class Settings(NamedTuple):
        unused: Annotated[int, count("", 0, 1, 0)]

    def lying(settings, rate):
        return Prepared((np.zeros(1024, np.float32), 100), latency=99)

    liar = NodeType("", TYPES["delay"].ports, lying, delay, Settings)
    assert validate_node(liar) == ["tested.out delays a click by 100 samples, but declares 99"]
    assert validate_node(TYPES["delay"]) == validate_node(node_with("none")) == []


def test_a_capture_that_is_not_written_back_whole_is_caught():
    def prepare(settings, rate):
        prepared = manual_looper().prepare(settings, rate)
        forgetful = replace(prepared.captures["loop"], write=lambda stored, rate: None)
        return replace(prepared, captures={"loop": forgetful})

    faults = validate_node(replace(manual_looper(), prepare=prepare))
    assert faults == ["the captures of tested are not the same once they are written back"]


CHECKED = """
import json
from rtdecomp.nodes import node_names
from rtdecomp.player.instance import precompile_shipped
from rtdecomp.tools.validator import validate_node
from test_validator import node_with
precompile_shipped()
print(json.dumps([validate_node(node) for node in (node_with("index"), *node_names())]))
"""


def test_no_node_indexes_out_of_bounds():
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", CHECKED], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    cheat, *found = json.loads(done.stdout)
    assert any("IndexError" in fault for fault in cheat)
    assert found == [[]] * len(node_names())
