"""The debugger and coverage, as a user runs them."""

import json
import os
import pickle
import subprocess
import sys
import traceback

import pytest

from wsn3d import FirmwareCrash, Fleet

MAIN = """\
import time
from calc import half

for n in range(3):
    if n % 2:
        time.sleep(1)
    else:
        time.sleep(2)
    if n > 5:
        print("never")
{}
time.sleep(1)
print(half(n))
"""
CALC = """\
def half(value):
    secret = 42
    return value / 2
"""
TEST = """\
def test_it(fleet):
    with fleet("firmware", nodes={{"a": (0, 0), "b": (1, 0)}}, {}) as net:
        net.run(10)
    assert net["a"].console == "1.0\\n"
"""


@pytest.fixture
def python(tmp_path):
    def run(*arguments, line="pass", options="", typed="", **environment):
        (tmp_path / "firmware/lib").mkdir(parents=True, exist_ok=True)
        (tmp_path / "firmware/main.py").write_text(MAIN.format(line))
        (tmp_path / "firmware/lib/calc.py").write_text(CALC)
        (tmp_path / "test_it.py").write_text(TEST.format(options))
        (tmp_path / "script.py").write_text("import test_it, wsn3d; test_it.test_it(wsn3d.Fleet)")
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            input=typed.replace("; ", "\n") + "\n",
            env=os.environ | {"PYTHONBREAKPOINT": "", "PYTEST_ADDOPTS": "-p no:hypothesispytest"} | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=120,
        )
        return done.stdout

    return run


@pytest.mark.parametrize("command", [("-m", "pytest"), ("script.py",)])
def test_a_breakpoint_stops_time_and_steps_through_the_firmware_alone(python, tmp_path, command):
    # The first step lets the other board reach the breakpoint too.
    typed = "list; print('at', time.ticks_ms()); step; p time.ticks_ms(); step; step; next; next; p secret; where; cont"
    said = python(*command, line="breakpoint()", typed=typed)
    assert " 12  ->\ttime.sleep(1)" in said and "at 5418\n" in said and "(Pdb) 5418\n" in said and "(Pdb) 42\n" in said
    assert f"> {tmp_path / 'firmware/lib/calc.py'}(3)half()" in said and "emulator" not in said
    assert "Error" not in said and ("1 passed" in said) == ("pytest" in command)


def test_async_statements_add_no_variable_that_pytest_shows(boards):
    source = "import asyncio\nasync def main(own):\n async with asyncio.Lock(): 1 / 0\nasyncio.run(main(1))"
    with pytest.raises(FirmwareCrash) as crash:
        boards(a=source).run(1)
    assert [name for name in crash.traceback[-1].locals if not name.startswith("@")] == ["own"]


def test_firmware_cannot_swallow_the_debugger_s_quit(python):
    said = python("script.py", line="try: breakpoint(); n = 2\nexcept: n = 2\nn = 2", typed="quit")
    assert said.endswith("KeyboardInterrupt: the debugger was quit\n")


@pytest.mark.parametrize(("setting", "printed"), [("0", ""), ("print", "hook\n")])
def test_pythonbreakpoint_chooses_the_debugger(boards, monkeypatch, capsys, setting, printed):
    monkeypatch.setenv("PYTHONBREAKPOINT", setting)
    net = boards(a="breakpoint('hook'); print('on')")
    net.run(1)
    assert (net["a"].console, capsys.readouterr().out) == ("on\n", printed)


def test_a_crash_opens_in_the_firmware_s_frames(python):
    said = python("-m", "pytest", "--pdb", "-l", line="n = None", options="chip='esp32'", typed="p secret; up; p n; q")
    assert "firmware/lib/calc.py:3: FirmwareCrash" in said and "secret     = 42" in said
    assert "(Pdb) 42\n" in said and "-> print(half(n))\n(Pdb) None\n" in said


def test_a_crash_keeps_board_paths_and_can_be_pickled(tmp_path):
    (tmp_path / "calc.py").write_text(CALC)
    firmware = {"main.py": "import calc\ncalc.half(None)", "lib/calc.py": tmp_path / "calc.py"}
    with Fleet(firmware, {"a": (0, 0)}) as net, pytest.raises(FirmwareCrash) as raised:
        net.run(1)
    *_, main, calc = traceback.extract_tb(raised.tb)
    assert (main.line, calc.filename) == ("calc.half(None)", str(tmp_path / "calc.py"))
    assert '  File "main.py", line 2, in <module>\n  File "lib/calc.py", line 3, in half\n' in net["a"].console
    assert vars(pickle.loads(pickle.dumps(raised.value))) == vars(raised.value)


@pytest.mark.parametrize("options", ["", "chip='esp32', float_bits=32"])
def test_coverage_counts_lines_and_branches_with_no_settings(python, tmp_path, options):
    assert "1 passed in" in python(
        "-m", "pytest", "--cov=firmware", "--cov-branch", "--cov-report=json", options=options
    )
    files = json.loads((tmp_path / "coverage.json").read_text())["files"]
    missing = {name: (file["missing_lines"], file["missing_branches"]) for name, file in files.items()}
    assert missing == {"firmware/main.py": ([10], [[9, 10]]), "firmware/lib/calc.py": ([], [])}


def test_coverage_without_pytest_is_told_what_to_set(python):
    assert "--concurrency=thread,greenlet" in python("-m", "coverage", "run", "--source=firmware", "script.py")


def test_the_micropython_runtime_says_that_the_tools_need_the_other(python, tool):
    tool("micropython")
    said = python("-m", "pytest", "--cov=firmware", "-l", "--fleet-runtime=micropython", line="breakpoint()")
    assert "--cov cannot see firmware" in said and "--showlocals cannot" in said
    assert "breakpoint() needs the cpython runtime" in said
