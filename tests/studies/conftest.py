"""A site small enough that a whole life is planned in a blink, and a way to run commands without a new process."""

import json
import sys
from types import SimpleNamespace

import pytest

from sink_controller.errors import InputError
from wsn3d.cli.app import build

SCENARIO = """
name = "tiny"

[nodes]
count = 8
spread_m = 150
battery_j = 0.03

[[sinks]]
id = "hub"
x = 75
y = 75

[plan]
k = "50%"
"""


@pytest.fixture
def tiny(tmp_path):
    path = tmp_path / "site" / "scenario.toml"
    path.parent.mkdir()
    path.write_text(SCENARIO)
    return path


@pytest.fixture
def wsn3d(tmp_path, monkeypatch, capsys):
    """wsn3d("sweep", path) runs in tmp_path, and gives stdout, stderr and, with --json, json. Raises InputError."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    app = build()

    def run(*arguments):
        capsys.readouterr()
        code = app([str(argument) for argument in arguments], standalone_mode=False)
        stdout, stderr = capsys.readouterr()
        assert not code
        return SimpleNamespace(stdout=stdout, stderr=stderr, json=json.loads(stdout) if "--json" in arguments else None)

    return run


@pytest.fixture
def refused(wsn3d):
    """The message with which a command is refused."""

    def run(*arguments):
        with pytest.raises(InputError) as caught:
            wsn3d(*arguments)
        return str(caught.value)

    return run


@pytest.fixture
def unplotted(monkeypatch):
    """A plot costs more than a tiny sweep does, so the tests that are not about it skip it."""
    monkeypatch.setattr("wsn3d.studies.sweep_plot.draw_sweep", lambda *_: None)
