"""The package as users get it: installed outside the checkout, with the core dependencies only."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from email import message_from_bytes
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from uv import find_uv_bin

ROOT = Path(__file__).parents[1]
PACKAGES = ("wsn3d", "emulator", "sink_controller", "node_firmware")
OUTSIDE = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=OUTSIDE, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def uv(*arguments, cwd):
    """From uv's cache if it can, which scripts/test has filled."""
    command = [find_uv_bin(), *arguments, "--quiet"]
    if subprocess.run([*command, "--offline"], cwd=cwd, env=OUTSIDE, capture_output=True).returncode:
        run(*command, cwd=cwd)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the working tree, so that edits not yet committed are tested too."""
    folder = tmp_path_factory.mktemp("source")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for file in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / file, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    uv("build", "--python", sys.executable, "--out-dir", folder, cwd=source)
    return next(folder.glob("*.whl"))


def test_the_wheel_carries_every_file_of_the_packages(source, wheel):
    files = {file.relative_to(source).as_posix() for name in PACKAGES for file in (source / name).rglob("*.*")}
    with zipfile.ZipFile(wheel) as archive:
        carried = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert carried == files
    assert "node_firmware/frames.py" in carried


def test_all_brings_every_optional_part(wheel):
    with zipfile.ZipFile(wheel) as archive:
        name = next(name for name in archive.namelist() if name.endswith("/METADATA"))
        metadata = message_from_bytes(archive.read(name))
    optional = [wanted for wanted in map(Requirement, metadata.get_all("Requires-Dist")) if wanted.marker]

    def brought_by(*extras):
        return {wanted.name for wanted in optional for extra in extras if wanted.marker.evaluate({"extra": extra})}

    parts = set(metadata.get_all("Provides-Extra")) - {"all", "dev", "bench"}
    assert brought_by("all") == brought_by(*parts) >= {"rasterio", "esptool", "matplotlib", "dask"}


def test_init_and_run_work_from_a_wheel_and_from_a_git_url(source, wheel, tmp_path):
    # One test and one environment, so that the dependencies are installed and compiled once.
    run("git", "init", "--quiet", cwd=source)
    run("git", "add", ".", cwd=source)
    identity = ("-c", "user.name=wsn3d", "-c", "user.email=", "-c", "commit.gpgsign=false")
    run("git", *identity, "commit", "--quiet", "--message", "The working tree", cwd=source)
    uv("venv", "--python", sys.executable, "venv", cwd=tmp_path)
    python, program = tmp_path / "venv/bin/python", tmp_path / "venv/bin/wsn3d"

    for site, origin in (("from-wheel", wheel), ("from-git", f"git+{source.as_uri()}")):
        uv("pip", "install", "--python", python, "--reinstall-package", "wsn3d", origin, cwd=tmp_path)
        (record,) = tmp_path.glob("venv/lib/*/site-packages/wsn3d-*.dist-info/direct_url.json")
        assert ("vcs_info" in record.read_text()) == (site == "from-git")
        assert not list(tmp_path.glob("venv/lib/*/site-packages/matplotlib"))

        run(program, "init", site, cwd=tmp_path)
        summary = json.loads(run(program, "run", f"{site}/scenario.toml", "--rounds", "30", "--json", cwd=tmp_path))
        assert summary["rounds"] == 30
        assert summary["lifetime_rounds"] > 0
