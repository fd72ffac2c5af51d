import json
import socket
import urllib.error
import urllib.request
from urllib.parse import urlsplit

import pytest
import soundfile
from conftest import link
from probes import tone

from bench.jack_server import wait_for
from rtdecomp import RtdecompError
from rtdecomp.files.preset import load_preset
from rtdecomp.hosts.live.api import Live
from rtdecomp.panel.commands import Commands
from rtdecomp.panel.folders import Folders
from rtdecomp.panel.server import Panel


def fetch(address, **headers):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(urllib.request.Request(address, headers=headers)) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, ""


@pytest.fixture
def panel(tmp_path):
    with Panel(Live("thru", settings={"input.trim": 2})._host, [tmp_path]) as served:
        yield served.addresses[0]


def test_the_state_needs_the_token(panel):
    state = panel.replace("/?", "/state?")
    assert panel.startswith("http://127.0.0.1:")
    assert json.loads(fetch(state)[1])["parameters"]["input.trim"] == 2
    for refused in (state.partition("?")[0], state + "x", state + "%C3%A9", panel.partition("?")[0]):
        assert fetch(refused)[0] == 403


def test_programs_find_the_parameters_under_the_names_and_in_the_order_of_their_nodes(tmp_path):
    with Panel(Live("freeze")._host, [tmp_path]) as served:
        nodes = json.loads(fetch(served.addresses[0].replace("/?", "/state?"))[1])["nodes"]
    names = {node["name"]: [one["name"] for one in node["parameters"]] for node in nodes}
    assert names["mix"] == ["input level", "modal level", "input pan", "modal pan"]
    assert names["modal"][:3] == ["modes_level", "attack_level", "transpose"]


def test_another_site_is_refused_even_with_the_token(panel):
    port = urlsplit(panel).port
    assert fetch(panel, Host=f"localhost:{port}", Origin=f"http://localhost:{port}")[0] == 200
    assert fetch(panel, Host=f"other.example:{port}")[0] == 403
    assert fetch(panel, Origin="http://other.example")[0] == 403
    assert fetch(panel.replace("/?", "/socket?"), Origin="null")[0] == 403


def test_only_its_own_assets_are_served(panel):
    base = panel.partition("/?")[0]
    assert fetch(f"{base}/assets/panel.js")[0] == 200
    assert fetch(f"{base}/assets/..%2Fserver.py")[0] == 404


def test_it_listens_on_one_address_until_a_flag_names_another(panel, tmp_path):
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.2", urlsplit(panel).port))
    with Panel(Live("thru")._host, [tmp_path], "127.0.0.2") as opened:
        assert fetch(opened.addresses[0])[0] == 200
        assert fetch(opened.addresses[0], Host="other.example")[0] == 403


@pytest.fixture
def instance(card, tmp_path):
    """A playing collage, a folder that the panel may use, and files beside it that it may not."""
    given = tmp_path / "given"
    (given / "bells").mkdir(parents=True)
    for path in (given / "bells/A4.wav", tmp_path / "private.wav"):
        soundfile.write(path, tone(), 48000)
    (tmp_path / "private.toml").write_text(load_preset("thru").text)
    for name in ("private.toml", "private.wav"):
        link(given / f"link-{name}", tmp_path / name)
    with Live("collage", report=card.events.append) as live:
        commands = Commands(live._host, Folders([given]))
        yield live, given, lambda **message: commands(json.dumps(message))


def test_nothing_outside_its_folders_can_be_read_or_written(instance, tmp_path):
    _, given, ask = instance
    before = (tmp_path / "private.toml").read_text()
    for name in ("../private", str(tmp_path / "private"), "link-private"):
        with pytest.raises(RtdecompError, match="unknown preset"):
            ask(do="preset", name=f"{name}.toml")
        with pytest.raises(RtdecompError, match="unknown file"):
            ask(do="files", name="collage.elements", choice=f"{name}.wav")
        with pytest.raises(RtdecompError, match="plain name"):
            ask(do="save", name=name, replace=True)
    with pytest.raises(RtdecompError, match="fixed when the preset loads"):
        ask(do="set", name="collage.elements", value=str(tmp_path / "private.wav"))
    assert (tmp_path / "private.toml").read_text() == before
    assert len(list(given.iterdir())) == 3


def test_the_present_state_is_saved_with_its_elements_and_its_comments(instance):
    live, given, ask = instance
    ask(do="set", name="collage.instrumentality", value=0.125)
    ask(do="files", name="collage.elements", choice="bells")
    wait_for(lambda: "bells" in live._host.loader.plan.nodes["collage"].settings["elements"][0])
    ask(do="save", name="Mine")
    saved = load_preset(given / "Mine.toml")
    assert (saved.nodes["collage"]["elements"], saved.nodes["collage"]["instrumentality"]) == ("bells", 0.125)
    assert saved.text.count("#") == load_preset("collage").text.count("#")
    with pytest.raises(RtdecompError, match="exists"):
        ask(do="save", name="Mine")
    original = load_preset("collage").nodes["collage"]["instrumentality"]
    ask(do="set", name="collage.instrumentality", value=original)
    ask(do="save", name="Mine", replace=True)
    assert load_preset(given / "Mine.toml").text == saved.text.replace("0.125", str(original))


def test_a_preset_saved_under_its_own_name_stays_in_its_own_folder(instance):
    live, given, ask = instance
    (given / "songs").mkdir()
    (ballad := given / "songs/ballad.toml").write_text(load_preset("thru").text)
    live.load(ballad)
    wait_for(lambda: live._host.loader.plan.preset.path == ballad)
    ask(do="set", name="input.trim", value=2)
    ask(do="save", name="ballad.toml", replace=True)
    assert load_preset(ballad).nodes["input"] == {"trim": 2}
    assert not (given / "ballad.toml").exists()


def test_a_file_that_has_become_a_link_out_of_the_folders_is_refused(instance, tmp_path):
    _, given, ask = instance
    assert "bells/A4.wav" in [label for label, *_ in ask(do="choices", name="collage.elements")]
    (given / "bells/A4.wav").unlink()
    link(given / "bells/A4.wav", tmp_path / "private.wav")
    with pytest.raises(RtdecompError, match="unknown file"):
        ask(do="files", name="collage.elements", choice="bells/A4.wav")
