"""Write the golden files in v1/ with the code of the first release, commit 0505453.

This script uses that release's internal names, and is never ported. From the root of this repository:

    git worktree add ../wsn3d-release 0505453
    PYTHONPATH=../wsn3d-release python tests/release/write_v1.py NEW_FOLDER

The files in v1/ stand for what users hold, so they are never written anew to make a test pass. To add a sample, add
it here and copy only its file, and its line of SHA256SUMS. The files in v1/scenarios/ are typed by hand, apart from
init.toml, and are this script's input. Every board here is an emulated one.

| in v1/ | what it is |
| --- | --- |
| run/, simulated/ | the --out folders of `wsn3d run` and `wsn3d simulate` |
| network/ | the folder of a deployment that was stopped with batches in its spool |
| boards/ | that deployment's boards at that moment: settings, RTC memory and NVS |
| firmware.zip | the firmware's source, laid out as on a board |
| wire/ | frames, records, the serial line and MQTT messages |
| expected/ | what the release itself reads in these files |
"""

import hashlib
import json
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

import wsn3d
from node_firmware import frames, records, timing
from sink_controller.hardware import provision
from sink_controller.hardware.bridge import Bridge
from sink_controller.hardware.records import BoardRecord, add_record
from sink_controller.hardware.spool import Spool
from sink_controller.messaging.broker_settings import BrokerSettings
from sink_controller.messaging.memory import MemoryBroker
from sink_controller.messaging.payloads import Batch, battery_change
from sink_controller.messaging.schedules import Schedule
from sink_controller.planning.strategies import resolve
from sink_controller.service.controller import Controller, last_will
from sink_controller.service.store import Store
from sink_controller.site.scenario import Scenario, load_scenario, table_at
from sink_controller.site.snapshot import load_site, save_site
from wsn3d import devices
from wsn3d.run.network import site_of
from wsn3d.run.serving import _note_broker

RELEASE = "0505453"
INPUT = Path(__file__).parent / "v1" / "scenarios"
KEY = bytes(range(32))
START_MS = 1_748_757_600_000  # 2025-06-01T06:00:00Z
PLACES = {"east": (0, 0), "a": (80, 0), "b": (160, 0), "c/ü": (-60, 0)}

# Gives each field that a node remembers a value of its own, so that no two can be swapped unnoticed.
FILL_MEMORY = """
import machine
from node_firmware.settings import Settings
from node_firmware.state import State
from node_firmware.timing import Terms

state = State(Settings())
radio, clock, battery = state.radio, state.clock, state.battery
state.done_ms, state.search_ms, state.schedule_check, state.hung = 1748757601000, 1748757602000, 0xDEADBEEF, 5
state.boot_ms, state.restarts, state.crashes, state.searches, state.missed = 421, 300, 2, 3, 4
state.level, state.takes_weak, state.sensor, state.hung_syncs = 6, 1, 7, 71
state.tried, state.note = {b"peer": [9, 8]}, b"watchdog"
radio.sync_ms, radio.sent_ms, radio.sequence, radio.rejected = 1748757603000, 1748757604000, 65000, 11
radio.start_ms, radio.ack_wait_ms = 52, 16
clock._offset_us, clock.fixed_ms, clock._slept_us, clock._corrected_us = 1748757605000000, 1748757606000, 9000, -700
clock._rate_ppb, clock._wander_ppm, clock._fixed_doubt_ms, clock._fixed_step_ms = -1500000, 250, 13, 10
clock._lesson_doubt_ms, clock._learned = 14, 1
battery.left_pj, battery.counted_us, battery.changes = 12345678901234567, 987654321, 12
state.terms, state.schedule = Terms(%r), %r
state.save()
"""


def laid_out(value, indent=""):
    """JSON with as much on a line as fits, which keeps the files small and their diffs readable."""
    text = json.dumps(value, ensure_ascii=False)
    if len(text) <= 200 or not isinstance(value, dict | list | tuple):
        return text
    inner = indent + " "
    if isinstance(value, dict):
        parts = [f"{inner}{json.dumps(key, ensure_ascii=False)}: {laid_out(v, inner)}" for key, v in value.items()]
    else:
        parts = [inner + laid_out(each, inner) for each in value]
    return text[0] + "\n" + ",\n".join(parts) + "\n" + indent + text[-1]


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if not isinstance(content, bytes | str):
        content = laid_out(content) + "\n"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())


def command(*words):
    """The run's id is random otherwise. -P keeps the working folder's own packages out."""
    program = "import secrets; secrets.token_hex = lambda n: 'c0' * n; from wsn3d.cli.app import main; main()"
    done = subprocess.run([sys.executable, "-P", "-c", program, *map(str, words)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def values_of(scenario, out, **options):
    """With paths that start at the scenario's folder."""
    return json.loads(scenario.model_dump_json(**options).replace(f"{out}/scenarios/", ""))


def keys_in(table, place=()):
    for key, value in table.items():
        yield (*place, key)
        if table_at([*place, key]):
            for entry in value if isinstance(value, list) else [value]:
                yield from keys_in(entry, (*place, key))


def known_keys(place=()):
    for key in table_at(place).model_fields:
        yield (*place, key)
        if table_at([*place, key]):
            yield from known_keys((*place, key))


def write_scenarios(out):
    shutil.copytree(INPUT, out / "scenarios", ignore=shutil.ignore_patterns("init.toml", "__pycache__"))
    with tempfile.TemporaryDirectory() as folder:
        command("init", Path(folder, "farm"))
        shutil.copy(Path(folder, "farm/scenario.toml"), out / "scenarios/init.toml")
    unset = set(known_keys())
    for path in sorted(out.glob("scenarios/*.toml")):
        scenario = load_scenario(path)
        unset -= set(keys_in(values_of(scenario, out, exclude_unset=True)))
        found = json.loads(command("check", path, "--json"), parse_float=lambda text: round(float(text), 7))
        site = {key: found[key] for key in ("name", "k", "k_all", "crs", "nodes", "sinks", "links")}
        write(out / f"expected/scenario-{path.stem}.json", {"values": values_of(scenario, out), "site": site})
    assert not unset, f"no scenario sets {sorted(unset)}"


def anonymise(folder, out):
    """A snapshot names the scenario's files by their full paths, so it is saved again as if from /site."""
    site = load_site(folder)
    text = site.scenario.model_dump_json(exclude_unset=True).replace(f"{out}/scenarios", "/site")
    scenario = Scenario.model_validate_json(text)
    scenario._path = Path("/site", site.scenario.path.name)
    warnings = tuple(warning.replace(f"{out}/scenarios", "/site") for warning in site.warnings)
    save_site(replace(site, scenario=scenario, warnings=warnings), folder)


def write_views(out, name):
    """Reading leaves files beside a store, so a copy is read."""
    anonymise(out / name, out)
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(out / name, Path(scratch, name))
        report = json.loads(command("report", folder, "--json"))
        page = (folder / "report.html").read_text()
        life = json.JSONDecoder().raw_decode(page, page.index('{"site":'))[0]["life"]
        views = {
            "report": {key: report[key] for key in ("is_over", "life_rounds")},
            "life": {key: life[key] for key in ("rounds", "readings", "start_ms", "state_j")},
        }
        views["life"]["frames"] = {key: life["frames"][key] for key in ("round", "states")}
        if name != "network":  # With no summary, the bound is worked out anew, and is no stored value.
            views["report"]["bound_rounds"] = report["bound_rounds"]
        if name != "simulated":
            write(out / f"expected/{name}.csv", command("export", folder))
            status = views["status"] = json.loads(command("status", folder, "--json"))
            # These follow the wall clock, or are advice and not data.
            del status["time"], status["alerts"]
            for each in status["nodes"] + status["sinks"]:
                del each["last_heard_s_ago"]
            with closing(Store.read(folder)) as store:
                views["nodes"] = {node: vars(state) for node, state in store.nodes().items()}
                views["links"] = {f"{a} {b}": vars(state) for (a, b), state in store.links().items()}
                views["plans"] = [
                    [each.first_round, each.rounds, each.is_short, table.slot_ms, table.sensing, table.hops]
                    for each in store.entries()
                    for table in [each.timetable]
                ]
                views["schedules"] = {node: each.to_wire().hex() for node, each in store.schedules().items()}
        write(out / f"expected/{name}.json", views)


def write_results(out):
    command("run", out / "scenarios/every_key.toml", "--broker", "none", "--rounds", 36, "--out", out / "run")
    command("simulate", out / "scenarios/generated.toml", "--out", out / "simulated")
    write_views(out, "run")
    write_views(out, "simulated")
    site = load_site(out / "run")
    arrays = ("x_m", "y_m", "ground_m", "antenna_m", "battery_j", "can_sense", "lon", "lat")
    heights_m = site.terrain.heights_m
    snapshot = {
        "scenario": site.scenario.model_dump(mode="json"),
        "ids": site.ids,
        "crs": site.crs,
        "warnings": site.warnings,
        "points": {name: getattr(site, name).tolist() for name in arrays},
        "links": {name: array.tolist() for name, array in vars(site.links).items()},
        "heights_m": np.nan_to_num(heights_m.astype(float), nan=-1).round(2).tolist(),
    }
    write(out / "expected/snapshot.json", snapshot)


def write_firmware(out):
    root = Path(frames.__file__).parent
    files = {"main.py": provision.MAIN} | {f"node_firmware/{p.name}": p.read_bytes() for p in sorted(root.glob("*.py"))}
    with zipfile.ZipFile(out / "firmware.zip", "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 9)


def as_entry(message):
    return {"topic": message.topic, "retain": message.retain, "qos": message.qos, "payload": message.payload.decode()}


class Tap:
    """A connection that notes what passes through it."""

    def __init__(self, inner, note):
        self._inner, self._note = inner, note

    def __getattr__(self, name):
        return getattr(self._inner, name)

    def publish(self, message):
        self._note("publishes", as_entry(message))
        self._inner.publish(message)

    def receive(self, timeout_s):
        if message := self._inner.receive(timeout_s):
            self._note("receives", as_entry(message))
        return message


class Deployment:
    """The bridge and the controller with their files on disk, as their commands set them up, in virtual time."""

    def __init__(self, out):
        self.folder = folder = out / "network"
        with patch("secrets.token_hex", return_value=KEY.hex()):
            provision.network_key(folder, create=True)
        self.site = site = site_of(out / "scenarios/hill.toml")
        self.fleet = wsn3d.Fleet(self.files_of, range_m=100, battery_j=26_640, history=100_000)
        for name, place in PLACES.items():
            board = self.fleet.add_node(name, place)
            board.attach(devices.AnalogSensor(34, 1.75, power_pin=25))
            board.attach(devices.AnalogSensor(35, 2.09))
        self.fleet["a"].attach(devices.DHT22(4, 12.5, 78))
        self.fleet["b"].attach(devices.DS18B20(5, -3.25))
        self.fleet["east"].on_serial = self.carry
        self.transcript, self.published = [], []
        self.broker = MemoryBroker()
        self.store, self.spool = Store.open(folder), Spool(folder / "bridge-east.sqlite")
        save_site(site, folder)
        _note_broker(self.store, site, BrokerSettings("mqtt://broker.invalid:1883"))
        with patch("secrets.token_hex", return_value="0123456789ab"):
            self.will = last_will(site, self.store)
        connection = Tap(self.broker.connect(self.will), self.note_controller)
        self.controller = Controller(site, resolve("lifetime"), self.store, connection)
        connection = Tap(self.broker.connect(), self.note_bridge)
        self.bridge = Bridge(site.scenario, "east", KEY, connection, self.spool, self.now_ms)
        self.pump()

    def files_of(self, name):
        return provision.board_files(self.site.scenario, name, KEY, None if name == "east" else 26_640)

    def now_ms(self):
        return START_MS + self.fleet.now_us // 1000

    def note_controller(self, what, entry):
        if what == "publishes":
            self.published.append(entry)

    def note_bridge(self, what, entry):
        self.transcript.append({"time_ms": self.now_ms(), what: entry})

    def carry(self, data):
        entry = {"time_ms": self.now_ms(), "gateway": data.decode()}
        self.transcript.append(entry)
        reply = self.bridge.feed(data)
        entry["bridge"] = reply.decode()
        self.fleet["east"].serial_write(reply)
        self.pump()

    def pump(self):
        while any([part.pump() for part in (self.controller, self.bridge) if part]):  # noqa: C419
            pass

    def run_through(self, number):
        """To just before that round's end, when the nodes are asleep."""
        self.fleet.run_until(lambda: self.bridge.talk.status.calendar.eras, 3600)
        self.fleet.run((self.bridge.talk.status.calendar.start_ms(number) + 50_000 - self.now_ms()) / 1000)


def write_deployment(out):
    net = Deployment(out)
    fleet, powered_us = net.fleet, dict.fromkeys(PLACES, 0)
    net.run_through(1)
    fleet["c/ü"].new_battery()
    powered_us["c/ü"] = fleet.now_us
    with patch("secrets.token_hex", return_value="ba77e4100001"):
        battery = battery_change("hill", net.controller.status.run, "c/ü")
    net.broker.connect().publish(battery)
    net.run_through(4)
    write(out / "wire/bridge.jsonl", "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in net.transcript))
    write_frames(out, [frame.payload for frame in fleet.frames])

    # The spool ends with one batch that was refused, two that the per-node topics have had, and one that they have not.
    net.spool.add(Batch(run="an-earlier-run", number=0, time_ms=START_MS))
    net.run_through(7)
    net.controller.stop()
    net.controller = None
    net.run_through(9)
    net.broker.stop()
    net.run_through(10)
    net.store.close()
    net.spool.close()

    last = {entry["topic"]: entry for entry in net.published}
    running = [entry for entry in net.published if '"state":"running"' in entry["payload"]][-1]
    messages = {
        "running": running,
        "stopped": last["wsn3d/hill/status"],
        "will": as_entry(net.will),
        "battery": as_entry(battery),
        "answer": last["wsn3d/hill/sink/east/ack"],
        "schedules": [entry for topic, entry in last.items() if topic.endswith("/schedule")],
        "discovery": [entry for topic, entry in last.items() if topic.startswith("homeassistant/")],
    }
    write(out / "wire/controller.json", messages)
    write_boards(out, net, powered_us)
    fleet.close()

    flashings = ("east", "sink", 1), ("a", "node", 2), ("b", "node", 3), ("c/ü", "node", 4), ("b", "node", 5)
    for name, role, number in flashings:
        facts = {"mac": f"02:00:00:00:00:0{number}", "chip": "ESP32", "micropython": "1.29.0", "firmware": "f1" * 6}
        add_record(net.folder, BoardRecord(id=name, role=role, flashed=f"2025-05-0{number}T12:00:00+00:00", **facts))
    write_views(out, "network")


def write_boards(out, net, powered_us):
    fleet, boards = net.fleet, {}
    for name in PLACES:
        board, file = fleet[name], f"settings-{name.partition('/')[0]}.json"
        write(out / "boards" / file, board.files["settings.json"])
        boards[name] = {"settings": file, "powered_us": powered_us[name], "rtc_memory": board.rtc_memory.hex()}
        boards[name]["nvs"] = [[space, key, blob.hex()] for (space, key), blob in board.flash.nvs.items()]
        assert name == "east" or board.state == "deep_sleep"
    stopped_us, fleet["east"].on_serial = fleet.now_us, None
    fleet.on_power(lambda board, state: state == "boot" and boards[board.id].setdefault("wakes_us", fleet.now_us))
    fleet.run(60)
    write(out / "boards/state.json", {"start_ms": START_MS, "stopped_us": stopped_us, "boards": boards})

    wire = json.loads((out / "wire/records.json").read_text())
    program = FILL_MEMORY % (bytes.fromhex(wire["terms"]), bytes.fromhex(wire["schedule"]))
    with wsn3d.Fleet(net.files_of("a") | {"main.py": program}, {"a": (0, 0)}) as alone:
        alone.run(1)
        write(out / "boards/every_field.rtc", alone["a"].rtc_memory)


def write_frames(out, packets):
    """The longest of each kind that was on the air; among equals, the last."""
    key, samples = frames.Key(KEY), {}
    for name in ("BEACON", "CALL", "PROBE", "ACK", "ADOPT", "DATA", "UP", "DOWN"):
        packet = max((each for each in reversed(packets) if each[0] & 15 == getattr(frames, name)), key=len)
        fields = {field: v.hex() if isinstance(v, bytes) else v for field, v in vars(key.open(packet)).items()}
        del fields["tag"], fields["rssi_dbm"], fields["ahead_ms"]
        samples[name.lower()] = {"packet": packet.hex(), "fields": fields}
    write(out / "wire/frames.json", samples)


def write_records(out):
    """Made up, so that each field has a value of its own. The tests hold the same values as literals."""
    a, b, east = map(frames.address_of, ("a", "b", "east"))
    report = records.Report()
    report.energy_uj, report.schedule_check, report.parent, report.level = 26_000_000_123, 0xDEADBEEF, east, 2
    report.battery_changes, report.battery_mv, report.rejected, report.heard_all = 3, 3912, 300, False
    report.tried, report.heard = [(east, 9, 7)], [(east, -61), (b, -88)]
    terms = timing.Terms()
    terms.start_ms, terms.next_round, terms.length_ms, terms.round_ms = START_MS, -7, 30_000, 60_000
    terms.sync_rounds, terms.flags, terms.levels, terms.listing, terms.phase_ms = 20, 2, 4, 12, 310
    terms.next_phase_ms, terms.up_ms, terms.gap_ms, terms.down_ms = 320, 430, 540, 650
    relay = {
        "first_round": 5,
        "sense": True,
        "slot_ms": 40,
        "receive": [{"from": "b", "slot": 300, "slots": 2}],
        "send": [{"to": "east", "slot": 310, "slots": 3, "readings": 4, "price_nj": 70_000}],
    }
    plans = [relay, {"first_round": 9}] + [{"first_round": n, "send": [{"to": "b", "slot": n}]} for n in range(20, 27)]
    schedule = Schedule(run="0123456789ab", number=70_001, call=True, battery_changes=6, plans=plans)
    samples = {
        "reading": records.reading(a, 26_000_000_123, [(17, 1750), (200, -3250), (9, None)]),
        "missed": records.missed(a, 300),
        "report": report.to_record(a),
        "note": records.note(a, 258, b"watchdog"),
        "heard": records.make(records.HEARD, a),
        "round": records.round_end(east, START_MS, True, 2, 259),
        "fragments": b"".join(records.fragments(a, schedule.to_wire())),
        "schedule": schedule.to_wire(),
        "terms": terms.to_bytes(),
    }
    write(out / "wire/records.json", {name: data.hex() for name, data in samples.items()})
    write(out / "wire/schedule.json", schedule.to_bytes())


def main(out):
    checkout = Path(wsn3d.__file__).parents[1]
    git = ["git", "-C", checkout, "describe", "--always", "--dirty", "--abbrev=7", "--exclude=*"]
    if subprocess.run(git, capture_output=True, text=True).stdout.strip() != RELEASE:
        sys.exit(f"{checkout} is not a clean checkout of {RELEASE}. Name one in PYTHONPATH.")
    out.mkdir(parents=True)
    write_scenarios(out)
    write_results(out)
    write_firmware(out)
    write_records(out)
    write_deployment(out)
    for path in out.rglob("*.sqlite"):
        with closing(sqlite3.connect(path)) as database:
            tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
            assert all(database.execute(f"SELECT 1 FROM {name}").fetchone() for name in tables), path
    files = sorted(path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file())
    sums = [f"{hashlib.sha256((out / name).read_bytes()).hexdigest()}  {name}\n" for name in files]
    write(out / "SHA256SUMS", "".join(sums))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
