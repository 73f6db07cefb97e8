"""A user's project may well hold an `emulator.py` or a `node_firmware/` of its own."""

import json
import subprocess
import sys

import pytest

THEIRS = ["emulator.py", "emulator/__init__.py", "node_firmware.py", "node_firmware/__init__.py", "sink_controller.py"]
PAIR = "{'nodes': {'positions': {'a': (9, 0)}}, 'sinks': [{'id': 's', 'x': 0, 'y': 0}]}"


@pytest.fixture
def project(tmp_path):
    """project("emulator.py") writes that file. Running it would leave a file named `ran`."""

    def write(*names):
        for name in names:
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text("open('ran', 'w').close()\nMINE = 7\n")

    return write


def python(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)


def test_commands_work_beside_them(cli, project, tiny, tmp_path, tool):
    tool("micropython")
    project("emulator.py", "node_firmware/__init__.py", "node_firmware/frames.py", "sink_controller.py")
    done = cli("run", tiny, "--broker", "none", "--rounds", 2, "--runtime", "micropython", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["lifetime_rounds"] == 2
    assert not (tmp_path / "ran").exists()


def test_a_command_names_one_that_pythonpath_puts_first(cli, project, tiny, tmp_path):
    project("emulator.py")
    done = cli("run", tiny, env={"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 2
    assert done.stderr.startswith(f"error: {tmp_path / 'emulator.py'} hides wsn3d's own package `emulator`. Rename it")


@pytest.mark.parametrize("name", THEIRS)
def test_the_api_names_the_one_in_the_way(project, tmp_path, name):
    project(name)
    error = python(tmp_path, "-c", f"import wsn3d; wsn3d.Network({PAIR})").stderr.splitlines()[-1]
    assert error.startswith(f"ImportError: {tmp_path / name.removesuffix('/__init__.py')} hides wsn3d's own package")


@pytest.mark.parametrize("code", ["from wsn3d import Fleet", "import wsn3d.devices", "import emulator, wsn3d.devices"])
def test_every_way_into_the_emulator_names_it(project, tmp_path, code):
    project("emulator.py")
    assert f"ImportError: {tmp_path / 'emulator.py'} hides" in python(tmp_path, "-c", code).stderr


def test_a_script_that_is_itself_called_emulator_is_named_and_runs_once(tmp_path):
    (tmp_path / "emulator.py").write_text("print('started')\nfrom wsn3d import Fleet\n")
    done = python(tmp_path, "emulator.py")
    assert done.stdout == "started\n"
    assert f"ImportError: {tmp_path / 'emulator.py'} hides" in done.stderr


def test_the_fixture_names_it_and_other_tests_keep_their_own_module(project, tmp_path):
    project("emulator.py")
    (tmp_path / "test_it.py").write_text(
        "def test_mine():\n    import emulator\n    assert emulator.MINE == 7\n\n\ndef test_fleet(fleet):\n    pass\n"
    )
    printed = python(tmp_path, "-m", "pytest", "-q").stdout
    assert "1 passed, 1 error" in printed
    assert f"{tmp_path / 'emulator.py'} hides" in printed


def test_a_fleet_runs_the_users_own_node_firmware(project, tmp_path):
    project("node_firmware/__init__.py")
    (tmp_path / "node_firmware/main.py").write_text("print('mine')\n")
    code = "import wsn3d; f = wsn3d.Fleet('node_firmware', {'a': (0, 0)}); f.run(1); print(f['a'].console.strip())"
    assert python(tmp_path, "-c", code).stdout == "mine\n"
