"""Fixtures that every area of the tests may use."""

import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent
MICROPYTHON = "1.29"

settings.register_profile(
    "quick",
    max_examples=50,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", max_examples=2000, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """Reference sites and terrain, kept beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "sites").is_dir():
        pytest.skip(f"no reference material in {folder}")
    return folder


@pytest.fixture(scope="session")
def tool():
    """tool("cbc") is that program's path, as a string. A missing one skips the test, but fails it in CI."""

    @functools.cache
    def find(name):
        found = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
        if found and name == "micropython":
            ask = "import sys; print('%d.%d' % sys.implementation.version[:2])"
            if subprocess.run([found, "-c", ask], capture_output=True, text=True).stdout.strip() != MICROPYTHON:
                found, name = None, f"MicroPython {MICROPYTHON}"
        if found is None:
            give_up = pytest.fail if os.environ.get("CI") else pytest.skip
            give_up(f"{name} is not installed; scripts/test gets it")
        return found

    return find


@pytest.fixture
def cli(tmp_path):
    """cli("check", path) runs the command in tmp_path. env adds variables; other keywords go to subprocess.run."""

    def run(*arguments, env=None, **options):
        options = {"cwd": tmp_path, "timeout": 170, **options}
        # Wide, so that Rich does not break the messages that tests look for.
        variables = {**os.environ, "COLUMNS": "200", "NO_COLOR": "1", **(env or {})}
        command = [sys.executable, "-m", "wsn3d", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, env=variables, **options)

    return run


@pytest.fixture
def mosquitto(tool):
    """The URL of a real Mosquitto that this test has to itself."""
    from wsn3d.brokers import private_broker

    tool("mosquitto")
    with private_broker("mosquitto") as broker:
        yield broker.url
