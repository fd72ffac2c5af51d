"""The speed-ups reach into Numba's internals, so plain Numba is the truth for what they compile."""

import json
import os
import subprocess
import sys

import numpy as np

# The engine alone takes plain Numba over a minute, so this plays nodes through their entry points.
PLAYING = """
import json, sys
import numpy as np
from numba.core import event, types
from rtdecomp.compiler.intrinsics import pack
from rtdecomp.engine.assembler import entry_point
from rtdecomp.nodes import find_node
from rtdecomp.player.precompile import _mark
from rtdecomp.plugin import TICK

seen = set()

class Watcher(event.Listener):
    def on_start(self, happening):
        dispatcher = happening.data["dispatcher"]
        kinds = [type(kind) for kind in happening.data["args"]]
        used = dispatcher._compiler.pipeline_class, types.BaseFunction.get_call_type, *kinds
        seen.update(one.__name__ for one in used if one.__module__.startswith("rtdecomp"))
        seen.add(dispatcher.py_func.__module__)

    def on_end(self, happening):
        pass

event.register("numba:compile", Watcher())
played, random = [], np.random.default_rng(0)
for name in sys.argv[2:]:
    node = find_node("builtin:" + name)
    settings = node.settings(**{key: one.stored(one.default) for key, one in node.fixed.items()})
    shapes = {key: (2, TICK) if kind.name == "STEREO" else TICK for key, kind in node.kinds.items()}
    io = {key: np.zeros(shape, np.float32) for key, shape in shapes.items()}
    for key, parameter in node.parameters.items():
        low, high, at = parameter.low, parameter.high, random.uniform(0.2, 0.6)
        io[key][:] = low * (high / low) ** at if parameter.curve == "log" else low + (high - low) * at
    frame = node.prepare(settings, 48000).state, node.ports(**io)
    process, packed = entry_point(node.process, frame).ctypes, pack(frame)
    played.append([])
    for tick, noise in enumerate(random.uniform(-0.5, 0.5, (200, 2, TICK))):
        io["input"][:] = noise
        for start, stop in (0, 23), (23, TICK):
            process(packed.ctypes.data, start, stop, tick * TICK)
        played[-1].append(io["out"].copy())
np.save(sys.argv[1], played)
print(json.dumps({"seen": sorted(seen), "mark": _mark("reverb").name}))
"""
NODES = "filter", "compressor", "reverb", "delay"
SPEED_UPS = {"InnerCompiler", "Packed", "_resolve_once"}


def test_plain_numba_gives_the_same_samples_and_shares_no_code(tmp_path):
    def play(plain):
        environment = {**os.environ, "RTDECOMP_CACHE": str(tmp_path), "RTDECOMP_PLAIN_NUMBA": plain}
        command = [sys.executable, "-c", PLAYING, tmp_path / "played.npy", *NODES]
        told = json.loads(subprocess.check_output(command, env=environment))
        return np.load(tmp_path / "played.npy"), set(told["seen"]), told["mark"]

    usual, usual_seen, usual_mark = play("")
    plain, plain_seen, plain_mark = play("1")
    assert usual_seen >= SPEED_UPS | {f"rtdecomp.nodes.{name}" for name in NODES}
    assert plain_seen == usual_seen - SPEED_UPS, "it compiles everything again, and with no speed-up"
    assert plain_mark != usual_mark
    assert usual.std(axis=(1, 2, 3)).min() > 0.01
    # A kernel that may regroup its sums can round differently.
    np.testing.assert_allclose(usual, plain, atol=1e-5)
    again, compiled, _ = play("1")
    assert not compiled
    np.testing.assert_array_equal(again, plain)
