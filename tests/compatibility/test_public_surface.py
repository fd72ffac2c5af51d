"""Every name that a release offered is still there."""

import json
from pathlib import Path

import pytest
from public_surface import surface

# A default may change only to correct a wrong result. This one folded a whistle into the range.
CORRECTED = {"rtdecomp.extract_melody has highest=1760.0"}


@pytest.fixture(params=["f4beb9b", "1f4d883"])
def released(request):
    return json.loads((Path(__file__).with_name(request.param) / "surface.json").read_text())


def test_every_name_argument_flag_node_port_and_panel_command_is_still_there(released):
    assert sorted(set(released["lines"]) - set(surface()["lines"]) - CORRECTED) == []


def test_every_parameter_keeps_its_unit_and_takes_its_old_values(released):
    present = surface()["ranges"]
    for name, then in released["ranges"].items():
        (low, high, unit), (new_low, new_high, new_unit) = then.split(" "), present[name].split(" ")
        assert float(new_low) <= float(low) and float(new_high) >= float(high) and unit == new_unit, name


def test_each_shipped_preset_keeps_its_nodes_and_what_can_be_set(released):
    for name, nodes in released["presets"].items():
        for node, then in nodes.items():
            assert set(then.split()) <= set(surface()["presets"][name][node].split()), (name, node)
