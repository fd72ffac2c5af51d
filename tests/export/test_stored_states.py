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
from fuzzing import fuzz
from hypothesis import strategies as st
from probes import tone
from rig import needs_compiler, resealed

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


@pytest.fixture(scope="module", params=CAPTURES)
def opened(request, tmp_path_factory):
    """A preset's name, and its plugin in a host."""
    needs_compiler()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exporting, "RATES", (48000,))
        (plugin,) = exporting.export_plugin(request.param, tmp_path_factory.mktemp("plugin"), formats="clap")
    host = Clap(plugin.path)
    assert host.activate(48000)
    return request.param, host


def test_a_stored_project_opens_with_its_captures(opened):
    name, host = opened
    path = STATES / f"{name}.xz"
    if not path.exists():
        path.write_bytes(lzma.compress(after_a_capture(host, CAPTURES[name])))
        pytest.fail(f"{path.name} was missing, and has been made")
    stored = lzma.decompress(path.read_bytes())
    assert captures_in(stored) and host.load(stored)
    assert captures_in(host.save()) == captures_in(stored)


# A page of captures has 8 bytes for its array's id, 8 for its offset there, and then its contents.
PAGE = 16 + 4096
WILD_NUMBERS = st.one_of(
    st.sampled_from([-1, 0, 2, 47, 48, 10**4, 10**9, -(10**9), 2**62]).map(struct.Struct("<q").pack),
    (st.floats() | st.sampled_from([1e-9, 1e9])).map(struct.Struct("<d").pack),
    st.floats(width=32).map(lambda number: struct.pack("<ff", number, number)),
)


@fuzz(st.data(), examples=40)
def test_nonsense_among_the_captures_does_no_harm_though_its_checksum_is_right(opened, data):
    name, host = opened
    stored = lzma.decompress((STATES / f"{name}.xz").read_bytes())
    pages = range(len(stored) - len(captures_in(stored)), len(stored), PAGE)
    # An array's ends hold its indices, and the rest is mostly samples.
    ids = [stored[page : page + 8] for page in pages]
    ends = [page for n, page in enumerate(pages) if ids[n] not in ids[:n] or ids[n] not in ids[n + 1 :]]
    changes = {}
    for page in data.draw(st.lists(st.sampled_from(ends), min_size=1, max_size=3)):
        used = len(stored[page : page + PAGE].rstrip(b"\0"))
        first = data.draw(st.integers(1, used // 8 + 1))
        # Every sixth word is one column of a collage's table of elements.
        step, number = data.draw(st.sampled_from([1, 6, PAGE])), data.draw(WILD_NUMBERS)
        for place in range(page + 8 * first, page + PAGE, 8 * step):
            changes |= dict(enumerate(number, place))
    assert host.load(resealed(stored, changes))
    sung = np.r_[tone(700, 0.15), tone(330, 0.15)]
    played = host.play(sung, [(0, [0x90, 65, 100]), (4000, [0x80, 65, 0]), (5000, CAPTURES[name], 1)])
    assert np.abs(played).max() <= 1
