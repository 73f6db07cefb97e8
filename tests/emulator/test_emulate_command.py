import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from sink_controller.errors import InputError
from wsn3d.cli.app import build

EXAMPLES = Path(__file__).parents[2] / "examples"
PAIR = "[nodes]\npositions = { a = [0, 0], b = [40, 0] }\n"


@pytest.fixture
def emulate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, source="import time\nprint('up', end=''); time.sleep(1); print('!')", scenario=PAIR):
        Path("firmware").mkdir(exist_ok=True)
        Path("firmware/main.py").write_text(source)
        Path("site.toml").write_text(scenario)
        return CliRunner().invoke(build(), ["emulate", "firmware", "site.toml", *arguments], catch_exceptions=False)

    return invoke


def test_boards_run_different_firmware_and_print_their_consoles(cli, runtime):
    arguments = ("sensor", "scenario.toml", "--board", "house=receiver", "--seconds", 130, "--runtime", runtime)
    done = cli("emulate", *arguments, cwd=EXAMPLES / "sleepy_sensor")
    assert done.returncode == 0
    assert [line.split()[1:5] for line in done.stdout.splitlines()] == [
        ["house", "|", "reading", f"{number}:"] for number in range(3)
    ]
    assert "2 boards ran for 130 s" in done.stderr


def test_boards_get_their_mac_and_reach_a_routed_broker(emulate, mosquitto):
    source = """
import network, socket, time
from umqtt.simple import MQTTClient
sta = network.WLAN(0); sta.active(True); sta.connect("home", "se:cret")
while not sta.isconnected(): time.sleep(1)
mac = sta.config("mac").hex()
print(mac, sta.config("channel"), MQTTClient(mac, "broker").connect())
try: socket.getaddrinfo("other", 80)
except OSError: pass
"""
    route = "broker:1883=" + mosquitto.removeprefix("mqtt://")
    options = ("--wifi", "home:se:cret", "--wifi-channel", "3", "--route", route, "--mac", "a=24:6f:28:00:00:01")
    done = emulate("--seconds", "4", *options, source=source)
    assert "a | 246f28000001 3 0" in done.stdout
    assert done.stderr.count("cannot look up other") == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--route a:1=127.0.0.1:1", "needs --wifi"),
        ("--wifi home --route a=127.0.0.1:1", "not of the form"),
        ("--wifi home --route a:1=192.0.2.1:1", "not a loopback address"),
        ("--wifi :secret", "1 to 32 bytes"),
        ("--mac c=24:6f:28:00:00:01", "no node or sink"),
        ("--float-bits 16", "32 or 64"),
    ],
)
def test_bad_options_for_wifi_and_boards_are_refused(emulate, options, message):
    with pytest.raises(InputError, match=message):
        emulate(*options.split())


def test_lines_are_whole_and_the_last_is_not_lost(emulate):
    assert emulate("--seconds", "2").stdout == "   1.418000 a | up!\n   1.418000 b | up!\n"
    assert emulate("--seconds", "1").stdout == "   1.000000 a | up\n   1.000000 b | up\n"


def test_a_silent_scenario_means_an_esp32_on_a_real_cell(emulate):
    def board(*arguments):
        return json.loads(emulate("--json", "--seconds", "100", *arguments).stdout)["boards"]["a"]

    assert board()["remaining_j"] == pytest.approx(3000 * 3.6 * 3.7 - 100 * 0.04 * 3.7)
    assert board("--set", "energy.cpu_ma=20")["energy_used_j"] == pytest.approx(100 * 0.02 * 3.7)
    assert board("--set", "energy.profile=paper")["energy_used_j"] == 0
    assert board("--set", "nodes.battery_j=1")["flat_at_s"] == pytest.approx(1 / (0.04 * 3.7))


def test_a_crash_is_shown_and_exits_1_after_the_others_have_run(emulate):
    done = emulate("--json", "--seconds", "5", source="import time\ntime.sleep(1)\nraise KeyError(7)")
    summary = json.loads(done.stdout)
    assert (done.exit_code, summary["v"], summary["seconds"]) == (1, 1, 5)
    assert [(crash["board"], crash["time_s"]) for crash in summary["crashes"]] == [("a", 1.418), ("b", 1.418)]
    assert 'board b crashed at 1.418000 s\nTraceback (most recent call last):\n  File "main.py", line 3' in done.stderr


def test_faults_play_and_the_power_states_are_written(emulate):
    faults = '[[faults]]\nkind = "reboot"\nnode = "a"\nround = 1\nrounds = 2\n'
    faults += '[[faults]]\nkind = "power-on"\nnode = "b"\nround = 2\n'
    emulate("--seconds", "200", "--out", "out", scenario=PAIR + faults)
    with Path("out/power.csv").open() as file:
        rows = [(row["board"], int(row["time_us"]) // 1000, row["state"]) for row in csv.DictReader(file)]
    assert sorted(rows) == [
        ("a", 0, "boot"),
        ("a", 418, "cpu"),
        ("a", 60_000, "off"),
        ("a", 180_000, "boot"),
        ("a", 180_418, "cpu"),
        ("b", 0, "off"),
        ("b", 120_000, "boot"),
        ("b", 120_418, "cpu"),
    ]
    assert json.loads(Path("out/summary.json").read_text())["boards"]["a"]["boots"] == 2
    with pytest.raises(InputError, match="already holds results"):
        emulate("--out", "out")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--board", "c=firmware"], "no node or sink 'c'"),
        (["--board", "a"], "ID=DIR"),
        (["--board", "a=absent"], "cannot read the firmware at absent"),
        (["--heap-kb", "64"], "needs --runtime micropython"),
        (["--seconds", "inf"], "Give a number"),
        (["--pcap", "site.toml"], "exists already"),
        (["--pcap", "no/folder/air.pcap"], "cannot write"),
    ],
)
def test_bad_input_writes_nothing(emulate, arguments, message):
    with pytest.raises(InputError, match=message):
        emulate(*arguments)
    assert sorted(path.name for path in Path().iterdir()) == ["firmware", "site.toml"]
