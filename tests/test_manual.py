"""The docs against the product. Pages that are guides have their commands run whole in their own areas' tests."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import wsn3d
from node_firmware import schedule
from sink_controller.site.chips import CHIP_PROFILES, CHIPS
from sink_controller.site.drivers import BUILT_IN
from wsn3d.cli.app import build

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/*.md")])
COMMANDS = typer.main.get_command(build()).commands
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def shown_commands(page):
    lines = "".join(blocks(page, "(?:sh|bash)")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("wsn3d ")]


def options(name):
    return {parameter.opts[0] for parameter in COMMANDS[name].params if parameter.opts[0].startswith("--")}


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], target


def test_every_command_line_shown_uses_options_that_exist():
    shown = [words for page in PAGES for words in shown_commands(page)]
    assert len(shown) > 20
    for name, *words in shown:
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= options(name), (name, words)


def test_the_reference_has_every_command_and_option():
    text = (ROOT / "docs/commands.md").read_text()
    shared = set(re.findall(r"`(--[\w-]+)", text.partition("| shared option")[2].partition("\n\n")[0]))
    for name in COMMANDS:
        row = re.search(rf"^\| `{name}[ `].*", text, re.MULTILINE)[0]
        assert set(re.findall(r"`(--[\w-]+)`", row)) == options(name) - shared, name


def test_the_limit_of_a_schedule_stands_once_and_is_the_firmwares():
    figures = [figure for page in PAGES for figure in re.findall(r"\b1,7\d\d(?= bytes)", page.read_text())]
    assert figures == [f"{schedule.MAX_BYTES:,}"]


@pytest.mark.parametrize(
    ("page", "pattern", "names"),
    [
        ("sensors.md", "\n| {} |", CHIPS),
        ("sensors.md", "\n| `{}` |", BUILT_IN),
        ("energy.md", "| `{}` |", CHIP_PROFILES),
    ],
)
def test_every_chip_and_driver_is_in_its_table(page, pattern, names):
    text = (ROOT / "docs" / page).read_text()
    assert [name for name in names if pattern.format(name) not in text] == []


def test_the_paths_in_the_architecture_page_exist():
    paths = re.findall(r"`([\w/]+/(?:\w+\.py)?)`", (ROOT / "docs/architecture.md").read_text())
    assert len(paths) > 15
    assert [path for path in paths if not ((ROOT / path).exists() or (ROOT / "sink_controller" / path).exists())] == []


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text()))
    assert listed == {page.name for page in ROOT.glob("docs/*.md")}


def test_the_readmes_commands_work(cli, tmp_path):
    for words in shown_commands(ROOT / "README.md"):
        done = cli(*words, *(["--rounds", "25"] if words[0] == "run" else []))
        assert done.returncode == 0, done.stderr
    assert list(tmp_path.rglob("report.html"))


def test_the_api_page_names_every_export_and_its_example_runs():
    page = ROOT / "docs/api.md"
    for name in wsn3d.__all__:
        assert f"`wsn3d.{name}`" in page.read_text()
        assert getattr(wsn3d, name).__name__ == name
    (example,) = blocks(page, "python")
    exec(example, {})


def test_help_loads_no_heavy_library():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "wsn3d", "--help"], capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "pydantic", "pyomo", "highspy", "matplotlib", "plotly", "paho", "emulator"}
