"""The rig's `KEYS` preset sends on the notes that its nodes would hear."""

import numpy as np
import pytest
from rig import HOSTS, KEYS, hosted

ANNOUNCEMENT = [(10, [0xB0, 101, 0]), (20, [0xB0, 100, 6]), (30, [0xB0, 6, 15])]
GESTURE = [(100, [0xE2, 0, 80]), (110, [0xB2, 74, 100]), (120, [0x92, 60, 90]), (130, [0xD2, 33, 0])]


@pytest.mark.parametrize("kind", HOSTS)
@pytest.mark.parametrize("set_up", [ANNOUNCEMENT, [(0, "midi.lower_zone", 15)]], ids=["announced", "set"])
def test_a_project_keeps_its_zone_and_each_finger_has_its_expression(kind, set_up):
    first, reopened = hosted(kind, text=KEYS), hosted(kind, text=KEYS)
    first.play(np.zeros(64), set_up)
    assert reopened.load(first.save())
    for host in (first, reopened):
        host.play(np.zeros(256), GESTURE)
        sent = [list(message) for _, message in host.sent]
        for message in ([0xB2, 6, 48], [0xE2, 0, 80], [0xB2, 74, 100]):
            assert sent.index(message) < sent.index([0x92, 60, 90])
        assert sent[-1][:2] == [0xD2, 33]
