"""The manual's examples run, its links lead somewhere, and it lists what there is."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import typer

import rtdecomp
from rtdecomp.cli.main import build_app
from rtdecomp.cli.node_reference import reference_page
from rtdecomp.files.preset import parse_preset, shipped_presets
from rtdecomp.player.instance import plan_preset

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def with_blocks(language):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, language)], ids=lambda p: p.name)


@with_blocks("python")
def test_python_examples_run(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@with_blocks("sh")
def test_shell_examples_name_real_commands_and_options(page):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line, comments=True) or [""]
        if program.endswith("rtdecomp"):
            command = typer.main.get_command(build_app())
            while words and hasattr(command, "commands"):
                command = command.commands[words.pop(0)]
            known = {name for option in command.params for name in (*option.opts, *option.secondary_opts)}
            assert {word for word in words if re.match("--?[a-z]", word)} <= known, line


def test_the_preset_example_plays():
    preset = parse_preset(blocks(ROOT / "docs/presets.md", "toml")[0])
    voice = 0.2 * np.sin(2 * np.pi * 220 * np.arange(24000) / 48000)
    assert rtdecomp.render(preset, voice, 48000, settings={"voice.level": 0}).std() > 0.02


def test_the_example_node_registers_from_another_package(cli, tmp_path):
    page = ROOT / "docs/writing-nodes.md"
    (tmp_path / "tremolo.py").write_text(blocks(page, "python")[0])
    # What pip would make of the page's pyproject.toml.
    (info := tmp_path / "tremolo-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: tremolo\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        blocks(page, "toml")[0].replace("project.entry-points.", "").replace('"', "")
    )
    (tmp_path / "p.toml").write_text(
        'version = 1\noutput = "t"\nnodes.t = { type = "tremolo", input = "input" }'
    )
    soundfile.write(tmp_path / "dc.wav", np.full(8000, 0.5), 8000)
    cli("render", "p.toml", "dc.wav", "-o", "out.wav", "--set", "t.depth=1")
    expected = 0.5 * np.cos(np.pi * 5 * np.arange(1, 8001) / 8000) ** 2
    np.testing.assert_allclose(soundfile.read(tmp_path / "out.wav")[0][:, 0], expected, atol=1e-5)


def test_the_node_reference_is_current():
    assert (ROOT / "docs/nodes.md").read_text("utf-8") == reference_page(), "run: make docs"


def test_the_api_page_names_everything_that_is_public():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    assert [
        name for name in rtdecomp.__all__ if f"`{name}`" not in page or not getattr(rtdecomp, name).__doc__
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("name", shipped_presets())
def test_a_shipped_preset_has_a_description_and_the_usual_controls(name):
    preset = plan_preset(name).preset
    controls = {mapping.get("cc"): mapping["target"] for mapping in preset.midi}
    assert 10 < len(preset.description) < 110
    assert controls[7] == "output.volume"
    assert name == "thru" or 1 in controls
    assert f"| `{name}` | {preset.description} |" in (ROOT / "docs/recipes.md").read_text("utf-8")
