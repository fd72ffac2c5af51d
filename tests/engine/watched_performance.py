"""Run under the watchdog: prints what the audio thread did, for every shipped preset and for three cheats."""

import ctypes
import json
import os
import sys

import numpy as np
from probes import DelayPorts, preset

from rtdecomp.compiler.intrinsics import call
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.feedback.canceller import LEARNING, SEARCHING
from rtdecomp.engine.callback import callback, render_blocks
from rtdecomp.engine.node import NodeType, Prepared
from rtdecomp.files.preset import shipped_presets
from rtdecomp.hosts.live.engine_link import EngineLink
from rtdecomp.player.instance import plan_preset
from rtdecomp.tools.validator import phrase

WATCHDOG = ctypes.PyDLL(sys.argv[1])
COUNTS = (ctypes.c_long * 3).in_dll(WATCHDOG, "counts")


def watch(link, seconds=1.0, patience=60):
    heard = np.repeat(phrase(48000, seconds), 2)
    played = np.empty_like(heard)
    arguments = callback().address, link.address, heard.ctypes.data, played.ctypes.data, len(heard) // 2, 128
    COUNTS[:] = 0, 0, 0
    stuck = WATCHDOG.play_on_a_fresh_thread(
        (ctypes.c_int64 * 7)(render_blocks().address, *arguments), patience
    )
    return {"allocations": COUNTS[0], "locks": COUNTS[1], "io": COUNTS[2], "python": int(stuck != 0)}


@kernel(allocates=True)
def allocating(state, io, span):
    io.out[:] = np.sort(io.input)


@kernel
def calling(state, io, span):
    call(state[0], (state[1], state[1], 0))


def cheat(process, *state):
    node = NodeType("", DelayPorts, lambda settings, rate: Prepared(state), process)
    return EngineLink(plan_preset(preset("n", n='type="cheat", input="input"'), None, {"cheat": node}), 48000)


def address(function):
    return ctypes.cast(function, ctypes.c_void_p).value


results = {}
link = EngineLink(plan_preset("thru"), 48000)
for name in shipped_presets():
    # Each comes in by a crossfade, and has keys played, every control moved and a panic.
    plan = plan_preset(name)
    link.switch(link.prepare(plan), plan)
    link.midi(bytes([0x90, 60, 100]))
    counts = [watch(link)]
    for parameter in sorted(link.instance.values.keys() - {"input.speakers"}):
        link.set(parameter, link.instance.plan.parameter(parameter).high)
    counts.append(watch(link))
    link.panic()
    counts.append(watch(link, 0.2))
    link.collect()
    results[name] = {kind: sum(count[kind] for count in counts) for kind in counts[0]}

# A soundcheck, singing, a search for the lost echo, and learning it again.
link = EngineLink(plan_preset("vocal", {"input.speakers": "on"}), 48000)
counts, canceller = [watch(link, 3.5)], link.engine.room.canceller.scalars
canceller.stage, canceller.blocks = SEARCHING, 0
counts.append(watch(link, 0.8))
canceller.stage, canceller.blocks = LEARNING, 0
counts.append(watch(link, 0.7))
results["loudspeakers"] = {kind: sum(count[kind] for count in counts) for kind in counts[0]}

in_python = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)(lambda *_: None)
results["cheat: allocates"] = watch(cheat(allocating))
results["cheat: writes"] = watch(cheat(calling, address(WATCHDOG.write), 1))
results["cheat: calls Python"] = watch(stuck := cheat(calling, address(in_python), 0), patience=1)
os.write(1, json.dumps(results).encode())
os._exit(0)
