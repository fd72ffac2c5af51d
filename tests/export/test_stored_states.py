"""Projects that users have saved keep their captures.

If this fails, a change to a node's kept arrays would lose them. Undo it, or migrate the state in c/state.c.
A state that is missing from the folder is made, and has to be committed.
"""

import lzma
import struct
from pathlib import Path

import numpy as np
import pytest
from clap_host import Clap
from probes import tone
from rig import needs_compiler

from rtdecomp.export import exporting

STATES = Path(__file__).with_name("states")
CAPTURES = {"capture-and-play": "resonator.capture", "collage": "collage.capture"}


def captures_in(state):
    (settings,) = struct.unpack_from("<I", state, 20)
    return state[48 + 16 * settings :]


def after_a_capture(host, button):
    strike = (tone(700, 0.3) + tone(1830, 0.3)) * np.exp(-np.arange(14400) / 4000)
    host.play(np.r_[np.zeros(4800), strike, np.zeros(96000)], [(0, button, 1), (24000, button, 0)])
    return host.save()


@pytest.mark.parametrize("name", CAPTURES)
def test_a_stored_project_opens_with_its_captures(name, tmp_path, monkeypatch):
    needs_compiler()
    monkeypatch.setattr(exporting, "RATES", (48000,))
    (plugin,) = exporting.export_plugin(name, tmp_path, formats="clap")
    host, path = Clap(plugin.path), STATES / f"{name}.xz"
    assert host.activate(48000)
    if not path.exists():
        path.write_bytes(lzma.compress(after_a_capture(host, CAPTURES[name])))
        pytest.fail(f"{path.name} was missing, and has been made")
    stored = lzma.decompress(path.read_bytes())
    assert captures_in(stored) and host.load(stored)
    assert captures_in(host.save()) == captures_in(stored)
