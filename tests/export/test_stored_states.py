"""Projects that users have saved keep their captures, also in a later export of a changed preset.

If this fails, a change to a node's captures would lose them. Undo it, or migrate the state in c/state.c.
tests/compatibility has the states of each release. The folder here has the present version's: one that is
missing is made, and has to be committed.
"""

import atexit
import functools
import json
import lzma
import shutil
import struct
import tempfile
from pathlib import Path

import numpy as np
import pytest
from clap_host import Clap
from fuzzing import fuzz
from hypothesis import strategies as st
from manual_looper import manual_looper
from probes import preset, tone
from rig import needs_compiler, noise, resealed

from rtdecomp.export import exporting

STATES = Path(__file__).with_name("states")
RELEASED = Path(__file__).parent.parent / "compatibility/1f4d883"
LOOPER = preset("l", l='type="looper", input="input"')
CAPTURES = {"capture-and-play": "resonator.capture", "collage": "collage.capture"}


def captures_in(state):
    (settings,) = struct.unpack_from("<I", state, 20)
    return state[48 + 16 * settings :]


def after_a_capture(host, button):
    strike = (tone(700, 0.3) + tone(1830, 0.3)) * np.exp(-np.arange(14400) / 4000)
    host.play(np.r_[np.zeros(4800), strike, np.zeros(96000)], [(0, button, 1), (24000, button, 0)])
    return host.save()


@functools.cache
def plugin_of(name, **settings):
    """At one rate only, which is four times as quick."""
    needs_compiler()
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exporting, "RATES", (48000,))
        source = LOOPER if name == "looper" else name
        types = {"looper": manual_looper()}
        return exporting.export_plugin(
            source, folder, formats="clap", settings=settings, name=name, node_types=types
        )[0].path


def host_of(name, **settings):
    host = Clap(plugin_of(name, **settings))
    assert host.activate(48000)
    return host


@pytest.fixture(scope="module", params=CAPTURES)
def opened(request):
    """A preset's name, and its plugin in a host."""
    return request.param, host_of(request.param)


def partials(host, name):
    """How strong the two partials of `after_a_capture` are, when the capture is played."""
    keys = [(0, [0x90, 60, 100])] * (name != "collage")
    played = host.play(tone(700, 0.5, 0.25 * (name == "collage")), keys)[:, 0]
    return np.abs(np.fft.rfft(played * np.hanning(len(played))))[[350, 915]] * 4 / len(played)


OTHER_EXPORTS = [
    ("capture-and-play", {}),
    ("capture-and-play", {"resonator.morph_to": "builtin:glass"}),
    ("collage", {}),
]


@pytest.mark.parametrize(("name", "settings"), OTHER_EXPORTS)
def test_a_project_of_release_1f4d883_sounds_as_it_did_and_can_be_saved_again(name, settings):
    state, heard = (
        lzma.decompress((RELEASED / f"{name}.xz").read_bytes()),
        json.loads((RELEASED / "heard.json").read_text()),
    )
    for version in (1, 2):
        host = host_of(name, **settings)
        assert state[16] == version and host.load(state)
        state = host.save()
        assert partials(host, name) == pytest.approx(heard[name], rel=0.03)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("capture-and-play", {"resonator.morph_to": "builtin:glass"}),
        ("capture-and-play", {"resonator.modes": "builtin:bell"}),
        ("collage", {"collage.elements": "builtin:violin-pizzicato"}),
    ],
)
def test_a_capture_outlasts_an_export_with_other_files(name, settings):
    old, same, new = host_of(name), host_of(name), host_of(name, **settings)
    old.play([], [(0, *{"collage": ("collage.captured_only", 1)}.get(name, ("resonator.tuned", 0)))])
    state = after_a_capture(old, CAPTURES[name])
    assert same.load(state) and new.load(state)
    expected = partials(same, name)
    assert min(expected) > 0.01 and partials(new, name) == pytest.approx(expected, rel=0.03)


def test_a_project_has_the_loop_of_the_manuals_looper():
    old, new, sound = host_of("looper"), host_of("looper"), noise(5000, 1)[:, 0]
    old.play(np.r_[sound, np.zeros(100)], [(0, "l.record", 1), (5000, "l.record", 0)])
    assert new.load(old.save())
    np.testing.assert_array_equal(new.play(np.zeros(10000))[:, 0], np.r_[sound, sound])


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
    stored = lzma.decompress((data.draw(st.sampled_from([STATES, RELEASED])) / f"{name}.xz").read_bytes())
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
