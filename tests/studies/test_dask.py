"""Sweeps on real Dask processes, on loopback."""

import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from wsn3d.studies import pool

# Notes the process that it ran in, and waits until it has run in two.
MEETING = """
import os, pathlib, time

def plan(problem):
    folder = pathlib.Path({folder!r})
    (folder / str(os.getpid())).touch()
    deadline = time.monotonic() + 60
    while len(list(folder.iterdir())) < 2 and time.monotonic() < deadline:
        time.sleep(0.05)
"""


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler, and the process ids of its two workers."""
    (home := tmp_path / "cluster").mkdir()
    note = home / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", note]
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *common]
            process = stack.enter_context(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process.pid

        start("scheduler", "--port", "0")
        workers = {start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", home) for _ in range(2)}
        wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
        yield json.loads(note.read_text())["address"], workers


def test_a_scheduler_and_two_workers_give_what_one_process_gives(wsn3d, tiny, tmp_path, cluster, unplotted):
    (address, workers), met = cluster, tmp_path / "met"
    met.mkdir()
    (tiny.parent / "meeting.py").write_text(MEETING.format(folder=str(met)))
    command = "sweep", tiny, "--seeds", 3, "--strategies", "meeting:plan,leach,lifetime", "--json"
    there = wsn3d(*command, "--scheduler", address).json
    assert {int(path.name) for path in met.iterdir()} == workers
    assert there["failed"] == 0 and there["means"] == wsn3d(*command, "--workers", 1).json["means"]


def test_a_case_that_kills_its_worker_costs_only_itself(wsn3d, tiny, unplotted):
    (tiny.parent / "fatal.py").write_text("import os\n\ndef plan(problem):\n    os._exit(1)\n")
    rows = wsn3d("sweep", tiny, "--strategies", "fatal:plan,leach,min-energy", "--workers", 2, "--json").json["rows"]
    assert [row["status"] for row in rows] == ["failed", "ok", "ok"] and "worker died" in rows[0]["cause"]


def test_an_interrupted_sweep_goes_on(wsn3d, refused, tiny, tmp_path, unplotted):
    (tiny.parent / "slow.py").write_text(
        "import os, time\n\ndef plan(problem):\n    time.sleep(0 if os.path.exists('go') else 100)\n"
    )
    command = ["sweep", str(tiny), "--strategies", "leach,slow:plan", "--workers", "1", "--out", "out", "--json"]
    journal = tmp_path / "out/cases.jsonl"
    with subprocess.Popen([sys.executable, "-m", "wsn3d", *command], stderr=subprocess.PIPE, text=True) as first:
        try:
            wait_until(lambda: journal.exists() and journal.read_text().endswith("\n"))
            assert "is running" in refused(*command)
        finally:
            first.send_signal(signal.SIGTERM)
        stderr = first.communicate()[1]
    assert first.returncode != 0 and "--out out" in stderr and "Traceback" not in stderr
    (tmp_path / "go").touch()
    summary = wsn3d(*command).json
    assert (summary["resumed"], summary["cases"], summary["failed"]) == (1, 2, 0)


def test_a_scheduler_that_is_not_there(refused, tiny, monkeypatch):
    monkeypatch.setattr(pool, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert "no Dask scheduler" in refused("sweep", tiny, "--scheduler", f"127.0.0.1:{deaf.getsockname()[1]}")
