import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sink_controller.site.build import build_site
from sink_controller.site.scenario import scenario_from
from wsn3d import Fleet, InputError

ROOT = Path(__file__).parents[2]
IDLE = {"main.py": "print('up')"}


def pytest_in(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-p", "no:hypothesispytest", *arguments]
    variables = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, env=variables)


def test_callbacks_run_in_order_and_may_stop_the_run(fleet):
    net, calls = fleet(IDLE), []
    net.at(2_000_000, net.stop)
    for name, time_us in (("later", 3_000_000), ("first", 5), ("second", 5)):
        net.at(time_us, lambda name=name: calls.append((name, net.now_us)))
    net.run(10)
    assert (calls, net.now_us) == ([("first", 5), ("second", 5)], 2_000_000)
    net.run(math.inf)
    assert net.now_us == 3_000_000


def test_run_until_stops_at_the_event_or_times_out(fleet):
    net = fleet(IDLE, {"a": (0, 0), "b": (0, 0)})
    net["b"].power_off()
    net.run_until(lambda: net["a"].console, timeout_s=5)
    assert net.now_us == 418_000
    with pytest.raises(TimeoutError):
        net.run_until(lambda: net["b"].console, timeout_s=5)
    assert (net.now_us, net["b"].energy_used_j) == (5_418_000, 0)


def test_range_is_in_three_dimensions(fleet):
    source = "import network, espnow\nnetwork.WLAN(0).active(1); e = espnow.ESPNow(); e.active(1)"
    places = {"a": (-1, -1), "edge": (29, 39), "beyond": (50, -1), "above": (-1, -1, 51)}
    net = fleet({"main.py": source}, places, range_m=50)
    net["a"].files["main.py"] += b"\ne.add_peer(b'\\xff' * 6); e.send(b'\\xff' * 6, 'x')"
    net.run(1)
    assert [frame.received_by for frame in net.frames] == [("edge",)]


def test_a_site_gives_batteries_links_and_settings():
    tables = {
        "seed": 7,
        "nodes": {"positions": {"near": (10, 0), "far": (900, 0)}, "battery_j": 5},
        "sinks": [{"id": "sink", "x": 0, "y": 0}],
        "emulator": {"loss": 0.25},
    }
    with Fleet.from_site(build_site(scenario_from(tables)), IDLE) as net:
        assert {board.id: board.remaining_j for board in net} == {"near": 5, "far": 5, "sink": math.inf}
        assert [(link.to.board_id, link.chance) for link in net["sink"].radio.links] == [("near", 0.75)]
        assert (net.seed, net.profile.profile) == (7, "paper")


def test_a_folder_is_copied_without_its_clutter(fleet, tmp_path):
    for name in ("main.py", "lib/a.py", ".git/HEAD", "__pycache__/x.pyc", "env/pyvenv.cfg"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("open('made', 'w').close()")
    net = fleet(tmp_path, {"a": (0, 0), "b": (0, 0)})
    net["b"].kill()
    net.run(1)
    assert set(net["b"].files) == {"main.py", "lib/a.py"} == set(net["a"].files) - {"made"}
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("firmware", "options", "message"),
    [
        ("no/such/folder", {}, "cannot read the firmware at no/such/folder"),
        (__file__, {}, "is a file"),
        ({"app.py": ""}, {}, "no main.py"),
        (IDLE, {"loss": 10}, "from 0 to 1"),
        (IDLE, {"profile": "esp8266"}, "esp32-c3"),
        (IDLE, {"runtime": "pypy"}, "cpython or micropython"),
        (IDLE, {"heap_bytes": 50_000}, "needs runtime"),
        (IDLE, {"battery_j": 0}, "more than 0"),
        (IDLE, {"nodes": {1: (0, 0)}}, "not a string"),
        (IDLE, {"nodes": {"a": (0, math.nan)}}, "in metres"),
    ],
)
def test_bad_input_names_its_cure(firmware, options, message):
    with pytest.raises(InputError, match=message):
        Fleet(firmware, **{"nodes": {"a": (0, 0)}} | options)


def test_wireshark_reads_the_capture(boards, tool, tmp_path):
    net = boards(
        a="""
        #radio
        wlan.config(channel=6)
        b = open("b", "rb").read(); e.add_peer(b); e.add_peer(b"nobody")
        e.send(ALL, b"to all"); e.send(b, bytes(250)); e.send(b"nobody", b"x")
        """,
        b="#radio\nwlan.config(channel=6)",
    )
    net.record_pcap(tmp_path / "air.pcap")
    net.run(1)
    a, b, frames = net["a"].mac.hex(":"), net["b"].mac.hex(":"), net.frames
    net.close()
    fields = "wlan.ta wlan.ra wlan.fc.retry wlan_radio.channel data.data frame.time_epoch _ws.malformed"
    command = [tool("tshark"), "-r", tmp_path / "air.pcap", "-Tfields", *(f"-e{field}" for field in fields.split())]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = [line.replace("False", "0").replace("True", "1").split("\t") for line in printed.splitlines()]
    nobody = b"nobody".hex(":")
    assert [row[:3] for row in rows] == [
        [a, "ff:ff:ff:ff:ff:ff", "0"],
        [a, b, "0"],
        ["", a, "0"],
        [a, nobody, "0"],
        *[[a, nobody, "1"]] * 5,
    ]
    assert {(row[3], row[6]) for row in rows} == {("6", "")}
    assert rows[0][4].endswith("dd0b18fe340401" + b"to all".hex())
    assert float(rows[0][5]) == frames[0].time_us / 1e6


def test_the_examples_pass_outside_the_checkout_under_xdist(tmp_path):
    for name in ("ping_pong", "sleepy_sensor", "flood"):
        shutil.copytree(ROOT / "examples" / name, tmp_path / name)
    done = pytest_in(tmp_path, "-n", "2")
    assert "8 passed" in done.stdout, done.stdout


def test_a_user_s_own_emulator_module_does_not_break_pytest(tmp_path):
    (tmp_path / "emulator.py").write_text("MINE = True")
    (tmp_path / "test_mine.py").write_text("import emulator\ndef test_mine(): assert emulator.MINE")
    assert "1 passed" in pytest_in(tmp_path).stdout


def test_the_tutorial_fails_with_its_story_and_then_passes(tmp_path):
    page = (ROOT / "docs" / "testing-firmware.md").read_text(encoding="utf-8")
    outputs = []
    for name, source in re.findall(r"```python\n# (\S+\.py)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(source)
        if (tmp_path / "test_alarm.py").exists():
            outputs.append(pytest_in(tmp_path).stdout)
    shown = re.search(r"```text\n(.*?)```", page, re.DOTALL)[1]
    assert [line for line in shown.splitlines() if line != "..." and line.strip("- ") not in outputs[0]] == []
    assert "1 failed" in outputs[0]
    assert "1 passed" in outputs[-1]
