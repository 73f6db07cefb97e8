import json
import os
import subprocess
import sys
import time
from contextlib import closing

import pytest
from typer.testing import CliRunner

from sink_controller.service.store import Store
from wsn3d.cli.app import build

PATIENCE_S = 120  # only a failing test waits this long
# b reaches the sink through a, and c through b.
TINY = """
name = "tiny"
[nodes]
positions = { a = [80, 0], b = [160, 0], c = [240, 0], d = [-60, 0] }
[[sinks]]
id = "east"
x = 0
y = 0
[plan]
k = "all"
sync_rounds = 5
"""


def wait_until(condition, what="it"):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"{what} never happened"
        time.sleep(0.02)
    return result


class Program(subprocess.Popen):
    """A process in the background, with its output in files."""

    def __init__(self, words, log, **options):
        self._out, self._err = log.with_suffix(".out"), log.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            super().__init__(words, stdin=subprocess.DEVNULL, stdout=out, stderr=err, **options)

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def until(self, condition):
        """Fails at once if the process ends first."""

        def holds():
            has_ended = self.poll() is not None
            result = condition()
            assert result or not has_ended, self.err
            return result

        return wait_until(holds)

    def until_it_says(self, text):
        self.until(lambda: text in self.err)

    def end(self, code=0):
        assert self.wait(PATIENCE_S) == code, self.err
        assert "Traceback" not in self.err
        return self.out

    def result(self, code=0):
        return json.loads(self.end(code))


@pytest.fixture
def start(tmp_path):
    """start("wsn3d", ...) or another program, in tmp_path. Whatever still runs after the test is killed."""
    programs = []

    def launch(name, *arguments, env=None):
        words = [*([sys.executable, "-m", "wsn3d"] if name == "wsn3d" else [name]), *map(str, arguments)]
        log = tmp_path / f"program-{len(programs)}"
        programs.append(Program(words, log, cwd=tmp_path, env=os.environ | (env or {})))
        return programs[-1]

    yield launch
    for program in programs:
        program.kill()
        program.wait()
        print(program.args, program.err[-2000:], sep="\n")


@pytest.fixture
def call(tmp_path, monkeypatch):
    """A command inside this process, which saves a second of imports. Returns its stdout, and raises its errors."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        result = CliRunner().invoke(build(), list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return invoke


@pytest.fixture
def tiny(tmp_path):
    (path := tmp_path / "tiny.toml").write_text(TINY)
    return path


@pytest.fixture
def stored():
    """The round and node of each reading in a folder's store, and how many its batches count."""

    def read(folder):
        with closing(Store.read(folder)) as store:
            rows = store.database.execute("SELECT round, node FROM readings ORDER BY 1, 2").fetchall()
            return rows, sum(count for _, _, count in store.readings_by_round())

    return read
