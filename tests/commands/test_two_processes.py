"""`controller` and `fleet`, which share only a broker."""

import json
import random
import re
import signal
import subprocess
import threading
import time
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest

from sink_controller.errors import InputError
from sink_controller.messaging.broker_settings import BrokerSettings
from sink_controller.messaging.paho_transport import connect
from sink_controller.messaging.transport import Message
from wsn3d.brokers.private import private_broker
from wsn3d.emulated.emulation import Emulation
from wsn3d.sites import site_of

ROOT = Path(__file__).parents[2]
SMALL = ["--set", "nodes.battery_j=0.1"]


def every_reading(rounds):
    rows = [(number, node) for number in range(rounds) for node in "abcd"]
    return rows, len(rows)


def drained(client, quiet_s=0.3):
    return list(iter(lambda: client.receive(quiet_s), None))


def test_either_may_start_first_on_a_broker_full_of_an_earlier_run(start, call, tiny, tmp_path, mosquitto, dial):
    alone = json.loads(call("run", tiny, "--broker", "none", "--json", *SMALL))
    common = [tiny, "--broker", mosquitto, "--json"]
    listener = dial(mosquitto)
    listener.subscribe("wsn3d/tiny/status")

    controller = start("wsn3d", "controller", *common, *SMALL, "--until-closed", "--out", "both")
    controller.until_it_says("Starting")
    call("fleet", *common, *SMALL, "--out", "both")
    assert controller.result() == alone

    # As a broker leaves it that was killed in mid-run, and kept what was retained.
    running = next(each for each in drained(listener) if b'"running"' in each.payload)
    listener.publish(Message(running.topic, running.payload, retain=True))
    fleet = start("wsn3d", "fleet", *common, *SMALL)
    fleet.until_it_says("Looking for the controller")
    # This controller's scenario has ten times the batteries that the fleet has: it must go by what the nodes report.
    believed = json.loads(call("controller", *common, "--until-closed"))
    truth = fleet.result()
    assert truth["lifetime_rounds"] == believed["lifetime_rounds"] == alone["lifetime_rounds"]
    assert believed["believed_j"] == pytest.approx(truth["remaining_j"], abs=1e-4)
    with pytest.raises(InputError, match="has ended"):
        call("controller", *common, "--out", "both")


def test_nodes_follow_the_schedules_of_the_manual_and_the_rest_sleep(call, tiny, mosquitto, dial, tool):
    page = (ROOT / "docs/mqtt.md").read_text()
    script = re.search(r"```sh\n(mosquitto_pub.*?)\nwsn3d fleet", page, re.DOTALL)[1]
    program = f"{tool('mosquitto_pub')} -h 127.0.0.1 -p {mosquitto.rpartition(':')[2]}"
    subprocess.run(["sh", "-ec", script.replace("mosquitto_pub", program).replace("/hill/", "/tiny/")], check=True)
    listener = dial(mosquitto)
    listener.subscribe("wsn3d/tiny/node/+/reading")
    result = json.loads(call("fleet", tiny, "--broker", mosquitto, "--no-controller", "--rounds", 12, "--json"))
    readings = [json.loads(message.payload) for message in drained(listener)]
    expected = [(number, "a") for number in range(12)] + [(number, "c") for number in range(8)]
    assert sorted((each["round"], each["node"]) for each in readings) == sorted(expected)
    assert result["remaining_j"]["d"] == 1 > result["remaining_j"]["b"]


class Outside:
    """A fleet in a thread of this process, for a controller that is another."""

    def __init__(self, tiny, url, rounds, on_round):
        self.error = None
        self._thread = threading.Thread(target=self._run, args=(tiny, url, rounds, on_round), daemon=True)
        self._thread.start()

    def _run(self, tiny, url, rounds, on_round):
        try:
            with Emulation(site_of(tiny), partial(connect, BrokerSettings(url))) as fleet:
                fleet.on_round = lambda number, _: on_round(number)
                fleet.run(rounds)
                fleet.finish()
        except Exception as error:
            self.error = error

    def join(self):
        self._thread.join(120)
        assert not self.error


def test_a_controller_killed_at_random_moments_loses_and_doubles_nothing(start, tiny, tmp_path, mosquitto, stored):
    arguments = ["controller", tiny, "--broker", mosquitto, "--out", "out", "--until-closed", "--json"]
    draw, rounds = random.Random(4), 90
    marks = [4, 23, 24, 48, 69]  # it plans in the rounds that end in 3 or 8
    reached = {mark: threading.Event() for mark in marks}
    fleet = Outside(tiny, mosquitto, rounds, lambda number: number + 1 in reached and reached[number + 1].set())
    for mark in [None, *marks]:
        controller = start("wsn3d", *arguments)
        if mark is None:  # as it makes its store
            controller.until((tmp_path / "out/store.sqlite").exists)
        else:
            controller.until_it_says("ing tiny in")
            assert reached[mark].wait(120)
            time.sleep(draw.uniform(0, 0.02))
        controller.kill()
        controller.wait()
    result = start("wsn3d", *arguments).result()
    fleet.join()
    assert stored(tmp_path / "out") == every_reading(rounds)
    assert (result["lifetime_rounds"], result["dropped"]) == (rounds, {})


def test_a_broker_that_is_stopped_and_started_loses_nothing(start, tiny, tmp_path, tool, free_port, stored, dial):
    tool("mosquitto")
    with ExitStack() as broker:
        url = broker.enter_context(private_broker("mosquitto", free_port)).url
        controller = start("wsn3d", "controller", tiny, "--broker", url, "--out", "out", "--json")
        with Emulation(site_of(tiny), partial(connect, BrokerSettings(url))) as fleet:
            fleet.run(7)
            broker.close()
            fleet.waits = False  # as in the field, where time does not stand still
            fleet.run(30)
            broker.enter_context(private_broker("mosquitto", free_port))
            fleet.waits = True
            fleet.run(8)
        late = dial(url)
        late.subscribe("wsn3d/tiny/status", "wsn3d/tiny/node/+/schedule")
        assert len(drained(late)) == 5  # retained anew

        controller.terminate()
        result = controller.result()
        assert (result["interrupted"], result["lifetime_rounds"]) == (True, 45)
        assert json.loads(late.receive(20).payload)["state"] == "stopped"
    assert stored(tmp_path / "out") == every_reading(45)
    assert not (tmp_path / "out/summary.json").exists()


def test_a_running_controller_keeps_rivals_out_and_takes_news_of_a_battery(start, call, tiny, mosquitto):
    common = [tiny, "--broker", mosquitto]
    controller = start("wsn3d", "controller", *common, "--out", "out", "--json")
    controller.until_it_says("Starting")
    for command in ("run", "controller"):
        with pytest.raises(InputError, match="is running on this broker already"):
            call(command, *common, "--out", "other")
    with pytest.raises(InputError, match="another controller is running on out"):
        call("controller", *common, "--out", "out")
    with pytest.raises(InputError, match="no node cc"):
        call("battery", "out", "--node", "cc")
    assert "now counts as full" in call("battery", "out", "--node", "c", "--timeout", 100)
    controller.send_signal(signal.SIGINT)
    assert controller.result()["rounds"] == 0
    assert "has not answered" in call("battery", "out", "--node", "c", "--timeout", 0.1)
    with pytest.raises(InputError, match="belongs to the network tiny"):
        call("controller", *common, "--out", "out", "--set", "name=other")


def test_a_fleet_in_real_time_that_is_stopped_closes_the_run(start, tiny, mosquitto, dial):
    common = [tiny, "--broker", mosquitto, "--json", "--set", "plan.round_s=3"]
    listener = dial(mosquitto)
    listener.subscribe("wsn3d/tiny/sink/east/ack")
    controller = start("wsn3d", "controller", *common, "--until-closed")
    fleet = start("wsn3d", "fleet", *common, "--realtime")
    answer = fleet.until(lambda: (m := listener.receive(0.1)) and (a := json.loads(m.payload))["number"] and a)
    assert abs(answer["time_ms"] / 1000 - time.time()) < 120
    fleet.terminate()
    assert fleet.result(130)["interrupted"]
    assert "interrupted" not in controller.result()


def test_a_run_over_tls_leaves_its_password_nowhere(start, call, tiny, tmp_path, secure, stored):
    url, password, etc = secure.url, secure.password, tmp_path / "etc"
    etc.mkdir()
    (etc / "password").write_text(password + "\n")
    tiny.write_text(tiny.read_text() + f'[broker]\nurl = "{url}"\nuser = "field"\nca_file = "{secure.ca_file}"\n')
    from_file = ["--set", "broker.password_file=etc/password"]

    with pytest.raises(InputError, match="refused user 'field' and no password"):
        call("controller", tiny, "--out", "out")
    run = start("wsn3d", "run", tiny, "--broker", url, "--rounds", 8, env={"WSN3D_BROKER_PASSWORD": password})
    assert "K was met in 8 of 8" in run.end()
    controller = start("wsn3d", "controller", tiny, *from_file, "--out", "out", "--until-closed")
    controller.until_it_says("Starting")
    said = call("battery", "out", "--node", "a") + call("fleet", tiny, *from_file, "--out", "out", "--rounds", 8)
    controller.end()
    assert stored(tmp_path / "out") == every_reading(8)
    assert "hunter2" not in said
    written = [file for file in tmp_path.rglob("*") if file.is_file() and etc not in file.parents]
    assert len(written) > 12
    assert not [file for file in written if b"hunter2" in unpacked(file)]


def unpacked(file):
    if file.suffix != ".npz":
        return file.read_bytes()
    with zipfile.ZipFile(file) as archive:
        return b"".join(map(archive.read, archive.namelist()))
